"""One declaration gives a setting's command, its query and the answers that confirm it. No I/O.

Values are numbers and fixed words, never a user's text, so none can carry a second command.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(E[-+]?\d{1,3})?", re.IGNORECASE | re.ASCII)
_WORD = re.compile(r"[A-Z][A-Z0-9]*", re.IGNORECASE | re.ASCII)


def parse_number(reply: str) -> float:
    if not (_NUMBER.fullmatch(reply) and math.isfinite(value := float(reply))):
        raise ValueError(reply)
    return value


def parse_word(reply: str) -> str:
    if not _WORD.fullmatch(word := reply.strip('"')):
        raise ValueError(reply)
    return word.upper()


@dataclass(frozen=True, slots=True)
class Setting:
    header: str
    value: str
    confirms: Callable[[str], bool]
    """Whether an answer to the query shows the value. Raises ValueError where it has the wrong shape."""
    channel: str | None = None

    @property
    def command(self) -> str:
        return f"{self.header} {self.value}" + (f",(@{self.channel})" if self.channel else "")

    @property
    def query(self) -> str:
        return f"{self.header}?" + (f" (@{self.channel})" if self.channel else "")

    def difference(self, reply: str) -> str | None:
        return None if self.confirms(reply) else f"{self.query} gives {reply}, not {self.value}"

    def as_held(self, reply: str) -> "Setting":
        """With a number as the instrument rounded it, so that the least change of it shows from now on."""
        return number(self.header, parse_number(reply), channel=self.channel) if _NUMBER.fullmatch(reply) else self


def number(header: str, value: float, *, within: float = 0.0, channel: str | None = None) -> Setting:
    def confirms(reply: str) -> bool:
        return math.isclose(parse_number(reply), value, rel_tol=1e-9, abs_tol=within)

    return Setting(header, f"{value:.12G}", confirms, channel)


def keyword(header: str, word: str, *aliases: str, channel: str | None = None) -> Setting:
    """The capitals of `word` are its short form. That or anything longer may come back, or the same of an alias."""
    short_forms = tuple(re.sub("[a-z]", "", known) for known in (word, *aliases))
    return Setting(header, word, lambda reply: parse_word(reply).startswith(short_forms), channel)


def switch(header: str, on: bool) -> Setting:
    return Setting(header, "ON" if on else "OFF", lambda reply: bool(parse_number(reply)) == on)
