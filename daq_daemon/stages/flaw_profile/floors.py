"""What a floor that was fitted as level may hide: a step or a pit that did not pay for its parameters.

The field fades with depth, so such features often change chi² by less than one, and yet move the greatest depth by many
of the fit's sigmas. Each floor is therefore given a few hundred of them, spread evenly over their prior. With p the
change that one makes to the field, r the residual, and P the projection on all that the fit can adjust, its weight is

    prior * exp((2 p'r - p'(I - P) p) / (2 variance))
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from daq_daemon.kalman import Array
from daq_daemon.stages.flaw_profile.fit import Stretch, parameter_slices
from daq_daemon.stages.flaw_profile.flaw import Flaw
from daq_daemon.stages.flaw_profile.search import Search

_DRAWS = 256
_EVEN = (0.5 + np.arange(_DRAWS) * 1.2207440846 ** -np.arange(1.0, 4.0)[:, None]) % 1
"""Points that fill the unit cube evenly (Roberts 2018)."""
_FEATURES_PER_DETAIL = 0.015
"""The prior odds of a feature, for each lift-off of floor."""
_LOG_RATIOS = (-0.4, 0.8)
"""The range of a feature's distance from the sensor, over that of the floor round it."""
_PIT_SHARE = 0.15
"""A feature that adds more than this share to the greatest depth is a pit."""
_PIT_EVIDENCE = 0.4
"""Pits are ruled out when they make the field less than this likely, against outlines in general.

A lower bar covers more pits, and widens the sigma of more floors that are truly level.
"""


@dataclass(frozen=True, slots=True)
class Linearised:
    """A finished search, and how its fit would follow a small change in the field."""

    search: Search
    jacobian: Array
    """Without its part in the baseline."""
    response: Array
    """Of each parameter to each sample."""


@dataclass(frozen=True, slots=True)
class _Features:
    near: slice
    patterns: Array
    """What each adds to the field of the `near` samples, as rows."""
    distances: Array
    """From the sensor: a row for the floor round each, and a row for its own."""
    odds: float
    """That there is one of them, before the field is seen."""


def weigh_floors(linear: Linearised, flaw: Flaw, sigma: float) -> tuple[float, bool]:
    """The sigma of the greatest depth, widened for what the floors may hide; and whether that may well be a pit."""
    if flaw.sloped:
        return sigma, False
    depths, priors, log_likelihoods = np.hstack(list(_outlines(linear, flaw)))
    errors = depths - flaw.max_depth
    weights = priors * np.exp(log_likelihoods - log_likelihoods.max())
    pits = errors > max(_PIT_SHARE * flaw.max_depth, 2 * sigma)
    pits[:_DRAWS] = False  # These are the flaw as it was fitted.
    sigma = max(sigma, math.sqrt(np.average(errors**2, weights=weights)))
    # How common pits are is not known, so the field alone must speak against them.
    if weights[pits].sum() / weights.sum() > _PIT_EVIDENCE * priors[pits].sum() / priors.sum():
        reach = float(np.quantile(errors[pits], 0.9, weights=weights[pits], method="inverted_cdf"))
        return max(sigma, reach / 2), True
    return sigma, False


def _outlines(linear: Linearised, flaw: Flaw) -> Iterator[Array]:
    """Rows of greatest depth, prior and log likelihood: for the flaw as it was fitted, then with each feature."""
    stretch, fit, variance = linear.search.stretch, linear.search.fit, linear.search.noise.worst
    first = parameter_slices(fit.flaws)[fit.flaws.index(flaw)].start + len(flaw.positions)
    rows = slice(first, first + len(flaw.depths))
    distances = stretch.lift_off + flaw.depths
    # Each outline also errs as the fit does, so a level that is unsure may turn out the deepest.
    shares = math.sqrt(variance) * np.linalg.norm(linear.response[rows], axis=1) / distances
    scatter = np.clip(shares * np.random.default_rng(0).standard_normal((_DRAWS, len(shares))), -1, 1)
    scattered = flaw.depths + distances * np.expm1(scatter)
    yield np.array([scattered.max(axis=1), np.ones(_DRAWS), np.zeros(_DRAWS)])

    for level, distance in enumerate(distances):
        for features in _features(stretch, flaw.positions[level], flaw.positions[level + 1], distance):
            near, patterns = features.near, features.patterns
            shifts = patterns @ linear.response[:, near].T
            absorbed = np.sum(shifts * (patterns @ linear.jacobian[:, near].T), axis=1)
            absorbed += np.sum((patterns @ stretch.baselines[: fit.terms, near].T) ** 2, axis=1)
            gains = 2 * patterns @ fit.residual[near] - np.sum(patterns**2, axis=1) + absorbed
            depths = scattered - shifts[:, rows]
            depths[:, level] += features.distances.max(axis=0) - distance
            outlines = np.array([depths.max(axis=1), np.full(_DRAWS, features.odds), gains / (2 * variance)])
            yield outlines[:, features.distances.min(axis=0) > stretch.lift_off]


def _features(stretch: Stretch, start: float, end: float, distance: float) -> Iterator[_Features]:
    """For a floor this far below the sensor. A long one is taken in pieces, so that a sample costs the same."""
    length, narrowest = end - start, max(0.7 * stretch.detail, distance / 8)
    if length <= max(2 * narrowest, 0.6 * distance):  # It is itself a pit or a crack.
        return
    pieces = math.ceil(length / (4 * distance))
    piece = length / pieces
    odds = _FEATURES_PER_DETAIL * (length - 2 * narrowest) / stretch.detail / pieces
    widths = narrowest * (piece / narrowest - 1) ** _EVEN[0]
    ratios = np.exp(np.interp(_EVEN[2], (0, 1), _LOG_RATIOS))
    for first in start + piece * np.arange(pieces):
        centres = first + piece * _EVEN[1]
        lefts = np.clip(centres - widths / 2, start, end - narrowest)  # One that meets a wall is a step.
        rights = np.clip(centres + widths / 2, start + narrowest, end)
        # The rest of the floor gives way, which leaves the linearised fit little to adjust.
        around = distance * ratios ** ((lefts - rights) / length)
        near = slice(*np.searchsorted(stretch.x, (first - 4 * distance, first + piece + 4 * distance)))
        x = stretch.x[near, None]
        patterns = _subtended(x, start, end, distance) - _subtended(x, start, end, around)
        patterns += _subtended(x, lefts, rights, around) - _subtended(x, lefts, rights, around * ratios)
        yield _Features(near, patterns.T, np.array([around, around * ratios]), odds)


def _subtended(x: Array, start: Array | float, end: Array | float, distance: Array | float) -> Array:
    """The angle that a floor fills from each x. A slot's field is the angle of its mouth, less that of its floor."""
    return np.arctan2(distance * (end - start), distance**2 + (x - start) * (x - end))
