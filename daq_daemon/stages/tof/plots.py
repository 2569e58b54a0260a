"""The picture of one path: its trace, the fitted burst, the gate and the arrival."""

import cmath
import math

import numpy as np

from daq_daemon.peaks import peak_indices
from daq_daemon.result import Curve, Plot
from daq_daemon.stages.tof.baseband import Real, Trace
from daq_daemon.stages.tof.path import Path

_STRETCHES = 2000


def plot_trace(label: str, trace: Trace, gate_s: tuple[float, float], path: Path | None) -> Plot:
    """The axis leaves out the path's fixed delay, so that the burst begins at its time of flight."""
    delay_s = path.calibration.delay_s if path else 0.0
    times_us = 1e6 * (trace.times_s() - delay_s)
    curves = [Curve(label, *_thin(times_us, trace.volts))]
    marks = []
    if path and (fit := path.fit):
        onset_s = fit.onset / path.calibration.frequency_hz
        amplitude = fit.amplitude * cmath.exp(2j * math.pi * fit.onset)
        burst = (amplitude * path.calibration.burst(trace.times_s() - onset_s)).real
        inside = np.flatnonzero(burst)
        volts = burst[inside] + trace.volts[inside].mean()
        curves.append(Curve("fitted burst", *_thin(times_us[inside], volts), role="estimate"))
        marks.append(("arrival", 1e6 * (onset_s - delay_s)))
    gate = ("gate", 1e6 * gate_s[0], min(1e6 * gate_s[1], float(times_us[-1])))
    return Plot("Time of flight (µs)", "Signal (V)", tuple(curves), tuple(marks), (gate,), x_scale=1e-6)


def _thin(times_us: Real, volts: Real) -> tuple[Real, Real]:
    shown = peak_indices(volts, _STRETCHES)
    return times_us[shown], volts[shown]
