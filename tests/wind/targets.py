"""The accuracy targets' experiments. Tests run them short and benchmarks at full size."""

import math

import numpy as np

from daq_daemon.stages.wind.air import Geometry, sound_speed_m_s
from tests.tof.frames import Bench, Run, make_stage

TWO_WAY = {"layout": "two-way", "path_length": 0.2, "angle": math.radians(30), "crosswind": True}

# Table 4-5 of Lucena (2021), without its repeated rows: °C, the hot wire's m/s, and the expected µs.
TUNNEL = (
    (30.8, 10.1, 541.68),
    (30.8, 10.1, 541.61),
    (30.7, 10.2, 541.83),
    (30.6, 10.2, 541.92),
    (30.6, 10.1, 541.86),
    (30.7, 10.2, 541.77),
    (30.7, 10.1, 541.77),
    (30.7, 10.0, 541.70),
    (30.5, 10.0, 541.86),
)


def tunnel_errors_m_s():
    geometry = Geometry("one-way", 0.1873, math.pi - 1.1424, crosswind=False)
    return np.array(
        [geometry.flow([us / 1e6], sound_speed_m_s(273.15 + c, 0)).speed_m_s - m_s for c, m_s, us in TUNNEL]
    )


def two_way_runs(speeds, celsiuses):
    """20 frames at 20 dB in each air, from one calibration in still air at 20 °C. The stage has no thermometer."""
    bench = Bench(rate_hz=333e3, jitter_s=1e-4, temperature=293.15, **TWO_WAY)
    calibration = bench.calibration("wind", 100, 20, reference="1", temperature=293.15, **TWO_WAY)
    runs = []
    for speed in speeds:
        for celsius in celsiuses:
            bench.change(wind_speed=speed, temperature=273.15 + celsius)
            runs.append(bench.run(make_stage(calibration, "wind", reference="1", **TWO_WAY), 20, 20))
    return runs


def worst_mean_error(runs, name):
    return max(abs(run.errors(name).mean()) for run in runs)


def joined(runs):
    return Run(pair for run in runs for pair in run)
