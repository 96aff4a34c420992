"""The quaternion's unit norm held exactly, as a measurement without noise.

After Chiang, Wang, Chang and Peng, "Constrained filtering method for attitude determination using GPS and gyro". The
prediction, the double differences and the constraint are stacked as y = h(x) + noise. The noise's covariance R is
singular, so the likelihood is maximised with Lagrange multipliers λ: h(x) + Rλ = y and H(x)ᵀλ = 0.
"""

import numpy as np

from ahrsd.estimators.papers.shared.carrier import CarrierEstimator
from ahrsd.estimators.papers.shared.imu_history import Increment
from ahrsd.estimators.papers.shared.kalman import carried, outer, times
from ahrsd.estimators.papers.shared.measurements import range_forms
from ahrsd.estimators.papers.shared.propagation import (
    Belief,
    full_from_reduced,
    predict_full,
    reduced_from_full,
    widened,
)
from ahrsd.observations import BaselineObservation
from ahrsd.samples import Array

_MOST_ITERATIONS, _CONVERGED = 12, 1e-9


def in_full(reduced: Belief) -> Belief:
    return reduced._replace(covariance=carried(full_from_reduced(reduced.quaternion), reduced.covariance))


def update(belief: Belief, observation: BaselineObservation) -> Belief:
    # The squared norm is one more quadratic form in the quaternion, like each double difference.
    forms = np.concatenate([range_forms(observation), np.eye(4)[None]])
    stack, rows = belief.quaternion.shape[:-1], 7 + len(forms)
    state = np.concatenate([belief.quaternion, belief.bias], axis=-1)
    measured = np.concatenate(
        [state, np.broadcast_to(observation.ranges, (*stack, rows - 8)), np.ones((*stack, 1))], -1
    )

    # [[R, H], [Hᵀ, curvature]]. A prediction with no variance along itself would confine the estimate to the plane
    # that touches the unit sphere there, and so to that one point. It gets the mean variance of the other directions.
    system = np.zeros((*stack, rows + 7, rows + 7))
    radial = np.trace(belief.covariance[..., :4, :4], 0, -2, -1)[..., None, None] / 3
    system[..., :7, :7] = belief.covariance
    system[..., :4, :4] += radial * outer(belief.quaternion, belief.quaternion)
    system[..., 7 : rows - 1, 7 : rows - 1] = observation.covariance
    system[..., :7, rows:] = system[..., rows:, :7] = np.eye(7)
    noise, jacobian = system[..., :rows, :rows], system[..., :rows, rows:]
    curvature = system[..., rows : rows + 4, rows : rows + 4]

    multipliers = np.zeros((*stack, rows))
    for _ in range(_MOST_ITERATIONS):
        gradients = 2 * times(forms, state[..., None, :4])
        jacobian[..., 7:, :4] = gradients
        system[..., rows:, :rows] = jacobian.mT
        curvature[...] = 2 * np.einsum("...i,ijk->...jk", multipliers[..., 7:], forms)
        predicted = np.concatenate([state, times(gradients, state[..., :4]) / 2], axis=-1)
        unmet = np.concatenate([measured - predicted - times(noise, multipliers), -times(jacobian.mT, multipliers)], -1)
        step = np.linalg.solve(system, unmet[..., None])[..., 0]
        multipliers, state = multipliers + step[..., :rows], state + step[..., rows:]
        if np.abs(step[..., rows:]).max() < _CONVERGED:
            break

    curvature[...] = 0.0
    covariance = -np.linalg.inv(system)[..., rows:, rows:]
    return Belief(state[..., :4], state[..., 4:], (covariance + covariance.mT) / 2)


class Constrained(CarrierEstimator):
    def _start(self, quaternion: Array, covariance_ned: Array) -> Belief:
        return in_full(super()._start(quaternion, covariance_ned))

    def _attitude_covariance(self, belief: Belief) -> Array:
        return carried(reduced_from_full(belief.quaternion)[:3], belief.covariance)

    def _step(self, increment: Increment, doubt: float) -> None:
        if self._belief:
            belief = predict_full(self._belief, increment.gyro, increment.seconds, self._gyro_noise)
            self._belief = widened(belief, doubt)

    def _fuse(self, belief: Belief, observation: BaselineObservation) -> Belief:
        fused = update(belief, observation)
        if not abs(fused.quaternion @ fused.quaternion - 1) < 1e-9:
            raise np.linalg.LinAlgError("Newton-Raphson did not converge")
        return fused
