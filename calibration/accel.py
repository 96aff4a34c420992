"""Accelerometer bias, scale and misalignment from its mean reading in several poses.

The model is Filarsky's (1.12). He averages opposite faces, which takes each face to be exact. Here bias and scale come
from the size of gravity, which no tilt changes, and the faces' directions count only as far as they agree.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import approx_fprime

from ahrsd.calibration import uncertainty
from ahrsd.calibration.fit import (
    Parameter,
    Refused,
    Residual,
    SensorFit,
    axis_name,
    degrees_between,
    judged,
    listed,
    minimised,
    rms,
)
from ahrsd.earth import STANDARD_GRAVITY
from ahrsd.rotation import normalised
from ahrsd.samples import Array, Flags, Integers

FACES = ("+X", "-X", "+Y", "-Y", "+Z", "-Z")
"""By the axis that points up."""

_FACE_DEGREES = 12.0
_DISTINCT_DEGREES = 10.0
_REPEATABILITY = 3e-4
"""Of a pose's reading, as a share of gravity: drift and non-linearity, which no averaging removes."""
_SQUARENESS = np.radians(0.1)
"""A box that is out of square tilts opposite faces alike, which leaves no trace, so this much is always in doubt."""
_USUAL_MISALIGNMENT = 0.025
_USUAL_SCALE = 0.03
_WORST_MISFIT = 0.02

# The parameters: offset (3), mean gain, two differences of gain, misalignment (6).
_GAINS = np.array([[1.0, 1.0, 1.0], [1.0, -1.0, 0.0], [0.5, 0.5, -1.0]])
_OFF_DIAGONAL = ~np.eye(3, dtype=bool)
_START = np.array([0.0, 0.0, 0.0, 1.0, *[0.0] * 8])


class _Model(NamedTuple):
    name: str
    free: int
    poses: int
    largest_sigma: float
    """Of offset or scale, as a share of gravity"""
    scales_within: float = np.inf
    """How nearly the axes' scales are taken to agree"""


_FULL = _Model("bias, scale and misalignment", 12, 9, 0.005)
_MODELS = (
    _FULL,
    _Model("bias and scale", 6, 6, 0.02),
    _Model("bias and scale, with one axis's scale taken from the others", 6, 5, 0.06, _USUAL_SCALE),
)


@dataclass(frozen=True, kw_only=True)
class AccelFit(SensorFit):
    gravity: float
    """In the units of the input"""
    unit: float | None
    """m/s² for each of them, if known"""
    poses: Array


class _Solution(NamedTuple):
    parameters: Array
    covariance: Array
    misfit: Array
    """Of each pose's size, in its own standard deviations"""
    face_sigma: float


def fit_accel(poses: Array, sigmas: Array, unit: float | None = None, gravity: float = STANDARD_GRAVITY) -> AccelFit:
    """`poses` (n, 3) are mean readings at rest and `sigmas` (n,) their errors. `unit` is m/s² for each unit of them.

    Without it m/s² and g are recognised, and anything else keeps its mean gain.
    """
    centre, radius = _rough_sphere(poses)
    points, noise = (poses - centre) / radius, np.hypot(sigmas / radius, _REPEATABILITY)
    model, faces, solution, kept = _best_model(points, noise)
    unit = unit or next((size for size in (1.0, STANDARD_GRAVITY) if 0.7 < radius * size / gravity < 1.4), None)
    if unit and not 0.6 < radius * unit / gravity < 1.6:
        raise Refused(f"Gravity reads {radius * unit:.3g} m/s² in the stated unit. Check --accel-unit and the range.")
    size = gravity / unit if unit else radius / np.cbrt(np.linalg.det(_matrix(solution.parameters)))

    def offset(parameters: Array) -> Array:
        return centre + radius * parameters[:3]

    def matrix(parameters: Array) -> Array:
        return _matrix(parameters) * (size / radius)

    def scale_error(parameters: Array) -> Array:
        result: Array = 100 * (np.linalg.norm(np.linalg.inv(matrix(parameters)), axis=1) - 1)
        return result

    def skew(parameters: Array) -> Array:
        axes = np.linalg.inv(matrix(parameters)).astype(float)
        return 90 - degrees_between(axes[[0, 0, 1]], axes[[1, 2, 2]])

    def found(function: uncertainty.Function) -> tuple[Array, Array]:
        return function(solution.parameters), uncertainty.sigma_of(function, solution.parameters, solution.covariance)

    def size_error(vectors: Array) -> float:
        return 100 * rms(np.linalg.norm(vectors, axis=1) / size - 1)

    after = size_error((poses[kept] - offset(solution.parameters)) @ matrix(solution.parameters).T)
    misalignment = float(np.degrees(found(matrix)[1][_OFF_DIAGONAL].max()))
    return AccelFit(
        **judged(*_findings(model, faces, solution, points, kept, misalignment, after)),
        model=model.name,
        residual=Residual("error in the size of gravity", size_error(poses[kept]), after, "%"),
        parameters={
            "scale_error": Parameter(*found(scale_error), "%"),
            "axes_off_square": Parameter(*found(skew), "°"),
        },
        facts={
            "gravity": float(size),
            "poses": int(kept.sum()),
            "faces": [face for index, face in enumerate(FACES) if index in faces],
            "misalignment_sigma_degrees": misalignment,
        },
        offset=offset(solution.parameters),
        matrix=matrix(solution.parameters),
        offset_sigma=found(offset)[1],
        matrix_sigma=found(matrix)[1],
        gravity=float(size),
        unit=unit,
        poses=poses[kept],
    )


def _matrix(parameters: Array) -> Array:
    mixing = np.eye(3)
    mixing[_OFF_DIAGONAL] = parameters[6:]
    result: Array = mixing * (parameters[3:6] @ _GAINS)
    return result


def _corrected(parameters: Array, points: Array) -> Array:
    return (points - parameters[:3]) @ _matrix(parameters).T


def _rough_sphere(poses: Array) -> tuple[Array, float]:
    advice = "Rest the sensor on each of its six faces, or in nine or more poses all round."
    if len(poses) < _MODELS[-1].poses:
        raise Refused(f"Too few poses: it rested in {len(poses)}. {advice}")
    middle = poses.mean(axis=0)
    extents = np.linalg.svd(poses - middle, compute_uv=False)
    if not extents[2] > 0.15 * extents[0]:
        raise Refused(f"All {len(poses)} poses lie in one plane, so one axis never felt gravity change. {advice}")
    points = (poses - middle) / extents[0]
    centre = middle + extents[0] * np.linalg.lstsq(np.c_[2 * points, np.ones(len(points))], (points**2).sum(1))[0][:3]
    radius = float(np.linalg.norm(poses - centre, axis=1).mean())
    # Only unsigned counts have their zero outside the sphere. A still sensor's flicker makes a tiny cube.
    flicker = min(len(np.unique(column)) for column in poses.T) < 3
    if flicker or np.linalg.norm(centre) > radius * (1 if poses.min() < 0 else 50):
        raise Refused(f"The poses are too much alike. {advice}")
    return centre, radius


def _nearest_faces(vectors: Array) -> Integers:
    """Indices into `FACES`, or −1."""
    square = np.abs(normalised(vectors)).max(axis=1) > np.cos(np.radians(_FACE_DEGREES))
    return np.where(square, [FACES.index(axis_name(vector)) for vector in vectors], -1)


def _distinct(points: Array) -> int:
    found = points[:1]
    for point in points[1:]:
        if degrees_between(found, point).min() > _DISTINCT_DEGREES:
            found = np.vstack([found, point])
    return len(found)


def _best_model(points: Array, noise: Array) -> tuple[_Model, Integers, _Solution, Flags]:
    """The largest model that the poses pin down."""
    no_faces = np.full(len(points), -1)
    rough = _solve(points, noise, no_faces, _MODELS[1]).parameters if len(points) >= 6 else _START
    faces, distinct = _nearest_faces(_corrected(rough, points)), _distinct(points)
    six_faces = len(set(faces.tolist()) - {-1}) == 6
    worst = 0.0
    for model in _MODELS:
        if distinct < model.poses and not (six_faces and model is _FULL):
            continue
        held_faces = faces if six_faces else no_faces
        solution, kept = _solve_without_strays(points, noise, held_faces, model)
        gains = np.linalg.svd(_matrix(solution.parameters), compute_uv=False)
        misfit = rms(np.linalg.norm(_corrected(solution.parameters, points[kept]), axis=1) - 1)
        worst = max(worst, misfit)
        largest = model.largest_sigma * (4 if six_faces else 1)
        if misfit < _WORST_MISFIT and gains[0] < 2.5 * gains[2] and np.diag(solution.covariance)[:6].max() < largest**2:
            return model, faces, solution, kept
    if worst > _WORST_MISFIT:
        raise Refused(
            f"Gravity's size differs by {worst:.0%} from pose to pose even after a fit, so the sensor was moving, "
            "saturated or changed its range. Rest it on something solid in each pose."
        )
    raise Refused(f"Too few poses that differ: {distinct} cannot separate bias from scale. {_to_do(faces)}")


def _solve_without_strays(points: Array, noise: Array, faces: Integers, model: _Model) -> tuple[_Solution, Flags]:
    """With poses to spare, one that disagrees with all the rest is left out."""
    kept = np.ones(len(points), dtype=bool)
    solution = _solve(points, noise, faces, model)
    while kept.sum() > max(12, 0.8 * len(points)) and np.abs(solution.misfit).max() > 5:
        fewer = kept.copy()
        fewer[np.flatnonzero(kept)[np.abs(solution.misfit).argmax()]] = False
        better = _solve(points[fewer], noise[fewer], faces[fewer], model)
        if np.sum(solution.misfit**2) - np.sum(better.misfit**2) < 25 * np.sum(better.misfit**2) / (fewer.sum() - 9):
            break
        solution, kept = better, fewer
    return solution, kept


def _solve(points: Array, noise: Array, faces: Integers, model: _Model) -> _Solution:
    free = np.arange(len(_START)) < model.free
    across = (faces[:, None] >= 0) & (np.arange(3) != faces[:, None] // 2)
    across_noise = np.broadcast_to(noise[:, None], across.shape)[across]

    def residuals(parameters: Array, face_sigma: float, inflation: float = 1.0) -> Array:
        corrected = _corrected(parameters, points)
        result: Array = np.r_[
            (np.linalg.norm(corrected, axis=1) - 1) / noise / inflation,
            corrected[across] / np.hypot(face_sigma, across_noise),
            parameters[4:6] / model.scales_within,
            parameters[6:][free[6:]] / _USUAL_MISALIGNMENT,
        ]
        return result

    parameters = minimised(lambda at: residuals(at, 0.02), _START, free)
    face_sigma = 0.0
    if across.any():
        face_sigma = _face_scatter(_corrected(parameters, points), faces, float(noise.mean()))
        parameters = minimised(lambda at: residuals(at, face_sigma), parameters, free)
    misfit = residuals(parameters, face_sigma)[: len(points)]
    inflation = max(1.0, float(np.sqrt(misfit @ misfit / max(1, len(points) - min(model.free, 9)))))
    # Six readings give the faces' scatter only roughly, so the stated doubt leans high.
    doubted = float(np.hypot(1.3 * face_sigma, _SQUARENESS))
    # A tilt that was taken for misalignment changes the scale by its square, which the Jacobian does not show.
    inflation = float(
        np.hypot(inflation, 0.7 * min(face_sigma, _USUAL_MISALIGNMENT) ** 2 / noise.mean() * (len(points) < 9))
    )
    jacobian = approx_fprime(parameters, lambda at: residuals(at, doubted, inflation))
    return _Solution(parameters, uncertainty.covariance(jacobian, 1.0, free, _USUAL_MISALIGNMENT), misfit, face_sigma)


def _face_scatter(corrected: Array, faces: Integers, noise: float) -> float:
    """How far, in radians, faces stray from exactly opposite one another. Misalignment cannot cause that."""
    squares, freedom = 0.0, 0
    for axis in range(3):
        pair = corrected[faces // 2 == axis]
        if len(pair) > 1:
            tilts = np.delete(pair, axis, axis=1) * np.sign(pair[:, [axis]])
            squares += float(((tilts - tilts.mean(axis=0)) ** 2).sum())
            freedom += 2 * (len(pair) - 1)
    return float(np.sqrt(max(0.0, squares / max(1, freedom) - noise**2)))


def _to_do(faces: Integers) -> str:
    missing = [face for index, face in enumerate(FACES) if index not in faces]
    return f"Add {'a pose' if len(missing) == 1 else 'poses'} with {listed(missing)} up." if missing else ""


def _findings(
    model: _Model, faces: Integers, solution: _Solution, points: Array, kept: Flags, misalignment: float, after: float
) -> tuple[list[str], list[str]]:
    doubts, remarks = [], []
    sigma = float(np.sqrt(np.diag(solution.covariance)[:6].max()))
    if model is not _FULL:
        doubts.append(
            f"The {_distinct(points)} poses support only a smaller model: {model.name}. "
            f"It is good to {sigma:.1%} of gravity. {_to_do(faces)}".strip()
        )
    elif after > 0.5 or sigma > _FULL.largest_sigma:
        doubts.append(
            f"The poses are noisy: gravity's size still varies by {after:.1f}%, and bias and scale are known to "
            f"{sigma:.2%} of it. Rest it longer."
        )
    elif not _to_do(faces):
        remarks.append(
            "All six faces were found." if len(points) < 12 else f"{kept.sum()} poses were found, all round."
        )
    else:
        remarks.append(
            f"{kept.sum()} poses were found, all round. They fix the angles between the axes, "
            "and `ahrsd calibrate level` fixes how the three sit in the vehicle."
        )
    if model is _FULL and not _to_do(faces):
        remarks.append(
            f"The faces were about {np.degrees(solution.face_sigma):.1f}° from square, which leaves bias and scale "
            f"alone but cannot be told from misalignment: that is known to ±{misalignment:.2f}°."
        )
        skew_sigma = np.sqrt(solution.covariance[6, 6] + solution.covariance[8, 8] + 2 * solution.covariance[6, 8]) / 2
        if np.degrees(skew_sigma) > 0.5:
            doubts.append(
                "Misalignment is poorly known: use a square box on a level table, or add three slanted poses."
            )
    if not kept.all():
        remarks.append(f"{(~kept).sum()} that disagreed with the rest had to be left out.")
    return doubts, remarks
