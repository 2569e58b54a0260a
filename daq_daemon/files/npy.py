"""NumPy arrays: samples, frames x samples, or frames x channels x samples. Mapped, and never unpickled."""

import math
import tokenize
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from daq_daemon.errors import InputError
from daq_daemon.files.samples import agreed_interval_s, checked_frame, numbered_channels
from daq_daemon.frame import Frame

MAGIC = npy_format.MAGIC_PREFIX
_MOST_CHANNELS = 16
_LAYOUTS = "samples, frames x samples, or frames x channels x samples"


def read_array(path: Path, sample_rate_hz: float | None) -> tuple[int, Iterator[Frame]]:
    """How many frames there are, and the frames."""
    array = _as_frames(_map(path))
    return len(array), _frames(array, agreed_interval_s(None, sample_rate_hz))


def _map(path: Path) -> NDArray[Any]:
    with path.open("rb") as file:
        try:
            first_version = npy_format.read_magic(file) == (1, 0)
            read_header = npy_format.read_array_header_1_0 if first_version else npy_format.read_array_header_2_0
            shape, fortran, dtype = read_header(file)
        except (ValueError, TypeError, SyntaxError, tokenize.TokenError):
            raise InputError("The array's header is truncated or damaged.") from None
        offset = file.tell()
    if dtype.kind not in "iuf":
        raise InputError(f"The array holds {dtype.name} items. Save it as plain integers or floats.")
    if not 1 <= len(shape) <= 3:
        raise InputError(f"The array has {len(shape)} dimensions. Save it as {_LAYOUTS}.")
    if min(shape) < 1:
        raise InputError(f"The array is empty: its shape is {shape}.")
    needed, held = math.prod(shape) * dtype.itemsize, path.stat().st_size - offset
    if held < needed:
        raise InputError(f"The file is truncated: it holds {held} of the array's {needed} bytes.")
    if held > needed:
        raise InputError("More follows the first array. Save one array in each file.")
    return np.memmap(path, dtype, "r", offset, shape, "F" if fortran else "C")


def _as_frames(array: NDArray[Any]) -> NDArray[Any]:
    if array.ndim > 1 and array.shape[-1] == 1:
        array = array[..., 0]
    if array.ndim > 1 and array.shape[-1] <= _MOST_CHANNELS < array.shape[-2]:
        raise InputError(f"The array's shape is {array.shape}, so its samples seem not to be last. Save {_LAYOUTS}.")
    return array.reshape(len(array) if array.ndim > 1 else 1, -1, array.shape[-1])


def _frames(array: NDArray[Any], interval_s: float) -> Iterator[Frame]:
    channels = numbered_channels(array.shape[1])
    for number, rows in enumerate(array):
        try:
            yield checked_frame(rows, channels, interval_s)
        except InputError as error:
            raise InputError(f"Frame {number}: {error}" if len(array) > 1 else str(error)) from None
