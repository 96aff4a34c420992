"""What every fit gives back. Each `sigma` is one standard deviation."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from ahrsd.errors import InputError
from ahrsd.samples import Array, Flags


class Refused(InputError):
    """The data cannot support a fit. The message says why, and what to do differently."""


class Parameter(NamedTuple):
    value: ArrayLike
    sigma: ArrayLike
    unit: str = ""
    """Empty for the units of the input"""


class Residual(NamedTuple):
    what: str
    before: float
    after: float
    unit: str = ""


@dataclass(frozen=True, kw_only=True)
class Fit:
    verdict: Literal["good", "partial"]
    reason: str
    model: str
    residual: Residual
    parameters: dict[str, Parameter]
    facts: dict[str, Any] = field(default_factory=dict)
    """Counts and findings, as JSON types"""


@dataclass(frozen=True, kw_only=True)
class SensorFit(Fit):
    """corrected = matrix · (raw − offset), in the units of the input."""

    offset: Array
    matrix: Array
    offset_sigma: Array
    matrix_sigma: Array

    def corrected(self, raw: Array) -> Array:
        return (raw - self.offset) @ self.matrix.T


def minimised(
    residuals: Callable[[Array], Array],
    start: Array,
    free: Flags | None = None,
    jacobian: Callable[[Array], Array] | None = None,
) -> Array:
    """Least squares, for parameters of about unit size. Those that are not `free` stay at their start."""
    directions = np.eye(len(start))[slice(None) if free is None else free]
    try:
        found = least_squares(
            lambda step: residuals(start + step @ directions),
            np.zeros(len(directions)),
            (lambda step: jacobian(start + step @ directions) @ directions.T) if jacobian else "2-point",
            max_nfev=50,
        )
    except ValueError:  # Degenerate samples give residuals that are not finite. The caller judges the result.
        return start
    result: Array = start + found.x @ directions
    return result


def judged(doubts: list[str], remarks: list[str]) -> dict[str, Any]:
    """A fit's `verdict` and `reason`. Any doubt makes it partial."""
    return {"verdict": "partial" if doubts else "good", "reason": " ".join([*doubts, *remarks])}


def spread(vectors: Array) -> float:
    """Of their length, in per cent."""
    sizes = np.linalg.norm(vectors, axis=1)
    return float(100 * sizes.std() / sizes.mean())


def rms(values: ArrayLike) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def axis_name(vector: Array) -> str:
    """The nearest of +X to −Z."""
    axis = int(np.abs(vector).argmax())
    return ("+" if vector[axis] > 0 else "-") + "XYZ"[axis]


def degrees_between(first: Array, second: Array) -> Array:
    angle: Array = np.degrees(np.arctan2(np.linalg.norm(np.cross(first, second), axis=-1), (first * second).sum(-1)))
    return angle


def listed(words: list[str]) -> str:
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 1 else words)
