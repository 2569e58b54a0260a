"""Carries to the board what the daemon publishes, for as long as a page wants it."""

import threading
import time

from daq_daemon.client import Client
from daq_daemon.dashboard.board import Board
from daq_daemon.errors import DaqError

STATUS = "status/"
_LOOK_UP_S = 0.1
_RETRY_S = 0.5
_SILENCE_S = 2.5  # Status comes each second. After this long the daemon may be back at another publishing address.


class Relay(threading.Thread):
    """Follows the wanted topics of some `kinds`, on a socket of its own."""

    def __init__(self, client: Client, board: Board, kinds: tuple[str, ...]) -> None:
        super().__init__(name=f"relay of {' '.join(kinds)}", daemon=True)
        self._client, self._board, self._kinds = client, board, kinds
        self._closing = threading.Event()
        self.problem: str | None = None
        """Why nothing comes, where that is known."""

    def close(self) -> None:
        self._closing.set()

    def run(self) -> None:
        while not self._closing.wait(_RETRY_S if self.problem else _LOOK_UP_S):
            if topics := self._board.wanted(self._kinds):
                try:
                    self._follow(topics)
                except DaqError as error:
                    self.problem = str(error)
                self._board.forget(topics - self._board.wanted(self._kinds))

    def _follow(self, topics: set[str]) -> None:
        """Until other topics are wanted, or the daemon falls silent. Its status wakes us when all else is quiet."""
        looked_up_s = time.monotonic()
        for topic, body, arrays in self._client.messages(*topics | {STATUS}, timeout_s=_SILENCE_S):
            self.problem = None
            if topic != STATUS or STATUS in topics:
                self._board.post(topic, body, arrays)
            if time.monotonic() - looked_up_s > _LOOK_UP_S:
                looked_up_s = time.monotonic()
                if self._closing.is_set() or self._board.wanted(self._kinds) != topics:
                    return
