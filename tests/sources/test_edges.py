import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daq_daemon.sources.edges import EdgeFinder


def burst(start, cycle, cycles=20, peak=1000, points=4000, shape=np.sin):
    since = (np.arange(points) - start) / cycle
    return peak * shape(2 * np.pi * since) * ((since >= 0) & (since < cycles))


def codes(signal, noise=0.5):
    return np.round(signal + noise * np.random.default_rng(1).standard_normal(len(signal))).astype(np.int16)


@given(st.floats(100, 200), st.floats(3, 80), st.integers(2, 30), st.sampled_from([-1500, 300]), st.integers(-400, 400))
def test_the_start_is_found_to_a_thousandth_of_a_cycle(start, cycle, cycles, peak, offset):
    edges = EdgeFinder(cycle, cycles, 16).edges(codes(burst(start, cycle, cycles, peak) + offset))
    assert edges == [pytest.approx(start, abs=1e-3 * cycle)]


def test_a_square_or_noisy_drive_is_found():
    square = burst(100.3, 10, shape=lambda angle: np.sign(np.sin(angle)))
    assert EdgeFinder(10, 20, 16).edges(codes(square)) == [pytest.approx(100.3, abs=0.5)]
    assert EdgeFinder(10, 20, 16).edges(codes(burst(100.3, 10), noise=60)) == [pytest.approx(100.3, abs=0.1)]


@pytest.mark.parametrize("missing", [5, 10, 100])
def test_a_burst_that_lacks_its_beginning_gives_no_edge(missing):
    signal = burst(100.3, 10)
    signal[: 100 + missing] = 0
    assert EdgeFinder(10, 20, 16).edges(codes(signal)) == []


@pytest.mark.parametrize(
    "signal",
    [
        codes(np.zeros(200_000), noise=200),
        codes(burst(0, 8000, points=200_000)),
        codes(burst(100, 10, cycles=300)),
        codes(burst(100, 14, cycles=15)),
        codes(burst(100, 10, peak=10)),
        np.zeros(100, np.int16),
    ],
    ids=["noise", "mains", "a continuous wave", "another frequency", "crosstalk", "nothing"],
)
def test_what_is_not_the_burst_gives_no_edge(signal):
    assert EdgeFinder(10, 20, 16).edges(signal) == []
