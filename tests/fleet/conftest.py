import pytest

from daq_daemon.fleet import link
from tests.fleet.servers import NatsServer


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(link, "_LONGEST_PAUSE_S", 0.2)


@pytest.fixture
def server(tmp_path):
    with NatsServer(tmp_path) as started:
        yield started
