"""Settles which cycle a burst is on, from evidence gathered across frames. Times are in cycles.

The phase gives a comb of candidate times one period apart, each known finely; the envelope says roughly which is
right. A hidden Markov model carries each candidate's probability to the next frame. Between frames the time either
moves a little, so that a candidate hands its probability to its nearest successor, or jumps anywhere. The size of the
moves and the rate of the jumps are learnt, so frames that have nothing to do with each other are judged one by one.

An error that the envelope makes in every frame does not average away. So the mean gap between envelope and phase,
since the last jump, must also single out the same cycle, with that error allowed for.
"""

import math
from typing import NamedTuple

import numpy as np

from daq_daemon.jit import kernel
from daq_daemon.stages.tof.baseband import Real

SETTLED_BELOW = 1e-3
"""The chance of another cycle under which one is settled."""
_CANDIDATES = 13
_MOTION_MEMORY, _GAP_MEMORY = 8, 200  # Frames.
_LEAST_JUMP_RATE = 1e-4
_JUMP_SPAN = 8.0  # Cycles over which a jump is spread.
_LONGEST_MOVE = 0.1  # Root mean square. Any more, and a move could be mistaken for one to the next cycle.
_STEP = 4.0  # Sigmas of the usual move.
_STEADY_FRAMES = 5
_TOLERATED_GAP = 0.2  # Transducers drift; but a wider gap may as well belong to the next cycle.


class Arrival(NamedTuple):
    """One frame's time of flight, in cycles. Each variance has a part that averages away and a part that stays."""

    envelope: float
    envelope_variance: float
    envelope_bias_variance: float
    phase: float
    """The candidate nearest to the envelope's time."""
    phase_variance: float
    phase_bias_variance: float
    period: float

    def disputes(self, time: float) -> bool:
        """Whether this frame's envelope clearly points to another cycle.

        A jump of whole cycles leaves the phase as it was, so the frames before would outvote the one that shows it.
        """
        variance = self.envelope_variance + self.envelope_bias_variance
        return abs(self.envelope - time) > max(self.period / 2, 3 * math.sqrt(variance))


class Motion(NamedTuple):
    """How the likeliest time came from the frame before."""

    step: float = 0.0
    """The phase's move, if that was far more than usual."""
    hop: int = 0
    """The whole cycles that it moved besides."""
    was_steady: bool = False
    """Whether the time had been settled, and had moved smoothly since."""


_SMOOTH = Motion()


class CycleTracker:
    def __init__(self) -> None:
        self._times = np.zeros(_CANDIDATES)
        self._chances = np.full(_CANDIDATES, 1 / _CANDIDATES)
        self._frames = 0
        self._jump_rate = 0.5
        self._move_variance = _LONGEST_MOVE**2
        self._best = math.inf
        self._gap = 0.0
        self._gap_variance = math.inf
        self._steady_frames = 0
        self.motion = _SMOOTH

    def update(self, arrival: Arrival, steps: float) -> float | None:
        """The time, if its cycle is settled. `steps` usual frame intervals have passed since the last arrival."""
        steps = max(steps, 1.0)
        move_variance = max(self._move_variance, 2 * arrival.phase_variance) * steps**2
        jump_rate = 1 - (1 - self._jump_rate) ** steps if self._frames and move_variance < 1 else 1.0
        best, doubt, jumped = _advance(
            self._times,
            self._chances,
            arrival.phase,
            arrival.period,
            arrival.envelope,
            arrival.envelope_variance + arrival.envelope_bias_variance,
            move_variance,
            jump_rate,
        )
        self.motion = _SMOOTH
        if self._frames:
            hop = round((best - self._best) / arrival.period)
            move = best - self._best - hop * arrival.period
            self._describe(move, hop, move_variance)
            if steps < 1.5:
                self._learn_motion(move, jumped)
        self._average_gap(arrival, best, restart=jumped > 0.5 or abs(best - self._best) > 0.5)
        self._frames += 1
        self._best = best
        if not (doubt < SETTLED_BELOW and self._gap_agrees(arrival)):
            return None
        self._steady_frames += 1
        return best

    def envelope_error(self, arrival: Arrival) -> float:
        """The variance of the envelope's time, for an arrival that `update` did not settle.

        Such frames are picked for having an odd envelope, so its distance from the likely candidates counts too.
        """
        from_candidates = float(self._chances @ (self._times - arrival.envelope) ** 2)
        return max(arrival.envelope_variance + arrival.envelope_bias_variance, from_candidates, self._gap**2)

    def _describe(self, move: float, hop: int, move_variance: float) -> None:
        if move_variance >= _LONGEST_MOVE**2:
            self._steady_frames = 0
        step = move if move * move > _STEP**2 * move_variance else 0.0
        if step or hop:
            self.motion = Motion(step, hop, self._steady_frames >= _STEADY_FRAMES)
            self._steady_frames = 0

    def _learn_motion(self, move: float, jumped: float) -> None:
        weight = 1 / min(self._frames + 1, _MOTION_MEMORY)
        self._jump_rate = max(self._jump_rate + weight * (jumped - self._jump_rate), _LEAST_JUMP_RATE)
        self._move_variance += weight * (min(move * move, 4 * _LONGEST_MOVE**2) - self._move_variance)
        self._move_variance = min(self._move_variance, _LONGEST_MOVE**2)

    def _average_gap(self, arrival: Arrival, best: float, restart: bool) -> None:
        gain = 1.0 if restart else max(1 / (1 + arrival.envelope_variance / self._gap_variance), 1 / _GAP_MEMORY)
        self._gap += gain * (arrival.envelope - best - self._gap)
        self._gap_variance = gain * arrival.envelope_variance

    def _gap_agrees(self, arrival: Arrival) -> bool:
        variance, gap = self._gap_variance + arrival.envelope_bias_variance, abs(self._gap)
        against_next = arrival.period * (arrival.period - 2 * gap) / (2 * variance)
        by_chance = math.sqrt(16 * self._gap_variance + 4 * arrival.envelope_bias_variance)
        return against_next > -math.log(SETTLED_BELOW) and gap < max(_TOLERATED_GAP, by_chance)


@kernel
def _advance(
    times: Real,
    chances: Real,
    phase: float,
    period: float,
    envelope: float,
    envelope_variance: float,
    move_variance: float,
    jump_rate: float,
) -> tuple[float, float, float]:
    """Replace the candidates by this frame's. Returns the likeliest, the chance of another, and that of a jump.

    Moves follow Student's t with eleven degrees of freedom, since gusts have long tails.
    """
    posterior = np.empty(_CANDIDATES)
    total, by_jump, best = 0.0, 0.0, 0
    jump = jump_rate / _JUMP_SPAN
    smooth = (1 - jump_rate) * 0.39 / math.sqrt(move_variance)
    for new in range(_CANDIDATES):
        time = phase + (new - _CANDIDATES // 2) * period
        prior = jump
        for old in range(_CANDIDATES):
            spread = 1 + (time - times[old]) ** 2 / (11 * move_variance)
            prior += smooth * chances[old] / spread**6
        likelihood = math.exp(((phase - envelope) ** 2 - (time - envelope) ** 2) / (2 * envelope_variance))
        posterior[new] = prior * likelihood
        total += posterior[new]
        by_jump += jump * likelihood
        if posterior[new] > posterior[best]:
            best = new
    for new in range(_CANDIDATES):
        times[new] = phase + (new - _CANDIDATES // 2) * period
        chances[new] = posterior[new] / total
    return times[best], 1 - chances[best], by_jump / total
