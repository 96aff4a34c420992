"""Simulated flights as the daemon delivers them to a filter from the papers: in ticks, with GNSS late."""

import functools

import numpy as np
from msgspec.structs import replace

from ahrsd import rotation
from ahrsd.estimators.base import FilterSettings, measurements_in_row, track_of
from ahrsd.estimators.registry import create_estimator
from ahrsd.hil.papers.antennas import double_differences, least_squares
from ahrsd.hil.world.manoeuvres import Leg, fly, hold
from ahrsd.hil.world.sensors import SensorErrors, simulate
from ahrsd.hil.world.trajectory import ORIGIN, START_UTC
from ahrsd.observations import BaselineObservation

FILTERS = ("mekf6", "complementary", "slerp", "constrained", "gyro-free", "ukf")
ANTENNAS = ((0.0, 0.0, 0.0), (1.0, 0.0, 0.0), (0.0, 1.0, 0.0))
RATE = 25
ERRORS = SensorErrors(gyro_noise=0.002, accel_noise=0.2)


@functools.cache
def rolling_into_a_turn():
    return fly([Leg(8, speed=55), Leg(10, bank=30), Leg(12, bank=-30, ease=5)])


@functools.cache
def at_rest():
    return hold([Leg(15, bank=10, climb=-5)])


def create(name, **settings):
    usual = {"vehicle": "aircraft", "position": ORIGIN, "utc": START_UTC, "accel_bias_sigma": 0.03}
    return create_estimator(name, FilterSettings(**usual | settings))


def ticks(trajectory, antennas=3, delay=0.07, errors=ERRORS, **options):
    """A list of (now, measurements). Epochs come at 5 Hz, stamped `delay` late, and arrive 40 ms after that."""
    rows, _ = simulate(trajectory, errors, 1, imu_rate=RATE, mag_rate=RATE, gnss_delay=delay, **options)
    feed = [(t, list(measurements_in_row(rows, index))) for index, t in enumerate(rows.t.tolist())]
    if antennas > 1:
        stamps = rows.t[4:-1:5]
        truth, random = trajectory.attitude(stamps - delay), np.random.default_rng(2)
        epochs = double_differences(truth, np.array(ANTENNAS[1:antennas]), 8, 0.003, random)
        alone = zip(*least_squares(epochs), strict=True) if antennas == 3 else [(None, None)] * len(stamps)
        for index, (quaternion, covariance) in enumerate(alone):
            epoch = replace(epochs, t=float(stamps[index]), ranges=epochs.ranges[index], independent=True)
            feed[5 * index + 5][1].append(replace(epoch, quaternion=quaternion, attitude_covariance_ned=covariance))
    return feed


def changed(feed, kind, change, start=0.0, end=np.inf):
    """With `change` applied to each measurement of a kind between two times. It drops those for which it gives None."""

    def each(now, measurement):
        return change(measurement) if isinstance(measurement, kind) and start <= now < end else measurement

    return [(now, [new for old in given if (new := each(now, old))]) for now, given in feed]


def without(feed, kind, start=0.0, end=np.inf):
    return changed(feed, kind, lambda _: None, start, end)


def turned_epochs(feed, degrees, start, end=np.inf):
    """As after a wrong fix: consistent ranges, for an attitude turned about the vertical."""
    turn = rotation.from_euler(np.radians([0.0, 0.0, degrees]))

    def change(epoch):
        directions = rotation.rotate(turn, epoch.directions_ned)
        return replace(epoch, directions_ned=directions, quaternion=rotation.multiply(turn, epoch.quaternion))

    return changed(feed, BaselineObservation, change, start, end)


class Outcome:
    """A filter's solution at each tick, with its errors in degrees."""

    def __init__(self, estimator, feed, trajectory):
        solutions = []
        for now, measurements in feed:
            for measurement in measurements:
                estimator.push(measurement)
            solutions.append(estimator.solution(now))
        self.t, self.last = np.array([now for now, _ in feed]), solutions[-1]
        self.track, truth = track_of(self.t, solutions), trajectory.attitude(self.t)
        self.tilt, self.heading = np.abs(np.degrees(rotation.attitude_errors(self.track.quaternion, truth)))
        euler_errors = rotation.wrapped(rotation.to_euler(self.track.quaternion) - rotation.to_euler(truth))
        self.in_sigmas = np.abs(euler_errors) / self.track.sigma
        self.valid = self.track.tilt_valid & self.track.heading_valid

    @property
    def worst_valid(self):
        return max(
            self.tilt[self.track.tilt_valid].max(initial=0), self.heading[self.track.heading_valid].max(initial=0)
        )

    def between(self, start, end=np.inf):
        return (self.t >= start) & (self.t < end)


def numeric_jacobian(function, size, step=1e-6):
    return np.column_stack([(function(unit * step) - function(-unit * step)) / (2 * step) for unit in np.eye(size)])
