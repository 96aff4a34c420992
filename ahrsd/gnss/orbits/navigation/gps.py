"""The LNAV message of GPS and QZSS (IS-GPS-200): subframes of ten words, each 24 bits and 6 of parity."""

from ahrsd.gnss.orbits.navigation.layout import ORBIT_UNITS, Layout, Message, Piece, bits, joined, kepler_ephemeris

PREAMBLE = 0x8B

_PARITY_SUMS = (
    # For each parity bit: which of the previous word's last two bits it takes, and which data bits.
    (29, (1, 2, 3, 5, 6, 10, 11, 12, 13, 14, 17, 18, 20, 23)),
    (30, (2, 3, 4, 6, 7, 11, 12, 13, 14, 15, 18, 19, 21, 24)),
    (29, (1, 3, 4, 5, 7, 8, 12, 13, 14, 15, 16, 19, 20, 22)),
    (30, (2, 4, 5, 6, 8, 9, 13, 14, 15, 16, 17, 20, 21, 23)),
    (30, (1, 3, 5, 6, 7, 9, 10, 14, 15, 16, 17, 18, 21, 22, 24)),
    (29, (3, 5, 6, 8, 9, 10, 11, 13, 15, 19, 22, 23, 24)),
)
_MASKS = [1 << 54 - carried | sum(1 << 24 - bit for bit in data) for carried, data in _PARITY_SUMS]


def parity(data: int, previous: int) -> int:
    """The six bits as they are sent, given those of the word before."""
    covered, result = (previous & 3) << 24 | data, 0
    for mask in _MASKS:
        result = result << 1 | (covered & mask).bit_count() & 1
    return result


def _unwrap(words: tuple[int, ...], now: float) -> Piece | None:
    if len(words) != 10 or bits(words[0], 22, 8) != PREAMBLE or not 1 <= (subframe := bits(words[1], 8, 3)) <= 3:
        return None
    sent = 0
    for word in words:
        # A word that was sent inverted is turned back whole by the receiver, its parity included.
        inverted = 63 * (sent & 1)
        sent = parity(bits(word, 6, 24), sent)
        if sent ^ inverted != word & 63:
            return None
    return Piece(subframe, joined(words, 6, 24), now)


def _message(health: str) -> Message:
    parts = {
        1: f"-:64 {health} -:98 issue:8 clock_epoch:16 clock_drift_rate:8 clock_drift:16 clock_bias:22",
        2: "-:48 issue:8 crs:16 mean_motion_offset:16 mean_anomaly:32 cuc:16 eccentricity:32 cus:16 root_axis:32 "
        "epoch:16",
        3: "-:48 cic:16 node:32 cis:16 inclination:32 crc:16 perigee:32 node_rate:24 issue:8 inclination_rate:14",
    }
    units = {"epoch": 16, "clock_epoch": 16, "clock_bias": 2**-31, "clock_drift": 2**-43, "clock_drift_rate": 2**-55}
    return Message(Layout(240, parts, ORBIT_UNITS | units), _unwrap, kepler_ephemeris, spread=900)


LNAV = _message("health:6")
QZSS_LNAV = _message("health:5 -:1")
"""Its lowest health bit is set in normal service, for whichever of two L1 signals is not being sent."""
