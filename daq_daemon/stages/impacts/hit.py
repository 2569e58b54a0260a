"""Measures one hit, once it is known where it lies."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from daq_daemon.kalman import Array
from daq_daemon.stages.impacts.noise import NoiseModel
from daq_daemon.stages.impacts.onset import Opening, find_onset
from daq_daemon.stages.impacts.ringing import (
    Smoothed,
    Tone,
    fit_glitch,
    fit_tone,
    likeliest_frequency,
    strongest_frequency,
    true_peak,
)
from daq_daemon.stages.impacts.settings import Grid
from daq_daemon.stages.impacts.tones import Poles

_NOT_A_HIT = {"component_noise", "out_of_band", "background_changed", "began_earlier"}
_LONGEST_TONE = 16
"""How much of a hit a tone is fitted to, in `Grid.ring`s."""
_FIRST_ARRIVAL, _LEAD_CYCLES = 0.04, 3.5
"""In a plate, the faster wave is about this much of the peak, and leads by up to twice so many cycles."""
_SHAPE_ERROR = 0.02
"""Of the peak, for what happens between the samples of a sudden start."""


@dataclass(slots=True)
class Hit:
    values: dict[str, float] = field(default_factory=dict)
    sigma: dict[str, float] = field(default_factory=dict)
    flags: list[str] = field(default_factory=list)
    times_s: Array = field(default_factory=lambda: np.empty(0))
    raw_v: Array = field(default_factory=lambda: np.empty(0))
    signal_v: Array = field(default_factory=lambda: np.empty(0))
    denoised_v: Array = field(default_factory=lambda: np.empty(0))

    @property
    def onset_s(self) -> float:
        return self.values["onset_s"]

    @property
    def is_valid(self) -> bool:
        return _NOT_A_HIT.isdisjoint(self.flags)

    def note(self, name: str, value: float, sigma: float | None = None) -> None:
        self.values[name] = float(value)
        if sigma is not None:
            self.sigma[name] = float(sigma)


@dataclass(frozen=True, slots=True)
class Excerpt:
    """A piece of a record. Positions in it count working samples."""

    grid: Grid
    raw: Array
    """At the input's own rate."""
    samples: Array
    offset_v: float
    """What has been taken off both."""
    start_s: float
    """The time of the first raw sample."""
    noise: NoiseModel

    def time_s(self, position: float) -> float:
        return self.start_s + (position + (1 - 1 / self.grid.factor) / 2) / self.grid.rate_hz

    def innovations(self, start: int, stop: int) -> Array:
        return self.noise.innovations(self.samples, start, stop)


class Place(NamedTuple):
    """Where in an excerpt a hit is."""

    search: tuple[int, int]
    """It begins between these."""
    faded: int
    limit: int
    """Nothing from here on belongs to it."""
    unrest: float
    """The rms of the innovations before it, which is above one while an earlier hit rings."""


def measure(excerpt: Excerpt, poles: Poles, place: Place) -> Hit:
    grid = excerpt.grid
    onset = find_onset(excerpt.innovations(*place.search) / place.unrest, excerpt.noise, poles, grid)
    position = place.search[0] + onset.position
    openings = [opening._replace(first=place.search[0] + opening.first) for opening in onset.openings]
    start = max(min(math.floor(position), *(opening.first for opening in openings)) - 2, 0)
    end = min(max(place.faded, start + grid.ring) + grid.ring, place.limit)
    hit = Hit(raw_v=excerpt.raw[start * grid.factor : end * grid.factor] + excerpt.offset_v)
    hit.note("onset_s", excerpt.time_s(position), onset.sigma / grid.rate_hz)

    innovations = excerpt.innovations(start, min(end, start + _LONGEST_TONE * grid.ring))
    fits = _fit_tones(innovations, excerpt, [opening._replace(first=opening.first - start) for opening in openings])
    energy, count = float(innovations @ innovations), len(innovations)
    misfit = min((fit.misfit for fit in fits), default=energy)
    glitch = fit_glitch(innovations, excerpt.noise)
    denoised = np.zeros(end - start)
    if glitch.energy > max(energy - misfit, 0.4 * (energy - count)):
        denoised[glitch.where] = glitch.height
        hit.note("onset_s", excerpt.time_s(start + glitch.where), 0.3 / grid.rate_hz)
        hit.flags += ["component_noise", "spike"]
    elif fits and misfit < count + 4 * math.sqrt(2 * count):
        _describe_tone(hit, excerpt, fits, onset.sigma)
        denoised[fits[0].first :] = fits[0].tone.at(np.arange(end - start - fits[0].first, dtype=np.float64))
    else:
        denoised = _describe_any(hit, excerpt, start, end)
        hit.note("duration_us", 1e6 * max(place.faded - position, grid.cell) / grid.rate_hz)
        _doubt_onset(hit, excerpt)

    lead = min(grid.ring, start)
    hit.times_s = excerpt.time_s(start - lead) + np.arange(lead + end - start) / grid.rate_hz
    hit.signal_v, hit.denoised_v = excerpt.samples[start - lead : end].copy(), np.pad(denoised, (lead, 0))
    return hit


class _Fit(NamedTuple):
    tone: Tone
    first: int
    misfit: float
    """Over all the innovations, also those before its first."""
    log_weight: float


def _fit_tones(innovations: Array, excerpt: Excerpt, openings: Sequence[Opening]) -> list[_Fit]:
    """A tone for each way that the hit may have begun, the likeliest first."""
    decay, fits = 1 / (4 * excerpt.grid.cell), []
    if len(innovations) < openings[0].first + excerpt.grid.cell:
        return []
    frequency = likeliest_frequency(innovations[openings[0].first :], excerpt.noise, decay)
    for first, rise, prior in openings:
        if tone := fit_tone(innovations[first:], excerpt.noise, frequency, decay, rise):
            misfit = tone.misfit + float(innovations[:first] @ innovations[:first])
            fits.append(_Fit(tone, first, misfit, math.log(prior) - misfit / 2))
    return sorted(fits, key=lambda fit: -fit.log_weight)


def _describe_tone(hit: Hit, excerpt: Excerpt, fits: Sequence[_Fit], onset_sigma: float) -> None:
    """The mean over the fits by their weights. Their disagreement adds to the uncertainty."""
    weights = np.exp([fit.log_weight - fits[0].log_weight for fit in fits])
    weights /= weights.sum()
    values, sigmas = np.array([_tone_values(fit.tone, excerpt, onset_sigma) for fit in fits]).transpose(1, 0, 2)
    means = weights @ values
    spreads = np.sqrt(weights @ (sigmas**2 + (values - means) ** 2))
    for name, mean, spread in zip(("peak_v", "frequency_khz", "duration_us"), means, spreads, strict=True):
        hit.note(name, mean, spread)


def _tone_values(tone: Tone, excerpt: Excerpt, onset_sigma: float) -> Array:
    """Peak, frequency and duration in their outputs' units, over their sigmas."""
    grid = excerpt.grid
    positions = np.arange(-0.5, 1 / tone.frequency + 4 / (1 - tone.rise), 0.03 / tone.frequency)
    crest = positions[(heights := np.abs(tone.at(positions))).argmax()]
    peak = heights.max() * np.sinc(tone.frequency / grid.factor) / np.sinc(tone.frequency)  # Averaging lowered it.
    # Whether the first crest is part of the hit depends on the onset.
    peak_sigma = peak * math.hypot(tone.sigma(1, -crest), onset_sigma * tone.decay, tone.decay / tone.frequency / 16)
    duration = max(math.log(abs(tone.amplitude) / excerpt.noise.floor), 1) / tone.decay
    duration_sigma = math.hypot(tone.sigma(1, -duration) / tone.decay, onset_sigma)
    rows = [[peak, tone.frequency, duration], [peak_sigma, math.sqrt(tone.covariance[2, 2]), duration_sigma]]
    return np.array(rows) * [1, grid.rate_hz / 1e3, 1e6 / grid.rate_hz]


def _doubt_onset(hit: Hit, excerpt: Excerpt) -> None:
    """A hit that is no tone may swell slowly. If it reverberates, a first arrival may also hide in the noise."""
    cycle_s = excerpt.grid.cycle / excerpt.grid.rate_hz
    reverberates = 1e-6 * hit.values["duration_us"] > 75 * cycle_s
    hidden = np.interp(_FIRST_ARRIVAL * hit.values["peak_v"] / excerpt.noise.floor, [2, 4], [1, 0]) * reverberates
    hit.sigma["onset_s"] = math.hypot(hit.sigma["onset_s"], 0.12 * cycle_s, hidden * _LEAD_CYCLES * cycle_s)


def _describe_any(hit: Hit, excerpt: Excerpt, start: int, end: int) -> Array:
    grid, samples = excerpt.grid, excerpt.samples[start:end]
    smoothed = Smoothed(samples, excerpt.innovations(start, end + excerpt.noise.order), excerpt.noise, grid.cell)
    # The peak is taken at the input's own rate, less the noise that was found at the working rate.
    raw = excerpt.raw[start * grid.factor : end * grid.factor]
    positions = (np.arange(len(raw)) - (grid.factor - 1) / 2) / grid.factor
    where, peak = true_peak(raw - np.interp(positions, np.arange(len(samples)), samples - smoothed.waveform))
    averaged_away = excerpt.noise.floor * math.sqrt(grid.factor - 1)
    hit.note("peak_v", peak, math.hypot(smoothed.sigma(where // grid.factor), averaged_away, _SHAPE_ERROR * peak))
    hit.note("frequency_khz", *np.array(strongest_frequency(smoothed.waveform)) * grid.rate_hz / 1e3)
    return smoothed.waveform
