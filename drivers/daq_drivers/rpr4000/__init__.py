"""The RITEC RPR-4000 pulser and receiver."""

from daq_drivers.rpr4000.driver import Rpr4000
from daq_drivers.rpr4000.settings import Rpr4000Settings

__all__ = ["Rpr4000", "Rpr4000Settings"]
