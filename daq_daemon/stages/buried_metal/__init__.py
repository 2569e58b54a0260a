"""Position, polarizabilities and attitude of a buried metal object, from a map of its secondary field."""

from daq_daemon.stages.buried_metal.stage import BuriedMetal

__all__ = ["BuriedMetal"]
