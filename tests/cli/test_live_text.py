from types import SimpleNamespace

from daq_daemon.cli.live_text import ResultLines
from tests.storage.helpers import result


def test_a_reading_is_not_rounded_by_more_than_its_uncertainty():
    outputs = [{"name": "thickness_mm", "label": "Thickness", "unit": "mm", "decimals": 3}]
    lines = ResultLines(SimpleNamespace(request=lambda _: {"stages": {"wall": {"outputs": outputs, "flags": {}}}}))
    fine = result(0, values={"thickness_mm": 12.93958}, sigma={"thickness_mm": 0.0002})
    assert lines.reading(fine) == "Thickness 12.9396 ± 0.0002 mm"
