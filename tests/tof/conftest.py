import pytest

from tests.tof.frames import IDEAL, Bench


@pytest.fixture(scope="session")
def ideal():
    """A calibration of the thesis's transducers, in still air."""
    return Bench(**IDEAL).calibration()


@pytest.fixture(scope="session")
def usual():
    """A calibration of the simulated rig with its usual flaws."""
    return Bench().calibration()
