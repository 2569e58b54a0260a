"""Alarm limits for a reading whose cycle may be in doubt."""

from daq_daemon.stages.alarms import LimitAlarm


class Guard(LimitAlarm):
    def judge(self, value: float, sigma: float, settled: bool) -> tuple[str, ...]:
        """An unsettled reading counts only when it is clear of the limits, so its scatter raises no false alarm."""
        limits = () if settled else (self.low, self.high)
        near = any(limit is not None and abs(value - limit) < 4 * sigma for limit in limits)
        return self.update(None if near else value)

    def restore(self, raised: object) -> None:
        """An alarm that stood still stands, if its limit is still set."""
        for name, limit in (("alarm_low", self.low), ("alarm_high", self.high)):
            if raised == name and limit is not None:
                self.raised = name
