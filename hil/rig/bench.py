"""Judges real sensors on a table, at rest and through turns made by hand."""

import asyncio
import itertools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np

from ahrsd import rotation
from ahrsd.errors import InputError
from ahrsd.hil.rig.broker import LOOPBACK, Broker
from ahrsd.hil.rig.daemon_files import NAME, write_config
from ahrsd.hil.rig.daemon_process import DaemonUnderTest
from ahrsd.hil.rig.judge import Check, at_most
from ahrsd.hil.rig.observer import Observer
from ahrsd.samples import Array
from ahrsd.service.config import Config

_REST, _HOLD, _PATIENCE = 10.0, 2.0, 60.0
_STILL, _MOVED = 1.5, 10.0
"""Degrees that a steady hand stays within, and that count as having made a turn."""


class _Turn(NamedTuple):
    name: str
    prompt: str
    axis: int
    degrees: float
    tolerance: float


_TURNS = (
    _Turn("quarter turn right", "Keep it flat and turn it a quarter turn to the right", 2, 90, 10),
    _Turn("nose up", "Raise the nose about 30° and hold it", 1, 30, 18),
    _Turn("right side down", "Lower the right side about 30° and hold it", 0, 30, 18),
)


async def bench(config: Config, daemon: DaemonUnderTest, folder: Path, prompt: Callable[[str], None]) -> list[Check]:
    """Run the daemon on the user's sensors and calibration, with a private broker in place of the user's outputs."""
    broker, observer = Broker(), Observer(asyncio.get_running_loop().time)
    tables = msgspec.to_builtins(config) | {
        "name": NAME,
        "vehicle": "handheld",
        "mqtt": {"host": LOOPBACK, "port": broker.port, "rate": min(50.0, config.service.rate)},
        "service": {"rate": config.service.rate, "calibration": str(config.calibration_path)},
        **dict.fromkeys(("output", "page", "recorder", "corrections")),
    }
    write_config(folder / "ahrsd.toml", tables)
    async with broker.running(), observer.subscribed(LOOPBACK, broker.port, NAME):
        await daemon.start(folder / "ahrsd.toml", folder / "daemon.log")
        try:
            return await _Bench(observer, daemon, folder / "daemon.log", prompt).run()
        finally:
            await daemon.stop()


class _Bench:
    def __init__(self, observer: Observer, daemon: DaemonUnderTest, log: Path, prompt: Callable[[str], None]) -> None:
        self._observer, self._daemon, self._log, self._prompt = observer, daemon, log, prompt

    async def run(self) -> list[Check]:
        self._prompt("Stand it level on the table, against an edge that marks its place, and leave it still")
        if not await self._until(lambda: self._steady() and self._recent(_HOLD)[0]["tilt_valid"]):
            return [Check("valid at rest", False, "; ".join(self._faults()) or "it never came to rest")]
        await asyncio.sleep(_REST)
        checks, home = self._at_rest(), self._attitude()
        for turn in _TURNS:
            checks += await self._turn(turn, home)
        return checks

    def _at_rest(self) -> list[Check]:
        messages, faults = self._recent(_REST), self._faults()
        valid = all(message["tilt_valid"] for message in messages)
        checks = [
            Check("valid at rest", valid, "yes" if valid else "it lapsed"),
            Check("sensors healthy", not faults, "; ".join(faults) or "yes"),
        ]
        if valid:
            wander = self._turned(np.array([message["q"] for message in messages]), self._attitude())
            level = math.hypot(messages[-1]["roll"], messages[-1]["pitch"])
            checks.append(at_most("level on the table", level, 5.0, "°"))
            checks.append(at_most("wander at rest", float(np.linalg.norm(wander, axis=1).max()), 0.5, "°"))
        return checks

    async def _turn(self, turn: _Turn, home: Array) -> list[Check]:
        self._prompt(turn.prompt)
        if not await self._until(lambda: self._steady() and self._apart(home) > _MOVED):
            return [Check(turn.name, False, "no turn was seen")]
        turned = self._turned(self._attitude(), home)
        about, across = turned[turn.axis], np.linalg.norm(np.delete(turned, turn.axis))
        right = abs(about - turn.degrees) <= turn.tolerance and across < _MOVED
        measured = f"{about:.1f}°, and {across:.1f}° about other axes"
        held = self._attitude()
        self._prompt("Put it back in its place")
        returned = await self._until(lambda: self._steady() and self._apart(held) > _MOVED)
        return [
            Check(turn.name, bool(right), measured, f"{turn.degrees:g}° ± {turn.tolerance:g}°"),
            at_most(f"back from {turn.name}", self._apart(home) if returned else math.inf, 3.0, "°"),
        ]

    async def _until(self, condition: Callable[[], bool]) -> bool:
        for _ in range(round(_PATIENCE / 0.2)):
            await asyncio.sleep(0.2)
            if not self._daemon.alive:
                raise InputError(self._log.read_text().strip().removeprefix("ahrsd: "))
            if condition():
                return True
        return False

    def _recent(self, seconds: float) -> list[dict[str, Any]]:
        heard = self._observer.attitudes
        recent = itertools.takewhile(lambda each: each.arrival > heard[-1].arrival - seconds, reversed(heard))
        return [each.message for each in recent][::-1]

    def _steady(self) -> bool:
        quaternions = [message["q"] for message in self._recent(_HOLD)]
        return (
            bool(quaternions) and all(quaternions) and np.abs(self._turned(quaternions, quaternions[-1])).max() < _STILL
        )

    def _attitude(self) -> Array:
        return np.array(next(each.message["q"] for each in reversed(self._observer.attitudes) if each.message["q"]))

    def _apart(self, other: Array) -> float:
        return float(np.linalg.norm(self._turned(self._attitude(), other)))

    def _faults(self) -> list[str]:
        status = self._observer.statuses[-1].message if self._observer.statuses else {"sensors": {}}
        parts = status["sensors"] | {"calibration": status.get("calibration", {"state": "ok"})}
        return [f"{name}: {part['detail']}" for name, part in parts.items() if part["state"] in ("degraded", "failed")]

    @staticmethod
    def _turned(quaternion: Any, start: Any) -> Array:
        """Degrees about the body axes that it had at `start`."""
        return np.degrees(rotation.to_rotation_vector(rotation.multiply(rotation.conjugate(start), quaternion)))
