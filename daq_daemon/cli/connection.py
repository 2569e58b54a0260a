"""The flags by which a command reaches a running daemon."""

from dataclasses import dataclass
from pathlib import Path

from cyclopts import Parameter

from daq_daemon.client import DEFAULT_CONTROL, Client


@Parameter(name="*")
@dataclass(frozen=True)
class Connection:
    control: str = DEFAULT_CONTROL
    """The daemon's control address."""
    publish: str | None = None
    """Its publishing address, where that differs from the one it reports, as through a tunnel."""
    key: Path | None = None
    """This client's secret key, where the daemon uses CURVE."""
    server_key: Path | None = None
    """The daemon's public key."""

    def client(self) -> Client:
        return Client(self.control, publish=self.publish, key=self.key, server_key=self.server_key)


LOCAL = Connection()
