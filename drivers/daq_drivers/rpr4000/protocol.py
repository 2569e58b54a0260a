"""The pulser's commands and answers: two capitals, a colon, and a value of fixed width. No I/O."""

import re
from dataclasses import dataclass

from daq_drivers.rpr4000.settings import Rpr4000Settings, possible_rates_hz

OVER_VOLTAGE = b"RESET CONT"  # What comes before it is "O.V." or "0.V."; nobody knows which.
POWER_UP = b"READY"
FILTERS = ("HF", "LF")

_GAIN_STEP_DB = 0.4
_SHAPES = {
    "FR": r"\d\d\.\d{6}",
    "CY": r"\d{4}",
    "RR": r"\d{5}\.\d{3}",
    "CO": r"\d{3}",
    "GA": r"\d\d\.\d",
    "TG": r"[IEC]|INT|EXT|XPC",
    "IN": r"[12A]",
    "TK": r"[YN]",
    "HF": r"[^?]+",
    "LF": r"[^?]+",
    "KL": r".*",
    "KU": r".*",
    "UP": r".*",
}
_TRIGGERS = {"INT": "I", "EXT": "E", "XPC": "C"}


def value_in(line: str, mnemonic: str) -> str | None:
    """The value, if this line is a well-formed answer for `mnemonic`."""
    match = re.fullmatch(rf"{mnemonic}:\s*({_SHAPES[mnemonic]})", line.strip(), re.ASCII)
    return _TRIGGERS.get(match[1], match[1]) if match else None


@dataclass(frozen=True, slots=True)
class Setting:
    mnemonic: str
    value: str
    rounding: tuple[float, float] | None = None
    """The least and the most that the unit may round the value to."""
    fallback: str | None = None
    """The nearest value that is known to be on offer, for a unit that refuses what it could have rounded."""

    @property
    def command(self) -> str:
        return f"{self.mnemonic}:{self.value}"

    @property
    def last_resort(self) -> str:
        return f"{self.mnemonic}:{self.fallback or self.value}"

    def is_confirmed_by(self, echo: str | None, answer: str) -> bool:
        # A filter may report its corner frequency and not its position, and there is then nothing to compare.
        return echo is not None and all(
            value == self.value or (self.mnemonic in FILTERS and value not in ("1", "2", "3", "4"))
            for value in (echo, answer)
        )

    def rounds_to(self, value: str) -> bool:
        return self.rounding is not None and self.rounding[0] <= float(value) <= self.rounding[1]


TRACKING = Setting("TK", "Y")
"""The unit then sets its RF gain and bias from the level. The commands that set them by hand are unknown."""


def level(value: int) -> Setting:
    return Setting("CO", f"{value:03d}")


def cycles(count: int) -> Setting:
    return Setting("CY", f"{count:04d}")


def timing(settings: Rpr4000Settings) -> list[Setting]:
    """What sets the duty cycle, apart from the count of cycles."""
    megahertz = settings.frequency / 1e6
    rungs_hz = possible_rates_hz(settings.rate)
    nearest_hz = min(rungs_hz, key=lambda rung_hz: abs(rung_hz - settings.rate))
    return [
        Setting("FR", f"{megahertz:09.6f}", (0.999 * megahertz, 1.001 * megahertz)),
        Setting("RR", f"{settings.rate:09.3f}", rungs_hz, f"{nearest_hz:09.3f}"),
        Setting("TG", {"internal": "I", "external": "E"}[settings.trigger]),
    ]


def receiver_input(settings: Rpr4000Settings) -> Setting:
    return Setting("IN", f"{settings.input:d}")


def receiver(settings: Rpr4000Settings) -> list[Setting]:
    """These belong to whichever input is selected."""
    positions = zip(FILTERS, (settings.high_pass, settings.low_pass), strict=True)
    return [
        Setting("GA", f"{settings.gain:04.1f}", (settings.gain - _GAIN_STEP_DB, settings.gain + _GAIN_STEP_DB)),
        *(Setting(mnemonic, f"{position:d}") for mnemonic, position in positions if position),
    ]
