import math

import numpy as np
import pytest

from ahrsd import rotation
from ahrsd.errors import InputError
from ahrsd.estimators.papers import gyro_free
from ahrsd.hil.world.manoeuvres import Leg, fly
from ahrsd.observations import BaselineObservation
from tests.estimators.papers.feeds import Outcome, create, numeric_jacobian, ticks, without

TURN = fly([Leg(10, speed=55, bank=45)])


@pytest.mark.parametrize("correlation_time", [math.inf, 0.5])
def test_prediction_carries_the_covariance_by_its_own_jacobian(correlation_time):
    root = np.random.default_rng(0).normal(size=(7, 7))
    motion = gyro_free.Motion(rotation.from_euler([2.0, -0.7, 4.0]), np.array([0.3, -0.2, 0.1]), root @ root.T)

    def after(change):
        moved = motion._replace(quaternion=motion.quaternion + change[:4], rates=motion.rates + change[4:])
        return gyro_free.predict(moved, 0.2, np.zeros(3), correlation_time)

    spread = numeric_jacobian(lambda change: np.concatenate(after(change)[:2]), 7) @ root
    np.testing.assert_allclose(after(np.zeros(7)).covariance, spread @ spread.T, atol=1e-3)


@pytest.mark.parametrize("options", [{}, {"rate_correlation_time": 10}])
def test_starts_cold_in_a_turn_and_is_current_between_epochs(options):
    outcome = Outcome(create("gyro-free", gnss_delay=0.07, options=options), ticks(TURN), TURN)
    later = outcome.between(1)
    assert not outcome.valid[outcome.between(0, 0.6)].any()
    assert outcome.valid[later].mean() > 0.97  # a regression bound
    assert np.sqrt(np.mean(outcome.heading[later] ** 2)) < 0.7  # A regression bound. Holding each epoch would give 2°.
    assert outcome.last.t == outcome.t[-1]
    np.testing.assert_allclose(outcome.last.rates, TURN.at(10.0).rates, atol=0.06)


def test_flags_drop_within_half_a_second_of_a_missing_epoch():
    outcome = Outcome(create("gyro-free"), without(ticks(TURN), BaselineObservation, 5.0), TURN)
    assert outcome.valid[outcome.between(4, 5)].all()
    assert not (outcome.track.tilt_valid | outcome.track.heading_valid)[outcome.between(5.5)].any()
    assert outcome.last.rates is None


def test_a_fast_roll_is_followed_or_flagged():
    roll = fly([Leg(3, speed=55), Leg(6, roll=True), Leg(3)])
    outcome = Outcome(create("gyro-free"), ticks(roll), roll)
    assert outcome.worst_valid < 5
    assert outcome.tilt[outcome.between(1)].max() < 12  # a regression bound, which holds for flagged rows too
    assert outcome.valid[-1]


def test_refuses_an_impossible_correlation_time():
    with pytest.raises(InputError, match="rate_correlation_time"):
        create("gyro-free", options={"rate_correlation_time": 0})
