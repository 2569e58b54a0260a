"""The wall across frames: a steadier thickness, and the rate at which it is being lost.

The states are the thickness, its rate of change in a year, and a drift that comes and goes within hours, as the probe
and the wall warm and cool. Without the drift, a day of fast frames would claim to know the year's rate.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from daq_daemon import kalman
from daq_daemon.jit import brief_kernel

YEAR_S = 365.25 * 86400

_DRIFT_YEARS = 6 * 3600 / YEAR_S
_RATE_WANDER = 0.05**2  # (mm/year)² gained in a year
_FASTEST_RATE = 1e6  # mm/year: the prior's sigma, which lets a bench thin a wall by 2 mm a minute
_GATE = 4.5  # sigmas
_MOVED_AFTER = 3  # outliers in a row
_SLACK, _LAG_LIMIT = 0.75, 16.0  # of the cumulative sums that notice a step too small for the gate
_LAG_HINT = 3.0  # A steady wall passes this in about one frame of a hundred.
_RATE_FRAMES = 10
_USEFUL_RATE_SIGMA = 0.1  # mm/year

Mean = tuple[float, float, float]
Covariance = tuple[float, float, float, float, float, float]
"""The lower triangle, row by row."""


class Estimate(NamedTuple):
    value: float
    sigma: float


class Track(NamedTuple):
    time_s: float
    mean: Mean
    covariance: Covariance
    frames: int = 1

    @classmethod
    def begin(cls, time_s: float, reading: Estimate, drift_mm: float) -> "Track":
        drift = drift_mm**2
        covariance = (reading.sigma**2 + drift, 0.0, _FASTEST_RATE**2, -drift, 0.0, drift)
        return cls(time_s, (reading.value, 0.0, 0.0), covariance)

    def updated(self, time_s: float, reading: Estimate, drift_mm: float) -> tuple["Track", float]:
        """The track with this reading in it, and by how many sigmas the reading surprised it."""
        years = max(time_s - self.time_s, 0.0) / YEAR_S
        mean, covariance, surprise = _step(self.mean, self.covariance, years, drift_mm, *reading)
        return Track(time_s, mean, covariance, self.frames + 1), surprise

    def scaled(self, factor: float) -> "Track":
        thickness, rate, drift = (factor * value for value in self.mean)
        a, b, c, d, e, f = (factor**2 * value for value in self.covariance)
        return self._replace(mean=(thickness, rate, drift), covariance=(a, b, c, d, e, f))

    @property
    def thickness_mm(self) -> Estimate:
        variance = self.covariance[0] + 2 * self.covariance[3] + self.covariance[5]
        return Estimate(self.mean[0] + self.mean[2], math.sqrt(max(variance, 0.0)))

    @property
    def loss_mm_per_year(self) -> Estimate | None:
        """None until the rate is known usefully well, or is plainly not zero."""
        loss = Estimate(-self.mean[1], math.sqrt(max(self.covariance[2], 0.0)))
        known = loss.sigma < max(_USEFUL_RATE_SIGMA, abs(loss.value) / 5)
        return loss if known and self.frames >= _RATE_FRAMES else None


@dataclass(slots=True)
class Tracker:
    track: Track | None = None
    earlier: Track | None = None
    """The longest track that the probe has left, which is taken up again if it comes back."""
    newcomer: Track | None = None
    """Begun by the latest outliers, in case they are a new wall."""
    outliers: int = 0
    lag: tuple[float, float] = (0.0, 0.0)

    def update(self, time_s: float, reading: Estimate, drift_mm: float) -> tuple[Track, bool]:
        """The track as it now stands, and whether the reading is in it or was set aside as an outlier."""
        if self.track is None:
            return self._move_to(Track.begin(time_s, reading, drift_mm)), True
        track, surprise = self.track.updated(time_s, reading, drift_mm)
        if abs(surprise) < _GATE:
            self.track, self.newcomer, self.outliers = track, None, 0
            self.lag = max(self.lag[0] + surprise - _SLACK, 0.0), max(self.lag[1] - surprise - _SLACK, 0.0)
            return track if max(self.lag) < _LAG_LIMIT else self._move_to(Track.begin(time_s, reading, drift_mm)), True
        self.outliers += 1
        self.newcomer = _continued(self.newcomer, time_s, reading, drift_mm) or Track.begin(time_s, reading, drift_mm)
        if self.outliers < _MOVED_AFTER:
            return self.track, False
        return self._move_to(_continued(self.earlier, time_s, reading, drift_mm) or self.newcomer), True

    @property
    def may_lag(self) -> bool:
        """Whether the latest readings lean to one side, as after a step that is not yet sure."""
        return max(self.lag) > _LAG_HINT

    def scaled(self, factor: float) -> "Tracker":
        track, earlier, newcomer = (old and old.scaled(factor) for old in (self.track, self.earlier, self.newcomer))
        return replace(self, track=track, earlier=earlier, newcomer=newcomer)

    def _move_to(self, track: Track) -> Track:
        resumed = track.frames > _MOVED_AFTER
        if self.track and (resumed or self.earlier is None or self.track.frames > self.earlier.frames):
            self.earlier = self.track
        self.track, self.newcomer, self.outliers, self.lag = track, None, 0, (0.0, 0.0)
        return track


def _continued(track: Track | None, time_s: float, reading: Estimate, drift_mm: float) -> Track | None:
    """The track with the reading in it, if the two agree."""
    if track is None:
        return None
    track, surprise = track.updated(time_s, reading, drift_mm)
    return track if abs(surprise) < 3 else None


@brief_kernel
def _step(
    state: Mean, triangle: Covariance, years: float, drift_mm: float, reading: float, sigma: float
) -> tuple[Mean, Covariance, float]:
    mean, observation = kalman.vector(3), kalman.vector(3)
    spread, transition, process = kalman.matrix(3, 3), kalman.matrix(3, 3), kalman.matrix(3, 3)
    for i in range(3):
        mean[i] = state[i]
        for j in range(i + 1):
            spread[i, j] = spread[j, i] = triangle[i * (i + 1) // 2 + j]
    transition[0, 0], transition[0, 1], transition[1, 1] = 1.0, years, 1.0
    transition[2, 2] = math.exp(-years / _DRIFT_YEARS)
    process[0, 0], process[1, 1] = _RATE_WANDER * years**3 / 3, _RATE_WANDER * years
    process[0, 1] = process[1, 0] = _RATE_WANDER * years**2 / 2
    process[2, 2] = -(drift_mm**2) * math.expm1(-2 * years / _DRIFT_YEARS)
    observation[0] = observation[2] = 1.0
    kalman.predict(mean, spread, transition, process)
    innovation, variance = kalman.update_scalar(mean, spread, observation, reading, sigma**2)
    lower = spread[0, 0], spread[1, 0], spread[1, 1], spread[2, 0], spread[2, 1], spread[2, 2]
    return (mean[0], mean[1], mean[2]), lower, innovation / math.sqrt(variance)
