import numpy as np
import pytest

from daq_simulators import Lab
from tests.service.harness import config_of


@pytest.fixture(autouse=True)
def own_home(gauge, tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("home")))


@pytest.fixture
def replayed(tmp_path):
    """Makes the config of a daemon with no instruments, which plays a 2 V ramp over and over."""

    def config(changes=None, points=1000):
        if not (path := tmp_path / "ramp.npy").exists():
            np.save(path, np.tile(np.linspace(-1, 2, points, dtype=np.float32), (10, 1)))
        source = {
            "kind": "replay",
            "path": "ramp.npy",
            "sample_rate": "100 MHz",
            "frame_rate": "200 Hz",
            "repeat": True,
        }
        return config_of(
            tmp_path, {"sources.file": source, "stages.gauge": {"kind": "gauge", "source": "file"}}, changes or {}
        )

    return config


@pytest.fixture
def lab():
    instruments = {"pulser": "rpr4000", "scope": "dpo3012"}
    with Lab(instruments, ["wall"], {"faults": {"late_by": 1.2}}) as lab:
        yield lab


@pytest.fixture
def bench(lab, tmp_path):
    """Makes the config of a daemon on the simulated pulser and scope."""

    def config(changes=None):
        rig = {
            "instruments.pulser": {"model": "rpr4000", "address": lab.addresses["pulser"]},
            "instruments.scope": {"model": "dpo3012", "address": lab.addresses["scope"], "points": 1000},
            "sources.emat.kind": "pulse-echo",
            "stages.gauge": {"kind": "gauge", "source": "emat"},
        }
        return config_of(tmp_path, rig, changes or {})

    return config
