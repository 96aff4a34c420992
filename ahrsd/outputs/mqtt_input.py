"""Airspeed or wheel speed that another program publishes to the broker."""

import math

import msgspec

from ahrsd.health import Health
from ahrsd.samples import Airspeed, WheelSpeed

STALE = 0.5
"""Seconds. An older speed is dropped."""
_CLOCK_ERROR = 0.1
_SILENCE = 2.0
_COMPLAINT_LASTS = 5.0
_LONGEST_PAYLOAD = 1024


class _Kind(msgspec.Struct):
    sample: type[Airspeed | WheelSpeed]
    least: float
    most: float


_KINDS = {
    "airspeed": _Kind(Airspeed, -5.0, 350.0),  # a pitot tube at rest reads a little below zero
    "wheel_speed": _Kind(WheelSpeed, -100.0, 100.0),
}


class _Message(msgspec.Struct):
    speed: float
    t: float | None = None
    utc: float | None = None


_decode = msgspec.json.Decoder(float | _Message).decode


class SpeedInput:
    """One topic. Only the newest speed waits for the tick, so a burst or a flood gives one sample."""

    def __init__(self, name: str, topic: str) -> None:
        self.name, self.topic, self._kind = name, topic, _KINDS[name]
        self._causes = {
            "retained": "it was retained, so its age is not known; publish without retain",
            "stale": f"it was delayed, out of order, or stamped more than {STALE:g} s ago or in the future",
            "malformed": 'it is neither a number nor JSON like {"speed": 12.5}',
            "absurd": f"it is not from {self._kind.least:g} to {self._kind.most:g} m/s",
        }
        self._counts = dict.fromkeys(["taken", "superseded", *self._causes], 0)
        self._waiting: Airspeed | WheelSpeed | None = None
        self._newest: Airspeed | WheelSpeed | None = None
        self._complaint, self._complaint_time = "", -math.inf

    def receive(self, payload: bytes, now: float, *, retained: bool, delayed: bool, utc_offset: float | None) -> None:
        """`delayed` says that it may have waited on its way. `utc_offset` is UTC minus our clock, if known."""
        if retained:
            return self._drop("retained", now)
        if (message := _parsed(payload)) is None:
            return self._drop("malformed", now)
        if not self._kind.least <= message.speed <= self._kind.most:
            return self._drop("absurd", now)
        t = message.t
        if t is None and message.utc is not None and utc_offset is not None:
            t = message.utc - utc_offset
        if t is None and not delayed:
            t = now
        if t is None or not -_CLOCK_ERROR <= now - t <= STALE or (self._newest and t < self._newest.t):
            return self._drop("stale", now)
        speed = max(message.speed, 0.0) if self._kind.sample is Airspeed else message.speed
        self._counts["superseded"] += self._waiting is not None
        self._waiting = self._newest = self._kind.sample(min(t, now), speed)
        return None

    def take(self, now: float) -> Airspeed | WheelSpeed | None:
        sample, self._waiting = self._waiting, None
        if sample and now - sample.t > STALE:
            self._drop("stale", now)
            return None
        self._counts["taken"] += sample is not None
        return sample

    def health(self, now: float) -> Health:
        fresh = self._newest if self._newest and now - self._newest.t < _SILENCE else None
        facts = {"topic": self.topic, "speed": fresh and fresh.speed, **self._counts}
        if now - self._complaint_time < _COMPLAINT_LASTS:
            detail = f"a value on {self.topic} was dropped: {self._causes[self._complaint]}"
            return Health("degraded" if fresh else "failed", detail, facts)
        if not fresh:
            return Health("failed", f"nothing arrives on {self.topic}; check its publisher and the broker", facts)
        return Health("ok", "", facts)

    def _drop(self, cause: str, now: float) -> None:
        self._counts[cause] += 1
        self._complaint, self._complaint_time = cause, now


def _parsed(payload: bytes) -> _Message | None:
    if len(payload) > _LONGEST_PAYLOAD:
        return None
    try:
        message = _decode(payload.rstrip(b"\0"))  # C programs often send the string's terminator
    except (ValueError, RecursionError):
        return None
    return message if isinstance(message, _Message) else _Message(message)
