"""The Agilent 33220A function generator."""

from daq_drivers.agilent33220a.driver import Agilent33220A
from daq_drivers.agilent33220a.settings import Agilent33220ASettings

__all__ = ["Agilent33220A", "Agilent33220ASettings"]
