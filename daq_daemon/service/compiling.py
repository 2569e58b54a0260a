"""Gets a stage's kernels into memory. Those not yet cached are compiled by a child process, which this module also is.

Compiling here would hold the GIL against running sources for many seconds, and leave 150 MB behind for good.
"""

import gc
import logging
import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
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
    _compile_in_child(stage)
    stage.warm_up()  # Should the child have failed, this compiles, or meets the same error.


def _compile_in_child(stage: Stage[Any]) -> None:
    cache = {"NUMBA_CACHE_DIR": numba.config.CACHE_DIR} if numba.config.CACHE_DIR else {}
    recipe = pickle.dumps(sys.path) + pickle.dumps((type(stage), stage.settings, stage.calibration))
    start = f"import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); import {__name__} as m; m.child()"
    subprocess.run([sys.executable, "-P", "-c", start], input=recipe, capture_output=True, env=os.environ | cache)


def child() -> None:
    gc.set_threshold(500_000)  # Or the collector keeps walking the compiler's millions of small objects.
    kind, settings, calibration = pickle.load(sys.stdin.buffer)
    kind(settings, calibration).warm_up()
    os._exit(0)  # The cache is written; tearing the compiler down would only add a second.
