"""The pulse-echo rig: a pulser fires, and a scope records what comes back."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, cast

from daq_daemon.frame import Frame
from daq_daemon.sources.base import Source, SourceSettings
from daq_daemon.sources.patience import READ_WAIT_S, Patience
from daq_daemon.sources.records import to_frame
from daq_drivers.dpo3012 import Dpo3012
from daq_drivers.instrument import Instrument
from daq_drivers.rpr4000 import Rpr4000


class PulseEchoSettings(SourceSettings):
    pulser: str = "pulser"
    """The instrument that fires the probe."""
    scope: str = "scope"
    """The instrument that records the echoes."""


class PulseEcho(Source[PulseEchoSettings]):
    """A frame for each record that the scope can take. The pulser fires more often, and that is no gap."""

    kind = "pulse-echo"
    Settings = PulseEchoSettings
    roles: ClassVar[Mapping[str, str]] = {"pulser": Rpr4000.model, "scope": Dpo3012.model}

    def __init__(self, settings: PulseEchoSettings, instruments: Mapping[str, Instrument[Any]]) -> None:
        super().__init__(settings, instruments)
        self._pulser = cast(Rpr4000, instruments["pulser"])
        self._scope = cast(Dpo3012, instruments["scope"])

    def start(self) -> None:
        self._scope.stop()  # It is armed by the first read, so no record can be from before the level went up.
        self._pulser.turn_up()
        scope = self._scope.settings
        self._patience = Patience(scope.average * (1 / self._pulser.settings.rate + scope.sweep_s))

    def read(self) -> Sequence[Frame]:
        try:
            record = self._scope.poll(READ_WAIT_S)
        finally:
            self._pulser.watch()  # Afterwards, so that no record outlives the pulser's settings.
        if self._patience.runs_out(triggered=record is not None):
            raise self._scope.no_trigger(self._patience.limit_s)
        return [to_frame(record)] if record else []

    def stop(self) -> None:
        self._scope.stop()
