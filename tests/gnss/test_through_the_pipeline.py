"""Carrier phase and the filter together, with the faults that users of other systems have met."""

import math

import numpy as np
import pytest

from ahrsd import earth, rotation
from ahrsd.hil.world.manoeuvres import Leg, drive, figure_of_eight, fly, hold
from ahrsd.samples import RawEpoch, ReceiverHeading, RelativePosition
from benchmarks.carrier_flight import Flight
from tests.gnss.array import PAIR


def worst_valid_heading(steps):
    return max(abs(step.heading_error) for step in steps if step.solution.heading_valid)


def test_in_flight_heading_is_accurate_and_returns_within_a_second_of_an_outage():
    flight, steps = Flight(figure_of_eight(90)), []
    for step in flight.steps(90):
        steps.append(step)
        for receiver in flight.receivers:
            receiver.jammed = 50 < step.t < 60
    assert not sum(map(flight.wrong_fixes, steps))
    assert not any(step.observations for step in steps if 51 < step.t < 60)
    assert any(step.observations for step in steps if 60 < step.t < 61)
    assert np.sqrt(np.mean([step.heading_error**2 for step in steps if step.t > 10])) < 0.25  # a regression bound


def test_without_an_imu_three_antennas_follow_a_turn():
    steps = list(Flight(fly([Leg(15, speed=40, bank=30)]), filter="gyro-free").steps(12))[15:]
    assert all(step.solution.heading_valid for step in steps)
    assert worst_valid_heading(steps) < 1.5  # a regression bound


def test_yaw_is_right_and_accepted_when_a_sloping_baseline_is_banked():
    flight = Flight(hold([Leg(25, bank=30)]), [(0, 0, 0), (1, 0, -0.4)], vehicle="rover")
    steps = list(flight.steps(20))[25:]
    assert all(step.observations and step.solution.heading_source == "gnss" for step in steps)
    assert all(step.solution.heading_valid for step in steps)
    assert worst_valid_heading(steps) < 1.0
    assert steps[-1].solution.resets == steps[0].solution.resets


def test_late_repeated_and_reordered_epochs_in_a_fast_turn_over_the_end_of_the_week():
    end_of_week = earth.utc_from_gps(2400, 0.0)
    flight = Flight(hold([Leg(4), Leg(25, turn=30)], utc=end_of_week - 15), PAIR, vehicle="rover")
    random, held, weeks = np.random.default_rng(0), [], set()

    def disordered(t):
        due, held[:] = list(held), []
        now = []
        for sample in flight.measure(t):
            fate = int(random.integers(8)) if isinstance(sample, RawEpoch) else 7
            weeks.add(getattr(sample, "week", 2400))
            now += [sample] * (fate > 1)  # 0 is lost
            held.extend([sample] * (fate in (1, 2)))  # 1 comes late, 2 comes again
        return now + due if random.integers(2) else due + now

    steps = list(flight.steps(28, disordered))
    stamps = [each.t for step in steps for each in step.observations]
    assert weeks == {2399, 2400}
    # Each of two receivers loses 1 in 8, so at most 77% pair; a regression bound.
    assert len(stamps) > 0.55 * len(steps)
    assert np.diff(stamps).min() > 0.19  # epochs are 0.2 s apart, so none came twice
    assert np.diff(stamps).max() < 1.5  # a regression bound
    assert not sum(map(flight.wrong_fixes, steps))
    assert all(step.solution.heading_valid for step in steps[25:])
    assert worst_valid_heading(steps[25:]) < 1.0


@pytest.mark.parametrize("kind", [RelativePosition, ReceiverHeading])
@pytest.mark.parametrize("seconds", [3, 25])
def test_a_fixed_heading_that_steps_by_ninety_degrees_while_driving_is_not_followed(kind, seconds):
    trajectory = drive([Leg(5), Leg(5, speed=8), Leg(60, turn=4)])
    flight = Flight(trajectory, PAIR, vehicle="rover", systems="G")

    def reported(t):
        north, east, down = rotation.rotate(trajectory.at(t).quaternion, PAIR[1]).tolist()
        if 25 < t < 25 + seconds:
            north, east = -east, north
        fix = flight.receivers[0].fix(t)
        if kind is ReceiverHeading:
            return [fix, ReceiverHeading(t, 0, math.atan2(east, north))]
        return [fix, RelativePosition(t, 1, t, (north, east, down), (0.01, 0.01, 0.01), True, True)]

    steps = list(flight.steps(35 + seconds, reported))
    assert worst_valid_heading(steps) < 5.0
    assert (steps[-1].solution.heading_valid, steps[-1].solution.heading_source) == (True, "gnss")


def test_a_wrong_spacing_shows_in_the_pipelines_health():
    flight = Flight(hold([Leg(10)]), PAIR, configured=[(0, 0, 0), (1.1, 0, 0)], vehicle="rover")
    steps = list(flight.steps(5))
    assert not any(step.observations or step.solution.heading_valid for step in steps)
    assert "antenna spacing" in flight.pipeline.health()["carrier_phase"].detail
