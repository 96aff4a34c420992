"""Simulated receivers straight into an interferometer, with no filter."""

import functools

import numpy as np
from msgspec.structs import replace

from ahrsd.gnss.interferometer import Interferometer, no_prior
from ahrsd.hil.receivers.messages import rxm_rawx, rxm_sfrbx
from ahrsd.hil.world.broadcast import navigation_words
from ahrsd.hil.world.manoeuvres import Leg, fly, hold
from ahrsd.hil.world.sky import SimulatedReceiver, Sky
from ahrsd.observations import AttitudePrior
from ahrsd.rotation import from_rotation_vector, multiply
from benchmarks.carrier_flight import TRIANGLE, is_wrong
from benchmarks.carrier_logs import only_gps_l1

PAIR = ((0.0, 0.0, 0.0), (1.0, 0.0, 0.0))


@functools.cache
def resting(seconds=200):
    return hold([Leg(seconds)], step=1.0)


@functools.cache
def turning():
    return fly([Leg(2, speed=55), Leg(60, bank=35)], step=0.1)


def keep(epoch, rows):
    """The epoch with only these signals."""
    arrays = {name: value for name in epoch.__struct_fields__ if isinstance(value := getattr(epoch, name), np.ndarray)}
    return replace(epoch, **{name: value[rows] for name, value in arrays.items()})


class Array:
    def __init__(self, antennas=TRIANGLE, trajectory=None, systems="GEC", bands=(1, 2), errors=None, configured=None):
        self.trajectory = trajectory or turning()
        self.sky = Sky(self.trajectory, systems, bands)
        self.receivers = [SimulatedReceiver(self.sky, index, place, 1, errors) for index, place in enumerate(antennas)]
        self.interferometer = Interferometer(configured or antennas, self.sky.orbits())
        self.prior = no_prior
        self.t = 0.0

    def believe(self, sigma_degrees, heading_error_degrees=0.0):
        turn = from_rotation_vector([0, 0, np.radians(heading_error_degrees)])
        covariance = np.eye(3) * np.radians(sigma_degrees) ** 2
        self.prior = lambda t: AttitudePrior(
            multiply(turn, self.trajectory.at(t).quaternion), covariance, np.zeros(3), None
        )

    def carry_imu(self, gyro=lambda quaternion: quaternion):
        """The filter knows the tilt and not the heading. `gyro` alters the attitude that the gyro has followed."""
        turn, covariance = from_rotation_vector([0, 0, 2.0]), np.diag([0.005, 0.005, np.pi]) ** 2

        def prior(t):
            now = self.trajectory.at(t)
            return AttitudePrior(
                multiply(turn, now.quaternion), covariance, now.rates, None, gyro(now.quaternion), 1e-3
            )

        self.prior = prior

    def highest(self, count):
        """A `change` that leaves GPS L1 from the satellites that were highest at the start."""
        order = np.argsort(-self.sky.view(0).sine_elevation)
        return functools.partial(only_gps_l1, satellites=self.sky.number[order[self.sky.system[order] == 0][:count]])

    def run(self, epochs, change=lambda epoch: epoch, period=0.2):
        """The outcomes. `change` alters an epoch, or drops it by giving None. No fix may be wrong."""
        outcomes = []
        for _ in range(epochs):
            for receiver in self.receivers:
                if epoch := change(receiver.epoch(self.t)):
                    outcomes += self.interferometer.solve(epoch, self.prior)
            self.t = round(self.t + period, 3)
        assert not [each.t for each in outcomes if each.fit and is_wrong(each.fit.observation, self.trajectory)]
        return outcomes

    def fixed(self, *arguments, **options):
        return [each.fit.observation for each in self.run(*arguments, **options) if each.fit]

    def health(self):
        return self.interferometer.health(self.t)

    def write_logs(self, folder, times):
        """UBX files, of which the first has the navigation data."""
        paths = [folder / f"receiver{each.receiver}.ubx" for each in self.receivers]
        for path, receiver in zip(paths, self.receivers, strict=True):
            messages = []
            for t in times:
                messages.append(rxm_rawx(receiver.epoch(t)))
                if receiver.receiver == 0 and t < 64:
                    messages += map(rxm_sfrbx, navigation_words(self.sky, receiver, t, t + times.step))
            path.write_bytes(b"".join(messages))
        return paths
