"""The particle filter. The model moves its own particles and draws its own random numbers."""

import math

import numpy as np
from numpy.typing import NDArray

from daq_daemon.jit import inline
from daq_daemon.kalman.stack import Array


@inline
def reweight(weights: Array, log_likelihoods: Array) -> float:
    """Multiply each weight by its particle's likelihood, and normalise. Returns the measurement's log-likelihood."""
    best = -math.inf
    for i in range(len(weights)):
        if weights[i] > 0 and log_likelihoods[i] > best:
            best = log_likelihoods[i]
    if best == -math.inf:  # No particle explains it, so it cannot choose between them.
        return best
    total = 0.0
    for i in range(len(weights)):
        if weights[i] > 0:
            weights[i] *= math.exp(log_likelihoods[i] - best)
            total += weights[i]
    for i in range(len(weights)):
        weights[i] /= total
    return best + math.log(total)


@inline
def effective_count(weights: Array) -> float:
    """1 / sum w²: how many equal particles these are worth. It is usual to resample below half their number."""
    total = 0.0
    for weight in weights:
        total += weight * weight
    return 1 / total


@inline
def resample(weights: Array, uniform: float, parents: NDArray[np.int64]) -> None:
    """Systematic resampling, from one `uniform` draw in [0, 1). Fills `parents` and makes the weights equal."""
    count = len(weights)
    parent, reached = 0, weights[0]
    for child in range(count):
        while reached <= (child + uniform) / count and parent < count - 1:
            parent += 1
            reached += weights[parent]
        parents[child] = parent
    for child in range(count):
        weights[child] = 1 / count
