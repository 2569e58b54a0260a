"""The 33220A's driver. Written from its User's Guide; it has not met hardware."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import cycle

from daq_drivers.agilent33220a.settings import Agilent33220ASettings
from daq_drivers.errors import BadReply, InstrumentError, LinkLost, SettingRefused
from daq_drivers.scpi.instrument import ScpiInstrument
from daq_drivers.scpi.setting import Setting, keyword, number, parse_number, switch

_OFF, _ON = switch("OUTPut", False), switch("OUTPut", True)
_HIGH_IMPEDANCE = Setting("OUTPut:LOAD", "INFinity", lambda reply: parse_number(reply) > 1e37)
_LONGEST_PERIOD = number("BURSt:INTernal:PERiod", 500)


def _plan(settings: Agilent33220ASettings) -> list[Setting]:
    """In an order that never conflicts, starting from a reset. Never APPLy, which turns on a continuous wave."""
    wave = [
        _HIGH_IMPEDANCE if settings.load is None else number("OUTPut:LOAD", settings.load, within=0.5),
        keyword("FUNCtion", {"sine": "SINusoid", "square": "SQUare"}[settings.shape]),
        number("FREQuency", settings.frequency, within=1e-6),
        keyword("VOLTage:UNIT", "VPP"),
        number("VOLTage", settings.amplitude, within=1e-3 * settings.amplitude),
        number("VOLTage:OFFSet", settings.offset, within=1e-3 * (settings.amplitude + abs(settings.offset))),
        keyword("OUTPut:POLarity", "NORMal"),
        switch("OUTPut:SYNC", True),
    ]
    burst = [
        keyword("BURSt:MODE", "TRIGgered"),
        number("BURSt:NCYCles", settings.cycles),
        number("BURSt:INTernal:PERiod", 1 / settings.rate, within=1e-4 / settings.rate),
        number("BURSt:PHASe", 0),
        keyword("TRIGger:SOURce", "IMMediate"),
    ]
    return [*wave, *(burst if settings.burst else ()), switch("BURSt:STATe", settings.burst)]


class Agilent33220A(ScpiInstrument[Agilent33220ASettings]):
    """Sends counted bursts or a continuous wave. The output is off until `turn_up`."""

    model = "33220a"
    Settings = Agilent33220ASettings

    def __init__(self, settings: Agilent33220ASettings) -> None:
        super().__init__(settings)
        self._in_force: list[Setting] = []
        self._is_on = False
        self._in_turn: Iterator[Setting] = iter(())

    def turn_up(self) -> None:
        """Switch the output on, if every setting is still as it was configured."""
        self._require_configured()
        self._require_unchanged(self._in_force)
        try:
            self._set([_ON])
        except BaseException:
            with suppress(InstrumentError):
                self.make_safe()
            raise
        self._is_on = True

    def watch(self) -> None:
        """Raise if the output has gone off or a setting has changed. Each call looks at one more of the settings."""
        self._require_configured()
        if self._is_on and self._differences([_ON]):
            self._is_on = False
            self._require_unchanged(self._in_force)
            raise self._peer.error(InstrumentError, "has its output off: it is overloaded, or someone pressed Output.")
        self._require_unchanged([next(self._in_turn)])

    def make_safe(self) -> None:
        """Switch the output off, over a new link if the one that was opened has failed."""
        try:
            self._stand_by()
        except (LinkLost, BadReply):
            if not self._session:
                raise
            self.open()

    def _stand_by(self) -> None:
        self._is_on = False
        self._scpi.write(_OFF.command)
        if self._differences([_OFF]):
            raise self._peer.error(SettingRefused, "did not switch its output off. Do so at its front panel.")

    def _apply(self, settings: Agilent33220ASettings) -> None:
        self._scpi.write("*RST")  # Also ends any sweep or modulation that was left on.
        self._scpi.write(_LONGEST_PERIOD.command)  # So that any frequency and count fit on the way.
        self._in_force = _plan(settings)
        self._in_turn = cycle(self._in_force)
        self._set(self._in_force)
