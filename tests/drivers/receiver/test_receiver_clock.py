"""The limits are regression bounds. For scale, a stamp taken on arrival is 20 ms late on average."""

import math

import numpy as np
import pytest

from ahrsd.drivers.receiver.clock import ArrivalClock, LogClock
from ahrsd.earth import WEEK

LATENCY = 0.04


def errors(seconds, drift=0.0, start=1000.0, arrive=lambda t, arrival: arrival, say=lambda t, receiver: t, receivers=1):
    """By epoch and receiver: stamp less true time and shortest delay, at 5 Hz with 20 ms of mean jitter."""
    clock, random, rows = ArrivalClock(), np.random.default_rng(1), []
    for t in (np.arange(seconds * 5) / 5).tolist():
        ideal = 77.0 + t * (1 + drift) + LATENCY
        row = []
        for receiver in range(receivers):
            arrival = arrive(t, ideal + random.exponential(0.02))
            stamp = arrival and clock.stamp(receiver, (start + say(t, receiver)) % WEEK, WEEK, arrival)
            row.append(math.nan if stamp is None else stamp - ideal)
        rows.append(row)
    return np.array(rows)


@pytest.mark.parametrize("drift", [0.0, 50e-6, -50e-6, 500e-6, -500e-6])
def test_jitter_and_drift_stay_out_of_the_stamps(drift):
    error = errors(600, drift)
    assert np.abs(error[25:]).max() < 0.008
    assert np.abs(error[300:]).max() < 0.002


def test_the_week_rolls_over_unseen():
    assert np.abs(errors(120, start=WEEK - 60)[100:]).max() < 0.003


@pytest.mark.parametrize("pause", [0.2, 1.0, 30.0, 200.0])
def test_the_backlog_after_a_pause_is_stamped_with_when_it_was_true(pause):
    error = errors(400, 20e-6, arrive=lambda t, arrival: 177.1 + pause if 100 <= t < 100 + pause else arrival)
    assert np.abs(error[400:]).max() < 0.015


def test_a_start_on_a_backlog_is_put_right_by_the_first_fresh_message():
    error = errors(20, arrive=lambda t, arrival: max(arrival, 80.05))
    assert np.abs(error[17:]).max() < 0.03


@pytest.mark.parametrize("gap", [5, 70, 3600])
def test_stamps_are_right_again_after_a_gap(gap):
    error = errors(gap + 130, 80e-6, arrive=lambda t, arrival: None if 100 <= t < 100 + gap else arrival)
    assert np.abs(error[-150:]).max() < 0.06
    assert np.abs(error[-100:]).max() < 0.004


@pytest.mark.parametrize("wrong_by", [1.0, -1.0, 4000.0])
def test_one_wrong_time_moves_no_other_stamp(wrong_by):
    error = errors(60, say=lambda t, _: t + wrong_by * (t == 30))
    assert np.abs(np.delete(error, 150)[100:]).max() < 0.003
    assert math.isnan(error[150, 0]) or wrong_by < 0


@pytest.mark.parametrize("step", [3.0, -3.0])
def test_a_lasting_step_in_the_receivers_time_is_followed(step):
    assert np.abs(errors(80, say=lambda t, _: t + step * (t >= 30))[-100:]).max() < 0.004


def test_a_receiver_with_a_wrong_leap_second_does_not_move_the_others():
    assert np.abs(errors(60, say=lambda t, receiver: t + receiver, receivers=2)[100:]).max() < 0.005


def test_a_slow_receiver_takes_the_stamps_of_the_promptest():
    clock = ArrivalClock()
    for t in range(20):
        prompt, slow = clock.stamp(0, t, WEEK, t + 5.03), clock.stamp(1, t, WEEK, t + 5.2)
        assert slow == pytest.approx(prompt) == pytest.approx(t + 5.03)


def test_a_logs_time_runs_on_through_the_end_of_the_week():
    clock = LogClock()
    assert clock.stamp(0, 2400 * WEEK - 1, math.inf, 0) == 2400 * WEEK - 1
    assert clock.stamp(0, 0.5, WEEK, 0) == 2400 * WEEK + 0.5
