"""An ellipsoid, or an ellipse, through points of which some are wild: Gauss-Newton from an algebraic start."""

import functools
import itertools
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ahrsd.calibration import uncertainty
from ahrsd.calibration.fit import minimised
from ahrsd.rotation import normalised
from ahrsd.samples import Array, Flags

Shape = Literal["full", "aligned", "round"]

_TRIALS = 40
_POINTS_TO_SCORE_BY = 400
_OUTLIER_SIGMAS = 4.5
USUAL_SOFT_IRON = 0.04
"""The doubt that a term left out of the model stays in."""


@dataclass(frozen=True)
class Ellipsoid:
    """`matrix(parameters) · (point − centre(parameters))` has length 1 on it, and the matrix is symmetric."""

    parameters: Array
    covariance: Array
    inliers: Flags
    noise: float
    """The inliers' RMS distance from the surface"""
    coverage: float
    """How well the points' directions show its least-seen term: 1 for points all round, 0 for not at all"""
    origin: Array
    scale: float

    def centre(self, parameters: Array) -> Array:
        result: Array = self.origin + self.scale * parameters[: len(self.origin)]
        return result

    def matrix(self, parameters: Array) -> Array:
        return _matrix(parameters, len(self.origin)) / self.scale

    def keeping_size(self, parameters: Array) -> Array:
        """The matrix with its mean gain made 1."""
        matrix = self.matrix(parameters)
        result: Array = matrix / np.linalg.det(matrix) ** (1 / len(matrix))
        return result

    def found(self, function: uncertainty.Function) -> tuple[Array, Array]:
        """A function of the parameters, and its standard deviation."""
        return function(self.parameters), uncertainty.sigma_of(function, self.parameters, self.covariance)

    def directions(self, points: Array) -> Array:
        return normalised((points - self.centre(self.parameters)) @ self.matrix(self.parameters))

    @property
    def semi_axes(self) -> Array:
        """The longest first."""
        return 1 / np.linalg.eigvalsh(self.matrix(self.parameters))

    @property
    def radius(self) -> float:
        return float(np.exp(np.log(self.semi_axes).mean()))


def _basis(dimensions: int) -> Array:
    """The identity, then the differences of gain, then the cross terms."""
    gains = [[1, 1, 1], [1, -1, 0], [0.5, 0.5, -1]] if dimensions == 3 else [[1, 1], [1, -1]]
    unit = np.eye(dimensions)
    crosses = [np.outer(one, other) + np.outer(other, one) for one, other in itertools.combinations(unit, 2)]
    return np.array([*(np.diag(gain) for gain in np.array(gains, dtype=float)), *crosses])


_BASES = {dimensions: _basis(dimensions) for dimensions in (2, 3)}


def _matrix(parameters: Array, dimensions: int) -> Array:
    result: Array = (parameters[dimensions:] @ _BASES[dimensions].reshape(-1, dimensions**2)).reshape(dimensions, -1)
    return result


def _distances(parameters: Array, points: Array) -> Array:
    """From the surface, to first order. Noise is alike on the raw axes, so this is what must be small.

    The corrected length less 1 would favour a huge, distant ellipsoid.
    """
    matrix = _matrix(parameters, points.shape[1])
    corrected = (points - parameters[: points.shape[1]]) @ matrix
    slope = corrected @ matrix
    length = np.sqrt(np.einsum("ij,ij->i", corrected, corrected))
    result: Array = (length - 1) * (length + 1e-12) / (np.sqrt(np.einsum("ij,ij->i", slope, slope)) + 1e-12)
    return result


def _jacobian(parameters: Array, points: Array) -> Array:
    """Of `_distances`."""
    dimensions = points.shape[1]
    matrix, offsets = _matrix(parameters, dimensions), points - parameters[:dimensions]
    corrected = offsets @ matrix
    slope = corrected @ matrix
    length, steepness = (np.sqrt(np.einsum("ij,ij->i", each, each))[:, None] + 1e-12 for each in (corrected, slope))
    by_slope = slope * ((1 - length) * length / steepness**3)
    by_corrected = corrected * ((2 - 1 / length) / steepness) + by_slope @ matrix
    by_matrix = np.stack([offsets, corrected], axis=2) @ np.stack([by_corrected, by_slope], axis=1)
    basis = _BASES[dimensions].reshape(-1, dimensions**2)
    return np.hstack([-by_corrected @ matrix, by_matrix.reshape(len(points), -1) @ basis.T])


def _terms(points: Array, count: int) -> Array:
    """The first `count` quadratic forms of the basis, at each point."""
    dimensions = points.shape[1]
    products = (points[:, :, None] * points[:, None, :]).reshape(len(points), -1)
    result: Array = products @ _BASES[dimensions][:count].reshape(count, -1).T
    return result


def _algebraic(points: Array, count: int) -> Array | None:
    dimensions, terms = points.shape[1], _terms(points, count)
    basis = _BASES[dimensions]
    solved = np.linalg.lstsq(np.c_[-terms[:, 1:], 2 * points, np.ones(len(points))], terms[:, 0])[0]
    form = basis[0] + np.tensordot(solved[: count - 1], basis[1:count], axes=1)
    gains, axes = np.linalg.eigh(form)
    if gains[0] < 1e-3:
        return None
    centre = np.linalg.solve(form, solved[count - 1 : -1])
    if (level := solved[-1] + centre @ form @ centre) <= 0:
        return None
    matrix = axes * np.sqrt(gains / level) @ axes.T
    result: Array = np.r_[centre, (basis * matrix).sum(axis=(1, 2)) / (basis**2).sum(axis=(1, 2))]
    return result


def _robust_start(points: Array, count: int) -> Array | None:
    """Of algebraic fits to small samples, the one nearest to most points. The seed is fixed, so a rerun agrees."""
    if (plain := _algebraic(points, count)) is not None:
        distances = np.abs(_distances(plain, points))
        if distances.max() < min(0.15, _OUTLIER_SIGMAS * uncertainty.robust_sigma(distances)):
            return plain
    random = np.random.default_rng(0)
    size = 2 * (count + points.shape[1])
    samples = [
        points[random.choice(len(points), size, replace=False)] for _ in range(_TRIALS * (len(points) > 2 * size))
    ]
    starts = [start for sample in (points, *samples) if (start := _algebraic(sample, count)) is not None]
    judges = points[:: max(1, len(points) // _POINTS_TO_SCORE_BY)]
    rank = int(0.7 * len(judges))
    return min(starts, key=lambda start: np.partition(np.abs(_distances(start, judges)), rank)[rank], default=None)


def fit_ellipsoid(points: Array, shape: Shape = "full") -> Ellipsoid | None:
    """Points (n, 3) or (n, 2), in the order they were taken. None if they suggest no ellipsoid at all."""
    dimensions = points.shape[1]
    count = {"full": len(_BASES[dimensions]), "aligned": dimensions, "round": 1}[shape]
    free = np.arange(dimensions + len(_BASES[dimensions])) < dimensions + count
    if len(points) < 2 * free.sum():
        return None
    origin = np.median(points, axis=0)
    scale = float(np.percentile(np.linalg.norm(points - origin, axis=1), 75))
    if not scale:
        return None
    points = (points - origin) / scale
    if (parameters := _robust_start(points, count)) is None:
        return None
    inliers = np.zeros(len(points), dtype=bool)
    for _ in range(5):
        distances = _distances(parameters, points)
        # The floor keeps the honest scatter of a moving sensor in, when a long rest makes the usual scatter tiny.
        near = np.abs(distances) <= max(_OUTLIER_SIGMAS * uncertainty.robust_sigma(distances), 0.02)
        if (near == inliers).all():
            break
        inliers, kept = near, points[near]
        residuals, jacobian = (functools.partial(each, points=kept) for each in (_distances, _jacobian))
        parameters = minimised(residuals, parameters, free, jacobian)
    matrix = _matrix(parameters, dimensions)
    if np.linalg.eigvalsh(matrix)[0] < 1e-3 or len(kept) <= free.sum():
        return None
    distances = _distances(parameters, kept)
    variance = float(distances @ distances) / (len(kept) - free.sum())
    covariance = uncertainty.covariance(
        _jacobian(parameters, kept),
        variance * uncertainty.correlation_length(distances),
        free,
        USUAL_SOFT_IRON * parameters[dimensions],
    )
    coverage = _coverage(normalised((kept - parameters[:dimensions]) @ matrix), count)
    return Ellipsoid(parameters, covariance, inliers, scale * variance**0.5, coverage, origin, scale)


def _coverage(directions: Array, count: int) -> float:
    dimensions = directions.shape[1]
    squares = (_BASES[dimensions][:count] ** 2).sum(axis=(1, 2))
    all_round = np.r_[np.full(dimensions, 1 / dimensions), 1.0, 2 * squares[1:] / (dimensions * (dimensions + 2))]
    design = np.c_[directions, _terms(directions, count)] / np.sqrt(all_round * len(directions))
    # An outlier that happens to lie on the surface must not count as a side that was seen.
    for _ in range(2 * (len(design) > 60)):
        leverage = (np.linalg.svd(design, full_matrices=False)[0] ** 2).sum(axis=1)
        design = design[np.argsort(leverage)[: -2 - len(design) // 200]]
    return float(np.linalg.svd(design, compute_uv=False)[-1])
