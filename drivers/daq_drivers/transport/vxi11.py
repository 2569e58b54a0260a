"""Makes pyvisa-py's VXI-11 client give up promptly.

As it comes, it spins a core on a closed connection until its timeout, and waits 5 s to open or close a link to a silent
instrument, whatever timeout was asked for. It has no hook for either, so its client class is replaced.
"""

from contextlib import suppress

from pyvisa_py import tcpip
from pyvisa_py.protocols import vxi11

from daq_drivers.transport.tcp import WatchfulSocket


class _PromptClient(tcpip.Vxi11CoreClient):  # type: ignore[misc]
    timeout: float
    _failed = False

    def connect(self, timeout: float = 5.0) -> None:
        self._patience_s = timeout or 5.0
        self.sock = WatchfulSocket.to(self.host, self.port, self._patience_s)

    def do_call(self) -> None:
        if self._failed:
            raise ConnectionAbortedError("the connection has already failed")
        if self.packer.proc in (vxi11.CREATE_LINK, vxi11.DESTROY_LINK):
            self.timeout = self._patience_s
        try:
            super().do_call()
        except OSError:
            self._failed = True
            self.sock.close()
            raise

    def destroy_link(self, link: int) -> None:
        with suppress(OSError):  # The link ends with the connection in any case.
            super().destroy_link(link)


def install() -> None:
    tcpip.Vxi11CoreClient = _PromptClient
