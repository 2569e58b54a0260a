import re
from contextlib import suppress

import numpy as np
import pytest

from daq_daemon.errors import InputError
from daq_drivers.errors import NoTrigger, Overflow
from tests.drivers.bench import Wires, keep_calling
from tests.sources.rigs import frames_from, started
from tests.waiting import wait_for


def rig(bench, generator=None, daq=None, units=None, **settings):
    lab = bench.lab("generator", "daq", **(units or {}))
    instruments = {
        "generator": bench.configured("generator", **(generator or {})),
        "daq": bench.configured("daq", **(daq or {})),
    }
    return lab, started("burst", instruments, **settings)


def timing_error_s(frame):
    """Of the delayed copy of the drive, from its phase over its second to fifth cycles."""
    since_s = frame.times_s("102") - Wires.DELAY_S
    within = (since_s > 25e-6) & (since_s < 125e-6)
    angles = 2 * np.pi * 40e3 * since_s[within]
    weights = np.linalg.lstsq(np.stack([np.sin(angles), np.cos(angles)], axis=1), frame.volts("102")[within])[0]
    assert np.abs(frame.volts("102")[since_s < -1e-6]).max() < 0.1
    return np.arctan2(weights[1], weights[0]) / (2 * np.pi * 40e3)


@pytest.mark.parametrize(
    ("daq", "settings", "units"),
    [
        ({}, {}, {"generator": {"clock_error": 50e-6}}),
        ({"channels": [102, 105, 101], "sample_rate": 333e3}, {"drive": 101}, {"daq": {"block_points": "total"}}),
        ({"channels": [101, 103, 104, 105, 102], "sample_rate": 200e3}, {}, {"generator": {"clock_error": -50e-6}}),
        ({}, {"pretrigger": 0, "points": 400}, {}),
    ],
)
def test_every_burst_gives_one_frame_timed_from_its_start(bench, daq, settings, units):
    _, source = rig(bench, daq=daq, units=units, **settings)
    frames = frames_from(source, 60)
    assert {(frame.points, frame.flags) for frame in frames} == {(source.settings.points, ())}
    assert np.diff([frame.steady_s for frame in frames]) == pytest.approx(0.01, abs=1e-3)
    assert [frame.start_s for frame in frames] == pytest.approx([-source.settings.pretrigger] * len(frames), abs=8e-6)
    errors_s = np.array([timing_error_s(frame) for frame in frames])
    assert abs(errors_s.mean()) < 3e-9
    assert np.abs(errors_s).max() < 15e-9


@pytest.mark.parametrize("generator", [{"rate": 2}, {"cycles": 390}, {"cycles": 1}, {"offset": 2, "amplitude": 0.5}])
def test_no_burst_is_missed_or_doubled_whatever_the_drive(bench, generator):
    _, source = rig(bench, generator, points=4000)
    steps_s = np.diff([frame.steady_s for frame in frames_from(source, 4 if "rate" in generator else 30)])
    assert steps_s == pytest.approx(1 / generator.get("rate", 100), rel=0.1)


def test_frames_that_span_many_blocks_are_whole(bench):
    frames = frames_from(rig(bench, {"rate": 2}, points=190_000)[1], 3)
    assert {(frame.points, frame.flags) for frame in frames} == {(190_000, ())}
    assert np.diff([frame.steady_s for frame in frames]) == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize("from_trigger", [True, False])
def test_single_shots_are_timed_by_the_drive_too(bench, from_trigger):
    _, source = rig(bench, units={"daq": {"clock_starts_at_trigger": from_trigger}}, mode="single-shot")
    assert max(abs(timing_error_s(frame)) for frame in frames_from(source, 10)) < 15e-9


def test_single_shots_with_no_drive_are_timed_by_the_trigger(bench):
    _, source = rig(bench, daq={"channels": 102}, mode="single-shot", drive="none")
    assert abs(timing_error_s(frames_from(source, 1)[0])) < 50e-9


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize("mode", ["continuous", "single-shot"])
def test_no_drive_is_no_trigger_until_it_comes_back(bench, mode):
    bench.wires.gain = 0.0
    _, source = rig(bench, mode=mode)
    with pytest.raises(NoTrigger, match="channel 101") as raised:
        wait_for(source.read)
    assert raised.value.model == "u2331a"
    bench.wires.gain = 1.0

    def read_again():
        with suppress(NoTrigger):
            return source.read()

    assert abs(timing_error_s(wait_for(read_again)[-1])) < 15e-9


def test_missing_bursts_are_a_gap(bench):
    _, source = rig(bench)
    frames_from(source, 1)
    bench.wires.gain = 0.0
    wait_for(lambda: not source.read())
    wait_for(lambda: not source.read())
    bench.wires.gain = 1.0
    assert [frame.flags for frame in frames_from(source, 2)[:2]] == [("gap",), ()]


def test_no_frame_spans_an_overflow(bench):
    lab, source = rig(bench)
    frames_from(source, 1)
    lab.fault("daq", "overflow")
    with pytest.raises(Overflow):
        keep_calling(source.read)
    frames = frames_from(source, 2)
    assert [frame.flags for frame in frames[:2]] == [("gap",), ()]
    assert abs(timing_error_s(frames[0])) < 15e-9


def test_a_drive_past_the_range_is_flagged(bench):
    assert frames_from(rig(bench, daq={"range": 2.5})[1], 1)[0].flags == ("clipped",)


@pytest.mark.parametrize(
    ("generator", "daq", "settings", "reason"),
    [
        ({"burst": False}, {}, {}, "burst = true"),
        ({}, {}, {"points": 200}, "points can be 250 to 4040, not 200"),
        ({"rate": 400}, {}, {}, "to 1040, not 2000"),
        ({}, {}, {"drive": "103"}, "does not scan the drive"),
        ({}, {}, {"drive": "none"}, "does not scan the drive"),
        ({}, {"sample_rate": 100e3}, {"points": 500}, "120 kS/s or more"),
        ({"cycles": 398}, {}, {"points": 4035}, "3 cycles apart"),
    ],
)
def test_a_rig_that_cannot_work_is_refused_before_it_starts(bench, generator, daq, settings, reason):
    instruments = {
        "generator": bench.driver("generator", address=None, **generator),
        "daq": bench.driver("daq", address=None, **daq),
    }
    with pytest.raises(InputError, match=re.escape(reason)):
        started("burst", instruments, **settings)
