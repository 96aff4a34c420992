"""Filarsky: the EKF against the complementary filter through a turn, a sideslip, a loop and a roll."""

import math
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from ahrsd import earth, rotation
from ahrsd.estimators.base import FilterSettings
from ahrsd.estimators.papers import complementary, mekf6
from ahrsd.estimators.papers.shared.gravity import gravity_in_body
from ahrsd.estimators.papers.shared.measurements import DOWN, vector_residual
from ahrsd.estimators.papers.shared.propagation import GyroNoise, first_belief, predict_reduced, turned
from ahrsd.estimators.registry import create_estimator
from ahrsd.hil.papers.findings import (
    TIMES,
    Chart,
    Claim,
    Findings,
    compared,
    in_seconds,
    listed,
    rms,
    settled_after,
    shown,
)
from ahrsd.hil.world.manoeuvres import Leg, fly
from ahrsd.hil.world.sensors import SensorErrors, simulate
from ahrsd.hil.world.trajectory import Trajectory
from ahrsd.samples import Array, SensorRows

_SPEED = 55.0
_STANDARD_BANK = math.degrees(math.atan(math.radians(3.0) * _SPEED / earth.STANDARD_GRAVITY))
_LEGS = (
    *(Leg(30, speed=_SPEED), Leg(120, bank=_STANDARD_BANK), Leg(25, bank=0)),
    *(
        Leg(45, sideslip=24, ease=15),
        Leg(35, sideslip=0, ease=15),
        Leg(25, loop=True),
        Leg(10),
        Leg(10, roll=True),
        Leg(20),
    ),
)
_ERRORS = SensorErrors(
    gyro_bias=math.sqrt(1.25e-6),
    gyro_scale=math.sqrt(6.25e-4),
    gyro_cross_axis=math.sqrt(6.25e-6),
    gyro_noise=math.sqrt(2.5e-5),
    accel_bias=0.01,
    accel_scale=0.001,
    accel_noise=math.sqrt(0.0278),
    mag_offset=0.1,
    mag_noise=100 * math.sqrt(1e-4),
)
"""The appendix's figures, read as variances, after the thesis's calibration. That leaves the gyro's scale as it is."""
_RAW_BIAS, _BIAS_WALK = math.sqrt(0.01), math.sqrt(2.5e-9)
_FIRST_BIAS_SIGMA, _PROCESS = math.sqrt(1.25e-6), GyroNoise(white=math.sqrt(5e-6), walk=math.sqrt(3e-8))
_NOISE = np.diag(np.append(np.full(3, 1e-4 * 100**2), np.array([3e-2, 2e-1, 2e-1]) / earth.STANDARD_GRAVITY**2))
"""The appendix's R, in µT² and g²"""
_TIME_CONSTANTS = np.array([[0.5], [1.0], [2.0], [4.0], [8.0]])
"""The thesis gives none, so the complementary filter gets the best of these."""
_UPSET, _SETTLED = np.radians([180.0, 45.0, 180.0]), 5.0


class _Flights(NamedTuple):
    """Arrays are (samples, runs, …)."""

    trajectory: Trajectory
    tables: list[SensorRows]
    truth: Array

    def column(self, name: str) -> Array:
        return np.stack([getattr(table, name) for table in self.tables], axis=1)


def _manoeuvres(legs: tuple[Leg, ...]) -> Trajectory:
    """In still air, and with no angle of attack, for which the thesis's small R along the nose leaves no room."""
    flight = fly(legs, wind_ned=(0.0, 0.0, 0.0))
    t = np.arange(0.0, flight.duration + 0.01, 0.02)
    motion = flight.at(t)
    velocity_body = rotation.rotate(rotation.conjugate(motion.quaternion), motion.velocity_ned) * (1.0, 1.0, 0.0)
    return Trajectory(
        t, motion.quaternion, rotation.rotate(motion.quaternion, _SPEED * rotation.normalised(velocity_body))
    )


def _flights(trajectory: Trajectory, runs: int, rate: float, bias: float, random: np.random.Generator) -> _Flights:
    tables, errors = [], replace(_ERRORS, gyro_bias=bias)
    for seed in random.integers(2**31, size=runs).tolist():
        rows, truth = simulate(trajectory, errors, seed, imu_rate=rate, mag_rate=rate, gnss_rate=0, airspeed_rate=rate)
        drift = random.normal(size=rows.gyro.shape).cumsum(axis=0) * _BIAS_WALK / math.sqrt(rate)
        tables.append(replace(rows, gyro=rows.gyro + drift))
    return _Flights(trajectory, tables, truth)


def _kalman(flights: _Flights, start: Array, as_printed: bool = False) -> Array:
    """The equations of `mekf6` with the thesis's own tuning, and none of the daemon's guards.

    As printed, the Jacobian leaves out that the corrected gravity depends on the bias estimate.
    """
    runs, seconds, field_ned = len(flights.tables), float(flights.tables[0].t[0]), flights.trajectory.field_ned
    belief = first_belief(np.tile(start, (runs, 1)), np.zeros((3, 3)), np.zeros((runs, 3)), _FIRST_BIAS_SIGMA)
    estimates = []
    for gyro, accel, mag, speed in zip(*map(flights.column, ("gyro", "accel", "mag", "airspeed")), strict=True):
        belief, _ = predict_reduced(belief, gyro, seconds, _PROCESS)
        gravity, by_bias = gravity_in_body(gyro - belief.bias, accel, speed)
        field, down = (
            vector_residual(belief.quaternion, mag, field_ned),
            vector_residual(belief.quaternion, gravity, DOWN),
        )
        residual, by_attitude = np.hstack([field[0], down[0]]), np.hstack([field[1], down[1]])
        belief, _, _ = mekf6.update(
            belief, residual, by_attitude, _NOISE, 0.0 if as_printed else np.hstack([0 * by_bias, -by_bias])
        )
        estimates.append(belief.quaternion)
    return np.array(estimates)


def _complementary(flights: _Flights, start: Array) -> Array:
    gyro, seconds = flights.column("gyro"), float(flights.tables[0].t[0])
    gravity, _ = gravity_in_body(gyro, flights.column("accel"), flights.column("airspeed"))
    by_vectors = complementary.aligned(gravity, flights.column("mag"), DOWN, flights.trajectory.field_ned)
    quaternion, estimates = np.tile(start, (len(_TIME_CONSTANTS), len(flights.tables), 1)), []
    for rates, measured in zip(gyro, by_vectors, strict=True):
        quaternion = complementary.blend(turned(quaternion, rates * seconds)[0], measured, seconds, _TIME_CONSTANTS)
        estimates.append(quaternion)
    trials = np.stack(estimates, axis=1)
    best: Array = trials[np.argmin([rms(_euler_errors(trial, flights.truth)) for trial in trials])]
    return best


def _default(flights: _Flights) -> Array:
    settings = FilterSettings("aircraft", position=flights.trajectory.origin, utc=flights.trajectory.utc)
    return np.stack([create_estimator("mekf", settings).run(table).quaternion for table in flights.tables], axis=1)


def _euler_errors(estimates: Array, truth: Array) -> Array:
    """In degrees, leaving out the moments near the vertical, where Euler angles mean nothing, and before alignment."""
    angles = rotation.to_euler(truth)[:, None]
    usable = (np.abs(angles[:, 0, 1]) < math.radians(75.0)) & np.isfinite(estimates).all(axis=(1, 2))
    return np.degrees(rotation.wrapped(rotation.to_euler(estimates[usable]) - angles[usable]))


def _angles(estimates: Array, truth: Array) -> Array:
    return np.degrees(np.hypot(*rotation.attitude_errors(estimates, truth[:, None])))


def reproduce(random: np.random.Generator, quick: bool) -> Findings:
    runs, rate = (4, 20.0) if quick else (24, 50.0)
    flights = _flights(_manoeuvres(_LEGS), runs, rate, _ERRORS.gyro_bias, random)
    start = flights.trajectory.attitude(0.0)
    usual = {
        "mekf6": _kalman(flights, start),
        "complementary": _complementary(flights, start),
        "mekf": _default(flights),
    }
    ekf, blended, default = (rms(_euler_errors(each, flights.truth), (0, 1)) for each in usual.values())

    upsets = _flights(_manoeuvres(_LEGS[:2]), runs, rate, _RAW_BIAS, random)
    wrong = rotation.from_euler(rotation.to_euler(start) + _UPSET)
    upset = {"mekf6": _kalman(upsets, wrong), "complementary": _complementary(upsets, wrong), "mekf": _default(upsets)}
    upset["as printed"] = _kalman(upsets, wrong, as_printed=True)
    angles, t = {name: _angles(each, upsets.truth) for name, each in upset.items()}, upsets.tables[0].t
    times = {name: [settled_after(t, run < _SETTLED) for run in each.T] for name, each in angles.items()}
    typical = {name: float(np.median(each)) for name, each in times.items()}
    count = {name: int(np.isfinite(each).sum()) for name, each in times.items()}
    told = {name: f"{in_seconds(typical[name])}; {count[name]} of {runs}" for name in times}

    claims = [
        Claim(
            "the EKF is better on every axis: RMS roll, pitch, heading (°)",
            *("plots", f"{listed(ekf)} against {listed(blended)}", shown((ekf < blended).all()), listed(default)),
        ),
        Claim(
            "from the wrong attitude and no bias estimate, the EKF is within 5°: median; runs",
            *("about 60 s", told["as printed"], compared(typical["as printed"], 60, TIMES), told["mekf"]),
        ),
        Claim(
            "the same with the bias in gravity's Jacobian, as in mekf6",
            "converges",
            told["mekf6"],
            shown(count["mekf6"] > runs / 2),
        ),
        Claim(
            "the complementary filter is not",
            "never",
            told["complementary"],
            "agrees" if count["complementary"] < runs / 2 else "better",
        ),
    ]
    usual_curves = {name: (flights.tables[0].t, rms(_angles(each, flights.truth), 1)) for name, each in usual.items()}
    charts = [
        Chart("turn, sideslip, loop and roll", "s", "RMS error, degrees", usual_curves),
        Chart(
            "wrong start", "s", "median error, degrees", {name: (t, np.median(x, axis=1)) for name, x in angles.items()}
        ),
    ]
    return Findings("Filarsky: mekf6 and complementary", claims, charts)
