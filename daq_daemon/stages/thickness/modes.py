"""One frame's round trip through the wall, in each of the three modes. Places are in samples of the band."""

import math
from typing import NamedTuple

from daq_daemon.jit import subroutine
from daq_daemon.stages.thickness.band import Band
from daq_daemon.stages.thickness.carrier import Evidence, Odds, Timing
from daq_daemon.stages.thickness.combs import Scene
from daq_daemon.stages.thickness.filters import Trace, end_of_ringing, highest_peaks, peak_near
from daq_daemon.stages.thickness.first_echo import time_echo
from daq_daemon.stages.thickness.settings import Echo
from daq_daemon.stages.thickness.surface import time_from_surface
from daq_daemon.stages.thickness.timing import Train, time_train
from daq_daemon.stages.thickness.train import chance_power
from daq_daemon.stages.thickness.verdict import Unreadable, Verdict

LONGEST_LAG_S = 1.5e-6  # from the shot to the sound's leaving the probe, and back
_RINGING_S = 2.5e-6  # how long the main bang may go on in beats after it seems to have ended
_LONGEST_RECOVERY_S = 10e-6


class Reading(NamedTuple):
    band: Band
    timing: Timing
    """The round trip; in `first-echo` mode, the echo's place."""
    evidence: Evidence
    echoes: list[float]
    """Where the back-wall echoes that were used peak."""
    surface: float | None = None
    origin_s: float = 0.0
    is_faint: bool = False

    @property
    def time_s(self) -> float:
        """A round trip, or in `first-echo` mode a time on the trace's axis."""
        return self.origin_s + self.timing.value * self.band.step_s


def reading_of(band: Band, train: Train, surface: float | None = None) -> Reading:
    if train.period.verdict >= Verdict.NO_ECHO:
        raise Unreadable(train.period.verdict)
    echoes = [train.first + k * train.apart for k in range(train.echoes)]
    return Reading(band, train.period, train.evidence, echoes, surface, is_faint=train.is_faint)


@subroutine
def _recovered(band: Band) -> float:
    """The receiver takes about as long again as the main bang lasts to regain its gain."""
    return band.shot + min(2 * (band.start - band.shot), _LONGEST_RECOVERY_S / band.step_s)


@subroutine
def on_wall(band: Band) -> Scene:
    width, recovered = band.echo_width, _recovered(band)
    return Scene(
        band.start,
        band.stop,
        band.shot,
        earliest=-0.5 * width,
        latest=width + LONGEST_LAG_S / band.step_s,
        recovered=max(band.start + 2 * width, recovered),
        settled=band.start + _RINGING_S / band.step_s,
        strangers=6.0,
        direct=True,
        full_gain=recovered,
    )


def delay_line(band: Band, cleaned: Trace, odds: Odds) -> Reading:
    """The wall's echoes are those between the front surface's and its repeat."""
    width, power = band.echo_width, band.power
    if not (strongest := _peaks(power, band.start, band.stop, 30 * band.noise, width, 6)):
        raise Unreadable(Verdict.NO_ECHO)
    front = min(peak for peak in strongest if power[peak] > 0.2 * power[strongest[0]])
    repeat = _repeat_of_surface(band, front)
    if repeat is None and front < -band.shot / 20:
        raise Unreadable(Verdict.NO_ECHO)  # This may be the main bang, on a time axis that does not start at the shot.
    start = end_of_ringing(power, front, band.noise, band.cycle)
    stop = band.stop if repeat is None else max(int(repeat - 1.2 * width), start)
    quiet = start + 2 * width
    scene = Scene(start, stop, float(front), -1.2 * width, 0.7 * width, quiet, quiet, 0.4, False, -math.inf)
    if (train := time_train(band, cleaned, scene, odds)).period.verdict != Verdict.NO_ECHO:
        return reading_of(band, train, front)
    return _behind_surface(band, cleaned, scene, repeat)


def _repeat_of_surface(band: Band, front: int) -> int | None:
    """Where the stand-off's second round trip peaks, if it shows."""
    latest = 2 * front - band.shot + band.echo_width
    earliest = max(latest - 3 * band.echo_width - LONGEST_LAG_S / band.step_s, front + band.echo_width)
    least = max(3e-4 * band.power[front], 9 * band.noise)
    peaks = _peaks(band.power, min(earliest, band.stop), min(latest, band.stop), least, 1.0, 1)
    return peaks[0] if peaks else None


def _behind_surface(band: Band, cleaned: Trace, scene: Scene, repeat: int | None) -> Reading:
    """From the front surface to a lone back-wall echo, on the stand-off's second trip too, which overloads less."""
    width, power, front = band.echo_width, band.power, scene.origin
    if repeat is None and 2 * front - band.shot + width < band.stop:
        raise Unreadable(Verdict.NO_ECHO)  # Two pulses, and no sign that the first is a stand-off's
    echo = _lone_echo(band, cleaned, scene)
    if _peaks(power, echo + 4 * width, scene.stop, 0.3 * power[round(echo)], width, 1):
        raise Unreadable(Verdict.AMBIGUOUS)
    pairs = [(front, echo)]
    if repeat is not None and repeat + echo - front + 2 * width < band.stop:
        follower, height = peak_near(power, repeat + echo - front, width)
        pairs += [(repeat, follower)] if height > 20 * band.floor[int(follower)] else []
    return Reading(band, time_from_surface(band, pairs), Evidence(), [echo], front)


def _peaks(power: Trace, start: float, stop: float, least: float, apart: float, most: int) -> list[int]:
    return highest_peaks(power, int(start), int(stop), float(least), apart, most).tolist()


def _lone_echo(band: Band, cleaned: Trace, scene: Scene) -> float:
    """The place of the first strong echo, unless there are signs that it is a later one."""
    width, power = band.echo_width, band.power
    sure = chance_power(band, scene) + 11
    candidates = _peaks(cleaned, scene.start, scene.stop, 0, width, 4)
    peaks = [peak_near(power, float(peak), 0.4 * width) for peak in candidates]
    if not (clear := [(place, height) for place, height in peaks if height > sure * band.floor[int(place)]]):
        raise Unreadable(Verdict.NO_ECHO)
    strongest = max(height for _, height in clear)
    place, height = min(peak for peak in clear if peak[1] > 0.25 * strongest)
    if any(other < place and other_height > height for other, other_height in peaks):
        raise Unreadable(Verdict.AMBIGUOUS)
    for share in (1 / 2, 3 / 2, 1 / 3, 2 / 3, 4 / 3, 3 / 4, 5 / 4):
        other = scene.origin + share * (place - scene.origin)
        seen = scene.start < other < scene.stop and abs(other - place) > 1.5 * width
        if seen and peak_near(power, other, 0.3 * width)[1] > max(5 * band.floor[int(other)], 0.12 * height):
            raise Unreadable(Verdict.AMBIGUOUS)
    return float(place)


def first_echo(band: Band, cleaned: Trace, echo: Echo | None, zero_s: float | None, start_s: float) -> Reading:
    """`zero_s` is on the time axis, on which the record begins at `start_s`."""
    zero = band.shot + band.echo_width / 2 if zero_s is None else (zero_s - start_s) / band.step_s
    peak = _lone_echo(band, cleaned, Scene(band.start, band.stop, zero, 0.0, 0.0, 0.0, 0.0, 0.0, True, 0.0))
    if peak <= zero + band.cycle:
        raise Unreadable(Verdict.AMBIGUOUS)
    return Reading(band, *time_echo(band, peak, echo, _recovered(band)), [peak], origin_s=start_s)
