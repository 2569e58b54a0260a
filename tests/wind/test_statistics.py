import math

import numpy as np
import pytest

from daq_daemon.stages.wind.air import Flow
from daq_daemon.stages.wind.statistics import Statistics
from daq_daemon.stages.wind.uncertainty import Estimate


def summarise(speeds, directions=math.nan, scatter=0.0, bias=0.0, window_s=600):
    """Of readings ten a second; NaN is one that is missing."""
    statistics = Statistics(window_s)
    for number, (speed, direction) in enumerate(np.broadcast(speeds, directions)):
        estimate = Estimate(Flow(speed, direction), Flow(math.hypot(scatter, bias)), scatter, None)
        statistics.add(1.8e9 + number / 10, None if math.isnan(speed) else estimate)
    return statistics.add(1.8e9 + len(speeds) / 10, None)


def test_the_mean_is_of_the_last_ten_minutes():
    values, _ = summarise([30.0] * 500 + [4.0] * 3000 + [6.0] * 3000)
    assert (values["mean_m_s"], values["gust_m_s"], values["averaged_s"]) == pytest.approx((5, 6, 600))
    assert values["turbulence"] == pytest.approx(0.2)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_gust_is_a_three_second_mean(sign):
    values, _ = summarise(sign * np.array([5.0] * 100 + [20.0] * 10 + [5.0] * 100))
    assert values["gust_m_s"] == pytest.approx(sign * 10)


def test_one_reading_in_a_gap_is_no_gust():
    values, _ = summarise([5.0] * 100 + [math.nan] * 50 + [20.0] + [math.nan] * 50)
    assert values["gust_m_s"] == pytest.approx(5)


def test_directions_average_round_north():
    values, _ = summarise([8.0] * 100, [340.0, 10.0] * 50)
    assert (values["mean_direction_deg"], values["mean_m_s"]) == pytest.approx((355, 8))


def test_the_instruments_scatter_is_not_turbulence_and_its_bias_does_not_average_away():
    values, sigma = summarise(np.random.default_rng(0).normal(10, math.hypot(1, 1), 5000), scatter=1.0, bias=0.1)
    assert values["turbulence"] == pytest.approx(0.1, rel=0.06)
    assert sigma["mean_m_s"] == pytest.approx(math.hypot(0.1, 5000**-0.5))


@pytest.mark.parametrize("speeds", [[5.0] * 20, [5.0] * 100 + [math.nan] * 200])
def test_too_little_or_too_old_gives_nothing(speeds):
    assert summarise(speeds, window_s=10) == ({}, {})
