"""A simulated vehicle with an IMU and several receivers, run through the pipeline one GNSS epoch at a time."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from ahrsd import rotation
from ahrsd.gnss.orbits.store import Orbits
from ahrsd.hil.world.sensors import simulate
from ahrsd.hil.world.sky import ReceiverErrors, SimulatedReceiver, Sky
from ahrsd.hil.world.trajectory import Trajectory
from ahrsd.observations import BaselineObservation
from ahrsd.pipeline import Pipeline, Setup
from ahrsd.samples import ImuBatch, MagSample, ReceiverSample, Vector
from ahrsd.section import Vehicle
from ahrsd.solution import Solution
from ahrsd.steps import Steps

TRIANGLE: tuple[Vector, ...] = ((-0.5, 0.0, -0.2), (0.366, 0.5, -0.2), (0.366, -0.5, -0.2))
"""One metre a side."""

PERIOD = 0.2
DELAY = 0.1
_IMU_RATE = 100
_STRETCH = 300  # epochs whose IMU samples are made at once


class Step(NamedTuple):
    t: float
    solution: Solution
    tilt_error: float
    heading_error: float
    """Degrees; NaN before the filter has an attitude"""
    observations: list[Any]


def range_errors(observation: BaselineObservation, trajectory: Trajectory, delay: float = 0.0) -> Any:
    placed = rotation.rotate(trajectory.at(observation.t - delay).quaternion, observation.baselines_body)
    return observation.ranges - (placed * observation.directions_ned).sum(axis=1)


def is_wrong(observation: BaselineObservation, trajectory: Trajectory, delay: float = 0.0) -> bool:
    """Off by more than 5 cm, and by more than few satellites and its stated noise account for."""
    limit = np.maximum(0.05, 5 * np.sqrt(observation.covariance.diagonal()))
    return bool((np.abs(range_errors(observation, trajectory, delay)) > limit).any())


class Flight:
    def __init__(
        self,
        trajectory: Trajectory,
        antennas: Sequence[Vector] = TRIANGLE,
        *,
        configured: Sequence[Vector] | None = None,
        systems: str = "GEC",
        bands: tuple[int, ...] = (1, 2),
        errors: ReceiverErrors | None = None,
        vehicle: Vehicle = "aircraft",
        filter: str = "mekf",
        compass: bool = False,
        orbits: Orbits | None = None,
        seed: int = 0,
    ) -> None:
        self.trajectory, self._compass, self._seed = trajectory, compass, seed
        self.sky = Sky(trajectory, systems, bands)
        self.receivers = [
            SimulatedReceiver(self.sky, index, place, seed, errors) for index, place in enumerate(antennas)
        ]
        self.pipeline = Pipeline.from_setup(
            Setup(filter, vehicle, DELAY, tuple(configured or antennas), orbits=(orbits or self.sky.orbits()).dump())
        )
        self._observations: list[Any] = []
        interferometer = self.pipeline._interferometer
        push = interferometer.push_in_steps

        def watched(*arguments: Any) -> Steps[list[Any]]:
            observations = yield from push(*arguments)
            self._observations += observations
            return observations

        interferometer.push_in_steps = watched  # type: ignore[method-assign, assignment]

    def measure(self, t: float) -> list[ReceiverSample]:
        """What the receivers say of the instant `t`."""
        return [sample for each in self.receivers for sample in (each.fix(t), each.epoch(t)) if sample]

    def steps(self, seconds: float, measure: Callable[[float], list[ReceiverSample]] | None = None) -> Iterator[Step]:
        """`measure` stands in for the method of that name, to bring in faults."""
        per_epoch = round(PERIOD * _IMU_RATE)
        for epoch in range(round(seconds / PERIOD)):
            if epoch % _STRETCH == 0:
                start = epoch * PERIOD
                rows, truth = simulate(
                    self.trajectory, seed=self._seed, start=start, end=min(start + _STRETCH * PERIOD, seconds)
                )
            part = slice(epoch % _STRETCH * per_epoch, (epoch % _STRETCH + 1) * per_epoch)
            self.pipeline.push(ImuBatch(rows.t[part], rows.gyro[part], rows.accel[part]))
            now = float(rows.t[part][-1])
            if self._compass and rows.mag is not None:
                self.pipeline.push(MagSample(now, tuple(rows.mag[part][-1].tolist())))
            self._observations = []
            for sample in (measure or self.measure)(now - DELAY):
                self.pipeline.push(replace(sample, t=sample.t + DELAY))
            solution = self.pipeline.solution(now)
            tilt, heading = np.degrees(rotation.attitude_errors(solution.quaternion or [np.nan] * 4, truth[part][-1]))
            yield Step(now, solution, tilt, heading, self._observations)

    def wrong_fixes(self, step: Step) -> int:
        return sum(is_wrong(each, self.trajectory, DELAY) for each in step.observations)
