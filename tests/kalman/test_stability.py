import pytest

from daq_daemon import kalman
from daq_daemon.jit import kernel
from daq_daemon.kalman import matrix, vector

LINEAR, EXTENDED, UNSCENTED = range(3)


@kernel
def steps_while_definite(method, steps, start_variance, noise):
    """Follow a ramp with almost no process noise, and smooth one step back each time."""
    mean, covariance, earlier_mean, earlier_covariance = vector(2), matrix(2, 2), vector(2), matrix(2, 2)
    transition, process_noise, gradient, factor = matrix(2, 2), matrix(2, 2), vector(2), matrix(2, 2)
    points, expected, weights = matrix(5, 2), vector(5), kalman.unscented_weights(2, 1.0, 2.0, 0.0)
    transition[0, 0] = transition[0, 1] = transition[1, 1] = gradient[0] = 1.0
    covariance[0, 0] = covariance[1, 1] = start_variance
    process_noise[1, 1] = 1e-14 * noise
    for step in range(steps):
        kalman.copy_vector(mean, earlier_mean)
        kalman.copy_matrix(covariance, earlier_covariance)
        kalman.predict(mean, covariance, transition, process_noise)
        reading = 1e-4 * (step % 7 - 3)
        if method == LINEAR:
            kalman.update_scalar(mean, covariance, gradient, reading, noise)
        elif method == EXTENDED:
            gradient[0] = 1 + 3 * mean[0] ** 2
            kalman.correct_scalar(mean, covariance, gradient, reading - mean[0] - mean[0] ** 3, noise)
        else:
            kalman.sigma_points(mean, covariance, weights, points)
            for p in range(5):
                expected[p] = points[p, 0] + points[p, 0] ** 3
            kalman.unscented_update_scalar(mean, covariance, points, expected, weights, reading, noise)
        if not kalman.cholesky(covariance, factor) or covariance[0, 1] != covariance[1, 0]:
            return step
        if steps > 1:
            kalman.smooth(earlier_mean, earlier_covariance, transition, process_noise, mean, covariance)
            if not kalman.cholesky(earlier_covariance, factor):
                return step
    return steps


@pytest.mark.parametrize("method", [LINEAR, EXTENDED, UNSCENTED])
def test_covariance_stays_positive_definite_for_ten_million_steps(method):
    assert steps_while_definite(method, 10_000_000, 1.0, 1e-8) == 10_000_000


def test_a_measurement_far_sharper_than_the_prior_leaves_its_own_variance():
    # P - K H P gives exactly zero here.
    assert steps_while_definite(LINEAR, 1, 1e10, 1e-10) == 1
