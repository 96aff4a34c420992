"""Gathers each satellite's pieces, from any receiver and band, until they make an ephemeris."""

from ahrsd.gnss.orbits.ephemeris import LAST_SATELLITE, Ephemeris
from ahrsd.gnss.orbits.navigation import beidou, galileo, glonass, gps
from ahrsd.gnss.orbits.navigation.layout import Message, Piece
from ahrsd.gnss.signals import is_geostationary
from ahrsd.samples import NavigationWords, System

_MESSAGES: dict[int, tuple[Message, tuple[int, ...]]] = {
    # Each message with the signals that carry it. The newer messages on other signals repeat the same orbits.
    System.GPS: (gps.LNAV, (0,)),
    System.QZSS: (gps.QZSS_LNAV, (0, 12)),
    System.GALILEO: (galileo.INAV, (0, 1, 5, 6)),
    System.BEIDOU: (beidou.D1, (0, 1, 2, 3, 4, 10)),
    System.GLONASS: (glonass.STRINGS, (0, 2)),
}


def message_of(system: int, satellite: int) -> Message:
    return beidou.D2 if is_geostationary(system, satellite) else _MESSAGES[system][0]


class Assembler:
    def __init__(self) -> None:
        self._pieces: dict[tuple[int, int], dict[int, Piece]] = {}

    def add(self, words: NavigationWords, now: float) -> Ephemeris | None:
        """The ephemeris that these words complete. `now` is GPS time, good to a few seconds."""
        system, satellite = words.system, words.satellite
        if system not in _MESSAGES or words.signal not in _MESSAGES[system][1] or not 1 <= satellite <= LAST_SATELLITE:
            return None
        message = message_of(system, satellite)
        if (piece := message.unwrap(words.words, now)) is None:
            return None
        pieces = self._pieces.setdefault((system, satellite), {})
        pieces[piece.part] = piece
        parts = {
            part: each.content for part, each in pieces.items() if abs(each.moment - piece.moment) <= message.spread
        }
        if len(parts) < len(message.layout.parts) or (values := message.layout.read(parts)) is None:
            return None
        if ephemeris := message.build(words, values, now):
            pieces.clear()
        return ephemeris
