"""Fixes and headings from NMEA 0183: GGA, RMC, HDT and THS."""

import math
from collections.abc import Callable
from typing import Any

import pynmea2

from ahrsd import earth
from ahrsd.drivers.receiver.clock import DAY
from ahrsd.drivers.receiver.framer import Frame
from ahrsd.samples import GnssFix, ReceiverHeading, ReceiverSample, Vector

FIX_SENTENCES = (b"GGA", b"RMC")
HEADING_SENTENCES = (b"HDT", b"THS")

KNOT = 1852 / 3600
_QUALITIES = {1: 1, 2: 2, 3: 1, 4: 4, 5: 5, 9: 2}
"""GGA's, to ours: 3 is the military code and 9 is SBAS. 6 to 8 are dead reckoning, typed in and simulated"""
_RMC_QUALITIES = {"A": 1, "P": 1, "D": 2, "R": 4, "F": 5}
_STANDSTILL = 0.5
_SIGMA_WITHOUT_HEIGHT = 1000.0
_LONGEST_BURST = 0.5
_HDT_IGNORED_AFTER_THS = 20


if "THS" not in pynmea2.TalkerSentence.sentence_types:

    class THS(pynmea2.TalkerSentence):  # type: ignore[misc]
        """pynmea2 learns a sentence from the name of its class."""

        fields = (("Heading", "heading"), ("Mode", "mode"))


def states_measurement(frame: Frame) -> bool:
    """Whether a GGA or RMC has a fix, or an HDT or THS a heading: a glance, far cheaper than parsing."""
    fields = [*frame.data[:-3].split(b","), *[b""] * 6]
    if frame.kind == b"GGA":
        return fields[6].isdigit() and int(fields[6]) in _QUALITIES
    return fields[2] == b"A" if frame.kind == b"RMC" else bool(fields[1])


def _number(text: Any, largest: float) -> float:
    value = float(text)
    if not abs(value) <= largest:
        raise ValueError(text)
    return value


def _optional(text: str, largest: float) -> float | None:
    """A field that a fix can do without."""
    try:
        return abs(_number(text, largest))
    except (ValueError, TypeError):
        return None


def _place(sentence: Any, height: float) -> Vector:
    if not (sentence.lat and sentence.lon and sentence.lat_dir in ("N", "S") and sentence.lon_dir in ("E", "W")):
        raise ValueError(sentence)
    return math.radians(_number(sentence.latitude, 90)), math.radians(_number(sentence.longitude, 180)), height


def _from_gga(sentence: Any) -> dict[str, Any]:
    if sentence.gps_qual not in _QUALITIES:
        return {}
    quality = _QUALITIES[sentence.gps_qual]
    geoid = _number(sentence.geo_sep, 200) if sentence.geo_sep else None
    return {
        "position": _place(sentence, _number(sentence.altitude, 1e5) + (geoid or 0.0)),
        "sigma_position": None,
        "geoid_height": geoid,
        "satellites": int(_number(sentence.num_sats, 255)) if sentence.num_sats else None,
        "quality": quality,
        "hdop": _optional(sentence.horizontal_dil, 99) or None,
        "correction_age": _optional(sentence.age_gps_data, 1e4) if quality > 1 else None,
    }


def _from_rmc(sentence: Any) -> dict[str, Any]:
    if sentence.status != "A" or sentence.mode_indicator in ("E", "M", "N", "S"):
        return {}
    parts: dict[str, Any] = {"position": _place(sentence, 0.0), "sigma_position": _SIGMA_WITHOUT_HEIGHT}
    parts["quality"] = _RMC_QUALITIES.get(sentence.mode_indicator)
    if sentence.datestamp:
        parts["utc"] = sentence.datetime.timestamp()
    if sentence.spd_over_grnd is not None:
        speed = _number(sentence.spd_over_grnd, 2000) * KNOT
        if sentence.true_course is not None:
            course = math.radians(_number(sentence.true_course, 360))
            parts["velocity_ned"] = (speed * math.cos(course), speed * math.sin(course), 0.0)
        elif speed < _STANDSTILL:  # receivers leave the course out when they hardly move
            parts |= {"velocity_ned": (0.0, 0.0, 0.0), "sigma_velocity": max(speed, 0.1)}
    return parts


class NmeaReader:
    """One receiver's sentences. The GGA and RMC of an epoch become one fix."""

    def __init__(self, receiver: int, stamp: Callable[[float, float, float], float | None]) -> None:
        self.unreadable = 0
        self._receiver, self._stamp = receiver, stamp
        self._time_of_day = math.nan
        self._t: float | None = None
        self._epoch_arrival = self._heading_arrival = -math.inf
        self._parts: dict[bytes, dict[str, Any]] = {}
        self._seen: set[bytes] = set()
        self._expected = set(FIX_SENTENCES)
        self._hdt_to_ignore = 0

    def read(self, frame: Frame) -> list[ReceiverSample]:
        try:
            sentence = pynmea2.parse(frame.data.decode())
            return self._fix(sentence, frame) if frame.kind in FIX_SENTENCES else self._heading(sentence, frame)
        except (ValueError, TypeError, AttributeError):  # pynmea2 hands back as text a field that it cannot convert
            self.unreadable += 1
            return []

    def _fix(self, sentence: Any, frame: Frame) -> list[ReceiverSample]:
        parts = _from_gga(sentence) if frame.kind == b"GGA" else _from_rmc(sentence)
        if not parts:
            return []
        clock = sentence.timestamp
        time_of_day = clock.hour * 3600 + clock.minute * 60 + clock.second + clock.microsecond / 1e6
        fixes = []
        if time_of_day != self._time_of_day:
            fixes = self._flush()
            self._expected, self._seen = self._seen or self._expected, set()
            self._time_of_day, self._epoch_arrival = time_of_day, frame.arrival
        elif frame.kind in self._seen:
            return []
        if "utc" in parts:
            self._t = self._stamp(parts["utc"] - earth.utc_from_gps(0, 0.0), math.inf, frame.arrival)
        else:
            self._t = self._stamp(time_of_day + earth.LEAP_SECONDS, DAY, frame.arrival)
        self._seen.add(frame.kind)
        self._parts[frame.kind] = parts
        return fixes + self._flush() if self._seen >= self._expected else fixes

    def _flush(self) -> list[ReceiverSample]:
        parts = {"velocity_ned": None} | self._parts.get(b"RMC", {}) | self._parts.get(b"GGA", {})
        if b"GGA" in self._seen and b"GGA" not in self._parts:
            parts |= {"position": None, "sigma_position": None}  # it went out already, with its height
        waiting, self._parts = self._parts, {}
        if not waiting or self._t is None:
            return []
        return [GnssFix(t=self._t, vertical_velocity_known=False, receiver=self._receiver, **parts)]

    def _heading(self, sentence: Any, frame: Frame) -> list[ReceiverSample]:
        # Where both come they repeat each other, and only THS says whether the heading was measured.
        if frame.kind == b"THS":
            self._hdt_to_ignore = _HDT_IGNORED_AFTER_THS
            if sentence.mode != "A":
                return []
        elif self._hdt_to_ignore:
            self._hdt_to_ignore -= 1
            return []
        if not sentence.data[0]:
            return []
        heading = math.radians(_number(sentence.data[0], 360)) % math.tau
        # A heading states no time. One that closely follows a fix shares its epoch; any other has only its arrival.
        reach = min((frame.arrival - self._heading_arrival) / 2, _LONGEST_BURST)
        self._heading_arrival = frame.arrival
        t = self._t if self._t is not None and frame.arrival - self._epoch_arrival <= reach else frame.arrival
        return [ReceiverHeading(t, self._receiver, heading)]
