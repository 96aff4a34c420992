"""The JSON that MQTT subscribers and the live page receive."""

import math
from typing import Any

import msgspec

from ahrsd.outputs.reading import all_finite, bearing, degrees, read, rounded, rounded_vector
from ahrsd.samples import Vector
from ahrsd.solution import Solution

VERSION = 1
_PLACE, _FINE, _COARSE = 9, 7, 4
"""Decimals: a place keeps 0.1 mm, and angles enough to be compared with a replay."""

to_json = msgspec.json.Encoder(enc_hook=lambda numpy_value: numpy_value.tolist()).encode


def attitude_json(solution: Solution, sequence: int) -> bytes:
    reading, quaternion = read(solution), solution.quaternion
    sigma_roll, sigma_pitch, sigma_heading = reading.sigma
    document: dict[str, Any] = {
        "version": VERSION,
        "t": solution.t,
        "utc": rounded(solution.utc, _COARSE),
        "seq": sequence,
        "q": quaternion if quaternion and all_finite(quaternion) else None,
        "roll": rounded(reading.roll, _FINE),
        "pitch": rounded(reading.pitch, _FINE),
        "heading": bearing(reading.heading, _FINE),
        "rates": rounded_vector(reading.rates, _COARSE),
        "sigma": {
            "roll": rounded(sigma_roll, _COARSE),
            "pitch": rounded(sigma_pitch, _COARSE),
            "heading": rounded(sigma_heading, _COARSE),
        },
        "tilt_valid": reading.roll is not None,
        "heading_valid": reading.heading is not None,
        "heading_source": solution.heading_source,
        "heading_is_true": solution.heading_is_true,
        "declination": rounded(degrees(solution.declination), _COARSE),
        "turn_rate": rounded(reading.turn_rate, _COARSE),
        "resets": solution.resets,
        "filter": solution.filter,
        "acceleration": _vector(solution.specific_force),
        "slip": rounded(degrees(solution.slip), _COARSE),
        "load_factor": rounded(solution.load_factor, _COARSE),
        "velocity": _vector(solution.velocity_ned),
        "position": _position(solution.position),
        "pressure_altitude": rounded(solution.pressure_altitude, _COARSE),
        "vertical_speed": rounded(solution.vertical_speed, _COARSE),
        "airspeed": rounded(solution.airspeed, _COARSE),
    }
    return to_json(document)


def _vector(vector: Vector | None) -> list[float | None] | None:
    return rounded_vector(vector, _COARSE) if vector and all_finite(vector) else None


def _position(position: Vector | None) -> list[float | None] | None:
    if position is None or not all_finite(position):
        return None
    latitude, longitude = math.degrees(position[0]), math.remainder(math.degrees(position[1]), 360)
    return [rounded(latitude, _PLACE), rounded(longitude, _PLACE), rounded(position[2], _COARSE)]
