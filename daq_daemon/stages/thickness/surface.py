"""The time from a stand-off's front surface to a lone back-wall echo.

The surface's echo often overloads the receiver, which moves its envelope by a cycle or more and spoils its tail. So the
back-wall echo is amplified, clipped alike, and slid along until it matches the surface's leading edge.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from daq_daemon.stages.thickness.band import Band
from daq_daemon.stages.thickness.carrier import Timing, allowing
from daq_daemon.stages.thickness.filters import Trace
from daq_daemon.stages.thickness.verdict import Unreadable, Verdict

_FINE = 6  # trial lags to a sample
_GAINS = (2 ** np.arange(-0.4, 4.1, 0.25)).tolist()
_MOST_MISFIT = 0.25
_UPRIGHT_PENALTY = 1.5  # Behind water or plastic, a metal's two faces reflect with opposite signs.
_KEPT_CYCLES = 1.5  # of a clipped echo, from where it first clips
_FIRST_LOBE = 1000.0  # the power over the noise's at which an echo's faint first half cycle shows
_RAIL = 0.98


def time_from_surface(band: Band, pairs: Sequence[tuple[float, float]]) -> Timing:
    """From pairs of a surface's and a back wall's echo, in samples of the band.

    A later pair is overloaded less, so it is preferred unless the first is much surer.
    """
    timings = [timing for pair in reversed(pairs) if (timing := _match(band, *pair))]
    if timings and timings[-1].sigma < timings[0].sigma / 2:
        timings.reverse()
    if not timings:
        raise Unreadable(Verdict.AMBIGUOUS)
    gap = abs(timings[0].value - timings[-1].value)
    return allowing(timings[0], 2 * gap) if gap > band.cycle / 4 else timings[0]


def _match(band: Band, surface: float, echo: float) -> Timing | None:
    cycle = band.stride * band.cycle
    reach = round(band.stride * band.echo_width + 2 * cycle)
    slide = round(0.5 * band.stride * band.echo_width + 1.5 * cycle)
    front_at, back_at = round(band.stride * surface), round(band.stride * echo)
    if front_at < reach or back_at + reach + slide >= len(band.trace) or back_at - front_at < 2 * reach + slide:
        return None
    front, clipped = _leading_edge(band.trace[front_at - reach : front_at + reach + 1], cycle)
    back = _upsampled(band.trace[back_at - reach - slide : back_at + reach + slide + 1], cycle)
    trials = back[np.arange(2 * slide * _FINE + 1)[:, None] + _FINE * np.arange(len(front))]
    trials *= np.abs(front).max() / np.abs(back).max()
    gains = _GAINS if clipped else _GAINS[:4]
    errors = np.minimum(_errors(front, -trials, gains), _UPRIGHT_PENALTY * _errors(front, trials, gains))

    dips = np.flatnonzero((errors[1:-1] < errors[:-2]) & (errors[1:-1] <= errors[2:])) + 1
    best, *rivals = dips[np.argsort(errors[dips])].tolist() or [0]
    if not best or errors[best] > _MOST_MISFIT:
        return None
    before, misfit, after = errors[best - 1 : best + 2].tolist()
    lag = back_at - front_at - slide + (best + 0.5 * (before - after) / (before - 2 * misfit + after)) / _FINE
    bias = max(math.sqrt(misfit), 0.05) * band.cycle / (2 * math.pi)
    timing = Timing(lag / band.stride, bias, bias)
    for rival in rivals:
        slip = abs(rival - best) / _FINE / band.stride
        if errors[rival] < 4 * misfit and slip > band.cycle / 4:
            timing = allowing(timing, slip * max(1.0, 3 * misfit / float(errors[rival])))
    if clipped and band.power[round(echo)] < _FIRST_LOBE * band.noise:
        return allowing(timing, 1.15 * band.cycle)
    return timing


def _leading_edge(samples: Trace, cycle: float) -> tuple[Trace, bool]:
    """The echo about its baseline, and whether it clips: if so, only its start."""
    samples = samples - np.mean(samples[: math.ceil(cycle)])
    if np.count_nonzero((samples > _RAIL * samples.max()) | (samples < _RAIL * samples.min())) < 5 and (
        np.mean(np.abs(samples) > 0.8 * np.abs(samples).max()) * len(samples) < cycle
    ):
        return samples, False
    return samples[: np.argmax(np.abs(samples) > 0.7 * np.abs(samples).max()) + round(_KEPT_CYCLES * cycle)], True


def _upsampled(samples: Trace, cycle: float) -> Trace:
    """Also rid of its offset and of noise far above the probe's frequency."""
    spectrum = np.fft.rfft(samples)
    spectrum *= np.exp(-((np.fft.rfftfreq(len(samples)) * cycle / 2.5) ** 4))
    spectrum[0] = 0
    return np.fft.irfft(spectrum, _FINE * len(samples)).astype(np.float32)


def _errors(front: Trace, trials: Trace, gains: list[float]) -> NDArray[np.float32]:
    """For each trial, the share of the front's energy that it misses at its best gain."""
    lowest, highest = front.min(), front.max()
    worst = (0.3 * (highest - lowest)) ** 2  # Overload moves a steep crossing, which should not count fourfold.
    misses = [np.minimum((np.clip(gain * trials, lowest, highest) - front) ** 2, worst).sum(axis=1) for gain in gains]
    return np.min(misses, axis=0) / np.minimum(front**2, worst).sum()
