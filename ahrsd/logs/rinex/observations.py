"""Epochs of code and carrier phase from a RINEX observation file."""

import logging
import math
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ahrsd.earth import LEAP_SECONDS, WEEK
from ahrsd.errors import InputError
from ahrsd.gnss.orbits.ephemeris import BEIDOU_LAG
from ahrsd.gnss.signals import CARRIERS, SYSTEM_LETTERS, SYSTEMS_BY_LETTER, is_geostationary
from ahrsd.logs.rinex.text import header_entry, leap_seconds, read_header, start_of_minute, text_lines, warn_of_damage
from ahrsd.samples import RawEpoch, System

log = logging.getLogger(__name__)

_CELL = 16
_ABSENT = 1 << 20
"""A column past the end of any line"""
_MOST_LINES = 999
_LONGEST_LOCK = 64.5
_LOST_LOCK, _HALF_CYCLE = 1, 2
_GEOSTATIONARY_SIGNALS = {0: 1, 2: 3, 4: 10}


class _Column(NamedTuple):
    start: int
    scale: int


def read_observations(path: Path, receiver: int = 0) -> Iterator[RawEpoch]:
    """Each epoch's `t` is GPS time in seconds. A damaged line or epoch is skipped with a warning."""
    with closing(text_lines(path)) as lines:
        header = read_header(path, lines, "O")
        try:
            reader = _EpochReader(receiver, header)
        except (ValueError, IndexError):
            raise InputError(f"{path} has a damaged header") from None
        if not any(reader.columns.values()):
            raise InputError(f"{path} lists no carrier phase of GPS, Galileo, BeiDou, QZSS or GLONASS in its header")
        if reader.columns.get("R") and not reader.channels:
            log.warning("%s has no GLONASS SLOT / FRQ # line, so GLONASS is left out", path)
        count = 0
        for title, *body in _blocks(lines):
            try:
                epoch = reader.read(title, body)
            except (ValueError, OverflowError, IndexError):
                reader.skip()
                continue
            if epoch:
                count += 1
                yield epoch
    if not count:
        raise InputError(f"{path} has no readable epoch after its header")
    warn_of_damage(path, reader.damaged)


def _blocks(lines: Iterator[str]) -> Iterator[list[str]]:
    block: list[str] = []
    for line in lines:
        if line[0] == ">":
            if block:
                yield block
            block = [line]
        elif 0 < len(block) <= _MOST_LINES:
            block.append(line)
    if block:
        yield block


def _value(line: str, start: int) -> float:
    cell = line[start : start + 14]
    if not cell or cell.isspace():
        return math.nan
    if len(cell) < 14 or cell[10] != "." or not cell[11:].isdigit():
        raise ValueError("the line is cut short or out of step")
    return float(cell) or math.nan


class _EpochReader:
    def __init__(self, receiver: int, header: list[tuple[str, str]]) -> None:
        self.damaged = 0
        self.channels: dict[int, int] = {}
        self.columns: dict[str, list[tuple[int, list[_Column]]]] = {}
        """For each system's signals, the columns of code, phase, Doppler and strength"""
        self._receiver = receiver
        self._types: dict[str, list[str]] = {}
        self._scales: dict[tuple[str, str], int] = {}
        self._model = ""
        self._to_gps_time = 0.0
        self._locked_since: dict[tuple[int, int, int], float] | None = None
        self._take_header(header)

    def _take_header(self, header: list[tuple[str, str]]) -> None:
        letter, scale = "", 1
        for label, content in header:
            content = content.upper()
            if label == "SYS / # / OBS TYPES":
                if content[0] != " ":
                    letter = content[0]
                    self._types[letter] = []
                self._types.setdefault(letter, []).extend(content[6:].split())
            elif label == "SYS / SCALE FACTOR":
                if content[0] != " ":
                    letter, scale = content[0], max(int(content[1:6]), 1)
                for name in content[10:].split() or self._types.get(letter, []):
                    self._scales[letter, name] = scale
            elif label == "GLONASS SLOT / FRQ #":
                for start in range(4, len(content.rstrip()), 7):
                    self.channels[int(content[start + 1 : start + 3])] = int(content[start + 3 : start + 6])
            elif label == "REC # / TYPE / VERS":
                self._model = content[20:40].strip().replace("UNKNOWN", "")
            elif label == "TIME OF FIRST OBS":
                offsets = {"BDT": BEIDOU_LAG, "GLO": leap_seconds(header, LEAP_SECONDS)}
                self._to_gps_time = offsets.get(content[48:51], 0.0)
        self.columns = {letter: list(self._signals(letter)) for letter in self._types}

    def _column(self, letter: str, name: str) -> _Column:
        types = self._types.get(letter, [])
        return _Column(3 + _CELL * types.index(name) if name in types else _ABSENT, self._scales.get((letter, name), 1))

    def _signals(self, letter: str) -> Iterator[tuple[int, list[_Column]]]:
        for carrier in CARRIERS:
            for signal, codes in carrier.signals.items() if SYSTEM_LETTERS[carrier.system] == letter else ():
                if code := next((code for code in codes.split() if f"L{code}" in self._types[letter]), None):
                    yield signal, [self._column(letter, kind + code) for kind in "CLDS"]

    def skip(self) -> None:
        """The lost epoch may have flagged a slip, so every lock starts again."""
        self.damaged += 1
        self._locked_since = {}

    def read(self, title: str, body: list[str]) -> RawEpoch | None:
        flag, count = int(title[29:32]), int(title[32:35])
        if flag > 1:
            if flag in (3, 4):
                self._take_header([header_entry(line) for line in body[:count]])
            return None
        *minute, second = title[1:29].split()
        week, tow = divmod(start_of_minute(minute) + self._to_gps_time, WEEK)
        tow += float(second)
        if week < 0 or not 0 <= float(second) < 61 or len(body) > count:
            raise ValueError("the date is impossible, or the next epoch has lost its first line")
        week, tow = week + tow // WEEK, tow % WEEK
        t = week * WEEK + tow

        before = {} if flag else self._locked_since
        self._locked_since = {}
        rows = []
        for line in body:
            try:
                rows += self._read_line(line, t, before, self._locked_since)
            except ValueError:
                self.damaged += 1
        if not rows:
            return None
        table = np.array(rows).T.copy()
        system, satellite, signal, channel = table[:4].astype(np.int64)
        pseudorange, phase, doppler, strength, lock_time, resolved = table[4:]
        return RawEpoch(
            *(t, self._receiver, int(week), tow, system, satellite, signal, channel),
            *(pseudorange, phase, doppler, strength, lock_time),
            sigma_phase=np.full(len(rows), np.nan),
            half_cycle_resolved=resolved > 0,
            half_cycle_subtracted=np.zeros(len(rows), dtype=bool),
            model=self._model,
        )

    def _read_line(
        self,
        line: str,
        t: float,
        locked_before: dict[tuple[int, int, int], float] | None,
        locked_now: dict[tuple[int, int, int], float],
    ) -> list[tuple[float, ...]]:
        letter, satellite = line[0].upper(), int(line[1:3])
        if letter not in SYSTEMS_BY_LETTER or satellite < 1:
            raise ValueError("this is no satellite")
        system = SYSTEMS_BY_LETTER[letter]
        channel = self.channels.get(satellite) if system == System.GLONASS else 0
        if channel is None:
            return []
        rows: list[tuple[float, ...]] = []
        for signal, columns in self.columns.get(letter, ()):
            code, phase, doppler, strength = (_value(line, start) / scale for start, scale in columns)
            if math.isnan(code) and math.isnan(phase):
                continue
            flags, grade = (int(line[columns[1].start + at :][:1].strip() or 0) for at in (14, 15))
            if math.isnan(strength):
                strength = 6.0 * grade + 3 if grade else 40.0
            if is_geostationary(system, satellite):
                signal = _GEOSTATIONARY_SIGNALS.get(signal, signal)
            key, since = (system, satellite, signal), t
            if not math.isnan(phase):
                if locked_before is None:  # Tracking began before the file did.
                    since = t - _LONGEST_LOCK
                elif not flags & _LOST_LOCK:
                    since = locked_before.get(key, t)
                locked_now[key] = since
            lock_time = min(max(t - since, 0.0), _LONGEST_LOCK)
            resolved = not math.isnan(phase) and not flags & _HALF_CYCLE
            rows.append((*key, channel, code, phase, doppler, strength, lock_time, resolved))
        return rows
