"""The simulated air path, against physics worked out here."""

import math

import numpy as np
import pytest

from daq_simulators.worlds.air import Air, AirSettings
from daq_simulators.worlds.base import Drive
from tests.tof.targets import THESIS_TIMES_US

CLEAN = {"noise": 0, "mismatch": 0, "crosstalk": 0, "bounce": 0, "fading": 0}


def air(**settings):
    return Air(AirSettings(**settings))


def test_gives_the_times_of_the_thesis():
    for speed, time_us in THESIS_TIMES_US.items():
        world = air(wind_speed=speed, angle=math.radians(120), crosswind=False)
        assert world.truth(0)["tof_us"] == pytest.approx(time_us, abs=0.006)


def test_the_wavefront_drifts_with_the_air():
    time_s, sound_m_s = air(wind_speed=30, angle=1.0).truth(0)["tof_us"] / 1e6, 20.074 * math.sqrt(302.15)
    from_centre_m = math.hypot(0.2 * math.cos(1.0) - 30 * time_s, 0.2 * math.sin(1.0))
    assert from_centre_m == pytest.approx(sound_m_s * time_s)


def test_saturated_air_at_20_c_sounds_2_2_k_warmer():
    assert air(temperature=293.15, humidity=1).truth(0)["sonic_temperature_c"] == pytest.approx(22.2, abs=0.05)


def test_the_burst_is_the_drive_through_two_resonators():
    from scipy import signal

    world, times_s = air(wind_speed=0, **CLEAN), np.arange(12_000) / 10e6
    damping, natural = 2 * math.pi * 6e3, 2 * math.pi * 40e3
    volts = 5 * np.sin(natural * times_s) * (times_s < 500e-6)
    for _ in range(2):
        volts = signal.lfilter(*signal.bilinear([damping, 0], [1, damping, natural**2], 10e6), volts)
    received = world.sample(102, Drive(), world.truth(0)["tof_us"] / 1e6, 1e-7, len(times_s))
    assert np.abs(received - 0.2 * volts).max() < 3e-3


@pytest.mark.parametrize("cycles", [20, None])
@pytest.mark.parametrize("channel", [101, 103])
def test_blocks_join_without_a_seam(channel, cycles):
    world, drive = air(noise=0, layout="two-way", fading=0), Drive(cycles=cycles, epoch_s=1e-3)
    whole = world.sample(channel, drive, 0.0, 3e-6, 9000)
    parts = [world.sample(channel, drive, 3e-6 * start, 3e-6, 100) for start in range(0, 9000, 100)]
    assert np.abs(whole).max() > 0.3
    assert np.concatenate(parts) == pytest.approx(whole, abs=1e-6)


def test_a_blocked_path_keeps_only_its_crosstalk():
    volts = air(**CLEAN | {"blocked": True, "crosstalk": 0.1}).sample(102, Drive(), 0.0, 2.5e-6, 2000)
    assert np.abs(volts[:200]).max() == pytest.approx(0.1, rel=0.06)
    assert not volts[201:].any()


def test_the_bounce_takes_three_crossings():
    volts = air(wind_speed=0, **CLEAN | {"bounce": 0.25}).sample(102, Drive(), 0.0, 1e-6, 3000)
    assert np.abs(volts[1500:1719]).max() < 0.005
    assert np.abs(volts[1719:]).max() == pytest.approx(0.25, rel=0.02)


def test_gusts_have_the_size_asked_for():
    world = air(wind_speed=10, gusts=2)
    speeds = [world.truth(time_s)["speed_m_s"] for time_s in np.arange(0, 600, 0.37)]
    assert np.mean(speeds) == pytest.approx(10, abs=0.2)
    assert np.std(speeds) == pytest.approx(2, rel=0.1)


def test_the_thermometer_gives_10_mv_a_degree():
    assert air(temperature=298.15).sample(108, Drive(), 0.0, 1e-5, 1000).mean() == pytest.approx(0.25, abs=2e-4)
