"""The SLERP-based MEKF: one scalar weight in place of the Kalman gain, and so no estimate of the gyro's bias.

QUEST (Shuster and Oh) turns each epoch's double differences into a quaternion with a covariance.
"""

import math

import numpy as np

from ahrsd import rotation
from ahrsd.estimators.base import Measurement
from ahrsd.estimators.papers.shared.carrier import CarrierEstimator
from ahrsd.estimators.papers.shared.imu_history import Increment
from ahrsd.estimators.papers.shared.inertial import Estimate
from ahrsd.estimators.papers.shared.kalman import carried
from ahrsd.estimators.papers.shared.measurements import Baselines, davenport, solve_baselines
from ahrsd.estimators.papers.shared.propagation import Belief, first_belief, predict_reduced, slerp, widened
from ahrsd.observations import BaselineObservation
from ahrsd.samples import Array

_BIAS_SIGMA = math.radians(1.0)
"""The bias stays in the covariance, where it sets the weight and how soon the flags drop in an outage."""
_NEWTON_STEPS = 4


def quest(baselines: Baselines) -> tuple[Array, Array]:
    """The quaternion that best turns the baselines from body axes to north-east-down, and its covariance."""
    body, ned, covariance = baselines
    weights = 1 / np.diag(covariance).reshape(-1, 3).sum(axis=1)
    weighted = body * (weights / (weights @ (body * body).sum(axis=1)))[:, None]
    k1 = davenport(ned.mT @ weighted)
    k2 = k1 @ k1
    k3 = k2 @ k1
    # Newton-Raphson on the characteristic polynomial, from the value its largest root has when the fit is perfect.
    c2, c1, c0 = -np.trace(k2, 0, -2, -1) / 2, -np.trace(k3, 0, -2, -1) / 3, np.linalg.det(k1)
    root = np.linalg.norm(ned, axis=-1) @ np.linalg.norm(weighted, axis=-1)
    for _ in range(_NEWTON_STEPS):
        root = root - (((root**2 + c2) * root + c1) * root + c0) / ((4 * root**2 + 2 * c2) * root + c1)
    # Every row of the adjugate of (root − K) is a multiple of the quaternion. Taking the largest does the work of
    # QUEST's sequential rotations, so that a half turn is no special case.
    root, c2, c1 = (np.asarray(value)[..., None, None] for value in (root, c2, c1))
    adjugate = k3 + root * k2 + (root**2 + c2) * k1 + (root**3 + c2 * root + c1) * np.eye(4)
    best = np.diagonal(adjugate, 0, -2, -1).argmax(axis=-1)
    quaternion = rotation.normalised(np.take_along_axis(adjugate, best[..., None, None], axis=-2)[..., 0, :])

    # Baselines err more in height than across, so their covariance is carried through the fit as it is.
    ned_from_body = rotation.to_matrix(quaternion)
    levers, pulls = rotation.skew(body @ ned_from_body.mT), rotation.skew(weighted @ ned_from_body.mT)
    stiffness = (pulls @ levers.mT).sum(axis=-3)
    by_baselines = np.linalg.solve(stiffness, np.concatenate(list(np.moveaxis(pulls, -3, 0)), axis=-1))
    return quaternion, carried(by_baselines, covariance)


def weight(belief: Belief, covariance_ned: Array) -> Array:
    """The share of the measurement that makes the trace of the attitude covariance least."""
    ours, theirs = np.trace(belief.covariance[..., :3, :3], 0, -2, -1), np.trace(covariance_ned, 0, -2, -1)
    share: Array = ours / (ours + theirs)
    return share


def update(belief: Belief, measured: Array, covariance_ned: Array) -> Belief:
    share = weight(belief, covariance_ned)
    taken, covariance = share[..., None, None], belief.covariance.copy()
    covariance[..., :3, :] *= 1 - taken
    covariance[..., :, :3] *= 1 - taken
    covariance[..., :3, :3] += taken**2 * covariance_ned
    return Belief(slerp(belief.quaternion, measured, share), belief.bias, covariance)


class Slerp(CarrierEstimator):
    def _start(self, quaternion: Array, covariance_ned: Array) -> Belief:
        return first_belief(quaternion, covariance_ned, np.zeros(3), _BIAS_SIGMA)

    def _step(self, increment: Increment, doubt: float) -> None:
        if self._belief:
            belief, _ = predict_reduced(self._belief, increment.gyro, increment.seconds, self._gyro_noise)
            self._belief = widened(belief, doubt)

    def _take(self, measurement: Measurement) -> None:
        if isinstance(measurement, BaselineObservation) and measurement.quaternion is not None:
            super()._take(measurement)

    def _fuse(self, belief: Belief, observation: BaselineObservation) -> Belief:
        baselines = solve_baselines(observation)
        return update(belief, *quest(baselines)) if baselines and len(baselines.body) > 1 else belief

    def _estimate(self) -> Estimate | None:
        estimate = super()._estimate()
        return estimate and estimate._replace(gyro_bias=None)
