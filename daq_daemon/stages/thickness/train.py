"""Which peaks are the wall's echoes: every comb through the strongest peaks is tried, and one must clearly win."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from daq_daemon.jit import kernel
from daq_daemon.stages.thickness.band import Band
from daq_daemon.stages.thickness.filters import Trace, highest_peaks

MOST_ECHOES = 48
_PEAKS = 10
_ANCHORS = 3
_PRESENT = 2.5  # Powers are over the noise's, where noise alone passes x once in exp(x) tries.
_SURE = 9.0
_MARGIN = 5.0  # the log of the odds by which the best comb must beat the next
_IN_STEP = 4.0  # the log of the odds in favour of a comb that leads back to the shot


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
    """The shot or the front surface; NaN if the record does not show it."""
    lag: tuple[float, float]
    """How long after whole periods from the origin the echoes may peak."""
    recovered: float
    """From here on, an echo cannot hide."""


def find_train(band: Band, cleaned_power: Trace, scene: Scene) -> Comb:
    """The peaks of the cleaned trace propose combs, and the measured one, whose noise is known, judges them."""
    peaks = highest_peaks(cleaned_power, scene.start, scene.stop, 0.0, 0.7 * band.echo_width, _PEAKS)
    rows = _combs(band.power, scene.floor, band.noise, peaks, scene.start, scene.stop, band.echo_width)
    chance = math.log(max(scene.stop - scene.start, 1) / band.echo_width + 1)
    combs = []
    for score, first, period, count, sure, strongest in rows.tolist():
        if _in_step(first, period, scene):
            combs.append(Comb(score + _IN_STEP, first, period, int(count), int(sure), strongest))
        elif sure >= 3 or (math.isnan(scene.origin) and score > chance + _SURE):
            combs.append(Comb(score - chance, first, period, int(count), int(sure), strongest))
    combs.sort(reverse=True)
    if not combs or combs[0].score < _SURE + _IN_STEP or combs[0].strongest < chance + _SURE:
        raise Unreadable("no_echo")
    best = combs[0]
    for rival in combs[1:]:
        if abs(rival.period - best.period) > 0.5 * band.echo_width:
            close = rival.score > min(best.score - _MARGIN, 0.75 * best.score)
            if close or (best.sure < 3 and rival.sure > 3):
                raise Unreadable("ambiguous")
    return best


def _in_step(first: float, period: float, scene: Scene) -> bool:
    """Whether the comb leads back to the origin, with no echo missing that should have shown."""
    if math.isnan(scene.origin) or first - period > scene.recovered:
        return False
    earliest, latest = scene.lag
    trips, lag = divmod(first - scene.origin - earliest, period)
    return trips >= 1 and lag <= latest - earliest


@kernel
def local_floor(power: Trace, noise: float, echo_width: float) -> Trace:
    """The noise, or where the envelope stays above that for several echoes' widths, the level that it stays above."""
    block = int(echo_width) + 1
    means = np.empty(len(power) // block + 1)
    for number in range(len(means)):
        total, span = 0.0, power[min(number * block, len(power) - 1) : (number + 1) * block]
        for value in span:
            total += value
        means[number] = total / len(span)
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
    """The place and height of the highest point within `tolerance`, between samples if it is a peak."""
    best = min(max(int(place + 0.5), 1), len(power) - 2)
    for i in range(max(int(place - tolerance + 1), 1), min(int(place + tolerance) + 1, len(power) - 1)):
        if power[i] > power[best]:
            best = i
    before, top, after = math.sqrt(power[best - 1]), math.sqrt(power[best]), math.sqrt(power[best + 1])
    if top <= before or top < after:
        return place, power[min(max(int(place + 0.5), 0), len(power) - 1)]
    shift = 0.5 * (after - before) / (2 * top - before - after)
    return best + shift, (top + 0.25 * (after - before) * shift) ** 2


@kernel
def _combs(
    power: Trace, floor: Trace, noise: float, peaks: NDArray[np.int64], start: int, stop: int, width: float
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
                if not known and _walk(power, floor, anchor, period, start, stop, width, heights, rows[count]):
                    rows[count, 0] = _explained(heights[: int(rows[count, 3])]) / noise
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
        level = floor[int(place)]
        heights[k] = math.sqrt(max(height - level, 0))
        if height > _PRESENT * level:
            sure += height > _SURE * level and count == k
            count, strongest, weight = k + 1, max(strongest, height / level), min(height / level, 100)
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
def _explained(heights: NDArray[np.float64]) -> float:
    """The energy of the best fit of A r^k from the strongest echo on, less that echo's, plus any before it."""
    top, before, best = 0, 0.0, 0.0
    for k in range(len(heights)):
        if heights[k] > heights[top]:
            top = k
    for k in range(top):
        before += heights[k] ** 2
    ratio = heights[top + 1] / heights[top] if top + 1 < len(heights) else 0.0
    for trial in (ratio, 0.3, 0.45, 0.6, 0.7, 0.8, 0.87, 0.93, 0.98):
        product, norm, model = 0.0, 0.0, 1.0
        for height in heights[top:]:
            product, norm, model = product + model * height, norm + model * model, model * trial
        best = max(best, product * product / norm)
    return before + best - heights[top] ** 2
