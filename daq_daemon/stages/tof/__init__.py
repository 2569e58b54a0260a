"""Time of flight: trace -> baseband -> matcher and fit -> follower. See docs/wind.md."""

from daq_daemon.stages.tof.stage import TimeOfFlight

__all__ = ["TimeOfFlight"]
