"""Gapless blocks from the DAQ."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, cast

from pydantic import Field

from daq_daemon.errors import InputError
from daq_daemon.frame import Frame
from daq_daemon.sources.base import Source, SourceSettings
from daq_daemon.sources.feed import Feed
from daq_daemon.sources.records import to_frame
from daq_drivers.agilent33220a import Agilent33220A
from daq_drivers.instrument import Instrument, InstrumentSettings
from daq_drivers.u2331a import U2331A, U2331ASettings
from daq_drivers.u2331a.driver import BLOCK_S

_MOST_FRAMES_PER_S = 5000


class StreamSettings(SourceSettings):
    daq: str = "daq"
    """The instrument that samples."""
    generator: str | None = None
    """The instrument that drives the rig, if one does."""
    points: int | None = Field(None, ge=1, le=4_000_000)
    """Samples of each channel in a frame; unset, those of 50 ms."""


class Stream(Source[StreamSettings]):
    """Each frame starts where the last one ended, unless it is flagged `gap`."""

    kind = "stream"
    Settings = StreamSettings
    roles: ClassVar[Mapping[str, str]] = {"generator": Agilent33220A.model, "daq": U2331A.model}

    def __init__(self, settings: StreamSettings, instruments: Mapping[str, Instrument[Any]]) -> None:
        super().__init__(settings, instruments)
        self._generator = cast(Agilent33220A | None, instruments.get("generator"))
        self._daq = cast(U2331A, instruments["daq"])
        self._feed = Feed(self._daq, BLOCK_S)

    @classmethod
    def check(cls, settings: StreamSettings, instruments: Mapping[str, InstrumentSettings]) -> None:
        least = math.ceil(cast(U2331ASettings, instruments["daq"]).sample_rate / _MOST_FRAMES_PER_S)
        if settings.points and settings.points < least:
            raise InputError(f"At this sample_rate, points must be {least} or more, or frames would come too fast.")

    def start(self) -> None:
        if self._generator:
            self._generator.turn_up()  # Before the first sample, or the stream would open on an undriven rig.
        self._feed.start()

    def read(self) -> Sequence[Frame]:
        self._feed.fill()
        if self._generator:
            self._generator.watch()
        points = self.settings.points or max(1, round(BLOCK_S * self._daq.settings.clock_rate_hz))
        if not (whole := self._feed.points // points * points):
            return []
        held = self._feed.held()
        self._feed.drop(whole)
        return [
            to_frame(held.part(first, first + points), after_gap=self._feed.take_break())
            for first in range(0, whole, points)
        ]

    def stop(self) -> None:
        self._daq.stop()
