"""The thickness stage: a frame's round trip, turned into millimetres, tracked and guarded."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, Literal, NamedTuple

from pydantic import TypeAdapter, ValidationError

from daq_daemon.errors import InputError
from daq_daemon.frame import THERMOMETER_LOST, Frame
from daq_daemon.result import Plot, Result
from daq_daemon.stages.alarms import ALARM_FLAGS, LimitAlarm
from daq_daemon.stages.base import Output, Reference, Stage
from daq_daemon.stages.labels import signal_label
from daq_daemon.stages.temperature import temperature_of
from daq_daemon.stages.thickness import rehearsal
from daq_daemon.stages.thickness.band import snr_db
from daq_daemon.stages.thickness.calibrate import learn_scale, stated_scale
from daq_daemon.stages.thickness.carrier import PhaseHabit
from daq_daemon.stages.thickness.intake import Averager, check_frame, raw_of
from daq_daemon.stages.thickness.modes import Reading
from daq_daemon.stages.thickness.plots import trace_plot
from daq_daemon.stages.thickness.search import Attempt, measure
from daq_daemon.stages.thickness.settings import PLAUSIBLE_K, ThicknessCalibration, ThicknessSettings
from daq_daemon.stages.thickness.tracker import Estimate, Tracker
from daq_daemon.stages.thickness.verdict import Verdict

_LOST_THERMOMETER_K = 20.0  # how far the wall may be from its last known temperature, for the first hour
_UNKNOWN_TEMPERATURE_K = 100.0
_UNMEASURED_SWING_K = 5.0
_LEAST_DRIFT_MM = 0.001


@dataclass(slots=True)
class _Memory:
    """All that the stage carries from frame to frame, and over a restart."""

    basis: str
    """The settings under which a history of this wall can be continued at all."""
    velocity_m_s: float
    tracker: Tracker = field(default_factory=Tracker)
    phase: PhaseHabit = field(default_factory=PhaseHabit)
    temperature_k: float | None = None
    alarm: Literal["alarm_low", "alarm_high"] | None = None
    v: Literal[1] = 1


_MEMORY = TypeAdapter(_Memory)


class _Wall(NamedTuple):
    """One frame's thickness, and the parts of its uncertainty."""

    thickness_mm: float
    own_mm: float
    """From this frame's echoes."""
    bias_mm: float
    """As much of that as comes again in every frame."""
    common_mm: float
    """From the velocity, the zero and the temperature, which no tracking can average away."""
    flags: tuple[str, ...]
    is_faint: bool


class Thickness(Stage[ThicknessSettings]):
    """Wall thickness from ultrasonic echoes, and the rate at which it is being lost."""

    kind = "thickness"
    Settings = ThicknessSettings
    Calibration = ThicknessCalibration
    known_unit = "m"
    outputs = (
        Output("tracked_mm", "Thickness", "mm"),
        Output("thickness_mm", "This frame", "mm"),
        Output("loss_mm_per_year", "Wall loss", "mm/year"),
        Output("snr_db", "Signal to noise", "dB", 1),
        Output("echoes", "Echoes", "", 0),
    )
    flags: ClassVar[Mapping[str, str]] = {
        "no_echo": "No train of echoes stands out. Check the probe, raise the level or average more; "
        "where only one echo shows, use first-echo mode.",
        "ambiguous": "The echoes fit more than one thickness, or are not alike. Set a gate, or average more.",
        "stand_off": "The strongest echoes look like a stand-off's, with the wall's behind them. Use delay-line mode.",
        "uncalibrated": "First-echo mode needs a zero. Run `daq calibrate` on a wall of known thickness.",
        "cycle_uncertain": "The echoes' carrier may be a cycle off, so the uncertainty is wider. "
        "Average more, or lower the gain if echoes clip.",
        "phase_turns": "The echoes turn in phase from bounce to bounce, so the uncertainty is wider.",
        "echo_changed": "The echo is not shaped as at calibration, so the uncertainty is wider. "
        "Calibrate again if the drive or the probe has changed.",
        "outlier": "This reading disagrees with those before it, and is left out of the tracked thickness. "
        "If its echoes are faint, its uncertainty covers the difference.",
        "short_average": "The input ended before the last average was full.",
        "no_temperature": "With no temperature, warming and cooling look like a change of wall: "
        "30 K is 0.5 % of it. The loss rate includes that.",
        THERMOMETER_LOST: "The thermometer gives no reading. The uncertainty is wider, and tracking waits for it.",
        **ALARM_FLAGS,
    }

    def __init__(self, settings: ThicknessSettings, calibration: ThicknessCalibration | None = None) -> None:
        if calibration and "mode" not in settings.model_fields_set:
            settings = settings.model_copy(update={"mode": calibration.mode})
        super().__init__(settings, calibration)
        if (scale := calibration or stated_scale(settings)) is None:
            raise InputError("Thickness needs the speed of sound: give velocity, material with wave, or calibration.")
        if scale.mode != settings.mode and "first-echo" in (scale.mode, settings.mode):
            raise InputError(f"The calibration was made in {scale.mode} mode, and does not hold in {settings.mode}.")
        self._scale = scale
        self._frequency_hz = scale.echo.frequency_hz if scale.echo else settings.frequency
        self._memory = _Memory(f"{settings.mode} {settings.channel}", scale.velocity_m_s)
        self._averager = Averager(settings.channel)
        low, high = (limit and 1e3 * limit for limit in (settings.alarm_low, settings.alarm_high))
        self._alarm = LimitAlarm(low, high, 1e3 * settings.alarm_hysteresis)
        self._latest: Attempt | None = None
        self._frame: Frame | None = None

    def process(self, frame: Frame) -> Sequence[Result]:
        self._frame = frame
        if self.settings.average == 1:
            return (self._result(frame),)
        check_frame(frame, self.settings, self._frequency_hz)  # Now, and not only once the block is full.
        self._averager.add(frame)
        return (self._result(self._averager.take()),) if self._averager.count == self.settings.average else ()

    def finish(self) -> Sequence[Result]:
        return (self._result(self._averager.take(), "short_average"),) if self._averager.count else ()

    def warm_up(self) -> None:
        mode, denoise = self.settings.mode, self.settings.denoise
        stage = Thickness(ThicknessSettings(velocity=5900, zero=0, mode=mode, denoise=denoise))
        for _ in range(2):
            stage.process(rehearsal.readable_frame(mode))
        for share in self.warm_up_shares():  # The steps one by one, as an unusual frame takes them.
            share()

    def warm_up_shares(self) -> Sequence[Callable[[], None]]:
        """Parts of `warm_up` that can be compiled side by side."""
        first = partial(rehearsal.first_half, self.settings.denoise)
        return (first,) if self.settings.mode == "first-echo" else (first, rehearsal.second_half)

    def plots(self) -> Sequence[Plot]:
        if self._latest is None or self._frame is None:
            return ()
        return (trace_plot(self._latest, signal_label(self._frame, self.settings.channel)),)

    def state(self) -> dict[str, Any]:
        self._memory.alarm = self._alarm.raised  # type: ignore[assignment]
        return _MEMORY.dump_python(self._memory, mode="json")

    def restore(self, state: Mapping[str, Any]) -> None:
        """A history outlives a new velocity, by which it is rescaled, but not a new mode or channel."""
        try:
            memory = _MEMORY.validate_python(state)
        except ValidationError:
            return
        if memory.basis == self._memory.basis and memory.velocity_m_s > 0:
            memory.tracker = memory.tracker.scaled(self._scale.velocity_m_s / memory.velocity_m_s)
            memory.velocity_m_s = self._scale.velocity_m_s
            self._memory = memory
        self._alarm.restore(memory.alarm)

    @classmethod
    def calibrate(cls, settings: ThicknessSettings, references: Sequence[Reference]) -> ThicknessCalibration:
        return learn_scale(settings, references)

    def _result(self, frame: Frame, *flags: str) -> Result:
        settings, scale = self.settings, self._scale
        raw = raw_of(frame, settings, self._frequency_hz)
        uncalibrated = settings.mode == "first-echo" and self.calibration is None and settings.zero is None
        zero_s = None if uncalibrated else scale.zero_s
        attempt = self._latest = measure(raw, settings, scale.echo, zero_s, self._memory.phase.odds)
        if (reading := attempt.reading) is None or uncalibrated:
            reason = ("uncalibrated",) if uncalibrated else attempt.verdict.flags
            return Result(False, flags=(*reason, *flags, *self._alarm.update(None)))

        temperature_k, lost = self._temperature(frame)
        wall = self._wall(reading, temperature_k, self._lost_sigma_k(frame) if lost else settings.temperature_sigma)
        estimates = {"thickness_mm": Estimate(wall.thickness_mm, math.hypot(wall.own_mm, wall.common_mm))}
        flags += wall.flags
        flags += (THERMOMETER_LOST,) if lost else self._track(frame.steady_s, wall, estimates)
        values = {name: estimate.value for name, estimate in estimates.items()}
        values |= {"snr_db": snr_db(reading.band, reading.echoes[0]), "echoes": len(reading.echoes)}
        sigma = {name: estimate.sigma for name, estimate in estimates.items()}
        alarm = self._alarm.update(values.get("tracked_mm", wall.thickness_mm), 2 * wall.common_mm if lost else 0.0)
        return Result(True, values, sigma, flags + alarm)

    def _wall(self, reading: Reading, temperature_k: float | None, temperature_sigma_k: float) -> _Wall:
        """thickness = velocity (1 + coefficient (T - T0)) (time - zero) / 2"""
        scale, timing, step_s = self._scale, reading.timing, reading.band.step_s
        coefficient = self.settings.temperature_coefficient
        warming = coefficient * (temperature_k - scale.temperature_k) if temperature_k else 0.0
        mm_per_s = 500 * scale.velocity_m_s * (1 + warming)
        thickness_mm = mm_per_s * (reading.time_s - scale.zero_s)
        turn_s = self._memory.phase.learn(reading.evidence, step_s)
        common_mm = math.hypot(
            mm_per_s * turn_s,
            mm_per_s * scale.pivot_sigma_s,
            500 * scale.velocity_sigma_m_s * (reading.time_s - scale.pivot_s),
            thickness_mm * coefficient * temperature_sigma_k,
        )
        own_mm, bias_mm = mm_per_s * step_s * timing.sigma, mm_per_s * step_s * timing.bias
        verdict = Verdict.PHASE_TURNS if turn_s and not timing.verdict else timing.verdict
        return _Wall(thickness_mm, own_mm, bias_mm, common_mm, verdict.flags, reading.is_faint)

    def _track(self, time_s: float, wall: _Wall, estimates: dict[str, Estimate]) -> tuple[str, ...]:
        """Add the tracked thickness and any rate of loss to `estimates`, and return their flags."""
        swing_k = self._unseen_swing_k()
        drift_mm = math.hypot(_LEAST_DRIFT_MM, wall.thickness_mm * self.settings.temperature_coefficient * swing_k)
        track, accepted = self._memory.tracker.update(time_s, Estimate(wall.thickness_mm, wall.own_mm), drift_mm)
        tracked_mm, sigma_mm = track.thickness_mm
        doubt_mm = 0.0 if accepted else (wall.thickness_mm - tracked_mm) / 2  # It may be the first of a new wall.
        own_mm = max(sigma_mm, wall.bias_mm, wall.own_mm if self._memory.tracker.may_lag else 0.0)
        estimates["tracked_mm"] = Estimate(tracked_mm, math.hypot(own_mm, wall.common_mm, doubt_mm))
        if wall.is_faint and track.frames > 1:  # Noise is then as likely a cause as a new wall.
            estimates["thickness_mm"] = Estimate(wall.thickness_mm, math.hypot(wall.own_mm, wall.common_mm, doubt_mm))
        flags: tuple[str, ...] = () if accepted else ("outlier",)
        if loss := track.loss_mm_per_year:
            estimates["loss_mm_per_year"] = loss
            flags += ("no_temperature",) if swing_k else ()
        return flags

    def _temperature(self, frame: Frame) -> tuple[float | None, bool]:
        """The wall's temperature if there is one, and whether it is only the last that a lost thermometer gave."""
        measured_k, is_lost = temperature_of(frame, None, PLAUSIBLE_K)
        if not is_lost:
            self._memory.temperature_k = measured_k
        return self._memory.temperature_k or self.settings.temperature, is_lost

    def _lost_sigma_k(self, frame: Frame) -> float:
        """It grows with the age of the last reading, at which the tracker stopped."""
        if self._memory.temperature_k and (track := self._memory.tracker.track):
            hours = abs(frame.steady_s - track.time_s) / 3600
            return min(_LOST_THERMOMETER_K * math.sqrt(max(hours, 1.0)), _UNKNOWN_TEMPERATURE_K)
        if self.settings.temperature and not self._memory.temperature_k:
            return max(_LOST_THERMOMETER_K, self.settings.temperature_sigma)
        return _UNKNOWN_TEMPERATURE_K

    def _unseen_swing_k(self) -> float:
        """How much the wall may warm and cool unnoticed: not at all with a thermometer, or an exact temperature."""
        if self._memory.temperature_k or (self.settings.temperature and not self.settings.temperature_sigma):
            return 0.0
        return max(_UNMEASURED_SWING_K, self.settings.temperature_sigma)
