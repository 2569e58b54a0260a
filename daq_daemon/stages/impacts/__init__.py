"""Particle impacts and other acoustic-emission hits, in a stream. See docs/impacts.md."""

from daq_daemon.stages.impacts.stage import Impacts

__all__ = ["Impacts"]
