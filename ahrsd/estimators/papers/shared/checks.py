"""What the filters refuse: options they do not have, and measurements that cannot be true."""

import math
from typing import Any, TypeVar

import msgspec
import numpy as np

from ahrsd.errors import InputError
from ahrsd.estimators.base import Measurement
from ahrsd.observations import BaselineObservation, HeadingObservation
from ahrsd.samples import Airspeed, Array, GnssFix, MagSample, Vector
from ahrsd.section import Section

_FASTEST = 1000.0
_STRONGEST_FIELD = 1e5
_LONGEST_RANGE = 1e4
_HIGHEST = 1e5

_Options = TypeVar("_Options", bound=Section)


def read_options(options: dict[str, Any], kind: type[_Options]) -> _Options:
    try:
        return msgspec.convert(options, kind)
    except msgspec.ValidationError as error:
        allowed = ", ".join(kind.__struct_fields__) or "none"
        raise InputError(f"the filter's options are wrong: {error}; this filter takes {allowed}") from None


def is_possible(measurement: Measurement) -> bool:
    """Every comparison is false for NaN. An IMU batch is judged sample by sample, elsewhere."""
    match measurement:
        case MagSample(t, field):
            possible = 1e-6 < math.hypot(*field) < _STRONGEST_FIELD
        case Airspeed(t, speed):
            possible = abs(speed) < _FASTEST
        case GnssFix(t, position, velocity):
            possible = (velocity is None or math.hypot(*velocity) < _FASTEST) and (not position or _on_earth(position))
        case HeadingObservation(t, heading, sigma, line):
            possible = abs(heading) < 2 * math.tau and 1e-9 < sigma < math.pi and 0 < math.hypot(*line) < _LONGEST_RANGE
        case BaselineObservation(t):
            possible = _ranges_possible(measurement) and _attitude_possible(measurement)
        case _:
            return False
    return possible and math.isfinite(t)


def _on_earth(position: Vector) -> bool:
    return abs(position[0]) <= math.pi / 2 and abs(position[1]) <= math.tau and abs(position[2]) < _HIGHEST


def _ranges_possible(observation: BaselineObservation) -> bool:
    parts = observation.ranges, observation.directions_ned, observation.baselines_body
    return (
        all(part.size and np.abs(part).max() < _LONGEST_RANGE for part in parts)
        and 0 <= observation.correlated_share <= 1
        and _is_covariance(observation.covariance)
    )


def _attitude_possible(observation: BaselineObservation) -> bool:
    quaternion, covariance = observation.quaternion, observation.attitude_covariance_ned
    if quaternion is None:
        return True
    return abs(math.hypot(*quaternion) - 1) < 1e-3 and covariance is not None and _is_covariance(covariance)


def _is_covariance(matrix: Array) -> bool:
    return bool(np.abs(matrix).max() < _LONGEST_RANGE and np.linalg.eigvalsh(matrix)[0] > 1e-16)
