"""Where a table begins and how it is laid out, under any amount of console chatter."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ahrsd.errors import InputError
from ahrsd.logs.table import delimited as table_delimited
from ahrsd.logs.table.columns import Roles, assign_roles, is_counter
from ahrsd.logs.table.labelled import Labelled
from ahrsd.logs.table.names import GROUPS, role_of
from ahrsd.samples import Array

_LINES_TO_DETECT_BY = 600
_KINDS_TO_TRY = 4
_FEWEST_ROWS = 12
_UNLIKELY, _AMONG_WORDS, _PLAIN = range(3)
_NUMBER = re.compile(r"[-+]?\d[\d.]*(?:[eE][-+]?\d+)?")
_THREE_NUMBERS = re.compile(r"(?:\D*+\d++){3}")
_SENSOR_ROLES = {role for group in ("gyro", "accel", "mag", "unnamed") for role in GROUPS[group]}


class Start(NamedTuple):
    """One reading of the first lines of a file."""

    layout: table_delimited.Delimited | Labelled
    roles: Roles
    rows: Array
    rejected: list[tuple[int, str]]
    """The index and text of each line that was left out, from the first row on"""


def read_start(lines: list[str], columns: str | Sequence[str] | None) -> Start:
    """From the top if that makes sense of the file, and otherwise from wherever makes the most."""
    if not any(line.strip() for line in lines):
        raise InputError("it is empty")
    _refuse_binary(lines)
    try:
        top = _read(lines, columns)
    except InputError:
        # A few lines that happen to read well must not hide what is wrong with the table itself.
        if lower := [start for start in _lower_starts(lines, columns) if len(start.rows) > len(start.rejected)]:
            return max(lower, key=_rank)
        raise
    likeness, rows = _rank(top)
    if (likeness and len(top.rejected) < _FEWEST_ROWS) or (likeness == _PLAIN and len(top.rejected) < rows / 2):
        return top
    return max([top, *_lower_starts(lines, columns)], key=_rank)


def _has_numbers(line: str) -> bool:
    return _THREE_NUMBERS.match(line, 0, 200) is not None


def _sample(lines: list[str]) -> list[str]:
    ends = list(itertools.islice((at for at, line in enumerate(lines) if _has_numbers(line)), _LINES_TO_DETECT_BY))
    return [line[:5000] for line in lines[: ends[-1] + 1 if ends else _LINES_TO_DETECT_BY]]


def _refuse_binary(lines: list[str]) -> None:
    sample = _sample(lines)
    if len(re.findall(r"[\x01-\x08\x0e-\x1a]", text := "".join(sample[len(sample) // 2 :]))) > len(text) / 50:
        raise InputError("it is binary, not a table of numbers")


def _layout(sample: list[str]) -> table_delimited.Delimited | Labelled:
    delimited = table_delimited.detect(sample)
    if delimited and not delimited.has_labels:
        return delimited
    labelled = Labelled(sample)
    if len(labelled.names) >= 3:
        return labelled
    if delimited is None:
        raise InputError("it has no rows of numbers")
    return delimited


def _read(lines: list[str], columns: str | Sequence[str] | None) -> Start:
    layout, rejected = _layout(_sample(lines)), []
    first = layout.first_line
    rows = layout.parse("\n".join(lines[first:]), lambda index, line: rejected.append((first + index, line)))
    rows = rows[~np.isnan(rows).all(axis=1)]
    if not len(rows):
        raise InputError("it has no rows of numbers")
    return Start(layout, assign_roles(layout.names, rows, columns), rows, rejected)


def _lower_starts(lines: list[str], columns: str | Sequence[str] | None) -> Iterator[Start]:
    """Sensor data as read from where each of the commonest kinds of line sets in, with the numbers above blanked."""
    kinds: dict[str, list[int]] = defaultdict(list)
    for index, line in enumerate(lines):
        if _has_numbers(line):
            kinds[" ".join(_NUMBER.sub("0", line[:200]).split())].append(index)
    first_numbers = min((places[0] for places in kinds.values()), default=0)
    for places in sorted(kinds.values(), key=len, reverse=True)[:_KINDS_TO_TRY]:
        begin = next((at for at, later in zip(places, places[_FEWEST_ROWS:], strict=False) if later - at < 150), 0)
        if begin <= first_numbers:
            continue
        # A header may have numbers in it too, as in m/s2.
        above = ["" if len(re.findall(r"(?<![\w^])\d", line[:200])) >= 2 else line for line in lines[:begin]]
        try:
            start = _read(above + lines[begin:], columns)
        except InputError:
            continue
        if _rank(start)[0] and len(start.rows) >= _FEWEST_ROWS:
            yield start


def _rank(start: Start) -> tuple[int, int]:
    """How like sensor data it is, then how much of it there is."""
    layout = start.layout
    columns = [column for role, (column, _) in start.roles.items() if role in _SENSOR_ROLES]
    names, values = [layout.names[column] for column in columns], start.rows[:, columns]
    rows = int(np.isfinite(values).any(axis=1).sum())
    if any(role and role.name in _SENSOR_ROLES for role in map(role_of, names)):
        return _PLAIN, rows
    if sum((each != each[0]).any() and not is_counter(each) for each in values.T) < 3:
        return _UNLIKELY, rows
    if isinstance(layout, Labelled):
        return _UNLIKELY if any(names) else _AMONG_WORDS, rows
    return _UNLIKELY if len(layout.text_columns) > 2 else _AMONG_WORDS if layout.text_columns else _PLAIN, rows
