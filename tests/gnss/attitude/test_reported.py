import math

import numpy as np
import pytest

from ahrsd import rotation
from ahrsd.gnss.interferometer import Interferometer, no_prior
from ahrsd.gnss.orbits.store import Orbits
from ahrsd.samples import ReceiverHeading, RelativePosition
from benchmarks.carrier_flight import TRIANGLE
from tests.gnss.array import PAIR, Array, resting

ATTITUDE = rotation.from_euler(np.radians([20, -10, 250]))


def report(receiver, vector, t=0.0, fixed=True, moving_base=True):
    return RelativePosition(t, receiver, t, tuple(vector), (0.01, 0.01, 0.01), fixed, moving_base)


def observed(antennas, *samples, **options):
    interferometer = Interferometer(antennas, Orbits(), **options)
    observations = [each for sample in samples for each in interferometer.push(sample, no_prior)]
    return observations, interferometer.health(samples[-1].t)


@pytest.mark.parametrize(("rover", "body"), [(1, (1, 0, 0)), (0, (-1, 0, 0))])
def test_a_moving_base_vector_runs_from_the_base_whichever_receiver_is_the_rover(rover, body):
    (observation,), health = observed(PAIR, report(rover, rotation.rotate(ATTITUDE, body)))
    assert observation.ranges == pytest.approx(rotation.rotate(ATTITUDE, observation.baselines_body[0]))
    assert health.state == "ok"


@pytest.mark.parametrize("moving_base", [True, False])
def test_several_rovers_give_the_full_attitude(moving_base):
    places = rotation.rotate(ATTITUDE, TRIANGLE)
    vectors = places - (places[0] if moving_base else (5000, -300, 20))
    reports = [report(index, each, moving_base=moving_base) for index, each in enumerate(vectors)][moving_base:]
    (observation,), _ = observed(TRIANGLE, *reports)
    assert abs(observation.quaternion @ ATTITUDE) == pytest.approx(1.0)


@pytest.mark.parametrize(("length", "fixed", "cause"), [(1.0, False, "not fixed"), (1.1, True, "antenna spacing")])
def test_a_float_baseline_or_one_of_the_wrong_length_is_not_used(length, fixed, cause):
    observations, health = observed(PAIR, *(report(1, (length, 0, 0), t, fixed) for t in range(4)))
    assert not observations
    assert cause in health.detail


def test_one_rover_on_a_fixed_base_is_no_baseline():
    assert not observed(PAIR, *(report(1, (1, 0, 0), t, moving_base=False) for t in range(4)))[0]


def test_a_rover_whose_base_is_not_configured_says_so():
    observations, health = observed(PAIR[:1], report(0, (1, 0, 0)))
    assert (observations, health.state) == ([], "failed")
    assert "second_antenna" in health.detail


def test_a_baseline_made_of_phases_already_in_use_is_not_counted_twice():
    array = Array(PAIR, resting())
    (observation,) = array.fixed(1)
    assert not array.interferometer.push(report(1, observation.ranges), no_prior)


@pytest.mark.parametrize(("rover", "line"), [(0, (-1, 0, 0)), (1, (1, 0, 0))])
def test_a_zed_f9h_gives_the_bearing_from_its_base(rover, line):
    (observation,), _ = observed(PAIR, ReceiverHeading(0, rover, 1.0, moving_base=True), unwired=not rover)
    assert observation.baseline_body == line


def test_hdt_and_ths_of_one_epoch_count_once():
    headings = [ReceiverHeading(t, 0, heading) for t, heading in ((0, 1.0), (0.001, 1.0), (0.2, math.nan), (0.4, 2.0))]
    observations, health = observed(PAIR[:1], *headings)
    assert [(each.heading, each.baseline_body) for each in observations] == [(1, (1, 0, 0)), (2, (1, 0, 0))]
    assert health.facts["fix"] == "fixed"


@pytest.mark.parametrize(("unwired", "line"), [(True, (0, 2, 0)), (False, (1, 0, 0))])
def test_a_heading_runs_to_the_second_antenna_only_if_that_is_the_receivers_own(unwired, line):
    (observation,), _ = observed([(0, -1, 0), (0, 1, 0)], ReceiverHeading(0, 0, 1.0), unwired=unwired)
    assert observation.baseline_body == line
