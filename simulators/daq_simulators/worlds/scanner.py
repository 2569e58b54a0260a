"""A carriage that sets off from its home each time that the DAQ starts to acquire."""

import numpy as np
from numpy.typing import NDArray


class Scanner:
    def __init__(self) -> None:
        self.started_s = 0.0
        self._due_s: dict[int, float] = {}

    def elapsed_s(self, channel: int, start_s: float, interval_s: float, points: int) -> NDArray[np.float64]:
        """How long it has run at each sample. Samples that do not join on to the last ones are a new acquisition."""
        if not self._due_s or abs(start_s - self._due_s.get(channel, start_s)) > interval_s / 2:
            self.started_s = start_s
            self._due_s.clear()
        self._due_s[channel] = start_s + points * interval_s
        return start_s - self.started_s + interval_s * np.arange(points)
