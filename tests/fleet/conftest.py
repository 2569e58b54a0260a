import pytest

from tests.fleet.servers import NatsServer


@pytest.fixture
def server(tmp_path):
    with NatsServer(tmp_path) as started:
        yield started
