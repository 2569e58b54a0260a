"""One frame for each burst of the generator."""

from typing import Literal

from pydantic import Field

from daq_daemon.settings import quantity
from daq_daemon.sources.base import SourceSettings


class BurstSettings(SourceSettings):
    generator: str = "generator"
    """The instrument that sends the bursts."""
    daq: str = "daq"
    """The instrument that samples."""
    drive: str | None = None
    """The channel that carries the generator's output; unset, the first."""
    points: int = Field(2000, ge=16, le=4_000_000)
    """Samples of each channel in a frame."""
    pretrigger: float = quantity("s", 100e-6, ge=0)
    """How long before the burst a frame starts. Single shots have none."""
    mode: Literal["continuous", "single-shot"] = "continuous"
    """Cut every burst from the stream, or arm the DAQ for one at a time, with the generator's Sync as its trigger."""
