"""The UBX messages that we read. pyubx2 takes milliseconds over one RXM-RAWX, so they are unpacked here."""

import datetime
import functools
import itertools
import math
import re
import struct
from typing import NamedTuple

import numpy as np

from ahrsd import earth
from ahrsd.samples import Array, GnssFix, Integers, NavigationWords, RawEpoch, ReceiverHeading, RelativePosition, System

PVT = struct.Struct("<IH5BBIiBBBB4i2I5iI")
"""NAV-PVT as far as the speed accuracy"""
RAWX_HEADER = struct.Struct("<dHbBB3x")
RAWX_SIGNAL = np.dtype(
    [
        *(("pseudorange", "<f8"), ("phase", "<f8"), ("doppler", "<f4")),
        *(("system", "u1"), ("satellite", "u1"), ("signal", "u1"), ("channel", "u1"), ("lock_time", "<u2")),
        *(("strength", "u1"), ("sigma_range", "u1"), ("sigma_phase", "u1"), ("sigma_doppler", "u1")),
        *(("tracking", "u1"), ("spare", "u1")),
    ]
)
RELPOSNED = {0: struct.Struct("<B3xI3i3bx3II"), 1: struct.Struct("<B3xI3i12x3bx3I12xI")}
"""By version: version, time, the vector in cm, its rest and its accuracy in 0.1 mm, flags"""
PHASE_SIGMA_STEP = 0.004
CHANNEL_OFFSET = 7

_COMMS_PORTS = {0x100: "UART1", 0x201: "UART2", 0x300: "USB"}
_ASKING_PORTS = {2: "UART1", 3: "UART2", 4: "USB"}
_CORRECTION_AGES = (None, 1.0, 2.0, 5.0, 10.0, 15.0, 20.0, 30.0, 45.0, 60.0, 90.0, *[120.0] * 5)
"""NAV-PVT states a range of seconds. These are the upper ends, but for the last, which has none"""
_UNKNOWN_SATELLITE = 255
_KNOWN_SYSTEM = np.isin(np.arange(256), list(System))
_PHASE_SIGMA = np.array([PHASE_SIGMA_STEP * max(steps, 1) for steps in range(15)] + [math.nan])[np.arange(256) & 15]
_RANGE_VALID, _PHASE_VALID, _HALF_CYCLE_RESOLVED, _HALF_CYCLE_SUBTRACTED = (
    np.arange(256) & 1 << bit != 0 for bit in range(4)
)
"""For each value of the tracking byte"""
_FIRST_IDENTITY = 9
"""In four-byte words from the start of RXM-RAWX: the first row's system, satellite, signal and channel"""
_SHORTFALL = np.zeros((max(System) + 1, 256))
_SHORTFALL[System.BEIDOU, :6] = _SHORTFALL[System.BEIDOU, 59:] = 0.5
_DEGREE_STEP = math.radians(1e-7)


class Version(NamedTuple):
    """What MON-VER says."""

    model: str
    firmware: str
    protocol: float

    @property
    def too_old(self) -> bool:
        """Before generation 8."""
        return self.protocol < 15


def version(payload: bytes) -> Version | None:
    if len(payload) < 40:
        return None
    edges = [0, 30, *range(40, len(payload) + 1, 30)]
    fields = [payload[start:end].partition(b"\0")[0] for start, end in itertools.pairwise(edges)]
    software, hardware, *extensions = (re.sub(rb"[^ -~]", b"", field).decode() for field in fields)
    stated = {match[1]: match[2] for text in extensions if (match := re.fullmatch(r"([A-Z]+)[= ](.+)", text))}
    protocol = re.match(r"\d+\.\d+", stated.get("PROTVER", ""))
    generation = {"00040007": "6", "00070000": "7", "00080000": "M8", "00190000": "9", "000A0000": "M10"}
    module = re.sub(r"-\d+$", "", stated.get("MOD", ""))  # a NEO-M8P-0 measures just as a NEO-M8P-2 does
    return Version(
        model=f"u-blox {module or generation.get(hardware, hardware)}",
        firmware=stated.get("FWVER", software),
        protocol=float(protocol[0]) if protocol else 0.0,
    )


def unique_id(payload: bytes) -> str | None:
    """SEC-UNIQID has five bytes of id, or six from generation 10 on."""
    return payload[4:].hex() if len(payload) in (9, 10) else None


def port_traffic(payload: bytes) -> tuple[str | None, dict[str, int]]:
    """From MON-COMMS: the port that asked, where the firmware says, and the UBX messages that each has received."""
    if len(payload) % 40 != 8 or 0 not in payload[4:8]:
        return None, {}
    ubx_column = payload[4:8].index(0)
    rows = struct.iter_unpack("<H18x4H12x", payload[8:])
    counts = {_COMMS_PORTS[port]: messages[ubx_column] for port, *messages in rows if port in _COMMS_PORTS}
    return _ASKING_PORTS.get(payload[2] >> 2 & 7), counts


def in_time_mode(payload: bytes) -> bool:
    """Whether a NAV-PVT is from a base station or a clock, which takes its position as known."""
    return payload[20:21] == b"\x05"


def horizontal_dilution(payload: bytes) -> tuple[float, float] | None:
    """The time of week and HDOP of a NAV-DOP. With no fix it states 99.99."""
    if len(payload) != 18:
        return None
    milliseconds, hundredths = struct.unpack("<I8xH4x", payload)
    return (milliseconds / 1000, hundredths / 100) if 0 < hundredths < 9999 else None


def fix(payload: bytes, receiver: int) -> tuple[GnssFix, float] | None:
    """A three-dimensional NAV-PVT fix, with its time of week in `t`, and its full GPS time (NaN with no date)."""
    if len(payload) < PVT.size:
        return None
    fields = PVT.unpack_from(payload)
    milliseconds, year, month, day, hour, minute, second, valid, _, nano, fix_type, flags, _, satellites = fields[:14]
    longitude, latitude, height, above_sea, sigma_position, _, north, east, down, _, _, sigma_speed = fields[14:]
    if fix_type not in (3, 4) or not flags & 1 or abs(latitude) > 900_000_000:
        return None
    tow, utc, gps_time = milliseconds / 1000, None, math.nan
    if valid & 3 == 3:
        try:
            utc = datetime.datetime(year, month, day, hour, minute, tzinfo=datetime.UTC).timestamp()
        except ValueError:
            return None
        utc += second + nano * 1e-9
        gps_time = tow + earth.WEEK * round((utc - earth.GPS_EPOCH_UTC - tow) / earth.WEEK)
    solution = GnssFix(
        t=tow,
        position=(latitude * _DEGREE_STEP, longitude * _DEGREE_STEP, height / 1000),
        velocity_ned=(north / 1000, east / 1000, down / 1000),
        sigma_velocity=sigma_speed / 1000 or None,
        sigma_position=sigma_position / 1000 or None,
        utc=utc,
        satellites=satellites,
        geoid_height=(height - above_sea) / 1000,
        receiver=receiver,
        quality={1: 5, 2: 4}.get(flags >> 6, 2 if flags & 2 else 1),
        correction_age=_CORRECTION_AGES[payload[78] >> 1 & 15] if flags & 2 and len(payload) > 78 else None,
    )
    return solution, gps_time


def raw_time(payload: bytes) -> tuple[int, float] | None:
    """The week and time tag of a sound RXM-RAWX that has a date and measurements."""
    if len(payload) <= RAWX_HEADER.size:
        return None
    tow, week, _, count, _ = RAWX_HEADER.unpack_from(payload)
    sound = len(payload) == RAWX_HEADER.size + count * RAWX_SIGNAL.itemsize and -1 < tow < earth.WEEK + 1
    return (week, tow) if sound and week else None


def phase_shortfall(system: Integers, satellite: Integers) -> Array:
    """u-blox gives the phase of BeiDou's geostationary satellites half a cycle short of the others'."""
    return _SHORTFALL[system, satellite]


class _Signals(NamedTuple):
    """Which signals an epoch has. Successive epochs share the arrays, so they are read-only."""

    named: Integers
    """The rows of known satellites, to which the rest refer"""
    system: Integers
    satellite: Integers
    signal: Integers
    channel: Integers
    shortfall: Array


@functools.lru_cache(maxsize=8)
def _signals(identities: bytes) -> _Signals:
    columns = np.frombuffer(identities, np.uint8).reshape(-1, 4).T.astype(np.int64)
    named = np.flatnonzero(_KNOWN_SYSTEM[columns[0]] & (columns[1] != _UNKNOWN_SATELLITE))
    system, satellite, signal, channel = np.ascontiguousarray(columns[:, named])
    channel = (channel - CHANNEL_OFFSET) * (system == System.GLONASS.value)
    signals = _Signals(named, system, satellite, signal, channel, phase_shortfall(system, satellite))
    for each in signals:
        each.flags.writeable = False
    return signals


def raw_epoch(payload: bytes, t: float, receiver: int, model: str) -> RawEpoch:
    tow, week, _, _, status = RAWX_HEADER.unpack_from(payload)
    signals = _signals(memoryview(payload).cast("I")[_FIRST_IDENTITY :: RAWX_SIGNAL.itemsize // 4].tobytes())
    rows = np.frombuffer(payload, RAWX_SIGNAL, offset=RAWX_HEADER.size)
    if len(signals.named) < len(rows):
        rows = rows[signals.named]
    tracking, sigma_phase = rows["tracking"].astype(np.intp), _PHASE_SIGMA.take(rows["sigma_phase"])
    pseudorange, phase, doppler = rows["pseudorange"].copy(), rows["phase"].copy(), rows["doppler"].copy()
    pseudorange[~(_RANGE_VALID[tracking] & np.isfinite(pseudorange))] = np.nan
    phase[~(_PHASE_VALID[tracking] & np.isfinite(phase) & np.isfinite(sigma_phase))] = np.nan
    doppler[~np.isfinite(doppler)] = np.nan
    return RawEpoch(
        t=t,
        receiver=receiver,
        week=week,
        tow=tow,
        system=signals.system,
        satellite=signals.satellite,
        signal=signals.signal,
        channel=signals.channel,
        pseudorange=pseudorange,
        phase=phase + signals.shortfall,
        doppler=doppler.astype(np.float64),
        strength=rows["strength"].astype(np.float64),
        lock_time=rows["lock_time"].astype(np.float64) / 1000.0,
        sigma_phase=sigma_phase,
        half_cycle_resolved=_HALF_CYCLE_RESOLVED[tracking],
        half_cycle_subtracted=_HALF_CYCLE_SUBTRACTED[tracking],
        clock_reset=bool(status & 2),
        model=model,
    )


def navigation_words(payload: bytes, receiver: int) -> NavigationWords | None:
    if len(payload) <= 8 or len(payload) != 8 + 4 * payload[4]:
        return None
    system, satellite, signal, channel, count = payload[:5]
    if satellite == _UNKNOWN_SATELLITE or not _KNOWN_SYSTEM[system]:
        return None
    channel = channel - CHANNEL_OFFSET if system == System.GLONASS else 0
    return NavigationWords(receiver, system, satellite, signal, channel, struct.unpack_from(f"<{count}I", payload, 8))


def relative_position(payload: bytes, receiver: int) -> RelativePosition | ReceiverHeading | None:
    """NAV-RELPOSNED, with its time of week in `t`. A ZED-F9H hides the length, so it gives a heading."""
    layout = RELPOSNED.get(payload[0]) if payload else None
    if layout is None or len(payload) != layout.size:
        return None
    _, milliseconds, *parts, flags = layout.unpack(payload)
    if flags & 0x05 != 0x05:  # the fix and the vector are valid
        return None
    tow = milliseconds / 1000
    north, east, down = (parts[axis] / 100 + parts[axis + 3] / 1e4 for axis in range(3))
    moving_base = bool(flags & 0x20)
    base_extrapolated = moving_base and bool(flags & 0xC0)
    fixed = flags >> 3 & 3 == 2 and not base_extrapolated
    if flags & 0x200:
        heading = ReceiverHeading(tow, receiver, math.atan2(east, north) % math.tau, moving_base=True)
        return heading if fixed and moving_base and flags & 0x100 else None
    sigma = (parts[6] / 1e4, parts[7] / 1e4, parts[8] / 1e4)
    return RelativePosition(tow, receiver, tow, (north, east, down), sigma, fixed, moving_base)
