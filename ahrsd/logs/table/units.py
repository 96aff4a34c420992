"""The units that headers state and options name."""

import math
import re

from ahrsd.earth import STANDARD_GRAVITY
from ahrsd.errors import InputError

_DEGREE = math.pi / 180
_UNITS: dict[str, dict[str, float]] = {
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "days": 86400.0},
    "gyro": {"rad/s": 1.0, "deg/s": _DEGREE, "mdeg/s": _DEGREE / 1000, "mrad/s": 1e-3},
    "accel": {"m/s2": 1.0, "g": STANDARD_GRAVITY, "mg": STANDARD_GRAVITY / 1000, "ft/s2": 0.3048},
    "mag": {"uT": 1.0, "nT": 1e-3, "mT": 1e3, "T": 1e6, "gauss": 100.0, "mG": 0.1},
    "speed": {"m/s": 1.0, "kt": 1852 / 3600, "km/h": 1 / 3.6, "mph": 0.44704, "cm/s": 0.01, "mm/s": 1e-3},
    "alt": {"m": 1.0, "ft": 0.3048, "mm": 1e-3},
    "course": {"deg": _DEGREE, "rad": 1.0},
}
_QUANTITIES = {
    **dict.fromkeys(("airspeed", "wheel_speed", "velocity", "vn", "ve", "vd", "vu"), "speed"),
    **dict.fromkeys(("lat", "lon"), "course"),
    "t": "time",
}
"""Of the roles that are not named after theirs."""
_SPELLINGS = {
    "time": {
        "s": "sec secs second seconds",
        "ms": "msec milli millis milliseconds",
        "us": "usec micro micros microseconds",
        "ns": "nsec nsecs nanosec nanos nanoseconds",
        "min": "minutes",
    },
    "gyro": {
        "rad/s": "rad rads1 radsec radps rps radians radianss",
        "deg/s": "deg dps degs1 degsec degps degrees degreess degreessec",
        "mdeg/s": "mdps",
    },
    "accel": {"m/s2": "mss mps2 mpss msec2", "g": "gs gee"},
    "mag": {"uT": "microtesla microt", "nT": "nanotesla", "T": "tesla", "gauss": "g ga gs", "mG": "mgauss milligauss"},
    "speed": {"m/s": "mps", "kt": "kts kn knots", "km/h": "kph kmhr kmph"},
    "alt": {"m": "meters metres", "ft": "feet"},
    "course": {"deg": "degrees", "rad": "radians"},
}


def _plain(unit: str) -> str:
    for sign, letters in {"°": "deg", "º": "deg", "µ": "u", "μ": "u", "²": "2", "per": ""}.items():
        unit = unit.lower().replace(sign, letters)
    return re.sub(r"[^a-z0-9]", "", unit)


def unit_size(quantity: str, unit: str) -> float | None:
    """In SI or microtesla. None if it is not a unit of that quantity."""
    quantity = _QUANTITIES.get(quantity, quantity)
    for name, size in _UNITS.get(quantity, {}).items():
        if _plain(unit) in (_plain(name), *_SPELLINGS[quantity].get(name, "").split()):
            return size
    return None


def is_unit(text: str) -> bool:
    return any(unit_size(quantity, text) for quantity in _UNITS)


def parse_unit(quantity: str, option: str) -> float:
    """A unit, with a factor in front for counts: `deg/s`, `0.15uT`, `1/2048g`."""
    parts = re.fullmatch(r"\s*(?:(\d*\.?\d+(?:e-?\d+)?)(?:/(\d*\.?\d+))?)?[\s*]*(.*)", option, re.DOTALL)
    if parts and (size := unit_size(quantity, parts[3])):
        above, below = float(parts[1] or 1), float(parts[2] or 1)
        if below and 0 < above / below < math.inf:
            return size * above / below
    names = list(_UNITS[quantity])
    raise InputError(
        f"--{quantity}-unit cannot be {option!r}: choose from {', '.join(names)}, "
        f"or give the size of one count, such as 1/2048{names[1]}"
    )


def unit_name(quantity: str, size: float | None) -> str:
    """Empty for counts, and for a unit that is not known."""
    return next((name for name, each in _UNITS[quantity].items() if size and math.isclose(size, each)), "")


def unit_option(quantity: str, size: float, tolerance: float = 1e-6) -> str:
    """As its option takes it: the name of a unit that is within the tolerance, or else the size of one count."""
    units = _UNITS[quantity]
    nearest = min(units, key=lambda name: abs(math.log(units[name] / size)))
    if abs(math.log(units[nearest] / size)) < tolerance:
        return nearest
    if quantity == "accel":
        return f"1/{STANDARD_GRAVITY / size:.5g}g"
    name = "deg/s" if quantity == "gyro" else next(iter(units))
    return f"{size / units[name]:.4g}{name}".replace("e+", "e")
