"""Low and high limits with hysteresis, for any stage that has a reading to guard."""

from dataclasses import dataclass

ALARM_FLAGS = {
    "alarm_low": "The reading is below its low limit.",
    "alarm_high": "The reading is above its high limit.",
}


@dataclass(slots=True)
class LimitAlarm:
    """Raised on crossing a limit; cleared only once the value is back inside by `hysteresis`."""

    low: float | None
    high: float | None
    hysteresis: float
    raised: str | None = None

    def update(self, value: float | None) -> tuple[str, ...]:
        """The flags to carry. With no value the alarm stands: a lost signal is no sign of a sound wall."""
        if value is not None:
            if self.low is not None and value < self.low + self.hysteresis * (self.raised == "alarm_low"):
                self.raised = "alarm_low"
            elif self.high is not None and value > self.high - self.hysteresis * (self.raised == "alarm_high"):
                self.raised = "alarm_high"
            else:
                self.raised = None
        return (self.raised,) if self.raised else ()
