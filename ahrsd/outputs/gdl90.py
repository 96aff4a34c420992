"""GDL 90, with ForeFlight's identity and AHRS messages and Stratux's AHRS message."""

import binascii
import math
import re
import struct

from ahrsd.outputs.encoder import Encoder, Traffic
from ahrsd.outputs.motion import FOOT, KNOT, Motion, in_steps, read_motion
from ahrsd.outputs.reading import Reading, bearing, degrees, finite, read
from ahrsd.outputs.settings import StreamSettings
from ahrsd.solution import Solution

_HEARTBEAT, _OWNSHIP, _GEOMETRIC_ALTITUDE, _FOREFLIGHT = 0x00, 0x0A, 0x0B, 0x65
_IDENTITY, _AHRS = 0, 1
_STRATUX_AHRS = b"LE\x01\x01"
_INITIALISED, _POSITION_VALID, _UTC_OK = 0x01, 0x80, 0x01
_NO_SIGNED, _NO_UNSIGNED, _MAGNETIC = 0x7FFF, 0xFFFF, 0x8000
_NO_SERIAL_NUMBER = b"\xff" * 8
_SELF_ASSIGNED_ADDRESS = b"\x01\xf0\x00\x00"
_AIRBORNE, _TRUE_TRACK = 0x8, 0x1
_INTEGRITY = 8
"""We compute no protection level, and 0 marks a report with no position. This is the NIC that Stratux sends."""
_ACCURACY_LIMITS = (18520, 7408, 3704, 1852, 926, 555.6, 185.2, 92.6, 30, 10, 3)
"""The 95% horizontal errors, in metres, of NACp 1 to 11."""
_FOOT_A_MINUTE = FOOT / 60


class Gdl90Encoder(Encoder):
    """A serial port too slow for every message gets the heartbeat and ForeFlight's two alone."""

    def __init__(self, name: str, settings: StreamSettings) -> None:
        super().__init__(name, settings)
        self._everything = settings.carries(self.traffic(settings) + self.further_traffic(settings))

    @staticmethod
    def traffic(settings: StreamSettings) -> list[Traffic]:
        """With room for an escape before every byte that can need one."""
        return [Traffic("heartbeat", 15, 1), Traffic("identity", 61, 1), Traffic("AHRS", 21, settings.chosen_rate)]

    @staticmethod
    def further_traffic(settings: StreamSettings) -> list[Traffic]:
        return [Traffic("ownship", 48, 1), Traffic("height", 13, 1), Traffic("Stratux", 46, settings.chosen_rate)]

    def encode(self, solution: Solution, elapsed: float) -> list[bytes]:
        reading, messages = read(solution), []
        motion = read_motion(solution) if self._everything else None
        new_second = self._each_second.due(elapsed)
        if new_second:
            messages += [_heartbeat(solution.utc, located=bool(motion and motion.place)), _identity(self._name)]
        messages.append(_foreflight_ahrs(reading, solution.airspeed))
        if motion:
            if new_second and (motion.place or finite(solution.pressure_altitude) is not None):
                messages.append(_ownship(solution, motion, self._name))
            if new_second and (height := _signed(motion.height, 5 * FOOT)) != _NO_SIGNED:
                messages.append(struct.pack(">BhH", _GEOMETRIC_ALTITUDE, height, _NO_SIGNED))
            messages.append(_stratux_ahrs(solution, reading, motion))
        return [framed(message) for message in messages]


def framed(message: bytes) -> bytes:
    # XMODEM's polynomial, but the message is divided as it stands, without two zero bytes after it.
    crc = binascii.crc_hqx(message[:-2], 0) ^ int.from_bytes(message[-2:], "big")
    body = message + crc.to_bytes(2, "little")
    return b"\x7e" + body.replace(b"\x7d", b"\x7d\x5d").replace(b"\x7e", b"\x7d\x5e") + b"\x7e"


def _heartbeat(utc: float | None, located: bool) -> bytes:
    status = _INITIALISED | (_POSITION_VALID if located else 0)
    if utc is None or not math.isfinite(utc):
        return struct.pack("<BBBHH", _HEARTBEAT, status, 0, 0, 0)
    top_bit, seconds = divmod(int(utc) % 86400, 2**16)
    return struct.pack("<BBBHH", _HEARTBEAT, status, top_bit << 7 | _UTC_OK, seconds, 0)


def _identity(name: str) -> bytes:
    """No capability bit is set, which says that the geometric altitude is above the ellipsoid."""
    long_name = name.encode()[:16].decode(errors="ignore").encode()  # never half a character
    return struct.pack(">BBB8s8s16sI", _FOREFLIGHT, _IDENTITY, 1, _NO_SERIAL_NUMBER, b"ahrsd", long_name, 0)


def _ownship(solution: Solution, motion: Motion, name: str) -> bytes:
    """With no position, latitude, longitude and NIC are all 0."""
    latitude, longitude = (int(angle / 180 * 2**23) % 2**24 for angle in motion.place or (0, 0))
    altitude = in_steps(_raised(solution.pressure_altitude, 1000), 25 * FOOT, 0, 0xFFE, unknown=0xFFF)
    state = _AIRBORNE | (0 if motion.course is None else _TRUE_TRACK)
    sigma = solution.fix.sigma_position if solution.fix else None
    accuracy = 0 if sigma is None else sum(2 * sigma < limit for limit in _ACCURACY_LIMITS)
    speed = in_steps(motion.speed, KNOT, 0, 0xFFE, unknown=0xFFF)
    climb = in_steps(motion.climb, 64 * _FOOT_A_MINUTE, -510, 510, unknown=0x800) % 2**12
    return struct.pack(
        ">B4s3s3sHB3sBB8sB",
        _OWNSHIP,
        _SELF_ASSIGNED_ADDRESS,
        latitude.to_bytes(3),
        longitude.to_bytes(3),
        altitude << 4 | state,
        _INTEGRITY << 4 | accuracy if motion.place else 0,
        (speed << 12 | climb).to_bytes(3),
        round((motion.course or 0) / 360 * 256) % 256,
        0,  # the emitter category is not known
        re.sub("[^A-Z0-9]", "", name.upper()).ljust(8).encode(),
        0,  # no emergency
    )


def _foreflight_ahrs(reading: Reading, true_airspeed: float | None) -> bytes:
    heading = _NO_UNSIGNED
    if reading.heading is not None:
        heading = round(reading.heading * 10) % 3600 | (_MAGNETIC if reading.true_heading is None else 0)
    tilt = _signed(reading.roll, 0.1), _signed(reading.pitch, 0.1)
    knots = in_steps(true_airspeed, KNOT, 0, 999, _NO_UNSIGNED)
    return struct.pack(">BBhhHHH", _FOREFLIGHT, _AHRS, *tilt, heading, _NO_UNSIGNED, knots)


def _stratux_ahrs(solution: Solution, reading: Reading, motion: Motion) -> bytes:
    """Its heading has no way to say that it is magnetic. On the wire a ball to the right is positive."""
    heading, slip = bearing(reading.true_heading, 1), degrees(solution.slip)
    tenths = reading.roll, reading.pitch, heading, slip, reading.turn_rate, solution.load_factor
    return struct.pack(
        ">4s6hhHhh",
        _STRATUX_AHRS,
        *(_signed(each, 0.1) for each in tenths),
        _NO_SIGNED,  # airspeed
        in_steps(_raised(solution.pressure_altitude, 5000), FOOT, 0, 0xFFFE, _NO_UNSIGNED),
        _signed(motion.climb, _FOOT_A_MINUTE),
        _NO_SIGNED,  # reserved
    )


def _signed(value: float | None, step: float) -> int:
    return in_steps(value, step, -0x7FFE, 0x7FFE, _NO_SIGNED)


def _raised(altitude: float | None, feet: float) -> float | None:
    return None if altitude is None else altitude + feet * FOOT
