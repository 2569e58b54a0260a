"""WAV in 8, 16, 24 and 32-bit integers or 32 and 64-bit floats; plain, extensible, big-endian or RF64.

Integers read as a fraction of full scale and floats as they are. The standard library reads no floats, and scipy
only warns of a truncated file.
"""

import struct
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from daq_daemon.errors import InputError
from daq_daemon.files.samples import agreed_interval_s, checked_frame, numbered_channels, read_exactly
from daq_daemon.frame import Frame

MAGICS = (b"RIFF", b"RIFX", b"RF64")
_INTEGER, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_WIDTHS = {_INTEGER: (1, 2, 3, 4), _FLOAT: (4, 8)}
_UNKNOWN_SIZE = 0xFFFFFFFF


class _Format(NamedTuple):
    encoding: int
    channels: int
    rate_hz: int
    width: int
    """Bytes in a sample."""
    bits: int
    """How many of its bits, from the top, the converter fills."""


def read_wav(path: Path, sample_rate_hz: float | None) -> Frame:
    with path.open("rb") as file:
        order = ">" if file.read(4) == b"RIFX" else "<"
        try:
            form, size = _read_header(file, order)
        except struct.error:
            raise InputError("The WAV header is truncated or damaged.") from None
        held = path.stat().st_size - file.tell()
        size = held if size == _UNKNOWN_SIZE else size  # A WAV that was written to a pipe does not say.
        if held < size or size % (form.channels * form.width):
            raise InputError(f"The file is truncated: it holds {held} bytes of samples, and its header says {size}.")
        if not size:
            raise InputError("The WAV header says that there are no samples. Was the recording closed?")
        codes = _decode(read_exactly(file, np.uint8, size), form, order)
    channels = numbered_channels(form.channels)
    if form.encoding == _INTEGER:
        full_scale = 2 ** (8 * form.width - 1)
        limits = (-full_scale, full_scale - 2 ** (8 * form.width - form.bits))
        channels = numbered_channels(form.channels, scale=1 / full_scale, limits=limits)
    interval_s = agreed_interval_s(1 / form.rate_hz if form.rate_hz else None, sample_rate_hz)
    return checked_frame(codes.reshape(-1, form.channels).T, channels, interval_s)


def _read_header(file: BinaryIO, order: str) -> tuple[_Format, int]:
    """The format and the size of the samples, leaving the file at the first of them."""
    if struct.unpack("4x4s", file.read(8)) != (b"WAVE",):
        raise InputError("The file is a RIFF file, but not a WAV.")
    form, long_size = None, _UNKNOWN_SIZE
    while True:
        name, size = struct.unpack(order + "4sI", file.read(8))
        if name == b"data" and form:
            return form, long_size if size == _UNKNOWN_SIZE else size
        end = file.tell() + size + size % 2
        if name == b"fmt ":
            form = _read_format(file.read(min(size, 40)), order)
        elif name == b"ds64":
            (long_size,) = struct.unpack("<8xQ", file.read(16))
        elif not name.isascii() or not name.decode().isprintable():
            raise InputError("The WAV header is damaged.")
        file.seek(end)


def _read_format(chunk: bytes, order: str) -> _Format:
    encoding, channels, rate_hz, _, block, bits = struct.unpack_from(order + "HHIIHH", chunk)
    if encoding == _EXTENSIBLE:
        valid_bits, encoding = struct.unpack_from(order + "H4xI", chunk, 18)
        bits = valid_bits or bits
    if encoding not in _WIDTHS:
        raise InputError(f"The WAV is compressed (format {encoding}). Save it as PCM or floats.")
    width = block // max(channels, 1)
    if width not in _WIDTHS[encoding] or width * channels != block or not 0 < bits <= 8 * width:
        raise InputError(f"The WAV header is damaged: it gives {channels} channels of {bits} bits in {block} bytes.")
    return _Format(encoding, channels, rate_hz, width, bits)


def _decode(raw: NDArray[np.uint8], form: _Format, order: str) -> NDArray[Any]:
    if form.width == 1:  # The only width that is unsigned.
        return (raw ^ 0x80).view(np.int8)
    if form.width == 3:
        padded = np.zeros((len(raw) // 3, 4), np.uint8)
        padded[:, 1:] = raw.reshape(-1, 3)[:, :: 1 if order == "<" else -1]
        return np.multiply(padded.view("<i4").ravel(), 1 / 256, dtype=np.float32)
    return raw.view(f"{order}{'f' if form.encoding == _FLOAT else 'i'}{form.width}")
