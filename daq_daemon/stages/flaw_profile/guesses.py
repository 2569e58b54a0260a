"""Where a field that is not yet explained suggests a flaw."""

import math
from collections.abc import Iterator

import numpy as np

from daq_daemon.kalman import Array
from daq_daemon.stages.flaw_profile.fit import Stretch
from daq_daemon.stages.flaw_profile.flaw import Flaw


def strongest_slot(stretch: Stretch, residual: Array, sign: int) -> tuple[Flaw, float]:
    """The slot whose field, times `sign`, is most like the residual; and how much of the misfit it would take."""
    grid = np.linspace(stretch.x[0], stretch.x[-1], len(stretch.x))
    even = sign * np.interp(grid, stretch.x, residual)
    best = Flaw.slot(grid[0], grid[1], stretch.lift_off), 0.0
    for width in stretch.detail * 2.5 ** np.arange(5):
        reach = min(math.ceil((2 * width + 4 * stretch.detail) / stretch.step), (len(grid) - 1) // 2)
        depth = max(stretch.lift_off, width / 8)
        shape = Flaw.slot(-width / 2, width / 2, depth).field(
            stretch.step * np.arange(-reach, reach + 1.0), stretch.lift_off
        )
        heights = np.correlate(even, shape, "same") / (shape @ shape)
        place = heights.argmax()
        if heights[place] > 0 and (gain := heights[place] ** 2 * (shape @ shape)) > best[1]:
            best = Flaw.slot(grid[place] - width / 2, grid[place] + width / 2, depth * min(heights[place], 3.0)), gain
    return best


def steepest_slot(stretch: Stretch, residual: Array) -> Iterator[Flaw]:
    """From the steepest rise to the steepest fall, if they come in that order. It suits flaws of any length."""
    samples = min(max(1, round(stretch.lift_off / stretch.step)), len(residual) // 4)
    rises = np.correlate(residual, np.repeat([-1 / samples, 1 / samples], samples))
    start, end = stretch.x[samples + rises.argmax()], stretch.x[samples + rises.argmin()]
    if start < end:
        yield Flaw.slot(start, end, stretch.lift_off * min(3 * rises.max(), 3.0))
