"""What the DAQ is told for given settings, and how its samples read. No I/O."""

import re

import numpy as np
from numpy.typing import NDArray

from daq_drivers.record import Scaling
from daq_drivers.scpi.setting import Setting, keyword, number, parse_number
from daq_drivers.settings import for_each
from daq_drivers.u2331a.settings import TIMEBASE_HZ, U2331ASettings

_CODES = 4096
_LIMITS = (-_CODES // 2, _CODES // 2 - 1)
_WIRINGS = {"single-ended": "SING", "differential": "DIFF", "non-referenced": "NRS"}


def parse_channels(reply: str) -> list[str]:
    """The shape of this answer is unknown, so take "(@101,102)", "101,102" and spans such as "101:104" alike."""
    if not (spans := re.findall(r"\b(1\d\d)(?::(1\d\d))?\b", reply)):
        raise ValueError(reply)
    return [str(channel) for first, last in spans for channel in range(int(first), int(last or first) + 1)]


def inputs(settings: U2331ASettings) -> list[Setting]:
    scan = list(settings.channels)
    plan = [Setting("ROUTe:SCAN", f"(@{','.join(scan)})", lambda reply: parse_channels(reply) == scan)]
    polarity = {"bipolar": "BIPolar", "unipolar": "UNIPolar"}[settings.polarity]
    for channel, volts in for_each(settings.range, scan).items():
        plan += [
            keyword("ROUTe:CHANnel:STYPe", _WIRINGS[settings.wiring], channel=channel),
            keyword("ROUTe:CHANnel:POLarity", polarity, channel=channel),
            number("ROUTe:CHANnel:RANGe", volts, channel=channel),
        ]
    return plan


def clock(settings: U2331ASettings) -> Setting:
    """The unit may report the request, or what the next divider either way makes of it."""

    def confirms(reply: str) -> bool:
        rate_hz = parse_number(reply)
        return rate_hz > 0 and abs(TIMEBASE_HZ / rate_hz - TIMEBASE_HZ / settings.clock_rate_hz) < 1.5

    return Setting("ACQuire:SRATe", str(settings.clock_rate_hz), confirms)


def acquisition(points: int, triggered: bool) -> list[Setting]:
    return [
        number("ACQuire:POINts", points),
        keyword("TRIGger:SOURce", "EXTD" if triggered else "NONE"),
        keyword("TRIGger:TYPe", "POST"),
    ]


def scalings(settings: U2331ASettings, interval_s: float) -> tuple[Scaling, ...]:
    """One converter takes the channels in turn, spread evenly over the sample interval."""
    is_bipolar = settings.polarity == "bipolar"
    return tuple(
        Scaling(
            name,
            scale=(2 if is_bipolar else 1) * volts / _CODES,
            offset=0.0 if is_bipolar else volts / 2,
            limits=_LIMITS,
            skew_s=place * interval_s / len(settings.channels),
        )
        for place, (name, volts) in enumerate(for_each(settings.range, settings.channels).items())
    )


def decode(block: bytes, channels: int) -> NDArray[np.int16]:
    """Interleaved little-endian words, whose top 12 bits are the code, to channels x samples."""
    return np.right_shift(np.frombuffer(block, "<i2").reshape(-1, channels).T, 4, order="C")
