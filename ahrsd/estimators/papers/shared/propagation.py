"""Attitude and its covariance carried forward by body rates, in the reduced (6×6) and full (7×7) forms."""

import math
from typing import NamedTuple

import numpy as np

from ahrsd import rotation
from ahrsd.estimators.papers.shared.kalman import carried
from ahrsd.samples import Array

_UNITS = np.eye(4)


class Belief(NamedTuple):
    quaternion: Array
    bias: Array
    covariance: Array
    """Of the attitude error and the bias (6×6), or of the quaternion and the bias (7×7)"""


class GyroNoise(NamedTuple):
    white: float
    """rad/s/√Hz"""
    walk: float | Array
    """rad/s/√s"""
    per_rate: float = 0.0
    """1/√Hz: white noise that grows with the rate, and stands in for scale and cross-axis errors"""

    def covariance(self, rates: Array, seconds: float) -> Array:
        """What a step adds to the reduced covariance."""
        densities = np.empty((*rates.shape[:-1], 6))
        densities[..., :3] = self.white**2 + self.per_rate**2 * (rates * rates).sum(axis=-1, keepdims=True)
        densities[..., 3:] = np.square(self.walk)[..., None]
        return densities[..., None] * seconds * np.eye(6)


def first_belief(quaternion: Array, covariance_ned: Array, bias: Array, bias_sigma: float | Array) -> Belief:
    covariance = np.zeros((*quaternion.shape[:-1], 6, 6))
    covariance[..., :3, :3] = covariance_ned
    covariance[..., 3:, 3:] = np.square(bias_sigma)[..., None, None] * np.eye(3)
    return Belief(quaternion, bias, covariance)


def turned(quaternion: Array, turn_body: Array) -> tuple[Array, Array]:
    """The attitude after a turn, and the matrix `ned_from_body` half way through it."""
    half = rotation.from_rotation_vector(turn_body / 2)
    middle = rotation.multiply(quaternion, half)
    return rotation.multiply(middle, half), rotation.to_matrix(middle)


def corrected(quaternion: Array, error_ned: Array) -> Array:
    return rotation.normalised(rotation.multiply(rotation.from_rotation_vector(error_ned), quaternion))


def error_between(quaternion: Array, reference: Array) -> Array:
    """The turn about north, east and down that takes `reference` to `quaternion`."""
    return rotation.to_rotation_vector(rotation.multiply(quaternion, rotation.conjugate(reference)))


def slerp(start: Array, end: Array, weight: float | Array) -> Array:
    """Spherical linear interpolation along the shorter arc. Written with sinc, it holds for equal ends too."""
    cosine = (start * end).sum(axis=-1, keepdims=True)
    half_turns, share = np.arccos(np.minimum(np.abs(cosine), 1.0)) / math.pi, np.asarray(weight)[..., None]
    of_start, of_end = (1 - share) * np.sinc((1 - share) * half_turns), share * np.sinc(share * half_turns)
    return rotation.normalised(of_start * start + np.copysign(of_end, cosine) * end)


def predict_reduced(belief: Belief, gyro: Array, seconds: float, noise: GyroNoise) -> tuple[Belief, Array]:
    """The belief after a step, and the step's 6×6 transition matrix."""
    rates = gyro - belief.bias
    quaternion, ned_from_body = turned(belief.quaternion, rates * seconds)
    transition = np.zeros_like(belief.covariance) + np.eye(6)
    transition[..., :3, 3:] = -seconds * ned_from_body
    covariance = carried(transition, belief.covariance) + noise.covariance(rates, seconds)
    return Belief(quaternion, belief.bias, covariance), transition


def full_from_reduced(quaternion: Array) -> Array:
    """7×6: the change of the quaternion and three more states for an attitude error and a change of those three."""
    matrix = np.zeros((*quaternion.shape[:-1], 7, 6))
    matrix[..., :4, :3] = rotation.multiply(_UNITS[1:], quaternion[..., None, :]).mT / 2
    matrix[..., 4:, 3:] = np.eye(3)
    return matrix


def reduced_from_full(quaternion: Array) -> Array:
    matrix = full_from_reduced(quaternion).mT
    matrix[..., :3, :] *= 4
    return matrix


def turn_full(quaternion: Array, rates: Array, seconds: float) -> tuple[Array, Array]:
    """The attitude after a step, and the 7×7 transition matrix of the quaternion and the rates."""
    after, ned_from_body = turned(quaternion, rates * seconds)
    transition = np.zeros((*after.shape[:-1], 7, 7)) + np.eye(7)
    transition[..., :4, :4] = rotation.multiply(_UNITS, rotation.from_rotation_vector(rates * seconds)[..., None, :]).mT
    transition[..., :4, 4:] = seconds * full_from_reduced(after)[..., :4, :3] @ ned_from_body
    return after, transition


def predict_full(belief: Belief, gyro: Array, seconds: float, noise: GyroNoise) -> Belief:
    rates = gyro - belief.bias
    quaternion, transition = turn_full(belief.quaternion, rates, seconds)
    transition[..., :4, 4:] *= -1
    added = carried(full_from_reduced(quaternion), noise.covariance(rates, seconds))
    return Belief(quaternion, belief.bias, carried(transition, belief.covariance) + added)


def widened(belief: Belief, variance: float) -> Belief:
    """With more attitude variance about every axis, in either form."""
    if not variance:
        return belief
    spread = np.eye(6, 3) if len(belief.covariance) == 6 else full_from_reduced(belief.quaternion)[:, :3]
    return belief._replace(covariance=belief.covariance + variance * spread @ spread.T)
