"""The GLONASS message: 85-bit strings under a Hamming code, of which the first four give a state vector."""

import math

from ahrsd.earth import LEAP_SECONDS, ROTATION_RATE
from ahrsd.gnss.orbits.ephemeris import GlonassEphemeris, nearest_epoch
from ahrsd.gnss.orbits.navigation.layout import Layout, Message, Piece, bits, joined
from ahrsd.samples import NavigationWords

DAY = 86400.0
MOSCOW_LEAD = 3 * 3600.0 - LEAP_SECONDS
"""GLONASS time minus GPS time"""

_PLACES = [place for place in range(3, 85) if place.bit_count() > 1]
_MASKS = [sum(1 << bit for bit, place in enumerate(_PLACES) if place >> check & 1) for check in range(7)]


def check_bits(data: int) -> int:
    """The eight that follow a string's 77 bits."""
    checks = sum(((data & mask).bit_count() & 1) << check for check, mask in enumerate(_MASKS))
    return ((data.bit_count() + checks.bit_count()) & 1) << 7 | checks


def _unwrap(words: tuple[int, ...], now: float) -> Piece | None:
    if len(words) != 4 or not 1 <= (string := words[0] >> 27) <= 4:
        return None
    data, checks = divmod(bits(joined(words[:3], 0, 32), 11, 85), 256)
    # Only the time of arrival tells that strings are of one frame. Each takes two seconds.
    return Piece(string, data, now - 2 * string) if check_bits(data) == checks else None


def _build(words: NavigationWords, values: dict[str, float], now: float) -> GlonassEphemeris | None:
    position, velocity, acceleration = (
        (values[f"{kind}x"], values[f"{kind}y"], values[f"{kind}z"]) for kind in ("", "v", "a")
    )
    # Strings from either side of a change of ephemeris are each sound, but together they make no circular orbit.
    (x, y, z), (vx, vy, vz) = position, velocity
    speed = math.hypot(vx - ROTATION_RATE * y, vy + ROTATION_RATE * x, vz)
    circular = abs(math.hypot(x, y, z) - 25510e3) < 250e3 and abs(speed - 3953) < 40
    if not circular or abs(x * vx + y * vy + z * vz) > 1e9 or values["slot"] != words.satellite:
        return None
    return GlonassEphemeris(
        satellite=int(words.satellite),
        healthy=values["health"] == 0,
        channel=int(words.channel),
        epoch=nearest_epoch(values["epoch"] - MOSCOW_LEAD, now, DAY),
        clock_bias=values["clock_bias"],
        clock_drift=values["clock_drift"],
        position_ecef=position,
        velocity_ecef=velocity,
        acceleration_ecef=acceleration,
    )


_PARTS = {
    1: "-:21 vx:24 ax:5 x:27",
    2: "-:5 health:1 -:3 epoch:7 -:5 vy:24 ay:5 y:27",
    3: "-:6 clock_drift:11 -:3 health:1 vz:24 az:5 z:27",
    4: "-:5 clock_bias:22 -:43 slot:5",
}
_UNITS = {
    **{kind + axis: 1e3 * 2.0**power for kind, power in (("", -11), ("v", -20), ("a", -30)) for axis in "xyz"},
    "epoch": 900,
    "clock_bias": -(2**-30),
    "clock_drift": 2**-40,
}

STRINGS = Message(Layout(77, _PARTS, _UNITS, sign_and_magnitude=True), _unwrap, _build, spread=15)
