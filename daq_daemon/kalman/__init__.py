"""Filter steps that a model's own kernel calls. They work in place, allocate nothing and know no physics.

A small filter keeps its state in `vector(n)` and `matrix(n, n)`, and is then compiled for that size::

    @kernel
    def follow(readings, levels):
        mean, covariance, observation = vector(1), matrix(1, 1), vector(1)
        covariance[0, 0], observation[0] = 1e6, 1.0
        for k in range(len(readings)):
            covariance[0, 0] += 0.01
            update_scalar(mean, covariance, observation, readings[k], 1.0)
            levels[k] = mean[0]

Ordinary float64 arrays work too, also from Python, with up to `MAX_SIZE` states. Shapes are not checked.
"""

from daq_daemon.kalman.algebra import cholesky, copy_matrix, copy_vector, dot, multiply, solve, solve_lower
from daq_daemon.kalman.batch import filter_batch
from daq_daemon.kalman.extended import correct, correct_scalar, innovation_variance, log_likelihood, propagate
from daq_daemon.kalman.information import inverse_information
from daq_daemon.kalman.linear import predict, update, update_scalar
from daq_daemon.kalman.particle import effective_count, resample, reweight
from daq_daemon.kalman.smoother import smooth, smooth_predicted
from daq_daemon.kalman.stack import MAX_SIZE, Array, matrix, vector, work_vector
from daq_daemon.kalman.unscented import (
    cross_covariance,
    recombine,
    sigma_points,
    unscented_update,
    unscented_update_scalar,
    unscented_weights,
)

__all__ = [
    "MAX_SIZE",
    "Array",
    "cholesky",
    "copy_matrix",
    "copy_vector",
    "correct",
    "correct_scalar",
    "cross_covariance",
    "dot",
    "effective_count",
    "filter_batch",
    "innovation_variance",
    "inverse_information",
    "log_likelihood",
    "matrix",
    "multiply",
    "predict",
    "propagate",
    "recombine",
    "resample",
    "reweight",
    "sigma_points",
    "smooth",
    "smooth_predicted",
    "solve",
    "solve_lower",
    "unscented_update",
    "unscented_update_scalar",
    "unscented_weights",
    "update",
    "update_scalar",
    "vector",
    "work_vector",
]
