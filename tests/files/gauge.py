"""A stage from another package, with a setting of each sort. It needs no compiling, which keeps tests quick."""

from typing import ClassVar, Literal

import numpy as np
import pytest
from pydantic import BaseModel

from daq_daemon.result import Curve, Plot, Result
from daq_daemon.settings import quantity
from daq_daemon.stages import STAGES, Output, Stage, StageSettings


class GaugeSettings(StageSettings):
    channel: str | None = None
    offset: float = quantity("V", 0.0, le=10)
    """Added to every reading."""
    doubled: bool = False
    gate: tuple[float, float] | None = quantity("s", None)
    smoothing: Literal["none", "some"] = "some"


class GaugeCalibration(BaseModel):
    knowns: list[float]
    frames: int


class Gauge(Stage[GaugeSettings]):
    """Reads a frame's mean. Below -100 it is not valid, and exactly zero is no result."""

    kind = "gauge"
    Settings = GaugeSettings
    Calibration = GaugeCalibration
    known_unit = "V"
    outputs = (Output("level_v", "Level", "V", 2), Output("count", "Count", decimals=0))
    flags: ClassVar = {"too_low": "The level is too low to read."}
    _count = 0

    def process(self, frame):
        self._frame, self._count = frame, self._count + 1
        if (mean_v := frame.volts(self.settings.channel).mean()) < -100:
            return [Result(False, flags=("too_low",))]
        level_v = (mean_v + self.settings.offset) * (1 + self.settings.doubled)
        level_v += self.calibration.knowns[0] if self.calibration else 0
        values = {"level_v": level_v, "count": self._count, "smoothed": self.settings.smoothing != "none"}
        return [Result(True, values, {"level_v": 0.002})] if mean_v else []

    def plots(self):
        x, y = self._frame.times_s(), self._frame.volts()
        curves = Curve("raw $", x, y), Curve("fit", x, 0 * y, "estimate")
        dots = Curve("field", x[:9], y[:9], shade=np.arange(9.0))
        return Plot("time", "volts", curves, (("echo", x[1]),), (("gate", x[0], x[2]),)), Plot("x", "y", (dots,))

    def state(self):
        return {"v": 1, "count": self._count}

    def restore(self, state):
        self._count = state.get("count", 0)

    @classmethod
    def calibrate(cls, settings, references):
        return GaugeCalibration(
            knowns=[one.known for one in references], frames=sum(len(one.frames) for one in references)
        )


@pytest.fixture
def levels(tmp_path, monkeypatch):
    """Installs the stage, moves to a scratch folder, and saves arrays there with a frame at each level."""
    (info := tmp_path / "site/gauge-1.0.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: gauge\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[daq_daemon.stages]\ngauge = {__name__}:Gauge\n")
    monkeypatch.syspath_prepend(info.parent)
    monkeypatch.chdir(tmp_path)
    vars(STAGES).pop("_added", None)
    yield lambda name, *values, points=20: np.save(name, np.array(values, float)[:, np.newaxis] * np.ones(points))
    vars(STAGES).pop("_added", None)
