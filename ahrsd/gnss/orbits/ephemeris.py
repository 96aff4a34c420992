"""Broadcast ephemerides, and where they put a satellite.

Every epoch is in GPS time, as seconds since 1980, whichever time the satellite's own system keeps.
"""

import math
from collections.abc import Sequence

import msgspec
import numpy as np

from ahrsd.earth import ROTATION_RATE, SPEED_OF_LIGHT, WEEK
from ahrsd.gnss.signals import is_geostationary
from ahrsd.samples import Array, System, Vector

BEIDOU_LAG = 14.0
"""GPS time minus BeiDou time, s"""
LAST_SATELLITE = 63
GEOSTATIONARY_TILT = math.radians(5)

GRAVITY_AND_SPIN: dict[int, tuple[float, float]] = {
    System.GPS: (3.986005e14, ROTATION_RATE),
    System.QZSS: (3.986005e14, ROTATION_RATE),
    System.GALILEO: (3.986004418e14, ROTATION_RATE),
    System.BEIDOU: (3.986004418e14, 7.292115e-5),
}
"""Each system fits its ephemerides with its own values of GM and the Earth's rate."""

_PZ90_GRAVITY, _PZ90_SPIN, _PZ90_RADIUS, _PZ90_J2 = 3.9860044e14, 7.292115e-5, 6378136.0, 1.0826257e-3
_LONGEST_STEP = 90.0


class KeplerEphemeris(msgspec.Struct, frozen=True, tag="kepler"):
    """GPS, Galileo, BeiDou and QZSS. Angles are radians, and the short names are those of IS-GPS-200."""

    system: int
    satellite: int
    healthy: bool
    issue: int
    epoch: float
    """toe"""
    clock_epoch: float
    """toc"""
    clock_bias: float
    clock_drift: float
    clock_drift_rate: float
    root_axis: float
    eccentricity: float
    mean_anomaly: float
    mean_motion_offset: float
    perigee: float
    node: float
    """Longitude of the ascending node at the start of the system's week"""
    node_rate: float
    inclination: float
    inclination_rate: float
    cuc: float = 0.0
    cus: float = 0.0
    crc: float = 0.0
    crs: float = 0.0
    cic: float = 0.0
    cis: float = 0.0

    def is_plausible(self) -> bool:
        return (
            self.system in GRAVITY_AND_SPIN
            and 1 <= self.satellite <= LAST_SATELLITE
            and all(abs(value) < 1e10 for value in msgspec.structs.astuple(self))
            and 4500 < self.root_axis < 7000
            and 0 <= self.eccentricity < 0.3
        )


class GlonassEphemeris(msgspec.Struct, frozen=True, tag="glonass"):
    satellite: int
    healthy: bool
    channel: int
    epoch: float
    clock_bias: float
    clock_drift: float
    position_ecef: Vector
    velocity_ecef: Vector
    acceleration_ecef: Vector
    """The pull of the Sun and Moon"""

    @property
    def system(self) -> int:
        return System.GLONASS

    def is_plausible(self) -> bool:
        return (
            1 <= self.satellite <= LAST_SATELLITE
            and 0 < self.epoch < 1e10
            and abs(self.clock_bias) + abs(self.clock_drift) < 1
            and 2.4e7 < math.hypot(*self.position_ecef) < 2.7e7
            and 2e3 < math.hypot(*self.velocity_ecef) < 5e3
            and math.hypot(*self.acceleration_ecef) < 1e-3
        )


Ephemeris = KeplerEphemeris | GlonassEphemeris


def seconds_of_week(system: int, epoch: float) -> float:
    """As the satellite's own system counts them."""
    return (epoch - (BEIDOU_LAG if system == System.BEIDOU else 0.0)) % WEEK


def nearest_epoch(seconds: float, near: float, period: float = WEEK) -> float:
    """The time closest to `near` that is `seconds` into a week, or into another period."""
    return seconds + round((near - seconds) / period) * period


def propagate(ephemerides: Sequence[Ephemeris], base: float, offsets: Array) -> Array:
    """(satellites, offsets, 4): the Earth-fixed position and the clock error at each time `base + offset`.

    The time is split because a float of seconds since 1980 resolves only a millimetre of orbit.
    """
    result = np.empty((len(ephemerides), len(offsets), 4))
    keplerian = {row: each for row, each in enumerate(ephemerides) if isinstance(each, KeplerEphemeris)}
    if keplerian:
        result[list(keplerian)] = _follow_ellipses(list(keplerian.values()), base, offsets)
    for row, each in enumerate(ephemerides):
        if isinstance(each, GlonassEphemeris):
            elapsed = base - each.epoch + offsets
            result[row, :, :3] = [state[:3] for state in integrate_glonass(each, elapsed.tolist())]
            result[row, :, 3] = each.clock_bias + each.clock_drift * elapsed
    return result


def _follow_ellipses(ephemerides: list[KeplerEphemeris], base: float, offsets: Array) -> Array:
    rows = [
        (
            *GRAVITY_AND_SPIN[each.system],
            seconds_of_week(each.system, each.epoch),
            is_geostationary(each.system, each.satellite),
            *msgspec.structs.astuple(each)[4:],
        )
        for each in ephemerides
    ]
    columns = np.array(rows).T[:, :, None]
    gravity, spin, week_seconds, geostationary, epoch, clock_epoch, bias, drift, drift_rate = columns[:9]
    root_axis, eccentricity, mean_anomaly, motion_offset, perigee, node, node_rate, tilt, tilt_rate = columns[9:18]
    cuc, cus, crc, crs, cic, cis = columns[18:]

    elapsed = base - epoch + offsets
    mean = mean_anomaly + (np.sqrt(gravity) / root_axis**3 + motion_offset) * elapsed
    eccentric = mean + eccentricity * np.sin(mean)
    for _ in range(3):
        eccentric += (mean - eccentric + eccentricity * np.sin(eccentric)) / (1 - eccentricity * np.cos(eccentric))
    sine, cosine = np.sin(eccentric), np.cos(eccentric)
    argument = np.arctan2(np.sqrt(1 - eccentricity**2) * sine, cosine - eccentricity) + perigee
    sine_twice, cosine_twice = np.sin(2 * argument), np.cos(2 * argument)
    argument += cus * sine_twice + cuc * cosine_twice
    radius = root_axis**2 * (1 - eccentricity * cosine) + crs * sine_twice + crc * cosine_twice
    tilt = tilt + tilt_rate * elapsed + cis * sine_twice + cic * cosine_twice

    # As complex numbers, x + iy and y + iz turn about z and x by multiplication.
    in_plane = radius * np.exp(1j * argument)
    node = node + node_rate * elapsed - spin * week_seconds
    equatorial = (in_plane.real + 1j * in_plane.imag * np.cos(tilt)) * np.exp(1j * node)
    upright = (equatorial.imag + 1j * in_plane.imag * np.sin(tilt)) * np.exp(1j * GEOSTATIONARY_TILT * geostationary)
    earth_fixed = (equatorial.real + 1j * upright.real) * np.exp(-1j * spin * elapsed)

    clock_age = base - clock_epoch + offsets
    relativity = -2 * np.sqrt(gravity) * root_axis * eccentricity * sine / SPEED_OF_LIGHT**2
    clock = bias + (drift + drift_rate * clock_age) * clock_age + relativity
    return np.stack([earth_fixed.real, earth_fixed.imag, upright.imag, clock], axis=-1)


def integrate_glonass(ephemeris: GlonassEphemeris, times: Sequence[float]) -> list[list[float]]:
    """Position and velocity at each of `times` after the epoch, by Runge-Kutta steps from one to the next."""
    pull_x, pull_y, pull_z = ephemeris.acceleration_ecef

    def slope(state: list[float]) -> tuple[float, ...]:
        x, y, z, vx, vy, vz = state
        squared = x * x + y * y + z * z
        central = _PZ90_GRAVITY / squared**1.5
        bulge = 1.5 * _PZ90_J2 * central * _PZ90_RADIUS**2 / squared
        inward = central + bulge * (1 - 5 * z * z / squared)
        ax = (_PZ90_SPIN**2 - inward) * x + 2 * _PZ90_SPIN * vy + pull_x
        ay = (_PZ90_SPIN**2 - inward) * y - 2 * _PZ90_SPIN * vx + pull_y
        return vx, vy, vz, ax, ay, pull_z - (inward + 2 * bulge) * z

    state, reached, states = [*ephemeris.position_ecef, *ephemeris.velocity_ecef], 0.0, []
    for time in times:
        steps = math.ceil(abs(time - reached) / _LONGEST_STEP)
        for _ in range(steps):
            step = (time - reached) / steps
            first = slope(state)
            second = slope([value + rate * step / 2 for value, rate in zip(state, first, strict=True)])
            third = slope([value + rate * step / 2 for value, rate in zip(state, second, strict=True)])
            fourth = slope([value + rate * step for value, rate in zip(state, third, strict=True)])
            stages = zip(state, first, second, third, fourth, strict=True)
            state = [value + (a + 2 * (b + c) + d) * step / 6 for value, a, b, c, d in stages]
        reached = time
        states.append(state)
    return states
