"""A record as it goes over the link: the preamble and the curve."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from daq_simulators.instruments.dpo3012.setup import CODES_PER_DIVISION, Setup, engineering
from daq_simulators.scpi import syntax
from daq_simulators.scpi.syntax import ScpiError
from daq_simulators.settings import ScopeOptions

FORMAT_FIELDS = ("BYT_Nr", "BIT_Nr", "ENCdg", "BN_Fmt", "BYT_Or")
_EXTRA_FIELDS = ("DOMain", "WFMTYPe", "CENTERFREQuency", "SPAN", "REFLEvel")
WAVEFORM_FIELDS = ("WFId", "NR_Pt", "PT_Fmt", "PT_ORder", "XUNit", "XINcr", "XZEro", "PT_Off", "YUNit", "YMUlt", "YOFf",
                   "YZEro", *_EXTRA_FIELDS)  # fmt: skip
ABSENT_FIELDS = {16: ("PT_ORder", *_EXTRA_FIELDS), 17: _EXTRA_FIELDS, 22: ()}

BINARY_ENCODINGS = {
    "RIBinary": ("RI", "MSB"),
    "RPBinary": ("RP", "MSB"),
    "SRIbinary": ("RI", "LSB"),
    "SRPbinary": ("RP", "LSB"),
}
_MODE_NAMES = {"SAMple": "Sample", "PEAKdetect": "Pk Detect", "HIRes": "Hi Res", "AVErage": "Average"}
_MOST_ASCII_POINTS = 1_000_000


@dataclass
class Transfer:
    """The `DATa` settings, which `*RST` leaves alone."""

    source: str = "CH1"
    start: int = 1
    stop: int = 10_000
    width: int = 1
    binary: bool = True
    number_format: str = "RI"
    byte_order: str = "MSB"

    @property
    def encoding(self) -> str:
        formats = (self.number_format, self.byte_order)
        return next(name for name in BINARY_ENCODINGS if BINARY_ENCODINGS[name] == formats) if self.binary else "ASCIi"

    @encoding.setter
    def encoding(self, name: str) -> None:
        self.binary = name != "ASCIi"
        if self.binary:
            self.number_format, self.byte_order = BINARY_ENCODINGS.get(name, BINARY_ENCODINGS["RIBinary"])

    def points(self, record_length: int) -> range:
        first, last = sorted(min(end, record_length) for end in (self.start, self.stop))
        return range(first - 1, last)

    def describe(self, setup: Setup, options: ScopeOptions, spell: Callable[[str], str]) -> dict[str, str]:
        """The preamble's fields that need a waveform: volts = (code - YOFF) x YMULT + YZERO."""
        channel, points = setup.channels[self.source], self.points(setup.record_length)
        codes_per_division = CODES_PER_DIVISION * 256 ** (self.width - 1)
        title = (
            f"{self.source.capitalize()}, {channel.coupling} coupling, {_prefixed(channel.scale_v)}V/div, "
            f"{_prefixed(setup.scale_s)}s/div, {setup.record_length} points, "
            f"{_MODE_NAMES.get(setup.mode, 'Envelope')} mode"
        )
        return {
            "WFId": f'"{title}"',
            "NR_Pt": str(len(points)),
            "PT_Fmt": "ENV" if setup.mode in ("PEAKdetect", "ENVelope") else "Y",
            "PT_ORder": spell("LINEar"),
            "XUNit": '"s"',
            "XINcr": engineering(setup.interval_s),
            "XZEro": engineering(setup.start_s + options.xzero_follows_start * points.start * setup.interval_s),
            "PT_Off": "0",
            "YUNit": '"V"',
            "YMUlt": engineering(channel.scale_v / codes_per_division),
            "YOFf": engineering(channel.position * codes_per_division + self._centre_code),
            "YZEro": engineering(channel.offset_v),
            "DOMain": spell("TIMe"),
            "WFMTYPe": spell("ANALOG"),
        } | dict.fromkeys(("CENTERFREQuency", "SPAN", "REFLEvel"), engineering(0))

    def curve(self, words: NDArray[np.int16]) -> str | bytes:
        points = self.points(words.size)
        codes = words[points.start : points.stop].astype(np.int32)
        if self.width == 1:
            codes = (codes + 128) >> 8
        codes += self._centre_code
        if not self.binary:
            if len(points) > _MOST_ASCII_POINTS:
                raise ScpiError(-221)
            return ",".join(map(str, codes.tolist()))
        order, kind = ">" if self.byte_order == "MSB" else "<", "i" if self.number_format == "RI" else "u"
        return syntax.block(codes.astype(f"{order}{kind}{self.width}").tobytes())

    @property
    def _centre_code(self) -> int:
        return 2 ** (8 * self.width - 1) if self.binary and self.number_format == "RP" else 0


def _prefixed(value: float) -> str:
    """Four digits and a prefix: `400.0u`."""
    digits, _, exponent = engineering(value).partition("E")
    return digits[:5] + {"-9": "n", "-6": "u", "-3": "m", "+3": "k"}.get(exponent, "")
