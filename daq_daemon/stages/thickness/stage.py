"""The thickness stage: a frame's round trip, turned into millimetres, tracked and guarded."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import TypeAdapter, ValidationError

from daq_daemon.errors import InputError
from daq_daemon.frame import THERMOMETER_LOST, Frame
from daq_daemon.result import Plot, Result
from daq_daemon.stages.alarms import ALARM_FLAGS, LimitAlarm
from daq_daemon.stages.base import Output, Reference, Stage
from daq_daemon.stages.thickness.band import Record
from daq_daemon.stages.thickness.calibrate import learn_scale, stated_scale, time_of
from daq_daemon.stages.thickness.intake import Averager, record_of
from daq_daemon.stages.thickness.modes import Attempt, Reading, measure
from daq_daemon.stages.thickness.plots import trace_plot
from daq_daemon.stages.thickness.settings import ThicknessCalibration, ThicknessSettings
from daq_daemon.stages.thickness.timing import PhaseWatch
from daq_daemon.stages.thickness.tracker import Estimate, Tracker

_LOST_THERMOMETER_K = 20.0  # how far the wall may be from its last known temperature
_UNMEASURED_SWING_K = 5.0
_LEAST_DRIFT_MM = 0.001


@dataclass(slots=True)
class _Memory:
    """All that the stage carries from frame to frame, and over a restart."""

    basis: str
    """The settings under which a history of this wall can be continued at all."""
    velocity_m_s: float
    tracker: Tracker = field(default_factory=Tracker)
    phase: PhaseWatch = field(default_factory=PhaseWatch)
    temperature_k: float | None = None
    alarm: Literal["alarm_low", "alarm_high"] | None = None
    v: Literal[1] = 1


_MEMORY = TypeAdapter(_Memory)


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
        "cycle_uncertain": "The echoes' carrier may be a cycle off, so the uncertainty is wider. Averaging settles it.",
        "phase_turns": "The echoes turn in phase from bounce to bounce, so the uncertainty is wider.",
        "outlier": "This reading disagrees with those before it, and is left out of the tracked thickness.",
        "short_average": "The input ended before the last average was full.",
        "no_temperature": "With no temperature, warming and cooling look like a change of wall: "
        "30 K is 0.5 % of it. The loss rate includes that.",
        THERMOMETER_LOST: "The thermometer gives no reading. The uncertainty is wider, and tracking waits for it.",
        **ALARM_FLAGS,
    }

    def __init__(self, settings: ThicknessSettings, calibration: ThicknessCalibration | None = None) -> None:
        super().__init__(settings, calibration)
        if (scale := calibration or stated_scale(settings)) is None:
            raise InputError("Thickness needs the speed of sound: give velocity, material with wave, or calibration.")
        if scale.mode != settings.mode and "first-echo" in (scale.mode, settings.mode):
            raise InputError(f"The calibration was made in {scale.mode} mode, and does not hold in {settings.mode}.")
        self._scale = scale
        self._memory = _Memory(f"{settings.mode} {settings.channel}", scale.velocity_m_s)
        self._averager = Averager(settings.channel)
        low, high = (limit and 1e3 * limit for limit in (settings.alarm_low, settings.alarm_high))
        self._alarm = LimitAlarm(low, high, 1e3 * settings.alarm_hysteresis)
        self._latest: tuple[Record, float, Attempt] | None = None

    def process(self, frame: Frame) -> Sequence[Result]:
        if self.settings.average == 1:
            return (self._result(frame),)
        self._averager.add(frame)
        return (self._result(self._averager.take()),) if self._averager.count == self.settings.average else ()

    def finish(self) -> Sequence[Result]:
        return (self._result(self._averager.take(), "short_average"),) if self._averager.count else ()

    def warm_up(self) -> None:
        times_us = np.arange(2000) / 40
        peaks = [(0, 2.0), (10, 1.0), (14, 0.2), (18, 0.1), (20, 0.5), (30, 0.25)]
        envelope = sum(height * np.exp(-(((times_us - at_us) / 0.3) ** 2)) for at_us, height in peaks)
        frame = Frame.from_array(envelope * np.cos(2 * np.pi * 3 * times_us), 40e6)
        stage = Thickness(ThicknessSettings(velocity=5900.0, mode="delay-line", denoise=self.settings.denoise))
        for _ in range(2):
            stage.process(frame)

    def plots(self) -> Sequence[Plot]:
        return (trace_plot(*self._latest, self.settings.denoise),) if self._latest else ()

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
        if memory.alarm and getattr(self.settings, memory.alarm):
            self._alarm.raised = memory.alarm

    @classmethod
    def calibrate(cls, settings: ThicknessSettings, references: Sequence[Reference]) -> ThicknessCalibration:
        return learn_scale(settings, references)

    def _result(self, frame: Frame, *flags: str) -> Result:
        settings, scale = self.settings, self._scale
        record, unit_v = record_of(frame, settings, scale.echo.frequency_hz if scale.echo else settings.frequency)
        attempt = measure(record, settings, scale.echo, scale.zero_s)
        self._latest = record, unit_v, attempt
        if (reading := attempt.reading) is None:
            return Result(False, flags=(attempt.flag, *flags, *self._alarm.update(None)))
        signal = {"snr_db": _snr_db(record, reading), "echoes": len(reading.echoes)}
        if settings.mode == "first-echo" and self.calibration is None and settings.zero is None:
            return Result(False, signal, flags=("uncalibrated", *flags, *self._alarm.update(None)))
        return self._measured(frame, record, reading, signal, list(flags))

    def _measured(
        self, frame: Frame, record: Record, reading: Reading, values: dict[str, float], flags: list[str]
    ) -> Result:
        scale, timing, step_s = self._scale, reading.timing, reading.band.step_s
        temperature_k, lost = self._temperature(frame)
        coefficient = self.settings.temperature_coefficient
        mm_per_s = (
            500
            * scale.velocity_m_s
            * (1 + coefficient * ((temperature_k or scale.temperature_k) - scale.temperature_k))
        )
        time_s = time_of(reading, record, self.settings.mode)
        thickness_mm, frame_sigma_mm = mm_per_s * (time_s - scale.zero_s), mm_per_s * timing.sigma * step_s
        turn_s = self._memory.phase.update(timing.disagreement * step_s, timing.envelope_sigma * step_s)
        turn_s *= timing.by_carrier
        # These are the same in every frame, so the tracker must not average them away.
        common_mm = math.hypot(
            mm_per_s * turn_s,
            mm_per_s * scale.pivot_sigma_s,
            500 * scale.velocity_sigma_m_s * (time_s - scale.pivot_s),
            thickness_mm * coefficient * (_LOST_THERMOMETER_K if lost else self.settings.temperature_sigma),
        )
        values = {"thickness_mm": thickness_mm, **values}
        sigma = {"thickness_mm": math.hypot(frame_sigma_mm, common_mm)}
        flags += [flag] if (flag := timing.flag or (turn_s and "phase_turns")) else []
        if lost:
            return Result(True, values, sigma, (*flags, THERMOMETER_LOST, *self._alarm.update(thickness_mm)))

        tracker = self._memory.tracker
        swing_k = _UNMEASURED_SWING_K if temperature_k is None else 0.0
        drift_mm = math.hypot(_LEAST_DRIFT_MM, thickness_mm * coefficient * swing_k)
        accepted = tracker.update(frame.steady_s, Estimate(thickness_mm, frame_sigma_mm), drift_mm)
        assert tracker.track is not None
        tracked = tracker.track.thickness_mm
        doubt_mm = 0.0 if accepted else (thickness_mm - tracked.value) / 2  # It may be the first of a new wall.
        values["tracked_mm"] = tracked.value
        sigma["tracked_mm"] = math.hypot(max(tracked.sigma, mm_per_s * timing.bias * step_s), common_mm, doubt_mm)
        flags += ["outlier"] * (not accepted)
        if loss := tracker.track.loss_mm_per_year:
            values["loss_mm_per_year"], sigma["loss_mm_per_year"] = loss
            flags += ["no_temperature"] * (temperature_k is None)
        return Result(True, values, sigma, (*flags, *self._alarm.update(tracked.value)))

    def _temperature(self, frame: Frame) -> tuple[float | None, bool]:
        """The wall's temperature if there is one, and whether it is only the last that a lost thermometer gave."""
        measured_k = frame.readings.get("temperature_k")
        if THERMOMETER_LOST in frame.flags or (measured_k is not None and not 1 <= measured_k <= 1500):
            return self._memory.temperature_k or self.settings.temperature, True
        self._memory.temperature_k = measured_k
        return measured_k or self.settings.temperature, False


def _snr_db(record: Record, reading: Reading) -> float:
    """The first echo's peak over the standard deviation of the raw trace's noise."""
    band, raw = reading.band, record.levels[0]
    ratio = round(band.step_s / record.interval_s)
    quiet = np.abs(raw[ratio * band.start :: len(raw) // 400 + 1])
    quiet.partition(len(quiet) // 2)
    peak = (
        math.sqrt(band.power[round(reading.echoes[0])])
        * band.echo_width
        / math.sqrt(max(band.echo_width**2 - (2.355 * band.filter_width) ** 2, 0.5 * band.echo_width**2))
    )
    return 20 * math.log10(peak / max(float(quiet[len(quiet) // 2]) / 0.6745, math.sqrt(band.noise)))
