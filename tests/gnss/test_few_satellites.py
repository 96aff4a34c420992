"""Evidence gathered over time and motion. `Array.run` checks that no fix is wrong."""

import numpy as np
import pytest
from msgspec.structs import replace
from typer.testing import CliRunner

from ahrsd import rotation
from ahrsd.cli.main import build_app
from ahrsd.gnss.ambiguity.candidates import MOST
from ahrsd.gnss.interferometer import Interferometer
from ahrsd.hil.world.manoeuvres import Leg, hold
from ahrsd.hil.world.sky import ReceiverErrors
from benchmarks.carrier_logs import M8P, MOSAIC, read_pairs, solve_cut, spaced, table_of
from benchmarks.carrier_thin import QUARTER_TURN, SIX, start
from tests.gnss.array import PAIR, Array, resting

NO_SLIPS = ReceiverErrors(slip_rate=0, silent_slip_rate=0)


def gps(trajectory, errors=NO_SLIPS, antennas=PAIR):
    return Array(antennas, trajectory, "G", (1,), errors)


def hypotheses(array):
    return array.interferometer._solver._resolvers[0, 1].hypotheses


@pytest.mark.parametrize(("more", "least"), [((), 100), ((24,), 200), ((24, 29), 285)])
def test_a_clean_real_pair_fixes_with_few_satellites(data, more, least):
    outcomes = solve_cut(*read_pairs(data, MOSAIC), MOSAIC.antennas(), SIX + more)
    right, wrong = MOSAIC.count(table_of(outcomes, MOSAIC.antennas()))
    assert right >= least
    assert wrong == 0


@pytest.mark.parametrize("off", [-0.1, 0.2])
def test_a_wrong_spacing_is_not_trusted_even_where_wrong_integers_fit_it(data, off):
    """These six satellites allow baselines of 0.89 m and 1.19 m, which at first fit as well as the truth."""
    pairs, orbits = read_pairs(data, MOSAIC)
    outcomes = solve_cut(spaced(pairs, 5), orbits, MOSAIC.antennas(off), SIX)
    assert {each.reason for each in outcomes} == {"searching"}


def test_the_spacing_is_blamed_once_the_satellites_have_measured_it(data):
    pairs, orbits = read_pairs(data, MOSAIC)
    outcomes = solve_cut(spaced(pairs, 10), orbits, MOSAIC.antennas(-0.1), (*SIX, 24, 29))
    assert not any(each.fit for each in outcomes)
    blamed = [each.baselines.worst_distance()[2] for each in outcomes if each.reason == "misfit"]
    assert blamed
    assert blamed == pytest.approx([MOSAIC.length] * len(blamed), abs=0.02)


@pytest.mark.parametrize("recording", [M8P, MOSAIC], ids=["m8p", "mosaic"])
def test_real_epochs_30_s_apart_fix_no_less_than_each_alone(data, recording):
    pairs, orbits = read_pairs(data, recording)
    remembered, forgotten = (
        sum(
            each.fit is not None
            for each in solve_cut(spaced(pairs, 30), orbits, recording.antennas(), range(33), single)
        )
        for single in (False, True)
    )
    assert remembered >= forgotten > 0


@pytest.mark.parametrize("period", [0.05, 1.0, 30.0])
def test_remembering_fixes_every_epoch_that_the_same_test_fixes_alone(period):
    array = Array(PAIR, resting(1000), "GE", (1,))
    alone = []

    def also_alone(epoch):
        if epoch.receiver == 0:
            alone.append(Interferometer(PAIR, orbits))
        forgotten.update(each.t for each in alone[-1].solve(epoch) if each.fit)
        return epoch

    orbits, forgotten = array.sky.orbits(), set()
    remembered = {each.t for each in array.fixed(25, also_alone, period)}
    assert forgotten
    assert remembered >= forgotten


def test_five_satellites_fix_after_a_quarter_turn_and_not_before():
    first_fix, wrong, _ = start(0, 5, QUARTER_TURN)
    assert 10 < first_fix < 25
    assert wrong == 0


def test_a_turn_tells_the_sets_apart_without_an_imu():
    array = gps(hold(QUARTER_TURN, step=0.1))
    assert not array.fixed(10, array.highest(6), 1.0)
    assert array.fixed(25, array.highest(6), 1.0)


def test_the_gyro_rules_out_sets_that_a_small_turn_leaves():
    def remaining(gyro):
        array = gps(hold([Leg(1), Leg(1, turn=4, ease=0.2), Leg(2, turn=0, ease=0.2)], step=0.05))
        array.carry_imu(gyro)
        array.run(4, array.highest(5), 1.0)
        return array.health().facts["candidates"]

    assert remaining(lambda quaternion: quaternion) < remaining(lambda quaternion: None)


def test_a_gyro_that_turns_the_wrong_way_causes_no_wrong_fix():
    array = gps(hold(QUARTER_TURN, step=0.1))
    array.carry_imu(rotation.conjugate)
    assert array.fixed(30, array.highest(6), 1.0)  # once the turn is over


@pytest.mark.parametrize("count", [5, 6])
def test_an_unflagged_slip_of_any_satellite_causes_no_wrong_fix(count):
    for slipping in range(count):
        array = gps(hold([Leg(1), Leg(4, turn=30, ease=1), Leg(9, turn=0, ease=1)], step=0.1))
        array.carry_imu()
        few = array.highest(count)
        assert array.fixed(8, few, 1.0)
        slip = np.arange(count) == slipping
        array.run(4, lambda epoch: replace(cut := few(epoch), phase=cut.phase + slip * epoch.receiver), 1.0)  # noqa: B023


def test_a_flagged_slip_does_not_cost_the_fix():
    array = gps(hold(QUARTER_TURN, step=0.1))
    array.carry_imu()
    few, slip = array.highest(5), np.arange(5) == 2
    assert array.fixed(24, few, 1.0)

    def slipped(epoch):
        epoch = few(epoch)
        lock_time = np.where(slip, epoch.t - 24, epoch.lock_time)
        return replace(epoch, phase=epoch.phase + 7 * slip * epoch.receiver, lock_time=lock_time)

    assert len(array.fixed(5, slipped, 1.0)) == 5


def test_a_long_search_does_not_hold_up_the_fix_when_the_sky_opens():
    array = Array(PAIR, resting())
    assert not array.fixed(18, array.highest(5), 10.0)
    assert not array.fixed(1, array.highest(5), 0.05)
    assert len(array.fixed(3, period=0.05)) == 3


@pytest.mark.parametrize("length", [1.0, 10.0])
def test_the_sets_that_are_carried_are_bounded_and_replay_exactly(length):
    def weights():
        array = gps(resting(), antennas=[(0, 0, 0), (length, 0, 0)])
        assert not array.fixed(4, array.highest(5), 1.0)
        return hypotheses(array).weights.tolist()

    first = weights()
    assert MOST / 2 < len(first) <= MOST
    assert weights() == first


def test_the_noise_is_learned_before_any_fix():
    def learned(millimetres):
        errors = replace(NO_SLIPS, phase_noise=millimetres / 2e3, phase_multipath=millimetres / 1e3)
        array = gps(resting(), replace(errors, code_noise=millimetres / 10, code_multipath=millimetres / 10))
        array.run(18, array.highest(6), 10.0)
        return np.array([hypotheses(array).noise.phase()[1][0], hypotheses(array).noise.code()[0]])

    assert learned(3.0) / learned(1.0) == pytest.approx([9, 9], rel=0.5)


def test_the_status_tells_the_progress_and_what_would_help_and_blames_no_antenna():
    array = gps(hold([Leg(100), Leg(9, turn=10, ease=1), Leg(11, turn=0, ease=1)], step=0.5))
    array.run(10, array.highest(5), 10.0)
    array.run(1, array.highest(5))
    before = array.health()
    assert before.detail == (
        "searching for the integer ambiguities: no set leads yet; a quarter turn or more satellites would help"
    )
    array.run(12, array.highest(5), 1.0)
    after = array.health()
    assert after.facts["candidates"] < before.facts["candidates"] / 2
    assert after.facts["progress"] > before.facts["progress"]


@pytest.mark.parametrize(("true", "configured"), [(2.5, 1.0), (3.5, 3.0)])
def test_a_spacing_too_far_off_to_be_measured_is_named_when_a_full_sky_has_long_refuted_it(true, configured):
    array = Array([(0, 0, 0), (true, 0, 0)], resting(), configured=[(0, 0, 0), (configured, 0, 0)])
    assert not array.fixed(4, period=2.0)
    assert "spacing" not in array.health().detail
    assert not array.fixed(4, period=2.0)
    assert "no set fits; check the antenna spacing" in array.health().detail


def test_a_wrong_spacing_is_named_when_the_epochs_are_30_s_apart():
    array = Array(PAIR, resting(), configured=[(0, 0, 0), (1.1, 0, 0)])
    last = array.run(5, period=30.0)[-1]
    assert "are given as 1.10 m" in array.interferometer.health(last.t).detail


def test_the_command_tells_the_progress_and_what_would_help(tmp_path):
    array = gps(resting(), replace(NO_SLIPS, mask=0.5))
    logs = array.write_logs(tmp_path, range(0, 60, 4))
    result = CliRunner().invoke(
        build_app("gnss"), ["gnss", *map(str, logs), "--length", "1", "--out", str(tmp_path / "a.csv")]
    )
    assert "% of the evidence that it needs; a quarter turn or more satellites would help" in result.output
    assert "antenna" not in result.output
