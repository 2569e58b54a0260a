"""Conditions that are announced once when they arise and once when they end."""

import threading
from collections.abc import Callable

from daq_daemon.result import Event


class Alarms:
    def __init__(self, origin: str, announce: Callable[[Event], None]) -> None:
        self._origin, self._announce = origin, announce
        self._standing: set[str] = set()
        self._lock = threading.Lock()

    def standing(self) -> list[str]:
        with self._lock:
            return sorted(self._standing)

    def sound(self, kind: str, message: str) -> None:
        if self._changes(kind, True):
            self._announce(Event("alarm", kind, self._origin, message))

    def clear(self, kind: str, message: str) -> None:
        if self._changes(kind, False):
            self._announce(Event("info", f"{kind}_cleared", self._origin, message, {"clears": kind}))

    def warn(self, kind: str, message: str, **data: object) -> None:
        """Announce something that happened, and does not stand."""
        self._announce(Event("warning", kind, self._origin, message, data))

    def _changes(self, kind: str, stands: bool) -> bool:
        with self._lock:
            stood = kind in self._standing
            (self._standing.add if stands else self._standing.discard)(kind)
        return stood != stands
