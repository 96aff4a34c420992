"""Files in which a word on each row says which sensor it is from. The rows of each tag make a table."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ahrsd.logs.table.names import role_of, sensor_named
from ahrsd.logs.table.text import text_blocks

_LINES_TO_DETECT_BY = 20_000
_MOST_TAGS = 40
_NUMBER = r"[-+]?\d[-+\d.,:eETZ ]{0,40}?"


class Tag(NamedTuple):
    name: str
    row: re.Pattern[str]
    header: str

    def select(self, blocks: Iterator[str]) -> Iterator[str]:
        """The other lines are left blank, so that lines keep their numbers."""
        header = self.header
        for block in blocks:
            yield header + "\n".join(line if self.row.match(line) else "" for line in block.split("\n"))
            header = ""


def _row(separator: str, tag: str) -> re.Pattern[str]:
    """The tag comes after at most three numbers, and before one."""
    gap = rf'"? *{separator} *"?'
    return re.compile(rf' *"?(?:{_NUMBER}{gap}){{0,3}}?({tag}){gap}(?:[A-Za-z]\w*{gap})?[-+.\d]')


def tags_in(path: Path) -> list[Tag]:
    """Empty unless the rows of two or more sensors take turns."""
    if not path.is_file():  # A pipe can be read only once.
        return []
    lines = next(text_blocks(path, lambda text: None, None), "").split("\n")[:_LINES_TO_DETECT_BY]
    for separator in ("\t", ";", ",", r"\|", " "):
        any_row = _row(separator, r"[A-Za-z$][\w.$/-]{0,60}(?: [A-Za-z]+){0,3}?")
        if sum(any_row.match(line) is not None for line in lines[-100:]) < min(len(lines), 100) / 2:
            continue
        found = {at: match[1] for at, line in enumerate(lines) if (match := any_row.match(line))}
        names = [name for name, count in Counter(found.values()).most_common(_MOST_TAGS) if count > 2]
        inertial = {sensor_named(name) or "imu" for name in names if sensor_named(name) or "imu" in name.lower()}
        turns = sum(one != other for one, other in itertools.pairwise(found.values()))
        if (len(inertial) > 1 or inertial == {"imu"}) and len(names) > 1 and turns > max(10, len(found) / 200):
            others = [line for at, line in enumerate(lines[:300]) if at not in found]
            rows = {name: _row(separator, re.escape(name)) for name in names}
            return [Tag(name, row, _header(name, separator, others, lines[0], row)) for name, row in rows.items()]
    return []


def _header(tag: str, separator: str, lines: list[str], first_line: str, row: re.Pattern[str]) -> str:
    """The line that names this tag's columns, or else one that names those of all. It takes the first line's place."""
    if row.match(first_line):
        return ""
    own = re.compile(rf"(?:^|['\"#% ])({re.escape(tag)}{separator}[^'\"]*)")
    headers = [match[1] for line in lines if (match := own.search(line))] or lines[:1]
    named = (each for each in headers if sum(role_of(name) is not None for name in re.split(separator, each)) > 1)
    return next(named, "")
