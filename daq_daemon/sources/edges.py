"""Finds where the generator's bursts start in the sampled drive, to a small part of a sample."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

LEAST_SAMPLES_PER_CYCLE = 3
"""Then every half cycle has a sample above the threshold."""
LEAST_GAP_CYCLES = 3

_THRESHOLD = 0.4
_FITTED_CYCLES = 4
_LEAST_EXPLAINED = 0.6  # A sine explains 81 % of a square wave.
_MOST_DRIFT = 2e-4


class EdgeFinder:
    """A threshold finds each burst, and its phase then places the start.

    From the first sample past the threshold, the drive is fitted by A sin(w k + phi), so the burst began phi / w
    samples earlier, phi taken modulo pi in case the drive is inverted. Only the first cycles are fitted, over which the
    two instruments' clocks cannot drift apart. Whatever has not the burst's frequency and length is passed over.
    """

    def __init__(self, samples_per_cycle: float, cycles: int, least_codes: float) -> None:
        self._cycle = samples_per_cycle
        self._length = cycles * samples_per_cycle
        self._least_codes = least_codes
        self.quiet = math.ceil(1.5 * samples_per_cycle)
        """The samples of silence that must be seen on either side of a burst."""
        self.longest = math.ceil(1.25 * self._length + samples_per_cycle)
        """The most samples that a burst may last, with a loaded drive's ringing."""
        angles = 2 * np.pi / samples_per_cycle * np.arange(int((min(cycles, _FITTED_CYCLES) - 0.5) * samples_per_cycle))
        self._basis = np.stack([np.sin(angles), np.cos(angles)], axis=1)
        self._solver = np.linalg.pinv(self._basis)

    def edges(self, drive: NDArray[Any]) -> list[float]:
        """Where whole bursts start, in samples."""
        swing = drive - np.float32(np.median(drive))
        size = np.abs(swing)
        if (peak := size.max()) < self._least_codes:
            return []
        loud = np.flatnonzero(size > _THRESHOLD * peak)
        breaks = np.flatnonzero(np.diff(loud) > self.quiet)
        firsts, lasts = loud[np.append(0, breaks + 1)], loud[np.append(breaks, -1)]
        found = (self._edge(swing, first, last) for first, last in zip(firsts.tolist(), lasts.tolist(), strict=True))
        return [edge for edge in found if edge is not None]

    def _edge(self, swing: NDArray[np.float32], first: int, last: int) -> float | None:
        head = swing[first : first + len(self._basis)]
        if len(head) < len(self._basis):
            return None
        weights = self._solver @ head
        if (self._basis @ weights) @ head < _LEAST_EXPLAINED * (head @ head):
            return None
        edge = first - math.atan2(weights[1], weights[0]) % math.pi / (2 * math.pi) * self._cycle
        is_whole = (1 - _MOST_DRIFT) * self._length - self._cycle / 2 < last - edge <= self.longest
        return edge if is_whole else None
