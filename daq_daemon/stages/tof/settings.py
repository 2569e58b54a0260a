"""The settings of `tof`, most of which `wind` shares."""

from typing import Literal, Self

from pydantic import field_validator, model_validator

from daq_daemon.settings import quantity
from daq_daemon.stages.alarms import check_limits
from daq_daemon.stages.base import StageSettings

Method = Literal[
    "ekf", "thesis-ekf", "threshold", "phase", "phase-ekf", "phase-dft", "cross-correlation", "envelope-ukf"
]


class BurstSettings(StageSettings):
    reference: str | None = None
    """The channel that carries the drive. Without one, time zero is the trigger."""
    frequency: float | None = quantity("Hz", None, ge=100, le=1e9)
    """The burst's frequency. By default it is found from the signal."""
    gate: tuple[float, float] | None = quantity("s", None)
    """The shortest and the longest time of flight to look for."""
    method: Method = "ekf"
    """The estimator. Those other than ekf are published methods, for comparison, and give no tracked value."""

    @field_validator("gate")
    @classmethod
    def _check_gate(cls, gate: tuple[float, float] | None) -> tuple[float, float] | None:
        if gate and not (gate[0] < gate[1] and 0 < gate[1] <= 100 and gate[0] >= -100):
            raise ValueError("should end after it starts, and between 0 and 100 s")
        return gate


class TofSettings(BurstSettings):
    channel: str | None = None
    """The receiver's channel. By default, the first that is not the reference."""
    alarm_low: float | None = quantity("s", None)
    """Raise an alarm below this time of flight."""
    alarm_high: float | None = quantity("s", None)
    """Raise an alarm above this time of flight."""
    alarm_hysteresis: float = quantity("s", 1e-6, ge=0)
    """How far the time must come back before an alarm clears."""

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        check_limits(self.alarm_low, self.alarm_high, self.alarm_hysteresis)
        return self
