"""The main bang: where it begins, where it stops overloading the receiver, and where its ringing ends."""

import math

import numpy as np

from daq_daemon.jit import kernel
from daq_daemon.stages.thickness.filters import Trace, mean_of

_BLOCK_S = 0.2e-6
_NEAR_ZERO_S = 2.5e-6


def find_bang(trace: Trace, interval_s: float, start_s: float) -> tuple[float, float]:
    """Its onset and the end of its overload, in seconds from the first sample.

    It is the event at time zero if there is one, and otherwise the first strong one.
    """
    block = min(max(round(_BLOCK_S / interval_s), 3), len(trace) // 16)
    block_s = block * interval_s
    onset, end = _overload(trace, block, -start_s / block_s, _NEAR_ZERO_S / block_s + 1)
    return onset * block_s, end * block_s


@kernel
def _overload(trace: Trace, block: int, zero: float, near: float) -> tuple[float, float]:
    count = len(trace) // block
    energy = np.empty(count + 1)
    for number in range(count):
        total, samples = np.float32(0), trace[number * block :]
        for i in range(block):
            total += samples[i] * samples[i]
        energy[number] = total
    energy[count] = energy[count - 1]
    peak = at_zero = root = 0.0
    for number in range(count):
        energy[number] += energy[number + 1]
        peak, root = max(peak, energy[number]), root + math.sqrt(math.sqrt(energy[number]))
        if abs(number - zero) <= near:
            at_zero = max(at_zero, energy[number])
    usual, onset = (root / count) ** 4, 0
    if at_zero > max(6 * usual, 0.003 * peak):
        peak, onset = at_zero, int(max(zero - near, 0))
    while onset + 1 < count and energy[onset] < usual + 0.3 * (peak - usual):
        onset += 1
    last, rail = onset, 0.0
    for number in range(onset, count):  # On its rail a receiver passes nothing in the band, and it leaves with a step.
        if number > last + 3:
            break
        rail = max(rail, energy[number])
        if energy[number] > 0.55 * rail:
            last = number
    return onset + 1.0 if onset else 0.0, last + 1.0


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
