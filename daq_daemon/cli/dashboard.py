"""`daq dashboard`: the web page."""

import secrets
from typing import Annotated

from cyclopts import Parameter

from daq_daemon.cli.connection import LOCAL, Connection
from daq_daemon.cli.fleet_flags import NO_FLEET, FleetFlags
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
    fleet: FleetFlags = NO_FLEET,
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
    """
    access = Access(host, (token or "").strip() or secrets.token_hex(16))
    if not (server := fleet.server()):
        app = node_app(connection.client(), access)
    elif connection == LOCAL:
        from daq_daemon.dashboard.fleet import fleet_app

        app = fleet_app(server, access)
    else:
        raise InputError("Name either a daemon, with --control and its keys, or --fleet URL.")
    with listen(host, port) as listener:
        serve(app, listener, on_ready=lambda: print(page_address(listener, access), flush=True))
