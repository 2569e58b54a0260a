"""Wind from the times of flight on one, two or four paths. See docs/wind.md."""

from daq_daemon.stages.wind.stage import Wind

__all__ = ["Wind"]
