"""A stage from another package, found by its entry point. It needs no compiling, which keeps these tests quick."""

import numpy as np
from pydantic import BaseModel

from daq_daemon.result import Curve, Plot, Result
from daq_daemon.settings import quantity
from daq_daemon.stages import Output, Stage, StageSettings
from daq_daemon.stages.alarms import ALARM_FLAGS, LimitAlarm


class PeakSettings(StageSettings):
    channel: str | None = None
    alarm_high: float | None = quantity("V", None)
    breaks_at: int | None = None


class PeakCalibration(BaseModel):
    factor: float


class Peak(Stage[PeakSettings]):
    kind = "peak"
    Settings = PeakSettings
    Calibration = PeakCalibration
    known_unit = "V"
    outputs = (Output("peak_v", "Peak", "V"), Output("count", "Frames ever seen"), Output("temperature_k", "Heat"))
    flags = ALARM_FLAGS

    def __init__(self, settings, calibration=None):
        super().__init__(settings, calibration)
        self._count, self._alarm = 0, LimitAlarm(None, settings.alarm_high, 0.0)

    def process(self, frame):
        self._count += 1
        if frame.seq == self.settings.breaks_at:
            raise ZeroDivisionError("a bug in the stage")
        self._times_s, self._volts = frame.times_s(), frame.volts(self.settings.channel)
        peak_v = np.abs(self._volts).max() * (self.calibration.factor if self.calibration else 1)
        values = {
            "peak_v": peak_v,
            "count": self._count,
            "steady_s": frame.steady_s,
            "unknown": np.nan,
            **frame.readings,
        }
        return [Result(True, values, {"peak_v": 0.01}, (*frame.flags, *self._alarm.update(peak_v)))]

    def plots(self):
        return [Plot("Time, s", "Volts", (Curve("raw", self._times_s, self._volts),))]

    def state(self):
        return {"v": 1, "count": self._count}

    def restore(self, state):
        self._count = state.get("count", 0)

    @classmethod
    def calibrate(cls, settings, references):
        factors = [ref.known / np.abs(frame.volts()).max() for ref in references for frame in ref.frames]
        return PeakCalibration(factor=np.mean(factors))
