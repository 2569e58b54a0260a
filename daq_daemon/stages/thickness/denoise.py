"""Denoisers. Each gives the echoes of a band's real trace, without its noise and its baseline."""

import math
from collections.abc import Callable

import numpy as np

from daq_daemon import kalman
from daq_daemon.jit import kernel
from daq_daemon.stages.thickness.band import Band
from daq_daemon.stages.thickness.filters import Trace, fold

_PASS_BAND = (0.4, 1.7)  # of the probe's frequency
_BASELINE_CYCLES = 0.9
_SLIDING_GAINS = (0.1, 0.03)  # in noise sigmas a sample
_TUNING_SAMPLES = 2000
_STATES = 3
_POINTS = 2 * _STATES + 1


def smoother(band: Band) -> Trace:
    """A resonator driven by noise whose power follows the echoes' envelope, filtered forwards and backwards."""
    cycle = band.stride * band.cycle
    trace = _without_baseline(band.trace, cycle)
    damping = math.exp(-1.5 / (band.stride * band.echo_width))
    return _smooth(trace, band.power, band.noise, band.stride, _white_variance(band), cycle, damping)


def bandpass(band: Band) -> Trace:
    spectrum = np.fft.rfft(band.trace)
    ratio = np.fft.rfftfreq(len(band.trace)) * band.stride * band.cycle
    spectrum[(ratio < _PASS_BAND[0]) | (ratio > _PASS_BAND[1])] = 0
    return np.fft.irfft(spectrum, len(band.trace)).astype(np.float32)


def ukf(band: Band, sliding: float = 0.0) -> Trace:
    """An unscented filter on a resonator of unknown frequency. Q and R are those of the likeliest innovations."""
    cycle, variance = band.stride * band.cycle, _white_variance(band)
    trace = _without_baseline(band.trace, cycle)
    damping = math.exp(-1.5 / (band.stride * band.echo_width))
    echoes = trace[band.stride * band.start :][:_TUNING_SAMPLES]

    def run(samples: Trace, process: float, noise: float) -> tuple[Trace, float]:
        return unscented_filter(samples, cycle, damping, process * variance, noise * variance, sliding)

    process = max(np.logspace(-3, 3, 13), key=lambda process: run(echoes, process, 1.0)[1])
    noise = max((0.25, 0.5, 0.7, 1.0, 1.4, 2.0), key=lambda noise: run(echoes, process, noise)[1])
    return run(trace, process, noise)[0]


DENOISERS: dict[str, Callable[[Band], Trace]] = {
    "smoother": smoother,
    "smo-ukf": lambda band: ukf(band, sliding=1.0),
    "ukf": ukf,
    "bandpass": bandpass,
    "none": lambda band: band.trace,
}


def _white_variance(band: Band) -> float:
    """The variance of white noise that is as dense as the noise in the band."""
    return band.noise / float(np.vdot(band.taps, band.taps))


@kernel
def _without_baseline(trace: Trace, cycle: float) -> Trace:
    width = min(_BASELINE_CYCLES * cycle, len(trace) / 8)
    reach = int(2.5 * width)
    taps, area = np.empty((1, 2 * reach + 1), np.float32), 0.0
    for i in range(-reach, reach + 1):
        taps[0, reach + i] = math.exp(-0.5 * (i / width) ** 2)
        area += taps[0, reach + i]
    for i in range(-reach, reach + 1):
        taps[0, reach + i] = (i == 0) - taps[0, reach + i] / area
    return fold(trace, taps, 1)[0]


@kernel
def _smooth(
    trace: Trace, power: Trace, noise: float, stride: int, variance: float, cycle: float, damping: float
) -> Trace:
    """x[k+1] = damping rotation(2 pi / cycle) x[k] + w[k], and the trace is the first of x's two parts plus noise.

    w has the variance that sustains the envelope's power above the noise. The backward pass is de Jong's form of the
    Rauch-Tung-Striebel smoother, which inverts nothing: r[k-1] = H' u[k] + F' r[k], with u = v / S - (F K)' r[k],
    and the smoothed trace is z - R u.
    """
    mean, observation = kalman.vector(2), kalman.vector(2)
    covariance, transition, process = kalman.matrix(2, 2), kalman.matrix(2, 2), kalman.matrix(2, 2)
    cosine, sine = damping * math.cos(2 * math.pi / cycle), damping * math.sin(2 * math.pi / cycle)
    transition[0, 0], transition[0, 1], transition[1, 0], transition[1, 1] = cosine, -sine, sine, cosine
    observation[0] = 1.0
    steps = np.empty((len(trace), 3))
    for k in range(len(trace)):
        envelope = power[min((k + _LEAD) // stride, len(power) - 1)]
        presence = envelope**3 / (envelope**3 + (_KNEE * noise) ** 3)
        process[0, 0] = process[1, 1] = _DRIVE * (1 - damping**2) * envelope * presence**2
        kalman.predict(mean, covariance, transition, process)
        innovation, spread = kalman.update_scalar(mean, covariance, observation, trace[k], variance)
        steps[k, 0] = innovation / spread
        steps[k, 1], steps[k, 2] = covariance[0, 0] / variance, covariance[1, 0] / variance
    smoothed, first, second = np.empty(len(trace), np.float32), 0.0, 0.0
    for k in range(len(trace) - 1, -1, -1):
        first, second = cosine * first + sine * second, cosine * second - sine * first
        surprise = steps[k, 0] - steps[k, 1] * first - steps[k, 2] * second
        smoothed[k] = trace[k] - variance * surprise
        first += surprise
    return smoothed


_LEAD, _KNEE, _DRIVE = 1, 4.0, 1.0


@kernel
def unscented_filter(
    trace: Trace, cycle: float, damping: float, process_noise: float, noise: float, sliding: float
) -> tuple[Trace, float]:
    """The filtered trace and its log-likelihood. The states are a resonator's two parts and its turn a sample.

    With `sliding`, the predicted mean is first pushed towards the sample by the second-order sliding-mode term of
    Zhu et al. (2022), e = z - x1:  x1 += k1 sqrt|e| sign(e);  x2 += k2 sign(e).
    """
    mean, covariance, process = kalman.vector(_STATES), kalman.matrix(_STATES, _STATES), kalman.matrix(_STATES, _STATES)
    observation, points = kalman.vector(_STATES), kalman.matrix(_POINTS, _STATES)
    weights = kalman.unscented_weights(_STATES, 1.0, 2.0, 0.0)
    turn, sigma = 2 * math.pi / cycle, math.sqrt(noise)
    mean[2], observation[0] = turn, 1.0
    covariance[0, 0], covariance[1, 1], covariance[2, 2] = noise, noise, (0.1 * turn) ** 2
    process[0, 0], process[1, 1], process[2, 2] = process_noise, process_noise, 0.02 * (0.1 * turn) ** 2
    filtered, likelihood = np.empty(len(trace), np.float32), 0.0
    for k in range(len(trace)):
        kalman.sigma_points(mean, covariance, weights, points)
        for i in range(_POINTS):
            cosine, sine = damping * math.cos(points[i, 2]), damping * math.sin(points[i, 2])
            first, second = points[i, 0], points[i, 1]
            points[i, 0], points[i, 1] = cosine * first - sine * second, sine * first + cosine * second
            points[i, 2] += 0.01 * (turn - points[i, 2])
        kalman.recombine(points, weights, process, mean, covariance)
        error = trace[k] - mean[0]
        push = math.copysign(sliding, error)
        mean[0] += _SLIDING_GAINS[0] * math.sqrt(sigma * abs(error)) * push
        mean[1] -= _SLIDING_GAINS[1] * sigma * push
        # The measurement is linear, so the unscented update is the plain one.
        _, spread = kalman.update_scalar(mean, covariance, observation, trace[k], noise)
        likelihood += kalman.log_likelihood(error, spread)  # of the prediction, before it has seen the sample
        filtered[k] = mean[0]
    return filtered, likelihood
