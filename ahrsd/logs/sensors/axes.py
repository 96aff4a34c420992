"""The two ways in which options name axes."""

import re

import numpy as np

from ahrsd.errors import InputError
from ahrsd.samples import Array

_DIRECTIONS = dict(zip("frdblu", np.vstack([np.eye(3), -np.eye(3)]), strict=True))


def body_from_sensor(letters: str) -> Array:
    """From `--axes`: where the sensor's x, y and z point."""
    letters = re.sub(r"[\s,]", "", letters.lower())
    known = len(letters) == 3 and set(letters) <= _DIRECTIONS.keys()
    matrix = np.column_stack([_DIRECTIONS[letter] for letter in letters]) if known else np.zeros((3, 3))
    if abs(handedness := np.linalg.det(matrix)) < 0.5:
        raise InputError(
            "--axes takes three of the letters f b r l u d, for where x, y and z point: one each of forward or back, "
            f"right or left, and up or down, such as flu. It cannot be {letters!r}"
        )
    if handedness < 0:
        near = " or ".join(letters_of(matrix * signs) for signs in ((1, 1, -1), (1, -1, 1)))
        raise InputError(
            f"--axes {letters} is left-handed, and a sensor's axes are not: did you mean {near}? "
            "For a log that is mirrored, use --gyro-axes, --accel-axes and --mag-axes"
        )
    return matrix


def letters_of(matrix: Array) -> str:
    return "".join(max(_DIRECTIONS, key=lambda letter: _DIRECTIONS[letter] @ column) for column in matrix.T)


def turned_over(matrix: Array) -> str:
    """The letters for the same sensor with its forward kept, and up for down."""
    return letters_of(np.diag([1, -1, -1]) @ matrix)


def column_order(sensor: str, option: str) -> Array:
    """From such as `--mag-axes y,x,-z`: which of a sensor's columns lie along the log's x, y and z."""
    terms = re.fullmatch(r"([-+]?[xyz])" * 3, re.sub(r"[\s,]", "", option.lower()))
    if not terms or len({term[-1] for term in terms.groups()}) < 3:
        raise InputError(f"--{sensor}-axes takes x, y and z in some order with signs, such as y,x,-z, not {option!r}")
    return np.array([np.eye(3)["xyz".index(term[-1])] * (-1 if "-" in term else 1) for term in terms.groups()])


def order_option(sensor: str, matrix: Array) -> str:
    terms = ("-" * bool(row.sum() < 0) + "xyz"[np.abs(row).argmax()] for row in matrix)
    return f"--{sensor}-axes={','.join(terms)}"
