"""The thread that writes results, events and states."""

import math
import shutil
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path

from daq_daemon.durable import put_in_place
from daq_daemon.storage import retention
from daq_daemon.storage.alarms import Alarms
from daq_daemon.storage.backlog import Backlog
from daq_daemon.storage.database import Database, is_damage, set_aside
from daq_daemon.storage.directory import DATABASE_NAME, SYNC_INTERVAL_S, AgeClock
from daq_daemon.storage.queries import Position
from daq_daemon.storage.salvage import Salvaged, salvage
from daq_daemon.storage.settings import StorageSettings
from daq_daemon.storage.states import States

_BATCH_ENTRIES = 5000
_RETENTION_INTERVAL_S = 10.0
_IDLE_WRITE_INTERVAL_S = 60.0
_LONGEST_SALVAGE_S = 300.0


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
        self.generation = 0
        """Counts the databases that were set aside."""
        self._damaged_generation = -1
        self._salvaged: Salvaged | None = None
        self._salvage_until_s = math.inf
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
        self._salvage_until_s = min(self._salvage_until_s, time.monotonic() + timeout_s / 2)
        self._wake.set()
        self._thread.join(timeout_s)
        if left := len(self.backlog):
            self._alarms.warn("left_unstored", f"The last {left} results and events could not be stored.", count=left)

    def flush(self, timeout_s: float) -> bool:
        done = threading.Event()
        self._flushes.append(done)
        self._wake.set()
        return done.wait(timeout_s)

    def report_damage(self, generation: int) -> None:
        """A reader may still have an earlier database open, whose damage is no news."""
        self._damaged_generation = max(self._damaged_generation, generation)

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
                self.report_damage(self.generation)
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
        if self._damaged_generation == self.generation:
            self._close()
            self._replace_database()
        if self._database is None:
            self._database = Database(self.path)
            self._clock.catch_up(self._database.opened_clock_s)
        return self._database

    def _replace_database(self) -> None:
        """The damaged one stays in place meanwhile, for readers and in case of a crash."""
        new = self.path.with_suffix(".partial")
        if self._salvaged is None:  # Else only the renaming failed, as when Windows has the file open.
            self._salvaged = self._salvage(new)
        aside = set_aside(self.path)
        (count, is_cut_short), self._salvaged = self._salvaged, None
        self.generation += 1
        if new.exists():
            put_in_place(new, self.path)
        which = f"newest {count} results, for lack of time or room" if is_cut_short else f"{count} results"
        message = f"The database was damaged, and is kept as {aside}. A new one goes on from what could be read"
        self._alarms.sound("database_damaged", f"{message}: {which}.")

    def _salvage(self, new: Path) -> Salvaged:
        """It must cost none of the results that are waiting, nor the room that they need."""
        until_s = time.monotonic() + _LONGEST_SALVAGE_S

        def may_go_on() -> bool:
            self.busy_since_s = now_s = time.monotonic()
            disk = shutil.disk_usage(new.parent)
            has_room = disk.free > self._settings().reserve_bytes(disk.total)
            return has_room and not self.backlog.is_half_full and now_s < min(until_s, self._salvage_until_s)

        try:
            return salvage(self.path, new, may_go_on)
        except Exception:  # Whatever a damaged file brings about, storing must go on.
            new.unlink(missing_ok=True)
            return Salvaged()

    def _reuse_log(self) -> None:
        """On a full disk, the room that the write-ahead log holds may be all there is."""
        if self._database:
            with suppress(sqlite3.Error):
                self._database.connection.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def _close(self) -> None:
        if self._database:
            self._database.close()
            self._database = None
