"""A serial link that is too slow delivers every epoch late."""

import numpy as np
import pytest

from ahrsd import rotation
from ahrsd.estimators.base import FilterSettings
from ahrsd.estimators.mekf.filter import Mekf
from ahrsd.hil.world.manoeuvres import TRAJECTORIES
from ahrsd.hil.world.sensors import simulate
from ahrsd.observations import BaselineObservation
from ahrsd.samples import GnssFix, ImuBatch


def errors_while_valid(lag):
    rows, truth = simulate(TRAJECTORIES["rest"](), seed=1, end=25)
    mekf, noise, errors = Mekf(FilterSettings("aircraft")), np.random.default_rng(0), []
    for end in range(20, len(rows.t) + 1, 20):
        mekf.push(ImuBatch(rows.t[end - 20 : end], rows.gyro[end - 20 : end], rows.accel[end - 20 : end]))
        stamp, baseline = rows.t[end - 1] - lag, rotation.rotate(truth[0], (1, 0, 0)) + noise.normal(0, 0.003, 3)
        mekf.push(GnssFix(stamp, None, tuple(noise.normal(0, 0.06, 3))))
        body = np.tile([1.0, 0.0, 0.0], (3, 1))
        mekf.push(BaselineObservation(stamp, baseline, np.eye(3), body, np.eye(3) * 0.003**2, independent=True))
        solution = mekf.solution(rows.t[end - 1])
        if solution.heading_valid:
            errors.append(np.degrees(np.hypot(*rotation.attitude_errors(solution.quaternion, truth[0]))))
    return errors


@pytest.mark.parametrize("lag", [0.8, 1.5, 1.9])
def test_antennas_heard_long_after_do_not_set_the_gyro_bias_swinging(lag):
    errors = errors_while_valid(lag)
    assert len(errors) > 60
    assert max(errors) < 3


def test_antennas_heard_too_long_after_give_no_heading():
    assert errors_while_valid(2.4) == []
