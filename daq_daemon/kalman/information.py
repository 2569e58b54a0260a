"""The information form, for states that stand still: all the measurements are taken in at once, with numpy."""

import numpy as np

from daq_daemon.kalman.stack import Array


def inverse_information(jacobian: Array) -> Array:
    """(J J')^-1, for a row of derivatives by each state: their covariance, were the noise of unit variance.

    It is the same whatever units the states have. What the data do not determine comes out huge, not as an error.
    """
    information = jacobian @ jacobian.T
    scale = np.sqrt(information.diagonal()) + 1e-100
    scales = np.outer(scale, scale)
    return np.linalg.inv(information / scales + 1e-13 * np.eye(len(scale))) / scales
