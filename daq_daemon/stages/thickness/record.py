"""A trace made ready for the filters: about its baseline, at each half of its rate, and with its main bang found."""

import math
from typing import NamedTuple

import numpy as np

from daq_daemon.jit import kernel, subroutine
from daq_daemon.stages.thickness.filters import Count, Trace, halve

SHORTEST_LEVEL = 60
_BLOCK_S = 0.2e-6
_NEAR_ZERO_S = 2.5e-6
_SOONEST_SHOT_S = 20e-6
_MOST_SHOTS_TRIED = 20
_LONGEST_TRAIN_S = 4e-3  # Without a gate, a long record is searched this far: 6 m of steel, there and back.
_ALWAYS_SEARCHED = 200_000


class Raw(NamedTuple):
    """One channel as it came. Times but `start_s` count from the first sample."""

    samples: Trace
    scale: float
    interval_s: float
    start_s: float
    opens_s: float
    closes_s: float


class Record(NamedTuple):
    """Times but `start_s` count from the first sample."""

    pyramid: Trace
    """The trace, scaled to span 1, and after it each of its halvings."""
    points: int
    """How many samples belong to the first shot."""
    unit: float
    """The span, in volts or a file's own unit."""
    interval_s: float
    start_s: float
    shot_s: float
    overload_s: float
    """When the main bang stops overloading the receiver; negative if it came before the record."""
    opens_s: float
    closes_s: float

    def without_bang(self) -> "Record":
        """With the shot at the time axis's zero, and the first event an echo like any other."""
        return self._replace(shot_s=-self.start_s, overload_s=-1.0)


def bang_frequency_hz(record: Record) -> float:
    """From how often the main bang swings from side to side; zero if it hardly does."""
    bang = record.pyramid[
        max(round(record.shot_s / record.interval_s), 0) : max(round(record.overload_s / record.interval_s), 0)
    ]
    far_out = np.flatnonzero(np.abs(bang) > 0.5 * np.abs(bang).max(initial=0))
    swings = far_out[1:][np.diff(bang[far_out] > 0)]
    return float(0.5 / (np.diff(swings).mean() * record.interval_s)) if len(swings) > 1 else 0.0


@subroutine
def level(record: Record, number: Count) -> Trace:
    """The trace at 1 / 2 ** number of its rate."""
    offset = 0
    for lower in range(number):
        offset += record.points >> lower
    return record.pyramid[offset : offset + (record.points >> number)]


@kernel
def prepare(raw: Raw) -> Record:
    """The record's `unit` is not finite if a sample is not."""
    samples, scale, interval_s, start_s, opens_s, closes_s = raw
    pyramid = np.empty(2 * len(samples), np.float32)
    unit = scale * _normalise(samples, pyramid)
    block = min(max(int(_BLOCK_S / interval_s + 0.5), 3), len(samples) // 16)
    block_s, trace = block * interval_s, pyramid[: len(samples)]
    energy = _block_energy(trace, block)
    onset, end = _main_bang(energy, -start_s / block_s, _NEAR_ZERO_S / block_s + 1)
    points = _next_shot(trace, energy, block, onset, end, int(min(_SOONEST_SHOT_S / block_s, len(energy))))
    if closes_s == math.inf:
        points = min(points, onset * block + max(int(min(_LONGEST_TRAIN_S / interval_s, 1e12)), _ALWAYS_SEARCHED))
    shot_s = (onset + 1) * block_s if onset else 0.0
    record = Record(pyramid, points, unit, interval_s, start_s, shot_s, end * block_s, opens_s, closes_s)
    for number in range(1, 60):
        if points >> number >= SHORTEST_LEVEL:
            halve(level(record, number - 1), level(record, number))
    return record


@subroutine
def _normalise(samples: Trace, trace: Trace) -> float:
    """Take off the baseline, which is a mean of the samples near the middle, and scale by the span. Returns that."""
    span, baseline, reach = _span(samples), 0.0, math.inf
    for _ in range(4):
        total = spread = count = 1e-300
        for i in range(0, len(samples), len(samples) // 200 + 1):
            if abs(samples[i] - baseline) <= reach:
                total, spread, count = total + samples[i], spread + abs(samples[i] - baseline), count + 1
        baseline, reach = total / count if count >= 1 else baseline, 2 * spread / count
    offset, gain = np.float32(baseline), np.float32(1 / span if span > 1e-36 else 0)
    for i in range(len(samples)):
        trace[i] = (samples[i] - offset) * gain
    return span


@subroutine
def _span(samples: Trace) -> float:
    """Not finite if a sample is not. The floats are compared by their bits, since only that loop vectorises."""
    bits, ends = samples.view(np.int32), np.empty(2, np.int32)
    lowest = highest = _in_order(bits[0])
    for i in range(len(bits)):
        lowest, highest = min(lowest, _in_order(bits[i])), max(highest, _in_order(bits[i]))
    ends[0], ends[1] = _in_order(lowest), _in_order(highest)
    floats = ends.view(np.float32)
    return floats[1] - floats[0]


@subroutine
def _in_order(bits: np.int32) -> np.int32:
    """A float's bits as an integer that sorts as the float does; and back."""
    return np.int32(bits ^ ((bits >> 31) & 0x7FFFFFFF))


@subroutine
def _block_energy(trace: Trace, block: int) -> Trace:
    """For each block, the energy of it and the next."""
    energy = np.empty(len(trace) // block - 1, np.float32)
    for number in range(len(energy)):
        total, samples = np.float32(0), trace[number * block :]
        for i in range(2 * block):
            total += samples[i] * samples[i]
        energy[number] = total
    return energy


@subroutine
def _main_bang(energy: Trace, zero: float, near: float) -> tuple[int, int]:
    """The blocks at which it begins and stops overloading. It is any event at time zero, else the first big one."""
    peak = at_zero = root = 0.0
    for number in range(len(energy)):
        peak, root = max(peak, energy[number]), root + math.sqrt(math.sqrt(energy[number]))
        if abs(number - zero) <= near:
            at_zero = max(at_zero, energy[number])
    usual, onset = (root / len(energy)) ** 4, 0
    if at_zero > max(6 * usual, 0.003 * peak):
        peak, onset = at_zero, int(max(zero - near, 0.0))
    while onset + 1 < len(energy) and energy[onset] < usual + 0.3 * (peak - usual):
        onset += 1
    last, rail, number = onset, 0.0, onset
    while number < min(last + 4, len(energy)):  # On its rail a receiver passes nothing, and it leaves with a step.
        rail = max(rail, energy[number])
        last = number if energy[number] > 0.55 * rail else last
        number += 1
    return onset, last + 1


@subroutine
def _next_shot(trace: Trace, energy: Trace, block: int, onset: int, end: int, soonest: int) -> int:
    """The sample just before the main bang comes again, in shape and size; or the end of the trace."""
    rail = 0.0
    for number in range(onset, end):
        rail = max(rail, energy[number])
    stride, length, tried = block // 20 + 1, (end - onset + 5) * block, 0
    bang = trace[onset * block :]
    for number in range(end + max(soonest, 4), len(energy) - length // block - 3):
        if energy[number - 1] < 0.3 * rail <= energy[number] and tried < _MOST_SHOTS_TRIED:
            tried += 1
            for lag in range((number - 3) * block, (number + 2) * block, stride):
                own = other = product = 0.0
                for i in range(0, length, 3 * stride):
                    own, other = own + bang[i] ** 2, other + trace[lag + i] ** 2
                    product += bang[i] * trace[lag + i]
                if product > 0.9 * max(own, other):
                    return max((number - 5) * block, min(len(trace), 64))
    return len(trace)
