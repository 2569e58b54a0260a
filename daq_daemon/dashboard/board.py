"""The latest messages of each topic, from which every page takes what is new to it when it is ready for more.

Nothing is queued for a page, so a slow or frozen one costs nothing and is never behind when it comes back.
"""

import struct
import threading
import time
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import msgspec

from daq_daemon.client import Message

_DEPTHS = {"result": 256, "event": 64}
_WANTED_FOR_S = 3.0


@dataclass(frozen=True, slots=True)
class Posting:
    serial: int
    posted_s: float
    topic: str
    body: Message
    arrays: Sequence[bytes]


class Board:
    """Written by the relays' threads and read by the server's."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._topics: dict[str, deque[Posting]] = {}
        self._asked_s: dict[str, float] = {}
        self._serial = 0

    def post(self, topic: str, body: Message, arrays: Sequence[bytes] = ()) -> None:
        with self._lock:
            if topic not in self._topics:
                self._topics[topic] = deque(maxlen=_DEPTHS.get(topic.partition("/")[0], 1))
            self._serial += 1
            self._topics[topic].append(Posting(self._serial, time.monotonic(), topic, body, arrays))

    def take(self, prefixes: tuple[str, ...], after: int) -> tuple[int, list[Posting]]:
        """The serial to ask after next time, and the postings under these prefixes since `after`, oldest first."""
        with self._lock:
            self._asked_s.update(dict.fromkeys(prefixes, time.monotonic()))
            if after > self._serial:  # The page last spoke to an earlier start of this server.
                after = 0
            queues = (queue for topic, queue in self._topics.items() if topic.startswith(prefixes))
            postings = [posting for queue in queues for posting in queue if posting.serial > after]
            return self._serial, sorted(postings, key=lambda posting: posting.serial)

    def wanted(self, kinds: tuple[str, ...]) -> set[str]:
        """The prefixes of these kinds that some page has asked for lately."""
        with self._lock:
            since_s = time.monotonic() - _WANTED_FOR_S
            self._asked_s = {prefix: asked_s for prefix, asked_s in self._asked_s.items() if asked_s > since_s}
            return {prefix for prefix in self._asked_s if prefix.startswith(kinds)}

    def forget(self, prefixes: Iterable[str]) -> None:
        with self._lock:
            unwanted = tuple(prefixes)
            self._topics = {topic: queue for topic, queue in self._topics.items() if not topic.startswith(unwanted)}


def pack(postings: Sequence[Posting], **fields: object) -> bytes:
    """Eight bytes of length, a JSON index, then every array. Each part starts on a multiple of eight bytes."""
    now_s = time.monotonic()
    messages = [
        {"topic": p.topic, "age_s": now_s - p.posted_s, "body": p.body, "sizes": [len(array) for array in p.arrays]}
        for p in postings
    ]
    index = msgspec.json.encode({**fields, "messages": messages})
    parts = [struct.pack("<Q", len(index)), index, *(array for posting in postings for array in posting.arrays)]
    return b"".join(piece for part in parts for piece in (part, bytes(-len(part) % 8)))
