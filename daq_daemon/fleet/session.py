"""Forwarding over one connection. After any error it is thrown away, and the next asks the stream where to go on."""

import time
from collections.abc import Iterator
from contextlib import suppress
from urllib.parse import quote

import msgspec

from daq_daemon import wire
from daq_daemon.errors import DaqError
from daq_daemon.fleet.cursor import Cursor
from daq_daemon.fleet.link import event_subject, result_subject
from daq_daemon.fleet.outbox import Thinner, every_row
from daq_daemon.fleet.publisher import Outgoing, Publisher
from daq_daemon.storage import Storage
from daq_daemon.storage.queries import EVENTS, START, Position, Queries, Row

_BATCH_MESSAGES = 500
_LEAST_BATCH_BYTES = 1000
_MOST_BATCH_BYTES = 500_000


class _Identity(msgspec.Struct):
    run: str
    seq: int


class Session:
    def __init__(
        self, publisher: Publisher, node: str, storage: Storage, cursor: Cursor, interval_s: float | None
    ) -> None:
        self._publisher, self._node, self._storage, self._cursor = publisher, node, storage, cursor
        self._thinner = Thinner(interval_s) if interval_s else None
        self._sent: dict[str, Position] = {}
        self._database: str | None = None
        self._batch_bytes = _LEAST_BATCH_BYTES

    @property
    def is_behind(self) -> bool:
        """Whether there is more to read, though the last step sent nothing."""
        return self._thinner is not None and self._thinner.is_behind

    async def step(self) -> int:
        """Send one batch, and give the number of messages in it."""
        while True:
            with self._storage.reading() as queries:
                self._check_database(queries)
                if not (new := [stage for stage in (EVENTS, *queries.stages()) if stage not in self._sent]):
                    rows = self._fill_batch(self._rows(queries))
                    break
            for stage in new:
                await self._resume(stage)
        if rows:
            await self._send(rows)
        return len(rows)

    def _subject(self, stage: str) -> str:
        return event_subject(self._node) if stage == EVENTS else result_subject(self._node, stage)

    def _check_database(self, queries: Queries) -> None:
        identity = self._cursor.follow(queries)
        self._database = self._database or identity
        if identity != self._database:
            raise DaqError("the database has been replaced")

    async def _resume(self, stage: str) -> None:
        """The stream knows best: it may hold what we never heard acknowledged, or have lost what we did."""
        position = self._cursor.position(stage)
        if (last := await self._publisher.last_message(self._subject(stage))) is None:
            has_expired = self._cursor.stream_seq(stage) < self._publisher.first_seq
            self._sent[stage] = position if has_expired else START
            self._cursor.move(stage, self._sent[stage], self._cursor.stream_seq(stage))
            return
        with suppress(msgspec.DecodeError, UnicodeDecodeError), self._storage.reading() as queries:
            identity = msgspec.json.decode(last, type=_Identity)
            position = queries.position(stage, identity.run, identity.seq) or position
        self._acknowledge(stage, position)

    def _rows(self, queries: Queries) -> Iterator[Row]:
        if self._thinner:
            return self._thinner.rows(queries, self._sent, self._storage.clock.now_s())
        return every_row(queries, self._sent)

    def _fill_batch(self, rows: Iterator[Row]) -> list[Row]:
        batch, size = [], 0
        for row in rows:
            batch.append(row)
            size += len(row.encoded)
            if len(batch) == _BATCH_MESSAGES or size >= self._batch_bytes or not self._publisher.takes_batches:
                break
        return batch

    async def _send(self, rows: list[Row]) -> None:
        """A batch is sized to take a few seconds at most, since the server gives up on one after ten."""
        started_s = time.monotonic()
        await self._publisher.publish([self._outgoing(row) for row in rows])
        if (took_s := time.monotonic() - started_s) > 5:
            self._batch_bytes = max(self._batch_bytes // 2, _LEAST_BATCH_BYTES)
        elif took_s < 2.5 and sum(len(row.encoded) for row in rows) >= self._batch_bytes:
            self._batch_bytes = min(2 * self._batch_bytes, _MOST_BATCH_BYTES)
        for stage, position in {row.stage: row.position for row in rows}.items():
            self._acknowledge(stage, position)

    def _outgoing(self, row: Row) -> Outgoing:
        payload = row.encoded
        if len(payload) > self._publisher.largest_payload:  # It would hold up all that follows, for ever.
            message = wire.decode(payload)
            message.pop("series", None)
            payload = wire.encode(message | ({"data": {}} if row.stage == EVENTS else {}) | {"shortened": True})
        return Outgoing(self._subject(row.stage), quote(f"{self._node}/{row.run}/{row.stage}/{row.seq}"), payload)

    def _acknowledge(self, stage: str, position: Position) -> None:
        self._sent[stage] = position
        self._cursor.move(stage, position, self._publisher.ends[self._subject(stage)])
