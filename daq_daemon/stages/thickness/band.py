"""The probe's band: its frequency, the length of its pulse, its noise, and the span in which echoes can be seen."""

import math
from typing import NamedTuple

import numpy as np

from daq_daemon.jit import kernel, subroutine
from daq_daemon.stages.thickness.filters import (
    FWHM,
    Baseband,
    Trace,
    end_of_ringing,
    fold,
    highest_peaks,
    mean_of,
    mix_down,
    noise_power,
    power_of,
    wavelet,
)
from daq_daemon.stages.thickness.record import SHORTEST_LEVEL, Record, level

CLIPPED = 0.15
"""An echo of this power all but fills the trace's span."""
FEWEST_CYCLES = 12
FEWEST_SAMPLES_A_CYCLE = 2.5
_LOWEST_HZ, _HIGHEST_HZ = 50e3, 18e6
_SEARCH_CYCLES = 0.42  # A filter's width; bands this wide, half an octave apart, leave no hole.
_USUAL_CYCLES = 0.55  # the width of a pulse from one cycle of drive
_MATCH = 0.65  # The filter is this much shorter than a strong pulse, since timing needs the edges of its spectrum.
_WEAK = 40.0  # the power over the noise's at which an echo's measured width is half believed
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


@kernel
def likeliest_frequency(record: Record, but_hz: float) -> float:
    """The band whose short pulses hold the most energy, other than those near `but_hz`; zero if none holds any."""
    best_hz = best = 0.0
    for rung in range(-1, 60):  # Two rungs to a level, with 5 and 7.07 samples a cycle; one more for the top.
        number = max(rung, 0) // 2
        cycle = 5 * 2 ** (rung / 2 - number)
        trace, stride, interval_s = level(record, number), int(0.6 * cycle + 0.01), record.interval_s * 2**number
        frequency_hz = 1 / (cycle * interval_s)
        if frequency_hz < _LOWEST_HZ or len(trace) < max(FEWEST_CYCLES * cycle, SHORTEST_LEVEL):
            break
        if frequency_hz <= _HIGHEST_HZ and not 0.6 * but_hz < frequency_hz < 1.7 * but_hz:
            power = power_of(fold(trace, wavelet(cycle, _SEARCH_CYCLES * cycle), stride))
            start, stop, noise = _search_span(record, power, stride * interval_s, cycle / stride)
            energy = _pulse_energy(power, start, stop, noise, cycle / stride) / frequency_hz
            if energy > best:
                best_hz, best = frequency_hz, energy
    return best_hz


def tune(record: Record, frequency_hz: float) -> Band:
    """The band near `frequency_hz` whose centre and width suit the strongest echoes."""
    wide = select(record, frequency_hz, _SEARCH_CYCLES, FWHM * math.hypot(_USUAL_CYCLES, _SEARCH_CYCLES))
    turn, width, strength = pulse_shape(wide)
    if not width:
        return wide
    doubt = _WEAK / (_WEAK + strength)  # Noise on a weak echo makes it look short, and detuned.
    cycles = math.sqrt(max((width / wide.cycle / FWHM) ** 2 - _SEARCH_CYCLES**2, 0.3**2))
    cycles = cycles ** (1 - doubt) * _USUAL_CYCLES**doubt
    # The wide filter pulls the spectrum towards its own centre, the more so the shorter the pulse.
    shift = turn * wide.cycle / (2 * math.pi) * (1 + (1 - doubt) * min(_SEARCH_CYCLES / cycles, 0.9) ** 2)
    ratio = min(max(1 + shift, 0.6), 1.6, 1 / (FEWEST_SAMPLES_A_CYCLE * record.interval_s * frequency_hz))
    cycles *= ratio
    filter_cycles = min(max((_MATCH + 0.3 * doubt) * cycles, 0.3), 1.5)
    return select(record, ratio * frequency_hz, filter_cycles, FWHM * math.hypot(cycles, filter_cycles))


@kernel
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
    start, stop, noise = _search_span(record, power, step_s, cycle)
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
        step_s,
        cycle,
        filter_cycles * cycle,
        width,
        shot,
        start,
        stop,
    )


@subroutine
def _search_span(record: Record, power: Trace, step_s: float, cycle: float) -> tuple[int, int, float]:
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
def _pulse_energy(power: Trace, start: int, stop: int, noise: float, cycle: float) -> float:
    """What the highest peaks have beyond those of noise. One alone is no train, and counts for little."""
    peaks = highest_peaks(power, start, stop, 4 * noise, 3 * cycle, np.int64(4))
    total, second = 0.0, power[peaks[1]] if len(peaks) > 1 else 4 * noise
    for peak in peaks:
        total += max(min(power[peak], 6 * second + 0.05 * power[peak]) - noise * math.log(stop - start), 0.0)
    return total


@kernel
def pulse_shape(band: Band) -> tuple[float, float, float]:
    """The strongest pulses' turn of phase a sample, full width at half height, and power over the noise's; or zeros.

    Narrow pulses count for more, and clipped ones for less, since clipping and overlap only ever widen one.
    """
    power = band.power
    peaks = highest_peaks(power, band.start, band.stop, 7 * band.noise, 2.5 * band.cycle, np.int64(7))
    turn, total, sharpness = 0j, 0.0, 0.0
    for peak in peaks:
        if power[peak] < 0.003 * power[peaks[0]]:
            break
        weight = min(power[peak] / band.noise, 200.0) ** 2 * (0.03 if power[peak] > CLIPPED else 1.0)
        half, width, moment = 0.25 * power[peak], 0.0, 0j
        for way in (-1, 1):
            i = peak
            while 0 < i + way < len(power) - 1 and half < power[i + way] <= 1.5 * power[peak]:
                moment += band.baseband[max(i, i + way)] * band.baseband[min(i, i + way)].conjugate()
                i += way
            fall = math.sqrt(power[i]) - math.sqrt(power[i + way])
            width += abs(i - peak) + (min((math.sqrt(power[i]) - math.sqrt(half)) / fall, 1.0) if fall > 0 else 0.0)
        turn += moment * (weight / (abs(moment) + 1e-300))
        total, sharpness = total + weight, sharpness + weight / max(width, 1.0)
    if total == 0:
        return 0.0, 0.0, 0.0
    return math.atan2(turn.imag, turn.real), total / sharpness, power[peaks[0]] / band.noise


@kernel
def snr_db(record: Record, band: Band, echo: float) -> float:
    """The peak of the echo at this place over the standard deviation of the raw trace's noise."""
    raw = record.pyramid[min(int(band.start * band.step_s / record.interval_s), record.points - 8) : record.points]
    apart = len(raw) // 600 + 1
    pairs = np.empty(len(raw) // apart // 2, np.float32)  # The sum of two squares is distributed as an envelope's.
    for i in range(len(pairs)):
        pairs[i] = raw[i * apart] ** 2 + raw[(i + len(pairs)) * apart] ** 2
    passed = max(1 - (FWHM * band.filter_width / band.echo_width) ** 2, 0.5)
    peak = band.power[min(max(int(echo + 0.5), 0), len(band.power) - 1)] / passed
    return 10 * math.log10(max(peak, _ROUNDING) / max(noise_power(pairs) / 2, _ROUNDING))
