"""Finding the probe's band in a record, and the filter that suits its echoes."""

import math
from typing import NamedTuple

import numpy as np

from daq_daemon.jit import kernel, outline, subroutine
from daq_daemon.stages.thickness.band import CLIPPED, Band, search_span, select
from daq_daemon.stages.thickness.filters import FWHM, Trace, fold, highest_peaks, power_of, wavelet
from daq_daemon.stages.thickness.record import SHORTEST_LEVEL, Record, level

FEWEST_CYCLES = 12
FEWEST_SAMPLES_A_CYCLE = 2.5
_LOWEST_HZ, _HIGHEST_HZ = 50e3, 18e6
_SEARCH_CYCLES = 0.42  # A filter's width; bands this wide, half an octave apart, leave no hole.
_USUAL_CYCLES = 0.55  # the width of a pulse from one cycle of drive
_USUAL_WIDTH_CYCLES = FWHM * math.hypot(_USUAL_CYCLES, _SEARCH_CYCLES)
_MATCH = 0.65  # The filter is this much shorter than a strong pulse, since timing needs the edges of its spectrum.
_WEAK = 40.0  # the power over the noise's at which an echo's measured width is half believed


class Probe(NamedTuple):
    """What is known of the band beforehand; zero for what is to be found."""

    frequency_hz: float = 0.0
    filter_cycles: float = 0.0
    echo_cycles: float = 0.0
    rank: int = 0
    """With no frequency: 0 for the likeliest band, 1 for the likeliest that is far from it."""


@kernel
def frequency_of(record: Record, probe: Probe) -> float:
    """Zero if it is not known, and no band holds pulses."""
    frequency_hz = probe.frequency_hz
    for _ in range(0 if frequency_hz else probe.rank + 1):
        frequency_hz = _likeliest_frequency(record, frequency_hz)
    return frequency_hz


@kernel
def band_near(record: Record, frequency_hz: float, probe: Probe) -> Band:
    filter_cycles, echo_cycles = probe.filter_cycles, probe.echo_cycles
    if filter_cycles == 0:
        wide = select(record, frequency_hz, _SEARCH_CYCLES, _USUAL_WIDTH_CYCLES)
        frequency_hz, filter_cycles, echo_cycles = _suited(wide, frequency_hz, record.interval_s)
    return select(record, frequency_hz, filter_cycles, echo_cycles)


@outline
def _likeliest_frequency(record: Record, but_hz: float) -> float:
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
            start, stop, noise = search_span(record, power, stride * interval_s, cycle / stride)
            energy = _pulse_energy(power, start, stop, noise, cycle / stride) / frequency_hz
            if energy > best:
                best_hz, best = frequency_hz, energy
    return best_hz


@subroutine
def _pulse_energy(power: Trace, start: int, stop: int, noise: float, cycle: float) -> float:
    """What the highest peaks have beyond those of noise. One alone is no train, and counts for little."""
    peaks = highest_peaks(power, start, stop, 4 * noise, 3 * cycle, np.int64(4))
    total, second = 0.0, power[peaks[1]] if len(peaks) > 1 else 4 * noise
    for peak in peaks:
        total += max(min(power[peak], 6 * second + 0.05 * power[peak]) - noise * math.log(stop - start), 0.0)
    return total


@subroutine
def _suited(wide: Band, frequency_hz: float, interval_s: float) -> tuple[float, float, float]:
    """The frequency near this one, and the widths of filter and echo in cycles, that suit the strongest echoes."""
    turn, width, strength = pulse_shape(wide)
    if width == 0:
        return frequency_hz, _SEARCH_CYCLES, _USUAL_WIDTH_CYCLES
    doubt = _WEAK / (_WEAK + strength)  # Noise on a weak echo makes it look short, and detuned.
    cycles = math.sqrt(max((width / wide.cycle / FWHM) ** 2 - _SEARCH_CYCLES**2, 0.3**2))
    cycles = cycles ** (1 - doubt) * _USUAL_CYCLES**doubt
    # The wide filter pulls the spectrum towards its own centre, the more so the shorter the pulse.
    shift = turn * wide.cycle / (2 * math.pi) * (1 + (1 - doubt) * min(_SEARCH_CYCLES / cycles, 0.9) ** 2)
    ratio = min(max(1 + shift, 0.6), 1.6, 1 / (FEWEST_SAMPLES_A_CYCLE * interval_s * frequency_hz))
    cycles *= ratio
    filter_cycles = min(max((_MATCH + 0.3 * doubt) * cycles, 0.3), 1.5)
    return ratio * frequency_hz, filter_cycles, FWHM * math.hypot(cycles, filter_cycles)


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
