"""Vectors, matrices (by rows) and quaternions as tuples, which compile to C structs.

This is the library for compiled code and for single rotations. `ahrsd.rotation` is the one for NumPy arrays.
"""

import math

import numpy as np

from ahrsd.samples import Array, Vector

Quaternion = tuple[float, float, float, float]
Matrix = tuple[Vector, Vector, Vector]

PI = 3.141592653589793
DEGREE = PI / 180
NEVER = -1e30
"""The time of what has not happened yet."""
ZERO = (0.0, 0.0, 0.0)
NORTH = (1.0, 0.0, 0.0)
EAST = (0.0, 1.0, 0.0)
DOWN = (0.0, 0.0, 1.0)
IDENTITY = (1.0, 0.0, 0.0, 0.0)
ZEROS = (ZERO, ZERO, ZERO)


def vector(x: float, y: float, z: float) -> Vector:
    """For a local variable: Cython gives a bare tuple a type of its own in each module."""
    return x, y, z


def matrix(first: Vector, second: Vector, third: Vector) -> Matrix:
    return first, second, third


def square(value: float) -> float:
    return value * value


def clamped(value: float, least: float, most: float) -> float:
    return max(least, min(most, value))


def wrapped(angle: float) -> float:
    return math.atan2(math.sin(angle), math.cos(angle))


def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


def subtract(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


def scaled(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


def add_scaled(a: Vector, b: Vector, factor: float) -> Vector:
    return a[0] + b[0] * factor, a[1] + b[1] * factor, a[2] + b[2] * factor


def towards(a: Vector, b: Vector, share: float) -> Vector:
    return add_scaled(a, subtract(b, a), share)


def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


def distance(a: Vector, b: Vector) -> float:
    return norm(subtract(a, b))


def level(a: Vector) -> Vector:
    return a[0], a[1], 0.0


def level_norm(a: Vector) -> float:
    return math.sqrt(a[0] * a[0] + a[1] * a[1])


def unit(a: Vector) -> Vector:
    return scaled(a, 1 / (norm(a) + 1e-30))


def bearing(a: Vector) -> float:
    return math.atan2(a[1], a[0])


def shrunk(a: Vector, noise: float) -> Vector:
    """Zero when no longer than its noise. A Jacobian that is only noise would make a state look observable."""
    return scaled(a, max(0.0, 1 - noise * noise / (dot(a, a) + 1e-30)))


def held(old: Vector, new: Vector, noise: float) -> Vector:
    """Each component stays as it was until it clearly changes, for a Jacobian that must be free of noise."""
    return (
        new[0] if abs(new[0] - old[0]) > noise else old[0],
        new[1] if abs(new[1] - old[1]) > noise else old[1],
        new[2] if abs(new[2] - old[2]) > noise else old[2],
    )


def component(a: Vector, index: int) -> float:
    return a[0] if index == 0 else a[1] if index == 1 else a[2]


def axis(index: int) -> Vector:
    return 1.0 if index == 0 else 0.0, 1.0 if index == 1 else 0.0, 1.0 if index == 2 else 0.0


def times(m: Matrix, a: Vector) -> Vector:
    return dot(m[0], a), dot(m[1], a), dot(m[2], a)


def transposed_times(m: Matrix, a: Vector) -> Vector:
    return add_scaled(add_scaled(scaled(m[0], a[0]), m[1], a[1]), m[2], a[2])


def transposed(m: Matrix) -> Matrix:
    return (m[0][0], m[1][0], m[2][0]), (m[0][1], m[1][1], m[2][1]), (m[0][2], m[1][2], m[2][2])


def product(a: Matrix, b: Matrix) -> Matrix:
    return transposed_times(b, a[0]), transposed_times(b, a[1]), transposed_times(b, a[2])


def blend(a: Matrix, b: Matrix, factor: float) -> Matrix:
    return add_scaled(a[0], b[0], factor), add_scaled(a[1], b[1], factor), add_scaled(a[2], b[2], factor)


def diagonal(a: Vector) -> Matrix:
    return (a[0], 0.0, 0.0), (0.0, a[1], 0.0), (0.0, 0.0, a[2])


def skew(a: Vector) -> Matrix:
    return (0.0, -a[2], a[1]), (a[2], 0.0, -a[0]), (-a[1], a[0], 0.0)


def inverse(m: Matrix) -> Matrix:
    cofactors = cross(m[1], m[2]), cross(m[2], m[0]), cross(m[0], m[1])
    return blend(ZEROS, transposed(cofactors), 1 / dot(m[0], cofactors[0]))


def outer(a: Vector) -> Matrix:
    return scaled(a, a[0]), scaled(a, a[1]), scaled(a, a[2])


def transformed(rows: Array, m: Matrix, shift: Vector, keep_zeros: bool) -> Array:
    """`m` · row + `shift`, for each row. NumPy takes several times as long over the few rows of a tick."""
    if rows.shape[1] != 3:
        raise ValueError("each row must be a vector")
    out = result = np.zeros((rows.shape[0], 3))
    for i in range(rows.shape[0]):
        row = vector(rows[i, 0], rows[i, 1], rows[i, 2])
        if not (keep_zeros and row[0] == row[1] == row[2] == 0):
            out[i, 0], out[i, 1], out[i, 2] = add(times(m, row), shift)
    return result


def multiply(p: Quaternion, q: Quaternion) -> Quaternion:
    return (
        p[0] * q[0] - p[1] * q[1] - p[2] * q[2] - p[3] * q[3],
        p[0] * q[1] + p[1] * q[0] + p[2] * q[3] - p[3] * q[2],
        p[0] * q[2] - p[1] * q[3] + p[2] * q[0] + p[3] * q[1],
        p[0] * q[3] + p[1] * q[2] - p[2] * q[1] + p[3] * q[0],
    )


def conjugate(q: Quaternion) -> Quaternion:
    return q[0], -q[1], -q[2], -q[3]


def normalised(q: Quaternion) -> Quaternion:
    factor = 1 / math.sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
    return q[0] * factor, q[1] * factor, q[2] * factor, q[3] * factor


def to_matrix(q: Quaternion) -> Matrix:
    w, x, y, z = q
    return (
        (1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)),
        (2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)),
        (2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)),
    )


def rotate(q: Quaternion, a: Vector) -> Vector:
    return times(to_matrix(q), a)


def euler_angles(q: Quaternion) -> Vector:
    """Roll, pitch, and heading from 0 to 2π."""
    north, east, down = to_matrix(q)
    heading = math.atan2(east[0], north[0])
    return math.atan2(down[1], down[2]), math.asin(clamped(-down[0], -1.0, 1.0)), heading + 2 * PI * (heading < 0)


def from_rotation_vector(turn: Vector) -> Quaternion:
    squared = dot(turn, turn)
    if squared < 0.01:  # the series is good to 1e-13 here, and far quicker
        cosine = 1 - squared * (1 / 8.0 - squared * (1 / 384.0 - squared * (1 / 46080.0)))
        factor = 0.5 - squared * (1 / 48.0 - squared * (1 / 3840.0 - squared * (1 / 645120.0)))
    else:
        angle = math.sqrt(squared)
        cosine, factor = math.cos(angle / 2), math.sin(angle / 2) / angle
    return cosine, turn[0] * factor, turn[1] * factor, turn[2] * factor


def to_rotation_vector(q: Quaternion) -> Vector:
    """The shorter way round."""
    sine = math.sqrt(q[1] * q[1] + q[2] * q[2] + q[3] * q[3]) + 1e-30
    return scaled((q[1], q[2], q[3]), math.copysign(2 * math.atan2(sine, abs(q[0])) / sine, q[0]))


def angle_between(p: Quaternion, q: Quaternion) -> float:
    return norm(to_rotation_vector(multiply(q, conjugate(p))))


def rotation_between(start: Vector, end: Vector) -> Vector:
    """The least rotation that points `start` along `end`."""
    normal = cross(start, end)
    angle = math.atan2(norm(normal), dot(start, end))
    if norm(normal) < 1e-9 * norm(start) * norm(end):  # opposite: any axis at right angles will do
        normal = cross(start, EAST if abs(start[1]) < 0.5 * norm(start) else NORTH)
    return scaled(unit(normal), angle)


def levelling(force_ned: Vector) -> Vector:
    """The least rotation that makes a specific force point straight up."""
    return rotation_between(force_ned, (0.0, 0.0, -1.0))
