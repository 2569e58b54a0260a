"""Turns every signal that asks a process to end into an orderly ending."""

import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK", "SIGUSR1", "SIGUSR2", "SIGALRM", "SIGXCPU")


class _Interrupted(BaseException):
    pass


class Ending:
    """While entered, a signal only sets `is_asked`, so that no second one can cut the turning down short."""

    def __init__(self) -> None:
        self.is_asked = False
        self._may_interrupt = False
        self._before: dict[int, Any] = {}

    def __enter__(self) -> Self:
        for number in [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]:
            if number != getattr(signal, "SIGHUP", None) or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                self._before[number] = signal.signal(number, self._ask)
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> bool:
        for number, handler in self._before.items():
            signal.signal(number, handler)
        return kind is _Interrupted

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """For long work with no output on: a signal leaves this block, and all others up to the Ending, at once."""
        hook = sys.unraisablehook
        sys.unraisablehook = lambda failure: None if self.is_asked else hook(failure)
        self._may_interrupt = True
        try:
            if self.is_asked:
                raise _Interrupted
            yield
        finally:
            self._may_interrupt, sys.unraisablehook = False, hook
            if self.is_asked:  # The compiler may have swallowed the interruption, or failed because of it.
                raise _Interrupted

    def wait(self, duration_s: float | None, until: Callable[[], bool] = lambda: False) -> None:
        # Polled, since a handler that took a lock could deadlock with the thread that it interrupts.
        started_s = time.monotonic()
        while not (self.is_asked or until()) and (duration_s is None or time.monotonic() - started_s < duration_s):
            time.sleep(0.05)

    def _ask(self, *details: object) -> None:
        self.is_asked = True
        if self._may_interrupt:
            self._may_interrupt = False
            raise _Interrupted
