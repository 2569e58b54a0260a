"""A lighter way to compile, for the many functions here that only kernels call."""

from numba.extending import register_jitable

from daq_daemon.jit import Function


def step(function: Function) -> Function:
    """Part of the kernels that call it, with no entry of its own to compile. From Python it runs as Python."""
    return register_jitable(
        error_model="numpy", fastmath={"contract", "reassoc", "nsz", "arcp"}, no_cfunc_wrapper=True
    )(function)
