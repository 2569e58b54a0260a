"""The picture of a frame: the trace, what the denoiser made of it, the gate and the echoes that were used."""

from daq_daemon.peaks import thinned
from daq_daemon.result import Curve, Plot
from daq_daemon.stages.thickness.search import Attempt

_MOST_MARKS = 12
_LONG_RECORD = 20_000


def trace_plot(attempt: Attempt, y_label: str) -> Plot:
    record, look, reading, _ = attempt
    start_us, length_s = 1e6 * record.start_s, record.points * record.interval_s
    if reading and record.points > _LONG_RECORD:  # The echoes would be a sliver of it.
        length_s = min(length_s, 2 * reading.echoes[-1] * reading.band.step_s)
    raw = record.pyramid[: round(length_s / record.interval_s)]
    curves = [Curve("raw", *thinned(record.unit * raw, start_us, 1e6 * record.interval_s))]
    if look is None:
        return Plot("Time (µs)", y_label, tuple(curves), x_scale=1e-6)

    band, step_us = look.band, 1e6 * look.band.step_s
    stop = min(band.stop, round(length_s / band.step_s))
    cleaned = look.cleaned[band.stride * band.start : band.stride * stop]
    opens_us = start_us + step_us * band.start
    curves.append(Curve("denoised", *thinned(record.unit * cleaned, opens_us, step_us / band.stride), role="estimate"))
    places = [(str(number), place) for number, place in enumerate(reading.echoes[:_MOST_MARKS], 1)] if reading else []
    if reading and reading.surface is not None:
        places.insert(0, ("surface", reading.surface))
    marks = tuple((label, start_us + step_us * place) for label, place in places)
    gate = ("gate", opens_us, start_us + step_us * stop)
    return Plot("Time (µs)", y_label, tuple(curves), marks, (gate,), x_scale=1e-6)
