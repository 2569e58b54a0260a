import dataclasses
import json

import numpy as np
import pytest

from daq_daemon.errors import InputError
from daq_daemon.frame import Frame
from daq_daemon.stages.base import Reference
from daq_daemon.stages.calibration import calibration_document, calibration_from_document
from daq_daemon.stages.tof import TimeOfFlight
from tests.tof.frames import Bench, make_stage


def calibrate(*references, **settings):
    return TimeOfFlight.calibrate(TimeOfFlight.Settings(**settings), references)


@pytest.mark.parametrize(
    "rig",
    [
        {"transducer_bandwidth": 1.5e3, "cycles": 5, "path_length": 0.5},
        {"transducer_bandwidth": 20e3, "cycles": 8},
        {"transducer_frequency": 200e3, "transducer_bandwidth": 25e3, "rate_hz": 2e6, "points": 3000},
    ],
    ids=["narrow", "wide", "200 kHz"],
)
def test_learns_other_transducers(rig):
    bench = Bench(**rig)
    stage = make_stage(bench.calibration(count=20))
    bench.change(wind_speed=15)
    run = bench.run(stage, 150, 20).settled()
    assert len(run) > 140
    assert np.sqrt(np.mean(run.errors() ** 2)) < 1.3 * bench.bound_us(20)


def test_learns_a_shape_that_no_resonator_makes_beside_a_steady_tone():
    times_s, random = np.arange(2000) / 400e3, np.random.default_rng(0)

    def frame(tof_s):
        late_s = times_s - tof_s - 300e-6
        burst = np.exp(-((late_s / 120e-6) ** 2)) * np.sin(2 * np.pi * (40e3 + 2e6 * late_s) * late_s)
        tone = 0.5 * np.sin(2 * np.pi * 110e3 * times_s)
        return Frame.from_array(burst + tone + random.normal(0, 0.02, 2000), 400e3)

    stage = make_stage(calibrate(Reference([frame(600e-6) for _ in range(20)], 600e-6)))
    (result,) = stage.process(frame(871.3e-6))
    assert result.flags == ()
    assert result.values["tof_us"] == pytest.approx(871.3, abs=0.06)


def test_its_own_error_is_in_sigma():
    scores = []
    for seed in range(10):
        bench = Bench(seed=seed)
        run = bench.run(make_stage(bench.calibration(count=2, snr_db=14)), 3, 35)
        scores.append(run.scores()[-1])
        assert run[-1][0].sigma["tof_us"] > 5 * bench.bound_us(35)
    assert 0.2 < np.sqrt(np.mean(np.square(scores))) < 1.6


def test_a_draught_during_calibration_is_in_sigma():
    bench = Bench(angle=0, gusts=0.3)
    shots = [bench.shot(30) for _ in range(200)]
    calibration = calibrate(Reference([frame for frame, _ in shots], 573.17e-6))
    wander_us = np.std([truth["tof_us"] for _, truth in shots])
    assert 1e6 * calibration.paths[0].phase_sigma_s == pytest.approx(wander_us, rel=0.3)


def test_captures_at_several_known_times_and_some_blocked():
    bench, references = Bench(), []
    for speed in (0, 20, -15):
        bench.change(wind_speed=speed)
        references.append(Reference(bench.frames(5, 25), bench.air.truth(0)["tof_us"] / 1e6))
    references[0].frames.append(Bench(blocked=True).shot(25)[0])
    run = bench.run(make_stage(calibrate(*references)), 30, 30)
    assert len(run.settled()) == 30
    assert abs(run.errors().mean()) < 0.02


def test_known_times_that_disagree_leave_the_cycle_uncertain():
    bench = Bench()
    true_s = bench.air.truth(0)["tof_us"] / 1e6
    calibration = calibrate(*(Reference(bench.frames(3, 30), true_s + error_s) for error_s in (15e-6, 0, -9e-6)))
    run = bench.run(make_stage(calibration), 30, 30)
    assert not run.settled()
    assert np.abs(run.scores()).max() < 2


def test_uncalibrated_gives_the_onset_and_a_sigma_that_covers_the_delay():
    bench, stage = Bench(blocked=True), make_stage(None)
    assert bench.run(stage, 3, 20).flags() == {"no_signal", "uncalibrated"}
    bench.change(blocked=False)
    bench.run(stage, 17, 20)
    still = bench.run(stage, 10, 20)
    bench.change(wind_speed=20)
    windy = bench.run(stage, 10, 20)
    assert windy.flags() == {"uncalibrated"}
    assert np.abs(windy.errors()).max() < 12
    assert np.abs(windy.scores()).max() < 1
    assert windy.errors().mean() == pytest.approx(still.errors().mean(), abs=0.05)


@pytest.mark.parametrize(
    ("world", "known_s", "settings", "reason"),
    [
        ({"blocked": True}, 573e-6, {"frequency": 40e3}, "no burst"),
        ({}, 1500e-6, {}, "before the 1500 µs"),
        ({}, 0, {}, "above zero"),
        ({}, 573e-6, {"channel": "7"}, "no channel '7'"),
        ({}, 573e-6, {"reference": "1"}, "apart from the reference"),
        ({}, 573e-6, {"frequency": 190e3}, "too slow"),
        ({"points": 100}, 573e-6, {"frequency": 40e3}, "under 12 cycles"),
        ({"jitter_s": 25e-6}, 573e-6, {"channel": "2"}, "give `reference`|no clean burst"),
    ],
)
def test_says_why_it_cannot_calibrate(world, known_s, settings, reason):
    with pytest.raises(InputError, match=reason):
        calibrate(Reference(Bench(**world).frames(10, 20), known_s), **settings)


@pytest.mark.parametrize(("settings", "reason"), [({"reference": "1"}, "trigger"), ({"frequency": 58e3}, "40.0 kHz")])
def test_a_calibration_for_another_rig_is_refused(ideal, settings, reason):
    with pytest.raises(InputError, match=reason):
        make_stage(ideal, **settings)


def test_survives_its_file_and_notices_damage(usual):
    document = json.loads(json.dumps(calibration_document("tof", usual)))
    assert calibration_from_document(document, TimeOfFlight) == usual
    del document["calibration"]["paths"][0]["real"][50:]
    with pytest.raises(InputError, match="shape is incomplete"):
        calibration_from_document(document, TimeOfFlight)


def test_a_long_record_that_starts_late():
    frames = [dataclasses.replace(frame, start_s=0.1) for frame in Bench(points=400_000, crosstalk=0).frames(2, 30)]
    (result,) = make_stage(calibrate(Reference(frames[:1], 0.1005))).process(frames[1])
    assert result.values["tof_us"] == pytest.approx(100_500, abs=0.05)
