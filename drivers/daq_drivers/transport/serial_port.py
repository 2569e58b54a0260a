"""A serial port, or anything that pyserial has a URL for."""

import time
from contextlib import suppress

import serial

_SLICE_S = 0.005
_WRITE_TIMEOUT_S = 0.5


class SerialPort:
    """8 data bits, no parity, 1 stop bit, RTS/CTS. No other process may have the port meanwhile."""

    def __init__(self, address: str, baud: int) -> None:
        # With RTS/CTS a switched-off instrument stalls a write for ever, unless it has a timeout of its own.
        # pyserial refuses one for RFC 2217, whose socket has its own.
        write_timeout_s = None if address.lower().startswith("rfc2217://") else _WRITE_TIMEOUT_S
        try:
            self._serial = serial.serial_for_url(
                address,
                baud,
                rtscts=True,
                exclusive=True,
                timeout=_SLICE_S,
                write_timeout=write_timeout_s,
                do_not_open=True,
            )
            # pyserial empties the input as it opens, and an alarm may be waiting there.
            vars(self._serial).update(reset_input_buffer=lambda: None, _reset_input_buffer=lambda: None)
            self._serial.open()
        except OSError:
            raise
        except Exception as error:  # A bad URL raises ValueError, and a port that vanishes termios.error.
            raise OSError(str(error)) from error

    def send(self, data: bytes) -> None:
        self._serial.write(data)

    def receive(self, timeout_s: float) -> bytes:
        deadline_s = time.monotonic() + timeout_s
        data = b""
        while not data and time.monotonic() < deadline_s:
            data = self._serial.read(1)
        try:
            while len(data) < 4096 and (waiting := self._serial.in_waiting):
                data += self._serial.read(waiting)
        except OSError:
            if not data:  # Otherwise hand over the last words; the next call fails again.
                raise
        return data

    def discard_output(self) -> None:
        """Take back what handshaking has held up, so that a stale command cannot be delivered later."""
        with suppress(Exception):  # termios.error is no OSError.
            self._serial.reset_output_buffer()

    def close(self) -> None:
        self.discard_output()
        self._serial.close()
