"""Console output with words among the numbers, such as `Accel X: 0.1 Y: 0.2 Z: 9.8`, a line a sample or several."""

import math
import re
from collections import Counter

import numpy as np

from ahrsd.logs.table.cells import CLOCK, clock_seconds, is_clock
from ahrsd.logs.table.delimited import Reject
from ahrsd.logs.table.names import role_of, sensor_named
from ahrsd.samples import Array

_MOTIONCAL = ["ax", "ay", "az", "gx", "gy", "gz", "mx", "my", "mz"]
"""What the nine numbers after `Raw:` are, in the sketches written for PJRC's MotionCal."""

Shape = tuple[str, ...]
"""The text before, between and after the numbers of a line."""


class Labelled:
    """Lines of each common shape have their own columns. A row ends when a shape comes round again."""

    first_line = 0

    def __init__(self, lines: list[str]) -> None:
        text = "\n".join(re.sub(CLOCK, "", line) for line in lines[len(lines) // 2 :])
        decimal_comma = re.search(r"\d,\d", text) and not re.search(r"\d\.\d|\d,-?\d+,-?\d", text)
        mark = "," if decimal_comma else r"\."
        # Digits that end a word, as in m/s2 or imu1, are no number. Those straight after a lone X are.
        start = r"(?:(?<![\w^.])|(?<=\b[xyzXYZ]))"
        self._number = re.compile(rf"({CLOCK}|[-+−]?{start}\d+(?:{mark}\d+)?(?:[eE][-+]?\d+)?|(?i:\bnan\b))")
        split = [self._split(line) for line in lines]
        counts = Counter(shape for shape, cells in split if cells)
        most = max((count for shape, count in counts.items()), default=0)
        self.names: list[str] = []
        self.clock_columns: set[int] = set()
        self._columns: dict[Shape, int] = {}
        for index, (shape, cells) in enumerate(split):
            if cells and shape not in self._columns and counts[shape] > max(1, most / 4):
                self._columns[shape] = len(self.names)
                self.clock_columns |= {len(self.names) + at for at, cell in enumerate(cells) if is_clock(cell)}
                self.names += _names(shape, cells, lines[max(0, index - 5) : index])
        self._row: list[float] = []
        self._seen: set[Shape] = set()

    def parse(self, block: str, reject: Reject) -> Array:
        rows = []
        for index, line in enumerate(block.split("\n")):
            shape, cells = self._split(line)
            if (column := self._columns.get(shape)) is None:
                if cells:
                    reject(index, line)
                continue
            if shape in self._seen:
                rows.append(self._row)
                self._seen.clear()
            if not self._seen:
                self._row = [math.nan] * len(self.names)
            self._seen.add(shape)
            self._row[column : column + len(cells)] = map(_value, cells)
            if len(self._seen) == len(self._columns):
                rows.append(self._row)
                self._seen.clear()
        return np.array(rows, dtype=float).reshape(-1, len(self.names))

    def _split(self, line: str) -> tuple[Shape, list[str]]:
        parts = self._number.split(line)
        return tuple(" ".join(words.split()) for words in parts[::2]), parts[1::2]


def _value(cell: str) -> float:
    if ":" in cell:
        seconds = clock_seconds(cell)
        return math.nan if seconds is None else seconds
    return float(cell.replace(",", ".").replace("−", "-"))


def _names(shape: Shape, cells: list[str], lines_above: list[str]) -> list[str]:
    labels = [words if re.search(r"[^\W\d]", words) else "" for words in shape]
    skipped = int(is_clock(cells[0]))
    count = len(cells) - skipped
    names = ["time"] * skipped
    if count == 9 and labels[skipped].lower().strip("->: ") == "raw":
        return names + _MOTIONCAL
    for line in reversed(lines_above):
        header = re.findall(r"[^\W\d]\w*", line)
        if len(header) == count and sum(role_of(name) is not None for name in header) >= 3 and not any(labels):
            return names + header
    sensor, column = "", skipped
    while column < len(cells):
        label = labels[column]
        sensor = sensor_named(label) or sensor
        run = 1 + next((at for at, later in enumerate(labels[column + 1 : -1]) if later), len(cells) - column - 1)
        last_word = (re.findall(r"\w+", label) or [""])[-1]
        if run == 3 and sensor_named(label):
            names += [f"{sensor} {axis}" for axis in "xyz"]
        elif run > 1:
            names += [""] * run
        elif last_word.lower() in ("x", "y", "z"):
            names.append(f"{sensor} {last_word}".strip())
        else:
            # What stands before the name may be the unit of the number before.
            names.append(last_word if role_of(last_word) else label.strip(" ,;:="))
        column += run
    return names
