"""Scores a stream against a bank of decaying tones: a generalised likelihood ratio on the noise's innovations.

For a tone h[m] = exp((i w - 1 / tau) m) that starts at sample n with any amplitude and phase,

    c = sum of u[n + m] (Re h[m], Im h[m])        T = c' inv(G) c

where u is the back-projected innovation and G the Gram matrix of the whitened tone. In noise, T is chi-squared with
two degrees of freedom.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import toeplitz

from daq_daemon.jit import kernel
from daq_daemon.kalman import Array, matrix, vector
from daq_daemon.stages.impacts.noise import NoiseModel, Stretch
from daq_daemon.stages.impacts.settings import Grid, ImpactsSettings

Poles = NDArray[np.complex128]

_SHORT_CYCLES, _LONG_CYCLES = 2.6, 7.8
_SPACING = 0.2
"""Between neighbouring tones, times their decay time. A hit midway loses a tenth of its score."""
_LANES = 16
_TRIALS = 3.0
"""Independent chances of a false hit, for each tone and cycle. Measured by benchmarks/impacts_accuracy.py."""


def tone_poles(grid: Grid, *, any_band: bool) -> Poles:
    """exp(i w - 1 / tau) of each tone. With `any_band`, the short ones reach well beyond the band."""
    low, high = grid.band
    wide = (0.4 * low, min(2 * high, 0.46)) if any_band else grid.band
    poles = []
    for cycles, (first, last) in ((_SHORT_CYCLES, wide), (_LONG_CYCLES, grid.band)):
        decay = cycles * grid.cycle
        frequencies = np.linspace(first, last, math.ceil((last - first) * decay / _SPACING) + 1)
        poles.append(np.exp(2j * np.pi * frequencies - 1 / decay))
    return np.concatenate(poles)


class ToneBank:
    def __init__(self, grid: Grid, settings: ImpactsSettings) -> None:
        self._grid = grid
        poles = tone_poles(grid, any_band=settings.band is None)
        self._poles = np.pad(poles, (0, -len(poles) % _LANES), "edge")
        self._tones = self._poles[:, np.newaxis] ** np.arange(grid.ring)
        trials_hz = _TRIALS * len(poles) * grid.rate_hz / grid.cycle
        self._threshold = 2 * math.log(max(trials_hz / settings.false_alarm_rate, 1e3))

    def follow(self, samples: Array, quiet: Sequence[Stretch]) -> None:
        """All that it needs to know of the noise is in the model."""

    def scores(self, samples: Array, innovations: Array, cells: int, noise: NoiseModel) -> Array:
        """For each cell, the best tone's T over the threshold."""
        grid = self._grid
        projected = np.zeros(cells * grid.cell + 2 * grid.ring)
        known = noise.back_projected(innovations)[: len(projected) - grid.ring]
        projected[: len(known)] = known
        scores, ends = np.zeros(cells), self._poles**grid.ring
        terms = np.array([self._poles.real, self._poles.imag, ends.real, ends.imag, *self._inverse_grams(noise)])
        _scan(projected, terms, grid.ring, grid.cell, scores)
        # A model from few samples has an uncertain spectrum, which turns chi-squared into Fisher's F.
        freedom = max(noise.count / (noise.order + 1), 8.0)
        return scores / (freedom * math.expm1(self._threshold / freedom))

    def _inverse_grams(self, noise: NoiseModel) -> Array:
        cosines, sines = self._tones.real.copy(), self._tones.imag.copy()
        inverse_covariance = toeplitz(noise.tap_correlation(self._grid.ring))
        weighted_cosines, weighted_sines = cosines @ inverse_covariance, sines @ inverse_covariance
        cc, ss = (weighted_cosines * cosines).sum(axis=1), (weighted_sines * sines).sum(axis=1)
        cs = (weighted_cosines * sines).sum(axis=1)
        return np.array([ss, -2 * cs, cc]) / (cc * ss - cs**2)


@kernel
def _scan(projected: Array, terms: Array, ring: int, cell: int, scores: Array) -> None:
    """Backwards in time, c[n] = u[n] + z c[n+1] - z^ring u[n+ring], for sixteen tones abreast.

    The rows of `terms` are the two parts of z, those of z^ring, and the three coefficients of the form inv(G).
    """
    real, imaginary, best, table = vector(_LANES), vector(_LANES), vector(_LANES), matrix(7, _LANES)
    for first in range(0, terms.shape[1], _LANES):
        for k in range(_LANES):
            real[k] = imaginary[k] = 0.0
            for row in range(7):
                table[row, k] = terms[row, first + k]
        for index in range(len(scores) + ring // cell - 1, -1, -1):
            for n in range((index + 1) * cell - 1, index * cell - 1, -1):
                entering, leaving = projected[n], projected[n + ring]
                for k in range(_LANES):
                    re = entering - table[2, k] * leaving + table[0, k] * real[k] - table[1, k] * imaginary[k]
                    im = table[0, k] * imaginary[k] + table[1, k] * real[k] - table[3, k] * leaving
                    real[k], imaginary[k] = re, im
                    score = (table[4, k] * re + table[5, k] * im) * re + table[6, k] * im * im
                    best[k] = score if score > best[k] else best[k]
            for k in range(_LANES):
                if index < len(scores):
                    scores[index] = max(scores[index], best[k])
                best[k] = 0.0
