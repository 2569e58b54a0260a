"""From a raw trace to the probe's band: its frequency, the length of its pulse, the main bang and the noise."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from daq_daemon.jit import kernel
from daq_daemon.stages.thickness.bang import end_of_ringing, find_bang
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
_ROUNDING = 2e-8  # the least power of noise, in a trace that spans 1: some traces have no other


class Record(NamedTuple):
    """A trace at its own sample rate and at each half of it. Times but `start_s` count from its first sample."""

    levels: list[Trace]
    interval_s: float
    start_s: float
    shot_s: float
    overload_s: float | None
    """When the main bang stops overloading the receiver; None if it came before the record."""
    gate_s: tuple[float, float]

    @classmethod
    def of(cls, trace: Trace, interval_s: float, start_s: float, gate_s: tuple[float, float] | None) -> "Record":
        levels = [trace]
        while len(levels[-1]) >= 10 * FEWEST_CYCLES:
            levels.append(halve(levels[-1]))
        gate_s = (gate_s[0] - start_s, gate_s[1] - start_s) if gate_s else (0.0, math.inf)
        return cls(levels, interval_s, start_s, *find_bang(trace, interval_s, start_s), gate_s)

    def without_bang(self) -> "Record":
        """With the shot at the time axis's zero, and the first event an echo like any other."""
        return self._replace(shot_s=-self.start_s, overload_s=None)

    def search_span(self, power: Trace, step_s: float, cycle: float) -> tuple[int, int, float]:
        """From where to where echoes may be in a band's squared envelope, and the power of its noise."""
        noise, start = noise_power(power), 0
        if self.overload_s is not None:
            overload = min(int(self.overload_s / step_s), len(power) - 1)
            noise = max(noise, _ROUNDING)
            start = end_of_ringing(power, overload, noise, cycle)
        stop = int(max(min(self.gate_s[1] / step_s, len(power)), 0))
        return int(min(max(self.gate_s[0] / step_s, start), stop)), stop, max(noise, _ROUNDING)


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
                start, stop, noise = record.search_span(power, step_s, cycle / stride)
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


def tune(record: Record, frequency_hz: float) -> Band:
    """The band near `frequency_hz` whose centre and width suit the strongest echoes."""
    wide = select(record, frequency_hz, _WIDE, 1.6)
    turn, width, strength = _pulse_shape(wide.baseband, wide.power, wide.start, wide.stop, wide.noise, wide.cycle)
    if not width:
        return wide
    cycles = math.sqrt(max((width / wide.cycle / _FWHM) ** 2 - _WIDE**2, 0.3**2))
    doubt = _DOUBT / (_DOUBT + strength)  # Noise on a weak echo makes it look short, and detuned.
    cycles = cycles ** (1 - doubt) * _USUAL**doubt
    # The wide filter pulls the spectrum towards its own centre, the more so the shorter the pulse.
    shift = turn * wide.cycle / (2 * math.pi) * (1 + (1 - doubt) * min(_WIDE / cycles, 0.9) ** 2)
    ratio = min(max(1 + shift, 0.6), 1.6, 1 / (FEWEST_SAMPLES_A_CYCLE * record.interval_s * frequency_hz))
    cycles *= ratio
    filter_cycles = min(max((_MATCH + doubt * _MORE) * cycles, 0.3), 1.5)
    return select(record, ratio * frequency_hz, filter_cycles, _FWHM * math.hypot(cycles, filter_cycles))


_WIDE, _DOUBT, _USUAL, _MORE = 0.35, 40.0, 0.55, 0.3


def select(record: Record, frequency_hz: float, filter_cycles: float, echo_cycles: float) -> Band:
    """The band at `frequency_hz`, from the slowest copy of the record that has seven samples a cycle."""
    number = min(max(math.floor(-math.log2(7 * frequency_hz * record.interval_s)), 0), len(record.levels) - 1)
    trace, interval_s = record.levels[number], record.interval_s * 2**number
    stride = 2 if 7 * frequency_hz * interval_s <= 1 else 1
    step_s = stride * interval_s
    cycle = 1 / (frequency_hz * step_s)
    taps = wavelet(stride * cycle, min(filter_cycles * stride * cycle, len(trace) / 8))
    parts = fold(trace, taps, stride)
    power = power_of(parts)
    shot, (start, stop, noise) = record.shot_s / step_s, record.search_span(power, step_s, cycle)
    widths = filter_cycles * cycle, echo_cycles * cycle
    return Band(trace, stride, taps, mix_down(parts, cycle), power, noise, step_s, cycle, *widths, shot, start, stop)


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
) -> tuple[float, float, float]:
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
    return (
        math.atan2(turn.imag, turn.real),
        total / sharpness if total else 0.0,
        power[peaks[0]] / noise if total else 0.0,
    )
