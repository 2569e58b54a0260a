import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daq_daemon.kalman import effective_count, resample, reweight


@given(st.lists(st.floats(0, 1), min_size=1, max_size=40).filter(lambda w: sum(w) > 0.01), st.floats(0, 0.999))
def test_each_particle_gets_its_share_of_children_to_within_one(shares, uniform):
    shares = np.array(shares) / sum(shares)
    weights, parents = shares.copy(), np.empty(len(shares), np.int64)
    resample(weights, uniform, parents)
    children = np.bincount(parents, minlength=len(shares))
    assert (abs(children - shares * len(shares)) < 1 + 1e-9).all()
    assert not children[shares == 0].any()
    assert effective_count(weights) == pytest.approx(len(shares))


def test_particles_reach_the_exact_posterior_of_a_gaussian():
    particles, weights = np.random.default_rng(0).normal(size=100_000), np.full(100_000, 1e-5)
    evidence = reweight(weights, -0.5 * (particles - 1) ** 2 - 0.5 * np.log(2 * np.pi))
    assert weights @ particles == pytest.approx(0.5, abs=0.01)
    assert evidence == pytest.approx(-0.25 - 0.5 * np.log(4 * np.pi), abs=0.01)


def test_weights_survive_likelihoods_that_underflow():
    weights = np.array([0.5, 0.5, 0.0])
    reweight(weights, np.array([-1e4, -1e4 - np.log(3), 0.0]))
    assert weights == pytest.approx([0.75, 0.25, 0])
    assert reweight(weights, np.full(3, -np.inf)) == -np.inf
    assert weights == pytest.approx([0.75, 0.25, 0])
