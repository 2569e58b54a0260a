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

Ordinary float64 arrays work too, also from Python, with up to 32 states. Shapes are not checked. Measurements are
taken in one at a time, which inverts nothing; `filter_batch` shows how correlated ones are whitened first.
"""

from daq_daemon.kalman.algebra import cholesky, copy_matrix, copy_vector, dot, solve
from daq_daemon.kalman.batch import filter_batch
from daq_daemon.kalman.extended import correct_scalar, log_likelihood
from daq_daemon.kalman.information import inverse_information
from daq_daemon.kalman.linear import predict, update_scalar
from daq_daemon.kalman.particle import effective_count, resample, reweight
from daq_daemon.kalman.smoother import smooth
from daq_daemon.kalman.stack import Array, matrix, vector, work_vector
from daq_daemon.kalman.unscented import recombine, sigma_points, unscented_update_scalar, unscented_weights

__all__ = [
    "Array",
    "cholesky",
    "copy_matrix",
    "copy_vector",
    "correct_scalar",
    "dot",
    "effective_count",
    "filter_batch",
    "inverse_information",
    "log_likelihood",
    "matrix",
    "predict",
    "recombine",
    "resample",
    "reweight",
    "sigma_points",
    "smooth",
    "solve",
    "unscented_update_scalar",
    "unscented_weights",
    "update_scalar",
    "vector",
    "work_vector",
]
