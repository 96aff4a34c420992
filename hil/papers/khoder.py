"""Khoder, Fassinut-Mombot and Benjelloun: the unscented filter from 60° of error on every axis."""

import math
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from ahrsd import rotation
from ahrsd.estimators.base import FilterSettings
from ahrsd.estimators.papers import ukf
from ahrsd.estimators.papers.shared.imu_history import ImuHistory, between
from ahrsd.estimators.papers.shared.propagation import error_between
from ahrsd.estimators.registry import create_estimator
from ahrsd.hil.papers.findings import (
    TIMES,
    Chart,
    Claim,
    Findings,
    compared,
    in_seconds,
    listed,
    settled_after,
    shown,
)
from ahrsd.hil.world.trajectory import Trajectory
from ahrsd.samples import Array, SensorRows

_ORIGIN = (math.radians(30.0), math.radians(-82.0), 1000.0)
_IMU_RATE = 50
_DENSITIES = np.array([3e-7, 1e-4, 1e-6, 5e-5])
"""The gyro's and the accelerometer's white noise, then the walks of their biases"""
_GYRO_BIAS, _ACCEL_BIAS, _GYRO_SCALE, _ACCEL_SCALE = math.radians(10.0) / 3600, 0.003, 0.01, 0.005
_FIX_SIGMAS = np.repeat([0.03, 1.5 / 1.1774], 3)
"""The second is 1.5 m CEP."""
_UPSET = np.radians([60.0, 60.0, 60.0])
_LIMITS = np.array([0.5, 2.5, 1.5, 1.0])
"""Tilt and heading in degrees, height in m, velocity in m/s"""
_CONVERGED = 150.0
_OUR_FLIGHT = "the paper gives bounds, and not its flight. Ours turns and accelerates from the start"


def _flight(seconds: float) -> Trajectory:
    """Level, from the paper's start: up to 30 m/s in a minute, while the track weaves 60° each way in two minutes."""
    t = np.arange(0.0, seconds + 1.0, 0.1)
    speed, weave = 0.8 + 29.2 * np.tanh(t / 30), math.radians(60.0) * np.sin(math.tau * t / 120)
    track, zero = math.pi / 4 + weave, np.zeros_like(t)
    velocity = speed[:, None] * np.column_stack([np.cos(track), np.sin(track), zero])
    return Trajectory(t, rotation.from_euler(np.column_stack([zero, zero, weave])), velocity, origin=_ORIGIN)


class _Run(NamedTuple):
    rows: SensorRows
    fix_times: Array
    truth: Array
    """At each fix: the quaternion, velocity and position"""
    fixes: Array


def _simulated(flight: Trajectory, seconds: int, gnss_rate: int, random: np.random.Generator) -> _Run:
    t, fix_times = ((np.arange(seconds * rate) + 1) / rate for rate in (_IMU_RATE, gnss_rate))
    gyro, accel = flight.inertial(t - 1 / _IMU_RATE, t)
    noise = random.normal(size=(4, len(t), 3)) * _DENSITIES[:, None, None] * math.sqrt(_IMU_RATE)
    gyro = gyro * (1 + _GYRO_SCALE) + _GYRO_BIAS + noise[0] + noise[2].cumsum(axis=0) / _IMU_RATE
    accel = accel * (1 + _ACCEL_SCALE) + _ACCEL_BIAS + noise[1] + noise[3].cumsum(axis=0) / _IMU_RATE

    # Integrated here, since the trajectory's own latitude and longitude hold only near its origin.
    motion, position, positions = flight.at(fix_times), np.array(_ORIGIN), []
    for step in np.diff(motion.position_ned, axis=0, prepend=np.zeros((1, 3))):
        positions.append(position := position + step * ukf.per_metre(position))
    truth = np.hstack([motion.quaternion, motion.velocity_ned, positions])
    errors = random.normal(size=(len(fix_times), 6)) * _FIX_SIGMAS * np.append(np.ones(3), ukf.per_metre(position))
    return _Run(SensorRows(t, gyro, accel), fix_times, truth, truth[:, 4:] + errors)


def _first_state(flight: Trajectory) -> ukf.State:
    vector, sigmas = np.zeros((2, 22))
    vector[ukf.POSITION], vector[ukf.VELOCITY] = _ORIGIN, flight.at(0.0).velocity_ned
    sigmas[ukf.ATTITUDE], sigmas[ukf.POSITION], sigmas[ukf.VELOCITY] = _UPSET / 3, (1e-6, 1e-6, 10 / 3), (5, 5, 10 / 3)
    sigmas[ukf.GYRO_BIAS], sigmas[ukf.ACCEL_BIAS] = _GYRO_BIAS, 0.005 / 3
    sigmas[ukf.GYRO_SCALE], sigmas[ukf.ACCEL_SCALE] = 0.015 / 3, 0.010 / 3
    return ukf.State(rotation.from_euler(_UPSET), vector, np.diag(sigmas))


def _filtered(run: _Run, state: ukf.State) -> tuple[Array, Array]:
    """At each fix, the error and its sigma: attitude in degrees, height and velocity."""
    history, rows = ImuHistory(), run.rows
    samples = zip(rows.t.tolist(), rows.gyro.tolist(), rows.accel.tolist(), strict=True)
    history.add(0.0, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
    mark, estimates, sigmas = history.newest, [], []
    for t, fix in zip(run.fix_times.tolist(), run.fixes, strict=True):
        while history.newest.t < t:
            history.add(*next(samples))
        before, mark = mark, history.at(t) or history.newest
        state, _ = ukf.update(ukf.predict(state, between(before, mark), _DENSITIES), ukf.Fix(fix, _FIX_SIGMAS))
        estimates.append(np.append(state.quaternion, state.vector[5:9]))
        sigmas.append(np.linalg.norm(state.root[:9], axis=1))
    ours, in_degrees = np.array(estimates), np.append(np.full(3, math.degrees(1.0)), np.ones(4))
    errors = np.hstack([error_between(ours[:, :4], run.truth[:, :4]), ours[:, 4:] - run.truth[:, (9, 4, 5, 6)]])
    return errors * in_degrees, np.array(sigmas)[:, (0, 1, 2, 5, 6, 7, 8)] * in_degrees


def _default_errors(run: _Run) -> Array:
    """Of `mekf`, which aligns by itself, on the fixes that fall on an IMU sample: tilt and heading in degrees."""
    samples = run.fix_times * _IMU_RATE - 1
    on_a_row = np.isclose(samples, samples.round())
    index, fixes = samples[on_a_row].round().astype(int), np.full((len(run.rows.t), 6), np.nan)
    fixes[index] = run.fixes[on_a_row]
    rows = replace(run.rows, velocity_ned=fixes[:, :3].copy(), position=fixes[:, 3:].copy())
    track = create_estimator("mekf", FilterSettings("aircraft", gnss_delay=0.0)).run(rows)
    errors = rotation.attitude_errors(track.quaternion[index], run.truth[on_a_row, :4])
    return np.degrees(np.column_stack(errors))[run.fix_times[on_a_row] > _CONVERGED]


def _sizes(errors: Array) -> Array:
    return np.column_stack(
        [np.abs(errors[:, :2]).max(axis=1), np.abs(errors[:, 2:4]), np.abs(errors[:, 4:]).max(axis=1)]
    )


def reproduce(random: np.random.Generator, quick: bool) -> Findings:
    lengths, gnss_rate = ((200,), 10) if quick else ((3600, 300, 300, 300, 300), 20)
    flight = _flight(max(lengths))
    runs = [_simulated(flight, seconds, gnss_rate, random) for seconds in lengths]
    results = [_filtered(run, _first_state(flight)) for run in runs]
    slowest = max(
        settled_after(run.fix_times, (_sizes(errors) / _LIMITS)[:, :2].max(axis=1) < 1)
        for run, (errors, _) in zip(runs, results, strict=True)
    )
    errors, sigmas = np.concatenate(results, axis=1)[:, np.concatenate([run.fix_times > _CONVERGED for run in runs])]
    worst, inside = _sizes(errors).max(axis=0), float(np.mean(np.abs(errors) < 3 * sigmas))
    default = [*np.abs(np.vstack([_default_errors(run) for run in runs])).max(axis=0)]

    claims = [
        Claim(
            "converges from 60° on each axis in (slowest run)",
            "about 150 s",
            in_seconds(slowest),
            compared(slowest, _CONVERGED, TIMES),
            why_better=_OUR_FLIGHT,
        )
    ]
    for index, what in enumerate(("tilt (°)", "heading (°)", "height (m)", "velocity (m/s)")):
        ours, limit, theirs = worst[index], _LIMITS[index], listed(default[index : index + 1])
        figures = f"{limit:g}", f"{ours:.2f}", compared(ours, limit), theirs
        claims.append(Claim(f"then the worst error of {what}", *figures, why_better=_OUR_FLIGHT))
    if not quick:  # The errors change so slowly that a minute of them is a single draw.
        claims.append(Claim("errors inside 3σ (a Gaussian has 99.7%)", "all", f"{inside:.1%}", shown(inside > 0.98)))
    t, (first, first_sigmas) = runs[0].fix_times, results[0]
    charts = [
        Chart(name, "s", "degrees", {"error": (t, np.abs(first[:, axis])), "3σ": (t, 3 * first_sigmas[:, axis])}, True)
        for axis, name in ((0, "about north"), (1, "about east"), (2, "heading"))
    ]
    return Findings("Khoder, Fassinut-Mombot and Benjelloun: ukf", claims, charts)
