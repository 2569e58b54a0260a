"""When a hit began: a posterior over the first sample that it touched.

Only the hit's opening is weighed, up to where it stands well clear of the noise. However strong or complex the hit,
so little of it still looks like a tone that starts at once or over a cycle or two.
"""

import math
from typing import NamedTuple

import numpy as np

from daq_daemon.jit import kernel
from daq_daemon.kalman import Array
from daq_daemon.stages.impacts.noise import NoiseModel
from daq_daemon.stages.impacts.settings import Grid
from daq_daemon.stages.impacts.tones import Poles

_CLEAR_ENERGY = 300.0
_RISES = ((0.0, 0.4), (0.6, 0.35), (2.0, 0.25))
"""Rise times in cycles, each with its prior weight."""
_WEAK_ARRIVAL_ODDS = 0.01


class Opening(NamedTuple):
    """One way in which the hit may have begun: as z^m (1 - rise^(m+1)) from sample `first`."""

    first: int
    rise: float
    prior: float


class Onset(NamedTuple):
    position: float
    sigma: float
    openings: list[Opening]
    """Those that are at all likely, the likeliest first."""


def find_onset(innovations: Array, noise: NoiseModel, poles: Poles, grid: Grid) -> Onset:
    """From innovations that begin in noise and hold the start of the hit."""
    excess = np.cumsum(innovations**2 - 1.5)
    clear = excess - np.minimum.accumulate(np.minimum(excess, 0)) > _CLEAR_ENERGY
    stop = int(clear.argmax()) + 1 if clear.any() else len(innovations)
    rises = [(math.exp(-1 / (cycles * grid.cycle)) if cycles else 0.0, cycles, prior) for cycles, prior in _RISES]
    logs = np.array([_log_odds(innovations[:stop], noise, poles, rise, 1 + cycles) for rise, cycles, _ in rises])
    joint = np.exp(logs - logs.max()) * [[prior] for _, _, prior in rises]
    joint /= joint.sum()
    ranked = sorted(zip(joint, rises, strict=True), key=lambda pair: -pair[0].sum())
    openings = [Opening(int(row.argmax()), rise, prior) for row, (rise, _, prior) in ranked if row.sum() > 0.05]
    posterior = _with_weak_arrivals(joint.sum(axis=0), innovations, noise, poles, grid)
    # The hit began between its first sample and the one before.
    cumulative = np.concatenate([[0], np.cumsum(posterior)])
    median = float(np.interp(0.5, cumulative, np.arange(len(cumulative)))) - 1
    variance = posterior @ (np.arange(len(posterior)) - 0.5 - median) ** 2
    return Onset(median, math.sqrt(variance + 1 / 12), openings)


def _with_weak_arrivals(posterior: Array, innovations: Array, noise: NoiseModel, poles: Poles, grid: Grid) -> Array:
    """A weak first arrival may lead the strong one, and a weaker still may lead that."""
    chance = 1.0
    while chance > 0.9 and (stop := int(np.searchsorted(np.cumsum(posterior), 0.1))) > grid.cell:
        start = max(stop - grid.ring, 0)
        logs = _log_odds(innovations[start:stop], noise, poles, 0.0, 1.0)
        earlier = np.exp(logs - logs.max())
        if (log_evidence := logs.max() + math.log(earlier.mean())) < 1.5:
            break
        chance = 1 / (1 + math.exp(-log_evidence) / _WEAK_ARRIVAL_ODDS)
        posterior = posterior * (1 - chance)
        posterior[start:stop] += chance * earlier / earlier.sum()
    return posterior


def _log_odds(innovations: Array, noise: NoiseModel, poles: Poles, rise: float, scale: float) -> Array:
    """Of a hit that starts at each sample, against none. It is about `scale` times the largest innovation."""
    taps = np.zeros(len(innovations))
    taps[: len(noise.taps)] = noise.taps[: len(taps)] * noise.floor
    amplitude = scale * max(float(np.abs(innovations).max()), 3.0)
    logs = np.full(len(innovations), -np.inf)
    _add_evidence(noise.back_projected(innovations) * noise.floor, taps, poles, rise, amplitude**-2, logs)
    return logs - math.log(len(poles))


@kernel
def _add_evidence(projected: Array, taps: Array, poles: Poles, rise: float, precision: float, logs: Array) -> None:
    """For each start, the log of the sum over tones z^m (1 - rise^(m+1)) of the Bayes factor against noise.

    With a Gaussian prior of this precision p on both amplitudes, that factor is
    exp(c' inv(G + p I) c / 2) p / sqrt(det(G + p I)).
    """
    count, highest = len(projected), 0.0
    for pole in poles:
        quick_pole = pole * rise
        slow = quick = slow_white = quick_white = 0j
        cc, ss, cs = precision, precision, 0.0
        for length in range(count):
            start = count - 1 - length
            slow, quick = projected[start] + pole * slow, projected[start] + quick_pole * quick
            slow_white, quick_white = taps[length] + pole * slow_white, taps[length] + quick_pole * quick_white
            match, white = slow - rise * quick, slow_white - rise * quick_white
            cc, ss, cs = cc + white.real**2, ss + white.imag**2, cs + white.real * white.imag
            determinant = cc * ss - cs * cs
            exponent = (ss * match.real**2 - 2 * cs * match.real * match.imag + cc * match.imag**2) / (2 * determinant)
            if exponent > max(logs[start] - 2, highest - 16):  # The rest add nothing, and logarithms are slow.
                highest = max(highest, exponent)
                term = exponent + math.log(precision / math.sqrt(determinant))
                logs[start] = max(term, logs[start]) + math.log1p(math.exp(-abs(term - logs[start])))
