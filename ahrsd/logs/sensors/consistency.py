"""Whether the gyro turns gravity and the field as they are seen to turn, and agrees with the GNSS course.

A vector v that is fixed to the Earth obeys dv/dt = −ω × v in the sensor's axes, and in level motion the course turns at
−ω · f / g, where f is the specific force. Integrated over a window, both are linear in the products of the components.
So the sums of squares of those integrals, which take constant memory, give the misfit under any scale and axes.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ahrsd import earth
from ahrsd.logs.sensors.source import present
from ahrsd.logs.table.clues import typical_size, typical_step
from ahrsd.samples import Array, Flags, SensorRows, Vector

_ORDERS = np.array(
    [
        np.eye(3)[list(order)] * np.array(signs)[:, None]
        for order in itertools.permutations(range(3))
        for signs in itertools.product((1, -1), repeat=3)
    ]
)
"""All 48 ways to swap and reverse three axes, with no change first."""
_SAME = _ORDERS[0]
_LEVI_CIVITA = np.cross(_SAME[:, None], _SAME[None])
_WINDOW, _COURSE_WINDOW = 0.5, 2.0
_WINDOWS = {"gravity": _WINDOW, "field": _WINDOW, "course": _COURSE_WINDOW}
_LEAST_TURN = 0.03
"""Radians between windows, below which a change is mostly noise."""
_BRISK_TURN = 0.2
_LARGEST_BIAS = math.radians(2)
_FEWEST_WINDOWS, _ENOUGH_WINDOWS = 6, 5000
_FEWEST_ROWS = 8
_LEAST_SPEED = 3.0
_GOOD_FIT = 0.15
"""The share of the seen motion that the gyro may leave unexplained, for a sensor to be a witness to it."""
_MISFIT_FLOOR = 0.04
"""Misfits smaller than this are alike."""
_LEAST_DIP = math.sin(math.radians(20))


class Change(NamedTuple):
    scale: float
    """For the gyro, or for time"""
    sensor: str | None
    order: Array
    """For that sensor's axes"""


class Mend(NamedTuple):
    """What would make the sensors agree."""

    witnesses: list[str]
    """Of gravity, field and course: those that disagree with the gyro"""
    change: Change
    misfit: float
    """The least share of a witness's motion that is then unexplained"""
    rival: Change | None
    """Another change that fits this motion as well"""


class _Trial(NamedTuple):
    cost: float
    oddness: float
    misfits: dict[str, float]
    change: Change


class _Relation:
    """The sums for one witness. A window gives its change (3) and the integrals of ω ⊗ v (9), dω ⊗ v (9) and ω (3)."""

    def __init__(self, name: str, length: float) -> None:
        self.name, self._length, self.windows, self._sums = name, length, 0, np.zeros((24, 24))
        self._span = length

    def add(self, t: Array, gyro: Array, vectors: Array, seen: Array, usable: Flags) -> None:
        step, length = typical_step(t), self._length
        if self.windows > _ENOUGH_WINDOWS or not step or not 1e-6 < step < length:
            return
        steps, rows = np.diff(t, prepend=t[0]), round(length / step)
        if self.name != "course":  # A clock that runs ten times too fast would leave no turn within a window.
            rows = max(rows, _FEWEST_ROWS)
        self._span = rows * step
        usable = usable & (steps >= 0) & (steps < length) & np.isfinite(vectors.sum(axis=1) + seen.sum(axis=1))
        whole = _window_means(usable[:, None], rows)[:, 0] == 1
        change = np.diff(_window_means(seen, rows), axis=0)
        chosen = whole[1:] & whole[:-1] & (np.linalg.norm(change, axis=1) > _LEAST_TURN)
        if not chosen.any():
            return
        angles = gyro * (steps * usable)[:, None]
        midway = np.nan_to_num(vectors + np.vstack([vectors[:1], vectors[:-1]])) / 2 * usable[:, None]
        both = np.hstack([angles, np.gradient(gyro, axis=0)])
        products = (both[:, :, None] * midway[:, None, :]).reshape(-1, 18)
        integrals = np.diff(_window_means(np.cumsum(np.hstack([products, angles]), axis=0), rows), axis=0)
        terms = np.hstack([change, integrals])[chosen]
        # So that a crash counts for no more than a brisk turn.
        terms /= np.maximum(np.linalg.norm(terms[:, :3], axis=1, keepdims=True) / _BRISK_TURN, 1)
        self._sums += terms.T @ terms
        self.windows += len(terms)

    @property
    def rate(self) -> float:
        """The gyro's usual reading in the windows."""
        return math.sqrt(np.trace(self._sums[21:, 21:]) / max(self.windows, 1)) / self._span

    def squares(self) -> Array:
        """For each order of the gyro's axes: seen · seen, seen · foreseen and foreseen · foreseen, as shares."""
        maps = np.zeros((len(_ORDERS), 6, 3, 24))
        maps[:, 0, :, :3] = _SAME
        if self.name == "course":
            maps[:, 1, 0, 3:12] = -_ORDERS.transpose(0, 2, 1).reshape(-1, 9)
        else:
            maps[:, 1, :, 3:12] = -np.einsum("ijb,nja->niab", _LEVI_CIVITA, _ORDERS).reshape(-1, 3, 9)
        # The delay of a compass or a receiver adds dω/dt × v, and hard iron ω × offset. Both are fitted and taken out.
        if self.name != "gravity":
            maps[:, 2, :, 12:21] = maps[:, 1, :, 3:12]
        if self.name == "field":
            maps[:, 3:, :, 21:] = np.einsum("ijk,nja->nkia", _LEVI_CIVITA, _ORDERS)
        dots = np.einsum("npif,nqif->npq", maps @ self._sums, maps)
        left = dots[:, :2, :2] - dots[:, :2, 2:] @ np.linalg.pinv(dots[:, 2:, 2:], 1e-6) @ dots[:, 2:, :2]
        shares: Array = left.reshape(-1, 4)[:, [0, 1, 3]] / dots[0, 0, 0]
        return shares


def _window_means(values: Array | Flags, rows: int) -> Array:
    count = len(values) // rows
    means: Array = values[: count * rows].reshape(count, rows, values.shape[1]).mean(axis=1)
    return means


def _at_times(t: Array, stamps: Array, values: Array, longest_gap: float) -> Array:
    known = np.isfinite(values.sum(axis=1))
    stamps, values = stamps[known], values[known]
    if len(stamps) < 2:
        return np.full((len(t), values.shape[1]), np.nan)
    result = np.column_stack([np.interp(t, stamps, column) for column in values.T])
    result[np.r_[np.inf, np.diff(stamps), np.inf][np.searchsorted(stamps, t)] > longest_gap] = np.nan
    return result


def _misfit(squares: Array, scale: float) -> float:
    return max(float(squares @ (1, -2 * scale, scale**2)), 0.0)


def _best_scale(squares: Array) -> float | None:
    """None unless the gyro, so scaled, explains what was seen."""
    scale = float(squares[1] / squares[2]) if squares[2] > 0 else 0.0
    return scale if scale > 0 and _misfit(squares, scale) < min(_GOOD_FIT, 0.3 * squares[0]) else None


@functools.cache
def _sine_of_dip(position: Vector) -> float:
    field = earth.magnetic_field(position, None).field_ned
    return field[2] / math.hypot(*field)


class Consistency:
    """Give it the rows of a log, and ask at any time."""

    def __init__(self) -> None:
        self._relations = {name: _Relation(name, length) for name, length in _WINDOWS.items()}
        self._force_by_field, self._dips = np.zeros((3, 3)), 0
        self._travel = np.zeros(3, dtype=complex)
        self.position: Vector | None = None

    def add(self, rows: SensorRows) -> None:
        with np.errstate(all="ignore"):
            turning = (np.abs(rows.gyro) < 1e9).all(axis=1)
            if turning.sum() > 2:
                self._add_turns(rows, rows.t[turning], rows.gyro[turning], rows.accel[turning])
            if rows.position is not None and (fixed := present(rows.position) & rows.position[:, :2].any(axis=1)).any():
                latitude, longitude, _ = rows.position[fixed][0].tolist()
                self.position = self.position or (latitude, longitude, 0.0)
                if rows.velocity_ned is not None:
                    self._add_travel(rows.t, rows.velocity_ned, rows.t[fixed], rows.position[fixed])

    def _add_turns(self, rows: SensorRows, t: Array, gyro: Array, accel: Array) -> None:
        force = accel / earth.STANDARD_GRAVITY
        sound = np.linalg.norm(force, axis=1) < 20
        self._relations["gravity"].add(t, gyro, force, force, sound)
        if rows.mag is not None and (size := typical_size(rows.mag)):
            field = _at_times(t, rows.t, rows.mag, _WINDOW) / size
            earthly = (np.abs(np.log(np.linalg.norm(field, axis=1))) < 1.5) & sound
            # Hard iron makes the reading larger, but not its changes.
            field *= max(size / 50, 1.0)
            self._relations["field"].add(t, gyro, field, field, earthly)
            if 20 < size < 75:
                self._force_by_field += force[earthly].T @ field[earthly]
                self._dips += int(earthly.sum())
        if rows.velocity_ned is not None:
            fast = np.hypot(*rows.velocity_ned[:, :2].T) > _LEAST_SPEED
            north, east = rows.velocity_ned[fast, :2].T
            course = _at_times(t, rows.t[fast], np.unwrap(np.arctan2(east, north))[:, None], _COURSE_WINDOW)
            self._relations["course"].add(t, gyro, force, course * (1, 0, 0), sound)

    def _add_travel(self, t: Array, velocity: Array, fix_times: Array, positions: Array) -> None:
        """As complex numbers, north and east: the mean velocity by the positions, and as it is given."""
        _, picks = np.unique(fix_times // _COURSE_WINDOW, return_index=True)
        times, (latitude, longitude, _) = fix_times[picks], positions[picks].T
        moved = (np.diff(latitude) + 1j * np.diff(np.unwrap(longitude)) * np.cos(latitude[1:])) * earth.SEMI_MAJOR_AXIS
        seen = moved / np.diff(times)
        given = _at_times((times[1:] + times[:-1]) / 2, t, velocity[:, :2], _COURSE_WINDOW) @ (1, 1j)
        chosen = (np.abs(seen) > _LEAST_SPEED) & (np.abs(given) > 0.1) & (np.diff(times) < 2 * _COURSE_WINDOW)
        ratios = seen[chosen] / given[chosen]
        self._travel += len(ratios), np.log(np.abs(ratios)).sum(), (ratios / np.abs(ratios)).sum()

    def travel(self) -> tuple[float, bool] | None:
        """How many times the given speed the positions move at, and whether they move in the given direction."""
        count, sizes, directions = self._travel.real
        return (math.exp(sizes / count), bool(directions > 0.8 * count)) if count >= _FEWEST_WINDOWS else None

    def _witnesses(self) -> dict[str, Array]:
        """Gravity is none in a banked turn, nor the course for what moves sideways: no scale or axes explain them."""
        squares = {name: each.squares() for name, each in self._relations.items() if each.windows >= _FEWEST_WINDOWS}
        return {name: each for name, each in squares.items() if any(map(_best_scale, each))}

    def field_is_erratic(self) -> bool:
        """The field and the gyro both show much turning, and no scale or axes make them agree."""
        field = self._relations["field"]
        if field.windows < 5 * _FEWEST_WINDOWS:
            return False
        squares = field.squares()
        return bool(squares[0, 2] > 0.3 and (squares[:, 1] ** 2 < 0.4 * squares[:, 0] * squares[:, 2]).all())

    def dip_is_reversed(self, accel: Array = _SAME, mag: Array = _SAME) -> bool:
        """With no position, the northern hemisphere is assumed."""
        expected = _sine_of_dip(self.position) if self.position else 1.0
        dip = -np.trace(accel @ self._force_by_field @ mag.T) / max(self._dips, 1)
        return bool(min(abs(expected), abs(dip)) > _LEAST_DIP and dip * expected < 0)

    def confirms(self) -> list[str]:
        """The witnesses that bear the gyro out as it is."""
        scales = {name: _best_scale(squares[0]) for name, squares in self._witnesses().items()}
        return [name for name, scale in scales.items() if scale and 0.75 < scale < 1.33]

    def mend(self) -> Mend | None:
        """The simplest change that makes the sensors agree. None if they do, or if the motion cannot tell."""
        witnesses = self._witnesses()
        disagreeing = [name for name, squares in witnesses.items() if not self._agrees(name, squares[0])]
        if not disagreeing:
            return None
        best, *others = sorted(self._trials(witnesses), key=lambda trial: trial.cost + trial.oddness)
        mended = [
            name
            for name, misfit in best.misfits.items()
            if name in disagreeing
            and misfit < 2 * _GOOD_FIT
            and _misfit(witnesses[name][0], 1.0) > 3 * misfit + _MISFIT_FLOOR
        ]
        if not mended:
            return None
        _, sensor, order = best.change
        rivals = [each.change for each in others if sensor and each.cost < best.cost + 0.1]
        # The dip has already chosen between a vector and its opposite.
        rivals = [each for each in rivals if each.sensor != sensor or abs((each.order * order).sum()) < 3]
        rival = min(rivals, key=lambda each: each.sensor == sensor, default=None)
        return Mend(mended, best.change, min(best.misfits.values()), rival)

    def _agrees(self, witness: str, squares: Array) -> bool:
        """In a slow, steady turn a bias looks like a small error of scale. So does wind, in the course."""
        scale = _best_scale(squares) or 0.0
        excused = witness == "course" or abs(scale - 1) * self._relations[witness].rate < _LARGEST_BIAS
        return (excused and 0.67 < scale < 1.5) or _misfit(squares, 1.0) < 2 * _MISFIT_FLOOR

    def _trials(self, witnesses: dict[str, Array]) -> Iterator[_Trial]:
        sensors = ["gyro", "accel", *(["mag"] if "field" in witnesses else [])]
        changes: list[tuple[str | None, Array]] = [(None, _SAME), *itertools.product(sensors, _ORDERS[1:])]
        for sensor, order in changes:
            gyro, accel, mag = (order if sensor == each else _SAME for each in ("gyro", "accel", "mag"))
            # The gyro's axes in those of each witness. A mirror reverses a cross product.
            relative = {
                "gravity": np.linalg.det(accel) * accel.T @ gyro,
                "field": np.linalg.det(mag) * mag.T @ gyro,
                "course": accel.T @ gyro,
            }
            squares = {
                name: each[(_ORDERS * relative[name]).sum(axis=(1, 2)).argmax()] for name, each in witnesses.items()
            }
            oddness = 0.0
            if sensor:
                oddness = 0.3 + _oddness(sensor, order) + 0.1 * self.dip_is_reversed(accel, mag)
            for scale in (1.0, *filter(None, map(_best_scale, squares.values()))):
                misfits = {name: _misfit(each, scale) for name, each in squares.items()}
                cost = sum(math.log(misfit + _MISFIT_FLOOR) for misfit in misfits.values())
                yield _Trial(cost, oddness + 0.4 * (scale != 1), misfits, Change(scale, sensor, order))


def _oddness(sensor: str, order: Array) -> float:
    """Decides among changes that fit alike. A whole sensor negated is usual, and so is a compass that is turned."""
    if (order == -_SAME).all():
        return 0.0 if sensor == "accel" else 0.01
    mirrored = sensor != "gyro" and np.linalg.det(order) < 0
    return {"mag": 0.02, "gyro": 0.03, "accel": 0.06}[sensor] + 0.03 * mirrored + 0.002 * (3 - float(np.trace(order)))
