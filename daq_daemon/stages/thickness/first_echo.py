"""The time of one echo on its own, which calibration turns into a round trip. Places are in samples of the band."""

import cmath
import math

import numpy as np

from daq_daemon.stages.thickness.band import Band
from daq_daemon.stages.thickness.carrier import Evidence, Odds, Timing, settle
from daq_daemon.stages.thickness.filters import FWHM
from daq_daemon.stages.thickness.settings import Echo
from daq_daemon.stages.thickness.timing import RECOVERY_SKEW
from daq_daemon.stages.thickness.tuning import pulse_shape
from daq_daemon.stages.thickness.verdict import Unreadable, Verdict

_CALIBRATED_PHASE = Odds(kept=0.95, inverted=0.01, turned=0.04)


def time_echo(band: Band, peak: float, echo: Echo | None, recovered: float) -> tuple[Timing, Evidence]:
    """The envelope's centre, sharpened by the carrier where calibration has learnt its phase there."""
    width = band.echo_width
    turn, own_width, _ = pulse_shape(
        band._replace(start=max(int(peak - width), band.start), stop=min(int(peak + width), band.stop))
    )
    if abs(turn) * band.cycle > 2 or not 0.55 < own_width / width < 2:
        raise Unreadable(Verdict.AMBIGUOUS)  # It does not look like this probe's echo.
    centre = _centre(band, peak)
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
