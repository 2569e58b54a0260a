"""The Rauch-Tung-Striebel smoother, one step backwards at a time."""

from daq_daemon.jit import inline
from daq_daemon.kalman.algebra import cholesky, copy_matrix, copy_vector, multiply, solve
from daq_daemon.kalman.linear import predict
from daq_daemon.kalman.stack import Array, size, work_matrix, work_vector


@inline
def smooth(
    mean: Array, covariance: Array, transition: Array, noise: Array, next_mean: Array, next_covariance: Array
) -> bool:
    """Turn a filtered state into a smoothed one, given the next smoothed state and the F and Q that lead to it.

    With the prediction xp and Pp:  G = P F' Pp^-1;  x <- x + G (xs - xp);  P <- P + G (Ps - Pp) G'

    If Pp is not positive definite, it returns False and leaves the state alone.
    """
    predicted_mean, predicted_covariance = work_vector(mean), work_matrix(mean, mean)
    factor, gain, change = work_matrix(mean, mean), work_matrix(mean, mean), work_vector(mean)
    copy_vector(mean, predicted_mean)
    copy_matrix(covariance, predicted_covariance)
    predict(predicted_mean, predicted_covariance, transition, noise)
    if not cholesky(predicted_covariance, factor):
        return False
    states = size(mean)
    for i in range(states):
        multiply(transition, covariance[i], gain[i])
        solve(factor, gain[i])
    for i in range(states):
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
