"""The Keysight U2331A USB DAQ."""

from daq_drivers.u2331a.driver import U2331A
from daq_drivers.u2331a.settings import U2331ASettings

__all__ = ["U2331A", "U2331ASettings"]
