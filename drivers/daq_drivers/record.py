"""Samples as an instrument gives them."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, slots=True)
class Scaling:
    """How one channel reads: volts = code * scale + offset."""

    name: str
    scale: float
    offset: float
    limits: tuple[int, int]
    """A code at or past either of these has clipped."""
    skew_s: float = 0.0
    """How long after the record's nominal sample times this channel is taken."""


@dataclass(frozen=True, slots=True)
class Record:
    codes: NDArray[Any]
    """Channels x samples, in the converter's own integers."""
    channels: tuple[Scaling, ...]
    interval_s: float
    start_s: float
    """The time of the first sample: from the trigger, or from the start of a stream."""
    monotonic_s: float
    """The same moment by `time.monotonic()`, as nearly as the computer can tell."""

    @property
    def points(self) -> int:
        return self.codes.shape[1]

    @property
    def clipped(self) -> bool:
        rows = zip(self.codes, self.channels, strict=True)
        return any(row.min() <= channel.limits[0] or row.max() >= channel.limits[1] for row, channel in rows)

    def volts(self) -> NDArray[np.float64]:
        """Channels x samples."""
        return self.codes * np.array([[c.scale] for c in self.channels]) + np.array([[c.offset] for c in self.channels])

    def part(self, first: int, stop: int | None = None) -> Self:
        """The samples from `first` up to `stop`, without a copy."""
        later_s = first * self.interval_s
        return replace(
            self,
            codes=self.codes[:, first:stop],
            start_s=self.start_s + later_s,
            monotonic_s=self.monotonic_s + later_s,
        )
