"""Who may look and who may command: the Host, Origin and token checks, and the headers on every reply."""

import hmac
import ipaddress
import re
import socket
from dataclasses import dataclass
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from daq_daemon.errors import InputError

_TOKEN = re.compile(r"[!-~]{1,256}")
_REPLY_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


@dataclass(frozen=True)
class Access:
    host: str
    """The address or name that the server listens on."""
    token: str

    def __post_init__(self) -> None:
        if not _TOKEN.fullmatch(self.token):
            raise InputError("A token is 1 to 256 ASCII letters, digits and punctuation marks, with no spaces.")

    @property
    def is_local(self) -> bool:
        return _is_loopback(self.host)

    def has_token(self, headers: Headers) -> bool:
        return hmac.compare_digest(headers.get("authorization", "").encode(), f"Bearer {self.token}".encode())

    def knows_host(self, header: str) -> bool:
        """Any other name may be a stranger's, pointed at this machine so that their page counts as ours."""
        try:
            name = urlsplit(f"//{header}").hostname or ""
        except ValueError:
            return False
        if self.is_local:
            return _is_loopback(name)
        machine = socket.gethostname().lower()
        return _address(name) is not None or name in ("localhost", self.host.lower(), machine, f"{machine}.local")


def refusal(status: int, error: str, cause: str = "denied") -> Response:
    """In the shape of the daemon's own refusals, so that the page reads both alike."""
    return JSONResponse({"ok": False, "error": error, "cause": cause}, status)


class Guard:
    """Checks every request. The page's own files hold no data, and load without the token in order to ask for it."""

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app, self._access = app, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                caching = "no-store" if scope["path"].startswith("/api/") else "no-cache"
                MutableHeaders(scope=message).update({**_REPLY_HEADERS, "Cache-Control": caching})
            await send(message)

        responder = self._objection(scope) if scope["type"] == "http" else None
        await (responder or self._app)(scope, receive, send_with_headers)

    def _objection(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        host, origin = headers.get("host", ""), headers.get("origin")
        if not self._access.knows_host(host):
            return refusal(403, "The dashboard does not answer to that name. Use its address, or name it in --host.")
        if origin is not None and origin.lower() not in (f"http://{host}".lower(), f"https://{host}".lower()):
            return refusal(403, "Requests from another site's page are refused.")
        if scope["path"].startswith("/api/") and not (self._access.is_local or self._access.has_token(headers)):
            return refusal(401, "Viewing needs the token that `daq dashboard` printed.")
        return None


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name)
    except ValueError:
        return None


def _is_loopback(name: str) -> bool:
    address = _address(name)
    return address.is_loopback if address else name.lower() == "localhost"
