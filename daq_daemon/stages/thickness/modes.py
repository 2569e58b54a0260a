"""One frame's round trip through the wall, in each of the three modes."""

import cmath
import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from daq_daemon.stages.thickness.band import Band, Record, likely_frequencies, select, tune
from daq_daemon.stages.thickness.bang import end_of_ringing
from daq_daemon.stages.thickness.denoise import DENOISERS
from daq_daemon.stages.thickness.filters import Trace, fold, highest_peaks, power_of
from daq_daemon.stages.thickness.settings import Echo, ThicknessSettings
from daq_daemon.stages.thickness.surface import time_from_surface
from daq_daemon.stages.thickness.timing import Timing, settle, time_train
from daq_daemon.stages.thickness.train import Comb, Scene, Unreadable, find_train, local_floor, peak_near

_BANDS_TRIED = 2
_LONGEST_LAG_S = 1.5e-6  # from the shot to the sound's leaving the probe, and back
_RINGING_S = 2.5e-6
_RECOVERY = 2.0  # The receiver is not itself again until this many times the main bang's length.


class Reading(NamedTuple):
    band: Band
    timing: Timing
    """The round trip, in samples of the band; in `first-echo` mode, the echo's place in the band."""
    echoes: list[float]
    """Where the back-wall echoes that were used peak."""
    surface: float | None = None


class Attempt(NamedTuple):
    """What came of a frame: a reading, or the flag that says why there is none."""

    band: Band | None
    reading: Reading | None
    flag: str = ""


def measure(record: Record, settings: ThicknessSettings, echo: Echo | None, zero_s: float | None) -> Attempt:
    """Try the likeliest bands in turn. A band with echoes that cannot be read ends the search."""
    failed = Attempt(None, None, "no_echo")
    for band in _bands(record, settings, echo):
        try:
            cleaned = power_of(fold(DENOISERS[settings.denoise](band), band.taps, band.stride))
            floor = local_floor(band.power, band.noise, band.echo_width)
            if settings.mode == "echo-to-echo":
                return Attempt(band, _echo_to_echo(band, cleaned, floor))
            if settings.mode == "delay-line":
                return Attempt(band, _delay_line(band, cleaned, floor))
            return Attempt(
                band,
                _first_echo(
                    band, cleaned, floor, echo, math.nan if zero_s is None else (zero_s - record.start_s) / band.step_s
                ),
            )
        except Unreadable as reason:
            if reason.args[0] != "no_echo":
                return Attempt(band, None, reason.args[0])
            failed = failed._replace(band=failed.band or band)
    return failed


def _bands(record: Record, settings: ThicknessSettings, echo: Echo | None) -> Iterator[Band]:
    """A record that starts after time zero may have missed the main bang."""
    for view in (record, record.without_bang()) if record.start_s > _LONGEST_LAG_S else (record,):
        if echo:
            yield select(view, echo.frequency_hz, echo.filter_cycles, echo.width_cycles)
        elif settings.frequency:
            yield tune(view, settings.frequency)
        else:
            yield from (tune(view, frequency_hz) for frequency_hz in islice(likely_frequencies(view), _BANDS_TRIED))


def _echo_to_echo(band: Band, cleaned: Trace, floor: Trace) -> Reading:
    recovered = band.shot + _RECOVERY * min(band.start - band.shot, 5e-6 / band.step_s)
    lag = -0.5 * band.echo_width, band.echo_width + _LONGEST_LAG_S / band.step_s
    scene = Scene(
        floor,
        band.start,
        band.stop,
        band.shot,
        lag,
        max(band.start + 2 * band.echo_width, recovered),
        band.start + _RINGING_S / band.step_s,
    )
    comb = find_train(band, cleaned, scene)
    if _is_stand_off(band, scene, comb):
        raise Unreadable("stand_off")
    return _timed(band, comb, recovered)


def _timed(band: Band, comb: Comb, recovered: float, surface: float | None = None) -> Reading:
    return Reading(band, *time_train(band, comb, recovered), surface)


def _is_stand_off(band: Band, scene: Scene, comb: Comb) -> bool:
    """Whether the first echo is followed by another of its kind that nothing before it accounts for.

    A notch or a converted wave repeats in every period, the one before the first echo too. A wall behind a stand-off
    does not.
    """
    width, power = band.echo_width, band.power
    _, first_power = peak_near(power, comb.first, 0.4 * width)
    after = end_of_ringing(power, int(comb.first), band.noise, band.cycle)
    followers = highest_peaks(power, after, int(comb.first + comb.period - 2 * width), 0.003 * first_power, width, 1)
    if len(followers) == 0 or power[followers[0]] < 20 * scene.floor[followers[0]]:
        return False
    follower, gap = int(followers[0]), followers[0] - comb.first
    if (
        follower - comb.period > band.start
        and peak_near(power, follower - comb.period, width)[1] > 0.1 * power[follower]
    ):
        return False
    repeats = 0
    while repeats < 2 and (repeats + 2) * gap < comb.period - 2 * width:
        place, height = peak_near(power, comb.first + (repeats + 2) * gap, 0.5 * width * (repeats + 1))
        if height < max(9 * scene.floor[int(place)], 0.05 ** (repeats + 1) * power[follower]):
            return False
        repeats += 1
    decay = peak_near(power, comb.first + comb.period, 0.4 * width)[1] / first_power
    overloaded = band.start > 0 and first_power > 0.5 * power[: band.start].max()
    return (decay < 0.2 or overloaded) and (repeats > 0 or overloaded)


def _delay_line(band: Band, cleaned: Trace, floor: Trace) -> Reading:
    width, power = band.echo_width, band.power
    strongest = highest_peaks(power, band.start, band.stop, 30 * band.noise, width, 6).tolist()
    if not strongest:
        raise Unreadable("no_echo")
    front = min(peak for peak in strongest if power[peak] > 0.2 * power[strongest[0]])
    repeat = _repeat_of_surface(band, front, band.shot)
    if repeat is None and band.shot < 0 and front < -band.shot / 20:
        raise Unreadable("no_echo")  # What looks like a front surface may be the main bang.
    start = end_of_ringing(power, front, band.noise, band.cycle)
    stop = band.stop if repeat is None else max(int(repeat - 1.2 * width), start)
    scene = Scene(
        floor, start, stop, front, (-1.2 * width, 0.7 * width), start + 2 * width, start + 2 * width, strangers=0.4
    )
    try:
        return _timed(
            band._replace(start=start, stop=stop), find_train(band, cleaned, scene), -math.inf, front
        )._replace(band=band)
    except Unreadable as reason:
        if reason.args[0] != "no_echo":
            raise
    echo = _lone_echo(band, cleaned, scene, front)
    if highest_peaks(power, int(echo + 4 * width), stop, 0.3 * power[int(echo + 0.5)], width, 1).size:
        raise Unreadable("ambiguous")
    pairs = [(front, echo)]
    if repeat is not None and repeat + echo - front + 2 * width < band.stop:  # The second trip is less overloaded.
        follower, height = peak_near(power, repeat + echo - front, width)
        pairs += [(repeat, follower)] if height > 20 * floor[int(follower)] else []
    return Reading(band, time_from_surface(band, pairs), [echo], front)


def _repeat_of_surface(band: Band, front: int, shot: float) -> int | None:
    """Where the stand-off's second round trip peaks, if it shows."""
    latest = 2 * front - shot + band.echo_width
    earliest = max(latest - 3 * band.echo_width - _LONGEST_LAG_S / band.step_s, front + band.echo_width)
    least = max(3e-4 * band.power[front], 9 * band.noise)
    peaks = highest_peaks(band.power, int(min(earliest, band.stop)), int(min(latest, band.stop)), least, 1.0, 1)
    return int(peaks[0]) if len(peaks) else None


def _lone_echo(band: Band, cleaned: Trace, scene: Scene, origin: float) -> float:
    """The place of the first strong echo, unless there are signs that it is the second."""
    width, power = band.echo_width, band.power
    sure = math.log(max(scene.stop - scene.start, 1) / width + 1) + 11
    peaks = [
        peak_near(power, peak, 0.4 * width)
        for peak in highest_peaks(cleaned, scene.start, scene.stop, 0.0, width, 4).astype(float).tolist()
    ]
    peaks = [(place, height) for place, height in peaks if height > sure * scene.floor[int(place)]]
    if not peaks:
        raise Unreadable("no_echo")
    strongest = max(height for _, height in peaks)
    place, height = min(peak for peak in peaks if peak[1] > 0.25 * strongest)
    for share in (1 / 2, 3 / 2, 1 / 3, 2 / 3, 4 / 3):
        other = origin + share * (place - origin)
        if scene.start < other < scene.stop and abs(other - place) > 1.5 * width:
            if peak_near(power, other, 0.3 * width)[1] > max(7 * scene.floor[int(other)], 0.12 * height):
                raise Unreadable("ambiguous")
    return place


def _first_echo(band: Band, cleaned: Trace, floor: Trace, echo: Echo | None, zero: float) -> Reading:
    zero = band.shot + 0.5 * band.echo_width if math.isnan(zero) else zero
    scene = Scene(floor, band.start, band.stop, zero, (0.0, 0.0), band.start, band.start)
    place = _lone_echo(band, cleaned, scene, zero)
    _, height = peak_near(band.power, place, 1.0)
    noise = max(floor[int(place)], band.power[band.start] / 3 if place - band.start < 2 * band.echo_width else 0)
    phase_sigma = math.sqrt(noise / (2 * height))
    spread = band.echo_width / 2.355
    envelope_sigma = phase_sigma * spread**2 / (math.sqrt(2) * band.filter_width)
    if echo is None or echo.phase_rad is None:
        return Reading(band, Timing(place, envelope_sigma), [place])
    phase, frequency = carrier_at(band, place)
    carrier = place - math.remainder(phase - echo.phase_rad, 2 * math.pi) / frequency
    timing = settle(place, envelope_sigma, carrier, phase_sigma / frequency, 2 * math.pi / frequency, (0.9, 0.01, 0.09))
    return Reading(band, timing, [place])


def carrier_at(band: Band, place: float) -> tuple[float, float]:
    """The carrier's phase there, and its turn a sample."""
    before, after = band.baseband[int(place) : int(place) + 2].tolist()
    shift, turn = cmath.phase(after * before.conjugate()), 2 * np.pi / band.cycle
    return cmath.phase(before) + shift * (place % 1) + turn * place, turn + shift
