"""The shape of three or four antennas, from the baselines that their receivers reported."""

import itertools

import numpy as np

from ahrsd import rotation
from ahrsd.errors import InputError
from ahrsd.logs.receiver_log import ReceiverLogs
from ahrsd.samples import Array, Vector

_EPOCHS = 2000
_IN_LINE = 0.05
"""Metres from the line of the first two, within which an antenna does not show the array's plane."""
_RIGID = 0.05


def measure_shape(logs: ReceiverLogs) -> list[Vector]:
    """The logs cannot tell how the array lies on the vehicle.

    So the second antenna is taken to be ahead of the first, and the plane through the first three to be level.
    """
    count = len(logs.contents)
    outcomes = logs.solve([(float(each), float(each % 2), 0.0) for each in range(count)])
    whole = (
        each.baselines.vectors_ned for each in outcomes if each.baselines and len(each.baselines.ends) == count - 1
    )
    vectors = np.array(list(itertools.islice(whole, _EPOCHS)))
    if not len(vectors):
        raise InputError(f"the {count} receivers are never fixed at one time, so give --antenna X,Y,Z for each")
    places = _in_own_axes(vectors)
    shape = np.median(places, axis=0)
    if not np.median(np.linalg.norm(places - shape, axis=2), axis=0).max() < _RIGID:
        raise InputError("the antennas do not keep one shape: are they on one rigid body, and using one base?")
    return [(0.0, 0.0, 0.0), *((x, y, z) for x, y, z in (shape.round(3) + 0.0).tolist())]


def _in_own_axes(vectors: Array) -> Array:
    forward = rotation.normalised(vectors[:, 0])
    normals = np.cross(forward[:, None], vectors[:, 1:])
    spanning = np.flatnonzero(np.median(np.linalg.norm(normals, axis=2), axis=0) > _IN_LINE)
    if len(spanning):
        down = normals[:, spanning[0]] * (-1 if np.median(normals[:, spanning[0], 2]) < 0 else 1)
    else:
        down = np.cross(forward, np.cross((0.0, 0.0, 1.0), forward))
    down = rotation.normalised(down)
    places: Array = vectors @ np.stack([forward, np.cross(down, forward), down], axis=2)
    return places
