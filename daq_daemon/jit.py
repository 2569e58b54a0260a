"""How every kernel is compiled."""

import atexit
import shutil
import tempfile
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, so that loops vectorise; NaN and infinity keep their meaning.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}


def kernel(function: Function) -> Function:
    """Compile to machine code that releases the GIL and is cached on disk."""
    return _compile(function)


def subroutine(function: Function) -> Function:
    """A part that only kernels call. It needs no way in from Python and no cache of its own, so it compiles sooner."""
    return register_jitable(error_model="numpy", fastmath=_FAST_MATH, no_cfunc_wrapper=True)(function)


def inline(function: Function) -> Function:
    """A building block that is merged into each kernel that calls it, so that its sizes fold to constants."""
    return _compile(function, forceinline=True)


def _compile(function: Function, **options: bool) -> Function:
    jit = numba.njit(nogil=True, cache=True, error_model="numpy", fastmath=_FAST_MATH, no_cfunc_wrapper=True, **options)
    try:
        return jit(function)
    except RuntimeError:  # A read-only install with no home directory: compile afresh in each process.
        numba.config.CACHE_DIR = tempfile.mkdtemp(prefix="daq-kernels-")
        atexit.register(shutil.rmtree, numba.config.CACHE_DIR, ignore_errors=True)
        return jit(function)
