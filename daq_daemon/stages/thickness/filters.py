"""Short filters in the time domain, so that cost is linear in the record and the main bang spreads no further."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq_daemon.jit import kernel, subroutine

Trace = NDArray[np.float32]
Baseband = NDArray[np.complex128]
Count = Any
"""An int, which kernels pass as np.int64 where it is a literal: numba would compile again for each literal."""

FWHM = 2.355
"""A Gaussian's full width at half its height, in sigmas."""
_REACH = 3.3  # A Gaussian is cut off this many sigmas out.
_NOISE_SAMPLES = 640
_NOISE_CUT = 3.5
_MEAN_BELOW_CUT = 0.862  # of an exponential distribution, cut at _NOISE_CUT times that mean


@subroutine
def halve(trace: Trace, halved: Trace) -> None:
    """Every second sample, after a half-band low-pass. The ends are only smoothed."""
    inner = halved[3:]
    centre, near, middle, far = np.float32(0.5), np.float32(150 / 512), np.float32(-25 / 512), np.float32(3 / 512)
    for i in range(len(halved) - 6):
        inner[i] = (
            centre * trace[2 * i + 6]
            + near * (trace[2 * i + 5] + trace[2 * i + 7])
            + middle * (trace[2 * i + 3] + trace[2 * i + 9])
            + far * (trace[2 * i + 1] + trace[2 * i + 11])
        )
    for i in range(3):
        for end in (i, len(halved) - 1 - i):
            halved[end] = 0.5 * trace[2 * end] + 0.25 * (trace[abs(2 * end - 1)] + trace[2 * end + 1])


@subroutine
def fold(trace: Trace, taps: Trace, stride: Count) -> Trace:
    """Each row of `taps`, an odd number long, along every `stride`th sample. The trace is mirrored at its ends."""
    reach, count, last = taps.shape[1] // 2, (len(trace) + stride - 1) // stride, len(trace) - 1
    rows = np.zeros((len(taps), count), np.float32)
    spaced = np.empty(count + 2 * reach // stride + 1, np.float32)
    for phase in range(stride):  # Taking the samples of one phase at a time lets the innermost loop vectorise.
        head = (reach - phase + stride - 1) // stride
        tail = min((last + reach - phase) // stride + 1, len(spaced))
        inner, source = spaced[head:tail], trace[head * stride + phase - reach :: stride]
        for i in range(len(inner)):
            inner[i] = source[i]
        for i in range(head):
            spaced[i] = trace[reach - phase - i * stride]
        for i in range(tail, len(spaced)):
            spaced[i] = trace[2 * last + reach - phase - i * stride]
        for tap in range(phase, taps.shape[1], stride):
            shifted = spaced[tap // stride :]
            for number in range(len(taps)):
                row, weight = rows[number], taps[number, tap]
                for i in range(count):
                    row[i] += weight * shifted[i]
    return rows


@subroutine
def wavelet(cycle: float, width: float) -> Trace:
    """Real and imaginary taps of a Gaussian band-pass that is blind to an offset and a slope. Both are in samples."""
    reach = int(_REACH * width) + 1
    taps = np.empty((2, 2 * reach + 1), np.float32)
    turn = 2 * math.pi / cycle
    area = offset = slope = spread = 0.0
    for i in range(-reach, reach + 1):
        bell = math.exp(-0.5 * (i / width) ** 2)
        area += bell
        offset += bell * math.cos(turn * i)
        slope += bell * math.sin(turn * i) * i
        spread += bell * i * i
    for i in range(-reach, reach + 1):
        bell = 2 * math.exp(-0.5 * (i / width) ** 2) / area
        taps[0, reach + i] = bell * (math.cos(turn * i) - offset / area)
        taps[1, reach + i] = -bell * (math.sin(turn * i) - i * slope / spread)
    return taps


@subroutine
def power_of(parts: Trace) -> Trace:
    """The squared envelope, from rows of real and imaginary parts."""
    real, imaginary, power = parts[0], parts[1], np.empty(parts.shape[1], np.float32)
    for i in range(len(power)):
        power[i] = real[i] * real[i] + imaginary[i] * imaginary[i]
    return power


@subroutine
def mix_down(parts: Trace, cycle: float) -> Baseband:
    """Take out a carrier of `cycle` samples, which leaves a signal slow enough to interpolate."""
    baseband = np.empty(parts.shape[1], np.complex128)
    carrier, step = 1 + 0j, complex(math.cos(2 * math.pi / cycle), -math.sin(2 * math.pi / cycle))
    for i in range(len(baseband)):
        baseband[i] = complex(parts[0, i], parts[1, i]) * carrier
        carrier *= step
    return baseband


@subroutine
def mean_of(values: Trace) -> float:
    """Zero if there are none."""
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total / max(len(values), 1)


@subroutine
def noise_power(power: Trace) -> float:
    """The mean of a squared envelope where it is only noise, which is exponentially distributed."""
    step = len(power) // _NOISE_SAMPLES + 1
    sample = np.empty(len(power) // step, np.float32)
    root = 0.0
    for i in range(len(sample)):
        sample[i] = power[i * step]
        root += math.sqrt(math.sqrt(sample[i]))
    noise = 1.5 * (root / max(len(sample), 1)) ** 4  # A start that echoes hardly move
    for _ in range(8):
        total, count, cut = np.float32(0), np.float32(0), np.float32(_NOISE_CUT * _MEAN_BELOW_CUT * noise)
        for i in range(len(sample)):
            below = np.float32(sample[i] <= cut)
            total += below * sample[i]
            count += below
        noise = float(total) / max(float(count), 1.0) / _MEAN_BELOW_CUT
    return noise


@kernel
def end_of_ringing(power: Trace, start: int, noise: float, cycle: float) -> int:
    """Where the pulse at `start` has sunk into the noise, or another rises well out of it.

    A valley is measured over more than a cycle, so that the brief nulls of a beating probe do not count.
    """
    while start + 1 < len(power) and power[start + 1] >= power[start]:
        start += 1
    reach, lowest, valley = int(0.55 * cycle + 0.5), math.inf, start
    for i in range(start, len(power)):
        level = mean_of(power[max(i - reach, 0) : i + reach + 1])
        if level < lowest:
            lowest, valley = level, i
        if level < 2.5 * noise or (i > valley and power[i] > 3.5 * lowest):
            break
    return valley


@kernel
def highest_peaks(power: Trace, start: int, stop: int, least: float, apart: float, most: Count) -> NDArray[np.int64]:
    """Where the `most` highest peaks above `least` are, the highest first. Each is the highest within `apart`."""
    peaks, count, reach = np.empty(most + 1, np.int64), 0, int(apart) + 1
    span = power[start:stop]
    for i in range(len(span) - 2):
        height = span[i + 1]
        if height <= least or height <= span[i] or height < span[i + 2]:
            continue
        highest = height
        for other in power[start + max(i + 1 - reach, 0) : start + i + 2 + reach]:
            highest = max(highest, other)
        if highest == height:
            place = count
            while place and power[peaks[place - 1]] < height:
                peaks[place] = peaks[place - 1]
                place -= 1
            peaks[place], count = start + i + 1, min(count + 1, most)
            if count == most:
                least = power[peaks[most - 1]]
    return peaks[:count]


@kernel
def peak_near(power: Trace, place: float, tolerance: float) -> tuple[float, float]:
    """The place and height of the peak within `tolerance`, between samples. On a mere slope, no height."""
    best = min(max(int(place + 0.5), 1), len(power) - 2)
    for i in range(max(int(place - tolerance + 1), 1), min(int(place + tolerance) + 1, len(power) - 1)):
        if power[i] > power[best]:
            best = i
    before, top, after = math.sqrt(power[best - 1]), math.sqrt(power[best]), math.sqrt(power[best + 1])
    if top <= before or top < after:
        reach = int(tolerance) + 1
        slope = max(power[max(best - reach, 0)], power[min(best + reach, len(power) - 1)]) > 1.5 * power[best]
        return place, 0.0 if slope else power[best]
    shift = 0.5 * (after - before) / (2 * top - before - after)
    return best + shift, (top + 0.25 * (after - before) * shift) ** 2
