"""Which column is which: by `--columns`, by the header, or by the numbers where they make it plain."""

import re
from collections.abc import Sequence

import numpy as np

from ahrsd.earth import STANDARD_GRAVITY
from ahrsd.errors import InputError
from ahrsd.logs.table.names import BY_ANGLE, GROUPS, Role, role_of
from ahrsd.samples import Array

Roles = dict[str, tuple[int, float | None]]
"""For each role its column, and the size of its unit where the file states it."""

Claim = tuple[Role, int]

_STAMPED_BY = ("gyr", "sensor|header|imu|sample|device|acc", "^(?!.*(log|host|recei|recv|arriv|system|pc|app))", "")
_STANDARD_ORDER = ("t", *(role for group in list(GROUPS.values())[:5] for role in group), "airspeed")
_GRAVITY_IN_OTHER_UNITS = (1.0, 1000.0, 256.0, 1366.0, 2048.0, 4096.0, 8192.0, 16384.0)
_EXAMPLE = "such as --columns t,ax,ay,az,gx,gy,gz, with - for a column to skip"


def assign_roles(names: list[str], rows: Array, columns: str | Sequence[str] | None) -> Roles:
    if columns is not None:
        return _from_option(names, rows, columns)
    roles = _from_header(names, rows)
    if any(role in roles for group in GROUPS.values() for role in group):
        return roles
    spare = [column for column in range(len(names)) if np.isfinite(rows[:, column]).any()]
    if guessed := _from_numbers(rows, [each for each in spare if each not in {at for at, _ in roles.values()}], roles):
        return guessed
    shown = ", ".join(name or "unnamed" for name in names[:12]) if any(names) else "unnamed"
    raise InputError(
        f"it is not plain which of its {len(names) if any(names) else len(spare)} columns ({shown}) is which: "
        f"name them in order with --columns, {_EXAMPLE}"
    )


def _from_option(names: list[str], rows: Array, columns: str | Sequence[str]) -> Roles:
    words = re.split(r"\s*[,;]\s*|\s+", (columns if isinstance(columns, str) else ",".join(columns)).strip())
    wanted = [each for word in words for each in GROUPS.get(word.lower(), (word,))]
    # A column of text needs no dash.
    places = [column for column in range(len(names)) if np.isfinite(rows[:, column]).any()]
    places = places if len(places) == len(wanted) else list(range(len(names)))
    if len(wanted) > len(places):
        raise InputError(f"--columns names {len(wanted)} columns, and it has {len(places)}")
    roles: Roles = {}
    for column, word in zip(places, wanted, strict=False):
        if word in ("", "-", "_", "skip"):
            continue
        if (role := role_of(word)) is None:
            raise InputError(
                f"--columns cannot have {word!r}: choose from {','.join(_STANDARD_ORDER)},"
                "speed,course,wheel_speed,temperature, and - for a column to skip"
            )
        if role.name in roles:
            raise InputError(f"--columns has {role.name} twice")
        stated = role_of(names[column])
        roles[role.name] = column, role.unit or (stated.unit if stated and stated.name == role.name else None)
    return roles


def _from_header(names: list[str], rows: Array) -> Roles:
    claims: dict[str, list[Claim]] = {}
    for column, name in enumerate(names):
        if role := role_of(name):
            claims.setdefault(role.name, []).append((role, column))
    chosen: list[Claim] = []
    for sensor in ("gyro", "accel", "mag", "gravity", "unnamed"):
        rivals = [claims.pop(role, []) for role in GROUPS[sensor]]
        if sensor != "unnamed" or len(rivals[0]) < 2:
            chosen += _best_triple(sensor, rivals, names, rows)
    if times := claims.pop("t", None):
        best = clocks(names, rows)[0]
        chosen += [claim for claim in times if claim[1] == best]
    for singles in claims.values():
        chosen.append(min(singles, key=lambda claim: (not np.isfinite(rows[:, claim[1]]).any(), claim[0].doubt)))
    return {role.name: (column, role.unit) for role, column in chosen}


def _best_triple(sensor: str, rivals: list[list[Claim]], names: list[str], rows: Array) -> Sequence[Claim]:
    """Of the columns that claim the x, y and z of a sensor."""
    families = dict.fromkeys(role.family for role, _ in rivals[0])
    triples = [
        triple
        for family in families
        for triple in zip(*([claim for claim in axis if claim[0].family == family] for axis in rivals), strict=False)
    ]
    if triples:
        return min(triples, key=lambda each: demerit(sensor, names[each[0][1]], rows[:, [at for _, at in each]]))
    chosen: list[Claim] = []
    for axis in rivals if sensor != "gravity" else ():
        axis = sorted((claim for claim in axis if claim[0].doubt < BY_ANGLE), key=lambda claim: claim[0].doubt)
        if len(axis) > 1 and axis[0][0].doubt == axis[1][0].doubt:
            raise InputError(
                f"both {names[axis[0][1]]!r} and {names[axis[1][1]]!r} could be {axis[0][0].name}: "
                f"name the columns in order with --columns, {_EXAMPLE}"
            )
        chosen += axis[:1]
    return chosen


def demerit(sensor: str, name: str, values: Array) -> tuple[int, ...]:
    """Of rivals for one sensor the least is taken: it has samples, holds gravity, and is plainly named."""
    role, words = role_of(name), name.lower()
    return (
        not _complete(values).any(),
        sensor == "accel" and not gravity_match(values),
        sensor == "accel" and bool(re.search("linear|user|free", words)),
        role.doubt if role else 0,
        bool(re.search("raw|uncal", words)),
    )


def times_in(names: list[str], rows: Array, column: int) -> Array:
    """ROS writes whole seconds, and nanoseconds in the next column."""
    name, following = [*names, ""][column : column + 2]
    if re.search(r"sec(ond)?s?$", name.lower()) and re.search(r"(?<![a-z])n(ano)?sec(ond)?s?$", following.lower()):
        return rows[:, column] + rows[:, column + 1] * 1e-9
    return rows[:, column]


def clocks(names: list[str], rows: Array) -> list[int]:
    """The columns that are named as times, the best first: it rises with every row, and is the sensor's own."""
    roles = {column: role for column, name in enumerate(names) if (role := role_of(name)) and role.name == "t"}

    def faults(column: int) -> tuple[float, ...]:
        times, name = times_in(names, rows[np.isfinite(rows[:, column])], column), names[column].lower()
        steps = np.diff(times)
        if not len(steps) or np.mean(steps >= 0) < 0.98 or not steps.any():
            return (True,)
        step = np.median(steps)
        return (
            False,
            name != "t",
            int(np.count_nonzero(steps)) < 0.4 * (len(rows) - 1),
            is_counter(times) and not roles[column].unit,
            next(rank for rank, words in enumerate(_STAMPED_BY) if re.search(words, name)),
            bool(np.mean(np.abs(steps - step) > 0.25 * step) > 0.25),
            roles[column].doubt,
        )

    return sorted(roles, key=faults)


def _from_numbers(rows: Array, spare: list[int], named: Roles) -> Roles | None:
    roles, width = dict(named), rows.shape[1]
    if width in (7, 10, 16, 17) and not named and _rises(rows[:, 0]) and gravity_match(rows[:, 4:7]) == 2:
        return {role: (column, None) for column, role in enumerate(_STANDARD_ORDER[:width])}
    while (
        len(spare) % 3 and (clock := next((each for each in (spare[0], spare[-1]) if _rises(rows[:, each])), -1)) >= 0
    ):
        spare.remove(clock)
        if not is_counter(rows[:, clock]):
            roles.setdefault("t", (clock, None))
    while len(spare) % 3 and len(spare) > 3 and np.ptp(rows[:, spare[-1]]) == 0:
        spare.pop()  # A status.
    if len(spare) == 4 and np.allclose(np.hypot.reduce(rows[:, spare[:3]], axis=1), rows[:, spare[3]], rtol=0.02):
        spare.pop()  # Sketches often print the length too.
    if len(spare) not in (3, 6, 9):
        return None
    triples = [spare[start : start + 3] for start in range(0, len(spare), 3)]
    sensors = ["unnamed"] if len(triples) == 1 else _sensors([rows[:, triple] for triple in triples])
    if sensors is None:
        return None
    for sensor, triple in zip(sensors, triples, strict=True):
        roles |= {role: (column, None) for role, column in zip(GROUPS[sensor], triple, strict=True)}
    return roles


def is_counter(column: Array) -> bool:
    return len(column) > 1 and bool(np.mean(np.diff(column) == 1) > 0.9)


def _rises(column: Array) -> bool:
    steps = np.diff(column)
    return len(steps) > 0 and bool(np.mean(steps >= 0) > 0.98 and np.mean(steps > 0) > 0.1)


def _complete(values: Array) -> Array:
    result: Array = values[np.isfinite(values).all(axis=1)]
    return result


def gravity_match(values: Array) -> int:
    """2 for a steady size of 9.8, 1 for gravity in another usual unit, otherwise 0."""
    if not len(sizes := np.linalg.norm(_complete(values), axis=1)):
        return 0
    low, size, high = np.percentile(sizes, (25, 50, 75))
    if high - low > 0.3 * size:
        return 0
    if abs(size / STANDARD_GRAVITY - 1) < 0.12:
        return 2
    return int(any(abs(size / each - 1) < 0.12 for each in _GRAVITY_IN_OTHER_UNITS))


def _sensors(triples: list[Array]) -> list[str] | None:
    matches = [gravity_match(triple) for triple in triples]
    readings = []
    for index, accel in enumerate(triples):
        gyros = [at for at, other in enumerate(triples) if at != index and _is_gyro(other, accel)]
        rest = [other for at, other in enumerate(triples) if at != index and at not in gyros]
        if matches[index] and len(gyros) <= 1 and len(rest) <= 1 and (gyros or _is_sphere(rest[0])):
            names = ["accel" if at == index else "gyro" if at in gyros else "mag" for at in range(len(triples))]
            readings.append((matches[index], names))
    best = [names for match, names in readings if match == max(match for match, _ in readings)]
    return best[0] if len(best) == 1 else None


def _is_gyro(rates: Array, accel: Array) -> bool:
    """It explains how gravity moves, or it comes back to nothing whenever the sensor rests."""
    both = _complete(np.hstack([rates, accel]))
    if len(both) < 30:
        return False
    rates, down = both[:, :3], both[:, 3:] / (np.linalg.norm(both[:, 3:], axis=1, keepdims=True) + 1e-30)
    usual, peak = np.percentile(np.linalg.norm(rates, axis=1), (25, 99.5))
    if usual < 0.08 * peak:
        return True
    path, step = np.cumsum(np.cross(down, rates), axis=0), 10
    foreseen, seen = (path[step:] - path[:-step]).ravel(), (down[step:] - down[:-step]).ravel()
    return bool(foreseen @ seen > 0.6 * np.linalg.norm(foreseen) * np.linalg.norm(seen))


def _is_sphere(values: Array) -> bool:
    values = _complete(values)
    if len(values) < 30:
        return False
    values = values - values.mean(axis=0)
    centre = np.linalg.lstsq(np.c_[2 * values, np.ones(len(values))], (values**2).sum(axis=1))[0][:3]
    low, radius, high = np.percentile(np.linalg.norm(values - centre, axis=1), (10, 50, 90))
    return bool(high - low < 0.35 * radius)
