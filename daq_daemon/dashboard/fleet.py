"""The routes behind the fleet's page: every node's latest, and one node's trend. They only read."""

import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import msgspec
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from daq_daemon.dashboard.access import Access
from daq_daemon.dashboard.server import front_page, json_response, read_json, web_app
from daq_daemon.errors import DaqError, InputError
from daq_daemon.fleet.reader import FleetReader
from daq_daemon.fleet.settings import Server


class _TrendQuestion(msgspec.Struct, tag_field="command", tag="trend"):
    node: str
    stage: str
    value: str
    start: float
    end: float
    points: int = 600
    circular: bool = False


def fleet_app(server: Server, access: Access) -> Starlette:
    reader = FleetReader(server)

    @asynccontextmanager
    async def lifespan(_: Starlette) -> AsyncIterator[None]:
        async with reader:
            yield

    async def nodes(_: Request) -> Response:
        return json_response({"time": time.time(), "problem": reader.problem, "nodes": reader.nodes()})

    async def command(request: Request) -> Response:
        try:
            question = msgspec.convert(await read_json(request), _TrendQuestion)
        except msgspec.ValidationError as error:
            raise InputError(f"The fleet's page takes only `trend`: {error}.") from None
        try:
            return json_response({"ok": True, "trend": await reader.trend(**msgspec.structs.asdict(question))})
        except DaqError as error:
            return json_response({"ok": False, "error": str(error), "cause": "failed"})

    api = [Route("/nodes", nodes), Route("/command", command, methods=["POST"])]
    return web_app(front_page("fleet", "Fleet · daq-daemon"), api, lifespan, access)
