import json

import pytest

from daq_daemon.errors import InputError
from daq_daemon.stages.calibration import load_calibration, save_calibration
from tests.gauge import Gauge, GaugeCalibration

LEARNT = {"knowns": [1.5], "frames": 4}
SOUND = {"v": 1, "kind": "gauge", "calibration": LEARNT}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_it_reads_the_same_after_an_editor_has_added_a_note(tmp_path, encoding):
    (path := tmp_path / "c.json").write_text(json.dumps(SOUND | {"calibration": LEARNT | {"note": "x"}}), encoding)
    assert load_calibration(path, Gauge) == GaugeCalibration(**LEARNT)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"v": 2}, "Upgrade"),
        ({"v": "1"}, "should be the number 1, not '1'"),
        ({"kind": "gauge "}, "for 'gauge ', not for 'gauge'"),
        ({"calibration": {"knowns": [1.5], "Frame": 4}}, "unknown key, 'Frame'. Did you mean 'frames'"),
        ({"calibration": []}, "is damaged"),
    ],
)
def test_a_bad_edit_is_named(tmp_path, change, words):
    save_calibration(path := tmp_path / "c.json", SOUND | change)
    with pytest.raises(InputError, match=words):
        load_calibration(path, Gauge)
