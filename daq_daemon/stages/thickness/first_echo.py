"""The time of one echo on its own, which calibration turns into a round trip. Places are in samples of the band."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from daq_daemon.stages.thickness.band import Band
from daq_daemon.stages.thickness.carrier import Evidence, Odds, Timing, settle
from daq_daemon.stages.thickness.filters import FWHM
from daq_daemon.stages.thickness.settings import Echo
from daq_daemon.stages.thickness.timing import RECOVERY_SKEW
from daq_daemon.stages.thickness.tuning import pulse_shape
from daq_daemon.stages.thickness.verdict import Unreadable, Verdict

_CALIBRATED_PHASE = Odds(kept=0.95, inverted=0.01, turned=0.04)


class Shape(NamedTuple):
    cycles: float
    """The full width at half height."""
    detuning: float
    """By what share its frequency is above the band's."""
    noise: float
    """The noise's amplitude over the echo's."""


def time_echo(band: Band, peak: float, echo: Echo | None, recovered: float) -> tuple[Timing, Evidence]:
    """The envelope's centre, sharpened by the carrier where calibration has learnt its phase there."""
    shape = shape_at(band, peak)
    if abs(shape.detuning) > 1 / math.pi or not 0.55 < shape.cycles * band.cycle / band.echo_width < 2:
        raise Unreadable(Verdict.AMBIGUOUS)  # It does not look like this probe's echo.
    timing, evidence = _timed(band, peak, echo, recovered)
    if echo and echo.shape and (shift := band.cycle * _shift_cycles(shape, *echo.shape)):
        timing = Timing(timing.value, math.hypot(timing.sigma, shift), shift, Verdict.ECHO_CHANGED)
    return timing, evidence


def shape_at(band: Band, peak: float) -> Shape:
    start, stop = max(int(peak - band.echo_width), band.start), min(int(peak + band.echo_width), band.stop)
    turn, width, strength = pulse_shape(band._replace(start=start, stop=stop))
    return Shape(width / band.cycle, turn * band.cycle / (2 * math.pi), max(strength, 1.0) ** -0.5)


def _shift_cycles(shape: Shape, cycles: float, detuning: float) -> float:
    """How far the centre may have moved, if the pulse is plainly not the calibrated one: a longer one peaks later."""
    lengthening, retuning = abs(shape.cycles - cycles), abs(shape.detuning - detuning)
    # Each allowance is what a rough wall does, and three and a half sigma of noise.
    is_changed = lengthening > cycles * (0.03 + 2.1 * shape.noise) or retuning > 0.02 + 0.65 * shape.noise
    return math.hypot(0.6 * lengthening, retuning) if is_changed else 0.0


def _timed(band: Band, peak: float, echo: Echo | None, recovered: float) -> tuple[Timing, Evidence]:
    width, centre = band.echo_width, _centre(band, peak)
    tail = band.power[band.start] / 3 if peak - band.start < 2 * width else 0
    phase_sigma = math.sqrt(max(band.floor[int(peak)], tail) / (2 * band.power[round(peak)]))
    envelope_sigma = 0.6 * phase_sigma * (width / FWHM) ** 2 / band.filter_width
    envelope_sigma = math.hypot(envelope_sigma, RECOVERY_SKEW * width if peak < recovered else 0)
    if echo is None or echo.phase_rad is None:
        return Timing(centre, envelope_sigma), Evidence()
    phase, frequency = carrier_at(band, centre)
    carrier = centre - math.remainder(phase - echo.phase_rad, 2 * math.pi) / frequency
    return settle(centre, envelope_sigma, carrier, phase_sigma / frequency, 2 * math.pi / frequency, _CALIBRATED_PHASE)


def _centre(band: Band, peak: float) -> float:
    """The centroid of its power under a window that follows it. Unlike the peak, this does not feel the sampling."""
    near = np.arange(max(int(peak - 2 * band.echo_width), 0), min(int(peak + 2 * band.echo_width), len(band.power) - 1))
    for _ in range(5):
        weights = band.power[near] * np.exp(-0.5 * (FWHM * (near - peak) / band.echo_width) ** 2)
        peak = float(weights @ near / weights.sum())
    return peak


def carrier_at(band: Band, place: float) -> tuple[float, float]:
    """The carrier's phase there, and its turn a sample."""
    before, after = band.baseband[int(place) : int(place) + 2].tolist()
    shift, turn = cmath.phase(after * before.conjugate()), 2 * math.pi / band.cycle
    return cmath.phase(before) + shift * (place % 1) + turn * place, turn + shift
