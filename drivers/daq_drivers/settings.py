"""What the settings of all instruments share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, Field, field_validator

PerChannel = float | tuple[float, ...]
"""One value for every channel, or one for each."""


def quantity(unit: str, default: Any, **limits: Any) -> Any:
    """A field in the SI `unit`, which a config may give in any unit of that kind."""
    return Field(default, json_schema_extra={"unit": unit}, **limits)


class InstrumentSettings(BaseModel):
    """Settings in SI. A field names its unit as ``Field(json_schema_extra={"unit": "Hz"})``."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    fixed: ClassVar[frozenset[str]] = frozenset({"address", "log"})
    """The fields that a remote command may not change: where the instrument is, and its safety limits."""

    address: str | None = None
    """Where the instrument is; `daq scan` lists local ones."""
    log: Path | None = None
    """A file to which every byte of the conversation is appended."""

    @field_validator("address")
    @classmethod
    def _one_line(cls, address: str | None) -> str | None:
        if address is not None and not (address := address.strip()).isprintable():
            raise ValueError("an address is one line of plain text")
        return address or None


class VisaSettings(InstrumentSettings):
    fixed = InstrumentSettings.fixed | {"backend"}

    backend: str = "@py"
    """The VISA library: "@py" is pure Python, "@ivi" an installed one such as NI-VISA; or a library's path."""
    timeout: float = quantity("s", 1.5, ge=0.05, le=60)
    """How long the instrument may take over an answer. Long records get more."""


def as_tuple(items: Any) -> Any:
    """Lets a script write one channel without brackets."""
    return (items,) if isinstance(items, str | int) else items


def unwrapped(value: Any) -> Any:
    """A list of one stands for every channel."""
    return value[0] if isinstance(value, list | tuple) and len(value) == 1 else value


def for_each(value: PerChannel, channels: Sequence[str], name: str = "a setting") -> dict[str, float]:
    values = value if isinstance(value, tuple) else (value,) * len(channels)
    if len(values) != len(channels):
        raise ValueError(f"{name} has {len(values)} values for {len(channels)} channels: give one, or one for each")
    return dict(zip(channels, values, strict=True))


def engineering(value: float, unit: str) -> str:
    """For messages: 1.5e6 and "Hz" give "1.5 MHz"."""
    prefixes = {1e9: "G", 1e6: "M", 1e3: "k", 1.0: "", 1e-3: "m", 1e-6: "u", 1e-9: "n"}
    factor = next((factor for factor in prefixes if abs(value) >= factor), 1.0)
    return f"{value / factor:.6g} {prefixes[factor]}{unit}"
