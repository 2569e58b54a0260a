"""The leakage field of a flawed plate, by finite differences. It shares no assumption with the charge model."""

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.sparse.linalg import spsolve

_APPLIED_MT = 20.0


def _graded(first, last, step, beyond):
    """Even from `first` to `last`, then in growing steps."""
    tail = np.cumsum(step * 1.25 ** np.arange(1, 60))
    tail = tail[tail < beyond]
    return np.concatenate([first - tail[::-1], np.arange(first, last + step / 2, step), last + tail])


def leakage_mt(positions_mm, lengths_mm, depths_mm, permeability, lift_off_mm=1.0, thickness_mm=19.0, step_mm=0.125):
    """Bx over a flaw that begins at zero, less the applied field: div(mu grad phi) = 0, in two dimensions."""
    x = _graded(-8, sum(lengths_mm) + 8, step_mm, 600)
    y = _graded(-max(depths_mm) - 1, lift_off_mm + 1, step_mm, 600)
    y[abs(y + thickness_mm).argmin()] = -thickness_mm
    cell_x, cell_y = np.meshgrid((x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2, indexing="ij")
    surface = -np.array([0, *depths_mm, 0])[np.searchsorted(np.cumsum([0, *lengths_mm]), cell_x)]
    mu = np.pad(np.where((cell_y < surface) & (cell_y > -thickness_mm), permeability, 1.0), 1)
    widths, heights = np.pad(np.diff(x), 1)[:, None], np.pad(np.diff(y), 1)

    # Each link between two nodes conducts through half of the cell on either side of it.
    along = ((mu * heights)[1:-1, 1:] + (mu * heights)[1:-1, :-1]) / (2 * widths[1:-1])
    across = ((mu * widths)[1:, 1:-1] + (mu * widths)[:-1, 1:-1]) / (2 * heights[1:-1])
    by_x = sparse.kron(np.diff(np.eye(len(x)), axis=0), sparse.identity(len(y)), "csr")
    by_y = sparse.kron(sparse.identity(len(x)), np.diff(np.eye(len(y)), axis=0), "csr")
    system = (by_x.T @ sparse.diags(along.ravel()) @ by_x + by_y.T @ sparse.diags(across.ravel()) @ by_y).tocsr()

    potential = np.repeat(-_APPLIED_MT * x, len(y))
    inner = slice(len(y), -len(y))  # The two ends are held, as the poles of a magnet would hold them.
    potential[inner] -= spsolve(system[inner, inner], (system @ potential)[inner], "MMD_AT_PLUS_A")
    at_sensor = potential.reshape(len(x), len(y))[:, abs(y - lift_off_mm).argmin()]
    return CubicSpline(x, -at_sensor).derivative()(positions_mm) - _APPLIED_MT
