"""MAVLink 2. What is not known is NaN, as is MAVLink's custom for floats."""

import math
from typing import Any

from pymavlink.dialects.v20 import common

from ahrsd.outputs.encoder import Encoder, Every, Traffic
from ahrsd.outputs.motion import Motion, in_steps, read_motion
from ahrsd.outputs.reading import Reading, bearing, finite, read
from ahrsd.outputs.settings import StreamSettings
from ahrsd.solution import Solution

_SYSTEM = 1
_POSITION_RATE = 5.0
_NO_BYTE, _NO_SHORT = 0xFF, 0xFFFF
_NO_HUD_HEADING = -1
"""VFR_HUD has no marker, and 0 would read as north."""
_FIX_TYPES = {
    2: common.GPS_FIX_TYPE_DGPS,
    4: common.GPS_FIX_TYPE_RTK_FIXED,
    5: common.GPS_FIX_TYPE_RTK_FLOAT,
    6: common.GPS_FIX_TYPE_NO_FIX,
}


class MavlinkEncoder(Encoder):
    """As a sensor beside an autopilot, or as the vehicle itself, which is all that a ground station shows.

    A vehicle sends no ATTITUDE_QUATERNION: QGroundControl would prefer it, and lose the tilt along with the heading.
    """

    def __init__(self, name: str, settings: StreamSettings) -> None:
        super().__init__(name, settings)
        self._is_vehicle = settings.role == "vehicle"
        component = common.MAV_COMP_ID_AUTOPILOT1 if self._is_vehicle else common.MAV_COMP_ID_IMU
        self._mavlink = common.MAVLink(None, _SYSTEM, component)
        self._each_position = Every(1 / _POSITION_RATE)
        self._first_height: float | None = None

    @staticmethod
    def traffic(settings: StreamSettings) -> list[Traffic]:
        rate, slower = settings.chosen_rate, min(settings.chosen_rate, _POSITION_RATE)
        always = [Traffic("HEARTBEAT", 21, 1), Traffic("ATTITUDE", 40, rate)]
        if settings.role != "vehicle":
            return [*always, Traffic("ATTITUDE_QUATERNION", 44, rate)]
        position = {"VFR_HUD": 32, "GPS_RAW_INT": 42, "GLOBAL_POSITION_INT": 40}
        return [*always, Traffic("SYS_STATUS", 43, 1), *(Traffic(*each, slower) for each in position.items())]

    def encode(self, solution: Solution, elapsed: float) -> list[bytes]:
        reading, mavlink = read(solution), self._mavlink
        # Yaw has no way to say that it is magnetic, so only a true heading is sent.
        roll, pitch, yaw = map(_radians, (reading.roll, reading.pitch, reading.true_heading))
        rates = [_radians(each) for each in reading.rates or (None,) * 3]
        milliseconds = round(elapsed * 1000) % 2**32
        new_second = self._each_second.due(elapsed)
        messages = [self._heartbeat(tilt_valid=reading.roll is not None)] if new_second else []
        messages.append(mavlink.attitude_encode(milliseconds, roll, pitch, math.remainder(yaw, math.tau), *rates))
        if self._is_vehicle:
            if new_second:
                messages.append(self._sensor_status(solution, reading))
            if self._each_position.due(elapsed):
                messages += self._position(solution, reading, milliseconds)
        else:
            quaternion = solution.quaternion if math.isfinite(roll + yaw) and solution.quaternion else (math.nan,) * 4
            messages.append(mavlink.attitude_quaternion_encode(milliseconds, *quaternion, *rates))
        return [self._packed(message) for message in messages]

    def _heartbeat(self, tilt_valid: bool) -> Any:
        state = common.MAV_STATE_ACTIVE if tilt_valid else common.MAV_STATE_CRITICAL
        if self._is_vehicle:
            return self._mavlink.heartbeat_encode(common.MAV_TYPE_GENERIC, common.MAV_AUTOPILOT_GENERIC, 0, 0, state)
        return self._mavlink.heartbeat_encode(common.MAV_TYPE_IMU, common.MAV_AUTOPILOT_INVALID, 0, 0, state)

    def _sensor_status(self, solution: Solution, reading: Reading) -> Any:
        """The AHRS bit raises a ground station's warning, where a NaN may only freeze its display."""
        gnss = common.MAV_SYS_STATUS_SENSOR_GPS if solution.fix else 0
        present = common.MAV_SYS_STATUS_AHRS | gnss
        healthy = gnss if reading.roll is None or reading.true_heading is None else present
        no_battery = _NO_SHORT, -1, -1
        return self._mavlink.sys_status_encode(present, present, healthy, 0, *no_battery, *[0] * 6)

    def _position(self, solution: Solution, reading: Reading, milliseconds: int) -> list[Any]:
        motion, heading = read_motion(solution), reading.true_heading
        altitude = finite(solution.pressure_altitude) if motion.altitude is None else motion.altitude
        hud = self._mavlink.vfr_hud_encode(
            finite(solution.airspeed) or 0,  # at a NaN, MAVProxy's console stops before the ground speed
            _float(motion.speed),
            _NO_HUD_HEADING if heading is None else round(heading) % 360,
            0,  # throttle
            _float(altitude),
            _float(motion.climb),
        )
        messages = [hud, self._receiver_state(solution, motion, milliseconds)]
        if motion.place and motion.height is not None:
            if self._first_height is None:
                self._first_height = motion.height
            velocity = *(motion.north_east or (None, None)), motion.climb and -motion.climb
            messages.append(
                self._mavlink.global_position_int_encode(
                    milliseconds,
                    *_place_and_altitude(motion),
                    _long(motion.height - self._first_height, 1e-3),
                    *(in_steps(each, 0.01, -0x7FFF, 0x7FFF, unknown=0) for each in velocity),
                    _hundredths(bearing(heading, 2)),
                )
            )
        return messages

    def _receiver_state(self, solution: Solution, motion: Motion, milliseconds: int) -> Any:
        fix = solution.fix if motion.place else None
        return self._mavlink.gps_raw_int_encode(
            milliseconds * 1000,
            _FIX_TYPES.get(fix.quality or 1, common.GPS_FIX_TYPE_3D_FIX) if fix else common.GPS_FIX_TYPE_NO_FIX,
            *_place_and_altitude(motion),
            _hundredths(fix.hdop if fix else None),
            _NO_SHORT,  # VDOP
            _hundredths(motion.speed),
            _hundredths(bearing(motion.course, 2)),
            in_steps(fix.satellites if fix else None, 1, 0, _NO_BYTE, _NO_BYTE),
        )

    def _packed(self, message: Any) -> bytes:
        packet = bytes(message.pack(self._mavlink))
        self._mavlink.seq = (self._mavlink.seq + 1) % 256
        return packet


def _place_and_altitude(motion: Motion) -> tuple[int, int, int]:
    latitude, longitude = motion.place or (None, None)
    return _long(latitude, 1e-7), _long(longitude, 1e-7), _long(motion.altitude, 1e-3)


def _long(value: float | None, step: float) -> int:
    return in_steps(value, step, -(2**31), 2**31 - 1, unknown=0)


def _hundredths(value: float | None) -> int:
    return in_steps(value, 0.01, 0, _NO_SHORT, _NO_SHORT)


def _float(value: float | None) -> float:
    return math.nan if value is None else value


def _radians(angle: float | None) -> float:
    return math.radians(_float(angle))
