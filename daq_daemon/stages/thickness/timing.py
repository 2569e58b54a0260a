"""The period of a train of echoes, with an uncertainty that allows for what real echoes do."""

import math

import numpy as np

from daq_daemon.stages.thickness.band import Band
from daq_daemon.stages.thickness.carrier import Odds, Timing, settle
from daq_daemon.stages.thickness.combs import Comb, Scene
from daq_daemon.stages.thickness.fit import Fit, fit_train
from daq_daemon.stages.thickness.train import Unreadable

_REACH = 0.8  # of an echo's width: how much is cut out on each side of it
RECOVERY_SKEW = 0.05  # of an echo's width: how far a receiver that is regaining its gain moves the envelope
_MOST_MISFIT = 0.35
_USELESS = 0.006  # An envelope that is less sure than this share of the period is no reading.
_MOST_SIGMA = 0.05  # of the period, for any reading
_FAINT_SCORE = 24.0


def time_train(band: Band, comb: Comb, scene: Scene, recovered: float, odds: Odds) -> tuple[Timing, list[float]]:
    """The period in samples, and where the echoes peak. The receiver has its full gain from `recovered` on."""
    fit = _fit(band, comb, scene, recovered)
    mixer = 2 * math.pi / band.cycle
    frequency = mixer + fit.detuning
    strayed = abs(fit.period - comb.period)
    if not (
        fit.misfit < _MOST_MISFIT and max(fit.period_sigma, 2 * strayed) < band.echo_width and frequency > mixer / 3
    ):
        raise Unreadable("ambiguous")
    cycle = 2 * math.pi / frequency
    carrier = fit.period - math.remainder(fit.turn + mixer * fit.period, 2 * math.pi) / frequency
    # Echoes that change in shape may as well have turned by as much, steadily, which no scatter would show.
    bias = math.sqrt(fit.misfit) / (2 * fit.spread * frequency)
    envelope_sigma = max(fit.period_sigma * (1 + 2 / comb.score), strayed / 3)
    timing = settle(fit.period, envelope_sigma, carrier, math.hypot(fit.turn_sigma / frequency, bias), cycle, odds)

    if timing.flag == "phase_turns" and comb.sure <= 3:  # Too few echoes to show that the envelope is the one to trust
        bias = max(bias, abs(timing.disagreement) / 2)
        timing = timing._replace(sigma=math.hypot(timing.sigma, bias))
    if not timing.by_carrier and timing.sigma > _USELESS * timing.value:
        raise Unreadable("ambiguous")
    # Noise can pass for part of a faint echo, which gives errors longer tails than any sigma of the fit's.
    if comb.score < _FAINT_SCORE or envelope_sigma > cycle / 6:
        timing = timing.allowing(1.1 * cycle)
    if timing.sigma > _MOST_SIGMA * timing.value:
        raise Unreadable("ambiguous")
    return timing._replace(bias=bias), [fit.first + k * fit.period for k in range(max(fit.echoes, 2))]


def _fit(band: Band, comb: Comb, scene: Scene, recovered: float) -> Fit:
    reach = max(int(min(_REACH * band.echo_width, 0.5 * comb.period)), 2)
    count = min(
        comb.echoes + (comb.first + comb.echoes * comb.period + reach < scene.stop),
        max(2 * comb.sure + 3, int(comb.score / 10)),
    )
    clutter, skew = np.zeros(count), np.zeros(count)
    if scene.start and comb.first - scene.start < 3 * reach:  # The tail of what went before lies on the first echo.
        clutter[0] = max(band.power[scene.start] / band.noise - 3, 0)
    if recovered > comb.first:
        skew[: math.ceil((recovered - comb.first) / comb.period)] = RECOVERY_SKEW * band.echo_width
    return fit_train(band.baseband, band.noise, comb.first, comb.period, reach, clutter, skew)
