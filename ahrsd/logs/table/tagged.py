"""Files in which a tag on each row says which sensor or device it is from. The rows of each tag make a table."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ahrsd.logs.table.delimited import split
from ahrsd.logs.table.names import android_labels, role_of, sensor_labelled
from ahrsd.logs.table.text import text_blocks

_LINES_TO_DETECT_BY = 20_000
_MOST_TAGS = 40
_NUMBER = r"[-+]?\d[-+\d.,:eETZ ]{0,40}?"
_TAG_COLUMN = re.compile(
    r"(sensor|device|imu|node)(type|name|id|index|address)?|type|tag|source|mac|address|instance|i"
)


class Tag(NamedTuple):
    name: str
    row: re.Pattern[str]
    header: str
    label: str
    """Names its sensor, if anything does"""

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
    """Empty unless it has the rows of two or more sensors."""
    if not path.is_file():  # A pipe can be read only once.
        return []
    lines = next(text_blocks(path, lambda text: None, None), "").split("\n")[:_LINES_TO_DETECT_BY]
    return _by_header(lines) or _by_rows(lines)


def _common(tags: list[str]) -> tuple[list[str], float]:
    """The tags that recur, and the share of rows at which the tag changes."""
    names = [name for name, count in Counter(tags).most_common(_MOST_TAGS) if count > 2]
    turns = sum(one != other for one, other in itertools.pairwise(tags))
    return names, turns / len(tags) if turns > 10 else 0.0


def _by_header(lines: list[str]) -> list[Tag]:
    """One header for all, with a column such as `sensor` or `device`."""
    for header, separator in itertools.product(lines[:20], "\t;,"):
        cells = split(header[:5000], separator)
        named = [at for at, cell in enumerate(cells) if _TAG_COLUMN.fullmatch(re.sub(r"[\W_]", "", cell.lower()))]
        if not named or sum(role_of(cell) is not None for cell in cells) < 3:
            continue
        for column in named:
            rows = [row for line in lines if len(row := split(line, separator)) > column]
            tags = [row[column].strip(' "') for row in rows]
            names, turns = _common(tags)
            labels = android_labels(names)
            # Devices fill the same cells. A number may be a reading or a count, so it must change on most rows.
            alike = len({tuple(map(bool, rows[tags.index(name)])) for name in names}) == 1
            devices = alike and len(set(tags)) < 20 and turns > (0.3 if all(map(str.isdigit, names)) else 0.005)
            if len(set(map(sensor_labelled, labels)) - {None}) > 1 or (devices and len(names) > 1):
                before = rf'(?:(?:"[^"]*")?+[^{separator}]*{separator}){{{column}}}[ "]*'
                return [
                    Tag(name, re.compile(rf'{before}{re.escape(name)}[ "]*(?:{separator}|$)'), header, label)
                    for name, label in zip(names, labels, strict=True)
                ]
    return []


def _by_rows(lines: list[str]) -> list[Tag]:
    """A word near the start of each row."""
    for separator in ("\t", ";", ",", r"\|", " "):
        any_row = _row(separator, r"[A-Za-z$][\w.$/-]{0,60}(?: [A-Za-z]+){0,3}?")
        if sum(any_row.match(line) is not None for line in lines[-100:]) < min(len(lines), 100) / 2:
            continue
        found = {at: match[1] for at, line in enumerate(lines) if (match := any_row.match(line))}
        names, turns = _common(list(found.values()))
        inertial = {sensor_labelled(name) or ("imu" if "imu" in name.lower() else None) for name in names} - {None}
        if (len(inertial) > 1 or inertial == {"imu"}) and len(names) > 1 and turns > 0.005:
            others = [line for at, line in enumerate(lines[:300]) if at not in found]
            rows = {name: _row(separator, re.escape(name)) for name in names}
            return [Tag(name, row, _header(name, separator, others, lines[0], row), name) for name, row in rows.items()]
    return []


def _header(tag: str, separator: str, lines: list[str], first_line: str, row: re.Pattern[str]) -> str:
    """The line that names this tag's columns, or else one that names those of all. It takes the first line's place."""
    if row.match(first_line):
        return ""
    own = re.compile(rf"(?:^|['\"#% ])({re.escape(tag)}{separator}[^'\"]*)")
    headers = [match[1] for line in lines if (match := own.search(line))] or lines[:1]
    named = (each for each in headers if sum(role_of(name) is not None for name in re.split(separator, each)) > 1)
    return next(named, "")
