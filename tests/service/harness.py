"""Real daemons and simulators for tests and benchmarks, in this process or in their own."""

import random
import re
import socket
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

from daq_daemon.client import Client
from daq_daemon.config import Config
from daq_daemon.service.daemon import Daemon
from tests.waiting import wait_for

CONFIGS = Path(__file__).resolve().parents[2] / "configs"
FREE_PORTS = {"bus.publish": "tcp://127.0.0.1:0", "bus.control": "tcp://127.0.0.1:0"}
DAQ = [sys.executable, "-m", "daq_daemon"]


def free_ports(count):
    """The first of so many in a row, below those that the system hands out, so that none is taken meanwhile."""
    while True:
        first = random.SystemRandom().randrange(20000, 30000)
        with suppress(OSError):
            for port in range(first, first + count):
                socket.create_server(("127.0.0.1", port)).close()
            return first


def config_of(folder, *changes):
    """A config from dotted keys, on free ports."""
    config = Config({}, folder).changed(FREE_PORTS)
    for change in changes:
        config = config.changed(change)
    return Config(config.table, folder)  # As if all were in a file there, so that paths start from it.


@contextmanager
def running(config, simulation=None):
    with Daemon(config, simulation) as daemon:
        daemon.compile()
        daemon.begin()
        daemon.client = Client(daemon.control_address, timeout_s=60)
        yield daemon


def as_flags(changes):
    return [word for key, value in changes.items() for word in ("--set", f"{key}={value}")]


@contextmanager
def process(*arguments, **options):
    """A `daq` command in its own process; `.output()` is what it has printed so far."""
    with tempfile.TemporaryDirectory() as folder, (path := Path(folder, "log")).open("wb") as log:
        child = subprocess.Popen([*DAQ, *map(str, arguments)], stdout=log, stderr=log, **options)
        child.output = lambda: path.read_text("utf-8")
        try:
            yield child
        finally:
            child.terminate()
            try:
                child.wait(60)
            finally:
                child.kill()


def printed(child, pattern):
    def found():
        has_ended = child.poll() is not None
        match = re.search(pattern, child.output())
        assert match or not has_ended, child.output()
        return match

    return wait_for(found)


@contextmanager
def daemon_process(config, *flags, changes=None, **options):
    with process("run", config, *as_flags(FREE_PORTS | (changes or {})), *flags, **options) as child:
        child.publish, child.control = printed(child, r"publishes on (\S+) and takes commands on (\S+)\.\n").groups()
        child.client = Client(child.control, timeout_s=60)
        yield child


@contextmanager
def simulator_process(config, output, *flags):
    with process("sim", config, "--output", output, *flags) as child:
        printed(child, "Wrote")
        yield child
