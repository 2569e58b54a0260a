"""The unscented filter, with van der Merwe's scaled points. The model maps the points itself, between these steps.

sigma_points -> move each row -> recombine -> sigma_points -> measure each row -> unscented_update_scalar
"""

import math

from daq_daemon.jit import inline
from daq_daemon.kalman.algebra import cholesky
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
