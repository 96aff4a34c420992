import numpy as np
import pytest

from ahrsd.drivers.sample_clock import ClockSlip, SampleClock


def test_a_day_of_warming_and_cooling_leaves_the_stamps_within_half_a_period():
    random = np.random.default_rng(0)
    looks = 5e6 + np.arange(0, 86400, 0.9) + random.uniform(0, 0.005, 96000)
    rates = 200 * (1.02 + 0.001 * np.sin(looks / 1500))
    made = np.append(0.0, np.cumsum(rates[1:] * np.diff(looks)))
    newest = looks - made % 1 / rates
    clock, errors = SampleClock(0.005, 0.0025), []
    for look, count, truth in zip(looks[1:].tolist(), np.diff(made.astype(int)).tolist(), newest[1:], strict=True):
        stamp = clock.stamps(count, look, look)[-1]
        assert stamp <= look
        errors.append(stamp - truth)
    assert np.abs(errors[50:]).max() < 0.0025  # half a sample period
    assert np.std(errors) < 0.001


def test_a_look_that_was_held_up_does_not_move_the_stamps():
    clock = SampleClock(0.005, 0.0025)
    for index in range(1, 200):
        last = clock.stamps(2, index * 0.01 + 0.0025, index * 0.01 + 0.0025)[-1]
    assert clock.stamps(2, 2.0025, 2.3) == pytest.approx([last + 0.005, last + 0.01], abs=1e-6)


@pytest.mark.parametrize("count", [1, 40])
def test_a_count_that_the_time_does_not_allow_is_refused(count):
    clock = SampleClock(0.005, 0.0025)
    for index in range(100):
        clock.stamps(10, index * 0.05, index * 0.05)
    with pytest.raises(ClockSlip):
        clock.stamps(count, 5.0, 5.0)
