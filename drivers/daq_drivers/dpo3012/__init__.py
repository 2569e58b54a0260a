"""The Tektronix DPO3012 oscilloscope."""

from daq_drivers.dpo3012.driver import Dpo3012
from daq_drivers.dpo3012.settings import Dpo3012Settings

__all__ = ["Dpo3012", "Dpo3012Settings"]
