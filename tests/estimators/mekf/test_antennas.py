import numpy as np
import pytest
from msgspec.structs import replace

from ahrsd import rotation
from ahrsd.hil.world.manoeuvres import Leg, drive, hold
from ahrsd.hil.world.sensors import SensorErrors, simulate
from ahrsd.observations import HeadingObservation
from tests.estimators.mekf.scenes import ONE_BASELINE, TWO_BASELINES, baseline_epochs, named, rms, stream, without


def bearings(trajectory, baseline, end, twist=lambda t: 0.0):
    for t in np.arange(1.0, end, 0.2):
        north, east, _ = rotation.rotate(trajectory.attitude(t), baseline)
        yield HeadingObservation(t + 0.1, np.arctan2(east, north) + np.radians(twist(t)), 0.005, baseline)


@pytest.mark.parametrize("baselines", [ONE_BASELINE, TWO_BASELINES])
@pytest.mark.parametrize("name", ["rest", "mid-turn", "figure-of-eight"])
def test_antennas_give_true_heading_within_seconds(name, baselines):
    rows, truth = simulate(named(name), end=30, mag_rate=0)
    result = stream(rows, truth, baseline_epochs(named(name), baselines, 30))
    settled = result.during(8)
    assert result.track.heading_valid[settled].all()
    assert max(result.tilt[settled].max(), result.heading[settled].max()) < 1
    assert (result.last.heading_source, result.last.heading_is_true, result.last.resets) == ("gnss", True, 0)


@pytest.mark.parametrize("kind", ["ranges", "bearing"])
@pytest.mark.parametrize("bank", [30, 80])
def test_a_sloping_baseline_gives_the_right_heading_when_banked(kind, bank):
    trajectory, baseline = hold([Leg(20, bank=bank)]), (1.0, 0.0, -0.4)
    observations = (
        baseline_epochs(trajectory, (baseline,), 20) if kind == "ranges" else bearings(trajectory, baseline, 20)
    )
    result = stream(*simulate(trajectory, mag_rate=0), observations, "rover")
    assert result.heading[result.during(5)].max() < 1
    assert result.filter.health()["gnss_heading"].facts["rejected"] == 1  # the first, on which it aligned


def test_multipath_that_lasts_is_not_averaged_away():
    over_sigma = []
    for seed in range(8):
        rows, truth = simulate(named("rest"), seed=seed, end=40, mag_rate=0)
        result = stream(rows, truth, baseline_epochs(named("rest"), ONE_BASELINE, 40, seed=seed, share=0.8), "rover")
        over_sigma.append((result.heading / np.degrees(result.track.sigma[:, 2]))[result.during(10)])
    assert 0.6 < rms(over_sigma) < 1.4


def test_the_delay_is_learned_from_antennas_alone():
    trajectory = hold([Leg(4), *[Leg(4, turn=30), Leg(4, turn=-30)] * 3])
    result = stream(
        *simulate(trajectory, mag_rate=0, gnss_rate=0),
        baseline_epochs(trajectory, ONE_BASELINE, 28, delay=0.03),
        "rover",
    )
    assert result.filter.gnss_delay == pytest.approx(0.03, abs=0.005)


def test_a_slow_turn_on_the_spot_is_not_learned_as_bias():
    trajectory = hold([Leg(40, turn=1)])
    rows, truth = simulate(trajectory, SensorErrors(gyro_bias=0.0), mag_rate=0)
    result = stream(rows, truth, baseline_epochs(trajectory, ONE_BASELINE, 40), "rover")
    assert abs(np.degrees(result.last.gyro_bias[2])) < 0.05
    assert result.heading[result.during(5)].max() < 1


def test_a_few_satellites_still_hold_the_heading():
    trajectory = hold([Leg(100)], rocking=2.0)
    rows, truth = simulate(trajectory, mag_rate=0)
    rows.gyro[1000:, 2] += np.radians(0.05)
    epochs = [
        epoch
        if epoch.t < 10
        else replace(
            epoch,
            ranges=epoch.ranges[-1:],
            directions_ned=epoch.directions_ned[-1:],
            baselines_body=epoch.baselines_body[-1:],
            covariance=epoch.covariance[-1:, -1:],
            independent=False,
        )
        for epoch in baseline_epochs(trajectory, ONE_BASELINE, 100)
    ]
    result = stream(rows, truth, epochs, "rover")
    assert result.heading[-1] < 1.5  # the gyro alone would be 4.5° off
    assert result.last.heading_source == "gnss"


def test_repeated_and_reordered_epochs_are_used_once():
    trajectory = hold([Leg(3), Leg(15, turn=30)])
    rows, truth = simulate(trajectory, mag_rate=0)
    epochs = list(baseline_epochs(trajectory, ONE_BASELINE, 17.5))
    result = stream(rows, truth, epochs, "rover")
    before = result.last, result.filter.health()
    for epoch in epochs[-1], epochs[-3], epochs[0]:
        result.filter.push(epoch)
    assert (result.last, result.filter.health()) == before


@pytest.mark.parametrize("outage", [6, 120])
@pytest.mark.parametrize("baselines", [ONE_BASELINE, TWO_BASELINES])
def test_heading_returns_after_an_outage_with_drift_and_the_reset_is_reported(outage, baselines):
    trajectory = hold([Leg(4), Leg(outage + 21, turn=2)], step=0.1)
    rows, truth = simulate(trajectory, mag_rate=0)
    lost = (rows.t > 15) & (rows.t <= 15 + outage)
    rows.gyro[lost] += np.radians(30 / outage) * rotation.to_matrix(truth[lost])[:, 2]
    epochs = [epoch for epoch in baseline_epochs(trajectory, baselines, outage + 25) if not 15 < epoch.t < 15 + outage]
    result = stream(rows, truth, epochs, "rover")
    back = result.during(15.5 + outage)
    assert result.heading[back & result.track.heading_valid].max() < 3
    assert result.track.heading_valid[result.during(19 + outage)].all()
    assert result.last.resets == 1
    assert np.degrees(result.last.reset_angle) == pytest.approx(30, abs=6)


@pytest.mark.parametrize("kind", ["ranges", "bearing"])
def test_a_fixed_heading_that_steps_by_90_degrees_while_driving_is_rejected(kind):
    trajectory = drive([Leg(5), Leg(5, speed=5), Leg(50)])

    def twist(t):
        return 90.0 * (20 < t < 50)

    observations = (
        baseline_epochs(trajectory, ONE_BASELINE, 60, twist=twist)
        if kind == "ranges"
        else bearings(trajectory, ONE_BASELINE[0], 60, twist)
    )
    result = stream(*simulate(trajectory, mag_rate=0), observations, "rover")
    assert result.heading[result.during(5)].max() < 2
    assert result.track.heading_valid[result.during(5)].all()
    assert result.last.heading_source == "gnss"


def test_a_step_at_a_standstill_drops_the_flag_since_nothing_says_who_is_right():
    rows, truth = simulate(named("rest"), end=30, mag_rate=0)
    result = stream(rows, truth, bearings(named("rest"), ONE_BASELINE[0], 30, lambda t: 90.0 * (15 < t < 20)), "rover")
    assert not result.track.heading_valid[result.during(16, 20)].any()
    assert result.heading[result.during(5)].max() < 1
    assert result.track.heading_valid[result.during(21)].all()


@pytest.mark.parametrize(("name", "vehicle"), [("figure-of-eight", "aircraft"), ("drive", "rover")])
def test_swapped_antennas_are_overruled_by_motion_and_named(name, vehicle):
    rows, truth = simulate(named(name), end=45, mag_rate=0)
    result = stream(rows, truth, baseline_epochs(named(name), ONE_BASELINE, 45, twist=lambda t: 180.0), vehicle)
    assert result.heading[result.during(25)].max() < 5
    assert "which antenna" in result.filter.health()["gnss_heading"].detail


@pytest.mark.parametrize("gap", [0.05, 0.3, 1.0, 3.0, 10.0])
def test_with_three_antennas_a_gap_in_a_roll_is_never_wrong_while_valid_and_soon_over(gap):
    rows, truth = simulate(named("figure-of-eight"), end=36)
    rows = without(rows, "gyro", "accel", "mag", start=15.5, end=15.5 + gap)
    result = stream(rows, truth, baseline_epochs(named("figure-of-eight"), TWO_BASELINES, 36))
    assert result.worst_while_valid < 5
    assert result.track.heading_valid[result.during(17.5 + gap)].all()


def test_the_prior_is_the_attitude_of_the_epoch_and_is_wide_for_a_compass_heading():
    trajectory = hold([Leg(5), Leg(10, turn=30)])
    rows, truth = simulate(trajectory)
    fixed = stream(rows, truth, baseline_epochs(trajectory, ONE_BASELINE, 15), "rover").filter
    prior = fixed.prior(14.6)
    assert np.degrees(np.abs(rotation.attitude_errors(prior.quaternion, trajectory.attitude(14.5)))).max() < 1
    assert np.degrees(np.sqrt(prior.covariance_ned[2, 2])) < 1
    np.testing.assert_allclose(prior.rates, trajectory.at(14.5).rates, atol=0.01)
    assert fixed.prior(2.0) is None
    assert np.degrees(np.sqrt(stream(rows, truth, (), "rover").filter.prior(14.6).covariance_ned[2, 2])) > 15
