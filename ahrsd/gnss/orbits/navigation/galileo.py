"""Galileo's I/NAV message, on E1 and E5b: an even and an odd half page that carry one 128-bit word and a CRC."""

from ahrsd.gnss.orbits.navigation.layout import ORBIT_UNITS, Layout, Message, Piece, bits, joined, kepler_ephemeris

_POLYNOMIAL = 0x1864CFB


def _remainder(byte: int) -> int:
    value = byte << 16
    for _ in range(8):
        value = value << 1 ^ _POLYNOMIAL * (value >> 23)
    return value


_REMAINDERS = [_remainder(byte) for byte in range(256)]


def checksum(even: int, odd: int) -> int:
    """The CRC-24Q of two half pages, each at the top of 128 bits."""
    value = 0
    for byte in (even >> 14 << 82 | odd >> 46).to_bytes(25):
        value = value << 8 & 0xFFFFFF ^ _REMAINDERS[value >> 16 ^ byte]
    return value


def _unwrap(words: tuple[int, ...], now: float) -> Piece | None:
    # The top two bits of each half say which half it is, and that the page is no alert.
    if len(words) not in (8, 9) or not 1 <= (kind := words[0] >> 24) <= 5 or words[4] >> 30 != 2:
        return None
    even, odd = joined(words[:4], 0, 32), joined(words[4:8], 0, 32)
    if checksum(even, odd) != bits(odd, 22, 24):
        return None
    return Piece(kind, bits(even, 14, 112) << 16 | bits(odd, 110, 16), now)


_PARTS = {
    1: "-:6 issue:10 epoch:14 mean_anomaly:32 eccentricity:32 root_axis:32",
    2: "-:6 issue:10 node:32 inclination:32 perigee:32 inclination_rate:14",
    3: "-:6 issue:10 node_rate:24 mean_motion_offset:16 cuc:16 cus:16 crc:16 crs:16",
    4: "-:6 issue:10 -:6 cic:16 cis:16 clock_epoch:14 clock_bias:31 clock_drift:21 clock_drift_rate:6",
    5: "-:67 health:6",
}
_UNITS = {"epoch": 60, "clock_epoch": 60, "clock_bias": 2**-34, "clock_drift": 2**-46, "clock_drift_rate": 2**-59}

INAV = Message(Layout(128, _PARTS, ORBIT_UNITS | _UNITS), _unwrap, kepler_ephemeris, spread=900)
