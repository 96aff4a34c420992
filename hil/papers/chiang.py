"""Chiang, Wang, Chang and Peng: the constrained filter against the reduced-covariance filter and a plain EKF."""

import math
from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from ahrsd import rotation
from ahrsd.estimators.base import FilterSettings
from ahrsd.estimators.papers import constrained, mekf6
from ahrsd.estimators.papers.shared.kalman import kalman_gain, times
from ahrsd.estimators.papers.shared.measurements import range_forms, range_residual
from ahrsd.estimators.papers.shared.propagation import (
    Belief,
    GyroNoise,
    error_between,
    first_belief,
    predict_full,
    predict_reduced,
)
from ahrsd.hil.papers.antennas import default_filter, double_differences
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
    yes,
)
from ahrsd.observations import BaselineObservation
from ahrsd.samples import Array

_ANGLE = math.radians(62.71)
_BASELINES = np.array([[1.325, 0.0, 0.0], [1.445 * math.cos(_ANGLE), 1.445 * math.sin(_ANGLE), 0.0]])
_SATELLITES, _PHASE_SIGMA = 7, 0.01 * 0.1903
_START, _RATES = np.array([0.0, 0.0, 1.0, 0.0]), np.array([0.0, -1e-3, 0.0])
_PER_HOUR = math.radians(1.0) / 3600
_DRIFT, _GYRO = 1.0 * _PER_HOUR, GyroNoise(white=0.0006 * 60 * _PER_HOUR, walk=0.002 * _PER_HOUR / 60)
"""The white noise is read as 0.0006°/√h, and the flicker as a walk of 0.002°/h in an hour."""
_GYRO_RATE = 10
_PAPER_CONSTRAINED, _PAPER_REDUCED = (0.3733, 0.3609, 0.0727), (0.4899, 0.4761, 0.0985)

_Step = Callable[[Belief, Array, BaselineObservation], Belief]


def _constrained(belief: Belief, gyro: Array, observation: BaselineObservation) -> Belief:
    return constrained.update(predict_full(belief, gyro, 1.0, _GYRO), observation)


def _reduced(belief: Belief, gyro: Array, observation: BaselineObservation) -> Belief:
    belief, _ = predict_reduced(belief, gyro, 1.0, _GYRO)
    return mekf6.update(belief, *range_residual(belief.quaternion, observation), observation.covariance)[0]


def _plain(belief: Belief, gyro: Array, observation: BaselineObservation) -> Belief:
    """The textbook EKF on seven free states, which knows nothing of the norm."""
    quaternion, bias, covariance = predict_full(belief, gyro, 1.0, _GYRO)
    gradients = 2 * times(range_forms(observation), quaternion[..., None, :])
    jacobian = np.concatenate([gradients, np.zeros_like(gradients[..., :3])], axis=-1)
    gain = kalman_gain(covariance, jacobian, observation.covariance)
    change = times(gain, observation.ranges - times(gradients, quaternion) / 2)
    return Belief(quaternion + change[..., :4], bias + change[..., 4:], covariance - gain @ jacobian @ covariance)


def _errors(truth: Array, gyro: Array, epochs: BaselineObservation, pitch_error: float) -> dict[str, Array]:
    """Each filter's error in degrees: (epochs, runs, 3). All start from the same belief."""
    runs, sigma = gyro.shape[1], max(pitch_error, math.radians(1.0))
    start = rotation.multiply(_START, rotation.from_rotation_vector(np.tile([0.0, pitch_error, 0.0], (runs, 1))))
    reduced = first_belief(start, np.eye(3) * sigma**2, np.zeros((runs, 3)), _DRIFT)
    full = constrained.in_full(reduced)
    free = full._replace(covariance=full.covariance * (np.arange(7) >= 4) + np.diag(np.arange(7) < 4) * sigma**2 / 4)
    filters: dict[str, tuple[_Step, Belief]] = {
        "constrained": (_constrained, full),
        "reduced covariance": (_reduced, reduced),
        "plain EKF": (_plain, free),
    }
    errors = {}
    for name, (step, belief) in filters.items():
        estimates = []
        for rates, ranges in zip(gyro, epochs.ranges, strict=True):
            belief = step(belief, rates, replace(epochs, ranges=ranges))
            estimates.append(belief.quaternion)
        errors[name] = np.degrees(error_between(rotation.normalised(estimates), truth))
    return errors


def reproduce(random: np.random.Generator, quick: bool) -> Findings:
    runs, seconds = (6, 240) if quick else (50, 600)
    t, fine = np.linspace(1.0, seconds, seconds), (np.arange(seconds * _GYRO_RATE) + 1) / _GYRO_RATE
    attitudes = rotation.multiply(_START, rotation.from_rotation_vector(np.outer(fine, _RATES)))
    truth = attitudes[_GYRO_RATE - 1 :: _GYRO_RATE, None].repeat(runs, axis=1)
    white, walk = random.normal(size=(2, len(fine), runs, 3)) * math.sqrt(_GYRO_RATE)
    gyro = (
        _RATES + random.normal(size=(runs, 3)) * _DRIFT + white * _GYRO.white + walk.cumsum(0) * _GYRO.walk / _GYRO_RATE
    )
    each_second = gyro.reshape(seconds, _GYRO_RATE, runs, 3).mean(axis=1)
    epochs = double_differences(truth, _BASELINES, _SATELLITES, _PHASE_SIGMA, random)

    steady = _errors(truth, each_second, epochs, 0.0)
    ours, reduced, plain = (3 * rms(errors[60:], (0, 1)) for errors in steady.values())
    settings = FilterSettings(gnss_delay=0.0, gyro_noise=_GYRO.white, gyro_bias_walk=float(_GYRO.walk))
    some = range(1 if quick else 5)
    default = [
        default_filter(settings, attitudes, gyro[:, i], replace(epochs, ranges=epochs.ranges[:, i])) for i in some
    ]
    default_errors = np.degrees(error_between(np.stack(default, axis=1), truth[:, some]))
    early, late = (float(rms(steady["plain EKF"][part])) for part in (slice(60, 150), slice(150, None)))

    upset = _errors(truth[:60], each_second[:60], replace(epochs, ranges=epochs.ranges[:60]), math.radians(30.0))
    pitch = {name: rms(errors[..., 1], 1) for name, errors in upset.items()}
    quick_time, slow_time, _ = (settled_after(t[:60], each < _PAPER_CONSTRAINED[1]) for each in pitch.values())

    averaged = "the paper's errors are about those of a single epoch, and with the true noise figures ours average many"
    claims = [
        Claim(
            "constrained: 3σ roll, pitch, yaw (°)",
            *(listed(_PAPER_CONSTRAINED, 3), listed(ours, 3), compared(ours.sum(), sum(_PAPER_CONSTRAINED))),
            listed(3 * rms(default_errors[60:], (0, 1)), 3),
            why_better=averaged,
        ),
        Claim(
            "reduced covariance: 3σ (°)",
            *(listed(_PAPER_REDUCED, 3), listed(reduced, 3), compared(reduced.sum(), sum(_PAPER_REDUCED))),
            why_better=averaged,
        ),
        Claim(
            "constrained is about 20% better: ratio of errors",
            *("0.76", f"{ours.sum() / reduced.sum():.2f}", compared(ours.sum() / reduced.sum(), 0.76, 1.15)),
            why_worse="for small errors the two are the same linear filter, so with the same tuning they agree",
        ),
        Claim(
            "constrained: settles from 30° of pitch in", "2 s", in_seconds(quick_time), compared(quick_time, 2, TIMES)
        ),
        Claim(
            "reduced covariance: settles in",
            *("15 s", in_seconds(slow_time), compared(slow_time, 15, TIMES)),
            why_worse="the first update's error of linearisation has to average away, since ours forgets so slowly",
        ),
        Claim(
            "so the constrained filter settles first", "yes", yes(slow_time > quick_time), shown(slow_time > quick_time)
        ),
        Claim(
            "plain EKF diverges after 150 s: RMS (°) before, after",
            *("diverges", listed((early, late), 3), "better" if late < 2 * early else "agrees"),
            why_better=f"rounding does no harm in double precision; its 3σ is {listed(plain, 3)}°",
        ),
    ]
    totals = {name: (t, rms(errors, (1, 2))) for name, errors in (steady | {"mekf": default_errors}).items()}
    charts = [
        Chart("steady state", "s", "RMS error, degrees", totals),
        Chart("from 30° of pitch", "s", "RMS pitch error, degrees", {name: (t[:60], x) for name, x in pitch.items()}),
    ]
    return Findings("Chiang, Wang, Chang and Peng: constrained", claims, charts)
