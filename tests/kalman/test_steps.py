"""Each step against filterpy, called as a stage calls it: from a kernel, on stack arrays."""

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter, KalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter

from daq_daemon import kalman
from daq_daemon.errors import InputError
from daq_daemon.jit import kernel
from daq_daemon.kalman import copy_matrix, copy_vector, matrix, vector

STEPS = 60
START = np.array([1.0, -0.5, 2.0])
TRANSITION = np.array([[0.9, 0.2, 0.0], [-0.2, 0.9, 0.1], [0.05, 0.0, 0.95]])
PROCESS_NOISE = np.array([[0.02, 0.005, 0.0], [0.005, 0.03, 0.001], [0.0, 0.001, 0.01]])
OBSERVATION = np.array([[1.0, 0.3, 0.0], [0.0, -0.4, 1.0]])
NOISE = np.array([[0.5, 0.1], [0.1, 0.3]])
READINGS = np.random.default_rng(1).normal(size=(STEPS, 2))


def assert_agree(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-11)


def configured(peer, channels):
    peer.x, peer.P, peer.Q, peer.R = START.copy(), np.eye(3), PROCESS_NOISE, NOISE[:channels, :channels]
    peer.F, peer.H = TRANSITION, OBSERVATION[:channels]
    return peer


def history():
    return np.empty((STEPS, 3)), np.empty((STEPS, 3, 3)), np.empty(STEPS)


def assert_follows(peer, step, channels, means, covariances, likelihoods):
    for k, reading in enumerate(READINGS):
        peer.predict()
        step(reading[:channels])
        assert_agree(means[k], peer.x)
        assert_agree(covariances[k], peer.P)
        assert_agree(likelihoods[k], peer.log_likelihood)
    assert (covariances == covariances.transpose(0, 2, 1)).all()


@kernel
def run_linear(channels, curved, means, covariances, likelihoods):
    """A linear filter, or with `curved` an extended one that measures sin(H x)."""
    mean, covariance, transition, process_noise = vector(3), matrix(3, 3), matrix(3, 3), matrix(3, 3)
    jacobian, gradient, reading, noise = matrix(2, 3), vector(3), vector(2), matrix(2, 2)
    innovation, spread = vector(2), matrix(2, 2)
    copy_vector(START, mean)
    copy_matrix(TRANSITION, transition)
    copy_matrix(PROCESS_NOISE, process_noise)
    for i in range(3):
        covariance[i, i], gradient[i] = 1.0, OBSERVATION[0, i]
    for k in range(STEPS):
        kalman.predict(mean, covariance, transition, process_noise)
        for m in range(2):
            angle = OBSERVATION[m, 0] * mean[0] + OBSERVATION[m, 1] * mean[1] + OBSERVATION[m, 2] * mean[2]
            reading[m], innovation[m] = READINGS[k, m], READINGS[k, m] - np.sin(angle)
            noise[m, 0], noise[m, 1] = NOISE[m, 0], NOISE[m, 1]
            for i in range(3):
                jacobian[m, i] = OBSERVATION[m, i] * (np.cos(angle) if curved else 1.0)
        if curved:
            likelihoods[k] = kalman.correct(mean, covariance, jacobian, innovation, noise, spread)
        elif channels == 2:
            likelihoods[k] = kalman.update(mean, covariance, jacobian, reading, noise, innovation, spread)
        else:
            foreseen = kalman.innovation_variance(covariance, gradient, noise[0, 0])
            surprise, _ = kalman.update_scalar(mean, covariance, gradient, reading[0], noise[0, 0])
            likelihoods[k] = kalman.log_likelihood(surprise, foreseen)
        for i in range(3):
            means[k, i] = mean[i]
            for j in range(3):
                covariances[k, i, j] = covariance[i, j]


@kernel
def run_unscented(channels, alpha, means, covariances, likelihoods):
    mean, covariance, points, moved = vector(3), matrix(3, 3), matrix(7, 3), vector(3)
    expected, first, innovation, spread = matrix(7, 2), vector(7), vector(2), matrix(2, 2)
    weights = kalman.unscented_weights(3, alpha, 2.0, 1.0)
    for i in range(3):
        mean[i], covariance[i, i] = START[i], 1.0
    for k in range(STEPS):
        kalman.sigma_points(mean, covariance, weights, points)
        for p in range(7):
            for i in range(3):
                moved[i] = 0.1 * np.cos(points[p, i])
                for j in range(3):
                    moved[i] += TRANSITION[i, j] * points[p, j]
            for i in range(3):
                points[p, i] = moved[i]
        kalman.recombine(points, weights, PROCESS_NOISE, mean, covariance)
        kalman.sigma_points(mean, covariance, weights, points)
        for p in range(7):
            expected[p, 0] = first[p] = np.sin(points[p, 0]) + points[p, 1]
            expected[p, 1] = points[p, 1] * points[p, 2]
        if channels == 2:
            likelihoods[k] = kalman.unscented_update(
                mean, covariance, points, expected, weights, READINGS[k], NOISE, innovation, spread
            )
        else:
            surprise, variance = kalman.unscented_update_scalar(
                mean, covariance, points, first, weights, READINGS[k, 0], NOISE[0, 0]
            )
            likelihoods[k] = kalman.log_likelihood(surprise, variance)
        for i in range(3):
            means[k, i] = mean[i]
            for j in range(3):
                covariances[k, i, j] = covariance[i, j]


@kernel
def run_smoother(means, covariances):
    mean, covariance, later_mean, later_covariance = vector(3), matrix(3, 3), vector(3), matrix(3, 3)
    for k in range(STEPS - 2, -1, -1):
        for i in range(3):
            mean[i], later_mean[i] = means[k, i], means[k + 1, i]
            for j in range(3):
                covariance[i, j], later_covariance[i, j] = covariances[k, i, j], covariances[k + 1, i, j]
        kalman.smooth(mean, covariance, TRANSITION, PROCESS_NOISE, later_mean, later_covariance)
        for i in range(3):
            means[k, i] = mean[i]
            for j in range(3):
                covariances[k, i, j] = covariance[i, j]


@pytest.mark.parametrize("channels", [1, 2])
def test_linear_filter_agrees_with_filterpy(channels):
    ours, peer = history(), configured(KalmanFilter(3, channels), channels)
    run_linear(channels, False, *ours)
    assert_follows(peer, peer.update, channels, *ours)


def test_extended_filter_agrees_with_filterpy():
    ours, peer = history(), configured(ExtendedKalmanFilter(3, 2), 2)
    run_linear(2, True, *ours)

    def step(reading):
        peer.update(
            reading, lambda x: np.cos(OBSERVATION @ x)[:, None] * OBSERVATION, lambda x: np.sin(OBSERVATION @ x)
        )

    assert_follows(peer, step, 2, *ours)


@pytest.mark.parametrize(("channels", "alpha"), [(1, 1.0), (1, 0.1), (2, 0.5)])
def test_unscented_filter_agrees_with_filterpy(channels, alpha):
    points = MerweScaledSigmaPoints(3, alpha, 2.0, 1.0)
    peer = UnscentedKalmanFilter(
        3,
        channels,
        1.0,
        hx=lambda x: np.array([np.sin(x[0]) + x[1], x[1] * x[2]])[:channels],
        fx=lambda x, _: TRANSITION @ x + 0.1 * np.cos(x),
        points=points,
    )
    ours = history()
    run_unscented(channels, alpha, *ours)
    assert_follows(configured(peer, channels), peer.update, channels, *ours)


def test_smoother_agrees_with_filterpy():
    means, covariances, likelihoods = history()
    run_linear(2, False, means, covariances, likelihoods)
    expected = configured(KalmanFilter(3, 2), 2).rts_smoother(means.copy(), covariances.copy())
    run_smoother(means, covariances)
    assert_agree(means, expected[0])
    assert_agree(covariances, expected[1])


@pytest.mark.parametrize("steady_gain", [True, False])
def test_batch_agrees_with_filterpy_long_after_its_gain_has_settled(steady_gain):
    readings = np.random.default_rng(2).normal(size=(1200, 2))
    model = (START, np.eye(3), TRANSITION, PROCESS_NOISE, OBSERVATION, NOISE)
    means, covariance = kalman.filter_batch(readings, *model, steady_gain=steady_gain)
    expected = configured(KalmanFilter(3, 2), 2).batch_filter(readings)
    assert_agree(means, expected[0])
    assert_agree(covariance, expected[1][-1])


def test_batch_keeps_averaging_where_the_gain_never_settles():
    readings = np.random.default_rng(3).normal(size=(5000, 3))
    means, _ = kalman.filter_batch(readings, np.zeros(3), np.eye(3), np.eye(3), np.zeros((3, 3)), np.eye(3), np.eye(3))
    assert_agree(means[-1], readings.sum(axis=0) / 5001)


@pytest.mark.parametrize(
    ("readings", "observation", "noise", "cause"),
    [
        (READINGS, OBSERVATION.T, NOISE, "observation must be 2 x 3"),
        (READINGS, OBSERVATION, -NOISE, "positive definite"),
        (READINGS * np.nan, OBSERVATION, NOISE, "finite measurements"),
    ],
)
def test_batch_names_what_is_wrong(readings, observation, noise, cause):
    with pytest.raises(InputError, match=cause):
        kalman.filter_batch(readings, START, np.eye(3), TRANSITION, PROCESS_NOISE, observation, noise)


def test_ordinary_arrays_serve_up_to_the_limit():
    gradient = np.arange(kalman.MAX_SIZE + 1.0)
    assert kalman.innovation_variance(np.eye(kalman.MAX_SIZE), gradient[1:], 2.0) == gradient @ gradient + 2
    with pytest.raises(ValueError, match="at most 32"):
        kalman.innovation_variance(np.eye(kalman.MAX_SIZE + 1), gradient, 2.0)
