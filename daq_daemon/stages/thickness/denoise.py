"""Denoisers. Each gives the echoes of a band's real trace, without its noise and its baseline."""

import math
from collections.abc import Callable

import numpy as np

from daq_daemon import kalman
from daq_daemon.jit import kernel
from daq_daemon.stages.thickness.band import Band
from daq_daemon.stages.thickness.filters import Trace, fold, power_of

_PASS_BAND = (0.5, 1.55)  # of the probe's frequency
_BASELINE_CYCLES = 0.9
_KNEE = 7.0  # the power over the noise's at which the envelope is half believed
_SLIDING_GAINS = (0.1, 0.03)  # in noise sigmas a sample
_TUNING_SAMPLES = 2000
_STATES = 3
_POINTS = 2 * _STATES + 1


@kernel
def power_in(band: Band, trace: Trace) -> Trace:
    """The squared envelope of a denoised trace."""
    return power_of(fold(trace, band.taps, band.stride))


@kernel
def smoother(band: Band) -> Trace:
    """A damped resonator, driven by noise that follows the echoes' envelope, filtered forwards and backwards.

    x[k+1] = damping rotation(2 pi / cycle) x[k] + w[k], and the trace z is the first of x's two parts plus noise of
    variance R. The backward pass is de Jong's form of the smoother, which inverts nothing. With v the innovation, S its
    variance and K the gain:  u[k] = v[k] / S[k] - (F K[k])' r[k];  r[k-1] = H' u[k] + F' r[k];  smoothed = z - R u.
    """
    trace, variance, damping = _model(band)
    mean, observation = kalman.vector(2), kalman.vector(2)
    covariance, transition, process = kalman.matrix(2, 2), kalman.matrix(2, 2), kalman.matrix(2, 2)
    turn = 2 * math.pi / (band.stride * band.cycle)
    cosine, sine = damping * math.cos(turn), damping * math.sin(turn)
    transition[0, 0], transition[0, 1], transition[1, 0], transition[1, 1] = cosine, -sine, sine, cosine
    observation[0] = 1.0
    steps = np.empty((len(trace), 3))
    for k in range(len(trace)):
        envelope = float(band.power[min((k + 1) // band.stride, len(band.power) - 1)])
        presence = envelope**3 / (envelope**3 + (_KNEE * band.noise) ** 3)
        process[0, 0] = process[1, 1] = (1 - damping**2) * envelope * presence**2
        kalman.predict(mean, covariance, transition, process)
        innovation, spread = kalman.update_scalar(mean, covariance, observation, float(trace[k]), variance)
        steps[k, 0] = innovation / spread
        steps[k, 1], steps[k, 2] = covariance[0, 0] / variance, covariance[1, 0] / variance
    first = second = 0.0
    for k in range(len(trace) - 1, -1, -1):
        first, second = cosine * first + sine * second, cosine * second - sine * first
        surprise = steps[k, 0] - steps[k, 1] * first - steps[k, 2] * second
        trace[k] -= variance * surprise
        first += surprise
    return trace


def bandpass(band: Band) -> Trace:
    """A brick wall in the spectrum. The main bang is blanked first, or it would ring through the whole trace."""
    trace = _model(band)[0]
    trace[: band.stride * band.start] = 0
    spectrum = np.fft.rfft(trace)
    ratio = np.fft.rfftfreq(len(trace)) * band.stride * band.cycle
    spectrum[(ratio < _PASS_BAND[0]) | (ratio > _PASS_BAND[1])] = 0
    return np.fft.irfft(spectrum, len(trace)).astype(np.float32)


def ukf(band: Band, sliding: float = 0.0) -> Trace:
    """An unscented filter on a resonator of unknown frequency. Q and R are those of the likeliest innovations."""
    trace, variance, damping = _model(band)
    cycle = band.stride * band.cycle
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


@kernel
def _model(band: Band) -> tuple[Trace, float, float]:
    """The trace less its baseline; the variance of white noise as dense as the band's; and the resonator's damping."""
    width = min(_BASELINE_CYCLES * band.stride * band.cycle, len(band.trace) / 8)
    reach = int(2.5 * width)
    taps, area, gain = np.empty((1, 2 * reach + 1), np.float32), 0.0, 0.0
    for i in range(-reach, reach + 1):
        taps[0, reach + i] = math.exp(-0.5 * (i / width) ** 2)
        area += taps[0, reach + i]
    for i in range(-reach, reach + 1):
        taps[0, reach + i] = (i == 0) - taps[0, reach + i] / area
    for i in range(band.taps.shape[1]):
        gain += band.taps[0, i] ** 2 + band.taps[1, i] ** 2
    return fold(band.trace, taps, np.int64(1))[0], band.noise / gain, math.exp(-2 / (band.stride * band.echo_width))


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
