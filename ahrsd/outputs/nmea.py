"""NMEA 0183 sentences. What is not known is an empty field."""

import functools
import math
import operator
import time
from collections.abc import Callable
from typing import NamedTuple

from ahrsd.outputs.encoder import Encoder, Traffic
from ahrsd.outputs.motion import KNOT, speed_and_course
from ahrsd.outputs.reading import Reading, all_finite, bearing, degrees, fixed, read
from ahrsd.outputs.settings import StreamSettings
from ahrsd.samples import GnssFix
from ahrsd.solution import Solution

_FASTEST_FIX_RATE = 20.0
_FRAMING = len("$*00\r\n")
_ENDINGS = [b"*%02X\r\n" % checksum for checksum in range(256)]
_MODES = {2: "D", 4: "D", 5: "D", 6: "E"}
"""RMC's and VTG's letter for each of GGA's qualities. RTK is differential, since older readers know no R or F."""


def _hdt(reading: Reading, solution: Solution) -> str:
    return f"GNHDT,{_bearing(reading.true_heading)},T"


def _hdm(reading: Reading, solution: Solution) -> str:
    return f"HCHDM,{_bearing(reading.magnetic_heading)},M"


def _hdg(reading: Reading, solution: Solution) -> str:
    variation = "," if reading.true_heading is None else _variation(solution)
    return f"HCHDG,{_bearing(reading.magnetic_heading)},,,{variation}"


def _ths(reading: Reading, solution: Solution) -> str:
    mode = "V" if reading.true_heading is None else "E" if solution.heading_source == "gyro" else "A"
    return f"GNTHS,{_bearing(reading.true_heading)},{mode}"


def _rot(reading: Reading, solution: Solution) -> str:
    per_minute = _number(reading.turn_rate and reading.turn_rate * 60, 1, 1e5)
    return f"GNROT,{per_minute},{'A' if per_minute else 'V'}"


def _xdr(reading: Reading, solution: Solution) -> str:
    return f"IIXDR,A,{_number(reading.pitch, 1)},D,PTCH,A,{_number(reading.roll, 1)},D,ROLL"


def _pashr(reading: Reading, solution: Solution) -> str:
    roll, pitch, heading = reading.sigma
    tilt_sigmas = "," if reading.roll is None else f"{_number(roll, 3)},{_number(pitch, 3)}"
    heading_sigma = "" if reading.true_heading is None else _number(heading, 3)
    flags = f"{'0' if solution.fix is None else '1'},{'0' if reading.roll is None else '1'}"
    return (
        f"PASHR,{_clock(solution.utc, 3)[0]},{_bearing(reading.true_heading)},T,{_number(reading.roll, 2)},"
        f"{_number(reading.pitch, 2)},,{tilt_sigmas},{heading_sigma},{flags}"
    )


def _gga(reading: Reading, solution: Solution) -> str:
    fix = _located(solution.fix)
    separation = _number(fix.geoid_height or 0.0, 1) if fix else ""
    return _with_fix("GNGGA", fix, f"M,{separation},M,{_correction_age(fix)},")


def _rmc(reading: Reading, solution: Solution) -> str:
    fix = _located(solution.fix)
    if fix is None:
        return "GNRMC,,V,,,,,,,,,,N"
    (clock, date), (speed, course) = _clock(fix.utc, 2), _ground_track(fix)
    track = f"{_knots(speed)},{_bearing(course)}"
    return f"GNRMC,{clock},A,{_place(fix, 5)},{track},{date},{_variation(solution)},{_mode(fix)}"


def _vtg(reading: Reading, solution: Solution) -> str:
    speed, course = _ground_track(solution.fix)
    if solution.fix is None or speed is None:
        return "GNVTG,,T,,M,,N,,K,N"
    declination = degrees(solution.declination)
    magnetic = None if course is None or declination is None else course - declination
    speeds = f"{_knots(speed)},N,{_number(speed * 3.6, 2, 2e3)},K"
    return f"GNVTG,{_bearing(course)},T,{_bearing(magnetic)},M,{speeds},{_mode(solution.fix)}"


def _paogi(reading: Reading, solution: Solution) -> str:
    # AgOpenGPS would steer by an empty heading or roll as if it were 0, so without them the fix is withheld too.
    fix = None if reading.true_heading is None or reading.roll is None else _located(solution.fix)
    rest = (
        f"{_correction_age(fix)},{_knots(_ground_track(fix)[0])},{_bearing(reading.true_heading)},"
        f"{_number(reading.roll, 2)},{_number(reading.pitch, 2)},{_number(reading.turn_rate, 1)}"
    )
    return _with_fix("PAOGI", fix, rest)


class _Kind(NamedTuple):
    body: Callable[[Reading, Solution], str]
    most_bytes: int
    once_a_fix: bool = False


KINDS = {
    "HDT": _Kind(_hdt, 20),
    "HDM": _Kind(_hdm, 20),
    "HDG": _Kind(_hdg, 28),
    "THS": _Kind(_ths, 20),
    "ROT": _Kind(_rot, 22),
    "XDR": _Kind(_xdr, 42),
    "PASHR": _Kind(_pashr, 75),
    "GGA": _Kind(_gga, 82, once_a_fix=True),
    "RMC": _Kind(_rmc, 82, once_a_fix=True),
    "VTG": _Kind(_vtg, 50, once_a_fix=True),
    "PAOGI": _Kind(_paogi, 108, once_a_fix=True),
}


class NmeaEncoder(Encoder):
    """A position is sent once, since readers take a repeat for a standstill. With none, "no fix" goes every second."""

    def __init__(self, name: str, settings: StreamSettings) -> None:
        super().__init__(name, settings)
        self._kinds = [KINDS[name] for name in settings.chosen_sentences]
        self._last_fix_time: float | None = None

    @staticmethod
    def traffic(settings: StreamSettings) -> list[Traffic]:
        """The default set's HDG needs no room: it is shorter than the fields that are then empty."""
        rate = settings.chosen_rate
        return [
            Traffic(name, kind.most_bytes, min(rate, _FASTEST_FIX_RATE) if kind.once_a_fix else rate)
            for name in settings.chosen_sentences
            for kind in [KINDS[name]]
        ]

    def encode(self, solution: Solution, elapsed: float) -> list[bytes]:
        fix_time = solution.fix.t if solution.fix else None
        position_due = (self._each_second.due(elapsed) and fix_time is None) or fix_time != self._last_fix_time
        self._last_fix_time = fix_time
        reading, kinds = read(solution), self._kinds
        if self._settings.sentences is None and reading.true_heading is None and reading.magnetic_heading is not None:
            kinds = [*kinds, KINDS["HDG"]]
        return [_framed(kind.body(reading, solution)) for kind in kinds if position_due or not kind.once_a_fix]


def _framed(body: str) -> bytes:
    data = body.encode("ascii")
    return b"$" + data + _ENDINGS[functools.reduce(operator.xor, data)]


def _number(value: float | None, decimals: int, limit: float = 999.0) -> str:
    """A value too large for its field is not believable, and would break the length that the baud rate was sized by."""
    return fixed(value, decimals) if value is not None and abs(value) < limit - 0.5 else ""


def _bearing(angle: float | None, decimals: int = 2) -> str:
    return _number(bearing(angle, decimals), decimals)


def _clock(utc: float | None, decimals: int) -> tuple[str, str]:
    """hhmmss.ss and ddmmyy, rounded first so that 59.999 s carries into the minute and the date."""
    if utc is None or not 0 <= utc < 1e10:
        return "", ""
    seconds, fraction = divmod(round(utc * 10**decimals), 10**decimals)
    clock, date = _whole_second(seconds)
    return f"{clock}.{str(fraction).zfill(decimals)}", date


@functools.lru_cache(maxsize=2)
def _whole_second(seconds: int) -> tuple[str, str]:
    year, month, day, hour, minute, second = time.gmtime(seconds)[:6]  # strftime looks at /etc/localtime each time
    return f"{hour:02d}{minute:02d}{second:02d}", f"{day:02d}{month:02d}{year % 100:02d}"


def _located(fix: GnssFix | None) -> GnssFix | None:
    return fix if fix and fix.position and all_finite(fix.position) else None


def _place(fix: GnssFix, decimals: int) -> str:
    def coordinate(angle: float, width: int, sides: str) -> str:
        whole, minutes = divmod(round(abs(math.degrees(angle)) * 60 * 10**decimals), 60 * 10**decimals)
        return f"{whole:0{width}d}{minutes / 10**decimals:0{decimals + 3}.{decimals}f},{sides[int(angle < 0)]}"

    assert fix.position
    return f"{coordinate(fix.position[0], 2, 'NS')},{coordinate(math.remainder(fix.position[1], math.tau), 3, 'EW')}"


def _with_fix(address: str, fix: GnssFix | None, rest: str) -> str:
    """GGA and PAOGI start alike: time, place, quality, satellites, HDOP and altitude.

    The place has seven decimals of a minute, 0.2 mm, and fewer only where the sentence would be too long.
    """
    if fix is None or fix.position is None:
        return f"{address},,,,,,0,,,,{rest}"
    satellites = "" if fix.satellites is None else f"{min(fix.satellites, 99):02d}"
    altitude = _number(fix.position[2] - (fix.geoid_height or 0.0), 2, 1e5)
    start = f"{address},{_clock(fix.utc, 2)[0]}"
    end = f"{1 if fix.quality is None else fix.quality},{satellites},{_three_characters(fix.hdop)},{altitude},{rest}"
    spare = KINDS[address.removeprefix("GN")].most_bytes - _FRAMING - len(f"{start},ddmm.,N,dddmm.,E,{end}")
    return f"{start},{_place(fix, min(7, spare // 2))},{end}"


def _three_characters(value: float | None) -> str:
    if value is None or not value >= 0:
        return ""
    return f"{value:z.1f}" if value < 9.95 else f"{min(value, 999):.0f}"


def _correction_age(fix: GnssFix | None) -> str:
    return _three_characters(fix.correction_age if fix else None)


def _mode(fix: GnssFix) -> str:
    return _MODES.get(fix.quality or 1, "A")


def _variation(solution: Solution) -> str:
    """Its size, and its side."""
    declination = solution.declination
    size = _number(declination and abs(math.degrees(declination)), 1)
    return f"{size},{'' if not size else 'W' if declination and declination < 0 else 'E'}"


def _knots(speed: float | None) -> str:
    return _number(speed and speed / KNOT, 2)


def _ground_track(fix: GnssFix | None) -> tuple[float | None, float | None]:
    """Speed and true course."""
    if fix is None or fix.velocity_ned is None or not all_finite(fix.velocity_ned[:2]):
        return None, None
    return speed_and_course(*fix.velocity_ned[:2])
