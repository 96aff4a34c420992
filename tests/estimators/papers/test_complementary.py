import numpy as np
import pytest
from msgspec.structs import replace

from ahrsd import rotation
from ahrsd.estimators.papers import complementary
from ahrsd.estimators.papers.shared.measurements import DOWN
from ahrsd.estimators.papers.shared.propagation import error_between
from ahrsd.hil.world.sensors import SensorErrors
from ahrsd.samples import ImuBatch
from tests.estimators.papers.feeds import Outcome, at_rest, changed, create, numeric_jacobian, ticks


def test_alignment_is_exact_and_its_jacobians_match_finite_differences():
    attitude, known = rotation.from_euler([2.0, -0.7, 4.0]), np.array([DOWN, [0.36, 0.48, 0.8]])

    def error(change):
        seen = (known + change.reshape(2, 3)) @ rotation.to_matrix(attitude)
        return error_between(complementary.aligned(*seen, *known), attitude)

    np.testing.assert_allclose(error(np.zeros(6)), 0, atol=1e-12)
    np.testing.assert_allclose(
        np.hstack(complementary.alignment_jacobians(*known)), numeric_jacobian(error, 6), atol=1e-7
    )


@pytest.mark.parametrize(("bias", "valid"), [(0.25, True), (2.0, False)])
def test_a_gyro_bias_leaves_an_error_that_the_flag_admits(bias, valid):
    feed = ticks(
        at_rest(), 1, errors=SensorErrors(gyro_bias=0, gyro_noise=0, accel_noise=0, accel_bias=0, mag_offset=0)
    )
    feed = changed(feed, ImuBatch, lambda batch: replace(batch, gyro=batch.gyro + np.radians([bias, 0, 0])))
    outcome = Outcome(create("complementary"), feed, at_rest())
    assert outcome.tilt[-1] == pytest.approx(2 * bias, abs=0.3)
    assert outcome.last.tilt_valid == valid
    assert outcome.last.gyro_bias is None
