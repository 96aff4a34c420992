"""BeiDou's D1 message, and the faster D2 of its geostationary satellites: ten words under a BCH(15, 11) code."""

from ahrsd.gnss.orbits.ephemeris import BEIDOU_LAG, KeplerEphemeris, nearest_epoch
from ahrsd.gnss.orbits.navigation.layout import ORBIT_UNITS, Layout, Message, Piece, bits, joined, kepler_ephemeris
from ahrsd.samples import NavigationWords

PREAMBLE = 0x712


def check_bits(data: int) -> int:
    """The four that follow eleven bits: their remainder by x⁴ + x + 1."""
    remainder = data << 4
    while remainder > 15:
        remainder ^= 0b10011 << remainder.bit_length() - 5
    return remainder


def _content(words: tuple[int, ...]) -> int | None:
    """The 224 bits of a subframe. The first word's first fifteen have no check."""
    if bits(words[0], 19, 11) != PREAMBLE or check_bits(bits(words[0], 4, 11)) != words[0] & 15:
        return None
    if any(check_bits(bits(word, 19, 11)) << 4 | check_bits(bits(word, 8, 11)) != word & 255 for word in words[1:]):
        return None
    return bits(words[0], 4, 26) << 198 | joined(words[1:], 8, 22)


def _piece(part: int, words: tuple[int, ...], seconds_each: int, now: float) -> Piece | None:
    """No issue number ties the parts together, so they must come from one frame."""
    if (content := _content(words)) is None:
        return None
    return Piece(part, content, nearest_epoch(bits(content, 186, 20) - (part - 1) * seconds_each, now))


def _unwrap_d1(words: tuple[int, ...], now: float) -> Piece | None:
    if len(words) != 10 or not 1 <= (subframe := bits(words[0], 12, 3)) <= 3:
        return None
    return _piece(subframe, words, 6, now)


def _unwrap_d2(words: tuple[int, ...], now: float) -> Piece | None:
    if len(words) != 10 or bits(words[0], 12, 3) != 1 or (page := bits(words[1], 14, 4)) not in _D2_PARTS:
        return None
    # The last five words are spare, and under another code.
    return _piece(page, (*words[:5], 0, 0, 0, 0, 0), 3, now)


def _build(words: NavigationWords, values: dict[str, float], now: float) -> KeplerEphemeris | None:
    return kepler_ephemeris(words, values, now, BEIDOU_LAG) if values["epoch"] == values["clock_epoch"] else None


_D1_PARTS = {
    1: "-:38 health:1 -:22 clock_epoch:17 -:84 clock_drift_rate:11 clock_bias:24 clock_drift:22 issue:5",
    2: "-:38 mean_motion_offset:16 cuc:18 mean_anomaly:32 eccentricity:32 cus:18 crc:18 crs:18 root_axis:32 epoch:2",
    3: "-:38 epoch:15 inclination:32 cic:18 node_rate:24 cis:18 inclination_rate:14 node:32 perigee:32",
}
_D2_PARTS = {
    1: "-:42 health:1 -:22 clock_epoch:17",
    3: "-:80 clock_bias:24 clock_drift:4",
    4: "-:42 clock_drift:18 clock_drift_rate:11 issue:5 mean_motion_offset:16 cuc:14",
    5: "-:42 cuc:4 mean_anomaly:32 cus:18 eccentricity:10",
    6: "-:42 eccentricity:22 root_axis:32 cic:10",
    7: "-:42 cic:8 cis:18 epoch:17 inclination:21",
    8: "-:42 inclination:11 crc:18 crs:18 node_rate:19",
    9: "-:42 node_rate:5 node:32 perigee:27",
    10: "-:42 perigee:5 inclination_rate:14",
}
_UNITS = {
    **ORBIT_UNITS,
    **dict.fromkeys(("cuc", "cus", "cic", "cis"), 2**-31),
    **dict.fromkeys(("crc", "crs"), 2**-6),
    **dict.fromkeys(("epoch", "clock_epoch"), 8),
    "clock_bias": 2**-33,
    "clock_drift": 2**-50,
    "clock_drift_rate": 2**-66,
}

D1 = Message(Layout(224, _D1_PARTS, _UNITS), _unwrap_d1, _build, spread=0)
D2 = Message(Layout(224, _D2_PARTS, _UNITS), _unwrap_d2, _build, spread=0)
