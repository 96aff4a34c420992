"""How the magnetometer's axes lie in the IMU's, mirrored or not.

However the two are turned together, the field keeps its angle to gravity, and it changes only across the axis of
the turn. Both facts have the form u · (R v) = constant, so one solver takes whichever the recording shows best.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.optimize import approx_fprime

from ahrsd import rotation
from ahrsd.calibration import uncertainty
from ahrsd.calibration.fit import axis_name, minimised, rms
from ahrsd.samples import Array

SQUARE_AXES = np.array(
    [
        np.eye(3)[list(order)] * signs
        for order in itertools.permutations(range(3))
        for signs in itertools.product((1, -1), repeat=3)
    ]
)
"""The 24 square turns and their 24 mirror images."""

_MOST_PAIRS = 1500
_SYSTEMATIC = np.radians(0.4)
"""What is left by the IMU's own misalignment, and by delay between the two chips."""
_LARGEST_SIGMA = np.radians(4.0)
_NEAR_EQUATOR = np.sin(np.radians(5.0))


class Axes(NamedTuple):
    imu_from_mag: Array
    sigma: float
    """rad"""
    dip: float | None
    """rad, positive when the field points down"""
    north_assumed: bool

    @property
    def mirrored(self) -> bool:
        return bool(np.linalg.det(self.imu_from_mag) < 0)

    @property
    def names(self) -> list[str]:
        """The IMU axis along which each of the magnetometer's lies."""
        return [axis_name(column) for column in nearest_square(self.imu_from_mag).T]


def nearest_square(matrix: Array) -> Array:
    """Mirrored if it is."""
    alike = SQUARE_AXES[np.linalg.det(SQUARE_AXES) * np.linalg.det(matrix) > 0]
    result: Array = alike[(alike * matrix).sum(axis=(1, 2)).argmax()]
    return result


def degrees_off_square(matrix: Array) -> float:
    return float(np.degrees(np.arccos(np.clip(((nearest_square(matrix) * matrix).sum() - 1) / 2, -1, 1))))


def find_axes(directions: Array, accel: Array | None, gyro: Array | None, northern: bool | None = None) -> Axes | None:
    """`directions` are of the calibrated field, with the IMU's readings at the same instants. None if they do not show.

    A field and its opposite behave alike, so `northern` must say whether it points down. Unsaid, axes that agree are
    taken to agree, and otherwise the field is taken to point down.
    """
    evidence = []
    if accel is not None:
        size = np.linalg.norm(accel, axis=1)
        calm = np.abs(size - np.median(size)) < 0.25 * np.median(size)
        gravity = -accel[calm] / np.median(size), directions[calm]
        evidence.append(gravity)
    if gyro is not None:
        evidence.append(_turns(directions, gyro))
    found = [each for pair in evidence if (each := _solve(*pair))]
    if not found:
        return None
    matrix, sigma = min(found, key=lambda each: each[1])
    sigma = float(np.hypot(sigma, _SYSTEMATIC))
    if np.radians(degrees_off_square(matrix)) < 2.5 * sigma:
        matrix = nearest_square(matrix)
    sine = None
    if accel is not None and calm.any():
        sine = float(np.median(np.einsum("ij,ij->i", rotation.normalised(gravity[0]), gravity[1] @ matrix.T)))
    assumed = False
    if northern is None and abs(np.trace(matrix)) > 2.9:
        sign = np.sign(np.trace(matrix))
    elif sine is None or abs(sine) < _NEAR_EQUATOR:
        sign = np.sign(np.linalg.det(matrix))
    else:
        sign, assumed = np.sign(sine) * (-1 if northern is False else 1), northern is None
    return Axes(sign * matrix + 0.0, sigma, None if sine is None else float(np.arcsin(sign * sine)), assumed)


def _turns(directions: Array, gyro: Array) -> tuple[Array, Array]:
    """The turn and the change of the field, over spans in which the field moves some 15°."""
    span = 1
    while span < len(directions) // 20 and rms(directions[span:] - directions[:-span]) < 0.15:
        span *= 2
    angles = np.cumsum(gyro, axis=0) - gyro / 2
    turns = angles[span:] - angles[:-span]
    change = directions[span:] - directions[:-span]
    return turns / (rms(turns) * 3**0.5 or 1.0), change / (rms(change) * 3**0.5 or 1.0)


def _solve(imu: Array, mag: Array) -> tuple[Array, float] | None:
    """R, but for its sign, and its uncertainty. Terms for the IMU's bias and the constant are projected out."""
    step = max(1, len(imu) // _MOST_PAIRS)
    imu, mag = imu[::step], mag[::step]
    if len(imu) < 30:
        return None
    nuisance = np.c_[mag, np.ones(len(mag))]
    products = (imu[:, :, None] * mag[:, None, :]).reshape(-1, 9)
    products -= nuisance @ np.linalg.lstsq(nuisance, products)[0]
    _, strengths, answers = np.linalg.svd(products, full_matrices=False)
    if not strengths[-2] > 1.5 * strengths[-1] + 0.02 * strengths[0]:
        return None
    left, gains, right = np.linalg.svd(answers[-1].reshape(3, 3))
    if gains[2] < 0.6 * gains[0]:
        return None

    def turned(angles: Array) -> Array:
        result: Array = rotation.to_matrix(rotation.from_rotation_vector(angles)) @ left @ right
        return result

    def residuals(angles: Array) -> Array:
        result: Array = products @ turned(angles).ravel()
        return result

    angles = minimised(residuals, np.zeros(3))
    misfit = residuals(angles)
    variance = rms(misfit) ** 2 * uncertainty.correlation_length(misfit)
    sigma = float(np.sqrt(np.diag(uncertainty.covariance(approx_fprime(angles, residuals), variance)).max()))
    return (turned(angles), sigma) if sigma < _LARGEST_SIGMA else None
