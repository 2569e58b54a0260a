"""Made-up input on which the kernels are compiled, in two halves that can each have a core."""

import numpy as np

from daq_daemon.frame import Frame
from daq_daemon.stages.thickness.band import Band
from daq_daemon.stages.thickness.carrier import USUAL_ODDS
from daq_daemon.stages.thickness.denoise import DENOISERS, power_in
from daq_daemon.stages.thickness.intake import USUAL_TYPES, as_floats, raw_of
from daq_daemon.stages.thickness.modes import on_wall
from daq_daemon.stages.thickness.record import prepare
from daq_daemon.stages.thickness.settings import Mode, ThicknessSettings
from daq_daemon.stages.thickness.timing import time_train
from daq_daemon.stages.thickness.tuning import Probe, band_near, frequency_of


def readable_frame(mode: Mode) -> Frame:
    times_us = np.arange(2000) / 40
    peaks = [(0, 2.0), (10, 1.0), (20, 0.5), (30, 0.25), (40, 0.12)]
    peaks += [(13, 0.2), (16, 0.1)] if mode == "delay-line" else []
    envelope = sum(height * np.exp(-(((times_us - at_us) / 0.3) ** 2)) for at_us, height in peaks)
    return Frame.from_array(envelope * np.cos(2 * np.pi * 3 * times_us), 40e6)


def first_half(denoise: str) -> None:
    for dtype in USUAL_TYPES:
        as_floats(np.zeros(2, dtype))
    record = prepare(raw_of(readable_frame("echo-to-echo"), ThicknessSettings(), None))
    DENOISERS[denoise](band_near(record, frequency_of(record, Probe()), Probe()))


def second_half() -> None:
    band = silent_band()
    time_train(band, power_in(band, band.trace), on_wall(band), USUAL_ODDS)


def silent_band() -> Band:
    """Of the same types as a real one, which only the first half could make."""
    trace, taps, baseband = np.zeros(64, np.float32), np.zeros((2, 3), np.float32), np.zeros(64, np.complex128)
    return Band(trace, 1, taps, baseband, trace, trace, 1.0, 1.0, 1e-7, 4.0, 2.0, 6.0, 0.0, 0, 64)
