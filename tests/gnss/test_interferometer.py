import functools
import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from ahrsd import rotation
from ahrsd.gnss.interferometer import Interferometer, no_prior
from ahrsd.gnss.orbits.store import Orbits
from ahrsd.hil.world.broadcast import navigation_words
from ahrsd.hil.world.manoeuvres import Leg, fly, hold
from ahrsd.hil.world.sky import ReceiverErrors
from ahrsd.samples import System
from benchmarks.carrier_flight import TRIANGLE, range_errors
from benchmarks.carrier_thin import weak_skies
from tests.gnss.array import PAIR, Array, keep, resting

SQUARE = ((0, 0, 0), (1, 0, 0), (1, 1, -0.3), (0, 1, 0))
EXACT = ReceiverErrors(phase_noise=0, phase_multipath=0, code_noise=0, code_multipath=0, clock_drift=2e-5)


def strongest_gps(epoch, count):
    gps = np.flatnonzero((epoch.system == System.GPS) & (epoch.signal == 0))
    return keep(epoch, gps[np.argsort(-epoch.strength[gps], kind="stable")[:count]])


def test_work_in_steps_gives_the_same_and_its_health_can_be_asked_between_any_two():
    array = Array(TRIANGLE)
    stepped, steps, fixes = Interferometer(TRIANGLE, array.sky.orbits()), 0, 0
    for index in range(6):
        for receiver in array.receivers:
            epoch = receiver.epoch(0.2 * index)
            epoch = epoch if index % 2 else strongest_gps(epoch, 8)
            work = stepped.push_in_steps(epoch, no_prior)
            try:
                while True:
                    next(work)
                    steps += 1
                    assert np.geterr()["invalid"] == "warn"
                    stepped.health(epoch.t)
            except StopIteration as end:
                expected = array.interferometer.push(epoch, no_prior)
                assert [each.ranges.tolist() for each in end.value] == [each.ranges.tolist() for each in expected]
                fixes += len(expected)
    assert fixes >= 3
    assert steps > 6


def attitude_error(array, observation):
    truth = array.trajectory.at(observation.t).quaternion
    return rotation.to_rotation_vector(rotation.multiply(observation.quaternion, rotation.conjugate(truth)))


@pytest.mark.parametrize("length", [0.2, 1.0, 10.0])
@pytest.mark.parametrize("antennas", [PAIR, TRIANGLE, SQUARE], ids=["two", "three", "four"])
def test_a_turning_aircraft_is_fixed_at_once_with_no_prior(antennas, length):
    fixed = Array((np.array(antennas) * length).tolist()).fixed(20)
    assert len(fixed) >= 19
    assert all(each.independent and (each.quaternion is None) == (len(antennas) == 2) for each in fixed)


def test_the_stated_covariance_of_the_attitude_is_honest():
    array = Array(errors=ReceiverErrors(multipath_time=0.5))
    scores = [
        (error := attitude_error(array, each)) @ np.linalg.solve(each.attitude_covariance_ned, error)
        for each in array.fixed(200)
    ]
    assert 2.0 < np.mean(scores) < 4.0  # χ² with three degrees of freedom has a mean of 3


def test_antennas_in_a_line_give_no_full_attitude():
    fixed = Array([(0, 0, 0), (1, 0, 0), (2.5, 0, 0)]).fixed(5)
    assert [(len(each.ranges), each.quaternion) for each in fixed] == [(6, None)] * 5


def test_sampling_instants_a_millisecond_apart_cost_nothing_at_speed():
    array = Array(PAIR, fly([Leg(20, speed=200)], step=1.0), errors=EXACT)
    array.receivers[1]._clock_drift *= -1
    errors = [np.abs(range_errors(each, array.trajectory)).max() for each in array.fixed(50)]
    assert len(errors) == 50
    assert max(errors) < 0.001  # uncorrected, 200 m/s would make it up to 20 cm


def test_without_doppler_the_orbits_correct_the_gap():
    array = Array(PAIR, resting(), errors=EXACT)
    fixed = array.fixed(10, lambda epoch: replace(epoch, doppler=epoch.doppler * np.nan))
    assert len(fixed) == 10
    assert np.abs(range_errors(fixed[-1], array.trajectory)).max() < 0.001


def test_all_five_systems_are_used_and_glonass_only_between_like_receivers():
    def used(model):
        array = Array(PAIR, resting(), systems="GRECJ", bands=(1, 2, 5))
        array.receivers[1].model = model
        assert len(array.fixed(3)) == 3
        return {each["name"][0] for each in array.health().facts["satellites"] if each["used"]}

    assert used("ZED-F9P") >= set("GREC")
    assert used("ZED-F9P") - used("other") == {"R"}


def test_slips_half_cycles_and_clock_jumps_do_not_break_the_fix():
    array = Array(systems="GREC", errors=ReceiverErrors(slip_rate=0.2, silent_slip_rate=0.05))
    fixed = []
    for receiver in array.receivers * 2:
        fixed += array.fixed(15)
        receiver.reset_clock()
    assert len(fixed) >= 88  # a regression bound: 2 of 90 epochs may be lost


def test_a_half_cycle_that_is_not_resolved_is_kept_out():
    def doubt(epoch):
        doubtful = (epoch.system == System.GPS) & (epoch.receiver == 1)
        return replace(
            epoch, phase=epoch.phase + 0.5 * (doubtful & (epoch.satellite % 2 == 0)), half_cycle_resolved=~doubtful
        )

    array = Array(PAIR, errors=ReceiverErrors(slip_rate=0))
    assert len(array.fixed(5, doubt)) == 5
    assert not any(each["used"] for each in array.health().facts["satellites"] if each["name"][0] == "G")


@pytest.mark.parametrize("rank", [0, 3])
def test_one_satellite_with_heavy_multipath_is_left_out_even_the_highest(rank):
    array = Array(PAIR, resting())
    highest = np.argsort(-array.sky.view(0).sine_elevation)[rank]
    array.receivers[1].extra_multipath[array.sky.system[highest], array.sky.number[highest]] = 0.08
    errors = [np.abs(range_errors(each, array.trajectory)).max() for each in array.fixed(25)]
    assert len(errors) >= 23  # a regression bound: 2 of 25 epochs may be lost
    assert max(errors) < 0.025  # under a third of the 8 cm that was added


@pytest.mark.parametrize("lost", [0, 2])
def test_losing_an_antenna_degrades_the_solution_until_it_returns(lost):
    array = Array()
    array.run(5)
    fixed = array.fixed(20, lambda epoch: None if epoch.receiver == lost else epoch)
    assert len(fixed) == 20
    assert fixed[-1].quaternion is None
    assert (array.health().state, array.health().detail) == ("degraded", f"fixed without antenna {lost}")
    assert array.fixed(3)[-1].quaternion is not None
    assert array.health().state == "ok"


def test_three_satellites_still_help_a_filter_that_can_check_them():
    three = functools.partial(strongest_gps, count=3)
    array = Array(PAIR, resting(), errors=ReceiverErrors(slip_rate=0))
    array.run(3)
    assert not array.fixed(3, three)
    array.believe(0.5)
    fixed = array.fixed(5, three)
    assert [(len(each.ranges), each.independent) for each in fixed] == [(2, False)] * 5
    slip = np.array([1, 0, 0])
    assert not array.fixed(5, lambda epoch: replace(few := three(epoch), phase=few.phase + slip * epoch.receiver))


@pytest.mark.parametrize("count", [4, 5, 6])
def test_a_fix_is_held_while_only_a_few_satellites_remain(count):
    array = Array(PAIR, resting(), errors=ReceiverErrors(slip_rate=0, silent_slip_rate=0))
    array.believe(0.5)
    array.run(3)
    assert len(array.fixed(30, lambda epoch: strongest_gps(epoch, count), period=1.0)) == 30


def test_a_good_prior_fixes_what_the_satellites_alone_cannot():
    def count(sigma):
        array = Array(PAIR, systems="G", bands=(1,))
        if sigma:
            array.believe(sigma)
        return len(array.fixed(25))

    assert (count(None), count(0.3)) == (0, pytest.approx(24, abs=1))


@pytest.mark.parametrize("error", [8, 25, 90, 180])
def test_a_confident_wrong_prior_neither_causes_a_wrong_fix_nor_blocks_the_right_one(error):
    weak, strong = Array(PAIR, systems="G", bands=(1,)), Array(PAIR)
    for array in (weak, strong):
        array.believe(0.3, error)
    weak.run(40, period=1.0)
    assert [each.independent for each in strong.fixed(5)] == [True] * 5


@pytest.mark.parametrize("systems", ["G", "GEC"])
@pytest.mark.parametrize("off", [-0.1, 0.1])
def test_a_spacing_ten_centimetres_off_is_never_trusted(off, systems):
    array = Array(PAIR, resting(), systems, configured=[(0, 0, 0), (1 + off, 0, 0)])
    assert not array.fixed(60, period=1.0)
    health = array.health()
    assert health.state == "failed"
    assert f"given as {1 + off:.2f} m: check the antenna spacing" in health.detail


def test_wrong_integers_that_the_filter_has_come_to_believe_are_given_up():
    array = Array(PAIR, resting(), "GE", (1,))
    array.run(3)
    array.believe(0.3, 40)
    track = array.interferometer._solver.in_use[0]
    believed = rotation.rotate(array.prior(array.t).quaternion, PAIR[1])
    track.integers -= np.round(track.differences.design @ (believed - track.vector))
    assert len(array.fixed(5)) >= 3


def test_chance_fits_that_last_for_minutes_at_rest_are_not_trusted():
    fixed, wrong, _ = weak_skies(12)
    assert fixed > 10
    assert wrong == 0


def test_one_misplaced_antenna_of_three_is_named():
    array = Array([(0, 0, 0), (1, 0, 0), (0, 1, 0)], configured=[(0, 0, 0), (1, 0, 0), (0.15, 0.99, 0)])
    assert not array.fixed(10)
    assert "antennas 1 and 2 measure 1.4" in array.health().detail


def test_swapped_receivers_do_not_turn_the_horizon_upside_down():
    array = Array(configured=[TRIANGLE[0], TRIANGLE[2], TRIANGLE[1]])
    assert not array.fixed(10)
    assert not array.fixed(10, lambda epoch: None if epoch.receiver == 2 else epoch)
    assert "swapped" in array.health().detail


def test_a_real_roll_through_inverted_flight_stays_fixed_while_satellites_are_heard():
    array = Array(trajectory=hold([Leg(1), Leg(8, roll=True), Leg(1)]), errors=ReceiverErrors(body_mask=-math.pi / 2))
    assert len(array.fixed(45)) == 45


def test_it_starts_cold_from_the_broadcast_orbits():
    array = Array(PAIR, resting())
    array.interferometer = Interferometer(PAIR, Orbits())
    assert array.health().state == "starting"
    array.run(1, period=1.0)
    assert "orbits" in array.health().detail
    while not array.fixed(1, period=1.0):
        assert array.t < 45
        for words in navigation_words(array.sky, array.receivers[0], array.t - 1, array.t):
            array.interferometer.push(words, no_prior)


def test_health_names_a_silent_receiver_and_is_json():
    array = Array(PAIR)
    array.run(3)
    facts = json.loads(json.dumps(array.health().facts, allow_nan=False))
    assert (facts["fix"], facts["lengths"]) == ("fixed", [pytest.approx(1.0, abs=0.02)])
    array.run(20, lambda epoch: None if epoch.receiver else epoch)
    health = array.health()
    assert (health.state, health.facts["fix"]) == ("failed", "none")
    assert "receiver 1" in health.detail


@pytest.fixture(scope="module")
def sound_epochs():
    array = Array(trajectory=resting())
    return array.sky.orbits(), [receiver.epoch(step / 5) for step in range(4) for receiver in array.receivers]


@given(st.data())
def test_damaged_epochs_never_raise_or_give_numbers_that_are_not_finite(sound_epochs, data):
    orbits, epochs = sound_epochs
    interferometer = Interferometer(TRIANGLE, orbits)
    for epoch in epochs:
        name = data.draw(st.sampled_from([*epoch.__struct_fields__[:-2], *[""] * 6]))
        if name:
            value = np.array(getattr(epoch, name))
            kinds = {"f": st.floats(), "i": st.integers(-7 * (name == "channel"), 255), "b": st.booleans()}
            value[slice(None, None, data.draw(st.integers(1, 40))) if value.ndim else ()] = data.draw(
                kinds[value.dtype.kind]
            )
            epoch = replace(epoch, **{name: value if value.ndim else value.item()})
        for observation in interferometer.push(
            keep(epoch, slice(data.draw(st.sampled_from([None] * 5 + [0, 1, 5])))), no_prior
        ):
            assert np.isfinite(observation.ranges).all()
            assert np.linalg.eigvalsh(observation.covariance).min() > 0
        json.dumps(interferometer.health(0.5).facts, allow_nan=False)
