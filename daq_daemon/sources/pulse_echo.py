"""The pulse-echo rig: a pulser fires, and a scope records what comes back."""

from daq_daemon.sources.base import SourceSettings


class PulseEchoSettings(SourceSettings):
    pulser: str = "pulser"
    """The instrument that fires the probe."""
    scope: str = "scope"
    """The instrument that records the echoes."""
