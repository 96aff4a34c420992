"""The sensor CSV, in SI and radians, a stretch at a time."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from ahrsd.errors import InputError
from ahrsd.logs.table.clues import GyroUnitEvidence, time_unit_for, too_noisy_for_radians, typical_size, typical_step
from ahrsd.logs.table.reader import Table
from ahrsd.samples import Array, SensorRows

_log = logging.getLogger(__name__)

_OPTIONAL = ("mag", "position", "velocity", "airspeed", "wheel_speed", "temperature")
_TIME_UNITS = {"ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_DEGREES = (
    "the gyro turns far faster than the accelerometer bears out, so it looks like degrees per second: "
    "add --gyro-unit deg/s (or --gyro-unit rad/s if it really is)"
)


def read_sensor_rows(
    path: Path | str,
    *,
    gyro_unit: str | None = None,
    accel_unit: str | None = None,
    time_unit: str | None = None,
    mag_unit: str | None = None,
    columns: str | Sequence[str] | None = None,
    progress: Callable[[float], None] | None = None,
    warn: Callable[[str], None] = _log.warning,
) -> Iterator[SensorRows]:
    """A unit comes from its option, or else from the header. With neither it is SI, unless the data plainly is not.

    `progress` is told the share of the file read so far, and `warn` about lines that were left out.
    """
    table = Table(Path(path), columns, warn=warn, progress=progress)
    needed = {"t": "t", "gyro": "gx,gy,gz", "accel": "ax,ay,az"}
    if missing := [roles for name, roles in needed.items() if not table.has(name)]:
        raise InputError(
            f"{path} has no {' or '.join(missing)}: a sensor CSV needs the columns t,gx,gy,gz,ax,ay,az. "
            "If they are there under other names, name the columns in order with --columns"
        )
    options = {"t": time_unit, "gyro": gyro_unit, "accel": accel_unit, "mag": mag_unit, "airspeed": None, "alt": None}
    units = {name: table.unit(name, option) for name, option in options.items()}
    scales: dict[str, float | Array] = {name: size or 1.0 for name, size in units.items()}
    scales["position"] = np.array([math.pi / 180, math.pi / 180, units["alt"] or 1.0])
    names = [name for name in ("t", "gyro", "accel", *_OPTIONAL) if table.has(name)]
    evidence, timeless, first = GyroUnitEvidence(), 0, True
    last_time = -math.inf
    steps_back: list[Array] = []
    for block in table.blocks():
        timed = np.isfinite(table.take("t", block))
        if not timed.all():
            block, timeless = block[timed], timeless + int((~timed).sum())
        with np.errstate(over="ignore"):
            found = {name: table.take(name, block) * scales.get(name, 1.0) for name in names}
        rows = SensorRows(found["t"], found["gyro"], found["accel"], *map(found.get, _OPTIONAL))
        if first:
            _check_start(table, rows, units, warn)
            first = False
        if units["gyro"] is None and not evidence.borne_out:
            evidence.add(rows.t, rows.gyro, rows.accel)
            if evidence.too_fast:
                raise InputError(f"{path}: {_DEGREES}")
        if len(rows.t):
            times = np.r_[last_time, rows.t]
            last_time = times[-1]
            steps_back = steps_back or [times[at : at + 2] for at in np.flatnonzero(times[1:] < times[:-1] - 1)[:1]]
            yield rows
    for before, after in steps_back:
        warn(f"{path}: time goes back from {before:.2f} to {after:.2f} s. Are there two logs in it?")
    if timeless:
        warn(f"{path}: left out {timeless} rows that have no time")


def _check_start(table: Table, rows: SensorRows, units: dict[str, float | None], warn: Callable[[str], None]) -> None:
    """Name all the wrong units at once, so that one more try is enough."""
    if not len(rows.t):
        raise InputError(f"{table.path} has no times in its column t")
    step, gravity, faults = typical_step(rows.t), typical_size(rows.accel), []
    if len(rows.t) > 2 and (step is None or step < 0):
        raise InputError(f"{table.path}: time {'runs backwards' if step else 'stands still'} from row to row")
    t, accel = rows.t, rows.accel
    if step and step > 0 and units["t"] is None and (unit := time_unit_for(step)) != "s":
        faults.append(
            f"the rows are {step:.6g} apart, so time looks like {_TIME_UNITS[unit]}: add --time-unit {unit}"
            + (" (or, if it counts samples, one such as --time-unit 1/100s)" if step == 1 else "")
        )
        t = t * (table.unit("t", unit) or 1.0)
    if gravity and units["accel"] is None:
        if 0.5 < gravity < 2:
            faults.append(f"gravity reads {gravity:.2f}, so the accelerometer looks like g: add --accel-unit g")
            accel = accel * 9.8
        elif 30 < gravity < 34.5:
            faults.append(f"gravity reads {gravity:.1f}, so the accelerometer looks like ft/s²: add --accel-unit ft/s2")
            accel = accel * 0.3048
        elif gravity > 100:
            unit = "mg" if abs(gravity - 1000) < 100 else f"1/{2 ** round(math.log2(gravity))}g"
            faults.append(
                f"gravity reads {gravity:.0f}, so the accelerometer looks like counts or mg: "
                f"give the size of one, such as --accel-unit {unit}"
            )
            accel = accel * (9.8 / gravity)
    if faults:
        evidence = GyroUnitEvidence()
        evidence.add(t, rows.gyro, accel)
        faults += [_DEGREES] * (units["gyro"] is None and evidence.too_fast)
        raise InputError(f"{table.path}: {'; '.join(faults)}")
    for doubt in _doubts(rows, units):
        warn(f"{table.path}: {doubt}")


def _doubts(rows: SensorRows, units: dict[str, float | None]) -> Iterator[str]:
    """What is unlikely but could be so. Without a word, the user would see only that nothing is valid."""
    step, gravity = typical_step(rows.t), typical_size(rows.accel) or 0.0
    gyro_times = rows.t[np.isfinite(rows.gyro).all(axis=1)]
    if step and not 2e-5 < step < 0.5:
        yield f"in the stated unit of time it has {1 / step:.3g} rows a second: check --time-unit"
    elif (np.diff(gyro_times) == 0).sum() > 0.3 * len(gyro_times):
        yield "many rows have the time of the row before, and each sample needs its own: log a finer time"
    if not 5 < gravity < 25:
        yield (
            f"the accelerometer reads {gravity:.3g} m/s², not about 9.8: check --accel-unit and the order of the "
            "columns, and that gravity has not been taken out"
        )
    elif units["gyro"] is None and too_noisy_for_radians(rows.gyro, rows.accel):
        yield "the gyro is far noisier than the accelerometer: if it is in degrees per second, add --gyro-unit deg/s"
    field = None if rows.mag is None else typical_size(rows.mag)
    if field and not 5 < field < 250:
        yield f"the magnetic field reads {field:.3g}, not 25 to 65 µT: give its unit with --mag-unit"
