"""The International Standard Atmosphere, up to 20 km. Pressures are pascals and heights metres."""

import math

import numpy as np

from ahrsd.earth import STANDARD_GRAVITY
from ahrsd.samples import Array

SEA_LEVEL_PRESSURE = 101325.0
PRESSURE_RANGE = (5475.0, 125000.0)
_SEA_LEVEL_TEMPERATURE, _LAPSE_RATE, _TROPOPAUSE = 288.15, 0.0065, 11000.0
_GAS_CONSTANT, _HEAT_RATIO = 287.05287, 1.4
_EXPONENT = STANDARD_GRAVITY / (_GAS_CONSTANT * _LAPSE_RATE)
_TOP_TEMPERATURE = _SEA_LEVEL_TEMPERATURE - _LAPSE_RATE * _TROPOPAUSE
_TOP_PRESSURE = SEA_LEVEL_PRESSURE * (_TOP_TEMPERATURE / _SEA_LEVEL_TEMPERATURE) ** _EXPONENT
_SCALE_HEIGHT = _GAS_CONSTANT * _TOP_TEMPERATURE / STANDARD_GRAVITY


def pressure_altitude(pressure: float) -> float:
    """NaN for a pressure that the air cannot have."""
    if not PRESSURE_RANGE[0] <= pressure <= PRESSURE_RANGE[1]:
        return math.nan
    if pressure < _TOP_PRESSURE:
        return _TROPOPAUSE + _SCALE_HEIGHT * math.log(_TOP_PRESSURE / pressure)
    return _SEA_LEVEL_TEMPERATURE / _LAPSE_RATE * (1 - math.pow(pressure / SEA_LEVEL_PRESSURE, 1 / _EXPONENT))


def pressure_altitudes(pressures: Array) -> Array:
    altitudes, given = np.full(len(pressures), np.nan), np.isfinite(pressures)
    altitudes[given] = list(map(pressure_altitude, pressures[given].tolist()))
    return altitudes


def true_airspeed(impact_pressure: float, altitude: float) -> float:
    """From the Mach number of a subsonic pitot tube, and the standard temperature at this pressure altitude."""
    temperature = _SEA_LEVEL_TEMPERATURE - _LAPSE_RATE * min(altitude, _TROPOPAUSE)
    static = SEA_LEVEL_PRESSURE * math.pow(temperature / _SEA_LEVEL_TEMPERATURE, _EXPONENT)
    static *= math.exp(-max(altitude - _TROPOPAUSE, 0.0) / _SCALE_HEIGHT)
    mach_squared = 5 * (math.pow(impact_pressure / static + 1, 2 / 7) - 1)
    return math.sqrt(mach_squared * _HEAT_RATIO * _GAS_CONSTANT * temperature)
