"""The one reader of tables of numbers, for replay and calibration. It streams, so memory stays flat."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from ahrsd.errors import InputError
from ahrsd.logs.table.columns import times_in
from ahrsd.logs.table.names import GROUPS
from ahrsd.logs.table.start import read_start
from ahrsd.logs.table.tagged import Tag
from ahrsd.logs.table.text import text_blocks
from ahrsd.logs.table.units import parse_unit
from ahrsd.samples import Array

_DAY = 86400.0


class Table:
    """Opening it reads the first megabyte, to find the layout and the columns. `blocks` can be gone through once.

    `warn` is told about what was left out, and `progress` the share of the file read so far. With a `tag`, it is the
    table of the rows that have that tag.
    """

    def __init__(
        self,
        path: Path,
        columns: str | Sequence[str] | None = None,
        *,
        warn: Callable[[str], None],
        progress: Callable[[float], None] | None = None,
        tag: Tag | None = None,
    ) -> None:
        self.path, self._warn = path, warn
        self._text = text_blocks(path, warn, progress)
        if tag:
            self._text = tag.select(self._text)
        self._rejected, self._first_rejected = 0, ""
        self._last_clock: dict[int, float] = {}
        lines = "".join(itertools.islice(self._text, 2)).split("\n")
        try:
            self._layout, self._roles, self.head, rejected = read_start(lines, columns)
        except InputError as error:
            raise InputError(f"cannot read {path}: {error}") from None
        self._upward = "vu" in self._roles and "vd" not in self._roles and "vn" in self._roles
        if self._upward:
            self._roles["vd"] = self._roles.pop("vu")
        self.preamble = lines[: self._layout.first_line]
        self.names, self.clock_columns = self._layout.names, self._layout.clock_columns
        self._line = 1
        for index, line in rejected:
            self._reject(index, line)
        self._line = len(lines)
        self._carry_past_midnight(self.head)

    def blocks(self) -> Iterator[Array]:
        yield self.head
        yield from (rows for text in self._text if len(rows := self._parse(text)))
        if self._rejected:
            count = "a line that is" if self._rejected == 1 else f"{self._rejected} lines that are"
            self._warn(f"{self.path}: left out {count} not like the rest, starting at {self._first_rejected}")

    def has(self, name: str) -> bool:
        """Whether it has the role, or the group of three. Part of a group is an error."""
        roles = GROUPS.get(name, (name,))
        missing = [role for role in roles if role not in self._roles]
        if missing in (["alt"], ["vd"]) and name in GROUPS:
            return True
        if missing and len(missing) < len(roles) and name != "unnamed" and missing != ["lat", "lon"]:
            present = [role for role in roles if role in self._roles]
            raise InputError(
                f"{self.path} has {' and '.join(present)} but no {' or '.join(missing)}: "
                "add the column, or name the columns in order with --columns"
            )
        return not missing

    def columns(self, name: str) -> list[int]:
        """Those of a role or a group that it has."""
        return [self._roles[role][0] for role in GROUPS.get(name, (name,)) if role in self._roles]

    def name(self, *columns: int) -> str:
        """For people."""
        if all(self.names[column] for column in columns):
            return ", ".join(self.names[column] for column in columns)
        return f"column{'s' * (len(columns) > 1)} {', '.join(str(column + 1) for column in columns)}"

    def take(self, name: str, rows: Array) -> Array:
        """The column of a role, or the three of a group, from one of the blocks."""
        if name in GROUPS:
            absent = np.full(len(rows), np.nan)
            return np.column_stack([self.take(role, rows) if role in self._roles else absent for role in GROUPS[name]])
        column = self._roles[name][0]
        values = times_in(self.names, rows, column) if name == "t" else rows[:, column]
        return -values if name == "vd" and self._upward else values.copy()

    def unit(self, name: str, option: str | None = None) -> float | None:
        """The size of a role's or group's unit as the option, or else the file, states it."""
        if option is not None:
            return parse_unit("time" if name == "t" else name, option)
        column, size = self._roles.get(GROUPS.get(name, (name,))[0], (-1, None))
        return 1.0 if column in self._layout.clock_columns else size

    def _parse(self, text: str) -> Array:
        rows = self._layout.parse(text, self._reject)
        self._line += text.count("\n")
        rows = rows[~np.isnan(rows).all(axis=1)]
        self._carry_past_midnight(rows)
        return rows

    def _carry_past_midnight(self, rows: Array) -> None:
        for column in self._layout.clock_columns:
            known = np.isfinite(rows[:, column])
            if known.any():
                times = rows[known, column]
                unwrapped = np.unwrap(np.r_[self._last_clock.get(column, times[0]), times], period=_DAY)
                rows[known, column], self._last_clock[column] = unwrapped[1:], unwrapped[-1]

    def _reject(self, index: int, line: str) -> None:
        self._rejected += 1
        self._first_rejected = self._first_rejected or f"line {self._line + index}: {line.strip()[:60]!r}"
