"""Tables whose cells stand between separators."""

import contextlib
import csv
import itertools
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ahrsd.errors import InputError
from ahrsd.logs.table.cells import clock_seconds, is_clock, number, thousands_mark
from ahrsd.logs.table.names import GROUPS, role_of
from ahrsd.samples import Array

_SEPARATORS = ("\t", ";", ", ", ",", "|", " ")
"""The first wins a tie. A space stands for any run of blanks, and ", " is for numbers with decimal commas."""
_COMMENT_MARKS = "#%/"
_LINES_TO_CHOOSE_BY = 200
_AXIS = re.compile(r"([wxyz]|roll|pitch|yaw)(?![^\W_])", re.IGNORECASE)

Reject = Callable[[int, str], None]
"""Is told the index in its block, and the text, of a line that could not be read."""


def split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.split()
    if '"' in line:
        with contextlib.suppress(csv.Error):
            return next(csv.reader([line], delimiter=separator[0], skipinitialspace=True))
    return line.split(separator)


@dataclass(frozen=True)
class Delimited:
    separator: str
    names: list[str]
    """One for each column, empty where the file gives none"""
    first_line: int
    least_width: int
    """Less than the number of columns when the writer leaves off empty cells at the end of a row"""
    thousands: str
    text_columns: frozenset[int]
    clock_columns: frozenset[int]
    has_labels: bool
    """Whether its text cells look like `x=1.5` or `Accel:`, which is not a table of this kind after all"""

    def parse(self, block: str, reject: Reject) -> Array:
        """A row for each line of numbers. Empty and text cells are NaN."""
        with contextlib.suppress(ValueError):
            return self._parse_clean(block)
        rows = []
        for index, line in enumerate(block.split("\n")):
            cells = split(line, self.separator)
            if not any(cell.strip() for cell in cells) or _is_comment(line):
                continue
            if (row := self._row(cells)) is None:
                reject(index, line)
            else:
                rows.append(row)
        return np.array(rows, dtype=float).reshape(-1, len(self.names))

    def _parse_clean(self, block: str) -> Array:
        """NumPy's parser, several times as fast as `_row`. It raises at anything out of the ordinary."""
        width, separator = len(self.names), self.separator
        if self.thousands or self.clock_columns or separator == ", " or '"' in block or not block.strip():
            raise ValueError
        if separator != ",":
            block = block.replace(",", ".")
        if separator != " ":
            filled = f"{separator}nan{separator}"
            block = block.replace(separator * 2, filled).replace(separator * 2, filled)
            block = block.replace(f"{separator}\n", f"{separator}nan\n").replace(f"\n{separator}", f"\nnan{separator}")
        converters: dict[int | str, Callable[[str], float]] = dict.fromkeys(self.text_columns, _label)
        delimiter = None if separator == " " else separator
        rows = np.loadtxt(block.split("\n"), delimiter=delimiter, comments=None, converters=converters, ndmin=2)
        if rows.shape[1] != width:
            raise ValueError
        return rows

    def _row(self, cells: list[str]) -> list[float] | None:
        width = len(self.names)
        if len(cells) < self.least_width or any(cell.strip() for cell in cells[width:]):
            return None
        row = [math.nan] * width
        for column, cell in enumerate(cells[:width]):
            if column in self.text_columns and _is_summary(cell):
                return None
            if not cell or column in self.text_columns:
                continue
            value = clock_seconds(cell) if column in self.clock_columns else number(cell, self.thousands)
            if value is None:
                return None
            row[column] = value
        return row


def detect(lines: list[str]) -> Delimited | None:
    """From the first lines of a file. None if they have no rows of numbers."""
    late_lines = [line for line in lines if re.search(r"\d", line)][-_LINES_TO_CHOOSE_BY:]
    separator = max(_SEPARATORS, key=lambda separator: _merit(late_lines, separator))
    if separator == ", " and not any(re.search(r"\d,\d", line) for line in late_lines if _cells_of_row(line, ", ")):
        separator = ","
    rows = {index: cells for index, line in enumerate(lines) if (cells := _cells_of_row(line, separator))}
    if not rows:
        return None
    widths = Counter(len(cells) for cells in rows.values())
    width = max(widths, key=lambda width: (widths[width] * width, width))
    columns = [list(column) for column in zip(*(cells for cells in rows.values() if len(cells) == width), strict=True)]
    thousands = thousands_mark(columns)
    clock_columns = {index for index, column in enumerate(columns) if _most(map(is_clock, column))}
    text_columns = {
        index
        for index, column in enumerate(columns)
        if index not in clock_columns and _most(number(cell, thousands) is None for cell in column if cell.strip())
    }

    def fits(cells: list[str]) -> bool:
        numeric = (cell for index, cell in enumerate(cells[:width]) if index not in text_columns | clock_columns)
        return widths[len(cells)] > widths[width] / 20 and all(number(cell, thousands) is not None for cell in numeric)

    first_line = next((index for index, cells in rows.items() if fits(cells)), min(rows))
    common = [each for each in widths if widths[each] > max(1, widths[width] / 20)] or [width]
    ragged = separator != " " and len(common) > 1
    names = _header(lines[:first_line], separator, columns, max(common))
    in_use = max(index + 1 for index, column in enumerate(columns) if any(cell.strip() for cell in column))
    return Delimited(
        separator,
        names or [""] * width,
        first_line,
        min(common) if names and ragged else max(in_use, width - 1),
        thousands,
        frozenset(text_columns),
        frozenset(clock_columns),
        sum(role_of(name) is not None for name in names) < 3
        and (len(text_columns) >= 3 or any(re.search(r"[:=>()\[\]{}]", columns[index][-1]) for index in text_columns)),
    )


def _is_summary(label: str) -> bool:
    return label.strip(" :").lower() in ("total", "totals", "sum", "mean", "average")


def _label(cell: str) -> float:
    if _is_summary(cell):
        raise ValueError
    return math.nan


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%", "//"))


def _digits(text: str) -> int:
    return sum(map(str.isdigit, text))


def _is_value(cell: str) -> bool:
    if not any(map(str.isdigit, cell)):
        return False
    return number(cell) is not None or number(cell, ",") is not None or number(cell, ".") is not None or is_clock(cell)


def _cells_of_row(line: str, separator: str) -> list[str] | None:
    cells = split(line, separator)
    values = filter(_is_value, cells)
    return cells if len(cells) >= 2 and next(values, None) and next(values, None) and not _is_comment(line) else None


def _merit(lines: list[str], separator: str) -> int:
    """How many digits the separator makes sense of."""
    rows = (_cells_of_row(line, separator) or () for line in lines)
    return _digits("".join(filter(_is_value, itertools.chain.from_iterable(rows))))


def _most(flags: Iterable[bool]) -> bool:
    counts = Counter(flags)
    return counts[True] > counts[False]


def _sensor_columns(names: list[str]) -> int:
    return sum(bool(role and role.name not in GROUPS["unnamed"]) for role in map(role_of, names))


def _two_rows(upper: str, lower: str, separator: str) -> list[str]:
    """Sensors above their axes, each sensor written once or over every axis."""
    rows = [[cell.strip(" \t\"'\ufeff#%") for cell in split(line, separator)] for line in (upper, lower)]
    if sum(_AXIS.match(cell) is not None for cell in rows[1]) < 3:
        return []
    names, sensor = [], ""
    for above, below in itertools.zip_longest(*rows, fillvalue=""):
        sensor = above or (sensor if _AXIS.match(below) else "")
        names.append(f"{sensor} {below}".strip())
    return names


def _header(lines: list[str], separator: str, columns: list[list[str]], width: int) -> list[str]:
    """The names on the line above the rows that names most sensors, with the units from a line under it."""
    filled = max(index + 1 for index, column in enumerate(columns) if any(cell.strip() for cell in column))
    candidates: dict[int, tuple[float, list[str]]] = {}
    for index, line in enumerate(lines):
        line = line.strip(" \ufeff").lstrip(_COMMENT_MARKS + " ")
        # People type a header with one separator and print the rows with another.
        for each in (separator, *_SEPARATORS):
            text = re.sub(r"\s+(?=[(\[])", "", line) if each == " " else line
            names = [name.strip(" \t\"'") for name in split(text, each)]
            while len(names) > width and not names[-1]:
                names.pop()
            named = sum(role_of(name) is not None for name in names)
            wide_enough = len(names) >= filled and (len(names) <= width or (named >= 3 and separator != " "))
            if named >= 3 and len(names) < filled and each == separator:
                candidates[index] = (named - 0.5, names)
            if wide_enough and not any(map(_is_value, names)) and (named >= 3 or each == separator != " "):
                candidates[index] = (named, names)
                break
    for index in range(1, len(lines)):
        names = _two_rows(lines[index - 1], lines[index], separator)[:width]
        alone = (_sensor_columns(candidates[at][1]) for at in (index - 1, index) if at in candidates)
        if len(names) >= filled and _sensor_columns(names) > max([2, *alone]):
            candidates[index] = (math.inf, names)
    if not candidates:
        return []
    best = max(candidates, key=lambda index: (candidates[index][0], index))
    names = candidates[best][1]
    if separator == "," and filled >= 2 * len(names) - 1 and not any("." in cell for cell in columns[-1]):
        raise InputError(
            f"its header has {len(names)} names and its rows have {filled} cells, so the commas between cells "
            "cannot be told from decimal commas: save it with semicolons or decimal points"
        )
    if len(names) == filled - 1 and all(map(is_clock, columns[0])):
        return ["time", *names]
    if len(names) < filled or sum(map(bool, names)) < 2:
        return []
    units = split(re.sub(r"[()\[\]]", "", lines[best + 1]), separator) if best + 1 < len(lines) else []
    units = [unit.strip() for unit in units]
    if len(units) == len(names):
        names = [f"{name} [{unit}]" if unit else name for name, unit in zip(names, units, strict=True)]
    return names + [""] * (width - len(names))
