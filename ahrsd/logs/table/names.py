"""What a column holds, going by its name. A role is the column's name in the sensor CSV format."""

import functools
import re
from typing import NamedTuple

from ahrsd.logs.table.units import is_unit, unit_size

GROUPS = {
    "gyro": ("gx", "gy", "gz"),
    "accel": ("ax", "ay", "az"),
    "mag": ("mx", "my", "mz"),
    "position": ("lat", "lon", "alt"),
    "velocity": ("vn", "ve", "vd"),
    "unnamed": ("x", "y", "z"),
    "gravity": ("gravity_x", "gravity_y", "gravity_z"),
}
_SENSORS = {
    "gyro": r"gy|gyr|gyros?|gyroscope|omega|angular|angvel|rotation|rate",
    "accel": r"ac|acc|accl|acce|acel|accel|acceleration|accelerometer|gforce|gf",
    "mag": r"mag|magn|magnet|magneto|magnetic|magnetometer|magfield|compass",
    "gravity": r"grav|gravity",
}
_INITIALS = {"g": "gyro", "w": "gyro", "ω": "gyro", "as": "gyro", "a": "accel", "m": "mag", "b": "mag", "h": "mag"}
_SINGLES = {
    "t": r"t|ts|time|timestamp|stamp|datetime|elapsed|uptime|zeit|temps|secs?|seconds|ms|millis|us|micros|nanos"
    r"|i?tow|nanosec|nsecs?|epoch?",
    "temperature": r"temp|temperature|tmp|tempc|degc|temperatur",
    "lat": r"lat|latitude",
    "lon": r"lon|lng|long|longitude",
    "alt": r"alt|altitude|height",
    "vn": r"vn|(v|vel|velocity)(n|north)|northvelocity",
    "ve": r"ve|(v|vel|velocity)(e|east)|eastvelocity",
    "vd": r"vd|(v|vel|velocity)(d|down)|downvelocity",
    "vu": r"vu|(v|vel|velocity)(u|up)|upvelocity",
    "airspeed": r"airspeed|tas|ias",
    "wheel_speed": r"wheelspeed",
    "speed": r"speed|spd|sog|velocity|groundspeed|speedoverground",
    "course": r"course|cog|g?crs|bearing|track|direction|courseoverground|(gps|gnss|location)(heading|orientation)",
}
_EXACT = ("wheel_speed", "speed", "course")
"""Roles that any other word makes into something else, as in wind speed."""
BY_ANGLE = 10
"""The doubt of a rate that is named after an angle, and of a mere symbol."""
_RATE_AXES = {"roll": "x", "pitch": "y", "yaw": "z"}
_SYMBOLS = {"p": "gx", "q": "gy", "r": "gz", "fx": "ax", "fy": "ay", "fz": "az"}
"""The textbooks' body rates and specific force. They count only as a whole three."""
_ANDROID_TYPES = {"1": "accelerometer", "2": "magnetometer", "4": "gyroscope", "9": "gravity"}
_FILLERS = {
    *("raw", "imu", "axis", "field", "sensor", "data", "value", "uncalibrated", "velocity", "linear", "gps", "gnss"),
    *("location", "since", "reboot"),
}
_DERIVED = {
    *("bias", "offset", "cov", "covariance", "var", "variance", "std", "sigma", "min", "max", "angle", "vector"),
    *("flags", "accuracy", "drift"),
}
_VOCABULARY = sorted(
    {word for names in (*_SENSORS.values(), *_SINGLES.values()) for word in re.findall(r"[a-z]{3,}", names)}
    | {
        *_FILLERS,
        *_DERIVED,
        *_RATE_AXES,
        "gyro",
        "motion",
        "user",
        "free",
        "total",
        "uncal",
        "logging",
        "sample",
        "fine",
    },
    key=lambda word: (-len(word), word),
)


class Role(NamedTuple):
    name: str
    unit: float | None = None
    """Its size in SI or microtesla, where the header states it"""
    doubt: int = 0
    """Words that were not understood. Of two columns for one role, the less doubtful is taken"""
    family: tuple[str, ...] = ()
    """The words of the name less its axis, which the three columns of one sensor share"""


def _words(name: str) -> list[str]:
    name = re.sub(r"(?i)(?<![a-z])g[-_ ]?force", "gforce ", name)
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name)
    return [part for word in re.findall(r"[^\W_]+|°", name.lower()) for part in _unjoined(word) or [word]]


@functools.lru_cache(maxsize=4096)
def _unjoined(word: str) -> tuple[str, ...]:
    """The known words that it is made of, so that GYROROTATIONX reads as gyroRotationX does."""
    for known in _VOCABULARY if len(word) < 60 else ():
        if word.startswith(known):
            rest = word.removeprefix(known)
            axis, unit = (rest[:1], rest[1:]) if rest[:1] in "xyz" else ("", rest)
            if later := _unjoined(rest):
                return known, *later
            if not unit or (len(unit) > 1 and is_unit(unit)):
                return tuple(filter(None, (known, axis, unit)))
    return ()


def sensor_named(text: str) -> str | None:
    """The last sensor that the text names. Gravity counts only alone: "acceleration with gravity" is not it."""
    named = [sensor for word in _words(text) for sensor, names in _SENSORS.items() if re.fullmatch(names, word)]
    return next((sensor for sensor in reversed(named) if sensor != "gravity"), "gravity" if named else None)


def sensor_labelled(label: str) -> str | None:
    """The sensor whose x, y and z stand under this tag or file name. A rotation vector is no gyro."""
    words = _words(label)
    if _DERIVED.intersection(words):
        return None
    plain = sensor_named(" ".join(word for word in words if word not in ("rate", "rotation", "angular")))
    return plain or sensor_named(label) or _INITIALS.get(label.lower())


def android_labels(tags: list[str]) -> list[str]:
    """Android numbers its kinds of sensor. Other tags are left as they are."""
    numbered = {"1", "4"} <= set(tags) and "0" not in tags
    return [_ANDROID_TYPES.get(tag, tag) for tag in tags] if numbered else tags


@functools.lru_cache(maxsize=4096)
def role_of(name: str) -> Role | None:
    if len(name) > 80:
        return None
    name = re.sub(r"\[([012])\]", lambda index: f" {'xyz'[int(index[1])]}", name)
    notes = re.findall(r"[(\[]([^)\]]*)[)\]]", name)
    words = _words(re.sub(r"[(\[][^)\]]*[)\]]", " ", name))
    words += [note.lower() for note in notes if note.lower() in ("x", "y", "z")]
    if _DERIVED.intersection(words):
        return None
    if words and (symbol := _SYMBOLS.get(words[0])):
        unit, doubt = _unit("gyro" if symbol in GROUPS["gyro"] else "accel", words[1:], notes)
        if not doubt:
            return Role(symbol, unit, BY_ANGLE, ("symbol",))
    return _axis_role(words, notes) or _rate_role(words, notes) or _single_role(words, notes)


def _rate_role(words: list[str], notes: list[str]) -> Role | None:
    """Such as rollrate, GyroPitch and yawspeed. Any gyro that is named by its axes comes first."""
    renamed = [_RATE_AXES.get(word, "rate" if word == "speed" else word) for word in words]
    role = _axis_role(renamed, notes) if _RATE_AXES.keys() & words else None
    return role._replace(doubt=role.doubt + BY_ANGLE) if role and role.name in GROUPS["gyro"] else None


def _axis_role(words: list[str], notes: list[str]) -> Role | None:
    any_sensor = "|".join([*_SENSORS.values(), *_INITIALS])
    parts: list[str] = []
    for word in words:
        joined = re.fullmatch(rf"(?:raw)?({any_sensor})\d?([xyz])(?:raw|\d)?|([xyz])({any_sensor})\d?", word)
        parts += [part for part in joined.groups() if part] if joined else [word]
    axes = [part for part in parts if part in ("x", "y", "z")]
    if len(axes) != 1:
        return None
    family = tuple(part for part in parts if part != axes[0])
    rest = [part for part in family if part not in _FILLERS]
    sensor = sensor_named(" ".join(part.rstrip("0123456789") for part in rest))
    if sensor:
        rest = [part for part in rest if not sensor_named(part.rstrip("0123456789"))]
    elif rest and rest[0] in _INITIALS and (rest[0] in parts[: parts.index(axes[0])] or len(words) == 1):
        sensor = _INITIALS[rest.pop(0)]
    elif rest and not any(unit_size(each, "".join(rest)) for each in _SENSORS):
        return None
    else:
        # With no sensor named, a unit may say which it is. G could be gravity or gauss.
        stated = [each for each in _SENSORS if _unit(each, rest, notes)[0]]
        if len(stated) != 1 or "".join([*rest, *notes]).lower() in ("deg", "rad", "°", "t"):
            return Role(axes[0], family=family)
        sensor = stated[0]
    return Role(GROUPS[sensor]["xyz".index(axes[0])], *_unit(sensor, rest, notes), family)


def _single_role(words: list[str], notes: list[str]) -> Role | None:
    for role, names in _SINGLES.items():
        for start in range(len(words)):
            for end in range(len(words), start, -1):
                if re.fullmatch(names, "".join(words[start:end])):
                    rest = [word for word in words[:start] + words[end:] if word not in _FILLERS]
                    quantity = "time" if role == "t" else role
                    unit, doubt = _unit(quantity, rest, notes)
                    if role == "t" and unit_size("time", words[start]):
                        if start and words[start - 1] != "stamp":
                            continue  # It is the unit of something else, as in speed_ms.
                        unit = unit_size("time", words[start])
                    if role == "t" and notes and re.fullmatch(r"(°|deg)? ?[CF]", notes[0]):
                        return Role("temperature")
                    if doubt <= (0 if role in _EXACT else 6 if words[start] == "timestamp" else 2):
                        return Role(role, unit, doubt)
    return None


def _unit(quantity: str, words: list[str], notes: list[str]) -> tuple[float | None, int]:
    """The unit in brackets or in the words left over, and how many words are left over after that."""
    for note in notes:
        if size := unit_size(quantity, note):
            return size, len(words)
    for start in range(len(words)):
        if size := unit_size(quantity, "".join(words[start:])):
            return size, start
    return None, len(words)
