"""What looks wrong with a log, each with the option that would mend it."""

import math
from collections.abc import Iterator

import numpy as np

from ahrsd.logs.sensors import axes, units
from ahrsd.logs.sensors.consistency import Change, Consistency, Mend
from ahrsd.logs.sensors.log import SensorLog
from ahrsd.logs.sensors.source import CHANNELS, present
from ahrsd.logs.table.clues import typical_size, typical_step
from ahrsd.logs.table.source import TableSource
from ahrsd.logs.table.units import unit_option
from ahrsd.samples import Array, SensorRows

_WITNESSES = {"gravity": "gravity", "field": "the magnetic field", "course": "the GNSS course"}
_SPIN = 5.0
"""rad/s: few things keep turning so fast, and many turn at 5°/s."""


def of_sizes(log: SensorLog) -> Iterator[str]:
    """Without a word, the user would see only that nothing is valid."""
    rows = log.head
    step, gravity = typical_step(rows.t), typical_size(rows.accel)
    if step and not 2e-5 < step < 0.5:
        yield f"in the stated unit of time it has {1 / step:.3g} rows a second: check --time-unit, or give --rate"
    if rows.position is not None:
        places = np.degrees(np.abs(rows.position[present(rows.position), :2]))
        if len(places) and places.max() > 0.1 and (places < (math.pi / 2, math.pi)).all():
            yield (
                "the positions are in the ocean, near latitude and longitude 0. If they are in radians, "
                "name the columns lat_rad and lon_rad, in the header or with --columns"
            )
    if gravity is not None and not 5 < gravity < 25:
        fitting = 9.8 / gravity * log.units["accel"].size
        advice = "check the order of the columns, and that gravity has not been taken out"
        if log.stated_unit("accel") and (gravity > 25 or 0.85 < gravity < 1.15):
            advice = f"add --accel-unit {unit_option('accel', fitting, 0.15)}"
        yield f"the accelerometer reads {gravity:.3g} m/s², not about 9.8: {advice}"
    field = None if rows.mag is None else typical_size(rows.mag)
    if field and not 5 < field < 250:
        option = unit_option("mag", 50 / field * log.units["mag"].size, 0.7)
        yield (
            f"the magnetic field reads {field:.3g} µT, not 25 to 65. If the unit is wrong, add --mag-unit {option}. "
            "If iron or a magnet is near, use `ahrsd calibrate mag`"
        )


def of_start(log: SensorLog, rows: SensorRows, body_from_sensor: Array) -> Iterator[str]:
    """`rows` are the first, calibrated."""
    known = np.isfinite(rows.accel).all(axis=1)
    force = rows.accel[known][rows.t[known] <= rows.t[known][:1] + 1] if known.any() else np.zeros((1, 3))
    forward, right, down = body_from_sensor @ np.median(force, axis=0)
    if down > max(math.hypot(forward, right), 5):
        letters, negated = axes.turned_over(body_from_sensor), axes.order_option("accel", -log.order("accel"))
        sign = f". Only if the accelerometer gives minus the specific force, as on iOS, add {negated} instead"
        yield (
            f"the log begins upside down. If the sensor was not, add --axes {letters}, or whichever letters say where "
            f"its x, y and z pointed{sign * (log.lead.kind == 'a table' and not log.channels['accel'].negated)}"
        )


def of_motion(log: SensorLog, check: Consistency) -> Iterator[str]:
    """Once the check has seen the whole log."""
    if mend := check.mend():
        yield _describe(log, mend)
    elif check.field_is_erratic():
        yield (
            "the magnetic field does not turn with the gyro, in any axes. Check that the two have one clock, and that "
            "no magnet or current was near. For soft iron, use `ahrsd calibrate mag` and --calibration"
        )
    elif check.dip_is_reversed():
        accel, mag = (axes.order_option(name, -log.order(name)) for name in ("accel", "mag"))
        advice = f"if the accelerometer gives minus the specific force, as on iOS, add {accel}; otherwise add {mag}"
        if "course" in check.confirms():
            advice = f"add {mag}, or use `ahrsd calibrate mag` if iron is near"
        if check.position:
            yield f"the magnetic field dips the wrong way for this place: {advice}"
        else:
            yield f"the magnetic field points upward, as south of the equator. For a log from the north: {advice}"
    if not mend and log.units["gyro"] is units.ASSUMED and not check.confirms():
        rates = np.abs(log.head.gyro).max(axis=1)
        if np.count_nonzero(rates > _SPIN) * (typical_step(log.head.t) or 0) > 2:
            yield "the gyro turns very fast, and no other sensor bears that out: if it is in °/s, add --gyro-unit deg/s"
    if travel := check.travel():
        yield from _of_travel(log, *travel)


def _describe(log: SensorLog, mend: Mend) -> str:
    def options(change: Change) -> list[str]:
        scale, sensor, order = change
        unit = [f"--gyro-unit {unit_option('gyro', log.units['gyro'].size * scale, 0.1)}"] * (scale != 1)
        return [axes.order_option(sensor, order @ log.order(sensor)), *unit] if sensor else unit

    scale, sensor, _ = mend.change
    faults = [f"it turns {1 / scale:.3g} times as far"] * (scale != 1)
    faults += [f"the {CHANNELS[sensor]}'s axes or signs look wrong"] if sensor else []
    witnesses = " or ".join(_WITNESSES[name] for name in mend.witnesses)
    text = f"the gyro does not agree with {witnesses}: {', and '.join(faults)}. Add {' '.join(options(mend.change))}"
    if scale != 1 and isinstance(log.lead, TableSource) and log.lead.clock:
        text += f", or if it is the clock that is wrong, {log.lead.clock.option_for(scale)} in place of the unit"
    if mend.rival:
        text += f". Check that in the data sheet, since this motion also fits {' '.join(options(mend.rival))}"
    return text


def _of_travel(log: SensorLog, ratio: float, same_way: bool) -> Iterator[str]:
    source = log.chosen["velocity"]
    table = isinstance(source, TableSource)
    leave_out = "name the columns in order with --columns" if table else "choose the topics to use with --topics"
    if not same_way:
        yield f"the GNSS velocity does not point the way that the positions move: {leave_out}"
    elif not 0.8 < ratio < 1.25:
        option = f"--speed-unit {unit_option('speed', source.speed_unit * ratio, 0.1)}"
        advice = f"add {option}, unless it is the clock that is wrong" if table else leave_out
        yield f"the positions move at {ratio:.3g} times the GNSS speed: {advice}"
