"""Reads the numbers of a text file, a batch of lines at a time, with what the file says about them."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from daq_daemon.errors import InputError
from daq_daemon.files.cells import BLANKS, find_decimal_mark, is_number, open_text, split
from daq_daemon.files.layout import Layout, find_layout

_HEAD_LINES = 600
_BATCH_LINES = 20_000
_LONGEST_LINE = 1 << 16
_REMARK = re.compile(r"\s*(#(\s|#|$)|%|//|```|\x1a)")
_NAME_AND_UNIT = re.compile(r"(.*?)\s*[(\[](?:in )?(.*)[)\]]|(.*?)(?:\s+in\s+|\s*[/_, ]\s*)([^/_, ]+)")
_NAME_AND_BARE_UNIT = re.compile(  # With so little to set it apart, a word is a unit only if it is spelt like one.
    r"(.+?)(?:\W+|(?:(?<=time)|(?<=\d)|(?-i:(?<=[a-z])(?=[A-Z])))(?=\w\w))"
    r"([pnuμmck]?(?:s|secs?|v|m|t)|(?:milli|micro|nano)?(?:sec|second|volt)s?)\W*",
    re.IGNORECASE,
)
_ENDING = re.compile(r"[eE][-+]?\d*$|[.,]\d*$|$")


@dataclass(frozen=True, slots=True)
class Column:
    name: str
    unit_row: str
    values: NDArray[np.float64]
    """NaN where a cell is empty or not a number."""
    bad_cell: tuple[int, str] | None
    """The line and text of the first cell that holds something other than a number."""

    @property
    def stem_and_unit(self) -> tuple[str, str]:
        """("time", "us") for "Time (µs)", "time_us", "time/us", "timeUs" or "Time" over "(us)", in lower case."""
        match = _NAME_AND_UNIT.fullmatch(self.name) or _NAME_AND_BARE_UNIT.fullmatch(self.name)
        stem, unit = [part for part in match.groups() if part is not None] if match else (self.name, "")
        unit = (self.unit_row.strip("()[] -") or unit).replace(" ", "").rstrip(".")
        return stem.lower(), unit.lower().replace("μ", "u")


@dataclass(frozen=True, slots=True)
class Sheet:
    columns: Sequence[Column]
    lines: NDArray[np.int64]
    """The line of the file that each row is on."""
    settings: dict[str, str]

    def numbers(self, column: Column, rows: slice = slice(None)) -> NDArray[np.float64]:
        """These rows of a column, which must all hold a number."""
        name = f" of column {column.name!r}" if column.name else ""
        if column.bad_cell:
            line, text = column.bad_cell
            raise InputError(
                f"Line {line}{name} holds {text[:40]!r}, which is not a plain number like the others. "
                "Correct it or, if it is not data, remove the line."
            )
        if (missing := np.isnan(column.values[rows])).any():
            raise InputError(f"Line {self.lines[rows][missing.argmax()]}{name} has no value.")
        return column.values[rows]

    def setting(self, name: str) -> float | None:
        text = self.settings.get(name, "")
        return float(text.replace(",", ".")) if is_number(text) and "inf" not in text.lower() else None


def read_sheet(path: Path) -> Sheet:
    with open_text(path) as file:
        lines = _lines(file)
        if not (head := list(islice(lines, _HEAD_LINES))):
            raise InputError("The file is empty.")
        parser = _Parser(layout := find_layout(head))
        body = chain(head[layout.first_line :], lines)
        while batch := list(islice(body, _BATCH_LINES)):
            parser.add(batch)
    return parser.sheet()


def _lines(file: TextIO) -> Iterator[str]:
    while line := file.readline(_LONGEST_LINE):
        if len(line) == _LONGEST_LINE:
            raise InputError(f"A line is over {_LONGEST_LINE} characters long. Save one sample on each line.")
        yield line


class _Parser:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._next_line = layout.first_line + 1
        self._decimal_mark: str | None = None
        self._values: list[NDArray[np.float64]] = []
        self._lines: list[NDArray[np.int64]] = []
        self._bad_cells: dict[int, tuple[int, str]] = {}
        self._last_lines: list[str] = []

    def add(self, batch: list[str]) -> None:
        text = "".join(batch)
        if not self._decimal_mark and ("." in text or ("," in text and (self._layout.separator != "," or '"' in text))):
            cells = (cell for line in batch if "." in line or "," in line for cell in self._cells(line))
            self._decimal_mark = find_decimal_mark(islice(cells, 2000), self._layout.separator)
        if (values := self._parse_clean(batch, text)) is not None:
            lines = np.arange(len(batch)) + self._next_line
        else:
            values, lines = self._parse_each(batch)
        self._values.append(values)
        self._lines.append(lines)
        self._next_line += len(batch)
        self._last_lines = (self._last_lines + batch[-50:])[-50:]

    def sheet(self) -> Sheet:
        self._check_ending()
        layout = self._layout
        columns = [
            Column(
                name, unit, np.concatenate([values[:, index] for values in self._values]), self._bad_cells.get(index)
            )
            for index, (name, unit) in enumerate(zip(layout.names, layout.units, strict=True))
        ]
        return Sheet(columns, np.concatenate(self._lines), layout.settings)

    def _cells(self, line: str) -> list[str]:
        row = split(line, self._layout.separator)
        return [row[column] if column < len(row) else "" for column in self._layout.columns]

    def _parse_clean(self, batch: list[str], text: str) -> NDArray[np.float64] | None:
        """The quick way, for a batch in which every line is alike and holds plain numbers."""
        separator, columns = self._layout.separator, self._layout.columns
        if self._decimal_mark == ",":
            if "." in text or separator == ",":
                return None
            batch = text.replace(",", ".").splitlines()
        cells = len(text.split()) if separator == BLANKS else text.count(separator) + len(batch)
        if not 0 < cells <= self._layout.width * len(batch) or cells % len(batch) or text.isspace():
            return None
        try:
            delimiter = None if separator == BLANKS else separator
            values = np.loadtxt(batch, delimiter=delimiter, usecols=columns, comments=None, quotechar='"', ndmin=2)
        except ValueError:
            return None
        return values if len(values) == len(batch) and not np.isnan(values).any() else None

    def _parse_each(self, batch: list[str]) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
        rows, lines = [], []
        for number, line in enumerate(batch, self._next_line):
            if _REMARK.match(line) or not any(row := split(line, self._layout.separator)):
                continue
            if any(map(is_number, row[self._layout.width :])):
                raise InputError(f"Line {number} has more numbers than the others: {line.strip()[:60]!r}.")
            rows.append([self._number(cell, index, number) for index, cell in enumerate(self._cells(line))])
            lines.append(number)
        return np.array(rows, np.float64).reshape(-1, len(self._layout.columns)), np.array(lines, np.int64)

    def _number(self, cell: str, column: int, line: int) -> float:
        if is_number(cell) and ("." if self._decimal_mark == "," else ",") not in cell:
            return float(cell.replace(",", "."))
        if cell:
            self._bad_cells.setdefault(column, (line, cell))
        return math.nan

    def _check_ending(self) -> None:
        """A last line with no line end was cut short if it lacks a cell, or digits that all the others have."""
        *earlier, last = self._last_lines
        if last.endswith("\n") or _REMARK.match(last) or not any(split(last, self._layout.separator)):
            return
        cell = self._cells(last)[-1]
        endings = {_ending(self._cells(line)[-1]) for line in earlier}
        shorter = len(earlier) >= 20 and len(endings) == 1 and _ending(cell) < endings.pop()
        if not is_number(cell) or shorter:
            raise InputError(f"The file is truncated: line {self._next_line - 1} ends at {last.strip()[-40:]!r}.")


def _ending(cell: str) -> tuple[bool, int]:
    """Whether a number has an exponent, and the length of that or else of its decimals."""
    ending = match[0] if (match := _ENDING.search(cell)) else ""
    return ending[:1] in ("e", "E"), len(ending)
