"""The linear filter: x' = F x + w, z = H x + v, with noises of covariance Q and R."""

from daq_daemon.jit import inline
from daq_daemon.kalman.algebra import copy_vector, dot, multiply
from daq_daemon.kalman.extended import correct, correct_scalar, propagate
from daq_daemon.kalman.stack import Array, size, work_vector


@inline
def predict(mean: Array, covariance: Array, transition: Array, noise: Array) -> None:
    """x <- F x;  P <- F P F' + Q."""
    moved = work_vector(mean)
    multiply(transition, mean, moved)
    copy_vector(moved, mean)
    propagate(covariance, transition, noise)


@inline
def update_scalar(
    mean: Array, covariance: Array, observation: Array, measured: float, noise: float
) -> tuple[float, float]:
    """Take in z = h x + v. Returns the innovation and its variance."""
    innovation = measured - dot(mean, observation)
    return innovation, correct_scalar(mean, covariance, observation, innovation, noise)


@inline
def update(
    mean: Array, covariance: Array, observation: Array, measured: Array, noise: Array, innovation: Array, spread: Array
) -> float:
    """Take in z = H x + v. Fills `innovation` and its covariance `spread`, and returns the log-likelihood."""
    multiply(observation, mean, innovation)
    for m in range(size(innovation)):
        innovation[m] = measured[m] - innovation[m]
    return correct(mean, covariance, observation, innovation, noise, spread)
