"""The publishing socket and the one thread that uses it. Sending never blocks."""

import queue
import threading
from collections.abc import Sequence

import zmq

from daq_daemon.bus.gate import Gate

_QUEUE_MESSAGES = 2000
_QUEUE_BYTES = 32 << 20
_FEWEST_MESSAGES = 8
_IDLE_S = 0.05


class Publisher:
    def __init__(self, gate: Gate, address: str) -> None:
        self._socket = gate.bind(zmq.XPUB, address)
        self._socket.sndhwm = self._limit = _QUEUE_MESSAGES
        self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self.dropped_count = 0
        self._prefixes: tuple[bytes, ...] = ()
        self._queue: queue.SimpleQueue[Sequence[bytes] | None] = queue.SimpleQueue()
        self._largest_bytes = 1
        self._counting = threading.Lock()
        self.thread = threading.Thread(target=self._run, name="publisher", daemon=True)
        self.thread.start()

    def is_wanted(self, topic: bytes) -> bool:
        return topic.startswith(self._prefixes)

    def send(self, topic: bytes, body: bytes, *arrays: bytes) -> None:
        # Arrays are for display and give way first, so that they can never crowd out a result.
        limit = self._limit if arrays else 10 * _QUEUE_MESSAGES
        if self._queue.qsize() < limit:
            self._queue.put((topic, body, *arrays))
        else:
            with self._counting:
                self.dropped_count += 1

    def close(self) -> None:
        """Sends what is queued first."""
        self._queue.put(None)
        self.thread.join()

    def _run(self) -> None:
        with self._socket:
            while True:
                self._read_subscriptions()
                try:
                    parts = self._queue.get(timeout=_IDLE_S)
                except queue.Empty:
                    continue
                if parts is None:
                    return
                self._fit_queues_to(sum(map(len, parts)))
                self._socket.send_multipart(parts)

    def _read_subscriptions(self) -> None:
        while self._socket.getsockopt(zmq.EVENTS) & zmq.POLLIN:  # type: ignore[operator]
            notice = self._socket.recv()
            others = tuple(prefix for prefix in self._prefixes if prefix != notice[1:])
            if notice[:1] == b"\x01":
                self._prefixes = (*others, notice[1:])
            elif notice[:1] == b"\x00":
                self._prefixes, self._largest_bytes = others, 1

    def _fit_queues_to(self, size_bytes: int) -> None:
        """ZeroMQ limits a stalled subscriber's queue in messages; what must stay flat is its size in bytes."""
        if size_bytes > self._largest_bytes:
            self._largest_bytes = size_bytes
            self._socket.sndhwm = self._limit = min(_QUEUE_MESSAGES, max(_FEWEST_MESSAGES, _QUEUE_BYTES // size_bytes))
