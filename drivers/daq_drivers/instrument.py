"""What every driver offers."""

from abc import ABC, abstractmethod
from pathlib import Path
from types import TracebackType
from typing import ClassVar, Generic, Self, TypeVar

from pydantic import BaseModel, ConfigDict


class InstrumentSettings(BaseModel):
    """Settings in SI. A field names its unit as ``Field(json_schema_extra={"unit": "Hz"})``."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    fixed: ClassVar[frozenset[str]] = frozenset({"address", "log"})
    """The fields that a remote command may not change: where the instrument is, and its safety limits."""

    address: str | None = None
    """Where the instrument is; `daq scan` lists local ones."""
    log: Path | None = None
    """A file to which every byte of the conversation is appended."""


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
