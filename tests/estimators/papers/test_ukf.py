import math

import numpy as np
import pytest
from msgspec.structs import replace

from ahrsd import rotation
from ahrsd.estimators.papers import ukf
from ahrsd.estimators.papers.shared.propagation import error_between
from ahrsd.hil.world.manoeuvres import Leg, drive, hold
from ahrsd.hil.world.sensors import SensorErrors, simulate
from ahrsd.samples import GnssFix, MagSample
from tests.estimators.papers.feeds import Outcome, changed, create, rolling_into_a_turn, ticks, without

SLALOM_LEGS = [Leg(3), Leg(5, speed=8), *[Leg(4, turn=25, ease=2), Leg(4, turn=-25, ease=2)] * 3]
SLALOM = drive(SLALOM_LEGS)


def test_simplex_points_have_zero_mean_and_unit_covariance():
    points, weight = ukf.simplex(9)
    assert points.shape == (11, 9)
    np.testing.assert_allclose(points.sum(axis=0), 0, atol=1e-12)
    np.testing.assert_allclose(weight * points.T @ points, np.eye(9), atol=1e-12)


def test_the_root_is_that_of_the_papers_weighted_sum():
    points, weight = ukf.simplex(4)
    bent = np.column_stack([np.exp(points[:, 0]), points[:, 1] * points[:, 2] + points[:, 3]])
    for_mean = np.append((ukf.CENTRE_WEIGHT - 1) / ukf.ALPHA**2 + 1, [weight] * 5)
    for_covariance = for_mean + np.eye(6)[0] * (1 + ukf.BETA - ukf.ALPHA**2)
    mean, root = ukf.mean_and_root(bent, weight)
    np.testing.assert_allclose(mean, for_mean @ bent, atol=1e-10)
    np.testing.assert_allclose(root @ root.T, (bent - mean).T * for_covariance @ (bent - mean), atol=1e-9)


@pytest.mark.parametrize("size", [22, 34])
def test_mechanisation_follows_the_truth_with_the_sensor_errors_taken_out(size):
    flight, t = rolling_into_a_turn(), np.arange(1001) / 50
    vector = np.random.default_rng(0).normal(size=size) * 0.01
    vector[ukf.POSITION], vector[ukf.VELOCITY] = flight.origin, flight.at(0.0).velocity_ned

    def read(ideal, bias, scale, misalignment):
        matrix = np.diag(1 + vector[scale])
        matrix[~np.eye(3, dtype=bool)] = vector[misalignment] if size == 34 else 0
        return ideal @ matrix.T + vector[bias]

    gyro, accel = flight.inertial(t[:-1], t[1:])
    gyro = read(gyro, ukf.GYRO_BIAS, ukf.GYRO_SCALE, ukf.GYRO_MISALIGNMENT)
    accel = read(accel, ukf.ACCEL_BIAS, ukf.ACCEL_SCALE, ukf.ACCEL_MISALIGNMENT)
    quaternions, vectors = flight.attitude(0.0)[None], vector[None]
    for sample in zip(gyro, accel, strict=True):
        quaternions, vectors = ukf.mechanise(quaternions, vectors, 0.02, *sample)
    # Leaving out the transport rate would cost 2e-4 rad, and the Coriolis force 0.1 m/s.
    np.testing.assert_allclose(error_between(quaternions[0], flight.attitude(20.0)), 0, atol=5e-6)
    np.testing.assert_allclose(vectors[0, ukf.VELOCITY], flight.at(20.0).velocity_ned, atol=2e-3)
    np.testing.assert_allclose(
        (vectors[0, ukf.POSITION] - flight.position(20.0)) / ukf.per_metre(vector[ukf.POSITION]), 0, atol=0.3
    )


@pytest.mark.parametrize("options", [{}, {"misalignment": True}])
def test_finds_heading_and_delay_from_motion_with_no_compass(options):
    estimator = create("ukf", vehicle="rover", options=options)
    outcome = Outcome(estimator, without(ticks(SLALOM, 1, delay=0.25), MagSample), SLALOM)
    assert not outcome.track.heading_valid[outcome.between(0, 4)].any()
    assert outcome.valid[-1]
    assert outcome.worst_valid < 4
    assert estimator.gnss_delay == pytest.approx(0.25, abs=0.03)


def test_heading_stays_unknown_at_a_standstill_whatever_the_vibration():
    parked = hold([Leg(40)])
    rows, _ = simulate(parked, SensorErrors(accel_noise=1.0), imu_rate=20)
    track = create("ukf").run(rows)
    assert track.tilt_valid[-1]
    assert np.degrees(track.sigma[-200:, 2]).min() > 10
    assert track.sources["gnss_velocity"][-1]
    assert np.isfinite(track.accel_bias[-1]).all()


@pytest.mark.parametrize("vehicle", ["rover", "handheld"])
def test_a_heading_that_may_be_the_wrong_way_round_never_gives_a_wrong_valid_tilt(vehicle):
    reversing = drive([Leg(8), Leg(4, speed=-3), Leg(8, turn=20), Leg(5, speed=0, turn=0)], heading=180)
    outcome = Outcome(create("ukf", vehicle=vehicle), without(ticks(reversing, 1), MagSample), reversing)
    assert outcome.track.tilt_valid.any()
    assert np.nanmax(outcome.tilt) > 5 > outcome.worst_valid


def test_the_headings_sigma_grows_while_parked():
    parking = drive([*SLALOM_LEGS, Leg(4, speed=0, turn=0), Leg(90)])
    rows, _ = simulate(parking, SensorErrors(accel_noise=0.5), imu_rate=10, mag_rate=0)
    sigma = np.degrees(create("ukf", vehicle="rover").run(rows).sigma[:, 2])
    assert sigma[300] < 5 < 10 < sigma[-1]


@pytest.mark.parametrize("fault", ["position jump", "no position", "no vertical velocity", "date line", "lever arm"])
def test_carries_on_through_odd_fixes(fault):
    antenna = np.array([-2.0, 1.0, -1.0]) * (fault == "lever arm")

    def change(fix):
        latitude, longitude, height = fix.position
        motion = SLALOM.at(fix.t - 0.07)
        swing = rotation.rotate(motion.quaternion, np.cross(motion.rates, antenna))
        across = math.remainder(longitude - SLALOM.origin[1] + math.pi - 1e-5, math.tau)
        return {
            "position jump": replace(fix, position=(latitude + 1e-4 * (fix.t > 15), longitude, height)),
            "no position": replace(fix, position=None),
            "no vertical velocity": replace(
                fix, velocity_ned=(*fix.velocity_ned[:2], 9.0), vertical_velocity_known=False
            ),
            "date line": replace(fix, position=(latitude, across, height)),
            "lever arm": replace(fix, velocity_ned=tuple(fix.velocity_ned + swing)),
        }[fault]

    estimator = create("ukf", vehicle="rover", gnss_delay=0.07, antennas_body=(tuple(antenna),))
    outcome = Outcome(estimator, changed(without(ticks(SLALOM, 1), MagSample), GnssFix, change), SLALOM)
    assert outcome.valid[outcome.between(28)].all()
    assert max(outcome.tilt[-1], outcome.heading[-1]) < 1.5  # a regression bound
