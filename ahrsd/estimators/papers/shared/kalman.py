"""The linear measurement update, for one filter or a stack of them."""

import numpy as np

from ahrsd.samples import Array


def times(matrix: Array, vector: Array) -> Array:
    product: Array = (matrix @ vector[..., None])[..., 0]
    return product


def outer(left: Array, right: Array) -> Array:
    return left[..., :, None] * right[..., None, :]


def carried(jacobian: Array, covariance: Array) -> Array:
    """The covariance of `jacobian @ x`."""
    return jacobian @ covariance @ jacobian.mT


def solved(matrix: Array, right: Array) -> Array:
    return np.asarray(np.linalg.solve(matrix, right), dtype=float)


def triangular_root(columns: Array) -> Array:
    """The square lower-triangular matrix with the same product `columns @ columns.T`."""
    return np.asarray(np.linalg.qr(columns.T, mode="r")).T


def kalman_gain(covariance: Array, jacobian: Array, noise: Array) -> Array:
    across = jacobian @ covariance
    return solved(across @ jacobian.mT + noise, across).mT


def updated_covariance(covariance: Array, gain: Array, jacobian: Array, noise: Array) -> Array:
    """Joseph's form, which rounding cannot make negative."""
    return carried(np.eye(covariance.shape[-1]) - gain @ jacobian, covariance) + carried(gain, noise)


def nis(residual: Array, covariance: Array) -> float:
    """The normalised innovation squared, per dimension: about 1 when all is well."""
    return float(residual @ np.linalg.solve(covariance, residual)) / len(residual)
