"""Thins a long curve for drawing, without losing its peaks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def peak_indices(values: NDArray[Any], stretches: int) -> NDArray[np.intp]:
    """In order, the lowest and highest point of each of about so many stretches; or all points, where they are few."""
    size = -(-len(values) // stretches)
    if size <= 2:
        return np.arange(len(values))
    whole = len(values) // size * size
    rows, tail = values[:whole].reshape(-1, size), values[whole:]
    starts = np.arange(0, whole, size)
    in_tail = [whole + tail.argmin(), whole + tail.argmax()] if len(tail) else [whole - 1]
    return np.unique(np.concatenate([starts + rows.argmin(axis=1), starts + rows.argmax(axis=1), in_tail]))
