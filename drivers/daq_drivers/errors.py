"""What can go wrong with an instrument. Each cause is its own class, since each has its own remedy."""

from dataclasses import dataclass
from typing import TypeVar


class InstrumentError(Exception):
    """The base of all of them."""

    def __init__(self, message: str = "", model: str = "") -> None:
        super().__init__(message)
        self.model = model
        """The model of the instrument concerned, as a config names it."""


class LinkLost(InstrumentError):
    """The instrument cannot be reached or has stopped answering. Close it and open it again."""


class NoAnswer(LinkLost):
    """The link seems to stand, but an answer did not come in time."""


class BadReply(InstrumentError):
    """An answer made no sense, so the conversation may be out of step. Close it and open it again."""


class WrongInstrument(InstrumentError):
    """Something answers at this address, but not the model that was expected."""


class SettingRefused(InstrumentError):
    """A setting is past a limit, or the instrument did not take it."""


class NoTrigger(InstrumentError):
    """The link is sound, but nothing triggered in time."""


class Overflow(InstrumentError):
    """The instrument's buffer filled and its acquisition stopped."""


class PowerCycled(InstrumentError):
    """The instrument has lost its settings: it restarted, or someone changed them at its front panel."""


class OverVoltage(InstrumentError):
    """The pulser reported an over-voltage. Its level has been taken to zero."""


ErrorT = TypeVar("ErrorT", bound=InstrumentError)


@dataclass(frozen=True, slots=True)
class Peer:
    """The instrument at the far end of a link, which every error names."""

    model: str
    address: str | None

    def error(self, kind: type[ErrorT], problem: str) -> ErrorT:
        where = f" at {self.address}" if self.address else ""
        return kind(f"The {self.model.upper()}{where} {problem}", self.model)
