"""The depth profile of each flaw along a scan of magnetic flux leakage."""

from daq_daemon.stages.flaw_profile.stage import FlawProfile

__all__ = ["FlawProfile"]
