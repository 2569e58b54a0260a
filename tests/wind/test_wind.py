import dataclasses
import json
import math

import numpy as np
import pytest

from daq_daemon.errors import InputError
from daq_daemon.frame import THERMOMETER_LOST
from daq_daemon.stages.base import Reference
from daq_daemon.stages.wind import Wind
from tests.tof.frames import THESIS, Bench, make_stage
from tests.wind import targets

ONE_WAY = THESIS | {"crosswind": True}
TWO_AXIS = {"layout": "two-axis", "path_length": 0.2, "angle": math.radians(20), "crosswind": True}


@pytest.fixture(scope="module")
def one_way():
    return Bench(wind_speed=5, **ONE_WAY).calibration("wind", **ONE_WAY)


@pytest.fixture(scope="module")
def two_axis():
    return Bench(200e3, 1000, **TWO_AXIS).calibration("wind", temperature=302.15, **TWO_AXIS)


def test_the_tunnel_times_of_the_thesis_give_its_hot_wire_speeds():
    assert np.abs(targets.tunnel_errors_m_s()).max() < 0.15


def test_two_way_over_the_whole_range_with_no_thermometer():
    runs = targets.two_way_runs((-40, 0, 40), (-20, 15, 50))
    assert all(len(run.settled()) == 20 for run in runs)
    assert targets.worst_mean_error(runs, "speed_m_s") < 0.05
    assert targets.worst_mean_error(runs, "sonic_temperature_c") < 0.1
    for name in ("speed_m_s", "sonic_temperature_c"):
        assert 0.9 <= targets.joined(runs).coverage(name) <= 0.99


@pytest.mark.parametrize(("speed", "air"), [(-30, {}), (12, {"temperature": 308.0, "humidity": 0.9}), (45, {})])
def test_one_way(one_way, speed, air):
    run = Bench(wind_speed=speed, **ONE_WAY | air).run(make_stage(one_way, "wind", **ONE_WAY | air), 100, 20)
    assert abs(run.errors("speed_m_s").mean()) < 0.02
    assert abs(run.errors("tracked_m_s")[-1]) < 0.025
    assert 0.8 < run.scores("speed_m_s").std() < 1.2


def test_one_way_prefers_the_thermometer_and_is_invalid_without_it(one_way):
    frame, _ = Bench(wind_speed=8, **ONE_WAY | {"temperature": 280.0}).shot(30)
    stage = make_stage(one_way, "wind", **ONE_WAY)
    (result,) = stage.process(dataclasses.replace(frame, readings={"temperature_k": 280.0}))
    assert result.values["speed_m_s"] == pytest.approx(8, abs=0.05)
    for fault in ({"flags": (THERMOMETER_LOST,)}, {"readings": {"temperature_k": -700.0}}):
        (result,) = stage.process(dataclasses.replace(frame, **fault))
        assert (result.valid, result.flags, result.values) == (False, (THERMOMETER_LOST,), {})
    with pytest.raises(InputError, match="temperature"):
        make_stage(one_way, "wind", **ONE_WAY | {"temperature": None}).process(frame)


@pytest.mark.parametrize(("name", "error"), [("temperature", 0.5), ("angle", 0.02), ("path_length", 0.004)])
def test_sigma_is_what_an_error_in_a_setting_really_does(name, error):
    """The temperature is wrong only after calibration; the rig's build was already wrong then."""
    bench = Bench(**ONE_WAY)
    wrong = ONE_WAY | {name: ONE_WAY[name] + error}
    calibration = bench.calibration("wind", 10, 50, **ONE_WAY if name == "temperature" else wrong)
    bench.change(wind_speed=20)
    run = bench.run(make_stage(calibration, "wind", **wrong, **{f"{name}_sigma": error}), 3, 50)
    assert abs(run.errors("speed_m_s")[-1]) > 0.2
    for value in ("speed_m_s", "tracked_m_s"):
        assert abs(run.scores(value)[-1]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("direction_deg", [0, 75, 200, 310])
def test_two_axes_give_where_the_wind_comes_from(two_axis, direction_deg):
    bench = Bench(200e3, 1000, wind_speed=25, wind_direction=math.radians(direction_deg), temperature=280, **TWO_AXIS)
    run = bench.run(make_stage(two_axis, "wind", **TWO_AXIS), 20, 25)
    assert np.abs((run.errors("direction_deg") + 180) % 360 - 180).max() < 0.15
    assert max(result.sigma["direction_deg"] for result, _ in run) < 0.1
    assert abs(run.errors("speed_m_s").mean()) < 0.02
    assert abs(run.errors("sonic_temperature_c").mean()) < 0.05
    assert set(run[0][0].values) <= {output.name for output in Wind.outputs}


def test_a_calm_has_no_direction(two_axis):
    run = Bench(200e3, 1000, **TWO_AXIS).run(make_stage(two_axis, "wind", **TWO_AXIS), 10, 30)
    assert run.valid_share() == 1
    assert not any("direction_deg" in result.values for result, _ in run)


@pytest.mark.parametrize(("spoil", "flag"), [(lambda v: np.roll(v, 6), "paths_disagree"), (np.zeros_like, "no_signal")])
def test_one_bad_path_of_four_is_invalid(two_axis, spoil, flag):
    frame, _ = Bench(200e3, 1000, wind_speed=5, **TWO_AXIS).shot(30)
    frame.samples[2] = spoil(frame.samples[2])
    (result,) = make_stage(two_axis, "wind", **TWO_AXIS).process(frame)
    assert (result.valid, result.flags) == (False, (flag,))


def test_a_bounce_alone_is_out_of_reach(one_way):
    bench = Bench(**ONE_WAY | {"path_length": 0.6})
    assert bench.run(make_stage(one_way, "wind", **ONE_WAY), 10, 30).valid_share() == 0


def test_means_outlive_a_restart_but_not_another_geometry(one_way):
    bench, stage = Bench(wind_speed=9, **ONE_WAY), make_stage(one_way, "wind", **ONE_WAY)
    bench.run(stage, 350, 20)
    state = json.loads(json.dumps(stage.state()))
    for change, mean in (({"alarm_high": 30}, pytest.approx(9, abs=0.02)), ({"angle": 2.0}, None)):
        restarted = make_stage(one_way, "wind", **ONE_WAY | change)
        restarted.restore(state)
        assert bench.run(restarted, 1, 20)[0][0].values.get("mean_m_s") == mean


@pytest.mark.parametrize(
    ("settings", "known", "reason"),
    [
        (ONE_WAY | {"angle": math.pi / 2}, 0, "square to the wind"),
        (ONE_WAY | {"channel": "1,2"}, 0, "takes 1 channel"),
        (ONE_WAY | {"layout": "two-way"}, 0, "2 different receiver"),
        (ONE_WAY | {"temperature": None}, 0, "temperature is needed"),
        (ONE_WAY | {"alarm_low": 5, "alarm_high": 5.2}, 0, "alarm_high must be above"),
        (ONE_WAY, 400, "up to 120 m/s"),
        (TWO_AXIS, 3, "still air"),
    ],
)
def test_says_what_is_wrong_with_a_set_up(settings, known, reason):
    with pytest.raises(ValueError, match=reason):
        Wind.calibrate(Wind.Settings(**settings), [Reference(Bench().frames(1, 20), known)])


def test_the_stated_temperature_does_not_stand_in_for_a_lost_thermometer_in_calibration():
    frame = dataclasses.replace(Bench().shot(20)[0], flags=(THERMOMETER_LOST,))
    with pytest.raises(InputError, match="thermometer"):
        Wind.calibrate(Wind.Settings(**ONE_WAY), [Reference([frame], 0)])


def test_calibrate_and_analyze_arrays(daq, tmp_path):
    bench = Bench(333e3, jitter_s=1e-4, **targets.TWO_WAY)
    for name, speed in (("still", 0), ("windy", -17)):
        bench.change(wind_speed=speed)
        np.save(tmp_path / name, [frame.samples for frame in bench.frames(10, 25)])
    rig = ("--sample-rate", "333kHz", "--layout", "two-way", "--path-length", "20cm", "--angle", "30deg")
    rig += ("--reference", "1", "--channel", "2,3", "--temperature", "29degC")
    made = daq("calibrate", "wind", tmp_path / "still.npy", "--known", "0m/s", *rig, "--output", tmp_path / "c.json")
    assert made.returncode == 0, made.stderr
    lines = daq("analyze", "wind", tmp_path / "windy.npy", *rig, "--calibration", tmp_path / "c.json", "--json").stdout
    speeds = [json.loads(line)["values"]["speed_m_s"] for line in lines.splitlines()]
    assert speeds == pytest.approx([-17] * 10, abs=0.06)
