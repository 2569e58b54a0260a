import dataclasses
import json

import numpy as np
import pytest

from daq_daemon.frame import GAP
from tests.tof.frames import IDEAL, Bench, make_stage


@pytest.mark.parametrize(
    ("method", "rms_us"),
    [
        ("thesis-ekf", 0.08),
        ("threshold", 1.5),
        ("phase", 0.08),
        ("phase-ekf", 0.04),
        ("phase-dft", 0.03),
        ("cross-correlation", 0.02),
        ("envelope-ukf", 4),
    ],
)
def test_published_methods_read_the_time_and_own_up_to_their_slips(ideal, method, rms_us):
    bench, stage = Bench(wind_speed=10, **IDEAL), make_stage(ideal, method=method)
    run = bench.run(stage, 60, 33).settled()
    assert len(run) > 55
    assert np.sqrt(np.mean(run.errors() ** 2)) < rms_us
    assert run.coverage() > 0.85
    bench.change(wind_speed=30)  # Beyond the phase methods' range.
    noisy = bench.run(stage, 60, 15)
    assert np.abs(noisy.scores()).max() < 4.5
    assert np.abs(noisy.settled().errors()).max(initial=0) < 13
    bench.change(blocked=True)
    assert bench.run(stage, 5, 30).valid_share() == 0


@pytest.mark.parametrize("calibrated", [True, False])
def test_warming_up_leaves_no_trace(usual, calibrated):
    frame, _ = Bench().shot(20)
    warm, cold = (make_stage(usual if calibrated else None) for _ in range(2))
    warm.warm_up()
    assert not warm.plots()
    assert warm.process(frame) == cold.process(frame)


def test_an_alarm_stands_through_a_blockage_and_a_restart(usual):
    bench, stage = Bench(), make_stage(usual, alarm_high="580 us")
    assert bench.run(stage, 3, 20).flags() == set()
    bench.change(wind_speed=12)
    assert bench.run(stage, 3, 20).flags() == {"alarm_high"}
    bench.change(blocked=True)
    for limit, flags in (("580 us", {"no_signal", "alarm_high"}), (None, {"no_signal"})):
        restarted = make_stage(usual, alarm_high=limit)
        restarted.restore(json.loads(json.dumps(stage.state())))
        assert bench.run(restarted, 1, 20).flags() == flags


def test_an_unsettled_reading_raises_no_false_alarm(usual):
    run = Bench().run(make_stage(usual, alarm_high="578 us"), 100, 0)
    assert run.errors().max() > 5
    assert "alarm_high" not in run.flags()


def test_limits_that_no_reading_could_clear_are_refused():
    with pytest.raises(ValueError, match="alarm_high must be above"):
        make_stage(None, alarm_low="580 us", alarm_high="570 us")


@pytest.mark.parametrize("gap_s", [0, 5], ids=["unseen by the clock", "long"])
def test_neither_cycle_nor_average_is_carried_over_a_gap(usual, gap_s):
    for snr_db in (0, 20):
        bench, stage = Bench(), make_stage(usual)
        assert bench.run(stage, 80, snr_db)[-1][0].flags == ()
        bench.time_s += gap_s
        frame, _ = bench.shot(snr_db)
        (result,) = stage.process(dataclasses.replace(frame, flags=(GAP,)))
        if snr_db:
            assert result.sigma["tracked_us"] > 0.65 * result.sigma["tof_us"]  # It was a fifth.
        else:
            assert result.flags == ("cycle_uncertain",)


def test_the_plot_shows_the_fit_on_the_trace(usual):
    bench, stage = Bench(wind_speed=10), make_stage(usual, gate=("400 us", "900 us"))
    ((_, truth),) = bench.run(stage, 1, 40)
    (plot,) = stage.plots()
    trace, fitted = plot.curves
    under = np.interp(fitted.x, trace.x, trace.y)
    assert np.std(under - fitted.y) < 0.06 * np.std(under)
    assert plot.marks == (("arrival", pytest.approx(truth["tof_us"], abs=1)),)
    assert "(V)" not in plot.y_label  # An array does not say what its numbers are.
    assert plot.spans == (("gate", pytest.approx(400), pytest.approx(900)),)
    bench.change(blocked=True)
    bench.run(stage, 1, 40)
    assert [len(plot.curves) for plot in stage.plots()] == [1]


def test_calibrate_and_analyze_measured_files(daq, shared_data, tmp_path):
    folder, calibration = shared_data / "air_40khz", tmp_path / "air.json"
    options = ("--channel", "2", "--reference", "1")
    made = daq("calibrate", "tof", folder / "Distance_35cm.csv", "--known", "2000us", *options, "--output", calibration)
    assert made.returncode == 0, made.stderr
    files = (folder / "Distance_65cm.csv", folder / "leer1.csv")
    far, empty = map(
        json.loads, daq("analyze", "tof", *files, "--calibration", calibration, "--json").stdout.splitlines()
    )
    assert far["values"]["tof_us"] == pytest.approx(2000 * 65 / 35, abs=30)
    assert not empty["valid"]
