"""The filter steps beside other libraries', on the same problems. Needs the `bench` extra."""

from collections.abc import Iterator
from functools import partial

import cv2
import kalman as fast_kalman
import numpy as np
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter as StatsmodelsFilter

from benchmarks.table import Row, best_time_s, print_table
from daq_daemon.kalman import filter_batch

STEPS = 20_000


def linear_problem(states):
    """Damped, coupled states with dense matrices, of which one mixture is measured."""
    random = np.random.default_rng(states)
    rotation = np.linalg.qr(random.normal(size=(states, states)))[0]
    return {
        "measurements": random.normal(size=STEPS),
        "mean": np.zeros(states),
        "covariance": np.eye(states),
        "transition": 0.98 * rotation,
        "process_noise": 0.01 * np.eye(states),
        "observation": random.normal(size=(1, states)),
        "measurement_noise": np.eye(1),
    }


def with_fast_kalman(measurements, mean, covariance, transition, process_noise, observation, measurement_noise):
    peer = fast_kalman.LinearKalmanFilter(len(mean), 1)
    matrices = (mean, covariance, transition, process_noise, observation, measurement_noise)
    peer.x, peer.P, peer.F, peer.Q, peer.H, peer.R = (values.ravel().tolist() for values in matrices)
    peer.update_many(measurements)
    return peer.x


def with_statsmodels(measurements, mean, covariance, transition, process_noise, observation, measurement_noise):
    peer = StatsmodelsFilter(1, len(mean), design=observation, obs_cov=measurement_noise, transition=transition)
    peer["selection"], peer["state_cov"] = np.eye(len(mean)), process_noise
    peer.bind(measurements)
    peer.initialize_known(transition @ mean, transition @ covariance @ transition.T + process_noise)
    return peer.filter().filtered_state[:, -1]


def with_opencv(measurements, mean, covariance, transition, process_noise, observation, measurement_noise):
    peer = cv2.KalmanFilter(len(mean), 1, 0, cv2.CV_64F)
    peer.statePost, peer.errorCovPost = mean[:, None].copy(), covariance.copy()
    peer.transitionMatrix, peer.processNoiseCov = transition, process_noise
    peer.measurementMatrix, peer.measurementNoiseCov = observation, measurement_noise
    for measured in measurements.reshape(-1, 1, 1):
        peer.predict()
        peer.correct(measured)
    return peer.statePost.ravel()


def linear_rows(states: int) -> Iterator[Row]:
    problem = linear_problem(states)
    peers_s = {}
    for name, peer in {"fast-kalman": with_fast_kalman, "statsmodels": with_statsmodels, "OpenCV": with_opencv}.items():
        np.testing.assert_allclose(peer(**problem), filter_batch(**problem)[0][-1], atol=1e-6)
        peers_s[name] = best_time_s(partial(peer, **problem), calls=1, rounds=5) / STEPS
    beside = ", ".join(f"{name} {time_s * 1e9:.0f}" for name, time_s in peers_s.items())
    for steady_gain, label in ((True, "steady gain once settled"), (False, "full covariance every step")):
        ours_s = best_time_s(partial(filter_batch, **problem, steady_gain=steady_gain), calls=5) / STEPS
        ratio = min(peers_s.values()) / ours_s
        measured = f"{ratio:.1f} times the fastest: {ours_s * 1e9:.0f} ns a step; {beside}"
        yield Row(f"Linear filter, {states} states, {label}", measured, "2 times", ratio >= 2)


def rows() -> Iterator[Row]:
    yield from linear_rows(2)
    yield from linear_rows(6)


if __name__ == "__main__":
    print_table(rows())
