"""The Agilent 33220A function generator, after its user's guide."""

from daq_simulators.instruments.agilent33220a.generator import Agilent33220A

__all__ = ["Agilent33220A"]
