"""The life cycle of a filter with an IMU: align, step, take late data, report, and start again when lost."""

import abc
import math
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np
from msgspec.structs import replace

from ahrsd.estimators.base import Estimator, FilterSettings, Measurement
from ahrsd.estimators.papers.shared import imu_history
from ahrsd.estimators.papers.shared.checks import is_possible, read_options
from ahrsd.estimators.papers.shared.imu_history import ImuHistory, Increment, Mark
from ahrsd.estimators.papers.shared.propagation import GyroNoise, error_between
from ahrsd.estimators.papers.shared.report import ASSUMED_DELAY, ASSUMED_DELAY_SIGMA, flags
from ahrsd.estimators.papers.shared.sources import Source
from ahrsd.estimators.validity import euler_sigmas
from ahrsd.health import Health
from ahrsd.observations import AttitudePrior
from ahrsd.samples import Array, ImuBatch, SensorRows, Vector
from ahrsd.section import Section
from ahrsd.solution import HeadingSource, Solution, Track
from ahrsd.vectors import Quaternion

STEP = 0.1
"""Seconds between a filter's steps. The gyro carries the published attitude from one to the next."""
GYRO_BIAS_SIGMA = math.radians(2.0)
_GYRO_NOISE, _BIAS_WALK, _NOISE_PER_RATE = 5e-4, 1e-4, 5e-3
_STALE = 0.25
_UNKNOWN: Vector = (math.nan, math.nan, math.nan)


class Estimate(NamedTuple):
    """What a filter holds after a step."""

    quaternion: Array
    covariance_ned: Array
    """Of the whole error, with what does not average away"""
    heading_source: HeadingSource
    heading_is_true: bool = True
    trusted: bool = True
    declination: float | None = None
    gyro_bias: Array | None = None
    accel_bias: Array | None = None


class _Report(NamedTuple):
    """An estimate as plain floats, for the solutions that follow it."""

    mark: Mark
    estimate: Estimate
    quaternion: Quaternion
    gyro_bias: Vector
    covariance_ned: list[list[float]]
    flags: tuple[bool, bool]


class InertialEstimator(Estimator):
    options_type: ClassVar[type[Section]] = Section

    def __init__(self, settings: FilterSettings) -> None:
        super().__init__(settings)
        read_options(settings.options, self.options_type)
        self._delay_sigma = ASSUMED_DELAY_SIGMA if settings.gnss_delay is None else 0.0
        self._history = ImuHistory()
        self._mark = self._history.newest
        """The moment at which the filter's state stands"""
        self._sources: dict[str, Source] = {}
        self._report: _Report | None = None
        self._lost = False
        self._resets, self._reset_angle = 0, 0.0
        self._trail: list[tuple[float, Array | Vector, list[bool]]] | None = None

    @abc.abstractmethod
    def _step(self, increment: Increment, doubt: float) -> None:
        """Advance to `self._mark`. `doubt` is attitude variance to add for gaps and clipping."""

    @abc.abstractmethod
    def _take(self, measurement: Measurement) -> None:
        """Store a measurement for the next step, or fuse it at once through `_guarded`."""

    @abc.abstractmethod
    def _estimate(self) -> Estimate | None:
        """None until aligned."""

    def _forget(self) -> None:
        """Drop the state, so that the filter aligns afresh. The jump is reported when it has."""
        self._lost = True
        for source in self._sources.values():
            source.forget()

    @property
    def gnss_delay(self) -> float:
        return ASSUMED_DELAY if self.settings.gnss_delay is None else self.settings.gnss_delay

    @property
    def _gyro_noise(self) -> GyroNoise:
        white = max(self.settings.gyro_noise or _GYRO_NOISE, math.sqrt(self._history.gyro_shake))
        return GyroNoise(white, max(self.settings.gyro_bias_walk or 0.0, _BIAS_WALK), _NOISE_PER_RATE)

    def push(self, measurement: Measurement) -> None:
        if isinstance(measurement, ImuBatch):
            self._push_imu(measurement)
        elif is_possible(measurement) and abs(measurement.t - self._mark.t) < imu_history.LONGEST_GAP:
            self._take(measurement)

    def solution(self, now: float) -> Solution:
        if not (report := self._report):
            return Solution(now)
        newest, estimate = self._history.newest, report.estimate
        quaternion = imu_history.attitude_at(newest, report.mark, report.quaternion, report.gyro_bias)
        trusted = estimate.trusted and not self._lost and now - newest.t < _STALE
        tilt_valid, heading_valid = report.flags if trusted else (False, False)
        (x, y, z), (bias_x, bias_y, bias_z) = newest.gyro, report.gyro_bias
        return Solution(
            newest.t,
            quaternion,
            (x - bias_x, y - bias_y, z - bias_z),
            (math.pi, math.pi, math.pi) if self._lost else euler_sigmas(quaternion, report.covariance_ned),
            tilt_valid,
            heading_valid,
            estimate.heading_source,
            estimate.heading_is_true,
            estimate.declination,
            None if estimate.gyro_bias is None else report.gyro_bias,
            self._resets,
            self._reset_angle if self._resets else None,
        )

    def prior(self, t: float) -> AttitudePrior | None:
        report, mark = self._report, self._history.at(t - self.gnss_delay)
        if not (report and mark and report.estimate.trusted) or self._lost:
            return None
        quaternion = imu_history.attitude_at(mark, report.mark, report.quaternion, report.gyro_bias)
        rates = np.subtract(mark.gyro, report.gyro_bias)
        covariance = report.estimate.covariance_ned + np.eye(3) * (rates @ rates) * self._delay_sigma**2
        if report.estimate.heading_source != "gnss":
            covariance[2, 2] += math.pi**2
        return AttitudePrior(np.array(quaternion), covariance, rates, None)

    def health(self) -> dict[str, Health]:
        return {name: source.health(self._mark.t) for name, source in self._sources.items()}

    def run(self, rows: SensorRows) -> Track:
        self._trail = []
        self._leave_trail(-math.inf)
        track = super().run(rows)
        times, accel_bias, in_use = map(np.array, zip(*self._trail, strict=True))
        self._trail = None
        latest = np.searchsorted(np.maximum.accumulate(times), rows.t, side="right") - 1
        sources = {name: in_use[latest, index] for index, name in enumerate(self._sources)}
        return replace(track, accel_bias=accel_bias[latest], sources=sources)

    def _push_imu(self, batch: ImuBatch) -> None:
        clipped = [False] * len(batch.t) if batch.clipped is None else batch.clipped[:, 0].tolist()
        for t, gyro, accel, at_limit in zip(
            batch.t.tolist(), batch.gyro.tolist(), batch.accel.tolist(), clipped, strict=True
        ):
            if not self._history.takes(t, gyro, accel):
                continue
            if not self._history.add(t, gyro, accel, at_limit):
                self._mark = self._history.newest
                self._forget()
            elif t - self._mark.t > STEP - 1e-6 or self._history.newest.doubt - self._mark.doubt > 1e-4:
                self._guarded(self._advance)

    def _advance(self) -> None:
        start, self._mark = self._mark, self._history.newest
        self._step(imu_history.between(start, self._mark), self._mark.doubt - start.doubt)

    def _guarded(self, work: Callable[[], None]) -> None:
        """Do the work and report the outcome. A state that is no longer finite is dropped, never published."""
        with np.errstate(all="ignore"):
            try:
                work()
                estimate = self._estimate()
            except (ArithmeticError, ValueError):  # A singular matrix, or what `math` makes of infinity.
                self._forget()
                return
        if estimate and math.isfinite(estimate.quaternion.sum() + estimate.covariance_ned.sum()):
            self._publish(estimate)
        elif estimate:
            self._forget()

    def _publish(self, estimate: Estimate) -> None:
        if self._lost and (before := self._report):
            coasted = imu_history.attitude_at(self._mark, before.mark, before.quaternion, before.gyro_bias)
            self._resets += 1
            self._reset_angle = math.hypot(*error_between(estimate.quaternion, np.array(coasted)))
        bias = (0.0, 0.0, 0.0) if estimate.gyro_bias is None else tuple(estimate.gyro_bias.tolist())
        quaternion, covariance = tuple(estimate.quaternion.tolist()), estimate.covariance_ned.tolist()
        valid = flags(covariance, self._report.flags if self._report else (False, False))
        self._report, self._lost = _Report(self._mark, estimate, quaternion, bias, covariance, valid), False
        self._leave_trail(self._history.newest.t)

    def _leave_trail(self, t: float) -> None:
        if self._trail is not None:
            bias = self._report.estimate.accel_bias if self._report else None
            in_use = [source.in_use(self._mark.t) for source in self._sources.values()]
            self._trail.append((t, _UNKNOWN if bias is None else bias, in_use))

    def _last_gyro_bias(self) -> Array:
        """Where a new alignment starts: the old estimate, unless that is what went wrong."""
        bias = np.array(self._report.gyro_bias if self._report else (0.0, 0.0, 0.0))
        return bias if np.abs(bias).max() < 4 * GYRO_BIAS_SIGMA else np.zeros(3)
