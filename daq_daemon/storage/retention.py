"""Ages rows out of the database, a short step at a time, and gives their room back to the disk."""

import sqlite3
from collections.abc import Mapping

from daq_daemon.storage.database import ROW_OVERHEAD_BYTES, SPANS_S, Database
from daq_daemon.storage.queries import START, Position
from daq_daemon.storage.settings import StorageSettings

_STEP_ROWS = 5000
_SHORTEST_SUMMARIES_AGE_S = 2 * 86400


def remove_results(
    database: Database, settings: StorageSettings, now_s: float, sent: Mapping[str, Position] | None
) -> tuple[int, bool]:
    """Gives how many results went unsent, and whether another step is needed.

    With an uplink, `sent` says how far each stage has been forwarded; only the size limit removes what lies beyond.
    """
    with database.transaction() as sql:
        (size,) = sql.execute("SELECT results_bytes FROM store").fetchone()
        rows = sql.execute(
            "SELECT id, stage, run, seq, clock_s, length(CAST(message AS BLOB)) FROM results ORDER BY id LIMIT ?",
            (_STEP_ROWS,),
        )
        last_id = removed = unsent = 0
        for row_id, stage, run, seq, clock_s, length in rows:
            is_unsent = sent is not None and (run, seq) > sent.get(stage, START)
            if size <= settings.results_size and (is_unsent or clock_s + 1 + settings.results_age > now_s):
                break
            size -= length + ROW_OVERHEAD_BYTES
            last_id, removed, unsent = row_id, removed + 1, unsent + is_unsent
        rows.close()
        if removed:
            sql.execute("DELETE FROM results WHERE id <= ?", (last_id,))
            sql.execute("UPDATE store SET results_bytes = ?", (size,))
    return unsent, removed == _STEP_ROWS


def remove_summaries_and_events(database: Database, settings: StorageSettings, now_s: float) -> None:
    with database.transaction() as sql:
        sql.execute(
            "DELETE FROM events WHERE id IN (SELECT id FROM events ORDER BY id LIMIT ?) AND clock_s + 1 < ?",
            (_STEP_ROWS, now_s - settings.summaries_age),
        )
        for (stage,) in sql.execute("SELECT stage FROM stages").fetchall():
            for span_s in SPANS_S:
                age_s = min(settings.results_age, _SHORTEST_SUMMARIES_AGE_S) if span_s < 60 else settings.summaries_age
                _remove_summaries(sql, span_s, stage, now_s - age_s)


def _remove_summaries(sql: sqlite3.Connection, span_s: int, stage: str, before_s: float) -> None:
    sql.execute(
        """DELETE FROM summaries WHERE span_s = :span AND stage = :stage AND clock_s + 1 < :before AND time <= (
            SELECT max(time) FROM (
                SELECT time FROM summaries WHERE span_s = :span AND stage = :stage ORDER BY time LIMIT :rows))""",
        {"span": span_s, "stage": stage, "before": before_s, "rows": _STEP_ROWS},
    )


def shrink(database: Database) -> bool:
    """Cut free pages off the file, leaving a few for new rows. Gives whether another step is needed."""
    (free,) = database.connection.execute("PRAGMA freelist_count").fetchone()
    (pages,) = database.connection.execute("PRAGMA page_count").fetchone()
    if free <= pages // 20:
        return False
    database.connection.executescript("PRAGMA incremental_vacuum(2000); PRAGMA wal_checkpoint(PASSIVE);")
    return database.connection.execute("PRAGMA freelist_count").fetchone()[0] < free
