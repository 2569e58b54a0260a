"""What every driver offers."""

from abc import ABC, abstractmethod
from types import TracebackType
from typing import ClassVar, Generic, Self, TypeVar

from pydantic import ValidationError

from daq_drivers.errors import Peer, SettingRefused
from daq_drivers.settings import InstrumentSettings

__all__ = ["Instrument", "InstrumentSettings"]

SettingsT = TypeVar("SettingsT", bound=InstrumentSettings)


class Instrument(ABC, Generic[SettingsT]):
    """Constructing does no I/O. As a context manager it opens and configures, then turns down and closes."""

    model: ClassVar[str]
    Settings: ClassVar[type[InstrumentSettings]]

    def __init__(self, settings: SettingsT) -> None:
        self.settings = settings
        self.identity = ""

    @abstractmethod
    def open(self) -> None:
        """Connect, check the model, set `identity`, and turn any output down. A failure releases the link."""

    @abstractmethod
    def configure(self, settings: SettingsT) -> None:
        """Send every setting and read it back, leaving the output down. `self.settings` changes only on success."""

    def make_safe(self) -> None:
        """Turn any output down."""

    @abstractmethod
    def close(self) -> None:
        """Release the link. Never raises, and may be called when not open."""

    @property
    def _peer(self) -> Peer:
        return Peer(self.model, self.settings.address)

    def _check(self, settings: SettingsT) -> None:
        """Check again before sending, since `model_copy` and `model_construct` go round pydantic's checks."""
        try:
            self.Settings.model_validate(dict(settings))
        except ValidationError as error:
            problem = error.errors()[0]
            reason = ": ".join([*map(str, problem["loc"][:1]), problem["msg"].removeprefix("Value error, ")])
            raise self._peer.error(SettingRefused, f"cannot be set so: {reason}.") from None

    def __enter__(self) -> Self:
        self.open()
        try:
            self.configure(self.settings)
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        try:
            self.make_safe()
        finally:
            self.close()
