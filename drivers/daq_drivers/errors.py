"""What can go wrong with an instrument. Each cause is its own class, since each has its own remedy."""


class InstrumentError(Exception):
    """The base of all of them."""

    def __init__(self, message: str = "", model: str = "") -> None:
        super().__init__(message)
        self.model = model
        """The model of the instrument concerned, as a config names it."""


class LinkLost(InstrumentError):
    """The instrument cannot be reached or has stopped answering. Close it and open it again."""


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
    """The instrument restarted and has lost its settings."""


class OverVoltage(InstrumentError):
    """The pulser reported an over-voltage. Its level has been taken to zero."""
