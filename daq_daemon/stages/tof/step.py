"""Doubts a sudden step in a steady time, until the burst's shape shows that the air made it. Times are in cycles.

A change of tuning steps the phase, and one of bandwidth moves the envelope to another cycle. Both show in the time
long before they show in the shape. But the step's size says how much distortion there would have to be, so Wald's
sequential test can rule it out in a few frames; and until it does, sigma spans the step.
"""

from daq_daemon.stages.tof.cycles import Motion
from daq_daemon.stages.tof.drift import ENVELOPE_PER_CURVATURE, Drift

_LEAST_SIGN = 0.4  # Of what two resonators leave. Steeper filters leave less.
_CLEARED, _MOST_EVIDENCE = -4.0, 10.0  # Log-likelihood ratios, for the shape and against the air.


class StepDoubt:
    def __init__(self, drift: Drift) -> None:
        self._drift = drift
        self._evidence, self._before = 0.0, 0j
        self.phase = 0.0
        self.cycles = 0
        """With `phase`, the step that is in doubt. Both are zero where there is none."""

    def update(self, motion: Motion, distortion: complex, variance: float) -> None:
        """With a fit's `distortion` and the variance of each of its parts, which the drift has just been given."""
        if motion.step or (motion.hop and not self.cycles):
            self._begin(motion)
        else:
            self.cycles += motion.hop
        if self.phase or self.cycles:
            self._test(distortion - self._before, variance)

    def _begin(self, motion: Motion) -> None:
        """Once the shape is known to have changed, the drift answers for it; the step may well be its return."""
        if self.phase or self.cycles:
            is_suspect = not self._drift.was_notable
        else:
            is_suspect = motion.was_steady and not self._drift.was_notable
            self._before = self._drift.before
        self.phase, self.cycles = (motion.step or self.phase, motion.hop + self.cycles) if is_suspect else (0.0, 0)
        self._evidence = 0.0

    def _test(self, change: complex, variance: float) -> None:
        sign = _LEAST_SIGN * complex(self.cycles / ENVELOPE_PER_CURVATURE, self.phase / self._drift.phase_per_slope)
        evidence = (abs(change) ** 2 - abs(change - sign) ** 2) / (2 * variance)
        self._evidence = min(self._evidence + evidence, _MOST_EVIDENCE)
        if self._evidence < _CLEARED:
            self.phase, self.cycles = 0.0, 0
