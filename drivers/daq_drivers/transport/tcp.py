"""A raw TCP socket.

pyvisa-py's own takes a closed peer for a timeout and spins a core until then, and cannot turn off Nagle's algorithm,
which holds a query that follows a command for 40 ms.
"""

import socket


class WatchfulSocket(socket.socket):
    """Sends at once, and reports the end of the stream as the failure that it is."""

    @classmethod
    def to(cls, host: str, port: int, timeout_s: float) -> "WatchfulSocket":
        if not 0 < port < 65536:  # The resolver would wrap it round to some other port.
            raise OSError(f"port {port} is not valid")
        try:
            connection = cls(fileno=socket.create_connection((host, port), timeout_s).detach())
        except UnicodeError as error:
            raise OSError(f"the host name is not valid ({error})") from error
        connection.settimeout(timeout_s)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return connection

    def recv(self, size: int, flags: int = 0, /) -> bytes:
        if data := super().recv(size, flags):
            return data
        raise ConnectionResetError("the instrument closed the connection")


class TcpPort:
    def __init__(self, host: str, port: int, timeout_s: float) -> None:
        self._socket = WatchfulSocket.to(host, port, timeout_s)
        self._timeout_s = timeout_s

    def send(self, data: bytes) -> None:
        self._socket.settimeout(self._timeout_s)
        self._socket.sendall(data)

    def receive(self, timeout_s: float) -> bytes:
        self._socket.settimeout(timeout_s)
        try:
            return self._socket.recv(1 << 16)
        except TimeoutError:
            return b""

    def close(self) -> None:
        self._socket.close()
