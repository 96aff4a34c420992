"""Adds a known motion to the recordings of antennas that stood still, which keeps their noise, slips and clocks."""

import numpy as np
from msgspec.structs import replace

from ahrsd import earth, rotation
from ahrsd.gnss.orbits.store import Orbits
from ahrsd.gnss.signals import frequency
from ahrsd.hil.world.trajectory import Trajectory
from ahrsd.samples import Array, RawEpoch

_FLIGHT_TIME = 0.075


class AddedMotion:
    """Antennas that stood at `stood_ned` from the trajectory's origin ride at `antennas_body` on its vehicle.

    The origin need only be right to some tens of metres. The vehicle hides no satellites. There is no phase wind-up,
    which is the same at antennas that turn together.
    """

    def __init__(self, trajectory: Trajectory, orbits: Orbits, stood_ned: Array, antennas_body: Array) -> None:
        self._trajectory, self._orbits, self._antennas = trajectory, orbits, antennas_body
        self._start = trajectory.utc - earth.GPS_EPOCH_UTC + earth.LEAP_SECONDS
        self._stood = earth.ecef_from_position(trajectory.origin) + stood_ned @ earth.ned_from_ecef(trajectory.origin)

    def move(self, epoch: RawEpoch) -> RawEpoch:
        """Its `t` becomes the trajectory's time. A signal whose orbit is not known loses its measurements."""
        satellites = self._orbits.states(epoch.system, epoch.satellite, epoch.week, epoch.tow - _FLIGHT_TIME)
        stood = satellites.position_ecef - self._stood[epoch.receiver]
        stood_range = np.linalg.norm(stood, axis=1)
        # Each receiver measured at an instant of its own, which is its time tag less its clock's error.
        clock = (epoch.pseudorange - stood_range) / earth.SPEED_OF_LIGHT + satellites.clock
        t = (epoch.week * earth.WEEK - self._start) + epoch.tow
        t -= float(np.nanmedian(clock)) if np.isfinite(clock).any() else 0.0

        motion, position = self._trajectory.at(t), self._trajectory.position(t)
        antenna, ned_from_ecef = self._antennas[epoch.receiver], earth.ned_from_ecef(position)
        lever_ned, swing_ned = rotation.rotate(motion.quaternion, [antenna, np.cross(motion.rates, antenna)])
        moved = satellites.position_ecef - earth.ecef_from_position(position) - lever_ned @ ned_from_ecef
        moved_range = np.linalg.norm(moved, axis=1)
        closing = satellites.velocity_ecef - (motion.velocity_ned + swing_ned) @ ned_from_ecef
        rate = (moved * closing).sum(axis=1) / moved_range
        rate -= (stood * satellites.velocity_ecef).sum(axis=1) / stood_range
        wavelength = earth.SPEED_OF_LIGHT / frequency(epoch.system, epoch.signal, epoch.channel)
        return replace(
            epoch,
            t=t,
            pseudorange=epoch.pseudorange + (moved_range - stood_range),
            phase=epoch.phase + (moved_range - stood_range) / wavelength,
            doppler=epoch.doppler - rate / wavelength,
        )
