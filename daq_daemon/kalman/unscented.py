"""The unscented filter, with van der Merwe's scaled points. The model maps the points itself, between these steps.

sigma_points -> move each row -> recombine -> sigma_points -> measure each row -> unscented_update
"""

import math

from daq_daemon.jit import inline
from daq_daemon.kalman.algebra import cholesky, solve
from daq_daemon.kalman.extended import factored_log_likelihood, subtract_symmetric
from daq_daemon.kalman.stack import Array, size, work_matrix, work_vector

Weights = tuple[float, float, float]
"""How many sigmas out the points lie; the centre's weight in a covariance; every other point's weight."""


@inline
def unscented_weights(states: int, alpha: float, beta: float, kappa: float) -> Weights:
    """With n + lambda = alpha² (n + kappa), each outer point weighs 1 / (2 (n + lambda))."""
    scale = alpha * alpha * (states + kappa)
    return math.sqrt(scale), 2 - states / scale - alpha * alpha + beta, 0.5 / scale


@inline
def sigma_points(mean: Array, covariance: Array, weights: Weights, points: Array) -> bool:
    """Fill the 2n + 1 rows of `points`: the mean, then plus and minus each column of P's root. False if it has none."""
    states = size(mean)
    factor = work_matrix(mean, mean)
    definite = cholesky(covariance, factor)
    for i in range(states):
        points[0, i] = mean[i]
        for k in range(states):
            points[1 + k, i] = mean[i] + weights[0] * factor[i, k]
            points[1 + states + k, i] = mean[i] - weights[0] * factor[i, k]
    return definite


@inline
def recombine(points: Array, weights: Weights, noise: Array, mean: Array, covariance: Array) -> None:
    """The mean of mapped points, and their covariance plus `noise`."""
    for i in range(size(mean)):
        total = 0.0
        for k in range(1, size(points)):
            total += points[k, i] - points[0, i]  # About the centre, whose own weight can be huge and negative.
        mean[i] = points[0, i] + weights[2] * total
    for i in range(size(mean)):
        for j in range(i + 1):
            total = 0.0
            for k in range(1, size(points)):
                total += (points[k, i] - mean[i]) * (points[k, j] - mean[j])
            centre = (points[0, i] - mean[i]) * (points[0, j] - mean[j])
            covariance[i, j] = covariance[j, i] = weights[1] * centre + weights[2] * total + noise[i, j]


@inline
def cross_covariance(
    points: Array, mean: Array, mapped: Array, mapped_mean: Array, weights: Weights, cross: Array
) -> None:
    """The covariance of points (rows of `cross`) with what they were mapped to (columns)."""
    for i in range(size(mean)):
        for m in range(size(mapped_mean)):
            total = 0.0
            for k in range(1, size(points)):
                total += (points[k, i] - mean[i]) * (mapped[k, m] - mapped_mean[m])
            centre = (points[0, i] - mean[i]) * (mapped[0, m] - mapped_mean[m])
            cross[i, m] = weights[1] * centre + weights[2] * total


@inline
def unscented_update_scalar(
    mean: Array, covariance: Array, points: Array, expected: Array, weights: Weights, measured: float, noise: float
) -> tuple[float, float]:
    """Take in one measurement, given what each point would read. Returns the innovation and its variance."""
    total = 0.0
    for k in range(1, size(points)):
        total += expected[k] - expected[0]
    predicted = expected[0] + weights[2] * total
    cross = work_vector(mean)
    for i in range(size(mean)):
        cross[i] = 0.0
    variance = noise
    for k in range(size(points)):
        weighted = (weights[2] if k else weights[1]) * (expected[k] - predicted)
        variance += weighted * (expected[k] - predicted)
        for i in range(size(mean)):
            cross[i] += weighted * (points[k, i] - mean[i])
    for i in range(size(mean)):
        gain = cross[i] / variance
        mean[i] += gain * (measured - predicted)
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = covariance[i, j] - gain * cross[j]
    return measured - predicted, variance


@inline
def unscented_update(
    mean: Array,
    covariance: Array,
    points: Array,
    expected: Array,
    weights: Weights,
    measured: Array,
    noise: Array,
    innovation: Array,
    spread: Array,
) -> float:
    """As `update`, given in the rows of `expected` what each point would read."""
    cross, gain = work_matrix(mean, innovation), work_matrix(mean, innovation)
    factor, predicted = work_matrix(innovation, innovation), work_vector(innovation)
    recombine(expected, weights, noise, predicted, spread)
    cross_covariance(points, mean, expected, predicted, weights, cross)
    for m in range(size(innovation)):
        innovation[m] = measured[m] - predicted[m]
    if not cholesky(spread, factor):
        return math.nan
    for i in range(size(mean)):
        for m in range(size(innovation)):
            gain[i, m] = cross[i, m]
        solve(factor, gain[i])
        for m in range(size(innovation)):
            mean[i] += gain[i, m] * innovation[m]
    subtract_symmetric(covariance, gain, cross, innovation)
    return factored_log_likelihood(innovation, factor)
