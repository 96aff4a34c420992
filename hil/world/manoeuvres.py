"""Trajectories from a list of legs. People write these, so angles are degrees."""

import math
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import numpy as np
from msgspec import Meta
from scipy.integrate import cumulative_trapezoid

from ahrsd import earth, rotation
from ahrsd.hil.world.trajectory import Trajectory
from ahrsd.samples import Array, Vector
from ahrsd.section import Section

_FLYING_SPEED = (25.0, 35.0)
"""m/s between which the wheels leave the ground and the wind takes hold."""
_CRUISE_SPEED, _CRUISE_ATTACK = 55.0, math.radians(3.0)


class Leg(Section, frozen=True):
    """A value that a leg leaves out carries on from the leg before."""

    seconds: Annotated[float, Meta(gt=0, le=86400, description="How long the leg lasts")]
    speed: Annotated[float, Meta(ge=-50, le=300, description="m/s, reached at the end of the leg")] | None = None
    bank: Annotated[float, Meta(ge=-360, le=360, description="Degrees. An aircraft turns as it banks")] | None = None
    climb: Annotated[float, Meta(ge=-360, le=360, description="Degrees of flight path, slope or pitch")] | None = None
    sideslip: Annotated[float, Meta(ge=-45, le=45, description="Degrees, flown wing down and straight")] | None = None
    turn: Annotated[float, Meta(ge=-360, le=360, description="Degrees a second, on the ground")] | None = None
    loop: Annotated[bool, Meta(description="One whole loop over the leg")] = False
    roll: Annotated[bool, Meta(description="One whole roll over the leg")] = False
    ease: Annotated[float, Meta(gt=0, description="Seconds in which the angles and turn reach their values")] = 3.0


class _Plan:
    """The legs as smooth functions of time. The first leg's values hold from the start."""

    def __init__(self, legs: Sequence[Leg], step: float) -> None:
        self.legs = legs
        self.starts = np.cumsum([0.0, *(leg.seconds for leg in legs)])
        self.t = np.linspace(0.0, self.starts[-1], max(4, round(self.starts[-1] / step) + 1))

    def channel(self, name: str) -> Array:
        value = getattr(self.legs[0], name) or 0.0
        values = np.full_like(self.t, value)
        for leg, start in zip(self.legs, self.starts, strict=False):
            wanted = getattr(leg, name)
            if wanted is not None and wanted != value:
                span = leg.seconds if name == "speed" else min(leg.ease, leg.seconds)
                values += (wanted - value) * _smooth_step((self.t - start) / span)
                value = wanted
        return values

    def angle(self, name: str) -> Array:
        return np.radians(self.channel(name))

    def whole_turns(self, name: str) -> Array:
        angle = np.zeros_like(self.t)
        for leg, start in zip(self.legs, self.starts, strict=False):
            if getattr(leg, name):
                angle += math.tau * _smooth_step((self.t - start) / leg.seconds)
        return angle

    def heading(self, initial: float, rate: Array) -> Array:
        heading: Array = math.radians(initial) + cumulative_trapezoid(rate, self.t, initial=0.0)
        return heading


def _smooth_step(share: Array) -> Array:
    x = np.clip(share, 0.0, 1.0)
    result: Array = x**3 * (10 - 15 * x + 6 * x**2)
    return result


def _euler(roll: Array, pitch: Array, heading: Array) -> Array:
    return rotation.from_euler(np.column_stack([roll, pitch, heading]))


def fly(
    legs: Sequence[Leg], heading: float = 70.0, wind_ned: Vector = (-4.8, 6.4, 0.0), step: float = 0.02, **place: Any
) -> Trajectory:
    """A fixed wing in coordinated flight. `place` may give the trajectory's `origin` and `utc`."""
    plan = _Plan(legs, step)
    speed, bank, sideslip = plan.channel("speed"), plan.angle("bank"), plan.angle("sideslip")
    airborne = _smooth_step((speed - _FLYING_SPEED[0]) / (_FLYING_SPEED[1] - _FLYING_SPEED[0]))
    flying_speed = np.maximum(speed, _FLYING_SPEED[0])
    turn_rate = airborne * earth.STANDARD_GRAVITY * np.tan(bank) / flying_speed + plan.angle("turn")
    pitch = plan.angle("climb") + plan.whole_turns("loop")
    path = _euler(bank + sideslip / 2 + plan.whole_turns("roll"), pitch, plan.heading(heading, turn_rate))
    load = 1 / np.cos(bank) + speed * np.gradient(pitch, plan.t) / earth.STANDARD_GRAVITY
    attack = airborne * 0.25 * np.tanh(_CRUISE_ATTACK * load * (_CRUISE_SPEED / flying_speed) ** 2 / 0.25)
    attitude = rotation.multiply(path, _euler(np.zeros_like(attack), attack, -sideslip))
    velocity = rotation.to_matrix(path)[:, :, 0] * speed[:, None] + airborne[:, None] * wind_ned
    return Trajectory(plan.t, attitude, velocity, wind_ned, **place)


def drive(legs: Sequence[Leg], heading: float = 70.0, step: float = 0.02, **place: Any) -> Trajectory:
    """Wheels that do not slip, on gently rolling ground. A negative speed reverses."""
    plan = _Plan(legs, step)
    speed = plan.channel("speed")
    distance = cumulative_trapezoid(speed, plan.t, initial=0.0)
    roll = plan.angle("bank") + math.radians(1.0) * np.sin(distance / 7.0)
    pitch = plan.angle("climb") + math.radians(0.7) * np.sin(distance / 11.0)
    attitude = _euler(roll, pitch, plan.heading(heading, plan.angle("turn")))
    return Trajectory(plan.t, attitude, rotation.to_matrix(attitude)[:, :, 0] * speed[:, None], **place)


def hold(
    legs: Sequence[Leg], heading: float = 70.0, rocking: float = 0.0, step: float = 0.02, **place: Any
) -> Trajectory:
    """Turning on the spot: `bank` is roll and `climb` is pitch. `rocking` adds that many degrees of roll at 0.2 Hz."""
    plan = _Plan(legs, step)
    roll = plan.angle("bank") + plan.whole_turns("roll") + math.radians(rocking) * np.sin(0.2 * math.tau * plan.t)
    attitude = _euler(roll, plan.angle("climb") + plan.whole_turns("loop"), plan.heading(heading, plan.angle("turn")))
    return Trajectory(plan.t, attitude, np.zeros((len(plan.t), 3)), **place)


TAKE_OFF = (Leg(15), Leg(22, speed=40), Leg(20, speed=55, climb=7), Leg(13, climb=0))
"""70 s from standing to level flight at 55 m/s."""


def figure_of_eight(seconds: float, **place: Any) -> Trajectory:
    """Already flying: 15 s straight, then 30° of bank to one side and the other for as long as asked."""
    lap = [Leg(35, bank=30), Leg(6, bank=0), Leg(35, bank=-30), Leg(6, bank=0)]
    laps = math.ceil(seconds / sum(leg.seconds for leg in lap))
    return fly([Leg(15, speed=55), *lap * laps], step=0.05 if seconds < 1000 else 0.25, **place)


TRAJECTORIES: dict[str, Callable[[], Trajectory]] = {
    "rest": lambda: hold([Leg(120)]),
    "rocking": lambda: hold([Leg(120)], rocking=10.0),
    "take-off": lambda: fly([*TAKE_OFF, Leg(50)]),
    "long-turn": lambda: fly([*TAKE_OFF, Leg(600, bank=30), Leg(30, bank=0)]),
    "sideslip": lambda: fly([*TAKE_OFF, Leg(40, sideslip=24), Leg(30, sideslip=0)]),
    "loop": lambda: fly([*TAKE_OFF, Leg(10), Leg(20, loop=True), Leg(40)]),
    "roll": lambda: fly([*TAKE_OFF, Leg(10), Leg(6, roll=True), Leg(40)]),
    "mid-turn": lambda: fly([Leg(150, speed=55, bank=30), Leg(30, bank=0)]),
    "figure-of-eight": lambda: figure_of_eight(300),
    "weave": lambda: fly([Leg(6, speed=55), *[Leg(7, bank=30), Leg(7, bank=-30, ease=5)] * 20]),
    "drive": lambda: drive(
        [
            *(Leg(10), Leg(6, speed=5), Leg(10, turn=12), Leg(8, turn=0), Leg(12, turn=-15), Leg(6, turn=0)),
            *(Leg(5, speed=0), Leg(8), Leg(4, speed=-2), Leg(8, turn=8), Leg(5, speed=0, turn=0), Leg(8, speed=8)),
            Leg(30, turn=5),
        ]
    ),
}
