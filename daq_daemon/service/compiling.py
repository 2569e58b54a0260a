"""Gets a stage's kernels into memory. Those not yet cached are compiled by child processes, which run `work`.

Compiling here would hold the GIL against running sources for many seconds, and leave 150 MB behind for good.
"""

import gc
import logging
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from subprocess import DEVNULL, PIPE
from typing import Any

import numba
from numba.core import event

from daq_daemon.stages import Stage

_log = logging.getLogger("daq")


class _NotCached(BaseException):
    pass


class _RefuseToCompile(event.Listener):  # type: ignore[misc]
    """numba announces a compilation only after it has missed its cache."""

    def __init__(self) -> None:
        self._thread = threading.current_thread()

    def on_start(self, announced: Any) -> None:
        if threading.current_thread() is self._thread:
            raise _NotCached

    def on_end(self, announced: Any) -> None:
        pass


def warm_up(name: str, stage: Stage[Any]) -> None:
    with suppress(_NotCached), event.install_listener("numba:compile", _RefuseToCompile()):
        stage.warm_up()
        return
    _log.info("%s: compiling its filters, which takes about half a minute. Later starts will not wait for it.", name)
    _compile_in_children(stage)
    stage.warm_up()  # Should a child have failed, this compiles, or meets the same error.


def _compile_in_children(stage: Stage[Any]) -> None:
    """A stage with much to compile offers it in shares. The child with the first one goes on to do the rest."""
    shares = stage.warm_up_shares() if hasattr(stage, "warm_up_shares") and (os.cpu_count() or 1) > 1 else ()
    with ExitStack() as stack:
        first, *others = [stack.enter_context(_child()) for _ in range(max(len(shares), 1))]
        for child, share in zip([first, *others], shares, strict=False):
            _send(child, share)
        for child in others:
            child.communicate()
        _send(first, partial(_warm_up_twin, type(stage), stage.settings, stage.calibration))
        first.communicate()


@contextmanager
def _child() -> Iterator[subprocess.Popen[bytes]]:
    cache = {"NUMBA_CACHE_DIR": numba.config.CACHE_DIR} if numba.config.CACHE_DIR else {}
    start = f"import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); import {__name__} as m; m.work()"
    command, environment = [sys.executable, "-P", "-c", start], os.environ | cache
    with subprocess.Popen(command, bufsize=0, stdin=PIPE, stdout=DEVNULL, stderr=DEVNULL, env=environment) as child:
        try:
            _send(child, sys.path)
            yield child
        finally:
            child.kill()


def _send(child: subprocess.Popen[bytes], item: object) -> None:
    assert child.stdin
    with suppress(OSError):  # It has died, and the daemon will compile for itself.
        child.stdin.write(pickle.dumps(item))


def _warm_up_twin(kind: type[Stage[Any]], settings: Any, calibration: Any) -> None:
    kind(settings, calibration).warm_up()


def work() -> None:
    """In the child: do each job that comes."""
    gc.set_threshold(500_000)  # Or the collector keeps walking the compiler's millions of small objects.
    with suppress(EOFError):
        while True:
            pickle.load(sys.stdin.buffer)()
    os._exit(0)  # The cache is written; tearing the compiler down would only add a second.
