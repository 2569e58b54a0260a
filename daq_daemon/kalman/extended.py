"""The covariance's side of a filter. A nonlinear model moves its own mean, and brings its Jacobian and residual."""

import math

from daq_daemon.jit import inline
from daq_daemon.kalman.algebra import cholesky, dot, multiply, solve, solve_lower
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
def innovation_variance(covariance: Array, gradient: Array, noise: float) -> float:
    """s = h P h' + r, to gate a scalar measurement before it is used."""
    cross = work_vector(covariance)
    multiply(covariance, gradient, cross)
    return dot(gradient, cross) + noise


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
def correct(mean: Array, covariance: Array, jacobian: Array, residual: Array, noise: Array, spread: Array) -> float:
    """As `correct_scalar`, for a vector. Fills `spread` with S = H P H' + R and returns the log-likelihood.

    If S is not positive definite, it returns NaN and leaves the state alone.
    """
    states, measurements = size(mean), size(residual)
    cross, gain = work_matrix(mean, residual), work_matrix(mean, residual)
    factor, rounding = work_matrix(residual, residual), work_matrix(mean, residual)
    for i in range(states):
        for m in range(measurements):
            total = 0.0
            for j in range(states):
                total += covariance[i, j] * jacobian[m, j]
            cross[i, m] = gain[i, m] = total
    for m in range(measurements):
        for n in range(m + 1):
            total = noise[m, n]
            for j in range(states):
                total += jacobian[m, j] * cross[j, n]
            spread[m, n] = spread[n, m] = total
    if not cholesky(spread, factor):
        return math.nan
    for i in range(states):
        solve(factor, gain[i])
        for m in range(measurements):
            mean[i] += gain[i, m] * residual[m]
            for j in range(states):
                covariance[i, j] -= gain[i, m] * cross[j, m]
        for m in range(measurements):
            total = 0.0
            for j in range(states):
                total += covariance[i, j] * jacobian[m, j]
            for n in range(measurements):
                total -= gain[i, n] * noise[n, m]
            rounding[i, m] = total
    subtract_symmetric(covariance, rounding, gain, residual)
    return factored_log_likelihood(residual, factor)


@inline
def subtract_symmetric(covariance: Array, left: Array, right: Array, columns_like: Array) -> None:
    """P <- P - left right', for a result that is symmetric but for rounding."""
    for i in range(size(covariance)):
        for j in range(i + 1):
            total = covariance[i, j]
            for m in range(size(columns_like)):
                total -= left[i, m] * right[j, m]
            covariance[i, j] = covariance[j, i] = total


@inline
def log_likelihood(innovation: float, variance: float) -> float:
    """log N(innovation; 0, variance)."""
    return -0.5 * (_LOG_TWO_PI + math.log(variance) + innovation * innovation / variance)


@inline
def factored_log_likelihood(innovation: Array, factor: Array) -> float:
    """log N(innovation; 0, L L')."""
    white = work_vector(innovation)
    log_root = 0.0
    for m in range(size(innovation)):
        white[m] = innovation[m]
        log_root += math.log(factor[m, m])
    solve_lower(factor, white)
    return -0.5 * (size(innovation) * _LOG_TWO_PI + dot(white, white)) - log_root
