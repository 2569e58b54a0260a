"""Bytes to commands, as IEEE 488.2 has it. Pure functions."""

import re
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

_MESSAGES = {
    -101: "Invalid character",
    -102: "Syntax error",
    -103: "Invalid separator",
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -131: "Invalid suffix",
    -138: "Suffix not allowed",
    -141: "Invalid character data",
    -161: "Invalid block data",
    -211: "Trigger ignored",
    -221: "Settings conflict",
    -222: "Data out of range",
    -223: "Too much data",
    -224: "Illegal parameter value",
    -230: "Data corrupt or stale",
    -350: "Queue overflow",
    -410: "Query INTERRUPTED",
    -420: "Query UNTERMINATED",
    -440: "Query UNTERMINATED after indefinite response",
}

# Strings, channel lists and blocks can hold what would otherwise be a separator.
_MARK = re.compile(r"""[\n;,]|"[^"\n]*"|'[^'\n]*'|\(@[^)\n]{0,1000}\)|#[1-9]""")
_HEADER = re.compile(r"(\*[A-Z]+|:?[A-Z]\w*(?::[A-Z]\w*)*)(\??)", re.ASCII | re.IGNORECASE)
_SPACE = " \t\r\n\0"


class ScpiError(Exception):
    def __init__(self, code: int, detail: str = "", *, message: str = "") -> None:
        self.code = code
        self.message = message or _MESSAGES[code]
        self.detail = detail


class Command(NamedTuple):
    header: str
    is_query: bool
    arguments: list[str]


def short_form(keyword: str) -> str:
    """A keyword's capitals: `DTRG` for `DTRiGger`."""
    return "".join(letter for letter in keyword if not letter.islower())


@cache
def spellings(keyword: str, partial: bool) -> set[str]:
    """What stands for a keyword, in capitals. `partial` allows the lengths between its short and long forms."""
    short, long = short_form(keyword), keyword.upper()
    return {long[:length] for length in range(len(short), len(long) + 1)} if partial else {short, long}


def block(data: bytes, digits: int = 0) -> bytes:
    count = f"{len(data):0{digits}d}"
    return f"#{len(count)}{count}".encode() + data


def block_data(argument: str) -> bytes:
    start, end = _block_span(argument, 0)
    if start == end or end > len(argument) or argument[end:].strip(_SPACE):
        raise ScpiError(-161)
    return argument[start:end].encode("latin-1")


def _block_span(text: str, at: int) -> tuple[int, int]:
    """Where the data of the block that starts `at` lie. Empty if its header is not whole."""
    header = re.match(r"#([1-9])([0-9]+)", text[at : at + 11])
    if not header or len(header[2]) < int(header[1]):
        return at + 1, at + 1
    start = at + 2 + int(header[1])
    return start, start + int(text[at + 2 : start])


def separators(text: str, separator: str) -> Iterator[int]:
    """Where `separator` stands outside strings, channel lists and blocks."""
    position = 0
    while mark := _MARK.search(text, position):
        position = _block_span(text, mark.start())[1] if mark[0].startswith("#") else mark.end()
        if mark[0] == separator:
            yield mark.start()


def split(text: str, separator: str) -> list[str]:
    ends = [*separators(text, separator), len(text)]
    parts = (text[start + 1 : end].lstrip(_SPACE) for start, end in zip([-1, *ends], ends, strict=False))
    return [part if "#" in part else part.rstrip(_SPACE) for part in parts]  # A block's last bytes may look blank.


def parse(text: str) -> Command:
    """One of the commands that `;` joins."""
    header = _HEADER.match(text)
    if not header:
        raise ScpiError(-102 if text[0] in ":*?," or text[0].isdigit() else -101)
    rest = text[header.end() :]
    if rest and rest[0] not in _SPACE:
        raise ScpiError({",": -103, ":": -102, "?": -102}.get(rest[0], -101))
    arguments = split(rest, ",") if rest.strip(_SPACE) else []
    if "" in arguments:
        raise ScpiError(-102)
    return Command(header[1].upper(), bool(header[2]), arguments)


def exactly(count: int, arguments: list[str]) -> list[str]:
    if len(arguments) != count:
        raise ScpiError(-109 if len(arguments) < count else -108)
    return arguments


def number(text: str, suffixes: dict[str, float] | None = None) -> float:
    match = re.fullmatch(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:E[-+]?\d+)?)\s*([A-Z]*)", text.upper(), re.ASCII)
    if not match:
        raise ScpiError(-103 if " " in text else -104)
    if match[2] and match[2] not in (suffixes or {}):
        raise ScpiError(-131 if suffixes else -138)
    return clamp(float(match[1]) * (suffixes or {}).get(match[2], 1.0), -9.9e37, 9.9e37)


def boolean(text: str) -> bool:
    word = text.upper()
    if word.isalpha() and word not in ("ON", "OFF"):
        raise ScpiError(-141)
    return word == "ON" or (word != "OFF" and round(number(word)) != 0)


def clamp(value: float, lowest: float, highest: float) -> float:
    return min(max(value, lowest), highest)
