"""The direction of each satellite from the vehicle."""

import math
from typing import NamedTuple

import numpy as np

from ahrsd import earth
from ahrsd.gnss.orbits.store import Orbits, States
from ahrsd.samples import Array, GnssFix, RawEpoch, Vector

_FLIGHT_TIME = 0.075
_POSITION_LIFETIME = 3.0  # a kilometre of position error turns the horizon by 0.01°
_WORST_RANGE_ERROR = 1000.0
_HEIGHTS = (-2e3, 1e5)


class View(NamedTuple):
    """A row for each signal of an epoch, NaN where the orbit is not known."""

    directions_ned: Array
    range_rate: Array
    """As a receiver at rest would see it"""
    clock_offset: float
    """Seconds by which the receiver's clock is ahead of GPS time"""


class Sightlines:
    """Takes the vehicle's position from the receivers' fixes, or from the pseudoranges when there are none."""

    def __init__(self, orbits: Orbits) -> None:
        self._orbits = orbits
        self._position: Vector | None = None
        self._position_time = -math.inf

    def take_fix(self, fix: GnssFix) -> None:
        if fix.position is not None and _is_near_earth(fix.position):
            self._position, self._position_time = fix.position, fix.t

    def view(self, epoch: RawEpoch) -> View | None:
        """None until the position is known."""
        states = self._orbits.states(epoch.system, epoch.satellite, epoch.week, epoch.tow - _FLIGHT_TIME)
        if not abs(epoch.t - self._position_time) < _POSITION_LIFETIME and (found := locate(epoch, states)):
            self._position, self._position_time = found, epoch.t
        if self._position is None:
            return None
        lines = states.position_ecef - earth.ecef_from_position(self._position)
        distances = np.sqrt((lines * lines).sum(axis=1))
        lines /= distances[:, None]
        offsets = np.sort((epoch.pseudorange - distances) / earth.SPEED_OF_LIGHT + states.clock)
        known = np.count_nonzero(np.isfinite(offsets))
        return View(
            directions_ned=lines @ earth.ned_from_ecef(self._position).T,
            range_rate=(lines * states.velocity_ecef).sum(axis=1),
            clock_offset=float(offsets[known // 2]) if known else 0.0,
        )


def locate(epoch: RawEpoch, states: States) -> Vector | None:
    """A position from pseudoranges, good to some tens of metres: no more is needed for directions."""
    ranges = epoch.pseudorange + earth.SPEED_OF_LIGHT * states.clock
    names = (epoch.system * 256 + epoch.satellite).tolist()
    one_each = list({names[row]: row for row in np.isfinite(ranges).nonzero()[0].tolist()}.values())
    ranges, satellites = ranges[one_each], states.position_ecef[one_each]
    for _ in range(3):
        if len(ranges) < 4:
            break
        ecef, errors = _intersect(ranges, satellites)
        if errors.max() < _WORST_RANGE_ERROR:
            position = earth.position_from_ecef(ecef)
            return position if _is_near_earth(position) else None
        kept = np.arange(len(ranges)) != errors.argmax()
        ranges, satellites = ranges[kept], satellites[kept]
    return None


def _intersect(ranges: Array, satellites: Array) -> tuple[Array, Array]:
    state, design = np.zeros(4), np.ones((len(ranges), 4))
    state[:3] = satellites.mean(axis=0) / 4
    for _ in range(8):
        lines = state[:3] - satellites
        distances = np.sqrt((lines * lines).sum(axis=1))
        errors = (ranges - distances - state[3]).clip(-1e8, 1e8)
        design[:, :3] = lines / distances[:, None]
        step = np.linalg.solve(design.T @ design + 1e-9 * np.eye(4), design.T @ errors)
        state += step
        if step @ step < 1e6:
            break
    return state[:3], np.abs(errors - design @ step)


def _is_near_earth(position: Vector) -> bool:
    return math.isfinite(position[0] + position[1]) and _HEIGHTS[0] < position[2] < _HEIGHTS[1]
