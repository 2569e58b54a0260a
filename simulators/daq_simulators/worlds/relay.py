"""A sealed relay on a shaker, heard by a resonant acoustic-emission sensor on DAQ input 101.

Loose particles strike at random and ring at 100 to 160 kHz. A loose component knocks once in each shake. They are
heard under three narrow bands of noise, white noise and mains hum.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from daq_simulators.worlds.base import Drive, SampledWorld, WorldSettings, quantity

WHITE_V = 0.005
LINES_HZ = (62e3, 91e3, 147e3)
_LINE_V = 4 * WHITE_V
_MAINS_V = {50.0: 2 * WHITE_V, 150.0: 0.7 * WHITE_V}
NOISE_V = math.sqrt(WHITE_V**2 + len(LINES_HZ) * _LINE_V**2 + sum(peak**2 / 2 for peak in _MAINS_V.values()))
"""The rms of all the noise together."""

_DRIFT_PERIODS_S = (7.0, 11.0, 5.0)
_SLOT_S = 0.1
_RING_DECAYS = 12


class RelaySettings(WorldSettings):
    hit_rate: float = quantity("Hz", 5.0, ge=0, le=1000)
    """How often a particle strikes, on average."""
    hit_peak: float = quantity("V", 0.07, gt=0, le=10)
    """The median peak of a hit. The noise is 35 mV rms."""
    hit_spread: float = quantity("dB", 6.0, ge=0, le=30)
    """The standard deviation of the peaks."""
    hit_decay: float = quantity("s", 60e-6, ge=5e-6, le=5e-3)
    """The time in which a hit falls to 1/e."""
    shaker: float | None = quantity("Hz", None, ge=1, le=1000)
    """The shaker's frequency."""
    knock_peak: float = quantity("V", 0.0, ge=0, le=10)
    """The peak of a loose component's knock in each shake."""
    spike_rate: float = quantity("Hz", 0.0, ge=0, le=1000)
    """How often interference spoils a single sample."""
    noise: float = Field(1.0, ge=0, le=1000)
    """A factor on all the noise."""
    line_width: float = quantity("Hz", 200.0, ge=1, le=5000)
    """How quickly the narrow bands of noise fade and swell."""
    line_drift: float = quantity("fraction", 0.01, ge=0, le=0.2)
    """How far their frequencies wander, over some seconds."""


@dataclass(frozen=True, slots=True)
class Strike:
    onset_s: float
    peak_v: float
    frequency_hz: float
    cause: str = "particle"


class Relay(SampledWorld[RelaySettings]):
    Settings = RelaySettings
    follows = ("shaker",)

    def sample(self, channel: int, drive: Drive, start_s: float, interval_s: float, points: int) -> NDArray[np.float64]:
        volts = self.random.normal(0, WHITE_V * self.settings.noise, points)
        if channel != 101 or not points:
            return volts
        times_s = start_s + interval_s * np.arange(points)
        volts += self.settings.noise * self._hum_and_lines(times_s)
        ring_s = _RING_DECAYS * self.settings.hit_decay
        for strike in self.strikes(start_s - ring_s, start_s + points * interval_s):
            first, stop = np.searchsorted(times_s, [strike.onset_s, strike.onset_s + ring_s])
            if strike.cause != "spike":
                volts[first:stop] += self._ringing(strike, times_s[first:stop] - strike.onset_s)
            elif first < points and times_s[first] - strike.onset_s < interval_s:
                volts[first] += strike.peak_v
        return volts

    def strikes(self, start_s: float, stop_s: float) -> list[Strike]:
        """The truth: everything that happens between these times, in order."""
        slots = range(max(math.floor(start_s / _SLOT_S), 0), math.floor(stop_s / _SLOT_S) + 1)
        strikes = (strike for slot in slots for strike in self._strikes_in(slot) if start_s <= strike.onset_s < stop_s)
        return sorted(strikes, key=lambda strike: strike.onset_s)

    def _strikes_in(self, slot: int) -> Iterator[Strike]:
        """Drawn from the slot's own seed, so that any stretch of time can be asked for again."""
        settings, random = self.settings, np.random.default_rng([self.settings.seed, 0, slot])
        for offset in random.random(random.poisson(settings.hit_rate * _SLOT_S)):
            peak_v = settings.hit_peak * 10 ** (random.normal(0, settings.hit_spread) / 20)
            yield Strike((slot + offset) * _SLOT_S, peak_v, random.uniform(100e3, 160e3))
        for offset in random.random(random.poisson(settings.spike_rate * _SLOT_S)):
            yield Strike((slot + offset) * _SLOT_S, random.choice([-1, 1]) * random.uniform(0.1, 0.5), 0.0, "spike")
        if settings.shaker and settings.knock_peak:
            for shake in range(*(math.ceil(edge * _SLOT_S * settings.shaker) for edge in (slot, slot + 1))):
                onset_s = (shake + 0.25) / settings.shaker + random.normal(0, 20e-6)
                yield Strike(onset_s, settings.knock_peak * random.uniform(0.8, 1.2), 118e3, "component")

    def _ringing(self, strike: Strike, since_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """A struck resonator, scaled so that its first crest is the peak."""
        angular, decay_s = 2 * np.pi * strike.frequency_hz, self.settings.hit_decay
        crest_s = math.atan(angular * decay_s) / angular
        scale = strike.peak_v / (math.exp(-crest_s / decay_s) * math.sin(angular * crest_s))
        return scale * np.exp(-since_s / decay_s) * np.sin(angular * since_s)

    def _hum_and_lines(self, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """Each line is a wandering carrier under a complex Gaussian envelope."""
        volts = sum(peak_v * _wave(frequency_hz * times_s)[1] for frequency_hz, peak_v in _MAINS_V.items())
        knots = times_s * 2 * self.settings.line_width
        fine = np.arange(math.floor(8 * knots[0]), math.floor(8 * knots[-1]) + 2) / 8
        for line, (frequency_hz, period_s) in enumerate(zip(LINES_HZ, _DRIFT_PERIODS_S, strict=True)):
            envelope = np.interp(knots, fine, self._envelope(line, fine))
            wander_s = self.settings.line_drift * period_s / (2 * np.pi) * np.cos(2 * np.pi * times_s / period_s)
            cosine, sine = _wave(frequency_hz * (times_s - wander_s))
            volts += _LINE_V * (envelope.real * cosine + envelope.imag * sine)
        return np.asarray(volts)

    def _envelope(self, line: int, knots: NDArray[np.float64]) -> NDArray[np.complex128]:
        """Independent values at whole knots, smoothed so that the variance is the same everywhere."""
        near = np.floor(knots).astype(int)[:, np.newaxis] + np.arange(-3, 5)
        weights = np.exp(-0.5 * (knots[:, np.newaxis] - near) ** 2)
        pages = range((near.min() + 8) // 256, (near.max() + 8) // 256 + 1)
        values = np.concatenate([_page(self.settings.seed, line, page) for page in pages])
        return (weights * values[near + 8 - 256 * pages[0]]).sum(axis=1) / np.linalg.norm(weights, axis=1)


@lru_cache(maxsize=16)
def _page(seed: int, line: int, page: int) -> NDArray[np.complex128]:
    return np.random.default_rng([seed, 1 + line, abs(page)]).normal(size=512).view(np.complex128)


def _wave(turns: NDArray[np.float64]) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Cosine and sine. With the whole turns taken out, single precision is enough, and far quicker."""
    angle = (2 * np.pi * (turns - np.floor(turns))).astype(np.float32)
    return np.cos(angle), np.sin(angle)
