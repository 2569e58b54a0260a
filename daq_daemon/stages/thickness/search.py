"""Leads a trace to a reading: each view of it and each likely band is tried, until one has echoes."""

import math
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple

from daq_daemon.errors import InputError
from daq_daemon.jit import kernel
from daq_daemon.stages.thickness.band import Band
from daq_daemon.stages.thickness.carrier import USUAL_ODDS, Odds
from daq_daemon.stages.thickness.denoise import DENOISERS, power_in, smoother
from daq_daemon.stages.thickness.filters import Trace
from daq_daemon.stages.thickness.modes import LONGEST_LAG_S, Reading, delay_line, first_echo, on_wall, reading_of
from daq_daemon.stages.thickness.record import Raw, Record, bang_frequency_hz, prepare
from daq_daemon.stages.thickness.settings import Echo, ThicknessSettings
from daq_daemon.stages.thickness.timing import Train, time_train
from daq_daemon.stages.thickness.tuning import Probe, band_near, frequency_of
from daq_daemon.stages.thickness.verdict import Unreadable, Verdict

_UNKNOWN_PROBES = Probe(rank=0), Probe(rank=1)


class Look(NamedTuple):
    """A record in one band."""

    band: Band
    cleaned: Trace
    """The band's real trace, denoised."""
    train: Train | None
    """In `echo-to-echo` mode."""


class Attempt(NamedTuple):
    """What came of a record: a reading, or the verdict that says why there is none."""

    record: Record
    look: Look | None = None
    reading: Reading | None = None
    verdict: Verdict = Verdict.NO_ECHO


def measure(
    raw: Raw, settings: ThicknessSettings, echo: Echo | None, zero_s: float | None, odds: Odds = USUAL_ODDS
) -> Attempt:
    """A record that starts after time zero may have missed the main bang, so it is also tried as if it had none."""
    probes, is_on_wall = _probes(settings.frequency, echo), settings.mode == "echo-to-echo"
    is_late = raw.start_s > LONGEST_LAG_S
    if is_on_wall and settings.denoise == "smoother" and not is_late:
        record, likeliest = _usual_look(raw, probes[0], odds)
        seen = [likeliest]
    else:
        record, seen = prepare(raw), []
    if not math.isfinite(record.unit):
        raise InputError("The trace holds a sample that is not a finite number.")
    views = [record, record.without_bang()] if is_late else [record]
    if is_on_wall and record.shot_s > LONGEST_LAG_S:
        views.reverse()  # An event in the middle of such a record is more likely an echo.
    for view in views:
        looks = chain(seen, (_look(view, probe, settings, odds) for probe in probes[len(seen) :]))
        attempt = _try_bands(view, looks, settings, echo, zero_s, odds)
        if attempt.reading:
            break
    return attempt


def _try_bands(
    record: Record,
    looks: Iterable[Look | None],
    settings: ThicknessSettings,
    echo: Echo | None,
    zero_s: float | None,
    odds: Odds,
) -> Attempt:
    """The likeliest first. One with echoes that cannot be read ends the search."""
    first = None
    for look in looks:
        if look is None:
            break
        first, band = first or look, look.band
        try:
            if look.train:
                reading = reading_of(band, look.train)
            elif settings.mode == "delay-line":
                reading = delay_line(band, power_in(band, look.cleaned), odds)
            else:
                reading = first_echo(band, power_in(band, look.cleaned), echo, zero_s, record.start_s)
        except Unreadable as reason:
            if reason.verdict != Verdict.NO_ECHO:
                return Attempt(record, look, None, reason.verdict)
        else:
            if settings.frequency or echo or not _is_interference(record, reading):
                return Attempt(record, look, reading, Verdict.CLEAR)
    return Attempt(record, first)


def _probes(frequency_hz: float | None, echo: Echo | None) -> Sequence[Probe]:
    if echo:
        return (Probe(echo.frequency_hz, echo.filter_cycles, echo.width_cycles),)
    return (Probe(frequency_hz),) if frequency_hz else _UNKNOWN_PROBES


def _look(record: Record, probe: Probe, settings: ThicknessSettings, odds: Odds) -> Look | None:
    if not (frequency_hz := frequency_of(record, probe)):
        return None
    band = band_near(record, frequency_hz, probe)
    cleaned = DENOISERS[settings.denoise](band)
    if settings.mode != "echo-to-echo":
        return Look(band, cleaned, None)
    return Look(band, cleaned, time_train(band, power_in(band, cleaned), on_wall(band), odds))


@kernel
def _usual_look(raw: Raw, probe: Probe, odds: Odds) -> tuple[Record, Look | None]:
    """`prepare` and `_look` in one call. Each return to Python waits for the GIL, and so for any other stage."""
    record = prepare(raw)
    frequency_hz = frequency_of(record, probe) if math.isfinite(record.unit) else 0.0
    if frequency_hz == 0:
        return record, None
    band = band_near(record, frequency_hz, probe)
    cleaned = smoother(band)
    return record, Look(band, cleaned, time_train(band, power_in(band, cleaned), on_wall(band), odds))


def _is_interference(record: Record, reading: Reading) -> bool:
    """Bursts and noise can fall where two echoes would, but not often near the frequency of the drive."""
    if len(reading.echoes) > 2 and reading.timing.verdict != Verdict.CYCLE_UNCERTAIN:
        return False
    ratio = bang_frequency_hz(record) * reading.band.cycle * reading.band.step_s
    return ratio > 3.5 or (0 < ratio < 1 / 3 and len(reading.echoes) <= 2)
