"""The conversation with the pulser, which may speak unasked at any time and drops commands that come too fast."""

import re
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

from daq_drivers.errors import BadReply, InstrumentError, LinkLost, NoAnswer, Peer
from daq_drivers.rpr4000 import protocol
from daq_drivers.transport.link import Link
from daq_drivers.transport.serial_port import SerialPort

BAUD = 57600
GAP_S = 0.052
REPLY_S = 0.6
_LONGEST_LINE = 1024


class Console:
    """Outlives its links, so that what the pulser announced is not lost with one."""

    def __init__(self) -> None:
        self.over_voltage = False
        self.powered_up = False
        self._link: Link[SerialPort] | None = None
        self._peer = Peer("rpr4000", None)
        self._free_at_s = 0.0
        self._stray = ""

    def open(self, peer: Peer, log: Path | None) -> None:
        self._peer, self._stray = peer, ""
        self._link = Link(peer, partial(SerialPort, baud=BAUD), log)

    def close(self) -> None:
        with suppress(InstrumentError):
            self.listen()
        link, self._link = self._link, None
        if link:
            link.close()

    @property
    def is_broken(self) -> bool:
        """Opened, not closed, and yet no longer connected."""
        return self._link is not None and not self._link.is_open

    def listen(self) -> None:
        """Take note of whatever has come unasked, without waiting."""
        self._lines(0.0)

    def wait_for_turn(self) -> None:
        """Also drops every line that has come so far, so that none is taken for the next answer."""
        while (left_s := self._free_at_s - time.monotonic()) > 0:
            self._lines(left_s)
        self.listen()

    def exchange(self, command: str) -> str | None:
        """The value in the command's echo or the query's answer, or None if none comes."""
        self.wait_for_turn()
        try:
            self._connection.send(command.encode("ascii") + b"\r")
            deadline_s = time.monotonic() + REPLY_S
            while (left_s := deadline_s - time.monotonic()) > 0:
                for line in self._lines(left_s):
                    if (value := protocol.value_in(line, command[:2])) is not None:
                        self._stray = ""
                        return value
                    self._stray = line
            self._connection.port.discard_output()
            return None
        finally:
            # Counted from the answer, since a command may have been held up on its way.
            self._free_at_s = time.monotonic() + GAP_S

    def unanswered(self, command: str) -> InstrumentError:
        if self._stray:
            return self._peer.error(BadReply, f"answered {command} with {self._stray!r:.80}.")
        return self._peer.error(NoAnswer, f"ignored {command}. Check its power, and that the cable has RTS and CTS.")

    @property
    def _connection(self) -> Link[SerialPort]:
        if not self._link:
            raise self._peer.error(LinkLost, "is not connected.")
        return self._link

    def _lines(self, timeout_s: float) -> list[str]:
        link = self._connection
        if not link.receive(timeout_s):
            return []
        # An announcement counts even in the midst of noise, or with no end to its line.
        heard, alarms = re.subn(protocol.OVER_VOLTAGE, b"\r", bytes(link.pending))
        heard, banners = re.subn(protocol.POWER_UP, b"\r", heard)
        self.over_voltage |= alarms > 0
        self.powered_up |= banners > 0
        *lines, unfinished = re.split(rb"[\r\n]", heard)
        link.pending[:] = unfinished[-_LONGEST_LINE:]
        return [line.decode("latin-1") for line in lines if line.strip()]
