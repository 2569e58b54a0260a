"""Which peaks are the wall's echoes: every comb through the strongest peaks is tried, and one must clearly win."""

import math

import numpy as np
from numpy.typing import NDArray

from daq_daemon.jit import outline, subroutine
from daq_daemon.stages.thickness.band import CLIPPED, Band
from daq_daemon.stages.thickness.combs import MOST_ECHOES, SURE, Comb, Scene, follow, holds
from daq_daemon.stages.thickness.filters import Trace, end_of_ringing, highest_peaks, peak_near
from daq_daemon.stages.thickness.verdict import Verdict

_PEAKS = 10
_ANCHORS = 3
_LEAST_SCORE = 8.5
_LEAST_ENERGY = 29.0  # of the whole train. Below this, one comb in a few hundred has noise for an echo.
_STRONG_SCORE = 40.0
_MARGIN = 5.0  # the log of the odds by which the best comb must beat the next


@subroutine
def chance_power(band: Band, scene: Scene) -> float:
    """The power, over its mean, that noise reaches somewhere in the scene."""
    return math.log(max(scene.stop - scene.start, 1) / band.echo_width + 1)


@outline
def find_train(band: Band, cleaned_power: Trace, scene: Scene) -> tuple[Verdict, Comb]:
    """The peaks of the cleaned trace propose combs, and the measured one, whose noise is known, judges them."""
    width, chance = band.echo_width, chance_power(band, scene)
    peaks = highest_peaks(cleaned_power, scene.start, scene.stop, 0.0, 0.7 * width, np.int64(_PEAKS))
    heights = np.empty(MOST_ECHOES)
    tried = np.empty((2 * _ANCHORS * _PEAKS, 3))  # score, period and sure echoes
    best, count = Comb(0.0, 0.0, 1.0, 0, 0, 0.0), 0
    for rank in range(min(_ANCHORS, len(peaks))):
        anchor = peak_near(band.power, float(peaks[rank]), 0.4 * width)[0]
        for other in peaks[rank + 1 :]:
            apart = abs(peak_near(band.power, float(other), 0.4 * width)[0] - anchor)
            for period in (apart, apart / 2):
                known = abs(period - best.period) < 0.1 * width and holds(best, anchor, 0.2 * width)
                if period > 1.5 * width and not known:
                    comb = _weighed(follow(band, scene, anchor, period, heights), scene, float(peaks[0]), width, chance)
                    tried[count, 0], tried[count, 1], tried[count, 2] = comb.score, comb.period, comb.sure
                    best, count = comb if comb.score > best.score else best, count + 1
    if best.score < _LEAST_SCORE or best.strongest < SURE or best.strongest + best.score < chance + _LEAST_ENERGY:
        return Verdict.NO_ECHO, best
    if _is_clutter(band, scene, best, peaks[:_ANCHORS]):
        return Verdict.NO_ECHO, best
    if scene.direct and _is_stand_off(band, scene, best):
        return Verdict.STAND_OFF, best
    for i in range(count):
        close = tried[i, 0] > min(best.score - _MARGIN, 0.75 * best.score)
        longer = best.sure < 3 < tried[i, 2] and tried[i, 0] > 0.2 * best.score
        if (close or longer) and abs(tried[i, 1] - best.period) > (0.5 if best.score < _STRONG_SCORE else 1) * width:
            return Verdict.AMBIGUOUS, best
    return Verdict.CLEAR, best


@subroutine
def _weighed(comb: Comb, scene: Scene, highest: float, width: float, chance: float) -> Comb:
    """A comb that leads back to the origin, with no echo missing, keeps its score. Any other has more to prove."""
    trips, lag = divmod(comb.first - scene.origin - scene.earliest, comb.period)
    complete = comb.first - comb.period <= (scene.start + scene.recovered) / 2
    plain = comb.sure >= 3 and comb.score > 0.15 * comb.strongest  # and not one echo with clutter behind it
    if comb.first + max(comb.sure - 1, 1) * comb.period < scene.settled:
        score = 0.0
    elif (
        complete
        and 1 <= trips <= (4 if comb.sure > 1 or comb.score > 3 * _LEAST_SCORE else 1)
        and lag <= scene.latest - scene.earliest
    ):
        score = comb.score if scene.origin >= 0 else comb.score - _STRONG_SCORE
    elif scene.origin >= 0 and (comb.sure > 5 or (plain and holds(comb, highest, width / 2))):
        score = (comb.score if comb.sure > 3 else comb.score / 3) - 2 * chance  # Three peaks often line up by chance.
    else:
        score = 0.0
    return Comb(score, comb.first, comb.period, comb.echoes, comb.sure, comb.strongest)


@subroutine
def _is_clutter(band: Band, scene: Scene, comb: Comb, peaks: NDArray[np.int64]) -> bool:
    """Whether a comb that is short or faint stands among stronger peaks that it does not explain."""
    own = stranger = 0.0
    for k in range(comb.echoes):
        own = max(own, peak_near(band.power, comb.first + k * comb.period, band.echo_width / 2)[1])
    for peak in peaks:
        if peak > scene.recovered and not holds(comb, float(peak), band.echo_width):
            stranger = max(stranger, band.power[peak])
    allowed = scene.strangers if comb.score > _STRONG_SCORE else min(scene.strangers, 1.0)
    return stranger > allowed * own and not (comb.sure > 4 and comb.strongest > 60)


@subroutine
def _is_stand_off(band: Band, scene: Scene, comb: Comb) -> bool:
    """Whether the comb dies quickly, and its first echo ends a silence and is followed by echoes of its own.

    A notch or a converted wave would show in every period, the one before the first echo too.
    """
    width, power = band.echo_width, band.power
    first = peak_near(power, comb.first, 0.4 * width)[1]
    if comb.echoes > 3 and peak_near(power, comb.first + 3 * comb.period, width)[1] > 0.05 * first:
        return False
    after = end_of_ringing(power, max(int(comb.first), 0), band.noise, band.cycle)
    followers = highest_peaks(
        power, after, int(comb.first + comb.period - 2 * width), 0.003 * first, width, np.int64(1)
    )
    if len(followers) == 0 or power[followers[0]] < 20 * band.floor[followers[0]]:
        return False
    follower, gap = power[followers[0]], followers[0] - comb.first
    earlier = followers[0] - comb.period
    if earlier > scene.start and peak_near(power, earlier, width)[1] > max(0.1 * follower, SURE * band.noise):
        return False
    repeats = 0
    while repeats < 2 and (repeats + 2) * gap < comb.period - 2 * width:
        place, height = peak_near(power, comb.first + (repeats + 2) * gap, 0.5 * width * (repeats + 1))
        if height < max(SURE * band.floor[int(place)], 0.05 ** (repeats + 1) * follower):
            return False
        repeats += 1
    decay = 0.0 if first > CLIPPED else peak_near(power, comb.first + comb.period, 0.4 * width)[1] / first
    return decay < 0.2 if repeats else decay < 0.08 and earlier > scene.start
