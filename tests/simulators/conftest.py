from contextlib import ExitStack

import pytest

from daq_simulators import Lab
from tests.simulators.rig import MODELS, Client, Tone, ToneSettings, Wires, WiresSettings


@pytest.fixture
def stack():
    with ExitStack() as opened:
        yield opened


@pytest.fixture
def start(stack):
    """Starts a lab of all four instruments."""

    def started(**simulation):
        worlds = [Tone(ToneSettings()), Wires(WiresSettings())]
        return stack.enter_context(Lab(MODELS, worlds, {"realistic_time": False, **simulation}))

    return started


@pytest.fixture
def lab(start):
    return start()


@pytest.fixture
def connect(lab, stack):
    return lambda name: stack.enter_context(Client(lab.addresses[name]))


@pytest.fixture
def pulser(connect):
    client = connect("pulser")
    client.ask("KU:")  # Once it has answered, the pulser knows of this client.
    return client


@pytest.fixture
def scope(connect):
    client = connect("scope")
    client.write("HEADER OFF;*CLS")
    return client


@pytest.fixture
def generator(connect):
    return connect("generator")


@pytest.fixture
def u2331a(connect):
    return connect("daq")
