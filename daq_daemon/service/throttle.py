"""Keeps a repeating fault from flooding events and logs."""

import time
from collections.abc import Hashable
from dataclasses import dataclass

_PERIOD_S = 60.0


@dataclass(slots=True)
class _Bucket:
    allowance: float
    updated_s: float
    held_count: int = 0


class Throttle:
    """Of each kind of thing, lets a burst through and then one a minute."""

    def __init__(self, burst: int) -> None:
        self._burst = burst
        self._buckets: dict[Hashable, _Bucket] = {}

    def admit(self, kind: Hashable) -> int | None:
        """None to hold this one back; otherwise how many were held since the last that passed."""
        now_s = time.monotonic()
        bucket = self._buckets.setdefault(kind, _Bucket(self._burst, now_s))
        bucket.allowance = min(self._burst, bucket.allowance + (now_s - bucket.updated_s) / _PERIOD_S)
        bucket.updated_s = now_s
        if bucket.allowance < 1:
            bucket.held_count += 1
            return None
        bucket.allowance -= 1
        held_count, bucket.held_count = bucket.held_count, 0
        return held_count
