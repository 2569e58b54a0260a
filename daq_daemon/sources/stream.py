"""Gapless blocks from the DAQ."""

from pydantic import Field

from daq_daemon.sources.base import SourceSettings


class StreamSettings(SourceSettings):
    daq: str = "daq"
    """The instrument that samples."""
    generator: str | None = None
    """The instrument that drives the rig, if one does."""
    points: int | None = Field(None, ge=1, le=4_000_000)
    """Samples of each channel in a frame; unset, those of 50 ms."""
