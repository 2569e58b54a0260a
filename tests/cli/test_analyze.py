import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tests.storage.helpers import Node, frame


@pytest.fixture
def analyze(daq, levels):
    def run(*arguments):
        done = daq("analyze", "gauge", *arguments, "--sample-rate", "1MHz")
        done.results = [json.loads(line) for line in done.stdout.splitlines()] if "--json" in arguments else []
        done.values = [(result["values"]["level_v"], result["values"]["count"]) for result in done.results]
        return done

    return run


def test_json_is_the_wire_format_and_each_file_starts_afresh(analyze, levels):
    levels("a.npy", 1, 2)
    levels("b.npy", 3)
    done = analyze("*.npy", "--json")
    assert (done.returncode, done.stderr, done.values) == (0, "", [(1, 1), (2, 2), (3, 1)])
    labels = [(result["source"], result["frame"], result["seq"]) for result in done.results]
    assert labels == [("a.npy", 0, 0), ("a.npy", 1, 1), ("b.npy", 0, 2)]
    assert " ".join(done.results[0]) == "v node run stage kind source seq frame time valid flags values sigma"


@pytest.mark.parametrize(
    ("flags", "level_v"),
    [
        ("--doubled", 2),
        ("--doubled true", 2),
        ("--doubled=false", 1),
        ("--doubled false", 1),
        ("--no-doubled", 1),
        ("--offset -250mV", 0.75),
        ("--offset=-.5V --doubled", 1),
        ("--gate -1us,4us --channel none", 1),
    ],
)
def test_settings_are_flags_before_or_after_the_files(analyze, levels, flags, level_v):
    levels("a.npy", 1)
    assert analyze(*flags.split(), "a.npy", "--json").values == [(level_v, 1)]
    assert analyze("a.npy", "--json", *flags.split()).values == [(level_v, 1)]


def test_none_is_a_choice_where_the_setting_has_it(analyze, levels):
    levels("a.npy", 1)
    assert not analyze("a.npy", "--json", "--smoothing", "none").results[0]["values"]["smoothed"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("a.npy --offset 3kHz", "--offset: '3kHz' has the wrong unit"),
        ("a.npy --offset 11V", "--offset: should be less than or equal to 10"),
        ("a.npy --gate 1us", "--gate:"),
        ("a.npy --ofset 1V", "--offset"),
        ("a.npy --frame-rate 0", "--frame-rate: should be above zero"),
        ("a.npy --jobs 0", "--jobs"),
        ("a.npy --plot a.gif", "should end in .png"),
        ("a.npy --plot nowhere/a.png", "no such folder"),
        ("a.npy --channel 2", "a.npy: There is no channel '2'"),
        ("*.wav", "*.wav: No such file"),
        (".", "holds no recordings"),
        ("", "Name the captures"),
    ],
)
def test_bad_usage_is_named(analyze, levels, flags, message):
    levels("a.npy", 1)
    done = analyze(*flags.split())
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


def test_help_and_unknown_stages(daq, levels):
    assert "Added to every reading. [default: 0 V]" in daq("analyze", "gauge", "--help").stdout
    assert "thickness" in daq("analyze", "--help").stdout
    assert "Did you mean 'gauge'?" in daq("analyze", "guage", "a.npy").stderr


def test_the_table_gives_sigmas_reasons_and_files_with_nothing(analyze, levels):
    levels("a.npy", 1.5, -200)
    levels("b.npy", 0)
    lines = [" ".join(line.split()) for line in analyze("a.npy", "b.npy").stdout.splitlines()]
    assert lines == [
        "file frame Level (V) Count",
        "a.npy 0 1.500 ± 0.002 1",
        "a.npy 1 NOT VALID, too_low",
        "b.npy nothing found",
        "",
        "too_low (1): The level is too low to read.",
    ]
    assert analyze("b.npy").stdout == "b.npy: nothing found\n"


def test_a_long_run_shows_its_ends_and_a_summary_of_the_valid_results(analyze, levels):
    levels("a.npy", *range(1, 1000), -200)
    lines = [" ".join(line.split()) for line in analyze("a.npy").stdout.splitlines()]
    assert len(lines) < 30
    assert {"a.npy mean 500.00 500 of the 999 valid results in 1000", "a.npy sd 288.53 289"} <= set(lines)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_bad_file_does_not_stop_the_others_whose_order_is_kept(analyze, levels, jobs):
    levels("long.npy", *range(1, 2001))
    levels("short.npy", 7)
    Path("bad.csv").touch()
    done = analyze("long.npy", "bad.csv", "short.npy", "--json", "--jobs", jobs)
    assert (done.returncode, done.stderr) == (2, "daq: bad.csv: The file is empty.\n")
    assert done.values == [*((n, n) for n in range(1, 2001)), (7, 1)]
    assert [result["seq"] for result in done.results] == list(range(2001))


@pytest.mark.parametrize(("name", "start"), [("p.png", b"\x89PNG"), ("p.PDF", b"%PDF"), ("p.svg", b"<?xml")])
def test_plots(analyze, levels, name, start):
    levels("$a_{.npy", 1, points=50_000)
    assert analyze("$a_{.npy", "--plot", name).returncode == 0
    assert (picture := Path(name).read_bytes()).startswith(start)
    if name.endswith("svg"):
        assert all(label in picture for label in (b"$a_{.npy", b"raw $", b"echo", b"gate", b"field"))


def test_progress_is_shown_on_a_terminal_and_stays_out_of_the_results(analyze, levels, monkeypatch):
    levels("a.npy", 1, 2)
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    done = analyze("a.npy", "--json")
    assert "100%" in done.stderr
    assert done.values == [(1, 1), (2, 2)]


@pytest.fixture
def recorded(levels):
    """Four frames of 1 V. Stage `one` starts from a count of 10, and is changed and calibrated at frame 2."""
    calibration = {"v": 1, "kind": "gauge", "calibration": {"knowns": [100.0], "frames": 1}}
    notes = [
        ("one", 0, {"offset": 0.1 + 0.2}, None, 10),
        ("one", 2, {"offset": 2.0, "calibration": "moved.json"}, calibration, 12),
        ("two", 0, {}, None, 0),
    ]
    with Node(Path("data"), record="all") as node:
        ring = node.ring()
        for stage, seq, settings, calibration, count in notes:
            note = {"kind": "gauge", "settings": settings, "calibration": calibration, "state": {"count": count}}
            node.storage.note_stage("emat", stage, seq, note)
        for seq in range(4):
            ring.write(replace(frame(seq), samples=np.ones((2, 8), np.int16)))


def test_a_recording_brings_its_settings_calibration_state_and_changes(analyze, recorded):
    done = analyze("data", "--stage", "one", "--channel", "102", "--json")
    assert done.values == [(1 + (0.1 + 0.2), 11), (1 + (0.1 + 0.2), 12), (103, 13), (103, 14)]
    assert (done.results[0]["stage"], done.results[3]["time"]) == ("one", frame(3).time)


def test_flags_override_a_recording_throughout(analyze, recorded):
    done = analyze("data", "--stage", "one", "--channel", "102", "--offset", "5V", "--calibration", "none", "--json")
    assert done.values == [(6, 11), (6, 12), (6, 13), (6, 14)]
    assert "Name one with --stage" in analyze("data").stderr
