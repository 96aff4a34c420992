"""Nominal constellations, and the ephemeris that each satellite broadcasts as time goes by."""

import math
from typing import NamedTuple

import numpy as np

from ahrsd import rotation
from ahrsd.earth import LEAP_SECONDS, ROTATION_RATE
from ahrsd.gnss.orbits.ephemeris import (
    BEIDOU_LAG,
    GEOSTATIONARY_TILT,
    GRAVITY_AND_SPIN,
    Ephemeris,
    GlonassEphemeris,
    KeplerEphemeris,
    integrate_glonass,
    seconds_of_week,
)
from ahrsd.gnss.signals import is_geostationary
from ahrsd.samples import Array, System


class _Elements(NamedTuple):
    """At the start of the simulation, with the node as a longitude. Angles are degrees."""

    number: int
    axis: float
    eccentricity: float
    inclination: float
    node: float
    perigee: float
    anomaly: float


def _walker(first: int, planes: int, each: int, axis: float, inclination: float, node: float) -> list[_Elements]:
    return [
        _Elements(
            *(first + plane * each + place, axis, 0.002 + 0.001 * place, inclination),
            *(node + 360 * plane / planes, 40.0, 360 * (place + plane / planes) / each + node),
        )
        for plane in range(planes)
        for place in range(each)
    ]


def _synchronous(number: int, longitude: float, inclination: float, eccentricity: float, anomaly: float) -> _Elements:
    return _Elements(number, 42164e3, eccentricity, inclination, longitude - 270 - anomaly, 270.0, anomaly)


_CONSTELLATIONS = {
    System.GPS: _walker(1, 6, 5, 26560e3, 55.0, 17.0),
    System.GALILEO: _walker(1, 3, 8, 29600e3, 56.0, 50.0),
    System.BEIDOU: [
        *(_synchronous(1 + k, east, 1.2, 5e-4, 70.0 * k) for k, east in enumerate((140, 80, 110.5, 160, 58.75))),
        *(_synchronous(6 + k, 118.0, 55.0, 0.004, 120.0 * k) for k in range(3)),
        *_walker(19, 3, 8, 27906e3, 55.0, 95.0),
    ],
    System.QZSS: [_synchronous(2 + k, 139.0, 41.0, 0.075, 60 + 120.0 * k) for k in range(3)],
    System.GLONASS: _walker(1, 3, 8, 25510e3, 64.8, 8.0),
}

_SCHEDULES = {
    # Seconds between issues; an epoch's place in that period; how long before its epoch an issue goes on the air.
    System.GPS: (7200, 0.0, 7200),
    System.QZSS: (3600, 0.0, 3600),
    System.GALILEO: (600, 0.0, 0),
    System.BEIDOU: (3600, BEIDOU_LAG, 0),
    System.GLONASS: (1800, 900.0 + LEAP_SECONDS, 900),
}
_NODE_RATE = -8e-9
_ISSUES_KEPT = 4
_ABOUT_X, _ABOUT_Z = np.eye(3)[0], np.eye(3)[2]


def _turn(axis: Array, angle: float) -> Array:
    return rotation.to_matrix(rotation.from_rotation_vector(axis * angle))


class Satellite:
    """Its ephemerides all describe one orbit, so a range does not jump from one issue to the next."""

    def __init__(self, system: System, elements: _Elements, start: float) -> None:
        self.system, self.number = system, elements.number
        # Satellites on opposite sides of a GLONASS plane share a channel.
        self.channel = (self.number - 1) // 8 * 4 + (self.number - 1) % 4 - 6 if system == System.GLONASS else 0
        self._elements, self._start = elements, start
        self._clock_bias = 4e-4 * math.sin(7.0 * self.number + system)
        self._clock_drift = 5e-12 * math.cos(3.0 * self.number + system)
        self._issues: dict[float, Ephemeris] = {}

    def ephemeris(self, time: float) -> Ephemeris:
        """The one on the air at this GPS time."""
        period, place, lead = _SCHEDULES[self.system]
        epoch = (time + lead - place) // period * period + place
        if epoch not in self._issues:
            self._issues[epoch] = self._glonass(epoch) if self.system == System.GLONASS else self._kepler(epoch)
            if len(self._issues) > _ISSUES_KEPT:
                del self._issues[next(iter(self._issues))]
        return self._issues[epoch]

    def _clock(self, epoch: float) -> float:
        return self._clock_bias + self._clock_drift * (epoch - self._start)

    def _kepler(self, epoch: float) -> KeplerEphemeris:
        gravity, spin = GRAVITY_AND_SPIN[self.system]
        elapsed = epoch - self._start
        inclination, node, perigee, anomaly = map(math.radians, self._elements[3:])
        geostationary = is_geostationary(self.system, self.number)
        node_rate = 0.0 if geostationary else _NODE_RATE
        node += (node_rate - spin) * elapsed
        if geostationary:
            plane = _turn(_ABOUT_Z, node) @ _turn(_ABOUT_X, inclination) @ _turn(_ABOUT_Z, perigee)
            tilted = _turn(_ABOUT_X, -GEOSTATIONARY_TILT) @ plane
            inclination = math.acos(tilted[2, 2])
            node, perigee = math.atan2(tilted[0, 2], -tilted[1, 2]), math.atan2(tilted[2, 0], tilted[2, 1])
        motion_offset = 4e-9
        anomaly += (math.sqrt(gravity / self._elements.axis**3) + motion_offset) * elapsed
        return KeplerEphemeris(
            system=int(self.system),
            satellite=self.number,
            healthy=True,
            issue=int(epoch // _SCHEDULES[self.system][0] % 128),
            epoch=epoch,
            clock_epoch=epoch,
            clock_bias=self._clock(epoch),
            clock_drift=self._clock_drift,
            clock_drift_rate=0.0,
            root_axis=math.sqrt(self._elements.axis),
            eccentricity=self._elements.eccentricity,
            mean_anomaly=math.remainder(anomaly, math.tau),
            mean_motion_offset=motion_offset,
            perigee=math.remainder(perigee, math.tau),
            node=math.remainder(node + spin * seconds_of_week(self.system, epoch), math.tau),
            node_rate=node_rate,
            inclination=inclination,
            inclination_rate=0.0,
            **({} if geostationary else {"cuc": -3e-6, "cus": 7e-6, "crc": 250.0, "crs": -60.0, "cic": 5e-8}),
        )

    def _glonass(self, epoch: float) -> GlonassEphemeris:
        inclination, node, _, anomaly = map(math.radians, self._elements[3:])
        axes = _turn(_ABOUT_Z, node) @ _turn(_ABOUT_X, inclination) @ _turn(_ABOUT_Z, anomaly)
        position = self._elements.axis * axes[:, 0]
        speed = math.sqrt(GRAVITY_AND_SPIN[System.GPS][0] / self._elements.axis)
        velocity = speed * axes[:, 1] - np.cross(ROTATION_RATE * _ABOUT_Z, position)
        known = [each for each in self._issues.values() if isinstance(each, GlonassEphemeris)]
        known.append(self._state_vector(self._start, [*position.tolist(), *velocity.tolist()]))
        nearest = min(known, key=lambda each: abs(each.epoch - epoch))
        return self._state_vector(epoch, integrate_glonass(nearest, [epoch - nearest.epoch])[0])

    def _state_vector(self, epoch: float, state: list[float]) -> GlonassEphemeris:
        x, y, z, vx, vy, vz = state
        clock = self._clock(epoch), self._clock_drift
        return GlonassEphemeris(self.number, True, self.channel, epoch, *clock, (x, y, z), (vx, vy, vz), (0, 0, 0))


def constellation(system: System, start: float) -> list[Satellite]:
    """The sky looks the same at `start`, a GPS time, whatever the date."""
    return [Satellite(system, elements, start) for elements in _CONSTELLATIONS[system]]
