"""What the simulated satellites broadcast, in the words and at the rate that a u-blox receiver reports it.

Ephemerides and times are real; almanacs and the rest are zeros under a correct check.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import msgspec

from ahrsd.earth import WEEK
from ahrsd.gnss.orbits.ephemeris import BEIDOU_LAG, Ephemeris, GlonassEphemeris, seconds_of_week
from ahrsd.gnss.orbits.navigation import beidou, galileo, glonass, gps
from ahrsd.gnss.orbits.navigation.assembler import message_of
from ahrsd.gnss.orbits.navigation.layout import bits
from ahrsd.gnss.signals import band, is_geostationary
from ahrsd.hil.world.sky import SimulatedReceiver, Sky
from ahrsd.samples import NavigationWords, System

_FRAME = 30
_FIRST_GALILEO_WEEK, _FIRST_BEIDOU_WEEK = 1024, 1356
_E1_WORDS = (2, 4, 6, 7, 8, 0, 0, 0, 0, 0, 1, 3, 5, 0, 0)
_E5B_WORDS = (1, 3, 5, 7, 8, 0, 0, 0, 0, 0, 2, 4, 6, 0, 0)

Words = tuple[int, ...]


@functools.lru_cache(maxsize=256)
def _parts(ephemeris: Ephemeris) -> dict[int, int]:
    values = msgspec.structs.asdict(ephemeris) | {"health": int(not ephemeris.healthy)}
    if isinstance(ephemeris, GlonassEphemeris):
        vectors = {"": ephemeris.position_ecef, "v": ephemeris.velocity_ecef, "a": ephemeris.acceleration_ecef}
        values |= {kind + axis: vector[k] for kind, vector in vectors.items() for k, axis in enumerate("xyz")}
        values |= {"slot": ephemeris.satellite, "epoch": (ephemeris.epoch + glonass.MOSCOW_LEAD) % glonass.DAY}
    else:
        values |= {name: seconds_of_week(ephemeris.system, values[name]) for name in ("epoch", "clock_epoch")}
    return message_of(ephemeris.system, ephemeris.satellite).layout.write(values)


def _split(content: int, count: int, length: int) -> Words:
    return tuple(bits(content, length * place, length) for place in reversed(range(count)))


def _lnav(ephemeris: Ephemeris, frame: int, place: int) -> Words:
    week, tow = divmod(frame, int(WEEK))
    next_subframe = (tow // 6 + place + 1) % 100800
    content = _parts(ephemeris).get(place + 1, 0) | gps.PREAMBLE << 232 | next_subframe << 199 | place + 1 << 194
    if place == 0:
        content |= week % 1024 << 182
    words, sent = [], 0
    for index, data in enumerate(_split(content, 10, 24)):
        if index in (1, 9):  # These words spend two bits on making their parity end in zeros.
            data |= next(spare for spare in range(4) if gps.parity(data | spare, sent) & 3 == 0)
        inverted = 63 * (sent & 1)
        sent = gps.parity(data, sent)
        words.append(data << 6 | sent ^ inverted)
    return tuple(words)


def _inav(order: tuple[int, ...], ephemeris: Ephemeris, frame: int, place: int) -> Words:
    kind = order[place]
    week, tow = divmod(frame + 2 * place, int(WEEK))
    time = (week - _FIRST_GALILEO_WEEK) % 4096 << 20 | tow
    extras = {0: 2 << 120 | time, 3: 107, 4: ephemeris.satellite << 106, 5: time << 23}
    content = _parts(ephemeris).get(kind, 0) | kind << 122 | extras.get(kind, 0)
    even, odd = content >> 16 << 14, 1 << 127 | bits(content, 0, 16) << 110
    # Older firmware adds a ninth, empty word, and RTKLIB 2.4.3 insists on it.
    return *_split(even << 128 | odd | galileo.checksum(even, odd) << 22, 8, 32), 0


def _beidou(part: int, content: int, subframe: int, time: int, week_shift: int) -> Words:
    week, second = divmod(time, int(WEEK))
    content |= beidou.PREAMBLE << 213 | subframe << 206 | second << 186
    if part == 1:
        content |= (week - _FIRST_BEIDOU_WEEK) % 8192 << week_shift
    first = content >> 198
    others = [
        data << 8 | beidou.check_bits(data >> 11) << 4 | beidou.check_bits(data & 0x7FF)
        for data in _split(content, 9, 22)
    ]
    return first << 4 | beidou.check_bits(first & 0x7FF), *others


def _d1(ephemeris: Ephemeris, frame: int, place: int) -> Words:
    return _beidou(place + 1, _parts(ephemeris).get(place + 1, 0), place + 1, frame + 6 * place, 163)


def _d2(ephemeris: Ephemeris, frame: int, place: int) -> Words:
    page, subframe = divmod(place, 5)
    part = 0 if subframe else page + 1
    return _beidou(part, _parts(ephemeris).get(part, 0) | part << 182, subframe + 1, frame + 3 * page, 159)


def _string(ephemeris: Ephemeris, frame: int, place: int) -> Words:
    data = _parts(ephemeris).get(place + 1, 0) | place + 1 << 72
    superframe, frame_number = divmod(frame % 86400 // _FRAME, 5)
    if place == 0:
        data |= (frame % 86400 // 3600 << 7 | frame % 3600 // _FRAME) << 56
    return *_split((data << 8 | glonass.check_bits(data)) << 11, 3, 32), superframe << 16 | frame_number + 1


class _Stream(NamedTuple):
    encode: Callable[[Ephemeris, int, int], Words]
    """Given the start of a frame in the system's own time, and a place in that frame"""
    pieces: int
    """In each frame"""
    lead: float
    """The system's time minus GPS time"""
    signals: tuple[int, ...]


_STREAMS = {
    System.GPS: [_Stream(_lnav, 5, 0, (0,))],
    System.QZSS: [_Stream(_lnav, 5, 0, (0,))],
    System.GALILEO: [
        _Stream(functools.partial(_inav, _E1_WORDS), 15, 0, (1,)),
        _Stream(functools.partial(_inav, _E5B_WORDS), 15, 0, (5,)),
    ],
    System.BEIDOU: [_Stream(_d1, 5, -BEIDOU_LAG, (0, 2, 4))],
    System.GLONASS: [_Stream(_string, 15, glonass.MOSCOW_LEAD, (0, 2))],
}
_GEOSTATIONARY_STREAMS = [_Stream(_d2, 50, -BEIDOU_LAG, (1, 3, 10))]
_ALL_STREAMS = {*itertools.chain(*_STREAMS.values(), _GEOSTATIONARY_STREAMS)}


@functools.lru_cache(maxsize=256)  # every receiver hears the same
def _encoded(stream: _Stream, ephemeris: Ephemeris, frame: int, place: int) -> Words:
    return stream.encode(ephemeris, frame, place)


def _finished(sky: Sky, stream: _Stream, start: float, end: float) -> Iterator[tuple[float, int, int]]:
    """The end, frame and place of each piece that ends after `start` and by `end`."""
    frames, phase = divmod(sky.start + stream.lead, _FRAME)
    length = _FRAME / stream.pieces
    for count in range(math.floor((phase + start) / length + 5e-7), math.floor((phase + end) / length + 5e-7)):
        frame, place = divmod(count, stream.pieces)
        yield (count + 1) * length - phase, int(frames + frame) * _FRAME, place


def navigation_words(sky: Sky, receiver: SimulatedReceiver, start: float, end: float) -> list[NavigationWords]:
    """The pieces that end after `start` and by `end`, in order, from the satellites that are tracked at `end`."""
    finished = {stream: [*_finished(sky, stream, start, end)] for stream in _ALL_STREAMS}
    timed = []
    for satellite in itertools.compress(sky.satellites, receiver.hears(end).tolist()):
        system, number = satellite.system, satellite.number
        for stream in _GEOSTATIONARY_STREAMS if is_geostationary(system, number) else _STREAMS[system]:
            for t, frame, place in finished[stream]:
                words = _encoded(stream, satellite.ephemeris(frame - stream.lead), frame, place)
                timed += [
                    (t, NavigationWords(receiver.receiver, int(system), number, signal, satellite.channel, words))
                    for signal in stream.signals
                    if int(band(system, signal)) in sky.bands
                ]
    return [words for _, words in sorted(timed, key=lambda each: each[0])]
