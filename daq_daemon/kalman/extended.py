"""The covariance's side of a filter. A nonlinear model moves its own mean, and brings its Jacobian and residual."""

import math

from daq_daemon.jit import inline
from daq_daemon.kalman.algebra import dot, multiply
from daq_daemon.kalman.stack import Array, size, work_matrix, work_vector

_LOG_TWO_PI = math.log(2 * math.pi)


@inline
def propagate(covariance: Array, jacobian: Array, noise: Array) -> None:
    """P <- F P F' + Q."""
    states = size(covariance)
    moved = work_matrix(covariance, covariance)
    for i in range(states):
        for j in range(states):
            total = 0.0
            for k in range(states):
                total += jacobian[i, k] * covariance[j, k]
            moved[i, j] = total
    for i in range(states):
        for j in range(i + 1):
            total = noise[i, j]
            for k in range(states):
                total += moved[i, k] * jacobian[j, k]
            covariance[i, j] = covariance[j, i] = total


@inline
def correct_scalar(mean: Array, covariance: Array, gradient: Array, residual: float, noise: float) -> float:
    """Take in one measurement's residual z - h(x), of noise variance r. Returns the residual's variance s.

    k = P h' / s;  x <- x + k residual;  P <- (I - k h) P (I - k h)' + k r k'

    That is Joseph's form, in O(n²): with A = P - k (P h')', it is A - (A h' - k r) k', whose second term is the
    rounding error of the first.
    """
    states = size(mean)
    cross, gain, rounding = work_vector(mean), work_vector(mean), work_vector(mean)
    multiply(covariance, gradient, cross)
    variance = dot(gradient, cross) + noise
    for i in range(states):
        gain[i] = cross[i] / variance
        mean[i] += gain[i] * residual
        total = -gain[i] * noise
        for j in range(states):
            covariance[i, j] -= gain[i] * cross[j]
            total += covariance[i, j] * gradient[j]
        rounding[i] = total
    for i in range(states):
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = covariance[i, j] - rounding[i] * gain[j]
    return variance


@inline
def log_likelihood(innovation: float, variance: float) -> float:
    """log N(innovation; 0, variance)."""
    return -0.5 * (_LOG_TWO_PI + math.log(variance) + innovation * innovation / variance)
