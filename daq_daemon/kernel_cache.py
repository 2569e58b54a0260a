"""numba's disk cache, made fit for updates, power cuts and read-only installs."""

import atexit
import shutil
import tempfile
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

_PACKAGE = Path(__file__).parent


class _KernelCache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # numba watches only the kernel's own file, so after an update it would go on running the old callees.
        folders = Path(function.__code__.co_filename).parent, _PACKAGE / "kalman"
        self._cache_file._source_stamp = [_checksum(folder) for folder in folders]

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # A file that a power cut left empty would otherwise stop every start.
            self.flush()
            return None


def cache_for(function: Callable[..., Any]) -> FunctionCache:
    try:
        return _KernelCache(function)
    except RuntimeError:  # A read-only install with no home directory: compile afresh in each process.
        numba.config.CACHE_DIR = tempfile.mkdtemp(prefix="daq-kernels-")
        atexit.register(shutil.rmtree, numba.config.CACHE_DIR, ignore_errors=True)
        return _KernelCache(function)


@cache
def _checksum(folder: Path) -> int:
    return zlib.crc32(b"".join(path.read_bytes() for path in [_PACKAGE / "jit.py", *sorted(folder.glob("*.py"))]))
