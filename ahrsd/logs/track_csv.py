"""The CSV that replay writes."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec
import numpy as np

from ahrsd import rotation
from ahrsd.samples import Array
from ahrsd.solution import HEADING_SOURCES, Track

FIRST_COLUMNS = (
    b"t,qw,qx,qy,qz,roll,pitch,heading,sigma_roll,sigma_pitch,sigma_heading,tilt_valid,heading_valid,"
    b"heading_is_true,heading_source,gyro_bias_x,gyro_bias_y,gyro_bias_z"
)
"""Every release's file begins with these."""
HEADER = FIRST_COLUMNS + (
    b",acceleration_x,acceleration_y,acceleration_z,slip,load_factor,velocity_north,velocity_east,velocity_down,"
    b"position_latitude,position_longitude,position_height,pressure_altitude,vertical_speed\n"
)


def csv_rows(track: Track) -> bytes:
    """Angles are degrees, biases degrees per second, and what is not known is an empty cell."""
    if not len(track.t):
        return b""
    roll, pitch, heading = np.degrees(rotation.to_euler(track.quaternion)).round(4).T + 0.0
    flags = np.array([track.tilt_valid, track.heading_valid, track.heading_is_true], dtype=np.int8)
    sources = np.array([*HEADING_SOURCES, None], dtype=object)
    columns = (
        track.t,
        *track.quaternion.round(9).T + 0.0,
        *(roll, pitch, heading % 360),
        *np.degrees(track.sigma).round(4).T,
        *flags,
        sources[np.where(np.isnan(heading), -1, track.heading_source)],
        *np.degrees(track.gyro_bias).round(4).T + 0.0,
        *_panel(track).T + 0.0,
    )
    # A JSON encoder prints floats exactly, and several times faster than any CSV writer of Python's or NumPy's.
    text = msgspec.json.encode(list(zip(*_cells(columns), strict=True)))
    return text[2:-2].replace(b"],[", b"\n").replace(b"null", b"").replace(b'"', b"") + b"\n"


def _cells(columns: Iterable[Array]) -> Iterator[list[Any]]:
    """Neighbouring columns that are wholly unknown, as most are without GNSS, go as one cell of commas."""
    for unknown, group in itertools.groupby(columns, lambda each: each.dtype == float and bool(np.isnan(each).all())):
        neighbours = list(group)
        if unknown:
            yield ["," * (len(neighbours) - 1)] * len(neighbours[0])
        else:
            yield from (column.tolist() for column in neighbours)


def _panel(track: Track) -> Array:
    def given(column: Array | None, *width: int) -> Array:
        return np.full((len(track.t), *width), np.nan) if column is None else column

    latitude, longitude, height = given(track.position, 3).T
    columns = (
        given(track.specific_force, 3).round(4),
        np.degrees(given(track.slip)).round(3),
        given(track.load_factor).round(4),
        given(track.velocity_ned, 3).round(3),
        np.degrees(latitude).round(9),
        np.degrees(longitude - math.tau * np.rint(longitude / math.tau)).round(9),
        *(each.round(3) for each in (height, given(track.pressure_altitude), given(track.vertical_speed))),
    )
    return np.column_stack(columns)
