"""NumPy arrays: samples, frames x samples, or frames x channels x samples. Read a frame at a time, never unpickled."""

import math
import tokenize
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from daq_daemon.errors import InputError
from daq_daemon.files.samples import agreed_interval_s, checked_frame, numbered_channels, read_exactly
from daq_daemon.frame import RECORD, Frame

MAGIC = npy_format.MAGIC_PREFIX
_MOST_CHANNELS = 16
_LAYOUTS = "samples, frames x samples, or frames x channels x samples"


class _Stored(NamedTuple):
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype[Any]
    offset: int


def read_array(path: Path, sample_rate_hz: float | None) -> tuple[int, Iterator[Frame]]:
    """How many frames there are, and the frames."""
    stored = _read_header(path)
    shape = _frames_channels_samples(stored.shape)
    return shape[0], _frames(_records(path, stored, shape), shape, agreed_interval_s(None, sample_rate_hz))


def _read_header(path: Path) -> _Stored:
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
    return _Stored(shape, fortran, dtype, offset)


def _frames_channels_samples(shape: tuple[int, ...]) -> tuple[int, int, int]:
    if len(shape) > 1 and shape[-1] == 1:
        shape = shape[:-1]
    if len(shape) > 1 and shape[-1] <= _MOST_CHANNELS < shape[-2]:
        raise InputError(f"The array's shape is {shape}, so its samples seem not to be last. Save {_LAYOUTS}.")
    return math.prod(shape[:-1][:1]), math.prod(shape[1:-1]), shape[-1]


def _records(path: Path, stored: _Stored, shape: tuple[int, int, int]) -> Iterator[NDArray[Any]]:
    with path.open("rb") as file:
        file.seek(stored.offset)
        if stored.fortran_order:  # Each frame is spread over the whole file.
            yield from read_exactly(file, stored.dtype, math.prod(shape)).reshape(shape, order="F")
        else:
            for _ in range(shape[0]):
                yield read_exactly(file, stored.dtype, shape[1] * shape[2]).reshape(shape[1:])


def _frames(records: Iterator[NDArray[Any]], shape: tuple[int, int, int], interval_s: float) -> Iterator[Frame]:
    channels = numbered_channels(shape[1])
    if shape[0] == 1:
        yield checked_frame(next(records), channels, interval_s)
        return
    for number, rows in enumerate(records):
        try:
            frame = checked_frame(rows, channels, interval_s)
        except InputError as error:
            raise InputError(f"Frame {number}: {error}") from None
        yield replace(frame, flags=(*frame.flags, RECORD))
