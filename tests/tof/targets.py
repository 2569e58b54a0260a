"""The accuracy targets' experiments. Tests run them short and benchmarks at full size."""

import copy
import math

import numpy as np

from daq_daemon.files import read_frames
from daq_daemon.stages.base import Reference
from daq_daemon.stages.tof import TimeOfFlight
from tests.tof.frames import IDEAL, Bench, Run, make_stage

THESIS_TIMES_US = {0: 573.17, 2: 574.82, 4: 576.48, 6: 578.14, 8: 579.82, 10: 581.50, 12: 583.20}
DISTANCES_CM = range(15, 86, 10)


def thesis_errors_us(calibration, frames):
    """The mean at each of its speeds, less the time that it prints."""
    bench, stage, errors = Bench(seed=1, **IDEAL), make_stage(calibration), []
    for speed, time_us in THESIS_TIMES_US.items():
        bench.change(wind_speed=speed)
        errors.append(np.mean([result.values["tof_us"] for result, _ in bench.run(stage, frames, 30)]) - time_us)
    return np.array(errors)


def steady_run(calibration, snr_db, frames):
    """At 10 m/s, with the bound on its scatter."""
    bench = Bench(seed=snr_db, wind_speed=10, **IDEAL)
    return bench.run(make_stage(calibration), frames, snr_db), bench.bound_us(snr_db)


def gusty_run(calibration, snr_db, frames):
    """Along the wind, where a gust moves the time most, with fading, crosstalk and a bounce."""
    return Bench(seed=snr_db, angle=0, wind_speed=12, gusts=3).run(make_stage(calibration), frames, snr_db)


def upset_runs(calibration, angle_deg, seed=0):
    """At 20 dB: the 30 frames after a jump of 30 m/s, 30 frames blocked, and 30 after it clears into another wind."""
    bench, stage = Bench(seed=seed, angle=math.radians(angle_deg), wind_speed=-10), make_stage(calibration)
    bench.run(stage, 150, 20)
    runs = []
    for change in ({"wind_speed": 20}, {"blocked": True}, {"blocked": False, "wind_speed": 5}):
        bench.change(**change)
        runs.append(bench.run(stage, 30, 20))
    return runs


def frames_to_recover(run: Run):
    return next(number for number, (result, _) in enumerate(run, 1) if "tracked_us" in result.values)


def measured_line(folder, calibrate_cm):
    """The results for each distance and for no target; the speed of sound through them, and the rms left in µs."""
    settings = TimeOfFlight.Settings(channel="2")
    frames = {cm: list(read_frames(folder / f"Distance_{cm}cm.csv")) for cm in DISTANCES_CM}
    calibration = TimeOfFlight.calibrate(settings, [Reference(frames[calibrate_cm], 0.02 * calibrate_cm / 343)])
    captures = [*(frame for (frame,) in frames.values()), *read_frames(folder / "leer1.csv")]
    *results, empty = (TimeOfFlight(settings, calibration).process(frame)[0] for frame in captures)
    paths_m, times_us = 0.02 * np.array(DISTANCES_CM), [result.values["tof_us"] for result in results]
    line = np.polyfit(paths_m, times_us, 1)
    return results, empty, 1e6 / line[0], np.std(times_us - np.polyval(line, paths_m))


def change_runs(calibration, snr_db, change, trials, frames=40, **world):
    """Runs that begin as the transducers change, each after the same 60 frames of the calibrated ones."""
    bench, stage = Bench(**world), make_stage(calibration)
    bench.run(stage, 60, snr_db)
    bench.change(**change)
    changed_s, runs = bench.time_s, []
    for _ in range(trials):
        bench.time_s = changed_s
        runs.append(bench.run(copy.deepcopy(stage), frames, snr_db))
    return runs
