"""The bytes that a virtual receiver sends."""

import bisect
import datetime
import math
import struct

import numpy as np
import pynmea2

from ahrsd import earth
from ahrsd.drivers.receiver import framer, ubx
from ahrsd.drivers.receiver.framer import ubx_frame
from ahrsd.drivers.receiver.nmea import KNOT
from ahrsd.samples import Array, GnssFix, NavigationWords, RawEpoch, System, Vector

_PVT_LENGTH = 92
_RTK_FIXED, _CORRECTIONS_LIFE = 0x83, 10.0
_FIXED_TO_MOVING_BASE = 0x37
_HEADING_VALID, _NORMALISED = 0x100, 0x200
_LOCKED_AND_USED = 0x1F
_SIGMA_VECTOR = 100  # 1 cm, the least that real receivers state


def _moment(utc: float) -> datetime.datetime:
    return datetime.datetime.fromtimestamp(round(utc, 3), datetime.UTC)


def _milliseconds(tow: float) -> int:
    return round(tow * 1000)


def nav_pvt(
    fix: GnssFix | None, tow: float, utc: float, time_mode: bool = False, corrections_age: float = math.inf
) -> bytes:
    """With fresh corrections the fix is RTK fixed, though no more exact for that."""
    corrected = corrections_age < _CORRECTIONS_LIFE
    moment = _moment(utc)
    when = (_milliseconds(tow), *moment.timetuple()[:6], 0b111, 20, moment.microsecond * 1000)
    solution = [0] * 16
    if fix and fix.position and fix.velocity_ned:
        latitude, longitude, height = fix.position
        north, east, _ = fix.velocity_ned
        sigma = fix.sigma_position or 0.0
        lengths = (height, height - (fix.geoid_height or 0.0), sigma, sigma, *fix.velocity_ned, math.hypot(north, east))
        solution = [
            *(5 if time_mode else 3, _RTK_FIXED if corrected else 1, 0, fix.satellites or 0),
            *(round(math.degrees(angle) * 1e7) for angle in (longitude, latitude)),
            *(round(length * 1000) for length in lengths),
            round(math.degrees(math.atan2(east, north)) % 360 * 1e5),
            round((fix.sigma_velocity or 0.0) * 1000),
        ]
    payload = bytearray(ubx.PVT.pack(*when, *solution).ljust(_PVT_LENGTH, b"\0"))
    if corrected:
        payload[78] = 1 + bisect.bisect((1, 2, 5), corrections_age) << 1
    return ubx_frame(framer.NAV_PVT, bytes(payload))


def rtcm_station(position: Vector) -> bytes:
    """Message 1005: where a base station is."""
    x, y, z = (round(each * 1e4) % 2**38 for each in earth.ecef_from_position(position).tolist())
    body = b"\xd3\x00\x13" + (1005 << 140 | 1 << 121 | x << 80 | y << 40 | z).to_bytes(19)
    crc = int.from_bytes(body) << 24
    while crc >> 24:
        crc ^= 0x1864CFB << crc.bit_length() - 25
    return bytes(body + crc.to_bytes(3))


def nav_dop(tow: float) -> bytes:
    return ubx_frame(framer.NAV_DOP, struct.pack("<I7H", _milliseconds(tow), 170, 150, 80, 127, 80, 60, 53))


def buffer_overflow(as_nmea: bool) -> bytes:
    text = "txbuf alloc"
    return _sentence("TXT", ("01", "01", "00", text)) if as_nmea else ubx_frame(framer.INF_ERROR, text.encode())


def rxm_rawx(epoch: RawEpoch) -> bytes:
    rows = np.zeros(len(epoch.system), ubx.RAWX_SIGNAL)
    for name in ("system", "satellite", "signal", "doppler", "strength"):
        rows[name] = getattr(epoch, name)
    code_valid, phase_valid = np.isfinite(epoch.pseudorange), np.isfinite(epoch.phase)
    rows["pseudorange"] = np.where(code_valid, epoch.pseudorange, 0.0)
    rows["phase"] = np.where(phase_valid, epoch.phase - ubx.phase_shortfall(epoch.system, epoch.satellite), 0.0)
    rows["channel"] = (epoch.channel + ubx.CHANNEL_OFFSET) * (epoch.system == System.GLONASS.value)
    rows["lock_time"] = np.rint(epoch.lock_time * 1000)
    rows["sigma_range"] = rows["sigma_doppler"] = 5
    rows["sigma_phase"] = np.rint(epoch.sigma_phase / ubx.PHASE_SIGMA_STEP)
    rows["tracking"] = code_valid + 2 * phase_valid + 4 * epoch.half_cycle_resolved + 8 * epoch.half_cycle_subtracted
    header = ubx.RAWX_HEADER.pack(epoch.tow, epoch.week, earth.LEAP_SECONDS, len(rows), 1 + 2 * epoch.clock_reset)
    return ubx_frame(framer.RXM_RAWX, header[:13] + b"\x01" + header[14:] + rows.tobytes())  # version 1


def rxm_sfrbx(piece: NavigationWords) -> bytes:
    channel = piece.channel + ubx.CHANNEL_OFFSET if piece.system == System.GLONASS else 0
    header = bytes((piece.system, piece.satellite, piece.signal, channel, len(piece.words), 0, 2, 0))
    return ubx_frame(framer.RXM_SFRBX, header + struct.pack(f"<{len(piece.words)}I", *piece.words))


def nav_relposned(vector_ned: Array | None, tow: float, version: int, normalised: bool) -> bytes:
    """Fixed against a moving base, or with no vector at all."""
    flags = 0
    if vector_ned is None:
        vector_ned = np.zeros(3)
    else:
        flags = _FIXED_TO_MOVING_BASE | (_HEADING_VALID if version else 0) | (_NORMALISED if normalised else 0)
        vector_ned = vector_ned / np.linalg.norm(vector_ned) if normalised else vector_ned
    tenths = np.rint(np.append(vector_ned, np.linalg.norm(vector_ned)) * 1e4)
    centimetres, rest = np.trunc(tenths / 100).astype(int).tolist(), np.fmod(tenths, 100).astype(int).tolist()
    fields = (version, _milliseconds(tow), *centimetres[:3], *rest[:3], *[_SIGMA_VECTOR] * 3, flags)
    payload = bytearray(ubx.RELPOSNED[version].pack(*fields))
    if version:
        heading = math.degrees(math.atan2(vector_ned[1], vector_ned[0])) % 360
        struct.pack_into("<ii", payload, 20, centimetres[3], round(heading * 1e5))
        struct.pack_into("<b", payload, 35, rest[3])
    return ubx_frame(framer.NAV_RELPOSNED, bytes(payload))


def _sentence(kind: str, fields: tuple[str, ...]) -> bytes:
    return f"{pynmea2.TalkerSentence('GN', kind, fields)}\r\n".encode()


def _degrees_and_minutes(angle: float, digits: int, letters: str) -> tuple[str, str]:
    degrees, minutes = divmod(round(abs(math.degrees(angle)) * 60, 6), 60)
    return f"{degrees:0{digits}.0f}{minutes:09.6f}", letters[angle < 0]


def nav_sat(heard: list[tuple[int, int, int]], tow: float) -> bytes:
    """Of satellites given as system, number and strength. Their directions are marked unknown."""
    rows = b"".join(struct.pack("<BBBbhhI", *each, -91, 0, 0, _LOCKED_AND_USED) for each in heard)
    return ubx_frame(framer.NAV_SAT, struct.pack("<IBB2x", _milliseconds(tow), 1, len(heard)) + rows)


def nmea_fix(fix: GnssFix | None, utc: float, as_ublox: bool) -> bytes:
    """RMC and GGA, alone or among the other sentences that a u-blox sends from the factory."""
    moment = _moment(utc)
    time, date = f"{moment:%H%M%S.%f}"[:10], f"{moment:%d%m%y}"
    rmc: tuple[str, ...]
    gga: tuple[str, ...]
    if fix and fix.position and fix.velocity_ned:
        latitude, longitude, height = fix.position
        north, east, _ = fix.velocity_ned
        geoid = fix.geoid_height or 0.0
        place = (*_degrees_and_minutes(latitude, 2, "NS"), *_degrees_and_minutes(longitude, 3, "EW"))
        motion = (f"{math.hypot(north, east) / KNOT:.3f}", f"{math.degrees(math.atan2(east, north)) % 360:.2f}")
        rmc = (time, "A", *place, *motion, date, "", "", "A")
        gga = (time, *place, "1", str(fix.satellites), "0.8", f"{height - geoid:.2f}", "M", f"{geoid:.1f}", "M", "", "")
    else:
        place, motion = ("",) * 4, ("", "")
        rmc = (time, "V", *[""] * 6, date, "", "", "N")
        gga = (time, *[""] * 4, "0", "00", "99.99", *[""] * 6)
    if not as_ublox:
        return _sentence("RMC", rmc) + _sentence("GGA", gga)
    status, mode = rmc[1], rmc[-1]
    fields = {
        "RMC": rmc,
        "VTG": (motion[1], "T", "", "M", motion[0], "N", "", "K", mode),
        "GGA": gga,
        "GSA": ("A", "3" if fix else "1", *[""] * 15),
        "GLL": (*place, time, status, mode),
    }
    return b"".join(_sentence(*each) for each in fields.items())


def nmea_heading(vector_ned: Array | None) -> bytes:
    heading = "" if vector_ned is None else f"{math.degrees(math.atan2(vector_ned[1], vector_ned[0])) % 360:.2f}"
    return _sentence("HDT", (heading, "T"))
