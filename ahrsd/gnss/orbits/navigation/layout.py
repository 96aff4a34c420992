"""How a navigation message is described: the bits of its parts, and what makes them an ephemeris."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from ahrsd.gnss.orbits.ephemeris import Ephemeris, KeplerEphemeris, nearest_epoch
from ahrsd.samples import NavigationWords

_UNSIGNED = {"issue", "health", "epoch", "clock_epoch", "eccentricity", "root_axis", "slot"}

ORBIT_UNITS = {
    **dict.fromkeys(("mean_anomaly", "perigee", "node", "inclination"), math.pi * 2**-31),
    **dict.fromkeys(("mean_motion_offset", "node_rate", "inclination_rate"), math.pi * 2**-43),
    **dict.fromkeys(("cuc", "cus", "cic", "cis"), 2**-29),
    **dict.fromkeys(("crc", "crs"), 2**-5),
    "eccentricity": 2**-33,
    "root_axis": 2**-19,
}


class Layout:
    """Each part lists `name:bits` from its first bit on, with `-` for bits that are not read.

    A name that comes again continues its field, but `issue` is whole each time and must agree.
    """

    def __init__(
        self, width: int, parts: Mapping[int, str], units: Mapping[str, float], sign_and_magnitude: bool = False
    ) -> None:
        self.parts = tuple(parts)
        self._units, self._sign_and_magnitude = units, sign_and_magnitude
        self._runs: dict[str, list[tuple[int, int, int]]] = {}
        """For each field, the part, shift and length of each run of its bits"""
        for part, fields in parts.items():
            shift = width
            for name, length in (field.split(":") for field in fields.split()):
                shift -= int(length)
                if name != "-":
                    self._runs.setdefault(name, []).append((part, shift, int(length)))

    def read(self, parts: Mapping[int, int]) -> dict[str, float] | None:
        """The fields in SI units and radians, or None if the parts are of different issues."""
        values: dict[str, float] = {}
        for name, runs in self._runs.items():
            if name == "issue" and len({bits(parts[part], *run) for part, *run in runs}) > 1:
                return None
            count = size = 0
            for part, shift, length in runs[:1] if name == "issue" else runs:
                count, size = count << length | bits(parts[part], shift, length), size + length
            if name not in _UNSIGNED and count >> size - 1:
                count = (1 << size - 1) - count if self._sign_and_magnitude else count - (1 << size)
            values[name] = count * self._units.get(name, 1)
        return values

    def write(self, values: Mapping[str, float]) -> dict[int, int]:
        """The inverse of `read`, with zeros for the bits that it does not read."""
        parts = dict.fromkeys(self.parts, 0)
        for name, runs in self._runs.items():
            count = round(values[name] / self._units.get(name, 1))
            if count < 0 and self._sign_and_magnitude:
                count = -count | 1 << sum(length for *_, length in runs) - 1
            for part, shift, length in reversed(runs):
                parts[part] |= bits(count, 0, length) << shift
                count >>= 0 if name == "issue" else length
        return parts


class Piece(NamedTuple):
    part: int
    content: int
    moment: float
    """The GPS time by which it is matched with the other parts"""


class Message(NamedTuple):
    layout: Layout
    unwrap: Callable[[tuple[int, ...], float], Piece | None]
    """Given the words and the time: the piece, if it belongs to an ephemeris and passes its check"""
    build: Callable[[NavigationWords, dict[str, float], float], Ephemeris | None]
    spread: float
    """How far apart the moments of one ephemeris's pieces may lie"""


def bits(number: int, shift: int, length: int) -> int:
    return number >> shift & (1 << length) - 1


def joined(words: tuple[int, ...], shift: int, length: int) -> int:
    """The same run of bits from each word, end to end."""
    result = 0
    for word in words:
        result = result << length | bits(word, shift, length)
    return result


def kepler_ephemeris(words: NavigationWords, values: dict[str, float], now: float, lag: float = 0.0) -> KeplerEphemeris:
    """An ephemeris is on the air within hours of its epoch, so its week is the nearest one and no rollover matters."""
    for name in ("epoch", "clock_epoch"):
        values[name] = nearest_epoch(values[name] + lag, now)
    healthy, issue = values.pop("health") == 0, int(values.pop("issue"))
    return KeplerEphemeris(int(words.system), int(words.satellite), healthy, issue, **values)
