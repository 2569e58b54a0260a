"""The Keysight U2331A's analog inputs, after its user's guide and three programs that drive its series."""

from daq_simulators.instruments.u2331a.daq import U2331A

__all__ = ["U2331A"]
