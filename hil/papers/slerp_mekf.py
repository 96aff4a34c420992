"""The SLERP-based MEKF against the MEKF: steady state, transient, cost, and life without a bias estimate."""

import math
import time
from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from ahrsd import rotation
from ahrsd.estimators.base import FilterSettings
from ahrsd.estimators.papers import mekf6, slerp
from ahrsd.estimators.papers.shared.propagation import Belief, GyroNoise, error_between, first_belief, predict_reduced
from ahrsd.hil.papers.antennas import default_filter, double_differences, least_squares
from ahrsd.hil.papers.findings import (
    TIMES,
    Chart,
    Claim,
    Findings,
    compared,
    in_seconds,
    rms,
    settled_after,
    shown,
)
from ahrsd.samples import Array

_BASELINES, _SATELLITES = 3.0 * np.eye(2, 3), 8
_PHASE_SIGMA = 0.05 / 2
"""So that a double difference errs by 5 cm."""
_GYRO_RATE, _WHITE, _WALK = 10, 1e-5, 1e-6
"""Per sample, in rad/s and rad/s². Both exponents are illegible, and assumed."""
_FIRST_ERROR, _BOUND = 0.2, 5e-3
_LASTS = {1e-4: 500.0, 1e-5: 2.7 * 3600, 1e-6: 277 * 3600.0}

_Update = Callable[[Belief, Array, Array], Belief]


def _mekf(belief: Belief, measured: Array, covariance: Array) -> Belief:
    residual = error_between(measured, belief.quaternion)
    return mekf6.update(belief, residual, np.zeros_like(belief.covariance[..., :3, :3]) + np.eye(3), covariance)[0]


class _Trial:
    """A platform that pans and nods. Each column of `walks` and `ages` is a gyro that has drifted for that long."""

    def __init__(self, seconds: int, runs: int, walks: Array, ages: Array, random: np.random.Generator) -> None:
        self.t, fine = np.linspace(1.0, seconds, seconds), np.arange(seconds * _GYRO_RATE + 1) / _GYRO_RATE
        self.attitudes = rotation.from_euler(np.column_stack([0 * fine, 0.2 * np.sin(fine / 30), 0.01 * fine]))
        self.truth = self.attitudes[_GYRO_RATE::_GYRO_RATE, None, None]
        self.epochs = double_differences(self.truth.repeat(runs, axis=1), _BASELINES, _SATELLITES, _PHASE_SIGMA, random)
        self._measured = least_squares(self.epochs)

        # The walk and the noise are densities from here on, so that a filter can take a second in one step.
        self.noise = GyroNoise(_WHITE / math.sqrt(_GYRO_RATE), walks / math.sqrt(_GYRO_RATE))
        self._bias_sigma = self.noise.walk * np.sqrt(ages)
        first, (white, walk) = random.normal(size=(runs, 1, 3)), random.normal(size=(2, seconds, runs, 1, 3))
        drift = first * self._bias_sigma[:, None] + walk.cumsum(axis=0) * np.asarray(self.noise.walk)[:, None]
        self.gyro_errors = drift + white * self.noise.white
        axes = rotation.normalised(random.normal(size=(runs, 1, 3))).repeat(len(ages), axis=1)
        self._start = rotation.from_rotation_vector(axes * _FIRST_ERROR)

    def rates(self, samples: int) -> Array:
        """The true rates, as means over that many gyro samples."""
        attitudes = self.attitudes[::samples]
        turns = rotation.multiply(rotation.conjugate(attitudes[:-1]), attitudes[1:])
        return rotation.to_rotation_vector(turns) * _GYRO_RATE / samples

    def errors(self, update: _Update) -> Array:
        """The RMS over runs and axes: (epochs, gyros)."""
        belief = first_belief(self._start, np.eye(3) * _FIRST_ERROR**2, 0 * self._start[..., 1:], self._bias_sigma)
        errors = []
        for index, rates in enumerate(self.rates(_GYRO_RATE)):
            belief, _ = predict_reduced(belief, rates + self.gyro_errors[index], 1.0, self.noise)
            belief = update(belief, self._measured[0][index], self._measured[1][index])
            errors.append(rms(error_between(belief.quaternion, self.truth[index]), (0, 2)))
        return np.array(errors)

    def default_errors(self, runs: int) -> Array:
        """Of `mekf` with the first gyro, likewise."""
        walk = float(np.asarray(self.noise.walk)[0])
        settings, errors = FilterSettings(gnss_delay=0.0, gyro_noise=self.noise.white, gyro_bias_walk=walk), []
        for run in range(runs):
            gyro = self.rates(1) + self.gyro_errors[:, run, 0].repeat(_GYRO_RATE, axis=0)
            epochs = replace(self.epochs, ranges=self.epochs.ranges[:, run, 0])
            errors.append(
                error_between(default_filter(settings, self.attitudes[1:], gyro, epochs), self.truth[:, 0, 0])
            )
        return rms(np.array(errors), (0, 2))


def _cost_ratio() -> float:
    """Of one update by SLERP to one by the Kalman gain, each at its quickest."""
    belief = first_belief(np.array(rotation.IDENTITY), np.eye(3) * 1e-4, np.zeros(3), 1e-4)
    measured, covariance = rotation.from_euler([0.01, 0.0, 0.02]), np.eye(3) * 1e-4
    quickest = {slerp.update: math.inf, _mekf: math.inf}
    for update in [*quickest] * 10:
        start = time.process_time()
        for _ in range(30):
            update(belief, measured, covariance)
        quickest[update] = min(quickest[update], time.process_time() - start)
    return quickest[slerp.update] / quickest[_mekf]


def _operating_times(random: np.random.Generator, quick: bool) -> dict[float, tuple[Array, Array]]:
    """For each walk, the steady error by the gyro's age.

    The filter forgets within a minute or two, and never learns the bias. So five minutes with a gyro of a given age,
    drawn from the walk's own distribution, give the error at that age without the hours before it.
    """
    shares, seconds = np.geomspace(0.02, 50, 5 if quick else 11), 120 if quick else 300
    ages = np.array([lasts * shares for lasts in _LASTS.values()])
    trial = _Trial(seconds, 12 if quick else 100, np.repeat([*_LASTS], len(shares)), ages.ravel(), random)
    errors = rms(trial.errors(slerp.update)[-60:], 0).reshape(ages.shape)
    return {walk: (age + seconds - 30, error) for walk, age, error in zip(_LASTS, ages, errors, strict=True)}


def reproduce(random: np.random.Generator, quick: bool) -> Findings:
    trial = _Trial(450, 12 if quick else 100, np.array([_WALK]), np.zeros(1), random)
    curves = {"slerp": trial.errors(slerp.update)[:, 0], "MEKF": trial.errors(_mekf)[:, 0]}
    curves["mekf"] = trial.default_errors(1 if quick else 5)
    ours, theirs, default = (float(rms(errors[150:])) for errors in curves.values())
    settles, mekf_settles, _ = (settled_after(trial.t, errors < 0.1 * _FIRST_ERROR) for errors in curves.values())
    cost = _cost_ratio()
    claims = [
        Claim(
            "steady error (mrad RMS on an axis)",
            *("under 5", f"{ours * 1e3:.2f}", shown(ours < _BOUND), f"{default * 1e3:.2f}"),
            why_assumed="the exponent of the paper's bound is illegible",
        ),
        Claim("it is like the MEKF's: ratio of errors", "about 1", f"{ours / theirs:.2f}", compared(ours, theirs)),
        Claim("almost no transient: down to a tenth in", "one epoch", in_seconds(settles), compared(settles, 1, TIMES)),
        Claim(
            "the MEKF's transient",
            *("5 s", in_seconds(mekf_settles), compared(mekf_settles, 5, TIMES)),
            why_better="an MEKF whose first covariance admits the first error also takes the first epoch whole",
        ),
        Claim(
            "less computation: ratio of update times",
            *("under 1", f"{cost:.2f}", shown(cost < 1)),
            why_worse="the two are close in NumPy, and a busy machine can turn the timing round",
        ),
    ]
    sweep = _operating_times(random, quick)
    for walk, (ages, errors) in sweep.items():
        lasts = float(np.exp(np.interp(math.log(_BOUND), np.log(errors), np.log(ages))))
        what = f"bias walk {walk:.0e} rad/s²: it diverges, but stays within 5 mrad for"
        figures = f"about {in_seconds(_LASTS[walk])}", in_seconds(lasts), compared(1 / lasts, 1 / _LASTS[walk], TIMES)
        why = "the time grows as 1/walk², and the paper's grows less between its first two rows"
        claims.append(Claim(what, *figures, why_better=why))
    charts = [
        Chart("450 s", "s", "RMS error, rad", {name: (trial.t, errors) for name, errors in curves.items()}),
        Chart("no bias estimate", "s", "RMS error, rad", {f"{walk:.0e} rad/s²": sweep[walk] for walk in sweep}, True),
    ]
    return Findings("The SLERP-based MEKF: slerp", claims, charts)
