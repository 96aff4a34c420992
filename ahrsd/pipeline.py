"""Samples in, solutions out, for the daemon, replay and library users alike."""

import datetime
import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import msgspec
from msgspec.structs import replace

from ahrsd import earth
from ahrsd.calibration.apply import Corrector
from ahrsd.calibration.store import Calibration
from ahrsd.errors import InputError
from ahrsd.estimators.base import Estimator, FilterSettings, Sensor
from ahrsd.estimators.registry import create_estimator
from ahrsd.health import Health
from ahrsd.instruments.panel import Panel
from ahrsd.observations import AttitudePrior
from ahrsd.samples import (
    Airspeed,
    Corrections,
    GnssFix,
    ImuBatch,
    MagSample,
    PitotPressure,
    ReceiverBytes,
    ReceiverSample,
    Sample,
    SensorRows,
    StaticPressure,
    Step,
    Vector,
    WheelSpeed,
    check_shape,
)
from ahrsd.section import VEHICLES, Vehicle
from ahrsd.solution import Solution, Track
from ahrsd.steps import Steps, completed

if TYPE_CHECKING:
    from ahrsd.drivers.receiver.decoder import ReceiverDecoder
    from ahrsd.gnss.interferometer import Interferometer
    from ahrsd.gnss.orbits.store import Orbits

IMU_TIMEOUT = 0.2
"""Seconds without a sample after which the IMU's last attitude is no longer given out."""
_FIX_TIMEOUT = 1.5
_FALLBACK = "gyro-free"
_PITOT_ZERO = "pitot_zero"
_SQUARE = (1.0, 0.0, 0.0, 0.0)


class Setup(msgspec.Struct, frozen=True):
    """Everything besides the samples that decides the numbers. A recording keeps it, so that replay agrees."""

    filter: str = "mekf"
    vehicle: Vehicle = "handheld"
    gnss_delay: float | None = None
    antennas_body: tuple[Vector, ...] = ()
    mounting: tuple[float, float, float, float] | None = _SQUARE
    """Body from sensor. None when nobody has said, which leaves every attitude invalid"""
    calibration: Calibration | None = None
    """None for data from elsewhere, which may well be calibrated. `Calibration()` for sensors known not to be"""
    position: Vector | None = None
    utc: float | None = None
    sensors: tuple[Sensor, ...] | None = None
    """What there is, where that is known beforehand"""
    options: dict[str, Any] = {}
    learned: dict[str, Any] = {}
    orbits: Any = None
    """From `Orbits.dump`"""
    last_antenna_unwired: bool = False
    """It is the second antenna of a lone receiver that gives its own heading or baseline"""
    stepwise: bool = False
    """Work on receivers' bytes goes on at each `Step`, and is finished at the latest when more of them come"""


class Pipeline:
    """Push samples as they come, and ask for the solution at any time. It does no I/O and reads no clock.

    `antennas` are each receiver's antenna as seen from the IMU, in body axes and metres. `home` (latitude and longitude
    in radians, height in metres) and `date` give the declination until GNSS does.
    """

    def __init__(
        self,
        *,
        vehicle: Vehicle = "handheld",
        filter: str = "mekf",
        gnss_delay: float | None = None,
        antennas: Sequence[Vector] = (),
        home: Vector | None = None,
        date: datetime.date | None = None,
    ) -> None:
        antennas_body = tuple((float(x), float(y), float(z)) for x, y, z in antennas)
        utc = None if date is None else earth.utc_from_date(date)
        self._start(Setup(filter, vehicle, gnss_delay, antennas_body, position=home, utc=utc))

    @classmethod
    def from_setup(cls, setup: Setup) -> Self:
        pipeline = cls.__new__(cls)
        pipeline._start(setup)
        return pipeline

    def _start(self, setup: Setup) -> None:
        _check(setup)
        self.setup = setup
        settings = FilterSettings(
            vehicle=setup.vehicle,
            gnss_delay=setup.gnss_delay,
            antennas_body=setup.antennas_body,
            position=setup.position,
            utc=setup.utc,
            learned={name: value for name, value in setup.learned.items() if name != _PITOT_ZERO},
            options=setup.options,
            **({} if setup.calibration is None else setup.calibration.filter_hints()),
        )
        self._estimator = create_estimator(setup.filter, settings, setup.sensors)
        self._needs_imu = ("imu",) in self._estimator.needs
        self._fallback: Estimator | None = None
        self._corrector = Corrector(setup.calibration or Calibration(), setup.mounting or _SQUARE)
        self._panel = Panel(setup.antennas_body, self._estimator.gnss_delay, setup.learned.get(_PITOT_ZERO))
        self._imu_time = -math.inf
        self._published: Solution | None = None
        self._fix: GnssFix | None = None
        self._utc_at_stamp_zero: float | None = None
        self._work: Steps[None] | None = None

    def push(self, sample: Sample) -> None:
        check_shape(sample)
        if isinstance(sample, ImuBatch):
            self._push_imu(sample)
        elif isinstance(sample, MagSample):
            self._estimator.push(self._corrector.mag(sample))
        elif isinstance(sample, Step):
            self._take_step()
        elif isinstance(sample, Airspeed):
            self._estimator.push(sample)
            self._panel.take_airspeed(sample)
        elif isinstance(sample, WheelSpeed):
            self._estimator.push(sample)
        elif isinstance(sample, StaticPressure):
            self._panel.take_pressure(sample)
        elif isinstance(sample, PitotPressure):
            if airspeed := self._panel.airspeed_of(sample, self.solution(sample.t)):
                self.push(airspeed)
        elif isinstance(sample, ReceiverBytes):
            self._finish_work()
            self._work = self._push_bytes(sample)
            if self.setup.stepwise:
                self._take_step()
            else:
                self._finish_work()
        elif not isinstance(sample, Corrections):
            self._finish_work()
            completed(self._push_from_receiver(sample))

    @property
    def wants_step(self) -> bool:
        """Only ever in the daemon, whose setup is `stepwise`."""
        return self._work is not None

    def solution(self, now: float | None = None) -> Solution:
        """The attitude at the newest sample. Give `now` so that a silent IMU is noticed."""
        if now is None:
            now = max(self._imu_time, self._fix.t if self._fix else -math.inf)
            now = now if math.isfinite(now) else 0.0
        name, estimator = (_FALLBACK, self._fallback) if self._fallback else (self.setup.filter, self._estimator)
        solution = estimator.solution(now)
        if self._needs_imu and not self._fallback and now - min(self._imu_time, solution.t) > IMU_TIMEOUT:
            solution = Solution(now)  # the IMU is silent, or what it sends is unusable
        if self.setup.mounting is None and self._needs_imu and not self._fallback:
            solution = replace(solution, tilt_valid=False, heading_valid=False, specific_force=None)
        offset, fix = self._utc_at_stamp_zero, self._fix
        return replace(
            self._panel.completed(solution),
            filter=name,
            utc=None if offset is None else offset + self._estimator.gnss_delay + solution.t,
            fix=fix if fix and abs(now - fix.t) < _FIX_TIMEOUT else None,
        )

    def tick(self, now: float) -> Solution:
        """The solution to publish and record: one attitude for each `t`, and time that never runs backwards."""
        last = self._published
        if last and last.t > now + IMU_TIMEOUT:  # the clock has been set back
            last = None
        if last and last.t == self._imu_time > now - IMU_TIMEOUT and self._needs_imu and not self._fallback:
            return last
        solution = self.solution(now)
        if solution.t > now + IMU_TIMEOUT:  # a stamp from the future would shut out all that follow
            solution = Solution(now, filter=solution.filter)
        if last is None or solution.t > last.t:
            self._published = last = solution
        return last

    def run(self, rows: SensorRows) -> Track:
        """Carry on through a stretch of a sensor table."""
        rows = self._corrector.rows(rows)
        return self._panel.completed_track(self._estimator.run(rows), rows)

    def health(self, now: float | None = None) -> dict[str, Health]:
        """An entry for each aiding source."""
        sources = self._estimator.health() | self._panel.health()
        if self.setup.antennas_body:
            sources["carrier_phase"] = self._interferometer.health(self.solution().t if now is None else now)
        return sources

    def receiver_facts(self, receiver: int) -> dict[str, Any]:
        return self._decoder.facts(receiver)

    def next_setup(self) -> Setup:
        """The setup for a later start, with what has been learned and heard since this one."""
        pitot = {} if self._panel.pitot_zero is None else {_PITOT_ZERO: self._panel.pitot_zero}
        return replace(self.setup, learned=self._estimator.learned() | pitot, orbits=self._orbits.dump())

    def _push_imu(self, batch: ImuBatch) -> None:
        if not len(batch.t):
            return
        batch = self._corrector.imu(batch)
        self._estimator.push(batch)
        if math.isfinite(newest := float(batch.t[-1])):
            self._imu_time = newest
        ours = self._estimator.solution(self._imu_time)
        if self.setup.mounting is not None:
            self._panel.take_imu(batch, ours)
        if self._fallback and (
            (ours.tilt_valid and ours.heading_valid) or not self._fallback.solution(self._imu_time).tilt_valid
        ):
            self._fallback = None

    def _take_step(self) -> None:
        if self._work and next(self._work, StopIteration):
            self._work = None

    def _finish_work(self) -> None:
        while self._work:
            self._take_step()

    def _push_bytes(self, chunk: ReceiverBytes) -> Steps[None]:
        for decoded in self._decoder.feed(chunk):
            yield from self._push_from_receiver(decoded)

    def _push_from_receiver(self, sample: ReceiverSample) -> Steps[None]:
        if isinstance(sample, GnssFix):
            self._push_fix(sample)
        if not self.setup.antennas_body:
            return
        for observation in (yield from self._interferometer.push_in_steps(sample, self._prior)):
            yield
            self._estimator.push(observation)
            if self._fallback is None and self._should_fall_back(observation.t):
                settings = replace(self._estimator.settings, gnss_delay=self._estimator.gnss_delay)
                self._fallback = create_estimator(_FALLBACK, replace(settings, options={}, learned={}))
            if self._fallback:
                self._fallback.push(observation)

    def _prior(self, t: float) -> AttitudePrior | None:
        return (self._fallback or self._estimator).prior(t)

    def _should_fall_back(self, t: float) -> bool:
        able = self._needs_imu and len(self.setup.antennas_body) >= 3
        return able and t - min(self._imu_time, self._estimator.solution(t).t) > IMU_TIMEOUT

    def _push_fix(self, fix: GnssFix) -> None:
        # Receivers side by side share their errors, so one speaks for all: the first that has a fix.
        if self._fix and fix.receiver > self._fix.receiver and abs(fix.t - self._fix.t) < _FIX_TIMEOUT / 2:
            return
        self._estimator.push(fix)
        self._panel.take_fix(fix, self._estimator.gnss_delay)
        if math.isfinite(fix.t):
            self._fix = fix
            if fix.utc is not None:
                self._utc_at_stamp_zero = fix.utc - fix.t

    # The GNSS side is built at first use, so that a program with an IMU alone never imports it.

    @functools.cached_property
    def _decoder(self) -> "ReceiverDecoder":
        from ahrsd.drivers.receiver.decoder import ReceiverDecoder

        return ReceiverDecoder()

    @functools.cached_property
    def _orbits(self) -> "Orbits":
        from ahrsd.gnss.orbits.store import Orbits

        return Orbits() if self.setup.orbits is None else Orbits.restore(self.setup.orbits)

    @functools.cached_property
    def _interferometer(self) -> "Interferometer":
        from ahrsd.gnss.interferometer import Interferometer

        return Interferometer(self.setup.antennas_body, self._orbits, unwired=self.setup.last_antenna_unwired)


def _check(setup: Setup) -> None:
    if setup.vehicle not in VEHICLES:
        raise InputError(f"there is no vehicle {setup.vehicle!r}; choose from {', '.join(VEHICLES)}")
    if setup.gnss_delay is not None and not 0 <= setup.gnss_delay <= 1:
        raise InputError(f"the GNSS delay must be from 0 to 1 second, not {setup.gnss_delay}")
    if setup.position is not None and not (
        abs(setup.position[0]) <= math.pi / 2 and abs(setup.position[1]) <= math.tau
    ):
        raise InputError(f"home must be latitude and longitude in radians and a height, not {setup.position}")
