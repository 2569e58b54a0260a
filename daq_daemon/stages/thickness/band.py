"""The probe's band: its frequency, the length of its pulse, its noise, and the span in which echoes can be seen."""

import math
from typing import NamedTuple

import numpy as np

from daq_daemon.jit import subroutine
from daq_daemon.stages.thickness.filters import (
    FWHM,
    Baseband,
    Trace,
    end_of_ringing,
    fold,
    mean_of,
    mix_down,
    noise_power,
    power_of,
    wavelet,
)
from daq_daemon.stages.thickness.record import SHORTEST_LEVEL, Record, level

CLIPPED = 0.15
"""An echo of this power all but fills the trace's span."""
_ROUNDING = 2e-8  # the least power of noise, in a trace that spans 1: some traces have no other


class Band(NamedTuple):
    """The record through a filter that suits its echoes. Places and lengths are in samples of `baseband`."""

    trace: Trace
    """The real trace that was filtered, with `stride` samples to each of the baseband's."""
    stride: int
    taps: Trace
    baseband: Baseband
    power: Trace
    floor: Trace
    """The power of noise, ringing and clutter at each sample."""
    noise: float
    """The mean of `power` where there is only noise."""
    raw_variance: float
    """That of the noise before any filter."""
    step_s: float
    cycle: float
    filter_width: float
    echo_width: float
    """An echo's full width at half its height."""
    shot: float
    """Where the main bang begins; negative if that is before the record."""
    start: int
    stop: int
    """Echoes are looked for from `start` to `stop`."""


@subroutine
def select(record: Record, frequency_hz: float, filter_cycles: float, echo_cycles: float) -> Band:
    """The band at `frequency_hz`, from the slowest copy of the record that has seven samples a cycle."""
    number, samples = np.int64(0), 1 / (frequency_hz * record.interval_s)
    while samples >= 14 and record.points >> (number + 1) >= SHORTEST_LEVEL:
        number, samples = number + 1, samples / 2
    trace, stride = level(record, number), 2 if samples >= 7 else 1
    cycle = samples / stride
    step_s = 1 / (frequency_hz * cycle)
    taps = wavelet(samples, min(filter_cycles * samples, len(trace) / 8))
    parts = fold(trace, taps, stride)
    power = power_of(parts)
    start, stop, noise = search_span(record, power, step_s, cycle)
    width, baseband = echo_cycles * cycle, mix_down(parts, cycle)
    floor, shot = _local_floor(power, noise, width), record.shot_s / step_s
    return Band(
        trace,
        stride,
        taps,
        baseband,
        power,
        floor,
        noise,
        _raw_variance(record, start * step_s),
        step_s,
        cycle,
        filter_cycles * cycle,
        width,
        shot,
        start,
        stop,
    )


@subroutine
def search_span(record: Record, power: Trace, step_s: float, cycle: float) -> tuple[int, int, float]:
    """From where to where echoes may be, and the power of the noise."""
    caution = 1 + (25 * cycle / len(power)) ** 2  # A record of few cycles can show less noise than it has.
    noise, start = max(caution * noise_power(power), _ROUNDING), 0
    if record.overload_s >= 0:
        start = end_of_ringing(power, min(int(record.overload_s / step_s), len(power) - 1), noise, cycle)
    stop = int(max(min(record.closes_s / step_s, float(len(power))), 0.0))
    return int(min(max(record.opens_s / step_s, float(start)), float(stop))), stop, noise


@subroutine
def _local_floor(power: Trace, noise: float, echo_width: float) -> Trace:
    """The noise, or where the envelope stays above that for several echoes' widths, the level that it stays above."""
    block = int(echo_width) + 1
    means = np.empty(len(power) // block + 1, np.float32)
    for number in range(len(means)):
        means[number] = mean_of(power[min(number * block, len(power) - 1) : (number + 1) * block])
    floor = np.empty(len(power), np.float32)
    for number in range(len(means)):
        lowest = means[number]
        for near in range(max(number - 4, 0), min(number + 5, len(means))):
            lowest = min(lowest, means[near])
        for i in range(number * block, min((number + 1) * block, len(power))):
            floor[i] = max(noise, 1.5 * lowest)
    return floor


@subroutine
def _raw_variance(record: Record, from_s: float) -> float:
    raw = record.pyramid[min(int(from_s / record.interval_s), record.points - 8) : record.points]
    apart = len(raw) // 600 + 1
    pairs = np.empty(len(raw) // apart // 2, np.float32)  # The sum of two squares is distributed as an envelope's.
    for i in range(len(pairs)):
        pairs[i] = raw[i * apart] ** 2 + raw[(i + len(pairs)) * apart] ** 2
    return max(noise_power(pairs) / 2, _ROUNDING)


def snr_db(band: Band, echo: float) -> float:
    """The peak of the echo at this place over the standard deviation of the raw trace's noise."""
    passed = max(1 - (FWHM * band.filter_width / band.echo_width) ** 2, 0.5)
    peak = band.power.item(min(max(round(echo), 0), len(band.power) - 1)) / passed
    return 10 * math.log10(max(peak, _ROUNDING) / band.raw_variance)
