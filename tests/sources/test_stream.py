from itertools import pairwise

import numpy as np
import pytest

from daq_daemon.errors import InputError
from daq_drivers.errors import Overflow, PowerCycled
from tests.drivers.bench import keep_calling, meddle
from tests.sources.rigs import frames_from, started


@pytest.mark.parametrize(("points", "expected"), [(None, 150_000), (1001, 1001), (400_000, 400_000)])
def test_frames_join_without_a_seam_at_the_full_rate(bench, points, expected):
    bench.lab("daq")
    source = started("stream", {"daq": bench.configured("daq", channels=103, sample_rate=3e6)}, points=points)
    frames = frames_from(source, 2 + 300_000 // expected)
    assert {(frame.points, frame.flags) for frame in frames} == {(expected, ())}
    assert [frame.start_s for frame in frames] == pytest.approx(expected / 3e6 * np.arange(len(frames)), abs=1e-12)
    volts = np.concatenate([frame.volts("103") for frame in frames])
    assert np.abs(volts[3000:] - volts[:-3000]).max() < 0.03  # A period of the 1 kHz sine apart.


def test_a_generator_drives_from_the_first_sample_and_is_watched(bench):
    lab = bench.lab("generator", "daq")
    instruments = {"generator": bench.configured("generator", burst=False), "daq": bench.configured("daq")}
    source = started("stream", instruments, generator="generator")
    frame = frames_from(source, 1)[0]
    assert np.std(frame.volts("101")[:100]) == pytest.approx(5 / np.sqrt(2), rel=0.01)
    assert [channel.skew_s for channel in frame.channels] == [0, 1.25e-6]
    assert frame.channels[0].limits == (-2048, 2047)
    meddle(lab, "generator", b"*RST")
    with pytest.raises(PowerCycled):
        source.read()


def test_an_overflow_is_raised_once_and_the_next_frame_is_flagged(bench):
    lab = bench.lab("daq")
    source = started("stream", {"daq": bench.configured("daq")}, points=7000)
    last = frames_from(source, 1)[-1]
    lab.fault("daq", "overflow")
    with pytest.raises(Overflow):
        keep_calling(source.read)
    frames = frames_from(source, 3)
    assert [frame.flags for frame in frames[:3]] == [("gap",), (), ()]
    assert frames[0].start_s >= last.start_s + last.points * last.interval_s


def test_time_runs_on_when_a_new_source_takes_over_the_daq(bench):
    bench.lab("daq")
    instruments = {"daq": bench.configured("daq")}
    last = frames_from(started("stream", instruments), 2)[-1]
    instruments["daq"].open()
    instruments["daq"].configure(instruments["daq"].settings)
    first = frames_from(started("stream", instruments), 1)[0]
    assert first.flags == ("gap",)
    assert first.start_s > last.start_s


def test_frame_times_follow_the_sample_clock_and_not_the_reads(bench):
    bench.lab("daq")
    frames = frames_from(started("stream", {"daq": bench.configured("daq")}), 5)
    assert [b.steady_s - a.steady_s for a, b in pairwise(frames)] == pytest.approx([0.05] * (len(frames) - 1), rel=1e-3)


def test_a_flood_of_tiny_frames_is_refused(bench):
    with pytest.raises(InputError, match="80 or more"):
        started("stream", {"daq": bench.driver("daq", address=None)}, points=10)
