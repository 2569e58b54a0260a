import json

import numpy as np
import pytest

from tests.storage.helpers import Node, frame, note


def test_json_has_the_range_over_all_frames(daq, tmp_path):
    np.save(tmp_path / "a.npy", np.arange(-10, 110, dtype=np.int16).reshape(3, 2, 20))
    facts = json.loads(daq("info", tmp_path / "a.npy", "--sample-rate", "400kS/s", "--json").stdout)
    assert [facts[key] for key in ("frames", "points", "interval_s", "start_s")] == [3, 20, 2.5e-6, 0]
    assert facts["channels"] == [{"name": "1", "min": -10, "max": 89}, {"name": "2", "min": 10, "max": 109}]


def test_a_scopes_file_in_words(daq, shared_data):
    text = daq("info", shared_data / "tektronix/long_keys_2g5.isf").stdout
    assert all(words in text for words in ("400 ps (2.5 GS/s)", "-1.6012 µs", "-7.3 to 17.1"))


def test_a_table_has_no_time_axis(daq, tmp_path):
    (tmp_path / "a.csv").write_text("position_mm,bx_mt\n0,1\n0.25,-2\n")
    facts = json.loads(daq("info", tmp_path / "a.csv", "--json").stdout)
    assert (facts["interval_s"], facts["channels"][1]) == (None, {"name": "bx_mt", "min": -2, "max": 1})


def test_a_bad_file_among_good_ones(daq, tmp_path):
    np.save(tmp_path / "a.npy", np.ones(5))
    (tmp_path / "b.csv").write_text("t,v\n0,1\n1e-6,2\n")
    done = daq("info", tmp_path / "*.*", "--json")
    assert (done.returncode, json.loads(done.stdout)["points"]) == (2, 2)
    assert "a.npy: The file holds no times. Give its sample rate, as in --sample-rate" in done.stderr


@pytest.fixture
def recording(tmp_path):
    with Node(tmp_path, record="all") as node:
        ring = node.ring()
        node.storage.note_stage("emat", "wall", 0, note(3240.0))
        for seq in range(30):
            ring.write(frame(seq, points=50_000))
    return next(tmp_path.rglob("*.mcap"))


def test_a_recording_says_what_made_it(daq, recording):
    done = daq("info", recording)
    assert all(words in " ".join(done.stdout.split()) for words in ("frames 30", "source emat", "wall (thickness)"))
    assert done.stderr == ""


def test_damage_to_a_recording_is_reported(daq, recording):
    content = bytearray(recording.read_bytes())
    content[len(content) // 2] ^= 0xFF
    recording.write_bytes(content)
    done = daq("info", recording, "--json")
    assert 0 < json.loads(done.stdout)["frames"] < 30
    assert "damaged in 1 of its chunks" in done.stderr
