import itertools

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.estimators.mekf.uncompiled import mekf

FINE = 1e-4
PHASE = 2 * np.pi * 4 * (np.arange(20000) + 0.5) * FINE


def integrate(rates, forces, edges):
    """From the means between `edges`, as a chip gives them."""
    strapdown = mekf.core.strapdown.Strapdown()
    for start, end in itertools.pairwise(edges):
        gyro, accel = rates[start:end].mean(axis=0), forces[start:end].mean(axis=0)
        strapdown.advance(end * FINE, (end - start) * FINE, tuple(gyro), tuple(accel))
    return Rotation.from_quat(strapdown.attitude, scalar_first=True), np.array(strapdown.delta_velocity)


@pytest.fixture(params=["even", "uneven"])
def edges(request):
    jitter = np.random.default_rng(0).integers(-30, 30, 199) * (request.param == "uneven")
    return [0, *(np.arange(100, 20000, 100) + jitter).tolist(), 20000]


def test_coning_does_not_drift(edges):
    """A 4 Hz cone of 5° at 100 Hz: without the correction the attitude drifts by 0.1° in these two seconds."""
    half_angle, speed = np.radians(5), 2 * np.pi * 4
    rates = speed * np.column_stack(
        [-np.sin(half_angle) * np.sin(PHASE), np.sin(half_angle) * np.cos(PHASE), np.cos(half_angle) - 1 + 0 * PHASE]
    )
    attitude, _ = integrate(rates, 0 * rates, edges)
    assert np.degrees(attitude.magnitude()) < 0.01  # eight whole cones end where they began


def test_sculling_is_not_lost(edges):
    """Rolling in step with a sideways force gives a net push, of which plain sums miss 1%."""
    roll = 0.1 * np.sin(PHASE)
    rates = np.outer(0.1 * 2 * np.pi * 4 * np.cos(PHASE), [1, 0, 0])
    forces = np.outer(10 * np.sin(PHASE), [0, 1, 0])
    exact = Rotation.from_rotvec(np.outer(roll, [1, 0, 0])).apply(forces).sum(axis=0) * FINE
    assert np.linalg.norm(integrate(rates, forces, edges)[1] - exact) < 0.002 * np.linalg.norm(exact)
