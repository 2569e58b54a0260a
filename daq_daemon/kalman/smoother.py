"""The Rauch-Tung-Striebel smoother, one step backwards at a time."""

from daq_daemon.jit import inline
from daq_daemon.kalman.algebra import cholesky, copy_matrix, multiply, solve
from daq_daemon.kalman.extended import propagate
from daq_daemon.kalman.stack import Array, size, work_matrix, work_vector


@inline
def smooth(
    mean: Array, covariance: Array, transition: Array, noise: Array, next_mean: Array, next_covariance: Array
) -> bool:
    """Turn a filtered state into a smoothed one, given the next smoothed state and the F and Q that lead to it."""
    predicted_mean, predicted_covariance = work_vector(mean), work_matrix(mean, mean)
    cross = work_matrix(mean, mean)
    multiply(transition, mean, predicted_mean)
    copy_matrix(covariance, predicted_covariance)
    propagate(predicted_covariance, transition, noise)
    for i in range(size(mean)):
        for j in range(size(mean)):
            total = 0.0
            for k in range(size(mean)):
                total += covariance[i, k] * transition[j, k]
            cross[i, j] = total
    return smooth_predicted(mean, covariance, cross, predicted_mean, predicted_covariance, next_mean, next_covariance)


@inline
def smooth_predicted(
    mean: Array,
    covariance: Array,
    cross: Array,
    predicted_mean: Array,
    predicted_covariance: Array,
    next_mean: Array,
    next_covariance: Array,
) -> bool:
    """As `smooth`, for any model, given its prediction from this state and their `cross` covariance C (P F').

    G = C Pp^-1;  x <- x + G (xs - xp);  P <- P + G (Ps - Pp) G'

    If Pp is not positive definite, it returns False and leaves the state alone.
    """
    states = size(mean)
    factor, gain, change = work_matrix(mean, mean), work_matrix(mean, mean), work_vector(mean)
    if not cholesky(predicted_covariance, factor):
        return False
    copy_matrix(cross, gain)
    for i in range(states):
        solve(factor, gain[i])
        for j in range(states):
            mean[i] += gain[i, j] * (next_mean[j] - predicted_mean[j])
            total = 0.0
            for k in range(states):
                total += gain[i, k] * (next_covariance[j, k] - predicted_covariance[j, k])
            change[j] = total
        for j in range(i + 1):
            total = covariance[i, j]
            for k in range(states):
                total += change[k] * gain[j, k]
            covariance[i, j] = covariance[j, i] = total
    return True
