"""Which peaks are the wall's echoes: every comb through the strongest peaks is tried, and one must clearly win."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from daq_daemon.jit import kernel
from daq_daemon.stages.thickness.band import Band
from daq_daemon.stages.thickness.filters import Trace, highest_peaks, mean_of

MOST_ECHOES = 48
_PEAKS = 10
_ANCHORS = 3
_PRESENT = 2.5  # Powers are over the noise's, where noise alone passes x once in exp(x) tries.
_SURE = 9.0
_MARGIN = 6.0  # the log of the odds by which the best comb must beat the next
_LEAST_SCORE = 10.0


class Unreadable(Exception):  # noqa: N818
    """The frame gives no thickness. The argument is the flag that says why."""


class Comb(NamedTuple):
    """Evenly spaced echoes. Places are in samples."""

    score: float
    """The energy, over the noise's, that a steady decay explains beyond the strongest echo."""
    first: float
    period: float
    count: int
    sure: int
    """How many of them noise would hardly give."""
    strongest: float
    """The highest power among them, over the local noise."""

    def holds(self, place: float, tolerance: float) -> bool:
        """Whether `place` is on the comb, however far that is extended."""
        return abs(math.remainder(place - self.first, self.period)) <= tolerance


class Scene(NamedTuple):
    """Where a train is looked for."""

    floor: Trace
    """The power of noise, ringing and clutter at each sample."""
    start: int
    stop: int
    origin: float
    """The shot or the front surface; negative if it came before the record."""
    lag: tuple[float, float]
    """How long after whole periods from the origin the echoes may peak."""
    recovered: float
    """From here on, an echo cannot hide."""
    settled: float
    """A train that ends before this may be the ringing of what went before."""
    strangers: float = 6.0
    """How much more power than a short train's strongest echo a peak that is not of it may have."""


def find_train(band: Band, cleaned_power: Trace, scene: Scene) -> Comb:
    """The peaks of the cleaned trace propose combs, and the measured one, whose noise is known, judges them."""
    width = band.echo_width
    peaks = highest_peaks(cleaned_power, scene.start, scene.stop, 0.0, 0.7 * width, _PEAKS)
    chance = math.log(max(scene.stop - scene.start, 1) / width + 1)  # the power that noise reaches somewhere
    combs = []
    for score, first, period, count, sure, strongest in _combs(
        band.power, scene.floor, band.noise, peaks, scene.start, scene.stop, scene.recovered, width
    ).tolist():
        if first + max(sure - 1, 1) * period < scene.settled:
            continue
        comb = Comb(score, first, period, int(count), int(sure), strongest)
        if _in_step(first, period, scene):
            combs.append(comb)
        elif scene.origin >= 0 and (sure > 5 or (sure >= 3 and comb.holds(peaks[0], width / 2))):
            # Three peaks line up by chance much more often than four.
            combs.append(comb._replace(score=(score if sure > 3 else score / 3) - 2 * chance))
    best, *rivals = sorted(combs, reverse=True) or [None]
    if best is None or best.score < _LEAST_SCORE or best.strongest < chance + _SURE:
        raise Unreadable("no_echo")
    if _is_clutter(band, scene, best, peaks[:_ANCHORS].tolist()):
        raise Unreadable("no_echo")
    for rival in rivals:
        close = rival.score > min(best.score - _MARGIN, 0.75 * best.score)
        longer = best.sure < 3 < rival.sure and rival.score > 0.2 * best.score
        if (close or longer) and abs(rival.period - best.period) > (0.5 if best.score < 50 else 1) * width:
            raise Unreadable("ambiguous")
    return best


def _is_clutter(band: Band, scene: Scene, comb: Comb, peaks: list[int]) -> bool:
    """Whether a comb that is short or faint stands among stronger peaks that it does not explain."""
    if comb.sure > 4 and comb.strongest > 60:
        return False
    width = band.echo_width
    strangers = [band.power[peak] for peak in peaks if peak > scene.recovered and not comb.holds(peak, width)]
    places = (comb.first + k * comb.period for k in range(comb.count))
    allowed = scene.strangers if comb.score > 40 else min(scene.strangers, 1.0)
    return bool(strangers) and max(strangers) > allowed * max(peak_near(band.power, p, width / 2)[1] for p in places)


def _in_step(first: float, period: float, scene: Scene) -> bool:
    """Whether the comb leads back to the origin, with no echo missing that should have shown."""
    if first - period > (scene.start + scene.recovered) / 2:
        return False
    earliest, latest = scene.lag
    trips, lag = divmod(first - scene.origin - earliest, period)
    return 1 <= trips <= 4 and lag <= latest - earliest


@kernel
def local_floor(power: Trace, noise: float, echo_width: float) -> Trace:
    """The noise, or where the envelope stays above that for several echoes' widths, the level that it stays above."""
    block = int(echo_width) + 1
    means = np.empty(len(power) // block + 1)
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


@kernel
def peak_near(power: Trace, place: float, tolerance: float) -> tuple[float, float]:
    """The place and height of the peak within `tolerance`, between samples. On a mere slope, no height."""
    best = min(max(int(place + 0.5), 1), len(power) - 2)
    for i in range(max(int(place - tolerance + 1), 1), min(int(place + tolerance) + 1, len(power) - 1)):
        if power[i] > power[best]:
            best = i
    before, top, after = math.sqrt(power[best - 1]), math.sqrt(power[best]), math.sqrt(power[best + 1])
    if top <= before or top < after:
        reach = int(tolerance) + 1
        slope = max(power[max(best - reach, 0)], power[min(best + reach, len(power) - 1)]) > 1.5 * power[best]
        return place, 0.0 if slope else power[best]
    shift = 0.5 * (after - before) / (2 * top - before - after)
    return best + shift, (top + 0.25 * (after - before) * shift) ** 2


@kernel
def _combs(
    power: Trace,
    floor: Trace,
    noise: float,
    peaks: NDArray[np.int64],
    start: int,
    stop: int,
    recovered: float,
    width: float,
) -> NDArray[np.float64]:
    """A row, with the fields of Comb, for each distinct comb through one of the highest peaks and another."""
    rows, count = np.empty((2 * _ANCHORS * _PEAKS, 6)), 0
    heights = np.empty(MOST_ECHOES)
    for rank in range(min(_ANCHORS, len(peaks))):
        anchor, _ = peak_near(power, float(peaks[rank]), 0.4 * width)
        for other in peaks[rank + 1 :]:
            for trips in (1, 2):
                period = abs(peak_near(power, float(other), 0.4 * width)[0] - anchor) / trips
                known = period < 1.3 * width
                for row in range(count):
                    apart = (anchor - rows[row, 1]) / rows[row, 2]
                    on_it = abs(apart - round(apart)) * period < 0.3 * width and -0.5 < apart < rows[row, 3]
                    known |= on_it and abs(period - rows[row, 2]) < 0.15 * width
                if not known and _walk(
                    power, floor, anchor, period, start, stop, recovered, width, heights, rows[count]
                ):
                    rows[count, 0] = (
                        _explained(heights[: int(rows[count, 3])], (recovered - rows[count, 1]) / rows[count, 2])
                        / noise
                    )
                    count += rows[count, 0] > 0
    return rows[:count]


@kernel
def _walk(
    power: Trace,
    floor: Trace,
    anchor: float,
    period: float,
    start: int,
    stop: int,
    recovered: float,
    width: float,
    heights: NDArray[np.float64],
    row: NDArray[np.float64],
) -> bool:
    """Follow a comb back to its first echo and on to its last. Fills `heights` and `row`; False if it has one echo."""
    tolerance = min(0.35 * width, 0.2 * period)
    first, last_height = anchor, power[int(anchor + 0.5)]
    while first - period > start + 0.25 * width:
        place, height = peak_near(power, first - period, tolerance)
        if height < max(2 * _PRESENT * floor[int(place)], 0.04 * last_height):
            break
        first, last_height = place, height
    count = sure = 0
    total = sum_k = sum_kk = sum_t = sum_kt = strongest = 0.0
    for k in range(MOST_ECHOES):
        if first + k * period > stop - 0.5 * width or k > count + 1:
            break
        place, height = peak_near(power, first + k * period, tolerance)
        gap = min(power[max(int(place - period / 2), 0)], power[min(int(place + period / 2), len(power) - 1)])
        level = max(floor[int(place)], 0.5 * gap)
        if place < recovered:  # A beat of the main bang's ringing is followed by more; an echo by quiet.
            after = power[int(place + 1.1 * width) : int(place + min(3 * width, period - width)) + 1]
            level = max(level, 2 * (mean_of(after) - level))
        heights[k] = math.sqrt(max(height - 1.4 * level, 0))
        if height > _PRESENT * level:
            sure += height > _SURE * level and count == k
            count, strongest, weight = k + 1, max(strongest, height / level), min(height / level, 1000)
            total, sum_k, sum_kk = total + weight, sum_k + weight * k, sum_kk + weight * k * k
            sum_t, sum_kt = sum_t + weight * place, sum_kt + weight * k * place
            if total > weight:  # A line through the echoes so far says where the next is.
                period = (total * sum_kt - sum_k * sum_t) / (total * sum_kk - sum_k * sum_k)
                first = (sum_t - period * sum_k) / total
            # An echo that is missing before a clear one means that this is half the period.
            if 2 <= k <= 4 and height > 2 * _SURE * level and 2.5 * heights[k - 1] < min(heights[k], heights[k - 2]):
                return False
    row[1], row[2], row[3], row[4], row[5] = first, period, count, sure, strongest
    return count >= 2


@kernel
def _explained(heights: NDArray[np.float64], hidden: float) -> float:
    """The energy of the best fit of A r^k from the strongest echo on, less that echo's own.

    Echoes before it count too, and should be nearly as strong, but for the first `hidden`.
    """
    top, before, best = 0, 0.0, 0.0
    for k in range(len(heights)):
        if heights[k] > heights[top]:
            top = k
    allowed = heights[top]
    for k in range(top - 1, -1, -1):
        allowed = min(allowed, 1.2 * heights[k]) if k < hidden else allowed
        expected = min(heights[k] if k < hidden else max(heights[k], 0.7 * heights[top]), allowed)
        before += expected * (2 * heights[k] - expected)
    ratio = heights[top + 1] / heights[top] if top + 1 < len(heights) else 0.0
    for trial in (ratio, 0.3, 0.45, 0.6, 0.7, 0.8, 0.87, 0.93, 0.98):
        product, norm, model = 0.0, 0.0, 1.0
        for k in range(top, len(heights)):
            product, norm, model = product + model * heights[k], norm + model * model, model * trial
        best = max(best, product * product / norm)
    return before + best - heights[top] ** 2
