"""Watches for a burst that no longer has its calibrated shape, and says how far that has moved its time.

Transducers that drift, and an echo close behind the direct sound, both add a weak, late copy of the burst. The fit
takes most of that for a delay. With τ the time constant of the burst's edges, what it leaves in view is:

    a copy in quadrature delays the phase by θ, and leaves the slope g' in quadrature, times 0.75 τ θ
    a copy in phase delays the envelope by d, and leaves the curvature g'', times τ d / 3

The factors are those of two equal resonators that change in tuning or in bandwidth, and hold roughly for an echo.
Noise hides both signs in one frame, so they are averaged across frames. Times are in cycles.
"""

import math

import numpy as np

from daq_daemon.stages.tof.baseband import Complex
from daq_daemon.stages.tof.ringing import OVERSAMPLING

_MEMORY, _TREND_MEMORY = 200, 8  # Frames.
_EVIDENCE, _SUDDEN = 3.5, 5.0  # Sigmas.
_CORRECTION_DOUBT = 0.6  # Relative, since the cause is not known.
_NEAR_ECHO = 2.5  # Behind slower edges than this, an echo delays the phase more than detuning that looks the same.
_NOTABLE_PHASE = 0.01  # A smaller shift only widens sigma, since clipping and the like leave the same sign.
_MISLEADING_ENVELOPE = 0.4  # A smaller shift shows as a gap from the phase, and cannot pass for a whole cycle.


class Drift:
    def __init__(self, table: Complex, calibration_variance: float) -> None:
        """`calibration_variance` is that of the calibration's onset, whose noise has distorted `table` as much."""
        edge = float(np.linalg.norm(np.diff(table)) / np.linalg.norm(np.diff(table, 2))) / OVERSAMPLING
        self._phase_per_slope = 1 / (2 * math.pi * 0.75 * edge)
        self._echo_excess = max(1.0, edge / _NEAR_ECHO)
        self._calibration_variance = calibration_variance
        self._mean, self._variance, self._trend = 0j, math.inf, 0j
        self.phase_shift = self.phase_variance = self.envelope_variance = 0.0
        """The delay to take off the phase, and the variances to allow for after that. Zero while nothing shows."""

    def update(self, distortion: complex, variance: float) -> None:
        """With a fit's `distortion`, and the variance of each of its parts."""
        self._average(distortion, variance)
        chance = _EVIDENCE * math.sqrt(self._variance + self._calibration_variance)
        curvature, slope = self._mean.real, self._mean.imag
        shift = slope * self._phase_per_slope if abs(slope) > chance else 0.0
        self.phase_shift, doubt = (shift, _CORRECTION_DOUBT) if abs(shift) > _NOTABLE_PHASE else (0.0, 1.0)
        self.phase_variance = (doubt * self._echo_excess * shift) ** 2
        envelope_shift = 3 * abs(curvature)
        self.envelope_variance = envelope_shift**2 if envelope_shift > max(3 * chance, _MISLEADING_ENVELOPE) else 0.0

    @property
    def notable(self) -> bool:
        return bool(self.phase_shift or self.envelope_variance)

    def _average(self, distortion: complex, variance: float) -> None:
        """Starts afresh when one frame, or the last few together, disagree with the mean."""
        surprise = (distortion - self._mean) / math.sqrt(variance + self._variance)
        self._trend += (surprise - self._trend) / _TREND_MEMORY
        if abs(surprise) > _SUDDEN or abs(self._trend) * math.sqrt(2 * _TREND_MEMORY - 1) > _SUDDEN:
            self._variance, self._trend = math.inf, 0j
        gain = max(1 / (1 + variance / self._variance), 1 / _MEMORY)
        self._mean += gain * (distortion - self._mean)
        self._variance = gain * variance
