import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from daq_daemon.errors import InputError
from daq_daemon.frame import CLIPPED, Frame
from daq_daemon.stages import create
from daq_daemon.stages.flaw_profile.flaw import Flaw, _add_slopes, _add_steps
from daq_simulators.worlds.base import Drive
from daq_simulators.worlds.rod import Rod, RodSettings
from tests.flaw_profile.magnetostatics import leakage_mt
from tests.flaw_profile.scans import (
    BOWL,
    FOUR_LEVELS,
    NOTCH,
    POSITIONS,
    RIG,
    Shape,
    analyze,
    calibrated,
    disturbed,
    profile_snr_db,
    scanned,
    sigmas_off,
    table_frame,
    vee,
)


@pytest.fixture
def random():
    return np.random.default_rng(0)


def assert_found(results, shapes, sigmas=4):
    assert [result.valid for result in results] == [True] * len(shapes)
    for result, shape in zip(results, shapes, strict=True):
        assert max(sigmas_off(result, shape)) < sigmas


@pytest.mark.parametrize("positions", [[0, 2, 5.0], [0, 2, 5, 9.0]], ids=["steps", "slopes"])
def test_derivatives_match_differences(positions):
    flaw = Flaw(np.array(positions), np.array([2.0, 3.0]), gain=1.3)
    field, jacobian = flaw.linearise(POSITIONS, 1.0)
    differences = [(flaw.moved(1e-6 * step).field(POSITIONS, 1.0) - field) / 1e-6 for step in np.eye(flaw.size)]
    np.testing.assert_allclose(jacobian, differences, atol=1e-5)


def test_warming_up_compiles_what_a_scan_uses(random):
    create("flaw-profile", **RIG).warm_up()
    scanned(random, NOTCH, 60)
    assert len(_add_steps.signatures) == len(_add_slopes.signatures) == 1


def test_four_levels_beat_the_paper_at_60_db(random):
    results = [result for _ in range(3) for result in scanned(random, FOUR_LEVELS, 60)]
    assert_found(results, [FOUR_LEVELS] * 3)
    assert np.median([profile_snr_db(result, FOUR_LEVELS) for result in results]) > 45
    assert results[0].series["position_mm"] == POSITIONS.tolist()


def test_deepest_level_is_within_5_percent_at_40_db(random):
    errors = [abs(scanned(random, FOUR_LEVELS, 40)[0].values["max_depth_mm"] / 4 - 1) for _ in range(10)]
    assert np.quantile(errors, 0.8) < 0.05


def test_notch_is_within_2_percent_at_60_db(random):
    (result,) = scanned(random, NOTCH, 60)
    assert result.values["max_depth_mm"] == pytest.approx(7.5, rel=0.02)


def test_sigma_covers_a_noisy_notch(random):
    off = np.array([sigmas_off(scanned(random, NOTCH, 30)[0], NOTCH) for _ in range(40)])
    assert 0.9 <= np.mean(off < 2) <= 0.99


def test_sigma_covers_a_pit_that_is_smoothed_away(random):
    pitted = Shape((3, 1, 3), (2, 3.5, 2))
    results = [result for _ in range(6) for result in scanned(random, pitted, 32)]
    assert np.median([result.values["max_depth_mm"] for result in results]) < 2.5
    assert sum(result.flags == ("pit_possible",) and sigmas_off(result, pitted)[2] < 2 for result in results) >= 5


@pytest.mark.parametrize(
    ("shape", "snr_db"),
    [(vee(5, 4, 0.4), 30), (Shape((2, 1, 2), (3, 5.5, 3)), 36)],
    ids=["a vee that passes for steps", "a pit that the noise makes look level"],
)
def test_sigmas_reach_an_outline_that_the_field_cannot_tell_from_the_fit(random, shape, snr_db):
    assert_found([result for _ in range(3) for result in scanned(random, shape, snr_db)], [shape] * 3, sigmas=3)


def test_a_clear_field_rules_a_pit_out(random):
    (result,) = scanned(random, Shape((7,), (2,)), 50)
    assert result.flags == ()
    assert result.sigma["max_depth_mm"] < 0.02


@pytest.mark.parametrize(("method", "least_db"), [("ekf", 14), ("ukf", 14), ("particle", 6)])
def test_published_filters_trace_the_profile_and_own_up_to_their_error(random, method, least_db):
    results = scanned(random, FOUR_LEVELS, 60, method=method)
    assert_found(results, [FOUR_LEVELS])
    assert sigmas_off(results[0], FOUR_LEVELS)[2] < 2
    assert least_db < profile_snr_db(results[0], FOUR_LEVELS) < 45


@pytest.mark.parametrize(
    ("positions", "shapes"),
    [
        (np.arange(-4, 20, 0.25), [FOUR_LEVELS]),
        (np.arange(-40, 60, 0.9), [FOUR_LEVELS]),
        (np.arange(30, -30, -0.007), [NOTCH]),
        (np.random.default_rng(1).uniform(-30, 30, 400), [NOTCH]),
        (np.arange(-50, 130, 0.4), [Shape((80,), (2,))]),
        (POSITIONS, [BOWL]),
        (POSITIONS, [Shape((2,), (3,)), Shape((2,), (2,), 4.1), Shape((0.5,), (1,), 20.03)]),
        (np.arange(0, 800, 0.3), [Shape((3,), (2,), start) for start in (20, 198, 262, 338, 771)]),
    ],
    ids=["tight", "coarse", "fine and backwards", "uneven", "long", "rounded", "close", "several stretches"],
)
def test_any_scan_gives_each_flaw_once(random, positions, shapes):
    field = sum(shape.field(positions) for shape in shapes)
    assert_found(analyze(positions, disturbed(random, positions, field, 50)), shapes)


def test_a_long_table_is_plotted_whole(random):
    positions, stage = np.arange(0, 700, 0.5), create("flaw-profile", **RIG)
    stage.process(table_frame(positions, disturbed(random, positions, NOTCH.field(positions - 40), 50)))
    measured, fitted = stage.plots()[0].curves
    assert fitted.x.tolist() == positions.tolist()
    assert np.std(measured.y - fitted.y) < 0.005 * np.ptp(measured.y)


def test_curved_drift_spikes_and_blank_rows_are_removed(random):
    field = disturbed(random, POSITIONS, NOTCH.field(POSITIONS), 60) + np.sin(POSITIONS / 25)
    field[[30, 140, 200]] += 5, -5, np.nan
    (result,) = analyze(POSITIONS, field)
    assert result.values["max_depth_mm"] == pytest.approx(7.5, rel=0.02)


ROD = np.arange(0, 500, 0.25)
SOUND = {
    "white": lambda noise: noise + np.sin(ROD / 40),
    "slow sensor": lambda noise: lfilter([1], [1, -0.8], noise),
    "wander": lambda noise: noise + 0.3 * np.cumsum(noise[::-1]),
    "hum": lambda noise: noise + 0.1 * np.sin(2 * ROD),
    "coarse converter": lambda noise: 0.05 * np.round(2 * noise + ROD / 50),
    "constant": lambda noise: np.full(len(noise), 3.0),
}


@pytest.mark.parametrize("kind", SOUND)
def test_sound_rod_gives_no_result(random, kind):
    assert analyze(ROD, SOUND[kind](0.02 * random.standard_normal(len(ROD)))) == []


@pytest.mark.parametrize(
    ("shape", "settings", "flag"),
    [
        (Shape((80,), (2,), 20), {}, "cut_off"),
        (NOTCH, {"magnetisation": "-100 mT"}, "reversed_field"),
        (NOTCH, {"magnetisation": "0.1 mT"}, "unexplained"),
    ],
)
def test_what_cannot_be_sized_is_reported_without_a_depth(random, shape, settings, flag):
    (result,) = scanned(random, shape, 40, **settings)
    assert (result.valid, result.flags) == (False, (flag,))
    assert "max_depth_mm" not in result.values


def test_a_wrong_magnetisation_is_noticed(random):
    results = scanned(random, NOTCH, 50, magnetisation="70 mT")
    assert_found(results, [NOTCH], sigmas=1)
    assert results[0].flags == ("approximate",)


def test_stated_uncertainties_limits_and_alarms(random):
    slot = Shape((6,), (1,))
    (exact,), (doubted,) = (scanned(random, slot, 60, magnetisation_sigma=sigma) for sigma in ("0 mT", "5 mT"))
    assert exact.sigma["max_depth_mm"] < 0.005 < 0.05 < doubted.sigma["max_depth_mm"] < 0.1
    assert scanned(random, slot, 60, min_depth="1.1 mm") == []
    assert scanned(random, slot, 60, alarm_high="0.9 mm")[0].flags == ("alarm_high",)


def test_finite_difference_fields_never_look_sure(random):
    def scan(shape):
        leakage = leakage_mt(POSITIONS, shape.lengths, shape.depths, permeability=100, step_mm=0.25)
        return table_frame(POSITIONS, disturbed(random, POSITIONS, leakage, 60))

    stage = calibrated(scan(Shape((2,), (3,))), 3e-3)
    for shape in (NOTCH, Shape((2,), (1,)), Shape((6,), (2,))):
        results = stage.process(scan(shape))
        assert_found(results, [shape], sigmas=2)
        assert results[0].flags == ("approximate",)


def test_a_calibration_counts_only_as_far_as_the_flaw_bears_it_out(random):
    shallow = Shape((2,), (1,))
    stage = calibrated(table_frame(POSITIONS, disturbed(random, POSITIONS, NOTCH.field(POSITIONS), 60)), 7.5e-3)
    # Too little changes in the shape of this field to show that the magnetisation is a tenth weaker.
    (result,) = stage.process(table_frame(POSITIONS, disturbed(random, POSITIONS, 0.9 * shallow.field(POSITIONS), 45)))
    assert sigmas_off(result, shallow)[2] < 2


def test_two_flaws_are_not_bridged_into_one(random):
    positions = np.arange(0, 110, 0.2)
    shapes = [Shape((3.8, 3.5), (2.9, 3.9), 21.1), Shape((4, 5.4, 4.3, 7), (2.6, 5.1, 4.9, 0.6), 55.6)]
    results = analyze(positions, disturbed(random, positions, sum(shape.field(positions) for shape in shapes), 45))
    assert [result.values["length_mm"] for result in results] == pytest.approx([7.3, 20.7], abs=0.2)


def test_calibration_refuses_a_sound_rod(random):
    with pytest.raises(InputError, match="notch"):
        calibrated(table_frame(POSITIONS, random.standard_normal(len(POSITIONS))), 3e-3)


def test_command_line_calibrates_on_one_notch_and_sizes_another(random, daq, tmp_path):
    for name, shape in (("notch", Shape((2,), (3,))), ("flaw", FOUR_LEVELS)):
        rows = np.column_stack([POSITIONS, -0.37 * disturbed(random, POSITIONS, shape.field(POSITIONS), 60)])
        np.savetxt(tmp_path / f"{name}.csv", rows, delimiter=",", header="position_mm,bx_mt", comments="")
    rig, saved = ("--lift-off", "1mm"), tmp_path / "rig.json"
    ran = daq("calibrate", "flaw-profile", tmp_path / "notch.csv", *rig, "--known", "3mm", "--output", saved)
    assert ran.returncode == 0, ran.stderr
    result = json.loads(
        daq("analyze", "flaw-profile", tmp_path / "flaw.csv", *rig, "--calibration", saved, "--json").stdout
    )
    assert result["flags"] == []
    assert result["values"]["max_depth_mm"] == pytest.approx(4, rel=0.02)


@pytest.mark.parametrize(
    ("positions", "cause"),
    [(np.arange(5.0), "too short"), (POSITIONS / 1e3, "millimetres"), (100 * POSITIONS, "too coarse")],
)
def test_unusable_positions_are_refused(positions, cause):
    with pytest.raises(InputError, match=cause):
        analyze(positions, np.zeros(len(positions)))


def live_results(damage):
    rod = Rod(RodSettings(flaw_depths=(3e-3,), flaw_lengths=(2e-3,)))
    stage, results = create("flaw-profile", **RIG, scan_speed="100 mm/s"), []
    for seq in range(100):
        volts = rod.sample(101, Drive(), seq * 0.05025, 250e-6, 201)
        for frame in damage(Frame.from_array(volts, 4000, start_s=seq * 0.05025, seq=seq)):
            results += stage.process(frame)
    assert stage.plots()[1].curves[0].y.min() == pytest.approx(-3, abs=0.2)
    return results + list(stage.finish())


def test_a_stream_is_placed_by_its_speed():
    assert_found(live_results(lambda frame: [frame]), [Shape((2,), (3,), 100), Shape((2,), (3,), 350)])


def test_a_stream_says_what_it_missed_or_clipped():
    results = live_results(lambda f: [] if f.seq == 40 else [replace(f, flags=(CLIPPED,) * (f.seq == 20))])
    assert [result.flags for result in results] == [("clipped",), ("stretch_missed",), ()]
    assert_found(results[2:], [Shape((2,), (3,), 350)])
