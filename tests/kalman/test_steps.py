"""Each step against filterpy, called as a stage calls it: from a kernel, on stack arrays."""

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter, KalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter

from daq_daemon import kalman
from daq_daemon.errors import InputError
from daq_daemon.jit import kernel
from daq_daemon.kalman import copy_matrix, copy_vector, matrix, vector
from daq_daemon.kalman.stack import MAX_SIZE

STEPS = 60
START = np.array([1.0, -0.5, 2.0])
TRANSITION = np.array([[0.9, 0.2, 0.0], [-0.2, 0.9, 0.1], [0.05, 0.0, 0.95]])
PROCESS_NOISE = np.array([[0.02, 0.005, 0.0], [0.005, 0.03, 0.001], [0.0, 0.001, 0.01]])
OBSERVATION = np.array([[1.0, 0.3, 0.0], [0.0, -0.4, 1.0]])
NOISE = np.array([[0.5, 0.1], [0.1, 0.3]])
READINGS = np.random.default_rng(1).normal(size=(STEPS, 2))


def assert_agree(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-11)


def configured(peer, channels=1):
    peer.x, peer.P, peer.Q, peer.R = START.copy(), np.eye(3), PROCESS_NOISE, NOISE[:channels, :channels]
    peer.F, peer.H = TRANSITION, OBSERVATION[:channels]
    return peer


def history():
    return np.empty((STEPS, 3)), np.empty((STEPS, 3, 3)), np.empty(STEPS)


def assert_follows(peer, step, means, covariances, likelihoods):
    for k, reading in enumerate(READINGS):
        peer.predict()
        step(reading[:1])
        assert_agree(means[k], peer.x)
        assert_agree(covariances[k], peer.P)
        assert_agree(likelihoods[k], peer.log_likelihood)
    assert (covariances == covariances.transpose(0, 2, 1)).all()


@kernel
def run_linear(curved, means, covariances, likelihoods):
    """A linear filter, or with `curved` an extended one that measures sin(h x)."""
    mean, covariance, transition, process_noise = vector(3), matrix(3, 3), matrix(3, 3), matrix(3, 3)
    gradient = vector(3)
    copy_vector(START, mean)
    copy_matrix(TRANSITION, transition)
    copy_matrix(PROCESS_NOISE, process_noise)
    for i in range(3):
        covariance[i, i] = 1.0
    for k in range(STEPS):
        kalman.predict(mean, covariance, transition, process_noise)
        angle = OBSERVATION[0, 0] * mean[0] + OBSERVATION[0, 1] * mean[1] + OBSERVATION[0, 2] * mean[2]
        for i in range(3):
            gradient[i] = OBSERVATION[0, i] * (np.cos(angle) if curved else 1.0)
        if curved:
            surprise = READINGS[k, 0] - np.sin(angle)
            variance = kalman.correct_scalar(mean, covariance, gradient, surprise, NOISE[0, 0])
        else:
            surprise, variance = kalman.update_scalar(mean, covariance, gradient, READINGS[k, 0], NOISE[0, 0])
        likelihoods[k] = kalman.log_likelihood(surprise, variance)
        for i in range(3):
            means[k, i] = mean[i]
            for j in range(3):
                covariances[k, i, j] = covariance[i, j]


@kernel
def run_unscented(alpha, means, covariances, likelihoods):
    mean, covariance, points, moved = vector(3), matrix(3, 3), matrix(7, 3), vector(3)
    expected, weights = vector(7), kalman.unscented_weights(3, alpha, 2.0, 1.0)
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
            expected[p] = np.sin(points[p, 0]) + points[p, 1]
        surprise, variance = kalman.unscented_update_scalar(
            mean, covariance, points, expected, weights, READINGS[k, 0], NOISE[0, 0]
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


def test_linear_filter_agrees_with_filterpy():
    ours, peer = history(), configured(KalmanFilter(3, 1))
    run_linear(False, *ours)
    assert_follows(peer, peer.update, *ours)


def test_extended_filter_agrees_with_filterpy():
    ours, peer, row = history(), configured(ExtendedKalmanFilter(3, 1)), OBSERVATION[:1]
    run_linear(True, *ours)

    def step(reading):
        peer.update(reading, lambda x: np.cos(row @ x)[:, None] * row, lambda x: np.sin(row @ x))

    assert_follows(peer, step, *ours)


@pytest.mark.parametrize("alpha", [1.0, 0.1])
def test_unscented_filter_agrees_with_filterpy(alpha):
    peer = UnscentedKalmanFilter(
        3,
        1,
        1.0,
        hx=lambda x: np.array([np.sin(x[0]) + x[1]]),
        fx=lambda x, _: TRANSITION @ x + 0.1 * np.cos(x),
        points=MerweScaledSigmaPoints(3, alpha, 2.0, 1.0),
    )
    ours = history()
    run_unscented(alpha, *ours)
    assert_follows(configured(peer), peer.update, *ours)


def test_smoother_agrees_with_filterpy():
    means, covariances, likelihoods = history()
    run_linear(False, means, covariances, likelihoods)
    expected = configured(KalmanFilter(3, 1)).rts_smoother(means.copy(), covariances.copy())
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
    gradient = np.arange(MAX_SIZE + 1.0)
    variance = kalman.correct_scalar(np.zeros(MAX_SIZE), np.eye(MAX_SIZE), gradient[1:], 1.0, 2.0)
    assert variance == gradient @ gradient + 2
    with pytest.raises(ValueError, match="at most 32"):
        kalman.correct_scalar(np.zeros(MAX_SIZE + 1), np.eye(MAX_SIZE + 1), gradient, 1.0, 2.0)
