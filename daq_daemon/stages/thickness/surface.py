"""The time from a stand-off's front surface to a lone back-wall echo."""

import math

import numpy as np
from numpy.typing import NDArray

from daq_daemon.stages.thickness.band import Band
from daq_daemon.stages.thickness.timing import Timing
from daq_daemon.stages.thickness.train import Unreadable

_FINE = 6  # trial lags to a sample
_GAINS = 2 ** np.arange(-0.4, 4.1, 0.2)
_MOST_MISFIT = 0.35


def time_from_surface(band: Band, surface: float, echo: float) -> Timing:
    """In samples of the band. The surface's echo often clips, which moves its envelope by a cycle or more.

    So the back-wall echo is amplified, with either sign, clipped alike, and slid along until it matches.
    """
    cycle = band.stride * band.cycle
    reach = round(band.stride * band.echo_width + 2 * cycle)
    slide = round(0.5 * band.stride * band.echo_width + 1.5 * cycle)
    front_at, back_at = round(band.stride * surface), round(band.stride * echo)
    if front_at < reach or back_at + reach + slide >= len(band.trace) or back_at - front_at < 2 * reach + slide:
        raise Unreadable("no_echo")
    front = band.trace[front_at - reach : front_at + reach + 1]
    front = front - np.mean(front[: math.ceil(cycle)])
    back = _upsampled(band.trace[back_at - reach - slide : back_at + reach + slide + 1], cycle)
    trials = back[np.arange(2 * slide * _FINE + 1)[:, None] + _FINE * np.arange(len(front))]
    trials *= np.abs(front).max() / np.abs(back).max()
    errors = np.min([_errors(front, sign * trials) for sign in (1, -1)], axis=0) / np.sum(front**2)

    dips = np.flatnonzero((errors[1:-1] < errors[:-2]) & (errors[1:-1] <= errors[2:])) + 1
    dips = dips[np.argsort(errors[dips])]
    if len(dips) == 0 or errors[dips[0]] > _MOST_MISFIT:
        raise Unreadable("ambiguous")
    before, misfit, after = errors[dips[0] - 1 : dips[0] + 2].tolist()
    best = dips[0] + 0.5 * (before - after) / (before - 2 * misfit + after)
    sigma = bias = math.sqrt(misfit) * cycle / (2 * math.pi)
    for dip in dips[1:]:
        if errors[dip] < 3 * misfit:
            sigma = max(sigma, abs(dip - best) / _FINE * misfit / errors[dip] * 0.75)
    lag = back_at - front_at + best / _FINE - slide
    return Timing(
        float(lag) / band.stride, float(sigma) / band.stride, bias / band.stride, cycle_uncertain=sigma > bias
    )


def _upsampled(samples: NDArray[np.float32], cycle: float) -> NDArray[np.float32]:
    """Also rid of noise far from the probe's frequency."""
    spectrum = np.fft.rfft(samples)
    ratio = np.fft.rfftfreq(len(samples)) * cycle
    spectrum[(ratio < 0.15) | (ratio > 2)] = 0
    return np.fft.irfft(spectrum, _FINE * len(samples)).astype(np.float32)


def _errors(front: NDArray[np.float32], trials: NDArray[np.float32]) -> NDArray[np.float32]:
    """For each trial, the squared error at its best gain."""
    lowest, highest = front.min(), front.max()
    return np.min(
        [np.sum((np.clip(gain * trials, lowest, highest) - front) ** 2, axis=1) for gain in _GAINS.tolist()], axis=0
    )
