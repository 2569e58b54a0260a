"""The thread that writes results, events and states, and the bounded backlog that it works from."""

import math
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from functools import partial
from itertools import islice

from daq_daemon.storage import retention
from daq_daemon.storage.alarms import Alarms
from daq_daemon.storage.database import Database, Entry, is_damage, set_aside
from daq_daemon.storage.directory import DATABASE_NAME, SYNC_INTERVAL_S, AgeClock
from daq_daemon.storage.queries import Position
from daq_daemon.storage.settings import StorageSettings
from daq_daemon.storage.states import States

MAX_BACKLOG_BYTES = 16_000_000
_EVENT_RESERVE_BYTES = 1_000_000  # The alarms that explain a loss must not be part of it.
_ENTRY_BYTES = 200
_BATCH_ENTRIES = 5000
_RETENTION_INTERVAL_S = 10.0
_IDLE_WRITE_INTERVAL_S = 60.0


class Backlog:
    """Entries stay here until they are committed, so each is always in one place or the other."""

    def __init__(self) -> None:
        self.size_bytes = self.dropped_results = self.dropped_events = 0
        self._entries: deque[Entry] = deque()
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._entries)

    def add(self, entry: Entry) -> None:
        is_event = entry.stage is None
        with self._lock:
            if self.size_bytes < MAX_BACKLOG_BYTES + is_event * _EVENT_RESERVE_BYTES:
                self._entries.append(entry)
                self.size_bytes += len(entry.encoded) + _ENTRY_BYTES
            elif is_event:
                self.dropped_events += 1
            else:
                self.dropped_results += 1

    def oldest(self, count: int | None = None) -> list[Entry]:
        with self._lock:
            return list(islice(self._entries, count))

    def release(self, count: int) -> None:
        with self._lock:
            self.size_bytes -= sum(len(self._entries.popleft().encoded) + _ENTRY_BYTES for _ in range(count))


class Writer:
    def __init__(self, settings: Callable[[], StorageSettings], clock: AgeClock, alarms: Alarms) -> None:
        self._settings, self._clock, self._alarms = settings, clock, alarms
        self.path = settings().directory / DATABASE_NAME
        self.backlog = Backlog()
        self.states = States(settings().directory / "state", alarms)
        self.circular: dict[str, Collection[str]] = {}
        self.sent: Mapping[str, Position] | None = None
        """How far an uplink has forwarded each stage."""
        self.removed_unsent = 0
        self.found_damaged = False
        self.busy_since_s: float | None = None
        self.failed_s = -math.inf
        self._database: Database | None = None
        self._measuring = self._stopping = False
        self._written_s = self._aged_s = time.monotonic()
        self._flushes: deque[threading.Event] = deque()
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._run, name="storage-writer", daemon=True)

    def start(self) -> None:
        """Refuses a database from a later release. A disk that is full or failing is tried again from the thread."""
        with suppress(sqlite3.Error, OSError):
            self._open()
        self._thread.start()

    def stop(self, timeout_s: float) -> None:
        self._stopping = True
        self._wake.set()
        self._thread.join(timeout_s)
        if left := len(self.backlog):
            self._alarms.warn("left_unstored", f"The last {left} results and events could not be stored.", count=left)

    def flush(self, timeout_s: float) -> bool:
        done = threading.Event()
        self._flushes.append(done)
        self._wake.set()
        return done.wait(timeout_s)

    def _run(self) -> None:
        due_s = time.monotonic() + SYNC_INTERVAL_S
        while not self._stopping:
            self._wake.wait(due_s - time.monotonic())
            self._wake.clear()
            due_s = time.monotonic() + SYNC_INTERVAL_S
            self._attempt(self._write)
            # An uplink has said what is unsent by the first result. A failing disk needs the room all the more.
            if self._measuring and time.monotonic() - self._aged_s > _RETENTION_INTERVAL_S:
                self._attempt(partial(self._age_out, due_s))
        self._attempt(self._write)
        self._attempt(self._write)  # What the first pass announced, or could not store in a damaged database.
        self._close()

    def _attempt(self, work: Callable[[], None]) -> None:
        self.busy_since_s = time.monotonic()
        try:
            work()
        except Exception as error:  # Whatever it is, the thread must live to try again.
            if is_damage(error):
                self.found_damaged = True
            else:
                self.failed_s = time.monotonic()
                self._alarms.sound(
                    "storage_failing", f"Cannot write to {self.path.parent}: {error}. Measuring goes on."
                )
                self._reuse_log()
        self.busy_since_s = None

    def _write(self) -> None:
        flushes = len(self._flushes)
        try:
            self.states.write()
        finally:
            self._commit()
        for _ in range(flushes):
            self._flushes.popleft().set()

    def _commit(self) -> None:
        database = self._open()
        if not self.backlog and time.monotonic() - self._written_s < _IDLE_WRITE_INTERVAL_S:
            return
        for _ in range(len(self.backlog) // _BATCH_ENTRIES + 1):
            entries = self.backlog.oldest(_BATCH_ENTRIES)
            self._measuring = self._measuring or any(entry.stage for entry in entries)
            database.add(entries, self.circular, self._clock.now_s())
            self.backlog.release(len(entries))
            self.busy_since_s = self._written_s = time.monotonic()

    def _age_out(self, until_s: float) -> None:
        database, settings, now_s = self._open(), self._settings(), self._clock.now_s()
        retention.remove_summaries_and_events(database, settings, now_s)
        while True:
            unsent, more = retention.remove_results(database, settings, now_s, self.sent)
            self.removed_unsent += unsent
            if unsent:
                message = "Results that the uplink has not sent are being removed, as storage.results_size is reached."
                self._alarms.sound("unsent_removed", message)
            if not (more or retention.shrink(database)):
                self._aged_s = time.monotonic()
                return
            if time.monotonic() > until_s:
                return

    def _open(self) -> Database:
        if self.found_damaged:
            self._close()
            aside = set_aside(self.path)
            self.found_damaged = False
            self._alarms.sound(
                "database_damaged", f"The database was damaged. It is kept as {aside}; a new one is begun."
            )
        if self._database is None:
            self._database = Database(self.path)
            self._clock.catch_up(self._database.opened_clock_s)
        return self._database

    def _reuse_log(self) -> None:
        """On a full disk, the room that the write-ahead log holds may be all there is."""
        if self._database:
            with suppress(sqlite3.Error):
                self._database.connection.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def _close(self) -> None:
        if self._database:
            self._database.close()
            self._database = None
