"""Quaternions: Hamilton, scalar first, body to north-east-down.

Functions take one rotation or a stack of them along leading axes.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ahrsd.samples import Array

IDENTITY = np.array([1.0, 0.0, 0.0, 0.0])
IDENTITY.flags.writeable = False


def _parts(stack: ArrayLike) -> Array:
    values = np.asarray(stack, dtype=float)
    return values.T if values.ndim <= 2 else values.transpose(-1, *range(values.ndim - 1))


def _plain_parts(stack: ArrayLike) -> Any:
    """One rotation's are floats, whose arithmetic is several times quicker than that of NumPy's scalars."""
    parts = _parts(stack)
    return parts.tolist() if parts.ndim == 1 else parts


def _joined(*parts: ArrayLike) -> Array:
    values = np.array(parts, dtype=float)
    return values if values.ndim == 1 else values.transpose(*range(1, values.ndim), 0).copy()  # `moveaxis` is slow


def multiply(left: ArrayLike, right: ArrayLike) -> Array:
    a, b, c, d = _plain_parts(left)
    w, x, y, z = _plain_parts(right)
    return _joined(
        a * w - b * x - c * y - d * z,
        a * x + b * w + c * z - d * y,
        a * y - b * z + c * w + d * x,
        a * z + b * y - c * x + d * w,
    )


def conjugate(quaternion: ArrayLike) -> Array:
    result: Array = np.asarray(quaternion, dtype=float) * (1.0, -1.0, -1.0, -1.0)
    return result


def normalised(vectors: ArrayLike) -> Array:
    values = np.asarray(vectors, dtype=float)
    result: Array = values / np.sqrt((values * values).sum(axis=-1, keepdims=True))
    return result


def skew(vector: ArrayLike) -> Array:
    """The matrix for which `skew(a) @ b` is a × b."""
    x, y, z = _plain_parts(vector)
    zero = 0.0 * x
    entries = _joined(zero, -z, y, z, zero, -x, -y, x, zero)
    return entries.reshape(*entries.shape[:-1], 3, 3)


def to_matrix(quaternion: ArrayLike) -> Array:
    w, x, y, z = _plain_parts(quaternion)
    entries = _joined(
        *(1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)),
        *(2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)),
        *(2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)),
    )
    return entries.reshape(*entries.shape[:-1], 3, 3)


def from_matrix(matrix: ArrayLike) -> Array:
    m = np.asarray(matrix, dtype=float)
    xx, xy, xz, yx, yy, yz, zx, zy, zz = _parts(m.reshape(*m.shape[:-2], 9))
    # Every row of this matrix is a multiple of the quaternion; the one with the largest diagonal is the most exact.
    products = _joined(
        *(1 + xx + yy + zz, zy - yz, xz - zx, yx - xy),
        *(zy - yz, 1 + xx - yy - zz, xy + yx, xz + zx),
        *(xz - zx, xy + yx, 1 - xx + yy - zz, yz + zy),
        *(yx - xy, xz + zx, yz + zy, 1 - xx - yy + zz),
    ).reshape(*m.shape[:-2], 4, 4)
    best = np.diagonal(products, axis1=-2, axis2=-1).argmax(axis=-1)
    quaternion = normalised(np.take_along_axis(products, best[..., None, None], axis=-2)[..., 0, :])
    return np.where(quaternion[..., :1] < 0, -quaternion, quaternion)


def rotate(quaternion: ArrayLike, vector: ArrayLike) -> Array:
    """A body vector in north-east-down."""
    result: Array = (to_matrix(quaternion) @ np.asarray(vector, dtype=float)[..., None])[..., 0]
    return result


def from_rotation_vector(vector: ArrayLike) -> Array:
    x, y, z = _plain_parts(vector)
    angle = np.sqrt(x * x + y * y + z * z) + 1e-300
    scale = np.sin(angle / 2) / angle
    return _joined(np.cos(angle / 2), scale * x, scale * y, scale * z)


def to_rotation_vector(quaternion: ArrayLike) -> Array:
    """The shorter way round."""
    w, x, y, z = _parts(quaternion)
    sine = np.sqrt(x * x + y * y + z * z) + 1e-300
    scale = np.copysign(2 * np.arctan2(sine, np.abs(w)) / sine, w)
    return _joined(scale * x, scale * y, scale * z)


def from_euler(angles: ArrayLike) -> Array:
    """From roll, pitch and heading."""
    half = _parts(angles) / 2
    (cr, cp, ch), (sr, sp, sh) = np.cos(half), np.sin(half)
    return _joined(
        cr * cp * ch + sr * sp * sh,
        sr * cp * ch - cr * sp * sh,
        cr * sp * ch + sr * cp * sh,
        cr * cp * sh - sr * sp * ch,
    )


def to_euler(quaternion: ArrayLike) -> Array:
    """Roll, pitch and heading, with heading from 0 to 2π."""
    w, x, y, z = _parts(quaternion)
    return _joined(
        np.arctan2(2 * (y * z + w * x), 1 - 2 * (x * x + y * y)),
        np.arcsin(np.clip(2 * (w * y - x * z), -1, 1)),
        np.arctan2(2 * (x * y + w * z), 1 - 2 * (y * y + z * z)) % math.tau,
    )


def nearest_rotation(matrix: ArrayLike) -> Array:
    """The rotation matrix closest to `matrix`. Given the sum of weight · ned · bodyᵀ, it solves Wahba's problem."""
    left, _, right = np.linalg.svd(np.asarray(matrix, dtype=float))
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[..., None]
    result: Array = left @ right
    return result


def wrapped(angle: ArrayLike) -> Array:
    """Into −π to π."""
    result: Array = (np.asarray(angle, dtype=float) + math.pi) % math.tau - math.pi
    return result


def attitude_errors(estimate: ArrayLike, truth: ArrayLike) -> tuple[Array, Array]:
    """Inclination error and signed heading error. Unlike differences of Euler angles, they hold at any attitude."""
    w, x, y, z = _parts(multiply(estimate, conjugate(truth)))
    return 2 * np.arctan2(np.hypot(x, y), np.hypot(z, w)), wrapped(2 * np.arctan2(z, w))
