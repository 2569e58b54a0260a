"""Tells a component that knocks at the same point of each shake from a particle, which strikes at random."""

import math
from collections import deque
from collections.abc import Iterable

import numpy as np

from daq_daemon.stages.impacts.hit import Hit

_PERIODS = 5
_TOLERANCE = 0.015
"""Of a period, for the knock's own jitter."""
_FREQUENCY_ERROR = 0.002
_COINCIDENCE = 0.005
"""The chance that a particle is taken for a component."""


class ShakerLock:
    """Holds each hit back for five periods, so that the first knock is known by those that follow it."""

    def __init__(self, frequency_hz: float) -> None:
        self._period_s = 1 / frequency_hz
        self._reach_s = (_PERIODS + 0.5) * self._period_s
        self._onsets_s: deque[float] = deque()
        self._held: deque[Hit] = deque()

    def sift(self, hits: Iterable[Hit], until_s: float) -> list[Hit]:
        """Take in the hits up to `until_s`, and give back those that can now be judged."""
        for hit in hits:
            self._held.append(hit)
            if "spike" not in hit.flags:
                self._onsets_s.append(hit.onset_s)
        judged = []
        while self._held and self._held[0].onset_s + self._reach_s <= until_s:
            judged.append(hit := self._held.popleft())
            while self._onsets_s and self._onsets_s[0] < hit.onset_s - self._reach_s:
                self._onsets_s.popleft()
            if "component_noise" not in hit.flags and self._is_locked(hit.onset_s):
                hit.flags.append("component_noise")
        if until_s == math.inf:
            self._onsets_s.clear()
        return judged

    def _is_locked(self, onset_s: float) -> bool:
        periods = (np.array(self._onsets_s) - onset_s) / self._period_s
        periods = periods[np.abs(periods) < _PERIODS + 0.5]
        whole = np.rint(periods)
        in_step = np.abs(periods - whole) < _TOLERANCE + _FREQUENCY_ERROR * np.abs(whole)
        repeats = len(set(whole[in_step]) - {0})
        # Among many hits, a few fall in step by chance.
        slots, width = 2 * _PERIODS, 2 * (_TOLERANCE + _FREQUENCY_ERROR * _PERIODS / 2)
        each = 1 - math.exp(-width * np.count_nonzero(~in_step) / (slots + 1))
        chance = sum(math.comb(slots, n) * each**n * (1 - each) ** (slots - n) for n in range(repeats, slots + 1))
        return repeats >= 3 and chance < _COINCIDENCE
