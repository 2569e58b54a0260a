"""The picture of a frame: the trace, what the denoiser made of it, the gate and the echoes that were used."""

import numpy as np
from numpy.typing import NDArray

from daq_daemon.peaks import peak_indices
from daq_daemon.result import Curve, Plot
from daq_daemon.stages.thickness.denoise import DENOISERS
from daq_daemon.stages.thickness.modes import Attempt

_STRETCHES = 1900
_MOST_MARKS = 12
_LONG_RECORD = 20_000


def trace_plot(attempt: Attempt, denoise: str) -> Plot:
    record, band, reading, _ = attempt
    start_us, length_s = 1e6 * record.start_s, record.points * record.interval_s
    if reading and record.points > _LONG_RECORD:  # The echoes would be a sliver of it.
        length_s = min(length_s, 2 * reading.echoes[-1] * reading.band.step_s)
    raw = record.pyramid[: round(length_s / record.interval_s)]
    curves = [Curve("raw", *_thinned(record.unit * raw, start_us, 1e6 * record.interval_s))]
    if band is None:
        return Plot("Time (µs)", "Signal (V)", tuple(curves), x_scale=1e-6)

    step_us = 1e6 * band.step_s
    stop = min(band.stop, round(length_s / band.step_s))
    cleaned = DENOISERS[denoise](band)[band.stride * band.start : band.stride * stop]
    opens_us = start_us + step_us * band.start
    curves.append(Curve("denoised", *_thinned(record.unit * cleaned, opens_us, step_us / band.stride), role="estimate"))
    places = [(str(number), place) for number, place in enumerate(reading.echoes[:_MOST_MARKS], 1)] if reading else []
    if reading and reading.surface is not None:
        places.insert(0, ("surface", reading.surface))
    marks = tuple((label, start_us + step_us * place) for label, place in places)
    gate = ("gate", opens_us, start_us + step_us * stop)
    return Plot("Time (µs)", "Signal (V)", tuple(curves), marks, (gate,), x_scale=1e-6)


def _thinned(
    values: NDArray[np.float32], start_us: float, step_us: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    kept = peak_indices(values, _STRETCHES)
    return start_us + step_us * kept, values[kept].astype(np.float64)
