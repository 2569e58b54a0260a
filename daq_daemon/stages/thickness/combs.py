"""Evenly spaced peaks, and how much of the trace each such comb explains. Places are in samples of the band.

Powers are judged against the noise's, which passes x times its mean once in exp(x) tries.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from daq_daemon.jit import subroutine
from daq_daemon.stages.thickness.band import Band
from daq_daemon.stages.thickness.filters import mean_of, peak_near

MOST_ECHOES = 48
SURE = 9.0
_PRESENT = 2.5


class Scene(NamedTuple):
    """What is known of a train before it is looked for."""

    start: int
    stop: int
    origin: float
    """The shot or the front surface; negative if it came before the record."""
    earliest: float
    latest: float
    """How long after whole periods from the origin the echoes may peak."""
    recovered: float
    """Until here an echo may be weak, or hidden."""
    settled: float
    """A train that ends before this may be the ringing of what went before."""
    strangers: float
    """How much more power than a short train's strongest echo a peak that is not of it may have."""
    direct: bool
    """Whether the probe should be on the wall itself, and not behind a stand-off."""
    full_gain: float
    """From here on the receiver has recovered from the main bang."""


class Comb(NamedTuple):
    score: float
    """The energy, over the noise's, that a steady decay explains beyond the strongest echo; zero for no comb."""
    first: float
    period: float
    echoes: int
    sure: int
    """How many in a row noise would hardly give."""
    strongest: float
    """The highest power among them, over the local noise."""


@subroutine
def holds(comb: Comb, place: float, tolerance: float) -> bool:
    """Whether `place` is on the comb, however far that is extended."""
    return (place - comb.first + tolerance) % comb.period <= 2 * tolerance


@subroutine
def follow(band: Band, scene: Scene, anchor: float, period: float, heights: NDArray[np.float64]) -> Comb:
    """The comb through `anchor`, from its first echo until two in a row are missing. `heights` is room to work in."""
    power, tolerance = band.power, min(0.35 * band.echo_width, 0.2 * period)
    first, last_height = anchor, float(power[int(anchor + 0.5)])
    while first - period > scene.start + 0.25 * band.echo_width:
        place, height = peak_near(power, first - period, tolerance)
        if height < max(2 * _PRESENT * band.floor[int(place)], 0.04 * last_height):
            break
        first, last_height = place, height
    count = sure = last_sure = k = 0
    total = sum_k = sum_kk = sum_t = sum_kt = strongest = 0.0
    while k < min(count + 2, MOST_ECHOES) and 0 <= first + k * period < scene.stop - 0.5 * band.echo_width:
        place, height = peak_near(power, first + k * period, tolerance)
        level = _level_around(band, place, period, scene.recovered)
        heights[k] = math.sqrt(max(height - 1.4 * level, 0.0))
        if 2 <= k <= 4 and height > 2 * SURE * level and 2.5 * heights[k - 1] < min(heights[k], heights[k - 2]):
            return Comb(0.0, first, period, 0, 0, 0.0)  # A gap between clear echoes: this is half their period.
        if height > _PRESENT * level:
            if height > SURE * level and (sure == 0 or last_sure == k - 1):
                sure, last_sure = sure + 1, k
            count, strongest, weight = k + 1, max(strongest, height / level), min(height / level, 1000.0)
            total, sum_k, sum_kk = total + weight, sum_k + weight * k, sum_kk + weight * k * k
            sum_t, sum_kt = sum_t + weight * place, sum_kt + weight * k * place
            if total > weight:  # A line through the echoes so far says where the next is.
                period = (total * sum_kt - sum_k * sum_t) / (total * sum_kk - sum_k * sum_k)
                first = (sum_t - period * sum_k) / total
        k += 1
    if count < 2 or (sure < 2 and heights[0] < heights[1]):  # One echo, with noise on either side
        return Comb(0.0, first, period, 0, 0, 0.0)
    if count == 2 < k and first > scene.recovered and heights[1] > 0.85 * heights[0]:  # A third would have shown.
        return Comb(0.0, first, period, 0, 0, 0.0)
    score = _explained(heights[:count], (scene.recovered - first) / period) / band.noise
    return Comb(score, first, period, count, sure, strongest)


@subroutine
def _level_around(band: Band, place: float, period: float, recovered: float) -> float:
    """The power that an echo here has to stand out from."""
    power, width = band.power, band.echo_width
    gap = min(power[max(int(place - period / 2), 0)], power[min(int(place + period / 2), len(power) - 1)])
    level = max(band.floor[int(place)], 0.5 * gap)
    if place < recovered:  # A beat of the main bang's ringing is followed by more, and an echo by quiet.
        after = power[int(place + 1.1 * width) : int(place + min(3 * width, period - width)) + 1]
        level = max(level, 2 * (mean_of(after) - level))
    return level


@subroutine
def _explained(heights: NDArray[np.float64], hidden: float) -> float:
    """The energy of the best fit of A r^k from the strongest echo on, less that echo's own.

    Echoes before it count too, and should be nearly as strong, but for the first `hidden`.
    """
    top, before, best = 0, 0.0, 0.0
    for k in range(len(heights)):
        if heights[k] > heights[top]:
            top = k
    if (top >= 2 or (top == 1 and hidden <= 0 and len(heights) <= 3)) and heights[top - 1] < 0.45 * heights[top]:
        return 0.0  # Clutter that happens to lead up to an echo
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
