"""`daq export`: what a daemon or a fleet has stored, as CSV or JSON lines."""

import io
import math
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Annotated, Literal, NamedTuple, TextIO

from cyclopts import Parameter

from daq_daemon import units, wire
from daq_daemon.cli.fleet_flags import NO_FLEET, FleetFlags
from daq_daemon.errors import InputError
from daq_daemon.fleet.settings import Server
from daq_daemon.storage import tables
from daq_daemon.storage.directory import DATABASE_NAME
from daq_daemon.storage.export import find_span, stored_messages, stored_summaries
from daq_daemon.storage.queries import EVENTS, reading

_Switch = Annotated[bool, Parameter(negative=())]
_EARLIEST_SECONDS = 1e8


class _Export(NamedTuple):
    messages: Iterable[bytes]
    names: list[str]
    """Of the values, which a table needs before its first row."""
    thinned: bool = False


def export_command(
    directory: Path | None = None,
    /,
    *,
    stage: str | None = None,
    format: Literal["csv", "jsonl"] | None = None,
    output: Path | None = None,
    start: Annotated[str | None, Parameter(alias="--since")] = None,
    end: Annotated[str | None, Parameter(alias="--until")] = None,
    summaries: _Switch = False,
    events: _Switch = False,
    fleet: FleetFlags = NO_FLEET,
    node: str | None = None,
) -> None:
    """Write stored results as CSV or JSON lines. The daemon may be running.

    Parameters
    ----------
    directory
        The daemon's storage.directory, or a database file from it.
    stage
        Whose results; not needed where only one stage is stored.
    format
        CSV, unless the output's name ends in .jsonl or .json.
    output
        A file in place of standard output.
    start
        From this time: 2026-12-21T14:00 (UTC unless it names a zone), UTC seconds, or how long ago, such as 2h.
    end
        Up to, but not including, this time.
    summaries
        The one-minute summaries, which outlast the results.
    events
        The events.
    node
        With --fleet, only this node.
    """
    server = fleet.server()
    if (directory is None) == (server is None):
        raise InputError("Name either a storage directory or --fleet URL.")
    if events and (summaries or stage):
        raise InputError("--events goes with neither --stage nor --summaries.")
    if server and summaries:
        raise InputError("--summaries needs a node's own directory: the stream does not hold them.")
    if directory and node:
        raise InputError("--node goes with --fleet.")
    span = _parse_time("--start", start, -math.inf), _parse_time("--end", end, math.inf)
    if span[0] >= span[1]:
        raise InputError(f"--start {start} is not before --end {end}.")
    as_lines = format == "jsonl" if format else bool(output and output.suffix.lower() in (".jsonl", ".json"))
    with ExitStack() as stack:
        file = stack.enter_context(_opened(output))
        if directory:
            export = _from_directory(directory, EVENTS if events else stage or None, summaries, *span)
        elif server:
            spool = stack.enter_context(tempfile.TemporaryFile())
            export = _from_fleet(server, node, EVENTS if events else stage or None, spool, *span)
        if as_lines:
            file.writelines(f"{encoded.decode()}\n" for encoded in export.messages)
        elif events:
            tables.write_events(file, map(wire.decode, export.messages))
        elif summaries:
            tables.write_summaries(file, map(wire.decode, export.messages), export.names)
        else:
            tables.write_results(file, map(wire.decode, export.messages), export.names, export.thinned)


def _parse_time(flag: str, text: str | None, default: float) -> float:
    if text is None:
        return default
    text = text.strip()
    with suppress(ValueError):
        if _EARLIEST_SECONDS <= (seconds := float(text)) < math.inf or seconds == 0:  # 20261221 is a date.
            return seconds
    with suppress(ValueError):
        moment = datetime.fromisoformat(text.upper().removesuffix(" UTC"))
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    with suppress(InputError):
        return time.time() - abs(units.parse(text.removesuffix("ago"), "s"))
    raise InputError(f"{flag} {text!r} is not a time such as 2026-12-21T14:00, UTC seconds, or 2h for two hours ago.")


def _from_directory(directory: Path, stage: str | None, summaries: bool, start: float, end: float) -> _Export:
    path = directory if directory.is_file() else directory / DATABASE_NAME
    with reading(path) as queries:
        if stage is None:
            if len(stages := queries.stages()) != 1:
                raise InputError(f"Name a stage with --stage. {directory} holds: {', '.join(stages) or 'none'}.")
            stage = stages[0]
        elif stage != EVENTS:
            queries.check_stage(stage)
        names = list(queries.outputs(stage))
        if summaries:
            return _Export(map(wire.encode, stored_summaries(path, stage, start, end)), names)
        first, last = find_span(queries, stage, start, end)
    if first == last and stage != EVENTS:
        print(f"No results of {stage} are stored for that time. Summaries last longer: --summaries.", file=sys.stderr)
    return _Export(stored_messages(path, stage, (first, last), start, end), names)


def _from_fleet(
    server: Server, node: str | None, stage: str | None, spool: IO[bytes], start: float, end: float
) -> _Export:
    """By way of a file, since the columns are known only at the end."""
    from daq_daemon.fleet.export import read_stream
    from daq_daemon.fleet.link import event_subject, result_subject

    names: dict[str, None] = {}
    fields: set[str] = set()

    def take(message: wire.Message) -> None:
        fields.update(message)
        if start <= message["time"] < end:
            names.update(dict.fromkeys(message.get("values", ())))
            spool.write(wire.encode(message) + b"\n")

    subject = event_subject(node) if stage == EVENTS else result_subject(node, stage)
    read_stream(server, subject, take)
    if not fields and (node or stage):
        raise InputError(f"The stream holds nothing on {subject}. Check --node and --stage.")
    spool.seek(0)
    return _Export((line[:-1] for line in spool), list(names), "summary" in fields)


@contextmanager
def _opened(output: Path | None) -> Iterator[TextIO]:
    """A file is replaced only by a whole export."""
    if output is None or str(output) == "-":
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", newline="")
        yield sys.stdout
        return
    if output.is_dir() or output.suffix.startswith((".sqlite", ".mcap")):
        raise InputError(f"--output {output} is a folder or a file of the daemon's own. Name a .csv or .jsonl file.")
    is_device = output.is_symlink() or (output.exists() and not output.is_file())
    partial = output if is_device else output.with_name(f"{output.name}.partial")
    try:
        file = partial.open("w", encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(f"Cannot write {output}: {error.strerror}.") from None
    try:
        with file:
            yield file
        if not is_device:
            partial.replace(output)
    finally:
        if not is_device:
            partial.unlink(missing_ok=True)
