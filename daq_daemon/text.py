"""Text as people give it: small files, however an editor saved them, and values on a command line."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from daq_daemon.errors import InputError

_MAX_BYTES = 1_000_000
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


def read_text(path: Path) -> str:
    """The file's text, with plain newlines."""
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if len(content) > _MAX_BYTES:
        raise InputError(f"{path}: is over the limit of 1 MB. Is it the right file?")
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError:
        raise InputError(f"{path}: is not text in a known encoding. Save it as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _encoding(content: bytes) -> str:
    for marks, encoding in _MARKS:
        if content.startswith(marks):
            return encoding
    if b"\0" in content[:2]:
        return "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        content.decode()
    except UnicodeDecodeError:
        return "cp1252"  # As older Windows editors save µ and °.
    return "utf-8-sig"


def parse_value(text: str) -> Any:
    """A TOML value where the text is one, None for "default", and otherwise the text, so that 5MHz needs no quotes."""
    if (text := text.strip()) == "default":
        return None
    try:
        value = tomllib.loads(f"value = {text}")["value"] if "\n" not in text and "#" not in text else text
    except (tomllib.TOMLDecodeError, RecursionError):
        return text
    return value if isinstance(value, str | int | float | list | dict) else text
