"""Small states that outlive a run, a file each, so that they outlive a damaged database too."""

import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec

from daq_daemon import wire
from daq_daemon.durable import write_whole
from daq_daemon.errors import DaqError
from daq_daemon.storage.alarms import Alarms
from daq_daemon.storage.directory import safe_name, utc_stamp

VERSION = 1


class _Document(msgspec.Struct):
    v: int
    state: dict[str, Any]


class States:
    def __init__(self, folder: Path, alarms: Alarms) -> None:
        self._folder, self._alarms = folder, alarms
        self._latest: dict[str, bytes] = {}
        self._written: dict[str, bytes] = {}
        self._lock = threading.Lock()

    def save(self, name: str, state: Mapping[str, Any]) -> None:
        """In memory, until `write`."""
        encoded = wire.encode(_Document(VERSION, dict(state)))
        with self._lock:
            self._latest[name] = encoded

    def load(self, name: str) -> dict[str, Any] | None:
        path = self._path(name)
        try:
            document = msgspec.json.decode(self._latest.get(name) or path.read_bytes(), type=_Document)
        except FileNotFoundError:
            return None
        except (OSError, msgspec.DecodeError, UnicodeDecodeError):  # No state is worth a daemon that cannot start.
            aside = path.replace(path.with_suffix(f".damaged-{utc_stamp()}"))
            self._alarms.warn("state_damaged", f"The saved state of {name} was damaged, and is set aside as {aside}.")
            return None
        if document.v > VERSION:
            raise DaqError(f"{path} has format version {document.v}; this release reads {VERSION}. Upgrade daq-daemon.")
        return document.state

    def write(self) -> None:
        """Write those that have changed."""
        with self._lock:
            changed = {name: data for name, data in self._latest.items() if data != self._written.get(name)}
        for name, data in changed.items():
            self._folder.mkdir(exist_ok=True)
            write_whole(self._path(name), data)
            self._written[name] = data

    def _path(self, name: str) -> Path:
        return self._folder / f"{safe_name(name)}.json"
