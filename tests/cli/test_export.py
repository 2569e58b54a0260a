import csv
import io
import json
import time
import tracemalloc

import pytest

from tests.storage.helpers import NOON, Node, result


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    directory = tmp_path_factory.mktemp("stored data #1")
    with Node(directory) as node:
        sent = node.add(range(2500))
        node.add(range(3), stage="=cmd|'calc'")
        node.alarm(message='=HYPERLINK("x"), 5 µs')
    with Node(directory, "r2") as node:
        sent += node.add([0], valid=False, flags=["no_echo", "clipped"], values={"snr_db": -3.5}, time=NOON - 100)
    return directory, sent


def table(outcome):
    assert outcome.returncode == 0, outcome.stderr
    return list(csv.DictReader(io.StringIO(outcome.stdout)))


def test_csv_marks_what_was_simulated(daq, tmp_path):
    with Node(tmp_path) as node:
        node.add([0], simulated=True, flags=["clipped"])
        node.add([1])
    assert [row["flags"] for row in table(daq("export", tmp_path))] == ["clipped simulated", ""]


def test_json_lines_are_the_results_as_published_in_their_order(daq, stored):
    directory, sent = stored
    lines = daq("export", directory, "--stage", "wall", "--format", "jsonl").stdout.splitlines()
    assert list(map(json.loads, lines)) == sent


def test_csv_has_a_column_for_every_value_and_leaves_absent_ones_empty(daq, stored):
    rows = table(daq("export", stored[0], "--stage", "wall"))
    assert len(rows) == 2501
    assert rows[1] == {
        "time": "1797854401",
        "utc": "2026-12-21T12:00:01.000Z",
        "node": "bench",
        "run": "r1",
        "stage": "wall",
        "seq": "1",
        "frame": "1",
        "valid": "true",
        "flags": "",
        "thickness_mm": "12.1",
        "thickness_mm_sigma": "0.01",
        "snr_db": "",
        "snr_db_sigma": "",
    }
    last = [rows[-1][name] for name in ("valid", "flags", "thickness_mm", "snr_db")]
    assert last == ["false", "no_echo clipped", "", "-3.5"]


@pytest.mark.parametrize(
    "start", ["2026-12-21T12:00:10Z", "2026-12-21 12:00:10", "2026-12-21T13:00:10+01:00", str(NOON + 10)]
)
def test_a_time_range(daq, stored, start):
    rows = table(daq("export", stored[0], "--stage", "wall", "--start", start, "--end", "2026-12-21T12:20"))
    assert [int(row["seq"]) for row in rows] == list(range(10, 1200))


def test_how_long_ago_from_a_running_daemon_with_one_stage(daq, tmp_path):
    with Node(tmp_path) as node:
        node.add_messages([result(seq, time=time.time() - 3600 * (5.5 - seq)) for seq in range(6)])
        node.storage.flush()
        assert [row["seq"] for row in table(daq("export", tmp_path, "--since", "2h"))] == ["4", "5"]
        assert table(daq("export", tmp_path, "--until", "1 day ago")) == []


def test_summaries(daq, stored):
    rows = table(daq("export", stored[0], "--stage", "wall", "--summaries"))
    assert [row["thickness_mm_count"] for row in rows] == ["60"] * 41 + ["40"]
    numbers = [float(rows[0][f"thickness_mm{suffix}"]) for suffix in ("", "_min", "_max", "_sigma")]
    assert numbers == pytest.approx([12.45, 12.0, 12.9, 0.01])


def test_text_stays_text_in_a_spreadsheet(daq, stored):
    (event,) = table(daq("export", stored[0], "--events"))
    assert event["message"] == '\'=HYPERLINK("x"), 5 µs'
    assert table(daq("export", stored[0], "--stage", "=cmd|'calc'"))[0]["stage"] == "'=cmd|'calc'"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--stage", "wal"], "Did you mean 'wall'"),
        ([], "Name a stage"),
        (["--stage", "wall", "--start", "12/01/2026"], "is not a time"),
        (["--stage", "wall", "--start", "1h", "--end", "2h"], "is not before"),
        (["--stage", "wall", "--events"], "neither"),
        (["--fleet", "nats://127.0.0.1:1"], "either"),
    ],
)
def test_bad_usage_is_explained_and_leaves_the_output_whole(daq, stored, tmp_path, arguments, words):
    (output := tmp_path / "wall.csv").write_text("earlier")
    outcome = daq("export", stored[0], *arguments, "--output", output)
    assert (outcome.returncode, words in outcome.stderr) == (2, True), outcome.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_bad_places_are_explained(daq, stored, tmp_path):
    (tmp_path / "notes.txt").write_text("Not a database, though long enough to be taken for one. " * 9)
    for arguments, words in [
        ([tmp_path], "holds no stored results"),
        ([tmp_path / "notes.txt"], "not a database"),
        ([stored[0], "--events", "--output", stored[0] / "results.sqlite"], "daemon's own"),
        ([stored[0], "--events", "--output", tmp_path / "absent/events.csv"], "Cannot write"),
    ]:
        outcome = daq("export", *arguments)
        assert (outcome.returncode, words in outcome.stderr) == (2, True), outcome.stderr


def test_memory_does_not_grow_with_the_export(daq, tmp_path):
    with Node(tmp_path) as node:
        node.add(range(20_000))

    def peak_bytes(count):
        tracemalloc.start()
        daq("export", tmp_path, "--end", NOON + count, "--output", tmp_path / "wall.jsonl")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert len((tmp_path / "wall.jsonl").read_text().splitlines()) == count
        return peak

    assert peak_bytes(20_000) < 1.5 * peak_bytes(2000)
