"""From a raw trace to the probe's band: its frequency, the length of its pulse, the main bang and the noise."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from daq_daemon.jit import kernel
from daq_daemon.stages.thickness.filters import (
    Baseband,
    Trace,
    fold,
    halve,
    highest_peaks,
    mix_down,
    noise_power,
    power_of,
    wavelet,
)

FEWEST_CYCLES = 12
"""A record shorter than this many cycles of the probe's frequency cannot hold a main bang and an echo."""
FEWEST_SAMPLES_A_CYCLE = 2.5
_SEARCH_HZ = (50e3, 21e6)
_SEARCH_WIDTH = 0.45  # cycles; bands this wide, half an octave apart, leave no hole
_MATCH = 0.65  # The band-pass is this much shorter than the pulse: timing needs the edges of the spectrum.
_FWHM = 2.355


class Record(NamedTuple):
    """A trace at its own sample rate and at each half of it."""

    levels: list[Trace]
    interval_s: float
    start_s: float
    gate_s: tuple[float, float] | None

    @classmethod
    def of(cls, trace: Trace, interval_s: float, start_s: float, gate_s: tuple[float, float] | None) -> "Record":
        levels = [trace]
        while len(levels[-1]) >= 10 * FEWEST_CYCLES:
            levels.append(halve(levels[-1]))
        return cls(levels, interval_s, start_s, gate_s)

    def gate(self, step_s: float) -> tuple[float, float]:
        """The gate in samples `step_s` apart; one that starts at minus infinity follows the main bang."""
        if self.gate_s is None:
            return -math.inf, math.inf
        return (self.gate_s[0] - self.start_s) / step_s, (self.gate_s[1] - self.start_s) / step_s


class Band(NamedTuple):
    """The record through a filter that suits its echoes. Places and lengths are in samples of `baseband`."""

    trace: Trace
    """The real trace that was filtered, with `stride` samples to each of the baseband's."""
    stride: int
    taps: Trace
    baseband: Baseband
    power: Trace
    noise: float
    """The mean of `power` where there is only noise."""
    step_s: float
    cycle: float
    filter_width: float
    echo_width: float
    """An echo's full width at half its height."""
    shot: float
    """Where the main bang begins."""
    start: int
    stop: int
    """Echoes are looked for from `start` to `stop`."""

    @property
    def frequency_hz(self) -> float:
        return 1 / (self.cycle * self.step_s)


def likely_frequencies(record: Record) -> Iterator[float]:
    """The centres of the bands whose short pulses hold the most energy after the main bang, the best first."""
    scores = []
    for number, trace in enumerate(record.levels):
        interval_s = record.interval_s * 2**number
        for cycle, stride, taps in _search_filters(top=number == 0):
            frequency_hz = 1 / (cycle * interval_s)
            if _SEARCH_HZ[0] <= frequency_hz <= _SEARCH_HZ[1] and len(trace) >= FEWEST_CYCLES * cycle:
                step_s = stride * interval_s
                power = power_of(fold(trace, taps, stride))
                _, start, stop, noise = _after_bang(trace, power, stride, cycle / stride, *_clock(record, step_s))
                scores.append((_pulse_energy(power, start, stop, noise, cycle / stride) / frequency_hz, frequency_hz))
    tried: list[float] = []
    for score, frequency_hz in sorted(scores, reverse=True):
        if score > 0 and all(abs(math.log2(frequency_hz / other)) > 0.75 for other in tried):
            tried.append(frequency_hz)
            yield frequency_hz


_FILTERS: list[tuple[float, int, Trace]] = []


def _search_filters(top: bool) -> list[tuple[float, int, Trace]]:
    if not _FILTERS:
        _FILTERS.extend((c, s, wavelet(c, _SEARCH_WIDTH * c)) for c, s in ((3.54, 2), (5.0, 3), (7.07, 4)))
    return _FILTERS[0 if top else 1 :]


def tune(record: Record, frequency_hz: float, has_bang: bool) -> Band:
    """The band near `frequency_hz` whose centre and width suit the strongest echoes."""
    wide = select(record, frequency_hz, 0.3, 1.0, has_bang)
    turn, width = _pulse_shape(wide.baseband, wide.power, wide.start, wide.stop, wide.noise, wide.cycle)
    if not width:
        return wide
    pulse = math.sqrt(max((width / _FWHM) ** 2 - wide.filter_width**2, (0.3 * wide.cycle) ** 2))
    # The wide filter pulls the spectrum towards its own centre, the more so the shorter the pulse.
    shift = turn * wide.cycle / (2 * math.pi) * (1 + (wide.filter_width / pulse) ** 2)
    frequency_hz = min(frequency_hz * min(max(1 + shift, 0.6), 1.6), 1 / (FEWEST_SAMPLES_A_CYCLE * record.interval_s))
    cycles = pulse * wide.step_s * frequency_hz
    filter_cycles = min(max(_MATCH * cycles, 0.3), 1.5)
    return select(record, frequency_hz, filter_cycles, _FWHM * math.hypot(cycles, filter_cycles), has_bang)


def select(record: Record, frequency_hz: float, filter_cycles: float, echo_cycles: float, has_bang: bool) -> Band:
    """The band at `frequency_hz`, from the slowest copy of the record that has seven samples a cycle."""
    number = min(max(math.floor(-math.log2(7 * frequency_hz * record.interval_s)), 0), len(record.levels) - 1)
    trace, interval_s = record.levels[number], record.interval_s * 2**number
    stride = 2 if 7 * frequency_hz * interval_s <= 1 else 1
    step_s = stride * interval_s
    cycle = 1 / (frequency_hz * step_s)
    taps = wavelet(stride * cycle, min(filter_cycles * stride * cycle, len(trace) / 8))
    parts = fold(trace, taps, stride)
    power = power_of(parts)
    shot, start, stop, noise = _after_bang(trace, power, stride, cycle, *_clock(record, step_s))
    if not has_bang:
        shot, start = math.nan, int(min(max(record.gate(step_s)[0], 0), stop))
    widths = filter_cycles * cycle, echo_cycles * cycle
    return Band(trace, stride, taps, mix_down(parts, cycle), power, noise, step_s, cycle, *widths, shot, start, stop)


def _clock(record: Record, step_s: float) -> tuple[float, float, float, float]:
    """In samples: time zero, a microsecond, and the gate."""
    return -record.start_s / step_s, 1e-6 / step_s, *record.gate(step_s)


@kernel
def _after_bang(
    trace: Trace, power: Trace, stride: int, cycle: float, zero: float, microsecond: float, opens: float, closes: float
) -> tuple[float, int, int, float]:
    """Where the main bang begins, the span in which to look for echoes, and the noise's power."""
    noise = noise_power(power)
    onset, peak = _bang_onset(power, noise, zero, 2 * microsecond + cycle)
    noise = max(noise, 4e-8 * peak, 1e-30)  # Rounding is all the noise that some traces have.
    overload = _end_of_overload(trace, onset * stride, stride * max(0.6 * microsecond, 0.7 * cycle)) // stride
    stop = int(max(min(closes, len(power)), 0))
    return float(onset), int(min(max(opens, end_of_ringing(power, overload, noise)), stop)), stop, noise


@kernel
def end_of_ringing(power: Trace, start: int, noise: float) -> int:
    """Where the pulse at `start` has sunk into the noise, or another rises out of it."""
    while start + 1 < len(power) and power[start + 1] >= power[start]:
        start += 1
    valley = start
    for i in range(start, len(power)):
        if power[i] < power[valley]:
            valley = i
        if power[i] < 2 * noise or power[i] > 4 * power[valley] + 4 * noise:
            break
    return valley


@kernel
def _bang_onset(power: Trace, noise: float, zero: float, near: float) -> tuple[int, float]:
    """The main bang is the event at time zero if there is one, else the first strong one. Also its height."""
    first, last = int(min(max(zero - near, 0), len(power))), int(min(max(zero + near, 0), len(power)))
    peak = at_zero = np.float32(0)
    for i in range(len(power)):
        peak = max(peak, power[i])
    for i in range(first, last):
        at_zero = max(at_zero, power[i])
    if at_zero > max(30 * noise, 0.003 * peak):
        peak = at_zero
    else:
        first = 0
    while first + 1 < len(power) and power[first] < 0.2 * peak:
        first += 1
    return first, peak


@kernel
def _end_of_overload(trace: Trace, onset: int, gap: float) -> int:
    """A receiver that sits on its rail passes nothing in the band, and leaves the rail with a step."""
    last, rail = onset, 0.0
    for i in range(onset, len(trace)):
        if i > last + gap:
            break
        rail = max(rail, abs(trace[i]))
        if abs(trace[i]) > 0.7 * rail:
            last = i
    return last


@kernel
def _pulse_energy(power: Trace, start: int, stop: int, noise: float, cycle: float) -> float:
    """What the highest peaks have beyond those of noise. One alone is no train, and counts for little."""
    peaks = highest_peaks(power, start, stop, 3 * noise, 3 * cycle, 4)
    if len(peaks) < 2:
        return 0.0 if len(peaks) == 0 else min(power[peaks[0]], 12 * noise) - 3 * noise
    total = 0.0
    for peak in peaks:
        total += max(min(power[peak], 6 * power[peaks[1]]) - noise * math.log(stop - start), 0)
    return total


@kernel
def _pulse_shape(
    baseband: Baseband, power: Trace, start: int, stop: int, noise: float, cycle: float
) -> tuple[float, float]:
    """The turn of phase a sample and the full width at half height of the strongest pulses; zeros if there are none.

    Narrow pulses count for more, since clipping and overlap only ever widen one.
    """
    peaks = highest_peaks(power, start, stop, 7 * noise, 2.5 * cycle, 7)
    overload = 0.0
    for i in range(start):
        overload = max(overload, 0.4 * power[i])
    turn, total, sharpness = 0j, 0.0, 0.0
    for peak in peaks:
        half, edges = 0.25 * power[peak], 0.0
        if power[peak] < 0.003 * power[peaks[0]]:
            break
        weight, moment = min(power[peak] / noise, 200) ** 2, 0j
        if power[peak] > overload:
            weight *= 0.03
        for way in (-1, 1):
            i = peak
            while 0 < i + way < len(power) - 1 and half < power[i + way] <= 1.5 * power[peak]:
                moment += baseband[max(i, i + way)] * baseband[min(i, i + way)].conjugate()
                i += way
            fall = math.sqrt(power[i]) - math.sqrt(power[i + way])
            edges += abs(i - peak) + (min((math.sqrt(power[i]) - math.sqrt(half)) / fall, 1) if fall > 0 else 0)
        turn += weight * moment / (abs(moment) + 1e-300)
        total += weight
        sharpness += weight / max(edges, 1)
    return math.atan2(turn.imag, turn.real), total / sharpness if total else 0.0
