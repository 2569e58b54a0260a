"""A linear filter with constant matrices, over a whole array of measurements."""

import math

import numpy as np
from numpy.typing import ArrayLike

from daq_daemon.errors import InputError
from daq_daemon.jit import kernel
from daq_daemon.kalman.algebra import copy_matrix, copy_vector, multiply
from daq_daemon.kalman.linear import predict, update_scalar
from daq_daemon.kalman.stack import MAX_SIZE, Array, Length, matrix, size, vector

_STEPS_BETWEEN_CHECKS = 251  # Long, lest a slow change pass for none; prime, lest a periodic one does.
_SETTLED = 1e-13


def filter_batch(
    measurements: ArrayLike,
    mean: ArrayLike,
    covariance: ArrayLike,
    transition: ArrayLike,
    process_noise: ArrayLike,
    observation: ArrayLike,
    measurement_noise: ArrayLike,
    *,
    steady_gain: bool = True,
) -> tuple[Array, Array]:
    """Predict and update for each row of `measurements`. Returns the mean after each, and the last covariance.

    With `steady_gain`, the covariance is left alone once it has stopped changing: x <- (I - K H) F x + K z.
    The first call for a number of states compiles for that number.
    """
    start = np.array(mean, dtype=np.float64, ndmin=1)
    readings = np.asarray(measurements, dtype=np.float64)
    readings = readings.reshape(-1, 1) if readings.ndim < 2 else readings
    states, channels = len(start), readings.shape[1]
    if start.ndim != 1 or readings.ndim != 2 or not 0 < states <= MAX_SIZE or not np.isfinite(readings).all():
        raise InputError(f"A batch needs a mean of 1 to {MAX_SIZE} states, and a row of finite measurements a step.")
    spread = _checked("covariance", covariance, states, states)
    dynamics = _checked("transition", transition, states, states)
    noise = _checked("process_noise", process_noise, states, states)
    try:
        whitening = np.linalg.inv(
            np.linalg.cholesky(_checked("measurement_noise", measurement_noise, channels, channels))
        )
    except np.linalg.LinAlgError:
        raise InputError("measurement_noise must be positive definite.") from None
    # Whitened measurements are independent and of unit variance, so they can be taken in one at a time.
    gradients = whitening @ _checked("observation", observation, channels, states)

    means, sized = np.empty((len(readings), states)), (0,) * states
    done = _run(sized, readings, whitening, start, spread, dynamics, noise, gradients, steady_gain, means)
    if done < len(readings):
        gain = spread @ gradients.T
        _run_steady(sized, readings, dynamics - gain @ gradients @ dynamics, whitening.T @ gain.T, done, means)
    return means, spread


def _checked(name: str, values: ArrayLike, rows: int, columns: int) -> Array:
    array = np.array(values, dtype=np.float64, order="C", ndmin=2)
    if array.shape != (rows, columns) or not np.isfinite(array).all():
        raise InputError(f"{name} must be {rows} x {columns} finite numbers; its shape is {array.shape}.")
    return array


@kernel
def _run(
    states: Length,
    readings: Array,
    whitening: Array,
    start: Array,
    spread: Array,
    dynamics: Array,
    process_noise: Array,
    gradients: Array,
    until_settled: bool,
    means: Array,
) -> int:
    """Filter, keeping `spread` up to date. Returns how many steps were taken."""
    mean, gradient = vector(states), vector(states)
    covariance, transition, noise = matrix(states, states), matrix(states, states), matrix(states, states)
    copy_vector(start, mean)
    copy_matrix(spread, covariance)
    copy_matrix(dynamics, transition)
    copy_matrix(process_noise, noise)
    for step in range(len(readings)):
        predict(mean, covariance, transition, noise)
        for channel in range(len(gradients)):
            white = 0.0
            for other in range(channel + 1):
                white += whitening[channel, other] * readings[step, other]
            for i in range(size(mean)):
                gradient[i] = gradients[channel, i]
            update_scalar(mean, covariance, gradient, white, 1.0)
        for i in range(size(mean)):
            means[step, i] = mean[i]
        if until_settled and (step + 1) % _STEPS_BETWEEN_CHECKS == 0:
            settled = True
            for i in range(size(mean)):
                for j in range(size(mean)):
                    scale = math.sqrt(covariance[i, i] * covariance[j, j])
                    settled &= abs(covariance[i, j] - spread[i, j]) <= _SETTLED * scale
                    spread[i, j] = covariance[i, j]
            if settled:
                return step + 1
    copy_matrix(covariance, spread)
    return len(readings)


@kernel
def _run_steady(states: Length, readings: Array, closed_loop: Array, gains: Array, done: int, means: Array) -> None:
    mean, moved, transition = vector(states), vector(states), matrix(states, states)
    copy_vector(means[done - 1], mean)
    copy_matrix(closed_loop, transition)
    for step in range(done, len(readings)):
        multiply(transition, mean, moved)
        for channel in range(len(gains)):
            for i in range(size(mean)):
                moved[i] += gains[channel, i] * readings[step, channel]
        for i in range(size(mean)):
            means[step, i] = mean[i] = moved[i]
