import pytest

from daq_daemon.sources import _feed, _records, burst, pulse_echo
from tests.drivers.fixtures import bench

__all__ = ["bench"]


@pytest.fixture(autouse=True)
def short_reads(monkeypatch):
    """Simulators that skip every wait would fill a whole read with seconds of signal."""
    for module in (_feed, burst, pulse_echo):
        monkeypatch.setattr(module, "READ_WAIT_S", 0.01)
    monkeypatch.setattr(_records, "LEAST_PATIENCE_S", 30.0)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(_records, "LEAST_PATIENCE_S", 0.1)
