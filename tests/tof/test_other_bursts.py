"""Bursts that share no code with the simulated air path, and that two resonators do not make."""

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from daq_daemon.frame import Frame
from daq_daemon.stages.base import Reference
from daq_daemon.stages.tof import TimeOfFlight
from tests.tof.frames import Run, make_stage

FINE_S, TIMES_S = np.arange(12_800) / 2.56e6, np.arange(2000) / 400e3
TOF_S = 573e-6


def filtered(order, width_hz, cycles):
    band = butter(order, (40e3 - width_hz / 2, 40e3 + width_hz / 2), "bandpass", fs=2.56e6, output="sos")
    return np.interp(
        TIMES_S - TOF_S, FINE_S, sosfilt(band, np.sin(2 * np.pi * 40e3 * FINE_S) * (cycles / 40e3 > FINE_S))
    )


def frames(bursts, noise_v, seed):
    random = np.random.default_rng(seed)
    return [Frame.from_array(burst + random.normal(0, noise_v, len(burst)), 400e3) for burst in bursts]


def run_on(calibrated, bursts, noise_v):
    calibration = TimeOfFlight.calibrate(
        TimeOfFlight.Settings(), [Reference(frames([calibrated] * 30, 0.02, 0), TOF_S)]
    )
    stage = make_stage(calibration)
    return Run((stage.process(frame)[0], {"tof_us": 1e6 * TOF_S}) for frame in frames(bursts, noise_v, 1))


@pytest.mark.parametrize(("order", "width_hz", "cycles"), [(2, 5e3, 20), (4, 8e3, 10)])
def test_a_filter_that_narrows_is_no_jump_of_a_cycle(order, width_hz, cycles):
    usual = filtered(order, width_hz, cycles)
    run = run_on(usual, [usual] * 60 + [filtered(order, 0.8 * width_hz, cycles)] * 40, 0.17)
    assert len(Run(run[:60]).settled()) > 55
    assert run.valid_share() == 1
    assert np.abs(run.scores()).max() < 4.5


def test_a_tone_that_pulls_the_envelope_settles_no_wrong_cycle():
    usual, phases = filtered(1, 4e3, 60), np.random.default_rng(2).uniform(0, 7, 100)
    run = run_on(usual, [usual + 0.1 * np.sin(2 * np.pi * 41e3 * TIMES_S + phase) for phase in phases], 0.03)
    assert run.valid_share() > 0.9
    assert np.abs(run.scores()).max() < 4.5
