"""The DAQ's settings, and its converter."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from daq_simulators.settings import DaqOptions

LOWEST_RATE_HZ, TOP_RATE_HZ, TOP_SCAN_RATE_HZ = 3, 3_000_000, 1_000_000
LONGEST_RECORD, LARGEST_BLOCK, LONGEST_SCAN = 8_000_000, 4_000_000, 100
CHANNELS = range(101, 165)
DIFFERENTIAL_CHANNELS = range(101, 133)
RANGES_V = {
    "BIPolar": (0.05, 0.2, 0.25, 0.5, 1.0, 1.25, 2.0, 2.5, 5.0, 10.0),
    "UNIPolar": (0.1, 0.4, 0.5, 1.0, 2.0, 2.5, 4.0, 5.0, 10.0),
}


@dataclass(frozen=True, slots=True)
class Input:
    range_v: float = 10.0
    polarity: str = "BIPolar"
    wiring: str = "SINGle"

    @property
    def step_v(self) -> float:
        return self.range_v / (2048 if self.polarity == "BIPolar" else 4096)

    @property
    def centre_v(self) -> float:
        """What code 0 stands for. Codes are signed on unipolar ranges too."""
        return 0.0 if self.polarity == "BIPolar" else self.range_v / 2

    def codes(self, volts: NDArray[np.float64]) -> NDArray[np.float64]:
        codes = (volts - self.centre_v if self.centre_v else volts) / self.step_v
        return np.clip(np.rint(codes, out=codes), -2048, 2047, out=codes)


@dataclass
class Setup:
    scan: tuple[int, ...] = (101,)
    inputs: dict[int, Input] = field(default_factory=dict)
    """Those that have been set."""
    polled_inputs: dict[int, Input] = field(default_factory=dict)
    """The same for polled readings, which has no effect on a scan."""
    rate_hz: int = 1000
    """As asked for, per channel."""
    points: int = 500
    block_points: int = 500
    burst: bool = False
    trigger_source: str = "NONE"
    trigger_type: str = "POST"
    delay_count: int = 0
    trigger_polarity: str = "POSitive"
    analog_source: str = "EXTAP"
    analog_condition: str = "AHIG"
    high_threshold_v: float = 0.0
    low_threshold_v: float = 0.0

    def input(self, channel: int) -> Input:
        return self.inputs.get(channel, Input())

    @property
    def top_rate_hz(self) -> int:
        return TOP_RATE_HZ if len(self.scan) == 1 else TOP_SCAN_RATE_HZ // len(self.scan)

    @property
    def most_points(self) -> int:
        return LONGEST_RECORD // len(self.scan)

    def interval_s(self, options: DaqOptions) -> float:
        """From one scan to the next: a whole number of ticks of the timebase."""
        ticks = options.timebase / self.rate_hz
        return (round(ticks) if options.divider == "nearest" else int(ticks)) / options.timebase

    def skew_s(self, interval_s: float) -> float:
        """From one channel of a scan to the next. There is only one converter."""
        return 1 / TOP_SCAN_RATE_HZ if self.burst else interval_s / len(self.scan)

    @property
    def triggers_on_signal(self) -> bool:
        return self.trigger_source == "EXTA" and self.analog_source == "SONE"

    def meets_condition(self, volts: NDArray[np.float64]) -> NDArray[np.bool_]:
        if self.analog_condition == "WINDow":
            return (volts > self.low_threshold_v) & (volts < self.high_threshold_v)
        return volts > self.high_threshold_v if self.analog_condition == "AHIG" else volts < self.low_threshold_v
