import json
from dataclasses import replace

import numpy as np
import pytest

from daq_daemon.errors import InputError
from daq_daemon.frame import CLIPPED, GAP, Channel, Frame
from daq_daemon.stages import create
from daq_daemon.stages.buried_metal.model import Survey, linearise
from daq_simulators.worlds.base import Drive
from daq_simulators.worlds.ground import Ground, GroundSettings
from tests.buried_metal.maps import (
    analyze,
    errors,
    is_sure_and_wrong,
    noisy_map,
    random_ground,
    random_pair,
    sigmas_off,
    trials,
)


@pytest.fixture
def random():
    return np.random.default_rng(0)


def assert_right(result, ground, sigmas=4):
    assert result.valid, result.flags
    assert max(sigmas_off(result, ground.truth(0)).values()) < sigmas


@pytest.mark.parametrize("radius_m", [0.0, 0.5])
def test_derivatives_match_differences_also_straight_above_the_target(radius_m):
    survey = Survey(np.array([[0.1, 0.6, -1.0], [0.2, 0.2, 0.7]]), np.zeros((3, 3)), radius_m)
    state = np.array([0.1, 0.2, 0.4, 1, 2, 3, 0.3, -0.4, 0.5])

    def field(state):
        return state[3:] @ linearise(survey, state)[3:]

    differences = [(field(state + step) - field(state - step)) / 2e-6 for step in 1e-6 * np.eye(9)]
    np.testing.assert_allclose(linearise(survey, state), differences, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("coil_model", ["loop", "dipole"])
@pytest.mark.parametrize(
    ("depths_m", "snr_db", "runs", "limits"),
    [((0.35, 1.05), 20, 10, (0.01, 0.05, 3)), ((4, 4), 20, 6, (0.04, 0.1, 3)), ((0.9, 1.1), 0, 6, (0.06, 0.5, 10))],
)
def test_accuracy(coil_model, depths_m, snr_db, runs, limits):
    outcomes = trials(runs, depths_m, snr_db, coil_model)
    assert all(result.valid for result, _ in outcomes)
    assert (np.sqrt(np.nanmean([np.square(errors(*outcome)) for outcome in outcomes], axis=0)) < limits).all()


def test_two_sigma_covers_the_errors_and_one_object_is_not_taken_for_two():
    outcomes = trials(30, (0.35, 1.05), 20, "dipole")
    assert all(result.valid and "pair_possible" not in result.flags for result, _ in outcomes)
    off = [sigmas for outcome in outcomes for sigmas in sigmas_off(*outcome).values()]
    assert 0.9 <= np.mean(np.array(off) < 2) <= 0.99


def test_the_published_filter_is_about_as_good_as_published_and_says_so():
    outcomes = trials(5, (0.35, 1.05), 20, "dipole", method="alternating")
    assert 0.02 < np.mean([errors(*outcome)[0] for outcome in outcomes]) < 0.2
    assert max(max(sigmas_off(*outcome).values()) for outcome in outcomes) < 3


def test_order_missing_stations_far_origin_and_background_do_not_matter(random):
    ground = random_ground(random, (0.5, 1))
    rows = random.permutation(noisy_map(random, ground, 20))[:1100] + np.array([5e5, 0, 1e-7, -2e-8, 0])
    rows[7, 3] = np.nan
    result = analyze(rows)
    assert result.flags == ("background",)
    assert_right(replace(result, values=result.values | {"x_m": result.values["x_m"] - 5e5}), ground)


def test_a_map_without_noise_is_read_exactly(random):
    ground = random_ground(random, (0.4, 0.4), polarizabilities=(-0.01, -0.02, -0.04))
    assert max(errors(analyze(noisy_map(random, ground, 300)), ground.truth(0))) < 1e-4


def test_a_sphere_has_no_attitude_and_a_stated_current_error_counts(random):
    ground = random_ground(random, (0.5, 1), polarizabilities=(0.01, 0.01, 0.01))
    result = analyze(noisy_map(random, ground, 40), current_sigma=2.0)
    assert_right(result, ground)
    assert not any(name.endswith("_deg") for name in result.values)
    assert result.sigma["beta2_m3"] == pytest.approx(0.001, rel=0.1)


@pytest.mark.parametrize("spike", [0, 1, 100])
def test_noise_alone_is_no_target(random, spike):
    rows = np.column_stack([Ground(GroundSettings()).stations_m(), 1e-9 * random.standard_normal((1681, 3))])
    rows[800, 2:] *= spike
    assert analyze(rows).flags == ("no_target",)
    assert analyze(rows * [1, 1, 0, 0, 0]).flags == ("no_target",)
    assert analyze(rows[:10]).flags == ("too_few_stations",)


@pytest.mark.parametrize("apart_m", [0.3, 1.5])
def test_two_objects_are_not_one(random, apart_m):
    first, second = (random_ground(random, (0.7, 0.7), target_x=x_m, target_y=2) for x_m in (1.5, 1.5 + apart_m))
    result = analyze(noisy_map(random, first, 20, second))
    assert (result.valid, result.flags, result.values) == (False, ("not_one_dipole",), {})


def test_two_objects_a_hand_apart_are_refused_or_get_sigmas_that_reach_them(random):
    pairs = [random_pair(random, 0.1) for _ in range(12)]
    results = [analyze(noisy_map(random, first, 20, second)) for first, second in pairs]
    assert {result.flags for result in results} == {("not_one_dipole",), ("pair_possible",)}
    assert not any(map(is_sure_and_wrong, results, pairs))


def test_the_wrong_coil_model_is_noticed(random):
    rows = noisy_map(random, random_ground(random, (0.5, 0.5)), 20)
    assert analyze(rows, coil_model="dipole").flags == ("not_one_dipole",)


def test_command_line_reads_a_table(random, daq, tmp_path):
    ground, path = random_ground(random, (0.8, 0.8)), tmp_path / "map.csv"
    np.savetxt(path, noisy_map(random, ground, 20), delimiter=",", header="x_m,y_m,bx_t,by_t,bz_t", comments="")
    ran = daq(
        "analyze", "buried-metal", path, "--coil-radius", "0.5m", "--current", "20A", "--raster", "41x41", "--json"
    )
    assert json.loads(ran.stdout)["values"]["depth_m"] == pytest.approx(0.8, abs=0.01)


RIG = {"coil_radius": 0.5, "current": 20.0, "raster": (11, 11), "spacing": 0.3}
CHANNELS = tuple(Channel(str(101 + place), skew_s=place * 12e-6) for place in range(4))


def walk(ground, stations, peak_v=2.5, start_s=0.0):
    """A drive of 7.3 cycles a station, sampled by a scanning converter."""
    for seq in range(stations):
        time_s, drive = start_s + 0.01 * seq, Drive(730, peak_v, cycles=None)
        volts = [ground.sample(int(one.name), drive, time_s + one.skew_s, 50e-6, 200) for one in CHANNELS]
        yield Frame(np.array(volts), CHANNELS, 50e-6, time_s, seq=seq)


def test_each_walk_gives_a_result_in_spite_of_lost_and_clipped_stations():
    ground, stage = Ground(GroundSettings(**RIG)), create("buried-metal", **RIG)
    frames = [frame for frame in walk(ground, 242) if frame.seq not in (170, 171)]
    frames[180] = replace(frames[180], samples=10 * frames[180].samples, flags=(CLIPPED,))
    results = [result for frame in frames for result in stage.process(frame)]
    assert [result.flags for result in results] == [(), ("stations_missing",)]
    for result in results:
        assert_right(result, ground)
    assert len(stage.plots()[0].curves[0].shade) == 118
    assert not stage.finish()


def test_the_line_over_the_target_is_one_whole_row_of_an_unfinished_walk():
    stage = create("buried-metal", **RIG)
    for frame in walk(Ground(GroundSettings(**RIG)), 88):
        stage.process(frame)
    stage.finish()
    whole, line = (plot.curves[0] for plot in stage.plots())
    assert line.x.tolist() == sorted(set(whole.x))


def test_the_walk_starts_anew_after_a_gap_even_across_a_change_of_settings():
    ground, stage = Ground(GroundSettings(**RIG)), create("buried-metal", **RIG)
    first, *rest = walk(ground, 121, start_s=0.567)
    stage.process(replace(first, flags=(GAP,)))
    changed = create("buried-metal", **RIG)
    changed.restore(stage.state())
    (result,) = [result for frame in rest for result in changed.process(frame)]
    assert_right(result, ground)
    assert "restarted" in result.flags


def test_no_drive_and_too_few_channels_are_named():
    stage = create("buried-metal", **RIG)
    assert not [result for frame in walk(Ground(GroundSettings()), 30, peak_v=0) for result in stage.process(frame)]
    assert stage.finish()[0].flags == ("too_few_stations", "stations_missing", "no_drive")
    with pytest.raises(InputError, match="four channels"):
        stage.process(Frame.from_array(np.zeros(100), 1e4))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("lines", [1, 2])
def test_a_line_or_two_of_stations_never_gives_a_sure_wrong_place(random, lines):
    create("buried-metal", coil_radius=0.5, current=20.0).warm_up()
    for target_y in (0.0, 0.3, -0.3):
        ground = random_ground(random, (0.5, 0.8), target_y=target_y)
        result = analyze(noisy_map(random, ground, 40)[: 41 * lines])
        assert not result.valid or max(sigmas_off(result, ground.truth(0)).values()) < 4
