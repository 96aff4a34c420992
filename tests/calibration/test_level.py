import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ahrsd.calibration.fit import Refused
from ahrsd.calibration.level import fit_level
from tests.calibration.sessions import RATE, Session, degrees_apart, euler


def readings(poses, mounting=None):
    accel = Session().rest().poses(poses).ideal().accel
    return (mounting or euler()).inv().apply(accel) + np.random.default_rng(0).normal(0, 0.03, accel.shape)


def test_all_24_square_mountings_and_any_between_are_found():
    for mounting in [*Rotation.create_group("O"), *Rotation.random(12, random_state=0)]:
        fit = fit_level(readings([euler(pitch=20)], mounting), rate=RATE)
        assert fit.verdict == "good"
        assert degrees_apart(fit.matrix, mounting.as_matrix()) < 0.15  # a regression bound
        assert degrees_apart(euler(*fit.parameters["mounting"].value).as_matrix(), mounting.as_matrix()) < 0.15


@pytest.mark.parametrize("poses", [[euler(pitch=90)], [euler(pitch=15), euler(pitch=30), euler()]])
def test_the_nose_may_go_straight_up_or_up_in_steps_and_down_again(poses):
    assert degrees_apart(fit_level(readings(poses)).matrix, np.eye(3)) < 0.15


def test_a_small_lift_is_partial():
    assert fit_level(readings([euler(pitch=6)]), rate=RATE).verdict == "partial"


@pytest.mark.parametrize(
    ("poses", "cause"),
    [
        ([euler(pitch=2)], "only one pose"),
        ([euler(roll=180)], "no nose-up pose"),
        ([euler(pitch=20), euler(roll=20)], "several directions"),
    ],
)
def test_poses_that_do_not_show_forward_are_refused(poses, cause):
    with pytest.raises(Refused, match=cause):
        fit_level(readings(poses), rate=RATE)
