"""The period of a train of echoes, from their envelopes and then from their carrier.

The carrier is several times sharper than the envelope, but says nothing of which cycle it is on, and reads wrong if
the echoes turn in phase from bounce to bounce. So each way of reading it is weighed against the envelope.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from daq_daemon.jit import kernel
from daq_daemon.stages.thickness.band import Band
from daq_daemon.stages.thickness.filters import Baseband, Trace, noise_power
from daq_daemon.stages.thickness.train import Comb, Unreadable

Array = NDArray[np.float64]

_KEEPS_PHASE, _ALTERNATES, _TURNS = 0.8, 0.14, 0.06  # how likely each is, before the frame is seen
_NEGLIGIBLE = 0.001
_DOUBTFUL = 0.06
_RECOVERY_SKEW = 0.05  # of an echo's width: how far a receiver that is regaining its gain moves the envelope
_MEMORY = 0.97
_MOST_MISFIT = 0.35


class Timing(NamedTuple):
    """A time and its standard uncertainty, in any one unit."""

    value: float
    sigma: float
    bias: float = 0.0
    """The part of sigma that is the same in every frame, and so does not average out."""
    disagreement: float = 0.0
    """The envelope's time less `value`."""
    envelope_sigma: float = math.inf
    cycle_uncertain: bool = False


@dataclass(slots=True)
class PhaseWatch:
    """Notices over many frames what one is too noisy to show: that the carrier and the envelope disagree."""

    total: float = 0.0
    weight: float = 0.0

    def update(self, disagreement: float, sigma: float) -> float:
        """The lasting disagreement, or zero while there is no sure sign of one."""
        self.total = _MEMORY * self.total + disagreement / sigma**2
        self.weight = _MEMORY * self.weight + 1 / sigma**2
        return abs(self.total) / self.weight if self.total**2 > 12 * self.weight > 0 else 0.0


def time_train(band: Band, comb: Comb, recovered: float) -> tuple[Timing, float]:
    """The period in samples, and where the first echo peaks."""
    reach = max(int(min(0.9 * band.echo_width, 0.5 * comb.period)), 2)
    fit = _fit(
        band.baseband,
        band.power,
        band.noise,
        comb.first,
        comb.period,
        comb.count,
        reach,
        band.start,
        recovered,
        _RECOVERY_SKEW * band.echo_width,
        2 * math.pi / band.cycle,
    )
    first, period, envelope_sigma, turn, turn_sigma, frequency, misfit, drift = fit
    if not (misfit < _MOST_MISFIT and envelope_sigma < band.echo_width and frequency * band.cycle > 2):
        raise Unreadable("ambiguous")
    bias = drift / frequency
    timing = settle(
        period,
        envelope_sigma,
        period - turn / frequency,
        math.hypot(turn_sigma / frequency, bias),
        2 * math.pi / frequency,
        (_KEEPS_PHASE, _ALTERNATES, _TURNS),
    )
    return timing._replace(bias=bias), first


def settle(
    envelope: float, envelope_sigma: float, carrier: float, carrier_sigma: float, cycle: float, odds: tuple[float, ...]
) -> Timing:
    """The likeliest reading of the carrier, with a sigma that covers the others.

    `odds` are those of a carrier that is right but for whole cycles, that is inverted, and that says nothing.
    """
    variance = envelope_sigma**2 + carrier_sigma**2
    pull, sharp = carrier_sigma**2 / variance, envelope_sigma * carrier_sigma / math.sqrt(variance)
    nearest = round(2 * (envelope - carrier) / cycle)
    readings = []
    for halves in range(nearest - 2, nearest + 3):
        gap = envelope - carrier - halves * cycle / 2
        weight = odds[halves % 2] * math.exp(-0.5 * gap**2 / variance) / math.sqrt(2 * math.pi * variance)
        readings.append((weight, envelope - (1 - pull) * gap))
    readings.sort(reverse=True)
    (weight, value), (rival_weight, rival) = readings[:2]
    turning = odds[2] / cycle
    total = turning + sum(weight for weight, _ in readings)
    if rival_weight > _DOUBTFUL * total or turning > weight:
        spread = turning * envelope_sigma**2 + sum(w * ((v - envelope) ** 2 + sharp**2) for w, v in readings)
        sigma = max(math.sqrt(spread / total), envelope_sigma)
        return Timing(envelope, sigma, cycle_uncertain=True)
    gap = envelope - value
    sigma = math.sqrt(sharp**2 + max(turning / total - 0.03, 0) * (gap**2 + envelope_sigma**2))
    if doubt := rival_weight > _NEGLIGIBLE * total:
        sigma = max(sigma, abs(rival - value) / 4.5)
    return Timing(value, sigma, 0.0, gap, envelope_sigma, doubt)


@kernel
def _fit(
    baseband: Baseband,
    power: Trace,
    noise: float,
    first: float,
    period: float,
    count: int,
    reach: int,
    start: int,
    recovered: float,
    skew: float,
    carrier: float,
) -> tuple[float, float, float, float, float, float, float, float]:
    """Fit echo k as c[k] T(t - first - k period), for an unknown shape T, by Gauss-Newton steps."""
    size = 2 * reach + 1
    echoes, slopes = np.empty((count, size), np.complex128), np.empty((count, size), np.complex128)
    shape, edge = np.zeros(size, np.complex128), np.zeros(size, np.complex128)
    gains, delays, weights, extra = np.zeros(count, np.complex128), np.zeros(count), np.zeros(count), np.zeros(count)
    misfits = np.zeros(count)
    top = 0
    for k in range(count):
        if power[int(first + k * period)] > power[int(first + top * period)]:
            top = k
    gains[top] = 1
    tail = max(power[start] - 3 * noise, 0) / noise if first - start < 3 * reach and start > 0 else 0.0
    shape_noise = edge_noise = curvature = shift = sigma = 0.0
    for sweep in range(5):
        for k in range(count):
            _cut(baseband, first + k * period, echoes[k], slopes[k])
        for _ in range(2 if sweep == 0 else 1):
            energy = _stack(echoes, gains, extra, shape)
            norm = math.sqrt(_inner(shape, shape).real)
            for i in range(size):
                shape[i] /= norm
            for k in range(count):
                gains[k] = _inner(shape, echoes[k])
        energy = _stack(slopes, gains, extra, edge)
        along = _inner(shape, edge)
        for i in range(size):
            edge[i] -= along * shape[i]
        shift, curvature = along.imag, _inner(edge, edge).real
        if sweep == 1 or sweep == 0:
            shape_noise, edge_noise = (
                _noise_along(baseband, shape, noise),
                _noise_along(baseband, edge, noise * curvature),
            )
        rest = max(noise * size * 0.67 - shape_noise - edge_noise / curvature, 0.3 * shape_noise)
        signal = max(curvature - _EDGE * rest * curvature / energy, 0.4 * curvature)
        for k in range(count):
            across, height = _inner(edge, echoes[k]), abs(gains[k]) ** 2
            delays[k] = -(across * gains[k].conjugate()).real / (height * signal + 1e-300)
            left = _inner(echoes[k], echoes[k]).real - height - abs(across) ** 2 / curvature
            share = height / (1 + extra[k]) / energy
            misfits[k] = max(left - 4 * rest, 0) / max(1 - share, 0.3)
        for k in range(count):
            extra[k] = misfits[k] / shape_noise + (tail if k == 0 else 0.0)
            variance = (
                edge_noise * (1 + extra[k]) / (2 * max(abs(gains[k]) ** 2 - shape_noise, 0.1 * shape_noise) * signal**2)
            )
            weights[k] = 1 / (variance + (skew**2 if first + k * period < recovered else 0.0))
        offset, slope, sigma = _line(delays, weights)
        limit = 0.3 * reach
        slope = min(max(slope, -limit), limit)
        fitted = period
        first, period = first + min(max(offset, -limit), limit), period + slope
        if sweep and abs(slope) < 0.1 * sigma:
            break
    frequency = carrier + shift
    step, total, wrong, sum_k, sum_kk = 0j, 0.0, 0.0, 0.0, 0.0
    for k in range(count):
        height = abs(gains[k]) ** 2
        weights[k] = 2 * max(height - shape_noise, 0.1 * shape_noise) / (shape_noise * (1 + extra[k]))
        total, wrong = total + weights[k], wrong + weights[k] * misfits[k] / height
        sum_k, sum_kk = sum_k + weights[k] * k, sum_kk + weights[k] * k * k
        if k:
            pair = gains[k] * gains[k - 1].conjugate()
            step += pair / (abs(pair) + 1e-300) / (1 / weights[k] + 1 / weights[k - 1])
    delays[0] = 0.0
    for k in range(1, count):
        pair = gains[k] * gains[k - 1].conjugate() * step.conjugate()
        delays[k] = delays[k - 1] + math.atan2(pair.imag, pair.real)
    _, turn, turn_sigma = _line(delays, weights)
    turn += math.atan2(step.imag, step.real) + carrier * fitted
    turn = turn - 2 * math.pi * math.floor(turn / (2 * math.pi) + 0.5) + frequency * (period - fitted)
    drift = math.sqrt(wrong / total / (sum_kk / total - (sum_k / total) ** 2)) / 2
    return first, period, sigma, turn, turn_sigma, frequency, wrong / total, drift


_EDGE = 2.0


@kernel
def _cut(baseband: Baseband, centre: float, echo: Baseband, slope: Baseband) -> None:
    """The samples round `centre` and their derivative, by cubic interpolation, tapered."""
    reach, whole = len(echo) // 2, math.floor(centre)
    t = centre - whole
    for i in range(len(echo)):
        at = whole + i - reach
        if not 1 <= at < len(baseband) - 2:
            echo[i] = slope[i] = 0
            continue
        a, b, c, d = baseband[at - 1], baseband[at], baseband[at + 1], baseband[at + 2]
        cubic, square = (d - a) * (1 / 6) + (b - c) * 0.5, (a + c) * 0.5 - b
        linear = c - b - square - cubic
        taper = 1 - ((i - reach) / (reach + 1)) ** 4
        echo[i] = taper * (b + t * (linear + t * (square + t * cubic)))
        slope[i] = taper * (linear + t * (2 * square + 3 * t * cubic))


@kernel
def _inner(left: Baseband, right: Baseband) -> complex:
    total = 0j
    for i in range(len(left)):
        total += left[i].conjugate() * right[i]
    return total


@kernel
def _stack(rows: Baseband, gains: Baseband, extra: Array, mean: Baseband) -> float:
    """The least-squares shape of rows that are each a gain times it. Returns the energy that went into it."""
    energy = 0.0
    for k in range(len(rows)):
        energy += abs(gains[k]) ** 2 / (1 + extra[k])
    for i in range(len(mean)):
        mean[i] = 0
    for k in range(len(rows)):
        weight = gains[k].conjugate() * (1 / ((1 + extra[k]) * energy + 1e-300))
        for i in range(len(mean)):
            mean[i] += weight * rows[k, i]
    return energy


@kernel
def _noise_along(baseband: Baseband, direction: Baseband, least: float) -> float:
    """The noise's power along a direction, measured, since a receiver's noise need not be white."""
    size = len(direction)
    tapered = np.empty(size, np.complex128)
    for i in range(size):
        tapered[i] = direction[i] * (1 - ((i - size // 2) / (size // 2 + 1)) ** 4)
    step = max(size // 4, len(baseband) // 300, 1)
    power = np.empty(max(len(baseband) - size, 0) // step, np.float32)
    for i in range(len(power)):
        product = _inner(tapered, baseband[i * step :])
        power[i] = product.real**2 + product.imag**2
    return max(noise_power(power), 0.5 * least)


@kernel
def _line(values: Array, weights: Array) -> tuple[float, float, float]:
    """Intercept, slope and the slope's sigma of values against their index. Scatter beyond the weights widens it."""
    total = mean_k = mean = 0.0
    for k in range(len(values)):
        total, mean_k, mean = total + weights[k], mean_k + weights[k] * k, mean + weights[k] * values[k]
    mean_k, mean = mean_k / total, mean / total
    spread = slope = scatter = 0.0
    for k in range(len(values)):
        spread += weights[k] * (k - mean_k) ** 2
        slope += weights[k] * (k - mean_k) * (values[k] - mean)
    slope /= spread
    for k in range(len(values)):
        scatter += weights[k] * (values[k] - mean - slope * (k - mean_k)) ** 2
    freedom = len(values) - 2
    excess = scatter / freedom if scatter > freedom + 2 * math.sqrt(2 * freedom) and freedom else 1.0
    return mean - slope * mean_k, slope, math.sqrt(excess / spread)
