"""A sensor in someone's hands. Rotations come from SciPy, so they share no mistake with the fits."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ahrsd.hil.world.trajectory import Trajectory

RATE = 100.0
GRAVITY = 9.80665
FIELD_NED = np.array([19.0, 0.0, 45.0])
ACCEL_MATRIX = np.array([[1.02, 0.008, -0.005], [0.008, 0.97, 0.01], [-0.005, 0.01, 1.01]])
ACCEL_BIAS = np.array([0.3, -0.2, 0.5])
GYRO_BIAS = np.array([0.02, -0.03, 0.01])
SOFT_IRON = np.array([[1.1, 0.06, -0.04], [0.06, 0.92, 0.05], [-0.04, 0.05, 1.0]])
HARD_IRON = np.array([40.0, -33.0, 30.0])


def euler(roll=0.0, pitch=0.0, heading=0.0):
    return Rotation.from_euler("ZYX", [heading, pitch, roll], degrees=True)


FACES = {"-Z": euler(), "-Y": euler(90), "+Z": euler(180), "+Y": euler(-90), "+X": euler(0, 90), "-X": euler(0, -90)}


class Samples(NamedTuple):
    accel: np.ndarray
    gyro: np.ndarray
    mag: np.ndarray


class Session:
    def __init__(self, start=None):
        self._parts = [Rotation.concatenate([start or euler()])]

    @property
    def attitudes(self):
        return Rotation.concatenate(self._parts)

    @property
    def now(self):
        return self._parts[-1][-1]

    def turn(self, degrees_ned, seconds=1.5):
        share = np.arange(1, round(seconds * RATE) + 1) / round(seconds * RATE)
        eased = share - np.sin(2 * np.pi * share) / (2 * np.pi)
        self._parts.append(Rotation.from_rotvec(np.outer(eased, degrees_ned), degrees=True) * self.now)
        return self

    def rest(self, seconds=3.0):
        return self.turn(np.zeros(3), seconds)

    def move(self, attitude, seconds=1.5):
        return self.turn((attitude * self.now.inv()).as_rotvec(degrees=True), seconds)

    def poses(self, attitudes, seconds=3.0):
        for attitude in attitudes:
            self.move(attitude).rest(seconds)
        return self

    def full_turns(self, degrees=360.0, faces=("+X", "+Y", "+Z")):
        for face in faces:
            self.poses([FACES[face]]).turn([0, 0, degrees], 4).rest()
        return self

    def tumble(self, moves=40, seed=0):
        for attitude in Rotation.random(moves, random_state=seed):
            self.move(attitude)
        return self

    def ideal(self):
        attitudes = self.attitudes
        gyro = np.vstack([np.zeros(3), (attitudes[:-1].inv() * attitudes[1:]).as_rotvec() * RATE])
        return Samples(attitudes.inv().apply([0, 0, -GRAVITY]), gyro, attitudes.inv().apply(FIELD_NED))

    def read(self, seed=0, gyro_matrix=None):
        """As a cheap sensor gives it."""
        accel, gyro, mag = self.ideal()
        noise = np.random.default_rng(seed).normal(size=(3, *accel.shape))
        return Samples(
            accel @ ACCEL_MATRIX.T + ACCEL_BIAS + 0.03 * noise[0],
            (gyro if gyro_matrix is None else gyro @ gyro_matrix.T) + GYRO_BIAS + 0.002 * noise[1],
            mag @ SOFT_IRON.T + HARD_IRON + 0.3 * noise[2],
        )

    def trajectory(self):
        quaternions = self.attitudes.as_quat(scalar_first=True)
        return Trajectory(np.arange(len(quaternions)) / RATE, quaternions, np.zeros((len(quaternions), 3)))


def six_faces(seconds=3.0):
    return Session().poses(FACES.values(), seconds)


def swing(degrees=720.0, seconds=40.0, start=None):
    return Session(start).rest().turn([0, 0, degrees], seconds).rest(1)


def degrees_apart(first, second):
    """Of two rotation matrices."""
    return np.degrees(Rotation.from_matrix(first @ np.transpose(second)).magnitude())


def write_csv(path, session_samples, sensors=("gyro", "accel", "mag")):
    names = [f"{sensor[0]}{axis}" for sensor in sensors for axis in "xyz"]
    columns = [np.arange(len(session_samples.accel)) / RATE, *(getattr(session_samples, name) for name in sensors)]
    np.savetxt(path, np.column_stack(columns), "%.6g", ",", header=",".join(["t", *names]), comments="")
    return path
