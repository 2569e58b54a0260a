"""The targets, in short. benchmarks/wind_accuracy.py runs them at full size."""

import numpy as np
import pytest

from tests.tof import targets
from tests.tof.frames import Bench, Run, make_stage

HALF_CYCLE_US = 12.5


def test_reads_the_times_of_the_thesis(ideal):
    assert np.abs(targets.thesis_errors_us(ideal, 20)).max() < 0.02


@pytest.mark.parametrize("snr_db", [30, 20, 10])
def test_one_frame_is_at_the_bound_and_knows_it(ideal, snr_db):
    run, bound_us = targets.steady_run(ideal, snr_db, 400)
    errors = run.settled().errors()
    assert len(errors) > 395
    assert 0.85 * bound_us < errors.std() < 1.25 * bound_us
    assert abs(errors.mean()) < 0.02
    assert 0.9 <= run.coverage() <= 0.99
    assert np.mean([result.values["snr_db"] for result, _ in run]) == pytest.approx(snr_db, abs=0.5)


def test_one_odd_envelope_does_not_move_a_settled_time(ideal):
    run = Run(targets.steady_run(ideal, 8, 1000)[0][20:])
    assert "cycle_uncertain" in run.flags()
    assert np.mean(np.abs(run.errors()) > 1) < 0.002


def test_tracking_averages_in_steady_air(ideal):
    run, _ = targets.steady_run(ideal, 10, 400)
    assert run.errors("tracked_us")[100:].std() < run.settled().errors().std() / 4
    assert run.coverage("tracked_us") > 0.9


@pytest.mark.parametrize("snr_db", [10, 0])
def test_no_slip_in_gusts(usual, snr_db):
    run = targets.gusty_run(usual, snr_db, 1500)
    errors = run.errors("tracked_us")
    assert np.ptp([truth["tof_us"] for _, truth in run]) > HALF_CYCLE_US
    assert len(errors) > 0.95 * len(run)
    assert np.abs(errors).max() < 2
    assert 0.9 <= run.coverage("tracked_us") <= 0.99


@pytest.mark.parametrize("angle_deg", [0, 120])  # At both, 30 m/s is close to a whole number of cycles.
def test_right_again_after_a_jump_or_a_blockage(usual, angle_deg):
    jump, blocked, cleared = targets.upset_runs(usual, angle_deg)
    assert all(not result.valid and not result.values for result, _ in blocked)
    assert blocked.flags() == {"no_signal"}
    for run in (jump, cleared):
        assert targets.frames_to_recover(run) <= 20
        assert np.abs(run.scores()).max() < 4.5
        assert np.abs(run.scores("tracked_us")).max() < 4.5


def test_unrelated_frames_at_0_db_never_settle_and_say_how_far_out_they_are(usual):
    bench, stage, run = Bench(angle=0), make_stage(usual), Run()
    for speed in np.random.default_rng(1).uniform(-30, 30, 300):
        bench.change(wind_speed=speed)
        run += bench.run(stage, 1, 0)
    assert run.valid_share() > 0.98
    assert not run.settled()
    assert not len(run.errors("tracked_us"))
    assert 0.9 <= run.coverage() <= 0.99


@pytest.mark.parametrize("calibrate_cm", [15, 25, 55, 85])
def test_measured_echoes_lie_on_a_line(shared_data, calibrate_cm):
    results, empty, speed_m_s, rms_us = targets.measured_line(shared_data / "air_40khz", calibrate_cm)
    assert all(result.valid for result in results)
    assert 343 < speed_m_s < 353
    assert rms_us < 20
    assert not empty.valid
    assert sum("cycle_uncertain" in result.flags for result in results) >= 7
