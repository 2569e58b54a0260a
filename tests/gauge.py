"""A stage from another package, with a setting of each sort. It needs no compiling, which keeps tests quick."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import BaseModel

from daq_daemon.frame import RECORD
from daq_daemon.result import Curve, Plot, Result
from daq_daemon.settings import quantity
from daq_daemon.stages import Output, Stage, StageSettings
from daq_daemon.stages.alarms import ALARM_FLAGS, LimitAlarm


class GaugeSettings(StageSettings):
    channel: str | None = None
    offset: float = quantity("V", 0.0, le=10)
    """Added to every reading."""
    doubled: bool = False
    gate: tuple[float, float] | None = quantity("s", None)
    smoothing: Literal["none", "some"] = "some"
    alarm_high: float | None = quantity("V", None)
    breaks_at: int | None = None


class GaugeCalibration(BaseModel):
    knowns: list[float]
    frames: int


class Gauge(Stage[GaugeSettings]):
    """Reads the sample that is farthest from zero. Below -100 it is not valid, and exactly zero is no result."""

    kind = "gauge"
    Settings = GaugeSettings
    Calibration = GaugeCalibration
    known_unit = "V"
    outputs = (Output("level_v", "Level", "V", 2), Output("count", "Count", decimals=0))
    flags: ClassVar = {"too_low": "The level is too low to read.", **ALARM_FLAGS}

    def __init__(self, settings, calibration=None):
        super().__init__(settings, calibration)
        self._count, self._alarm = 0, LimitAlarm(None, settings.alarm_high, 0.0)

    def process(self, frame):
        self._frame, self._count = frame, self._count + 1
        if frame.seq == self.settings.breaks_at:
            raise ZeroDivisionError("a bug in the stage")
        volts = frame.volts(self.settings.channel)
        if (peak_v := volts[np.abs(volts).argmax()]) < -100:
            return [Result(False, flags=("too_low",))]
        level_v = (peak_v + self.settings.offset) * (1 + self.settings.doubled)
        level_v += self.calibration.knowns[0] if self.calibration else 0
        values = {"level_v": level_v, "count": self._count, "smoothed": self.settings.smoothing != "none"}
        values |= {"steady_s": frame.steady_s, "unknown": np.nan, **frame.readings}
        flags = *(flag for flag in frame.flags if flag != RECORD), *self._alarm.update(level_v)
        return [Result(True, values, {"level_v": 0.002}, flags)] if peak_v else []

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
