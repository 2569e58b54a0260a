"""One frame's round trip through the wall, in each of the three modes. Places are in samples of the band."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from daq_daemon.stages.thickness.band import Band, likeliest_frequency, select, tune
from daq_daemon.stages.thickness.carrier import USUAL_ODDS, Odds, Timing
from daq_daemon.stages.thickness.combs import Scene
from daq_daemon.stages.thickness.denoise import cleaned_power
from daq_daemon.stages.thickness.filters import Trace, end_of_ringing, highest_peaks, peak_near
from daq_daemon.stages.thickness.first_echo import time_echo
from daq_daemon.stages.thickness.record import Record, bang_frequency_hz
from daq_daemon.stages.thickness.settings import Echo, ThicknessSettings
from daq_daemon.stages.thickness.surface import time_from_surface
from daq_daemon.stages.thickness.timing import time_train
from daq_daemon.stages.thickness.train import Unreadable, chance_power, find_train

_LONGEST_LAG_S = 1.5e-6  # from the shot to the sound's leaving the probe, and back
_RINGING_S = 2.5e-6  # how long the main bang may go on in beats after it seems to have ended
_LONGEST_RECOVERY_S = 10e-6


class Reading(NamedTuple):
    band: Band
    timing: Timing
    """The round trip; in `first-echo` mode, the echo's place."""
    echoes: list[float]
    """Where the back-wall echoes that were used peak."""
    surface: float | None = None
    origin_s: float = 0.0

    @property
    def time_s(self) -> float:
        """A round trip, or in `first-echo` mode a time on the trace's axis."""
        return self.origin_s + self.timing.value * self.band.step_s


class Attempt(NamedTuple):
    """What came of a record: a reading, or the flag that says why there is none."""

    record: Record
    band: Band | None = None
    reading: Reading | None = None
    flag: str = "no_echo"


def measure(
    record: Record, settings: ThicknessSettings, echo: Echo | None, zero_s: float | None, odds: Odds = USUAL_ODDS
) -> Attempt:
    """A record that starts after time zero may have missed the main bang, so it is also tried as if it had none."""
    views = [record, record.without_bang()] if record.start_s > _LONGEST_LAG_S else [record]
    if settings.mode == "echo-to-echo" and record.shot_s > _LONGEST_LAG_S:
        views.reverse()  # An event in the middle of such a record is more likely an echo.
    for view in views:
        attempt = _try_bands(view, settings, echo, zero_s, odds)
        if attempt.reading:
            break
    return attempt


def _try_bands(
    record: Record, settings: ThicknessSettings, echo: Echo | None, zero_s: float | None, odds: Odds
) -> Attempt:
    """The likeliest first. One with echoes that cannot be read ends the search."""
    first_band = None
    for band in _bands(record, settings.frequency, echo):
        first_band = first_band or band
        cleaned = cleaned_power(band, settings.denoise)
        try:
            if settings.mode == "echo-to-echo":
                reading = _echo_to_echo(band, cleaned, odds)
            elif settings.mode == "delay-line":
                reading = _delay_line(band, cleaned, odds)
            else:
                zero = band.shot + band.echo_width / 2 if zero_s is None else (zero_s - record.start_s) / band.step_s
                reading = _first_echo(band, cleaned, echo, zero)._replace(origin_s=record.start_s)
            if not (settings.frequency or echo) and _is_interference(record, reading):
                raise Unreadable("no_echo")
        except Unreadable as reason:
            if reason.args[0] != "no_echo":
                return Attempt(record, band, None, reason.args[0])
        else:
            return Attempt(record, band, reading, "")
    return Attempt(record, first_band)


def _bands(record: Record, frequency_hz: float | None, echo: Echo | None) -> Iterator[Band]:
    if echo:
        yield select(record, echo.frequency_hz, echo.filter_cycles, echo.width_cycles)
    elif frequency_hz:
        yield tune(record, frequency_hz)
    elif best_hz := likeliest_frequency(record, 0.0):
        yield tune(record, best_hz)
        if next_hz := likeliest_frequency(record, best_hz):
            yield tune(record, next_hz)


def _is_interference(record: Record, reading: Reading) -> bool:
    """Bursts and noise can fall where two echoes would, but not often near the frequency of the drive."""
    if len(reading.echoes) > 2 and reading.timing.flag != "cycle_uncertain":
        return False
    ratio = bang_frequency_hz(record) * reading.band.cycle * reading.band.step_s
    return ratio > 3.5 or (0 < ratio < 1 / 3 and len(reading.echoes) <= 2)


def _recovered(band: Band) -> float:
    """The receiver takes about as long again as the main bang lasts to regain its gain."""
    return band.shot + min(2 * (band.start - band.shot), _LONGEST_RECOVERY_S / band.step_s)


def _echo_to_echo(band: Band, cleaned: Trace, odds: Odds) -> Reading:
    width, recovered = band.echo_width, _recovered(band)
    scene = Scene(
        band.start,
        band.stop,
        band.shot,
        earliest=-0.5 * width,
        latest=width + _LONGEST_LAG_S / band.step_s,
        recovered=max(band.start + 2 * width, recovered),
        settled=band.start + _RINGING_S / band.step_s,
        strangers=6.0,
    )
    return Reading(band, *time_train(band, find_train(band, cleaned, scene, direct=True), scene, recovered, odds))


def _delay_line(band: Band, cleaned: Trace, odds: Odds) -> Reading:
    """The wall's echoes are those between the front surface's and its repeat."""
    width, power = band.echo_width, band.power
    if not (strongest := _peaks(power, band.start, band.stop, 30 * band.noise, width, 6)):
        raise Unreadable("no_echo")
    front = min(peak for peak in strongest if power[peak] > 0.2 * power[strongest[0]])
    repeat = _repeat_of_surface(band, front)
    if repeat is None and front < -band.shot / 20:
        raise Unreadable("no_echo")  # This may be the main bang, on a time axis that does not start at the shot.
    start = end_of_ringing(power, front, band.noise, band.cycle)
    stop = band.stop if repeat is None else max(int(repeat - 1.2 * width), start)
    scene = Scene(start, stop, float(front), -1.2 * width, 0.7 * width, start + 2 * width, start + 2 * width, 0.4)
    try:
        return Reading(
            band, *time_train(band, find_train(band, cleaned, scene, direct=False), scene, -math.inf, odds), front
        )
    except Unreadable as reason:
        if reason.args[0] != "no_echo":
            raise
    return _behind_surface(band, cleaned, scene, repeat)


def _repeat_of_surface(band: Band, front: int) -> int | None:
    """Where the stand-off's second round trip peaks, if it shows."""
    latest = 2 * front - band.shot + band.echo_width
    earliest = max(latest - 3 * band.echo_width - _LONGEST_LAG_S / band.step_s, front + band.echo_width)
    least = max(3e-4 * band.power[front], 9 * band.noise)
    peaks = _peaks(band.power, min(earliest, band.stop), min(latest, band.stop), least, 1.0, 1)
    return peaks[0] if peaks else None


def _behind_surface(band: Band, cleaned: Trace, scene: Scene, repeat: int | None) -> Reading:
    """From the front surface to a lone back-wall echo, on the stand-off's second trip too, which overloads less."""
    width, power, front = band.echo_width, band.power, scene.origin
    if repeat is None and 2 * front - band.shot + width < band.stop:
        raise Unreadable("no_echo")  # Two pulses, and no sign that the first is a stand-off's
    echo = _lone_echo(band, cleaned, scene)
    if _peaks(power, echo + 4 * width, scene.stop, 0.3 * power[round(echo)], width, 1):
        raise Unreadable("ambiguous")
    pairs = [(front, echo)]
    if repeat is not None and repeat + echo - front + 2 * width < band.stop:
        follower, height = peak_near(power, repeat + echo - front, width)
        pairs += [(repeat, follower)] if height > 20 * band.floor[int(follower)] else []
    return Reading(band, time_from_surface(band, pairs), [echo], front)


def _peaks(power: Trace, start: float, stop: float, least: float, apart: float, most: int) -> list[int]:
    return highest_peaks(power, int(start), int(stop), float(least), apart, most).tolist()


def _lone_echo(band: Band, cleaned: Trace, scene: Scene) -> float:
    """The place of the first strong echo, unless there are signs that it is a later one."""
    width, power = band.echo_width, band.power
    sure = chance_power(band, scene) + 11
    candidates = _peaks(cleaned, scene.start, scene.stop, 0, width, 4)
    peaks = [peak_near(power, float(peak), 0.4 * width) for peak in candidates]
    if not (clear := [(place, height) for place, height in peaks if height > sure * band.floor[int(place)]]):
        raise Unreadable("no_echo")
    strongest = max(height for _, height in clear)
    place, height = min(peak for peak in clear if peak[1] > 0.25 * strongest)
    if any(other < place and other_height > height for other, other_height in peaks):
        raise Unreadable("ambiguous")
    for share in (1 / 2, 3 / 2, 1 / 3, 2 / 3, 4 / 3, 3 / 4, 5 / 4):
        other = scene.origin + share * (place - scene.origin)
        seen = scene.start < other < scene.stop and abs(other - place) > 1.5 * width
        if seen and peak_near(power, other, 0.3 * width)[1] > max(5 * band.floor[int(other)], 0.12 * height):
            raise Unreadable("ambiguous")
    return float(place)


def _first_echo(band: Band, cleaned: Trace, echo: Echo | None, zero: float) -> Reading:
    peak = _lone_echo(band, cleaned, Scene(band.start, band.stop, zero, 0.0, 0.0, 0.0, 0.0, 0.0))
    if peak <= zero + band.cycle:
        raise Unreadable("ambiguous")
    return Reading(band, time_echo(band, peak, echo, _recovered(band)), [peak])
