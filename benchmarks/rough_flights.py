"""JSBSim's flights, seen by sensors that warm up, shake and sit beside currents. The delay is not given."""

import functools
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy.spatial.transform import Rotation

from ahrsd.hil.world import flight_dynamics
from ahrsd.hil.world.sensors import REAL, simulate
from benchmarks.recordings import Recording

GNSS_DELAY = 0.15
SCORED_FROM = 30.0


class Case(NamedTuple):
    plan: str
    gnss_until: float = np.inf


CASES = {name: Case(name) for name in flight_dynamics.PLANS} | {
    "turns, GNSS lost after the climb": Case("take-off and turns", 100.0),
    "turns, no GNSS after the first fix": Case("take-off and turns", 0.3),
    "spin, GNSS lost before it": Case("spin", 80.0),
}


@functools.cache
def _flown(plan: str) -> flight_dynamics.Flown:
    return flight_dynamics.fly(flight_dynamics.PLANS[plan])


def recording(case: Case, seed: int, thermometer: bool = True) -> Recording:
    flown = _flown(case.plan)
    rows, truth = simulate(
        flown.trajectory, REAL, seed, gnss_delay=GNSS_DELAY, thermometer=thermometer, throttle=flown.throttle
    )
    lost = (rows.t > case.gnss_until)[:, None]
    rows = replace(rows, **{name: np.where(lost, np.nan, getattr(rows, name)) for name in ("position", "velocity_ned")})
    scored = slice(int(np.searchsorted(rows.t, SCORED_FROM)), None, 10)
    return Recording(rows, rows.t[scored], Rotation.from_quat(truth[scored], scalar_first=True))
