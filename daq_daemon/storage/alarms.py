"""Conditions that are announced once when they arise and once when they end."""

import threading
from collections.abc import Callable

from daq_daemon.result import Event


class Alarms:
    def __init__(self, origin: str, announce: Callable[[Event], None]) -> None:
        self._origin, self._announce = origin, announce
        self.standing: frozenset[str] = frozenset()
        self._lock = threading.Lock()  # So that an alarm and its end are announced in the order that they came.

    def sound(self, kind: str, message: str) -> None:
        with self._lock:
            if kind not in self.standing:
                self.standing |= {kind}
                self._announce(Event("alarm", kind, self._origin, message))

    def clear(self, kind: str, message: str) -> None:
        with self._lock:
            if kind in self.standing:
                self.standing -= {kind}
                self._announce(Event("info", "cleared", self._origin, message, {"clears": kind}))

    def warn(self, kind: str, message: str, **data: object) -> None:
        """Announce something that happened, and does not stand."""
        self._announce(Event("warning", kind, self._origin, message, data))
