import math

import numpy as np
import pytest
from msgspec.structs import replace

from ahrsd import rotation
from ahrsd.hil.world.manoeuvres import Leg, fly
from ahrsd.observations import BaselineObservation, HeadingObservation
from ahrsd.samples import GnssFix, MagSample
from tests.estimators.papers.feeds import ANTENNAS, Outcome, at_rest, changed, create, ticks, without


def test_heading_is_magnetic_until_a_fix_gives_the_declination():
    feed, estimator = without(ticks(at_rest(), 1), GnssFix, 0, 5), create("mekf6", vehicle="handheld", position=None)
    before, after = Outcome(estimator, feed[:120], at_rest()), Outcome(estimator, feed[120:], at_rest())
    assert (before.last.heading_is_true, before.last.declination, before.last.heading_source) == (
        False,
        None,
        "magnetometer",
    )
    assert after.last.heading_is_true
    assert before.heading[-1] == pytest.approx(math.degrees(after.last.declination), abs=2)
    assert after.heading[-1] < 2
    assert after.last.heading_valid


@pytest.mark.parametrize("kind", ["ranges", "heading"])
@pytest.mark.parametrize("compass", ["none", "reversed"])
def test_two_antennas_give_the_heading_from_any_start(kind, compass):
    south = fly([Leg(8, speed=55, climb=8)], heading=180)
    feed = ticks(south, 2)
    if kind == "heading":
        feed = changed(
            feed, BaselineObservation, lambda x: HeadingObservation(x.t, math.pi / 2, 0.005, (0.0, -1.0, 0.0))
        )
    half_turn = rotation.from_euler([0.0, 0.0, math.pi])
    wrong = tuple(rotation.rotate(half_turn, south.field_ned) @ rotation.to_matrix(south.attitude(0.0)))
    feed = changed(feed, MagSample, lambda mag: replace(mag, field=wrong) if compass == "reversed" else None)
    outcome = Outcome(create("mekf6", antennas_body=ANTENNAS[:2]), feed, south)
    assert outcome.last.heading_source == "gnss"
    assert outcome.last.heading_valid
    assert outcome.heading[outcome.between(4)].max() < 1.5  # a regression bound
    assert outcome.worst_valid < 5


def test_airspeed_is_preferred_to_the_speed_over_the_ground():
    gale = fly([Leg(25, speed=40, bank=25)], wind_ned=(0.0, 20.0, 0.0))
    errors = [Outcome(create("mekf6"), ticks(gale, 1, airspeed_rate=rate), gale).tilt[100:] for rate in (0, 5)]
    assert np.mean(errors[1]) < min(1.5, np.mean(errors[0]) / 2)
