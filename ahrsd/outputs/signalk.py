"""Signal K deltas, one to a line, in radians and SI units."""

import datetime
import math
from typing import Any

from ahrsd.outputs.encoder import Encoder, Traffic
from ahrsd.outputs.motion import read_motion
from ahrsd.outputs.payload import to_json
from ahrsd.outputs.reading import degrees, read
from ahrsd.outputs.settings import StreamSettings
from ahrsd.solution import Solution

_NULL_FRAMES = 10
"""A server keeps a path's last value, so a lost one is sent as null: several times, in case a datagram is lost, and
not for ever, since that would overwrite what another instrument gives for the path."""
_DECIMALS = 5
_FASTEST = 1e4
"""Beyond this a rate or speed is not believable, and would break the length that the baud rate was sized by."""


class SignalKEncoder(Encoder):
    def __init__(self, name: str, settings: StreamSettings) -> None:
        super().__init__(name, settings)
        self._nulls_owed: dict[str, int] = {}

    @staticmethod
    def traffic(settings: StreamSettings) -> list[Traffic]:
        return [Traffic("delta", 680, settings.chosen_rate)]

    def encode(self, solution: Solution, elapsed: float) -> list[bytes]:
        values = []
        for path, value in _navigation(solution).items():
            if value is not None:
                self._nulls_owed[path] = _NULL_FRAMES
            elif self._nulls_owed.get(path):
                self._nulls_owed[path] -= 1
            else:
                continue
            values.append({"path": f"navigation.{path}", "value": value})
        if not values:
            return []
        update: dict[str, Any] = {"source": {"label": "ahrsd", "type": "signalk"}, "values": values}
        if solution.utc is not None and 0 <= solution.utc < 1e10:  # without it the server gives its own time
            instant = datetime.datetime.fromtimestamp(solution.utc, datetime.UTC)
            update["timestamp"] = instant.isoformat(timespec="milliseconds").replace("+00:00", "Z")
        return [to_json({"updates": [update]}) + b"\r\n"]  # with no context it is about the server's own vessel


def _navigation(solution: Solution) -> dict[str, Any]:
    reading, motion = read(solution), read_motion(solution)
    attitude = None
    if reading.roll is not None:
        attitude = {"roll": _radians(reading.roll), "pitch": _radians(reading.pitch)}
        if reading.true_heading is not None:
            attitude["yaw"] = _radians(math.remainder(reading.true_heading, 360))
    return {
        "attitude": attitude,
        "headingTrue": _bearing(reading.true_heading),
        "headingMagnetic": _bearing(reading.magnetic_heading),
        "magneticVariation": _radians(degrees(solution.declination)),
        "rateOfTurn": _radians(reading.turn_rate),
        "position": motion.place and {"latitude": round(motion.place[0], 8), "longitude": round(motion.place[1], 8)},
        "speedOverGround": _number(motion.speed),
        "courseOverGroundTrue": _bearing(motion.course),
    }


def _number(value: float | None) -> float | None:
    return round(value, _DECIMALS) if value is not None and abs(value) < _FASTEST else None


def _radians(angle: float | None) -> float | None:
    return None if angle is None else _number(math.radians(angle))


def _bearing(angle: float | None) -> float | None:
    """From 0 up to but not including 2π, once rounded."""
    radians = None if angle is None else _radians(angle % 360)
    return 0.0 if radians is not None and radians >= math.tau else radians
