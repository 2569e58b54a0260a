"""What the sources that run instruments share."""

import time
from functools import lru_cache

from daq_daemon.frame import CLIPPED, GAP, Channel, Frame
from daq_drivers.record import Record, Scaling

READ_WAIT_S = 0.2
LEAST_PATIENCE_S = 1.0


def to_frame(record: Record, *, after_gap: bool = False) -> Frame:
    flags = (CLIPPED,) * record.clipped + (GAP,) * after_gap
    channels = _channels(record.channels)
    return Frame(record.codes, channels, record.interval_s, record.start_s, steady_s=record.monotonic_s, flags=flags)


@lru_cache(maxsize=16)
def _channels(scalings: tuple[Scaling, ...]) -> tuple[Channel, ...]:
    return tuple(Channel(one.name, one.scale, one.offset, one.skew_s, one.limits) for one in scalings)


class Patience:
    """Tells when triggers that should come every `period_s` have stayed away, and again each time as long passes."""

    def __init__(self, period_s: float) -> None:
        self.limit_s = max(LEAST_PATIENCE_S, 3 * period_s)
        self._since_s = time.monotonic()

    def runs_out(self, triggered: bool) -> bool:
        now_s = time.monotonic()
        is_over = not triggered and now_s - self._since_s >= self.limit_s
        if triggered or is_over:
            self._since_s = now_s
        return is_over
