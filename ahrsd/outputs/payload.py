"""The JSON that MQTT subscribers and the live page receive."""

import math
from typing import Any

import msgspec

from ahrsd.outputs.reading import all_finite, bearing, degrees, read
from ahrsd.samples import Vector
from ahrsd.solution import Solution

VERSION = 1
_PLACE, _FINE, _COARSE = 9, 7, 4
"""Decimals: a place keeps 0.1 mm, and angles enough to be compared with a replay."""

to_json = msgspec.json.Encoder(enc_hook=lambda numpy_value: numpy_value.tolist()).encode


def attitude_json(solution: Solution, sequence: int) -> bytes:
    reading, quaternion = read(solution), solution.quaternion
    sigma_roll, sigma_pitch, sigma_heading = (_rounded(each, _COARSE) for each in reading.sigma)
    document: dict[str, Any] = {
        "version": VERSION,
        "t": solution.t,
        "utc": _rounded(solution.utc, _COARSE),
        "seq": sequence,
        "q": quaternion if quaternion and all_finite(quaternion) else None,
        "roll": _rounded(reading.roll, _FINE),
        "pitch": _rounded(reading.pitch, _FINE),
        "heading": bearing(reading.heading, _FINE),
        "rates": reading.rates and [round(each, _COARSE) for each in reading.rates],
        "sigma": {"roll": sigma_roll, "pitch": sigma_pitch, "heading": sigma_heading},
        "tilt_valid": reading.roll is not None,
        "heading_valid": reading.heading is not None,
        "heading_source": solution.heading_source,
        "heading_is_true": solution.heading_is_true,
        "declination": _rounded(degrees(solution.declination), _COARSE),
        "turn_rate": _rounded(reading.turn_rate, _COARSE),
        "resets": solution.resets,
        "filter": solution.filter,
        "acceleration": _vector(solution.specific_force),
        "slip": _rounded(degrees(solution.slip), _COARSE),
        "load_factor": _rounded(solution.load_factor, _COARSE),
        "velocity": _vector(solution.velocity_ned),
        "position": _position(solution.position),
        "pressure_altitude": _rounded(solution.pressure_altitude, _COARSE),
        "vertical_speed": _rounded(solution.vertical_speed, _COARSE),
        "airspeed": _rounded(solution.airspeed, _COARSE),
    }
    return to_json(document)


def _rounded(value: float | None, decimals: int) -> float | None:
    return None if value is None else round(value, decimals)


def _vector(vector: Vector | None) -> list[float] | None:
    return [round(each, _COARSE) for each in vector] if vector and all_finite(vector) else None


def _position(position: Vector | None) -> list[float] | None:
    if position is None or not all_finite(position):
        return None
    latitude, longitude = math.degrees(position[0]), math.remainder(math.degrees(position[1]), 360)
    return [round(latitude, _PLACE), round(longitude, _PLACE), round(position[2], _COARSE)]
