"""The period of a train of echoes, with an uncertainty that allows for what real echoes do."""

import math
from typing import NamedTuple

import numpy as np

from daq_daemon.jit import kernel, subroutine
from daq_daemon.kalman import Array
from daq_daemon.stages.thickness.band import Band
from daq_daemon.stages.thickness.carrier import Evidence, Odds, Timing, allowing, settle
from daq_daemon.stages.thickness.combs import Comb, Scene
from daq_daemon.stages.thickness.filters import Trace
from daq_daemon.stages.thickness.fit import Fit, fit_train
from daq_daemon.stages.thickness.train import find_train
from daq_daemon.stages.thickness.verdict import Verdict

_REACH = 0.8  # of an echo's width: how much is cut out on each side of it
RECOVERY_SKEW = 0.05  # of an echo's width: how far a receiver that is regaining its gain moves the envelope
_MOST_MISFIT = 0.35
_USELESS = 0.006  # An envelope that is less sure than this share of the period is no reading.
_MOST_SIGMA = 0.05  # of the period, for any reading
_SLIPPING_SCORE = 24.0
_FAINT_SCORE = 35.0


class Train(NamedTuple):
    """Places are in samples of the band. With a verdict against it, the rest means nothing."""

    period: Timing
    evidence: Evidence
    first: float
    apart: float
    """Where the envelopes peak: the first, and from each to the next."""
    echoes: int
    is_faint: bool
    """Whether noise could, rarely, have passed for some of them."""


@kernel
def time_train(band: Band, cleaned_power: Trace, scene: Scene, odds: Odds) -> Train:
    verdict, comb = find_train(band, cleaned_power, scene)
    if verdict != Verdict.CLEAR:
        return _refused(verdict)
    reach, clutter, skew = _cuts(band, comb, scene)
    fit = fit_train(band.baseband, band.noise, comb.first, comb.period, reach, clutter, skew)
    return _judged(band, comb, fit, odds)


@subroutine
def _judged(band: Band, comb: Comb, fit: Fit, odds: Odds) -> Train:
    mixer = 2 * math.pi / band.cycle
    frequency = mixer + fit.detuning
    strayed = abs(fit.period - comb.period)
    if not (
        fit.misfit < _MOST_MISFIT and max(fit.period_sigma, 2 * strayed) < band.echo_width and frequency > mixer / 3
    ):
        return _refused(Verdict.AMBIGUOUS)
    cycle = 2 * math.pi / frequency
    carrier = fit.period - ((fit.turn + mixer * fit.period + math.pi) % (2 * math.pi) - math.pi) / frequency
    # Echoes that change in shape may as well have turned by as much, steadily, which no scatter would show.
    bias = math.sqrt(fit.misfit) / (2 * fit.spread * frequency)
    envelope_sigma = max(fit.period_sigma * (1 + 2 / comb.score), strayed / 3)
    carrier_sigma = math.hypot(fit.turn_sigma / frequency, bias)
    (period, sigma, _, verdict), evidence = settle(fit.period, envelope_sigma, carrier, carrier_sigma, cycle, odds)

    if verdict == Verdict.PHASE_TURNS and comb.sure <= 3:  # Too few to show that the envelope is the one to trust
        bias = max(bias, abs(evidence.disagreement) / 2)
        sigma = math.hypot(sigma, bias)
    timing = Timing(period, sigma, bias, verdict)
    # Noise can pass for part of a faint echo, which gives errors longer tails than any sigma of the fit's.
    if comb.score < _SLIPPING_SCORE or envelope_sigma > cycle / 6:
        timing = allowing(timing, 1.1 * cycle)
    if timing.sigma > _MOST_SIGMA * period or (not evidence.by_carrier and sigma > _USELESS * period):
        return _refused(Verdict.AMBIGUOUS)
    return Train(timing, evidence, fit.first, fit.period, max(fit.echoes, 2), comb.score < _FAINT_SCORE)


@subroutine
def _refused(verdict: Verdict) -> Train:
    return Train(Timing(0.0, 0.0, 0.0, verdict), Evidence(0.0, 0.0, False, 0), 0.0, 0.0, 0, False)


@subroutine
def _cuts(band: Band, comb: Comb, scene: Scene) -> tuple[int, Array, Array]:
    """How far to cut on each side of the echoes; and for each, the clutter on it and how far it may be skewed."""
    reach = max(int(min(_REACH * band.echo_width, 0.5 * comb.period)), 2)
    count = min(
        comb.echoes + (comb.first + comb.echoes * comb.period + reach < scene.stop),
        max(2 * comb.sure + 3, int(comb.score / 10)),
    )
    clutter, skew = np.empty(count), np.empty(count)
    for k in range(count):
        clutter[k] = 0.0
        skew[k] = RECOVERY_SKEW * band.echo_width if comb.first + k * comb.period < scene.full_gain else 0.0
    if scene.start and comb.first - scene.start < 3 * reach:  # The tail of what went before lies on the first echo.
        clutter[0] = max(band.power[scene.start] / band.noise - 3, 0.0)
    return reach, clutter, skew
