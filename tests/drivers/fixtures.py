from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest
from serial.urlhandler import protocol_socket

from daq_daemon.sources import DRIVERS
from daq_drivers.rpr4000 import console, driver
from daq_simulators import Lab
from tests.drivers.bench import Relay, Tone, Wires

MODELS = {"pulser": "rpr4000", "scope": "dpo3012", "generator": "33220a", "daq": "u2331a"}
TABLES = MODELS | {"generator": "agilent33220a"}


class Bench:
    """Whatever it makes is closed when the test ends."""

    def __init__(self, stack):
        self._stack = stack
        self.wires = Wires()

    def lab(self, *names, realistic_time=False, **options):
        """`options` holds a table of switches for any of the names."""
        simulation = {TABLES[name]: table for name, table in options.items()} | {"realistic_time": realistic_time}
        self._lab = Lab({name: MODELS[name] for name in names}, [Tone(), self.wires], simulation)
        return self._stack.enter_context(self._lab)

    def relay(self, name=None, **arguments):
        return self._stack.enter_context(closing(Relay(name and self._lab.addresses[name], **arguments)))

    def driver(self, name, **settings):
        build = DRIVERS[MODELS[name]]
        if "address" not in settings:
            settings["address"] = self._lab.addresses[name]
        return self._stack.enter_context(closing(build(build.Settings(**settings))))

    def configured(self, name, **settings):
        instrument = self.driver(name, **settings)
        instrument.open()
        instrument.configure(instrument.settings)
        return instrument


@pytest.fixture
def bench(monkeypatch):
    """The pulser is not paced here, which spares each test a second or two. One test puts the pace back."""
    monkeypatch.setattr(console, "GAP_S", 0.0)
    monkeypatch.setattr(console, "REPLY_S", 0.25)
    monkeypatch.setattr(driver, "HEARTBEAT_S", 0.0)
    monkeypatch.setattr(protocol_socket, "time", SimpleNamespace(sleep=lambda _: None))  # pyserial's pause on closing.
    with ExitStack() as stack:
        yield Bench(stack)
