"""What a source is. The service opens, configures, reconnects and turns down the instruments; a source runs them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Generic, TypeVar

from daq_daemon.frame import Frame
from daq_daemon.settings import Settings, quantity
from daq_daemon.units import ZERO_CELSIUS_K
from daq_drivers.instrument import Instrument, InstrumentSettings


class Thermometer(Settings):
    """A linear temperature sensor on a DAQ channel."""

    channel: str
    """The channel that it is wired to."""
    source: str | None = None
    """The source that samples that channel, if it is another one."""
    slope: float = quantity("K/V", 100.0)
    """Temperature per volt; the default fits a sensor of 10 mV per degree."""
    zero: float = quantity("K", ZERO_CELSIUS_K)
    """The temperature at 0 V."""


class SourceSettings(Settings):
    thermometer: Thermometer | None = None
    """Gives this source's frames a temperature, which its stages prefer to their `temperature` setting."""


SettingsT = TypeVar("SettingsT", bound=SourceSettings)


class Source(ABC, Generic[SettingsT]):
    """One thread calls `start`, then `read` until a fault or a stop, then `stop`; and may begin again."""

    kind: ClassVar[str]
    Settings: ClassVar[type[SourceSettings]]
    roles: ClassVar[Mapping[str, str]] = {}
    """The settings that name instruments, each with the model that it needs. Those with an output come first."""

    def __init__(self, settings: SettingsT, instruments: Mapping[str, Instrument[Any]]) -> None:
        """`instruments` holds one for each role that the settings fill. No I/O here."""
        self.settings = settings

    @classmethod
    def check(cls, settings: SettingsT, instruments: Mapping[str, InstrumentSettings]) -> None:
        """Raise InputError where the settings of the source and of its instruments, by role, cannot go together."""

    @property
    def lossless(self) -> bool:
        """Whether it can wait for its slowest reader, as a file can and an instrument cannot."""
        return False

    @abstractmethod
    def start(self) -> None:
        """Begin acquiring and turn the outputs up, last. The instruments are open and configured."""

    @abstractmethod
    def read(self) -> Sequence[Frame]:
        """The frames that have come, perhaps none, within about a quarter of a second.

        The service numbers them and sets their clocks: it takes `steady_s` as the `time.monotonic()` of the first
        sample, unless `time` is set too, as in a replay, when it leaves both. NoTrigger and Overflow leave the source
        running, so `read` is simply called again; after any other InstrumentError the service reconnects. EOFError
        ends the source.
        """

    def stop(self) -> None:
        """Stop acquiring. The service has already turned the outputs down."""
