"""Jwo: a filter on the interferometer's quaternion against least squares, on a platform and in flight."""

import math
from collections.abc import Callable

import numpy as np

from ahrsd import rotation
from ahrsd.estimators.papers import gyro_free
from ahrsd.estimators.papers.shared.propagation import error_between
from ahrsd.hil.papers.antennas import double_differences, least_squares
from ahrsd.hil.papers.findings import Chart, Claim, Findings, compared, listed, shown, yes
from ahrsd.hil.world.manoeuvres import Leg, fly
from ahrsd.samples import Array

_BASELINES, _SATELLITES = np.eye(2, 3), 8
_RATE_WALKS = np.radians(np.geomspace(0.1, 6.4, 7))
"""The paper's Q is illegible, so each axis gets the best of these."""
_FLIGHT = (
    *(Leg(1, speed=40), Leg(9, speed=60), Leg(5, climb=8, ease=5), Leg(15), Leg(5, climb=0, ease=5)),
    *(Leg(60, bank=-9.1, ease=5), Leg(5, bank=0, ease=5), Leg(10)),
)
_TOO_SLOW = "at 1 Hz the rates change too much between epochs for any process noise to average 14 of them"


def _platform(t: Array) -> Array:
    step = 0.1
    middle = np.arange(step / 2, t[-1], step)
    p, q = math.tau / 15 * np.sin(math.pi / 60 * middle), math.pi / 20 * np.cos(math.pi / 100 * middle)
    turns = rotation.from_rotation_vector(
        np.column_stack([p, q, math.pi / 100 * np.cos(math.pi / 300 * middle) + 0.01]) * step
    )
    attitudes = [rotation.IDENTITY]
    for turn in turns:
        attitudes.append(rotation.multiply(attitudes[-1], turn))
    return np.array(attitudes)[:: round((t[1] - t[0]) / step)]


def _filtered(measured: Array, covariance: Array, seconds: float, rate_walk: Array) -> Array:
    stack = np.broadcast_shapes(rate_walk.shape[:-1], measured.shape[1:-1])
    motion = gyro_free.start(np.broadcast_to(measured[0], (*stack, 4)), covariance[0], math.radians(20.0))
    estimates = [motion.quaternion]
    for quaternion, noise in zip(measured[1:], covariance[1:], strict=True):
        motion = gyro_free.update(gyro_free.predict(motion, seconds, rate_walk), quaternion, noise)
        estimates.append(motion.quaternion)
    return np.array(estimates)


def _errors(
    attitude: Callable[[Array], Array], t: Array, paper: Array, runs: int, random: np.random.Generator
) -> tuple[Array, Array]:
    """Of least squares and the filter, in degrees about north, east and down: Euler angles fail on the platform."""
    truth = attitude(t)[:, None].repeat(runs + 1, axis=1)
    per_metre = least_squares(double_differences(truth[:, 0], _BASELINES, _SATELLITES, 1e-6, random))[1] / 1e-12
    sigma = math.sqrt(np.radians(np.radians(paper.sum())) / np.trace(per_metre.mean(axis=0)))
    measured, covariance = least_squares(double_differences(truth, _BASELINES, _SATELLITES, sigma, random))

    # Tuning has a run of its own, which is left out of the result.
    grid = np.stack(np.meshgrid(_RATE_WALKS, _RATE_WALKS[::2], _RATE_WALKS[::2]), axis=-1).reshape(-1, 3)
    trials = error_between(_filtered(measured[:, :1], covariance[:, :1], t[1] - t[0], grid), truth[:, :1])
    best = grid[(np.mean(trials**2, axis=0) / paper).sum(axis=-1).argmin()]
    filtered = _filtered(measured[:, 1:], covariance[:, 1:], t[1] - t[0], best)
    alone = error_between(measured[:, 1:], truth[:, 1:])
    return np.degrees(alone), np.degrees(error_between(filtered, truth[:, 1:]))


def reproduce(random: np.random.Generator, quick: bool) -> Findings:
    cases = {
        "platform": (_platform, 60 if quick else 300, (1.929, 2.233, 0.386), (0.134, 0.158, 0.027)),
        "flight": (fly(_FLIGHT, heading=0.0).attitude, 110, (1.930, 1.574, 0.362), (0.135, 0.135, 0.092)),
    }
    claims, charts = [], []
    for name, (attitude, seconds, paper_alone, paper_filtered) in cases.items():
        for rate in (1,) if quick else (1, 10):
            t = np.arange(seconds * rate + 1) / rate
            errors = _errors(attitude, t, np.array(paper_alone), 8 if quick else 50, random)
            alone, filtered = (np.mean(each**2, axis=(0, 1)) for each in errors)
            if rate == 1:
                beats = (filtered < alone).all()
                claims += [
                    Claim(
                        f"{name}: least squares, variance (deg²)",
                        *(listed(paper_alone), listed(alone), compared(alone.sum(), sum(paper_alone))),
                        why_assumed="the paper's phase noise is not usable, so ours is derived from this row's sum",
                    ),
                    Claim(f"{name}: the filter beats it on every axis", "yes", yes(beats), shown(beats)),
                ]
            cause = _TOO_SLOW if rate == 1 else "even ten epochs a second, the paper's time step, average too little"
            what, outcome = (
                f"{name}: filter at {rate} Hz, variance (deg²)",
                compared(filtered.sum(), sum(paper_filtered)),
            )
            claims.append(Claim(what, listed(paper_filtered), listed(filtered), outcome, why_worse=cause))
            totals = (np.sqrt(np.mean(each**2, axis=1).sum(axis=-1)) for each in errors)
            curves = {label: (t, total) for label, total in zip(("least squares", "gyro-free"), totals, strict=True)}
            charts.append(Chart(f"{name}, {rate} Hz", "s", "RMS error, degrees", curves))
    return Findings("Jwo: gyro-free", claims, charts)
