"""The oscilloscope's settings."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from daq_drivers.settings import PerChannel, VisaSettings, as_tuple, engineering, for_each, quantity, unwrapped

RECORD_LENGTHS = (1000, 10_000, 100_000, 1_000_000, 5_000_000)
DIVISIONS = 10
_TERMINATIONS_OHM = (50.0, 75.0, 1e6)
_BANDWIDTHS_HZ = (20e6, 100e6)
# Into 1 Mohm: below each scale in volts a division, the largest offset in volts.
_OFFSET_RANGES = ((0.0501, 1.0), (0.1, 0.5), (0.501, 10.0), (1.0, 5.0), (5.001, 100.0), (10.001, 50.0))


def _input_name(name: Any) -> str:
    text = str(name).strip().upper()
    return f"CH{text}" if text.isdigit() else text


class Dpo3012Settings(VisaSettings):
    channels: Annotated[
        tuple[Annotated[Literal["CH1", "CH2"], BeforeValidator(_input_name)], ...], BeforeValidator(as_tuple)
    ] = Field(("CH1",), min_length=1)
    """The inputs to read."""
    sample_rate: float = quantity("Hz", 100e6, ge=0.1, le=2.5e9)
    """Samples a second. The scope takes the nearest that a step of its time base gives for `points`."""
    points: int = 10_000
    """Samples in a record: 1000, 10000, 100000, 1000000 or 5000000."""
    start: float = quantity("s", 0.0, ge=-1e4, le=5e3)
    """The time of the first sample, from the trigger."""
    scale: Annotated[PerChannel, BeforeValidator(unwrapped)] = quantity("V", 0.5)
    """Volts a division, for all channels or for each. The converter spans five divisions either way."""
    offset: Annotated[PerChannel, BeforeValidator(unwrapped)] = quantity("V", 0.0)
    """The voltage at the middle of the screen, for all channels or for each."""
    termination: float = quantity("ohm", 1e6)
    """The inputs' impedance: 50 ohm, 75 ohm or 1 Mohm."""
    coupling: Annotated[Literal["DC", "AC"], BeforeValidator(lambda text: str(text).upper())] = "DC"
    """AC blocks the signal's mean."""
    bandwidth: float = quantity("Hz", 20e6)
    """20 MHz, or the full 100 MHz."""
    average: int = Field(1, ge=1, le=512)
    """Triggers that the scope averages into a record: a power of two. Averaging can hide clipping."""
    high_resolution: bool = False
    """Average the converter's own samples down to `sample_rate`, for finer steps."""
    trigger: Annotated[Literal["AUX", "CH1", "CH2"], BeforeValidator(_input_name)] = "AUX"
    """The input that carries the trigger."""
    trigger_level: float = quantity("V", 1.4, ge=-50, le=50)
    """The voltage at which it triggers."""
    trigger_slope: Literal["rising", "falling"] = "rising"
    """The edge on which it triggers."""

    @property
    def span_s(self) -> float:
        return self.points / self.sample_rate

    @field_validator("points", "termination", "bandwidth", "average")
    @classmethod
    def _offered(cls, value: float, field: ValidationInfo) -> float:
        offered = {
            "points": RECORD_LENGTHS,
            "termination": _TERMINATIONS_OHM,
            "bandwidth": _BANDWIDTHS_HZ,
            "average": tuple(2**power for power in range(10)),
        }[str(field.field_name)]
        if value not in offered:
            raise ValueError(f"the scope offers {', '.join(f'{choice:.0f}' for choice in offered)}, not {value:.10g}")
        return value

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        if len(set(self.channels)) < len(self.channels):
            raise ValueError("channels names an input twice")
        if self.high_resolution and self.average > 1:
            raise ValueError("the scope does either high_resolution or average, not both")
        if self.trigger == "AUX" and abs(self.trigger_level) > 8:
            raise ValueError("trigger_level must be within 8 V of zero for the AUX input")
        offsets = for_each(self.offset, self.channels, "offset")
        for channel, scale in for_each(self.scale, self.channels, "scale").items():
            self._check_vertical(scale, offsets[channel])
        return self

    def _check_vertical(self, scale: float, offset: float) -> None:
        low_impedance = self.termination < 1e6
        largest_scale = 1 if low_impedance else 10
        if not 1e-3 <= scale <= largest_scale:
            raise ValueError(
                f"scale must be 1 mV to {largest_scale} V a division into {engineering(self.termination, 'ohm')}, "
                f"not {engineering(scale, 'V')}"
            )
        reach = 5.0 if low_impedance and scale >= 0.1 else next(volts for top, volts in _OFFSET_RANGES if scale < top)
        if abs(offset) > reach:
            raise ValueError(f"offset must be within {reach:g} V of zero at {engineering(scale, 'V')} a division")
