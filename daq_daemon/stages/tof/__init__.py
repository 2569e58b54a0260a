"""Time of flight: trace -> baseband -> matcher and fit -> cycles -> smoother. See docs/wind.md."""

from daq_daemon.stages.tof.stage import TimeOfFlight

__all__ = ["TimeOfFlight"]
