"""The Tektronix DPO3012 oscilloscope, after the programmer manual of its series."""

from daq_simulators.instruments.dpo3012.scope import Dpo3012

__all__ = ["Dpo3012"]
