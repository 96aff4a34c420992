"""A whole log in memory for a fit, in the units it was written in, and the file that live samples are kept in."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from ahrsd.calibration.store import Calibration
from ahrsd.earth import STANDARD_GRAVITY
from ahrsd.errors import InputError
from ahrsd.logs.sensors.formats import format_of
from ahrsd.logs.sensors.log import RawLog
from ahrsd.logs.sensors.source import Reading, Rows
from ahrsd.logs.sensors.units import Unit
from ahrsd.logs.table.clock import stated_rate
from ahrsd.logs.table.clues import time_unit_for, typical_size, typical_step
from ahrsd.logs.table.columns import is_counter
from ahrsd.logs.table.names import GROUPS, role_of
from ahrsd.logs.table.reader import Table
from ahrsd.logs.table.tagged import tags_in
from ahrsd.logs.table.units import parse_unit
from ahrsd.samples import Array, Flags, ImuBatch, Integers, MagSample

SAMPLES_VERSION = 1
_MOST_ROWS = 5_000_000
_SMALLEST_VALUE, _LARGEST_VALUE = 1e-20, 1e12
_SENSORS = {"accel": "accelerometer", "gyro": "gyro", "mag": "magnetometer", "temperature": "temperature"}


@dataclass(frozen=True)
class Recording:
    """Each sensor that the file has, at the instants of the one that leads."""

    sensors: dict[str, Array]
    units: dict[str, float | None]
    """The size of each sensor's unit in SI or microtesla, where the file or an option states it"""
    rate: float | None
    chips: dict[str, str]

    def chip(self, part: str = "imu") -> str | None:
        return self.chips.get(part)

    def own(self, calibration: Calibration) -> Calibration:
        return calibration.for_chips(self.chip(), self.chip("magnetometer"))

    def accel_unit(self) -> float | None:
        size = (typical_size(self.sensors["accel"]) or 0.0) / STANDARD_GRAVITY
        return self.units["accel"] or next((unit for unit in (1.0, STANDARD_GRAVITY) if 0.75 < size * unit < 1.3), None)

    def calibrated_accel(self, calibration: Calibration) -> Array | None:
        """None when there is no calibration for it, or its unit is not known."""
        imu = self.own(calibration).imu
        if "accel" not in self.sensors or not imu or not (unit := self.accel_unit()):
            return None
        corrected: Array = (self.sensors["accel"] * unit - imu.accel.offset) @ np.transpose(imu.accel.matrix)
        return corrected


def read_recording(path: Path, leads: tuple[str, ...], reading: Reading, note: Callable[[str], None]) -> Recording:
    """The first of `leads` that the file has sets the instants. Three bare columns are taken for the first of all."""
    merged = format_of(path) != "table" or tags_in(path)
    columns, units, chips, rate = (_from_log if merged else _from_table)(path, leads, reading, note)
    lead = next(name for name in leads if name in columns)
    for name in columns.keys() & GROUPS.keys():
        if _wraps(columns[name]):
            note(f"The {_SENSORS[name]}'s counts wrap round at 65536, so those from 32768 up are taken as negative.")
            columns[name][columns[name] >= 2**15] -= 2**16
    rows = np.flatnonzero(_present(columns[lead]))
    if not len(rows):
        raise InputError(f"{path} has no {_SENSORS[lead]} samples in its columns")
    if "t" in columns and not reading.rate:
        timed, rows = _timing(columns["t"], rows, units["t"], lead != "mag", note)
        rate = timed or rate
    sensors = {name: found for name in _SENSORS if name in columns and (found := _at(columns[name], rows)) is not None}
    if lead not in sensors:
        raise InputError(f"{path} has nothing but zeros from the {_SENSORS[lead]}: was it switched on?")
    return Recording(sensors, units, reading.rate or rate, chips)


class _Contents(NamedTuple):
    columns: dict[str, Array]
    units: dict[str, float | None]
    chips: dict[str, str]
    rate: float | None
    """As a header states it"""


def _from_table(path: Path, leads: tuple[str, ...], reading: Reading, note: Callable[[str], None]) -> _Contents:
    table = Table(path, reading.columns, warn=note)
    preamble = dict(re.findall(r"^# (ahrsd samples|imu|magnetometer): (\S+)", "\n".join(table.preamble), re.MULTILINE))
    if (version := preamble.pop("ahrsd samples", "1")) != str(SAMPLES_VERSION):
        raise InputError(f"{path} has samples of version {version}, which this ahrsd does not read: upgrade ahrsd")
    names = {name: name for name in (*_SENSORS, "t") if (name != "mag" or name in leads) and table.has(name)}
    if table.has("unnamed") and not names.keys() & set(leads):
        names[leads[0]] = "unnamed"
    if not names.keys() & set(leads):
        raise InputError(
            f"{path} has no {_SENSORS[leads[0]]} columns ({','.join(GROUPS[leads[0]])}). "
            "If they are there under other names, name the columns in order with --columns"
        )
    claimed = [role.name for role in map(role_of, table.names) if role]
    for name in leads:
        if claimed.count(GROUPS[name][0]) > 1:
            note(f"It has more than one {_SENSORS[name]}. {table.name(*table.columns(name))} are used.")
    options = {"accel": reading.accel_unit, "gyro": reading.gyro_unit, "mag": reading.mag_unit, "t": reading.time_unit}
    units = {name: table.unit(name, option) for name, option in options.items()}
    blocks = ({name: table.take(role, block) for name, role in names.items()} for block in table.blocks())
    return _Contents(_whole(path, blocks, note), units, preamble, stated_rate(table))


def _from_log(path: Path, leads: tuple[str, ...], reading: Reading, note: Callable[[str], None]) -> _Contents:
    log = RawLog([path], reading, note, wanted=[name for name in _SENSORS if name != "mag" or name in leads])
    if not log.chosen.keys() & set(leads):
        raise InputError(f"{path} has no {_SENSORS[leads[0]]} samples")
    columns = _whole(path, log.blocks(), note)
    units = {name: log.stated_unit(name) for name in ("accel", "gyro", "mag")}
    for name, text in log.account({name: Unit(size) for name, size in units.items() if size}).items():
        note(f"{name}: {text}")
    return _Contents(columns, units | {"t": 1.0}, {}, None)


def _whole(path: Path, blocks: Iterable[Rows], note: Callable[[str], None]) -> Rows:
    parts, count = [], 0
    for block in blocks:
        if count >= _MOST_ROWS:
            note(f"Only the first {count} rows of {path} are used.")
            break
        count += len(next(iter(block.values())))
        parts.append(block)
    if not parts:
        raise InputError(f"{path} has no samples")
    return {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}


def _wraps(values: Array) -> bool:
    """Signed 16-bit counts printed as unsigned lie at both ends of the range. Those around a mid-scale zero do not."""
    values = values[_present(values)]
    if not len(values) or values.min() < 0 or values.max() >= 2**16 or (values % 1).any():
        return False
    low, high = values < 0.4 * 2**16, values > 0.6 * 2**16
    return bool((low | high).mean() > 0.99 and np.minimum(low.mean(axis=0), high.mean(axis=0)).max() > 0.02)


def _present(values: Array) -> Flags:
    return np.asarray((np.abs(values) < _LARGEST_VALUE).reshape(len(values), -1).all(axis=1))


def _at(values: Array, rows: Integers) -> Array | None:
    """Interpolated where this sensor has its samples on other rows. None if it has none, or is all zeros."""
    known = _present(values)
    if not (np.abs(values[known]) > _SMALLEST_VALUE).any():
        return None
    if known[rows].all():
        return values[rows]
    columns = values[known].reshape(int(known.sum()), -1).T
    return np.column_stack([np.interp(rows, np.flatnonzero(known), each) for each in columns]).reshape(
        -1, *values.shape[1:]
    )


def _timing(
    t: Array, rows: Integers, unit: float | None, mend: bool, note: Callable[[str], None]
) -> tuple[float | None, Integers]:
    """The rate, and the rows with some repeated to fill short gaps, which would otherwise shorten a turn."""
    times = t[rows]
    step = typical_step(times)
    if not step or step < 0 or (unit is None and is_counter(times)):
        return None, rows
    if unit is None:
        name = time_unit_for(step)
        unit = parse_unit("time", name)
        if name == "ms" and len(rows) * step * unit < 5:
            unit = 1.0
        elif name != "s":
            note(
                f"Time is taken to be in {name}, which makes {1 / step / unit:.4g} samples a second. --time-unit "
                "changes that."
            )
    steps = np.diff(times) / step
    regular = np.abs(steps - 1) < 0.3
    if regular.mean() > 0.95:
        repeats = np.where(mend & (steps > 1.7) & (steps < 100), np.round(steps), 1).astype(int)
        return float(1 / (steps[regular].mean() * step * unit)), np.repeat(rows, np.r_[1, repeats])
    # A PC stamps rows as they arrive, in bursts. Only the long run shows the rate.
    unbroken = steps[(steps >= 0) & (steps < 50)]
    return float(1 / (unbroken.mean() * step * unit)) if unbroken.any() else None, rows


def write_heading(file: TextIO, chips: dict[str, str]) -> None:
    file.writelines(f"# {key}: {value}\n" for key, value in {"ahrsd samples": SAMPLES_VERSION, **chips}.items())
    units = {"gyro": "rad/s", "accel": "m/s2", "mag": "uT"}
    names = [f"{role} [{unit}]" for sensor, unit in units.items() for role in GROUPS[sensor]]
    file.write(",".join(["t [s]", *names, "temperature"]) + "\n")


def write_samples(file: TextIO, samples: list[ImuBatch | MagSample]) -> None:
    """In order of time, the magnetometer's on rows of their own."""
    lines = []
    for sample in samples:
        if isinstance(sample, MagSample):
            lines.append((sample.t, ",,,,,,{:.6g},{:.6g},{:.6g},".format(*sample.field)))
            continue
        temperature = "" if sample.temperature is None else f"{sample.temperature:.3f}"
        for t, values in zip(sample.t.tolist(), np.hstack([sample.gyro, sample.accel]).tolist(), strict=True):
            lines.append((t, f"{','.join(f'{value:.6g}' for value in values)},,,,{temperature}"))
    file.writelines(f"{t:.5f},{cells}\n" for t, cells in sorted(lines))
