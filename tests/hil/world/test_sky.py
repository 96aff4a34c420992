import math
import subprocess

import numpy as np
import pytest

from ahrsd import earth, rotation
from ahrsd.earth import SPEED_OF_LIGHT
from ahrsd.gnss.orbits.ephemeris import propagate
from ahrsd.gnss.signals import frequency
from ahrsd.hil.world.manoeuvres import Leg, fly, hold
from ahrsd.hil.world.sky import ReceiverErrors, SimulatedReceiver, Sky
from ahrsd.logs.rinex import read_observations
from ahrsd.samples import System
from tests.hil.rtklib import convert

STEADY = {"slip_rate": 0, "silent_slip_rate": 0}
EXACT = ReceiverErrors(0, 0, 0, 0, doppler_noise=0, **STEADY)
JAPAN = (math.radians(35), math.radians(137), 100.0)


@pytest.fixture(scope="module")
def still():
    return Sky(hold([Leg(2)]))


def wavelengths(epoch):
    return SPEED_OF_LIGHT / frequency(epoch.system, epoch.signal, epoch.channel)


@pytest.mark.parametrize("systems", ["G", "GE", "GC", "GJ"])
def test_rtklib_finds_the_true_baseline(program, tmp_path, systems):
    trajectory = hold([Leg(2)], origin=JAPAN)
    sky, antenna = Sky(trajectory, systems), (1.0, 0.5, -0.2)
    base, rover = (
        convert(program, SimulatedReceiver(sky, k, place, 3, ReceiverErrors(**STEADY)), 90, tmp_path / f"r{k}")
        for k, place in enumerate([(0, 0, 0), antenna])
    )
    options = ["-p", "3", "-f", "2", "-a", "-sys", ",".join(systems), "-l", "35", "137", "100"]
    files = [rover.with_suffix(".obs"), base.with_suffix(".obs"), base.with_suffix(".nav")]
    printed = subprocess.run([program("rnx2rtkp"), *options, *files], check=True, capture_output=True, text=True).stdout
    east, north, up, quality = map(float, printed.splitlines()[-1].split()[2:6])
    assert quality == 1
    assert (north, east, -up) == pytest.approx(rotation.rotate(trajectory.attitude(0), antenna), abs=0.012)


def test_rtklib_s_rinex_reads_back_as_the_same_signals(program, tmp_path):
    def receiver():
        return SimulatedReceiver(Sky(hold([Leg(2)], origin=JAPAN), "GECJR"), 0, (0, 0, 0), errors=EXACT)

    def phases(epoch):
        return dict(
            zip(zip(epoch.system, epoch.satellite, epoch.signal, epoch.channel, strict=True), epoch.phase, strict=True)
        )

    read = next(read_observations(convert(program, receiver(), 70, tmp_path / "one").with_suffix(".obs")))
    true = receiver().epoch(0)
    assert (read.week, read.tow) == (true.week, pytest.approx(true.tow, abs=1e-7))
    assert phases(read) == pytest.approx(phases(true), abs=1e-3)


def test_phase_errors_have_the_stated_size_and_memory(still):
    noisy = SimulatedReceiver(still, 0, (0, 0, 0), 1, ReceiverErrors(**STEADY))
    exact = SimulatedReceiver(still, 0, (0, 0, 0), 1, EXACT)
    series = {}
    for t in range(0, 1500, 3):
        ours, true = noisy.epoch(t), exact.epoch(t)
        sines = dict(zip(zip(still.system, still.number, strict=True), still.view(t).sine_elevation, strict=True))
        for k, error in enumerate((ours.phase - true.phase) * wavelengths(ours)):
            satellite = ours.system[k], ours.satellite[k]
            series.setdefault((*satellite, ours.signal[k]), []).append(error * sines[satellite])
    errors = np.array([each for each in series.values() if len(each) == 500])
    assert errors.std() == pytest.approx(math.hypot(0.002, 0.003), rel=0.05)
    assert (errors[:, 10:] * errors[:, :-10]).mean() == pytest.approx(0.003**2 / math.e, rel=0.2)


def test_doppler_is_the_rate_of_the_phase_in_a_turn():
    receiver = SimulatedReceiver(Sky(fly([Leg(20, speed=55, bank=30)])), 0, (2, 3, 0), errors=EXACT)
    before, now, after = (receiver.epoch(t) for t in (9.99, 10.0, 10.01))
    np.testing.assert_allclose((before.phase - after.phase) / 0.02, now.doppler, atol=0.15)


def test_a_banked_body_hides_satellites_and_they_come_back_with_a_new_lock():
    sky = Sky(hold([Leg(2), Leg(10, bank=70), Leg(10, bank=0)]))
    receiver = SimulatedReceiver(sky, 0, (0, 0, 0), errors=EXACT)
    epochs = [receiver.epoch(t) for t in range(23)]
    fewest = min(len(each.system) for each in epochs)
    assert 40 <= len(epochs[0].system) == len(epochs[-1].system) > 1.3 * fewest
    assert (epochs[-1].lock_time == 64.5).sum() <= fewest
    assert any(not each.half_cycle_resolved.all() for each in epochs)


def test_slips_show_in_the_lock_time_unless_they_are_silent(still):
    def jumps(**rates):
        errors = ReceiverErrors(0, 0, half_cycle_time=0, **STEADY | rates)
        slipping, steady = (SimulatedReceiver(still, 0, (0, 0, 0), errors=each) for each in (errors, EXACT))
        slipping.epoch(0)
        epoch = slipping.epoch(1)
        cycles = epoch.phase - steady.epoch(1).phase
        np.testing.assert_allclose(cycles, cycles.round(), atol=1e-6)
        return epoch.lock_time[cycles.round() != 0]

    assert set(jumps(slip_rate=0.3)) == {0}
    assert set(jumps(silent_slip_rate=0.3)) == {64.5}


def test_a_clock_reset_moves_tag_code_and_phase_together(still):
    reset, steady = (SimulatedReceiver(still, 0, (0, 0, 0), errors=EXACT) for _ in range(2))
    reset.reset_clock()
    ours, usual = reset.epoch(1), steady.epoch(1)
    step = (ours.tow - usual.tow) * SPEED_OF_LIGHT
    assert (ours.clock_reset, usual.clock_reset, reset.epoch(2).clock_reset) == (True, False, False)
    assert abs(step) > 2.9e5
    np.testing.assert_allclose(ours.pseudorange - usual.pseudorange, step, atol=0.05)
    np.testing.assert_allclose((ours.phase - usual.phase) * wavelengths(ours), step, atol=0.05)


def test_jamming_takes_the_weak_signals_first_and_then_the_fix(still):
    receiver = SimulatedReceiver(still, 0, (0, 0, 0))
    clear = len(receiver.epoch(0).system)
    receiver.jamming = 19
    assert 0 < len(receiver.epoch(1).system) < clear
    receiver.jammed = True
    assert (len(receiver.epoch(2).system), receiver.fix(2)) == (0, None)


def test_a_day_across_the_end_of_a_week_has_fresh_orbits_that_join_up():
    sky = Sky(hold([Leg(2)], utc=earth.utc_from_gps(2500, -43200)), "GECJR")
    receiver = SimulatedReceiver(sky, 0, (0, 0, 0), 5, ReceiverErrors(clock_drift=2e-6))
    weeks = set()
    for t in range(0, 86400, 1800):
        epoch = receiver.epoch(t)
        weeks.add(epoch.week)
        assert 0 <= epoch.tow < earth.WEEK
        assert abs(epoch.week * earth.WEEK + epoch.tow - sky.start - t) < 0.0135
        assert (epoch.system == System.GPS).sum() >= 12
        assert np.isfinite(epoch.phase).all()
        old, new = sky.ephemerides_at(t), sky.ephemerides_at(t + 1800)
        assert max(abs(each.epoch - sky.start - t) for each in old) <= 7200
        step = propagate(old, sky.start + t, np.array([1800.0])) - propagate(new, sky.start + t, np.array([1800.0]))
        assert np.abs(step).max() < 0.05
    assert weeks == {2499, 2500}
