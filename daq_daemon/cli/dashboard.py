"""`daq dashboard`: the web page."""

import secrets
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter
from starlette.applications import Starlette

from daq_daemon.cli.connection import LOCAL, Connection
from daq_daemon.dashboard.access import Access
from daq_daemon.dashboard.node import node_app
from daq_daemon.dashboard.server import listen, page_address, serve
from daq_daemon.errors import InputError


def dashboard_command(
    *,
    connection: Connection = LOCAL,
    host: str = "127.0.0.1",
    port: int = 8000,
    token: Annotated[str | None, Parameter(env_var="DAQ_DASHBOARD_TOKEN")] = None,
    fleet: str | None = None,
    credentials: Path | None = None,
    tls_ca: Path | None = None,
    tls_cert: Path | None = None,
    tls_key: Path | None = None,
) -> None:
    """Serve the web page, and print the address to open.

    Parameters
    ----------
    host
        The address to listen on. Beyond loopback, viewing needs the token too.
    port
        The page's port; 0 picks a free one.
    token
        The secret that commands need. By default a new one is made.
    fleet
        Show every node that sends to the NATS server at this URL, in place of one daemon.
    credentials
        With --fleet, a credentials file as in [uplink]; the TLS files are likewise.
    """
    access = Access(host, (token or "").strip() or secrets.token_hex(16))
    files = {"credentials": credentials, "tls_ca": tls_ca, "tls_cert": tls_cert, "tls_key": tls_key}
    if fleet is None and any(files.values()):
        raise InputError("--credentials and the TLS files go with --fleet.")
    if fleet is not None and connection != LOCAL:
        raise InputError("Name either a daemon, with --control and its keys, or --fleet URL.")
    app = node_app(connection.client(), access) if fleet is None else _fleet_app({"url": fleet, **files}, access)
    with listen(host, port) as listener:
        serve(app, listener, on_ready=lambda: print(page_address(listener, access), flush=True))


def _fleet_app(settings: dict[str, object], access: Access) -> Starlette:
    from daq_daemon.fleet.settings import Server
    from daq_daemon.settings import from_user

    server = from_user(Server, settings)  # This names the extra if it is missing, so it comes before the import.
    from daq_daemon.dashboard.fleet import fleet_app

    return fleet_app(server, access)
