"""The SQLite database, version 1, and the one connection that writes to it."""

import sqlite3
import uuid
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from daq_daemon import wire
from daq_daemon.errors import InputError
from daq_daemon.storage.directory import utc_stamp
from daq_daemon.summary import Summary, add_result

VERSION = 1
SPANS_S = (5, 60, 3600)
"""Of summaries. The minutes are the record; the others keep a trend of any length quick to draw."""
ROW_OVERHEAD_BYTES = 110
"""What a result takes on disk beyond its message: its other columns, two index entries and unused ends of pages."""

_SCHEMA = """
CREATE TABLE store (identity TEXT, last_id INTEGER, clock_s REAL, results_bytes INTEGER);
CREATE TABLE runs (number INTEGER PRIMARY KEY, run TEXT UNIQUE);
CREATE TABLE stages (stage TEXT PRIMARY KEY) WITHOUT ROWID;
CREATE TABLE outputs (stage TEXT, name TEXT, circular INTEGER, UNIQUE (stage, name));
CREATE TABLE results (
    id INTEGER PRIMARY KEY, stage TEXT, run INTEGER, seq INTEGER, time REAL, clock_s INTEGER, message TEXT,
    UNIQUE (stage, run, seq));
CREATE INDEX results_by_time ON results (stage, time);
CREATE TABLE events (
    id INTEGER PRIMARY KEY, run INTEGER, seq INTEGER, time REAL, clock_s INTEGER, message TEXT, UNIQUE (run, seq));
CREATE TABLE summaries (
    span_s INTEGER, stage TEXT, time INTEGER, name TEXT, clock_s INTEGER,
    count INTEGER, total REAL, sine REAL, low REAL, high REAL, variance_count INTEGER, variance_total REAL,
    PRIMARY KEY (span_s, stage, time, name)) WITHOUT ROWID;
"""
_ADD_SUMMARY = """
INSERT INTO summaries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (span_s, stage, time, name) DO UPDATE SET
    clock_s = excluded.clock_s, count = count + excluded.count, total = total + excluded.total,
    sine = sine + excluded.sine, low = min(low, excluded.low), high = max(high, excluded.high),
    variance_count = variance_count + excluded.variance_count, variance_total = variance_total + excluded.variance_total
"""


class Entry(NamedTuple):
    """A result, or with no stage an event, on its way to the disk."""

    stage: str | None
    run: str
    seq: int
    time: float
    encoded: bytes


def is_damage(error: BaseException | None) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def check_version(connection: sqlite3.Connection, path: Path) -> int:
    """The format version, which is 0 where nothing has been written yet."""
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if version > VERSION:
        raise InputError(f"{path} has format version {version}; this release reads {VERSION}. Upgrade daq-daemon.")
    return version


def set_aside(path: Path) -> Path:
    aside = path.with_name(f"damaged-{utc_stamp()}-{uuid.uuid4().hex[:4]}.sqlite")
    for suffix in ("-wal", "-shm", ""):
        if (part := Path(f"{path}{suffix}")).exists():
            part.rename(f"{aside}{suffix}")
    return aside


class Database:
    def __init__(self, path: Path) -> None:
        self.connection = sqlite3.connect(path, isolation_level=None, check_same_thread=False, timeout=1.0)
        try:
            is_new = check_version(self.connection, path) == 0
            self.connection.executescript(
                ("PRAGMA auto_vacuum = INCREMENTAL;" if is_new else "")
                + "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 8000000;"
            )
            if is_new:
                first_row = f"INSERT INTO store VALUES ('{uuid.uuid4().hex}', 0, 0, 0);"
                self.connection.executescript(f"BEGIN; {_SCHEMA} {first_row} PRAGMA user_version = {VERSION}; COMMIT;")
            (self.opened_clock_s,) = self.connection.execute("SELECT clock_s FROM store").fetchone()
        except BaseException:
            self.connection.close()
            raise

    def close(self) -> None:
        self.connection.close()

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        with self.connection:
            self.connection.execute("BEGIN IMMEDIATE")
            yield self.connection

    def add(self, entries: Sequence[Entry], circular: Mapping[str, Collection[str]], clock_s: float) -> None:
        """Store entries and their share of the summaries, all or none. One that is already there is left out."""
        with self.transaction() as sql:
            (last_id,) = sql.execute("SELECT last_id FROM store").fetchone()
            runs = {run: self._run_number(run) for run in dict.fromkeys(entry.run for entry in entries)}
            results = []
            # Results and events draw on one series of ids, which is the order that they were accepted in.
            for row_id, entry in enumerate(entries, last_id + 1):
                row = (row_id, runs[entry.run], entry.seq, entry.time, int(clock_s), entry.encoded.decode())
                if entry.stage is None:
                    sql.execute("INSERT OR IGNORE INTO events VALUES (?, ?, ?, ?, ?, ?)", row)
                elif sql.execute(
                    "INSERT OR IGNORE INTO results VALUES (?1, ?7, ?2, ?3, ?4, ?5, ?6)", (*row, entry.stage)
                ).rowcount:
                    results.append(entry.encoded)
            self._summarise([wire.decode(encoded) for encoded in results], circular, int(clock_s))
            sql.execute(
                "UPDATE store SET last_id = last_id + ?, clock_s = ?, results_bytes = results_bytes + ?",
                (len(entries), clock_s, sum(len(encoded) + ROW_OVERHEAD_BYTES for encoded in results)),
            )

    def _run_number(self, run: str) -> int:
        self.connection.execute("INSERT OR IGNORE INTO runs (run) VALUES (?)", (run,))
        return self.connection.execute("SELECT number FROM runs WHERE run = ?", (run,)).fetchone()[0]

    def _summarise(self, results: list[wire.Message], circular: Mapping[str, Collection[str]], clock_s: int) -> None:
        outputs: dict[tuple[str, str], None] = {}
        intervals: dict[tuple[str, int], dict[str, Summary]] = defaultdict(dict)
        for result in results:
            stage = result["stage"]
            outputs |= dict.fromkeys((stage, name) for name in result["values"])
            start = int(result["time"] // SPANS_S[0]) * SPANS_S[0]
            add_result(intervals[stage, start], result, circular.get(stage, ()))
        self.connection.executemany("INSERT OR IGNORE INTO stages VALUES (?)", {(stage,) for stage, _ in intervals})
        self.connection.executemany(
            "INSERT OR IGNORE INTO outputs VALUES (?, ?, ?)",
            ((stage, name, name in circular.get(stage, ())) for stage, name in outputs),
        )
        rows = (
            (span_s, stage, start // span_s * span_s, name, clock_s, *summary.sums)
            for (stage, start), summaries in intervals.items()
            for name, summary in summaries.items()
            for span_s in SPANS_S
        )
        self.connection.executemany(_ADD_SUMMARY, rows)
