"""Where the numbers are in a text file, and what the lines above them say."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from daq_daemon.errors import InputError
from daq_daemon.files.cells import BLANKS, find_separator, is_meant_as_number, is_number, split

Row = Sequence[str]

_MISSING = re.compile(r'[-+]?nan|n/?a|null|none|#[a-z/0]+[!?]|#n/a|""|\w+\.? [-+]?\d*[.,]\d+', re.IGNORECASE)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[pnuμmk]?(s|v|a|m|t)|(milli|micro|nano)?(sec(ond)?|volt)s?|counts?|sequence|units?|-|", re.IGNORECASE
)
_BRACKETED = re.compile(r"\s+(?=[(\[])")
_COMMENT_MARKS = "#% "


@dataclass(frozen=True, slots=True)
class Layout:
    separator: str
    first_line: int
    """Index of the first line of numbers."""
    columns: tuple[int, ...]
    """The cells of a line that hold numbers."""
    width: int
    """How many cells a line may fill."""
    names: tuple[str, ...]
    units: tuple[str, ...]
    """From a row of units. Like `names`, one for each of `columns`, and empty where the file gives none."""
    settings: dict[str, str]
    """What the instrument noted, such as "sample interval", in lower case."""


def find_layout(lines: Sequence[str]) -> Layout:
    """From the first lines of a file."""
    separator = find_separator(lines)
    rows = [split(line, separator) for line in lines]
    if separator == "," and _commas_are_decimal(rows):
        separator = BLANKS
        rows = [split(line, separator) for line in lines]
    if _has_settings_beside(rows):
        settings = {row[0].lower(): row[1] for row in rows if len(row) > 1 and row[0]}
        return Layout(separator, 0, (3, 4), 5, ("time", settings.get("source", "")), ("s", ""), settings)
    columns = _numeric_columns(rows)
    first_line = _first_line(rows, columns)
    above = [_heading(line, separator) for line in lines[:first_line]]
    above = [row for row in above if any(row)]
    names, units = _names_and_units(above, columns, separator)
    settings = {row[0].lower().rstrip(":"): row[1] for row in above if len(row) > 1}
    if "Increment" in names:  # Rigol gives the time base in the row of units.
        settings |= dict(zip((name.lower() for name in names), units, strict=False))
    width = max(len(names), Counter(map(len, filter(any, rows[first_line:]))).most_common(1)[0][0], columns[-1] + 1)
    return Layout(separator, first_line, columns, width, _pick(names, columns), _pick(units, columns), settings)


def _pick(row: Row, columns: Sequence[int]) -> tuple[str, ...]:
    return tuple(row[column] if column < len(row) else "" for column in columns)


def _commas_are_decimal(rows: Sequence[Row]) -> bool:
    """Whether lines such as "0,25" are one column. They are if the heading has one name or the digits betray it."""
    pairs = [row for row in rows if row[0].lstrip("+-").isdigit()]
    if not pairs or not all(re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", ",".join(row)) for row in pairs):
        return False
    headings = [row for row in rows[: rows.index(pairs[0])] if any(row)]
    if 2 * len(pairs) < sum(map(any, rows)) - len(headings) or (headings and len(headings[-1]) > 1):
        return False
    if any(row[0] == "-0" or re.match(r"0\d", row[-1]) for row in pairs):
        return True
    if len({row[0] for row in pairs}) == len(pairs):  # A column of times or indices.
        return False
    if headings:
        return True
    raise InputError(f"{','.join(pairs[0])!r} may be one number or two. Add a first line that names the columns.")


def _has_settings_beside(rows: Sequence[Row]) -> bool:
    """The TDS1000 and TDS2000 layout: settings in the first two columns, beside the samples."""
    return len(rows[0]) >= 5 and rows[0][0] == "Record Length" and is_number(rows[0][3])


def _numeric_columns(rows: Sequence[Row]) -> tuple[int, ...]:
    """The columns that hold a number in most of the last rows, which are the furthest from any heading."""
    patterns = [tuple(column for column, cell in enumerate(row) if is_meant_as_number(cell)) for row in rows]
    patterns = [pattern for pattern in patterns if pattern]
    if not patterns:
        example = next((cell for row in reversed(rows) for cell in row if cell), None)
        raise InputError(
            f"The file holds no rows of numbers, only text such as {example[:40]!r}."
            if example
            else "The file is empty."
        )
    last = patterns[len(patterns) // 2 :]
    counts = Counter(column for pattern in last for column in pattern)
    return tuple(sorted(column for column, count in counts.items() if 2 * count >= max(counts.values())))


def _first_line(rows: Sequence[Row], columns: Sequence[int]) -> int:
    """The first of the rows of numbers, counting those with a bad cell, which must not pass for headings."""
    cells = [_pick(row, columns) for row in rows]
    whole = [index for index, row in enumerate(cells) if all(map(is_meant_as_number, row))]
    if not whole:
        raise InputError("The file has no complete row of numbers.")
    # Settings above the table can look like a row of it, but seldom three running.
    filled = [index for index, row in enumerate(rows) if any(row)]
    runs = (run[0] for run in zip(filled, filled[1:], filled[2:], strict=False) if set(run) <= set(whole))
    first = next(runs, whole[0])
    for index in reversed([index for index in filled if index < first]):
        key, *others = cells[index]
        is_missing = _MISSING.fullmatch(key if others else " ".join(rows[index]))
        if not (is_meant_as_number(key) or is_missing or _under_heading(others, cells[:index])):
            break
        first = index
    return first


def _under_heading(cells: Row, above: Sequence[Row]) -> bool:
    """Whether these are numbers right under a full row of names, and not the channel names 1, 2 and so on."""
    numbers = all(map(is_number, cells)) and not all(cell in tuple("12345678") for cell in cells)
    return numbers and bool(above) and all(name and not is_number(name) for name in above[-1])


def _heading(line: str, separator: str) -> Row:
    line = line.lstrip(_COMMENT_MARKS)
    return split(_BRACKETED.sub("", line) if separator == BLANKS else line, separator)


def _names_and_units(above: Sequence[Row], columns: Sequence[int], separator: str) -> tuple[Row, Row]:
    if not above:
        return (), ()
    if separator == BLANKS and columns == (0,):  # One name, perhaps of several words.
        above = [[" ".join(row)] for row in above]
    *earlier, last = above
    if len(last) <= columns[-1] or (separator == BLANKS and len(last) > columns[-1] + 1):  # A title.
        return (), ()
    if earlier and all(_pick(earlier[-1], columns)) and all(map(_UNIT.fullmatch, _pick(last, columns))):
        return earlier[-1], last
    return last, ()
