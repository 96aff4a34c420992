"""Flights by JSBSim, in turbulence: motion that is independent of our models. It needs the `dev` extra."""

import importlib
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ahrsd import rotation
from ahrsd.errors import InputError
from ahrsd.hil.world.trajectory import ORIGIN, Trajectory
from ahrsd.samples import Array

_FOOT = 0.3048
_STEP, _STEPS_A_ROW = 0.005, 4
_SETTLING = 100
"""Rows in which the aircraft drops onto its wheels, or finds its trim."""
_WIND = (-3.0, 4.0, 0.0)
_ROTATION_SPEED = 29.0
_RECORDED = (
    *("attitude/phi-rad", "attitude/theta-rad", "attitude/psi-rad"),
    *("velocities/v-north-fps", "velocities/v-east-fps", "velocities/v-down-fps"),
    "fcs/throttle-cmd-norm",
)


class Stage(NamedTuple):
    """What the pilot holds. Angles are in degrees."""

    seconds: float
    throttle: float = 0.0
    pitch: float = 0.0
    bank: float = 0.0
    controls: tuple[float, float] | None = None
    """Elevator and rudder, held where they are whatever the aircraft does"""


class Plan(NamedTuple):
    aircraft: str
    height: float
    """m at the start. From 0 it takes off"""
    speed: float
    stages: Sequence[Stage]


class Flown(NamedTuple):
    trajectory: Trajectory
    t: Array
    throttles: Array

    def throttle(self, t: Array) -> Array:
        settings: Array = np.interp(t, self.t, self.throttles)
        return settings


_LAP = (Stage(40, 0.8, 1), Stage(50, 0.85, 3, 30), Stage(40, 0.4, -3), Stage(35, 1.0, 4, -45))
_SPIN = (Stage(5, controls=(-1, 0)), Stage(20, controls=(-1, 1)), Stage(4, controls=(0.5, -0.5)))
PLANS = {
    "take-off and turns": Plan("c172p", 0, 0, (Stage(20), Stage(80, 1.0, 9), *_LAP, *_LAP)),
    "straight cruise": Plan("c172p", 1000, 50, (Stage(400, 0.8, 1),)),
    "circling glider": Plan("SGS", 1500, 28, (Stage(40, pitch=-2), Stage(300, pitch=-2, bank=35), Stage(40, pitch=-2))),
    "spin": Plan("SGS", 2500, 28, (Stage(40, pitch=-2), Stage(60, pitch=-2, bank=30), *_SPIN, Stage(70, pitch=-2))),
}


def fly(plan: Plan) -> Flown:
    model, rows, trim = _started(plan), [], 0.0
    for stage in plan.stages:
        for _ in range(round(stage.seconds / (_STEP * _STEPS_A_ROW))):
            trim = _steer(model, stage, trim)
            for _ in range(_STEPS_A_ROW):
                model.run()
            rows.append([model[name] for name in _RECORDED])
    table = np.array(rows[_SETTLING:])
    t = np.arange(len(table)) * _STEP * _STEPS_A_ROW
    return Flown(Trajectory(t, rotation.from_euler(table[:, :3]), table[:, 3:6] * _FOOT, _WIND), t, table[:, 6])


def _started(plan: Plan) -> Any:
    jsbsim = importlib.import_module("jsbsim")  # only benchmarks need it

    root = Path(jsbsim.get_default_root_dir())
    if any("port=" in file.read_text().replace(" ", "") for file in (root / "aircraft" / plan.aircraft).rglob("*.xml")):
        raise InputError(f"JSBSim's {plan.aircraft} opens a network socket: choose another aircraft")
    jsbsim.FGJSBBase().debug_lvl = 0
    model = jsbsim.FGFDMExec(str(root))
    model.load_model(plan.aircraft)
    model.disable_output()
    model.set_dt(_STEP)
    model["ic/lat-geod-rad"], model["ic/long-gc-rad"] = ORIGIN[:2]
    model["ic/h-agl-ft"], model["ic/u-fps"] = max(plan.height, 1.35) / _FOOT, plan.speed / _FOOT
    model["ic/psi-true-rad"] = math.atan2(-_WIND[1], -_WIND[0])
    model["fcs/throttle-cmd-norm"] = 0.0  # a glider has none until it is set
    model.run_ic()
    if any(stage.throttle for stage in plan.stages):
        model["fcs/mixture-cmd-norm"], model["propulsion/set-running"] = 0.9, -1
    model["atmosphere/wind-north-fps"], model["atmosphere/wind-east-fps"] = _WIND[0] / _FOOT, _WIND[1] / _FOOT
    model["atmosphere/turb-type"], model["atmosphere/turbulence/milspec/severity"] = 3, 3  # Dryden, light
    model["atmosphere/turbulence/milspec/windspeed_at_20ft_AGL-fps"] = math.hypot(*_WIND) / _FOOT
    return model


def _steer(model: Any, stage: Stage, trim: float) -> float:
    """Hold the stage's attitude with the ball in the middle. Returns the elevator's trim."""
    roll_rate, pitch_rate, yaw_rate = (model[f"velocities/{axis}-rad_sec"] for axis in "pqr")
    roll_error = math.radians(stage.bank) - model["attitude/phi-rad"]
    nose_high = model["attitude/theta-rad"] - math.radians(stage.pitch)
    aileron = 2.0 * min(max(roll_error, -0.3), 0.3) - 0.4 * roll_rate
    on_runway = model["position/h-agl-ft"] < 10 and model["velocities/vt-fps"] * _FOOT < _ROTATION_SPEED
    if on_runway:
        elevator, rudder = 0.0, 5 * yaw_rate
    elif stage.controls:
        aileron, (elevator, rudder) = 0.0, stage.controls
    else:
        trim = min(max(trim + 0.02 * nose_high, -0.7), 0.7)
        elevator, rudder = 3.0 * nose_high + 1.2 * pitch_rate + trim, -3.0 * model["aero/beta-rad"]
    for name, value in ("aileron", aileron), ("elevator", elevator), ("rudder", rudder), ("steer", -rudder):
        model[f"fcs/{name}-cmd-norm"] = min(max(value, -1.0), 1.0)
    model["fcs/throttle-cmd-norm"] += 0.02 * (stage.throttle - model["fcs/throttle-cmd-norm"])
    model["fcs/left-brake-cmd-norm"] = model["fcs/right-brake-cmd-norm"] = float(on_runway and not stage.throttle)
    return trim
