"""Ephemerides from a RINEX navigation file."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from ahrsd.earth import LEAP_SECONDS
from ahrsd.errors import InputError
from ahrsd.gnss.orbits.ephemeris import BEIDOU_LAG, Ephemeris, GlonassEphemeris, KeplerEphemeris, nearest_epoch
from ahrsd.gnss.signals import SYSTEMS_BY_LETTER
from ahrsd.logs.rinex.text import leap_seconds, read_header, start_of_minute, text_lines, warn_of_damage
from ahrsd.samples import System

_WIDTH = 19
_KEPLER_ORDER = (
    *("clock_bias", "clock_drift", "clock_drift_rate"),
    *("", "crs", "mean_motion_offset", "mean_anomaly"),
    *("cuc", "eccentricity", "cus", "root_axis"),
    *("", "cic", "node", "cis"),
    *("inclination", "crc", "perigee", "node_rate"),
    "inclination_rate",
)
_ISSUE, _TIME_OF_EPHEMERIS, _HEALTH = 3, 11, 24
_KNOWN_MESSAGES = ("LNAV", "INAV", "FNAV", "D1", "D2", "FDMA")


def read_navigation(path: Path) -> list[Ephemeris]:
    """Those of GPS, Galileo, BeiDou, QZSS and GLONASS. A damaged record is skipped with a warning."""
    ephemerides, damaged = [], 0
    with closing(text_lines(path)) as lines:
        leap = leap_seconds(read_header(path, lines, "N"), LEAP_SECONDS)
        for record in _records(lines):
            try:
                ephemeris = _parse(record, leap)
            except (ValueError, OverflowError, IndexError):
                ephemeris = None
            if ephemeris and ephemeris.is_plausible():
                ephemerides.append(ephemeris)
            else:
                damaged += 1
    if not ephemerides:
        raise InputError(f"{path} has no readable ephemeris of GPS, Galileo, BeiDou, QZSS or GLONASS")
    warn_of_damage(path, damaged)
    return ephemerides


def _records(lines: Iterator[str]) -> Iterator[list[str]]:
    record: list[str] = []
    wanted = True
    for line in lines:
        if line[0] == " ":
            if 0 < len(record) < 10:
                record.append(line)
            continue
        if record:
            yield record
        if line[0] == ">":  # Version 4 names each record's kind on a line before it.
            wanted = line[2:5] == "EPH" and line[10:14].strip() in _KNOWN_MESSAGES
        record = [line] if wanted and line[0].upper() in "GECJR" else []
    if record:
        yield record


def _parse(record: list[str], leap: int) -> Ephemeris:
    system, satellite = SYSTEMS_BY_LETTER[record[0][0].upper()], int(record[0][1:3])
    *minute, second = record[0][3:23].split()
    stamp = start_of_minute(minute) + float(second)
    cells = [line[start : start + _WIDTH] for line in record for start in range(4, 80, _WIDTH)][1:]

    def number(index: int) -> float:
        if len(cells[index]) < _WIDTH:
            raise ValueError("the line is cut short")
        return float(cells[index].upper().replace("D", "E"))

    if system == System.GLONASS:
        position, velocity, acceleration = (
            (1e3 * number(first), 1e3 * number(first + 4), 1e3 * number(first + 8)) for first in (3, 4, 5)
        )
        healthy, channel = number(6) == 0, int(number(10))
        return GlonassEphemeris(
            satellite, healthy, channel, stamp + leap, number(0), number(1), position, velocity, acceleration
        )
    lag = BEIDOU_LAG if system == System.BEIDOU else 0.0
    # QZSS's lowest health bit is set in normal service, for whichever of two L1 signals is not being sent.
    health = int(number(_HEALTH)) >> (system == System.QZSS)
    return KeplerEphemeris(
        system=int(system),
        satellite=satellite,
        healthy=health == 0,
        issue=int(number(_ISSUE)),
        epoch=nearest_epoch(number(_TIME_OF_EPHEMERIS), stamp) + lag,
        clock_epoch=stamp + lag,
        **{name: number(index) for index, name in enumerate(_KEPLER_ORDER) if name},
    )
