"""The linear filter: x' = F x + w, z = h x + v, with noises of covariance Q and variance r."""

from daq_daemon.jit import inline
from daq_daemon.kalman.algebra import copy_vector, dot, multiply
from daq_daemon.kalman.extended import correct_scalar, propagate
from daq_daemon.kalman.stack import Array, work_vector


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
