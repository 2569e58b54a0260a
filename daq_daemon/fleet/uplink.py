"""Forwards a node's stored results and events to the stream, each once and in order."""

import asyncio
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any
from urllib.parse import quote

import msgspec
from nats.aio.client import Client

from daq_daemon import wire
from daq_daemon.errors import DaqError
from daq_daemon.fleet.link import Link, back_off, connect_options, event_subject, explain, result_subject
from daq_daemon.fleet.outbox import Thinner, every_row
from daq_daemon.fleet.publisher import Outgoing, Publisher
from daq_daemon.fleet.settings import UplinkSettings
from daq_daemon.result import Event
from daq_daemon.storage import Storage
from daq_daemon.storage.database import is_damage
from daq_daemon.storage.queries import EVENTS, START, Position, Queries, Row

_POLL_S = 0.25
_PATIENCE_S = 10.0
"""A link that is back sooner, as after an election in the cluster, is not worth an event."""
_PARTING_S = 3.0
_SAVE_INTERVAL_S = 10.0
_BATCH_MESSAGES = 500
_BATCH_BYTES = (1000, 500_000)
_HEADER_BYTES = 1000


class Cursor(msgspec.Struct):
    """How far each stage, and the events, have been acknowledged."""

    database: str = ""
    sent: dict[str, Position] = {}
    stream_seqs: dict[str, int] = {}


class _Identity(msgspec.Struct):
    run: str
    seq: int


class Uplink:
    """Runs in a thread of its own and reads only the database, so acquisition never waits for it."""

    def __init__(
        self, settings: UplinkSettings, node: str, storage: Storage, announce: Callable[[Event], None]
    ) -> None:
        self._settings, self._node, self._storage, self._announce = settings, node, storage, announce
        self._link = Link(settings, f"daq {node}")
        self._cursor = Cursor()
        self._connected = self._outage_announced = self._slowness_announced = self._closing = False
        self._problem: str | None = None
        self._failures = self._sent_count = self._backlog = 0
        self._backlog_age_s = self._saved_s = self._down_since_s = 0.0
        self._batch_bytes = 16 * _BATCH_BYTES[0]
        self._thread = threading.Thread(target=lambda: asyncio.run(self._run()), name="uplink", daemon=True)

    def start(self) -> None:
        connect_options(self._settings)
        self._cursor = msgspec.convert(self._storage.load_state("uplink") or {}, Cursor)
        self._storage.mark_sent(self._cursor.sent, caught_up=False)
        self._thread.start()

    def close(self) -> None:
        """Send what is left if that is quick; else it goes at the next start."""
        if self._thread.is_alive():
            self._storage.flush(_PARTING_S)
            self._closing = True
            self._thread.join(2 * _PARTING_S)

    def status(self) -> dict[str, Any]:
        return {
            "connected": self._connected,
            "problem": self._problem,
            "backlog": self._backlog,
            "backlog_age_s": self._backlog_age_s,
            "sent": self._sent_count,
        }

    async def _run(self) -> None:
        forwarding = asyncio.create_task(self._forward())
        while not self._closing:
            with suppress(DaqError):
                self._measure_backlog()
            await asyncio.sleep(_POLL_S)
        await asyncio.wait([forwarding], timeout=_PARTING_S if self._connected else 0)
        forwarding.cancel()
        self._save()

    async def _forward(self) -> None:
        while not self._closing:
            try:
                async with self._link.connect() as client:
                    await self._send_all(client)
            except Exception as error:  # Whatever it is, the stream says where to go on from.
                if is_damage(error.__cause__):
                    self._storage.report_damage()
                self._note_failure(explain(error))
                await back_off(self._failures)
        self._connected = False

    async def _send_all(self, client: Client) -> None:
        publisher = Publisher(client)
        stream = await publisher.open_stream(self._settings.replicas)
        most = _BATCH_MESSAGES if stream.config.allow_atomic else 1
        if most == 1:
            self._note_slowness()
        thinner = Thinner(self._settings.interval) if self._settings.interval else None
        sent: dict[str, Position] = {}
        database = None
        while True:
            is_last = self._closing
            with self._storage.reading() as queries:
                self._follow_database(queries)
                if (database := database or self._cursor.database) != self._cursor.database:
                    return
                unknown = [stage for stage in (EVENTS, *queries.stages()) if stage not in sent]
                if unknown:
                    rows = []
                elif thinner:
                    rows = self._fill(thinner.rows(queries, sent, self._storage.clock.now_s()), most)
                else:
                    rows = self._fill(every_row(queries, sent), most)
            for stage in unknown:
                sent[stage] = await self._resume(publisher, stage, stream.state.first_seq)
            if rows:
                await self._send(publisher, rows, client.max_payload)
                sent |= {row.stage: row.position for row in rows}
            self._acknowledge(sent, publisher)
            if not unknown:
                self._note_success()
            if rows or unknown or (thinner and thinner.is_behind):
                await asyncio.sleep(0)
            elif is_last:
                return
            else:
                await asyncio.sleep(_POLL_S)

    def _subject(self, stage: str) -> str:
        return event_subject(self._node) if stage == EVENTS else result_subject(self._node, stage)

    async def _resume(self, publisher: Publisher, stage: str, first_seq: int) -> Position:
        """The stream knows best: it may hold what we never heard acknowledged, or have lost what we did."""
        acknowledged = self._cursor.sent.get(stage, START)
        if (last := await publisher.last_message(self._subject(stage))) is None:
            has_expired = self._cursor.stream_seqs.get(stage, 0) < first_seq
            return acknowledged if has_expired else START
        with suppress(msgspec.DecodeError), self._storage.reading() as queries:
            identity = msgspec.json.decode(last, type=_Identity)
            return queries.position(stage, identity.run, identity.seq) or acknowledged
        return acknowledged

    def _fill(self, rows: Iterator[Row], most: int) -> list[Row]:
        batch, size = [], 0
        for row in rows:
            batch.append(row)
            size += len(row.encoded)
            if len(batch) == most or size >= self._batch_bytes:
                break
        return batch

    async def _send(self, publisher: Publisher, rows: list[Row], max_payload: int) -> None:
        """A batch is sized to take a second or two, since the server gives up on one that takes ten."""
        batch = [self._outgoing(row, max_payload) for row in rows]
        started_s, size = time.monotonic(), self._batch_bytes
        self._batch_bytes = max(size // 4, _BATCH_BYTES[0])  # Stands if it fails.
        await publisher.publish(batch)
        if (took_s := time.monotonic() - started_s) < 3:
            was_full = sum(len(row.encoded) for row in rows) >= size
            self._batch_bytes = min(2 * size, _BATCH_BYTES[1]) if was_full and took_s < 1 else size
        self._sent_count += len(rows)

    def _outgoing(self, row: Row, max_payload: int) -> Outgoing:
        payload = row.encoded
        if len(payload) + _HEADER_BYTES > max_payload:  # It would hold up all that follows, for ever.
            message = wire.decode(payload)
            message.pop("series", None)
            payload = wire.encode(message | ({"data": {}} if row.stage == EVENTS else {}) | {"shortened": True})
        return Outgoing(self._subject(row.stage), quote(f"{self._node}/{row.run}/{row.stage}/{row.seq}"), payload)

    def _follow_database(self, queries: Queries) -> None:
        if (identity := queries.identity()) != self._cursor.database:
            self._cursor = Cursor(identity)
            self._storage.mark_sent({}, caught_up=False)

    def _acknowledge(self, sent: dict[str, Position], publisher: Publisher) -> None:
        self._cursor.sent |= sent
        self._cursor.stream_seqs |= {stage: seq for stage in sent if (seq := publisher.ends[self._subject(stage)])}
        on_time_s = (self._settings.interval or 0) + _PATIENCE_S
        self._storage.mark_sent(self._cursor.sent, caught_up=self._connected and self._backlog_age_s < on_time_s)
        if time.monotonic() - self._saved_s > _SAVE_INTERVAL_S:
            self._save()

    def _save(self) -> None:
        self._saved_s = time.monotonic()
        self._storage.save_state("uplink", msgspec.to_builtins(self._cursor))

    def _measure_backlog(self) -> None:
        with self._storage.reading() as queries:
            self._follow_database(queries)
            sent = {stage: self._cursor.sent.get(stage, START) for stage in (EVENTS, *queries.stages())}
            oldest = next(every_row(queries, sent), None)
            self._backlog = sum(queries.count_after(stage, position) for stage, position in sent.items())
            self._backlog_age_s = max(time.time() - oldest.time, 0.0) if oldest else 0.0

    def _note_failure(self, problem: str) -> None:
        if not self._failures:
            self._down_since_s = time.monotonic()
        self._connected, self._problem = False, problem
        self._failures += 1
        if not self._outage_announced and time.monotonic() - self._down_since_s >= _PATIENCE_S:
            self._outage_announced = True
            message = f"Cannot forward to {self._settings.url}: {problem}. Results are kept, and will follow."
            self._announce(Event("warning", "uplink_lost", "uplink", message))

    def _note_success(self) -> None:
        self._connected, self._problem, self._failures = True, None, 0
        if self._outage_announced:
            self._outage_announced = False
            self._announce(Event("info", "uplink_restored", "uplink", f"Forwarding to {self._settings.url} again."))

    def _note_slowness(self) -> None:
        if not self._slowness_announced:
            self._slowness_announced = True
            message = "Results go one at a time. For speed, set allow_atomic on the stream (NATS 2.12 or later)."
            self._announce(Event("warning", "uplink_slow", "uplink", message))
