"""Sound in moving air, and the wind that given times of flight mean.

    ToF = L / (sqrt(c² - (v sin a)²) + v cos a),    c = 20.074 sqrt(Ts / K),    Ts = T (1 + 0.51 q)

Ts is the sonic temperature and q the specific humidity. Without `crosswind` the term in sin a is left out.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from daq_daemon.stages.wind.settings import QUARTER_TURNS, Layout
from daq_daemon.units import ZERO_CELSIUS_K

_SOUND_M_S_PER_ROOT_K = 20.074
_SEA_LEVEL_PA = 101325.0


def sound_speed_m_s(temperature_k: float, humidity: float) -> float:
    celsius = temperature_k - ZERO_CELSIUS_K
    saturated_pa = 611.2 * math.exp(17.62 * celsius / (243.12 + celsius))  # Magnus's formula, over water.
    vapour_pa = min(humidity * saturated_pa, _SEA_LEVEL_PA)
    specific_humidity = 0.622 * vapour_pa / (_SEA_LEVEL_PA - 0.378 * vapour_pa)
    return _SOUND_M_S_PER_ROOT_K * math.sqrt(temperature_k * (1 + 0.51 * specific_humidity))


class Flow(NamedTuple):
    """NaN stands for what the layout does not measure, or the times cannot mean."""

    speed_m_s: float
    direction_deg: float = math.nan
    sonic_temperature_c: float = math.nan
    disagreement_m_s: float = math.nan
    """Between the two axes' speeds of sound."""


class Geometry(NamedTuple):
    layout: Layout
    path_length: float
    angle: float
    crosswind: bool

    def flights_s(self, speed_m_s: float, sound_m_s: float) -> list[float]:
        """Each path's time of flight. For two axes, the air moves towards the north."""
        angles = [self.angle + turns * math.pi / 2 for turns in QUARTER_TURNS[self.layout]]
        return [
            self.path_length
            / (math.sqrt(sound_m_s**2 - self.crosswind * (speed_m_s * math.sin(a)) ** 2) + speed_m_s * math.cos(a))
            for a in angles
        ]

    def flow(self, flights_s: Sequence[float], sound_m_s: float) -> Flow:
        """Only a single path uses `sound_m_s`; opposed paths measure it."""
        speeds = [self.path_length / flight_s for flight_s in flights_s]
        if self.layout == "one-way":
            return self._one_way(speeds[0], sound_m_s)
        along, mean = (speeds[0] - speeds[1]) / 2, (speeds[0] + speeds[1]) / 2
        if self.layout == "two-way":
            sound_m_s = math.hypot(mean, self.crosswind * along * math.tan(self.angle))
            return Flow(along / math.cos(self.angle), sonic_temperature_c=_sonic_temperature_c(sound_m_s))
        across, mean_across = (speeds[2] - speeds[3]) / 2, (speeds[2] + speeds[3]) / 2
        sounds = math.hypot(mean, self.crosswind * across), math.hypot(mean_across, self.crosswind * along)
        coming_from = math.degrees(self.angle + math.atan2(across, along)) + 180
        return Flow(
            math.hypot(along, across), coming_from % 360, _sonic_temperature_c(sum(sounds) / 2), sounds[0] - sounds[1]
        )

    def _one_way(self, speed_m_s: float, sound_m_s: float) -> Flow:
        cosine = math.cos(self.angle)
        if not self.crosswind:
            return Flow((speed_m_s - sound_m_s) / cosine)
        square = sound_m_s**2 - (speed_m_s * math.sin(self.angle)) ** 2
        return Flow(speed_m_s * cosine - math.copysign(math.sqrt(square), cosine) if square > 0 else math.nan)


def _sonic_temperature_c(sound_m_s: float) -> float:
    return (sound_m_s / _SOUND_M_S_PER_ROOT_K) ** 2 - ZERO_CELSIUS_K
