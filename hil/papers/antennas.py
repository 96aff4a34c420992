"""Double differences with their integers known, as the three carrier-phase papers assume them."""

import numpy as np
from msgspec.structs import replace

from ahrsd import earth, rotation
from ahrsd.estimators.base import FilterSettings
from ahrsd.estimators.papers.shared.measurements import DOWN, solve_baselines
from ahrsd.estimators.papers.slerp import quest
from ahrsd.estimators.registry import create_estimator
from ahrsd.observations import BaselineObservation
from ahrsd.samples import Array, ImuBatch

_AZIMUTHS = np.radians([20.0, 75.0, 140.0, 195.0, 250.0, 300.0, 345.0, 110.0])
_ELEVATIONS = np.radians([78.0, 18.0, 40.0, 15.0, 52.0, 14.0, 28.0, 62.0])
"""The papers give no sky. The first seven have a GDOP of 2, as Chiang's do."""


def lines_of_sight(satellites: int) -> Array:
    level = np.cos(_ELEVATIONS)
    return np.column_stack([level * np.cos(_AZIMUTHS), level * np.sin(_AZIMUTHS), -np.sin(_ELEVATIONS)])[:satellites]


def double_differences(
    quaternion: Array, baselines_body: Array, satellites: int, sigma: float, random: np.random.Generator
) -> BaselineObservation:
    """For a stack of attitudes. `sigma` is the noise of one antenna's phase to one satellite, in metres."""

    def against_first(count: int) -> Array:
        return np.column_stack([-np.ones(count - 1), np.eye(count - 1)])

    differences = np.kron(against_first(len(baselines_body) + 1), against_first(satellites))
    directions = np.tile(against_first(satellites) @ lines_of_sight(satellites), (len(baselines_body), 1))
    baselines = baselines_body.repeat(satellites - 1, axis=0)
    ranges = ((baselines @ rotation.to_matrix(quaternion).mT) * directions).sum(axis=-1)
    noise = random.normal(size=(*ranges.shape[:-1], differences.shape[1])) @ differences.T * sigma
    return BaselineObservation(0.0, ranges + noise, directions, baselines, differences @ differences.T * sigma**2)


def least_squares(observation: BaselineObservation) -> tuple[Array, Array]:
    """The attitude from each epoch alone, with its covariance."""
    baselines = solve_baselines(observation)
    assert baselines, "the sky spans three dimensions"
    return quest(baselines)


def default_filter(settings: FilterSettings, truth: Array, gyro: Array, epochs: BaselineObservation) -> Array:
    """`mekf` on a platform that turns on the spot: its quaternion at each epoch, a second apart.

    `truth` and `gyro` have a row for each IMU sample. It also gets the accelerometer that it cannot do without.
    """
    estimator, per_second = create_estimator("mekf", settings), len(gyro) // len(epochs.ranges)
    t = (np.arange(len(gyro)) + 1) / per_second
    accel = -earth.STANDARD_GRAVITY * DOWN @ rotation.to_matrix(truth)
    estimates = []
    for index, (ranges, quaternion, covariance) in enumerate(zip(epochs.ranges, *least_squares(epochs), strict=True)):
        now, second = index + 1.0, slice(index * per_second, (index + 1) * per_second)
        estimator.push(ImuBatch(t[second], gyro[second], accel[second]))
        alone = {"quaternion": quaternion, "attitude_covariance_ned": covariance, "independent": True}
        estimator.push(replace(epochs, t=now, ranges=ranges, **alone))
        estimates.append(estimator.solution(now).quaternion or (np.nan,) * 4)
    return np.array(estimates)
