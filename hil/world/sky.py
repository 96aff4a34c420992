"""The satellites over a trajectory, and what each receiver on the vehicle measures of them."""

import math
from collections.abc import Collection, Iterable
from typing import NamedTuple

import msgspec
import numpy as np

from ahrsd import earth, rotation
from ahrsd.earth import SPEED_OF_LIGHT, WEEK
from ahrsd.gnss.orbits.ephemeris import Ephemeris
from ahrsd.gnss.orbits.store import Orbits
from ahrsd.gnss.signals import SYSTEMS_BY_LETTER, band, frequency, is_geostationary
from ahrsd.hil.world.constellations import Satellite, constellation
from ahrsd.hil.world.trajectory import Trajectory
from ahrsd.samples import Array, Flags, GnssFix, Integers, RawEpoch, System, Vector

_SIGNALS = {
    # By band: the signal that a u-blox receiver tracks, and whether it is a pilot, which has no half-cycle doubt.
    System.GPS: {1: (0, False), 2: (3, True), 5: (7, True)},
    System.GALILEO: {1: (0, True), 2: (6, True), 5: (4, True), 6: (9, True)},
    System.BEIDOU: {1: (0, False), 2: (2, False), 5: (7, True), 6: (4, False)},
    System.QZSS: {1: (0, False), 2: (5, True), 5: (9, True)},
    System.GLONASS: {1: (0, False), 2: (2, False)},
}
_GEOSTATIONARY_SIGNALS = {1: (1, False), 2: (3, False), 6: (10, False)}
_TICK = 1e-3
_LARGEST_CLOCK_OFFSET = 13e-3
_WEAKEST_TRACKED = 24.0
_GEOID_HEIGHT = -20.0


class View(NamedTuple):
    """The vehicle and the satellites at one instant."""

    position: Vector
    position_ecef: Array
    ned_from_ecef: Array
    ned_from_body: Array
    velocity_ned: Array
    rates: Array
    distance: Array
    sine_elevation: Array
    sine_above_body: Array
    """Of each satellite's elevation over the antennas' ground plane"""
    strength: Array
    """dB-Hz"""


class Sky:
    """`systems` are letters or `System`s. Times called `t` are seconds of the trajectory."""

    def __init__(
        self, trajectory: Trajectory, systems: Iterable[str | int] = "GEC", bands: Collection[int] = (1, 2)
    ) -> None:
        self.trajectory = trajectory
        self.bands = bands
        self.start = trajectory.utc - earth.GPS_EPOCH_UTC + earth.LEAP_SECONDS
        """GPS time at t = 0"""
        chosen = sorted({SYSTEMS_BY_LETTER[each] if isinstance(each, str) else System(each) for each in systems})
        self.satellites = [each for system in chosen for each in constellation(system, self.start)]
        self.system = np.array([each.system for each in self.satellites], dtype=np.int64)
        self.number = np.array([each.number for each in self.satellites], dtype=np.int64)
        self._truth: tuple[float, Orbits] | None = None
        self._view: tuple[float, View] | None = None

    @property
    def ephemerides(self) -> list[Ephemeris]:
        """Those on the air at the start."""
        return self.ephemerides_at(0.0)

    def ephemerides_at(self, t: float) -> list[Ephemeris]:
        return [each.ephemeris(self.start + t) for each in self.satellites]

    def orbits(self) -> Orbits:
        """Enough ephemerides for the whole trajectory."""
        times = np.arange(0.0, self.trajectory.duration + 1, 1800).tolist()
        return Orbits((each for t in times for each in self.ephemerides_at(t)), keep_all=True)

    def gps_time(self, t: float) -> tuple[int, float]:
        weeks, tow = divmod(round(self.start % WEEK + t, 9), WEEK)
        return int(self.start // WEEK + weeks), tow

    def true_orbits(self, t: float) -> Orbits:
        since = t // 1800 * 1800
        if self._truth is None or self._truth[0] != since:
            self._truth = since, Orbits(self.ephemerides_at(since))
        return self._truth[1]

    def view(self, t: float) -> View:
        if self._view is None or self._view[0] != t:
            motion = self.trajectory.at(t)
            latitude, longitude, height = self.trajectory.geodetic(motion.position_ned).tolist()
            position = latitude, longitude, height
            ecef, ned_from_ecef = earth.ecef_from_position(position), earth.ned_from_ecef(position)
            ned_from_body = rotation.to_matrix(motion.quaternion)
            lines = self.true_orbits(t).states(self.system, self.number, *self.gps_time(t)).position_ecef - ecef
            distance = np.linalg.norm(lines, axis=1)
            directions_ned = lines @ ned_from_ecef.T / distance[:, None]
            sines = -directions_ned[:, 2], -directions_ned @ ned_from_body[:, 2]
            vehicle = position, ecef, ned_from_ecef, ned_from_body, motion.velocity_ned, motion.rates
            self._view = t, View(*vehicle, distance, *sines, 32 + 17 * np.sqrt(np.maximum(np.minimum(*sines), 0)))
        return self._view[1]

    def signals_of(self, satellite: Satellite) -> list[tuple[int, bool]]:
        geostationary = is_geostationary(satellite.system, satellite.number)
        offered = _GEOSTATIONARY_SIGNALS if geostationary else _SIGNALS[satellite.system]
        return [signal for signal_band, signal in offered.items() if signal_band in self.bands]


class ReceiverErrors(msgspec.Struct, frozen=True):
    """One standard deviation each. Those of code and phase hold at the zenith, and grow as 1 / sin(elevation)."""

    phase_noise: float = 0.002
    phase_multipath: float = 0.003
    code_noise: float = 0.25
    code_multipath: float = 0.4
    multipath_time: float = 30.0
    doppler_noise: float = 0.02
    """m/s"""
    slip_rate: float = 1 / 300
    """Losses of lock per signal and second"""
    silent_slip_rate: float = 1e-4
    """Slips of a cycle or two that the lock time does not show"""
    half_cycle_time: float = 3.0
    """The longest that a signal with no pilot takes to resolve its half cycle"""
    mask: float = math.radians(10)
    """The lowest elevation that is tracked"""
    body_mask: float = math.radians(5)
    """The same, over the plane of the wings"""
    clock_offset: float = 4e-3
    clock_drift: float = 4e-7
    velocity_noise: float = 0.06
    position_noise: float = 1.0


class SimulatedReceiver:
    """Ask for epochs in order of time. Phases are as RINEX has them, with no half cycle on BeiDou's GEO signals."""

    def __init__(
        self,
        sky: Sky,
        receiver: int,
        antenna_body: Vector,
        seed: int = 0,
        errors: ReceiverErrors | None = None,
        model: str = "ZED-F9P",
    ) -> None:
        self.sky, self.receiver, self.model = sky, receiver, model
        self.antenna_body = np.array(antenna_body, dtype=float)
        self._across_antenna = rotation.skew(self.antenna_body)
        self.errors = errors or ReceiverErrors()
        self.jamming = 0.0
        """dB taken off every signal: 15 loses the low satellites, 30 all"""
        self.extra_multipath: dict[tuple[int, int], float] = {}
        """Metres added to the phase of a (system, satellite)"""

        self._random = np.random.default_rng([seed, receiver])
        rows = [
            (index, each.system, each.number, signal, each.channel, pilot)
            for index, each in enumerate(sky.satellites)
            for signal, pilot in sky.signals_of(each)
        ]
        self._index, self._system, self._number, self._signal, self._channel, pilot = np.array(rows, dtype=np.int64).T
        self._pilot = pilot > 0
        self._wavelength = SPEED_OF_LIGHT / frequency(self._system, self._signal, self._channel)
        self._clock_offset = self._random.normal() * self.errors.clock_offset
        self._clock_drift = self._random.normal() * self.errors.clock_drift
        self._reset_due = False
        self._last_epoch: float | None = None
        self._last_fix = -math.inf
        self._position_error = np.zeros(3)

        count = len(rows)
        hardware_delays = self._random.random((max(System) + 1, 7))
        self._phase_bias = hardware_delays[self._system, band(self._system, self._signal)]
        self._ambiguity = self._random.integers(-50, 50, count)
        self._multipath = self._random.normal(size=(2, count))
        self._tracked = np.ones(count, dtype=bool)
        self._locked_since, self._resolved_at = np.full(count, -math.inf), np.full(count, -math.inf)
        self._inverted = (self._random.random(count) < 0.5) & ~self._pilot

    @property
    def jammed(self) -> bool:
        return self.jamming >= 30

    @jammed.setter
    def jammed(self, jammed: bool) -> None:
        self.jamming = 30.0 * jammed

    def reset_clock(self) -> None:
        """Step the clock by whole milliseconds at the next epoch, as happens by itself when it is far off."""
        self._reset_due = True

    def hears(self, t: float) -> Flags:
        """Which of the sky's satellites are tracked."""
        view = self.sky.view(t)
        clear = view.sine_elevation > math.sin(self.errors.mask)
        clear &= view.sine_above_body > math.sin(self.errors.body_mask)
        return clear & (view.strength > _WEAKEST_TRACKED + self.jamming)

    def epoch(self, t: float) -> RawEpoch:
        """Measured on the tick of the receiver's own clock that is nearest to `t`."""
        errors, view = self.errors, self.sky.view(t)
        clock_reset = self._steer_clock(t)
        clock = self._clock_offset + self._clock_drift * t
        tag = round(clock / _TICK) * _TICK
        used = self._track(t)
        index, wavelength = self._index[used], self._wavelength[used]
        distance, rate = self._ranges(t, tag - clock, index)
        distance += SPEED_OF_LIGHT * clock
        rate += SPEED_OF_LIGHT * self._clock_drift

        slant = 1 / np.maximum(view.sine_elevation[index], 0.05)
        distance += 2.4 * math.exp(-view.position[2] / 8000) * slant
        ionosphere = 3.0 * np.sqrt(slant) * (wavelength / 0.19) ** 2
        noise = self._random.normal(size=(3, len(used))) * slant * 10 ** (self.jamming / 40)
        multipath = self._multipath[:, used] * slant
        code = distance + ionosphere + errors.code_noise * noise[0] + errors.code_multipath * multipath[0]
        phase = distance - ionosphere + errors.phase_noise * noise[1] + errors.phase_multipath * multipath[1]
        system, number = self._system[used], self._number[used]
        for (its_system, its_number), metres in self.extra_multipath.items():
            phase += metres * ((system == its_system) & (number == its_number))
        resolved, inverted = self._resolved_at[used] <= t, self._inverted[used]
        week, tow = self.sky.gps_time(t + tag)
        return RawEpoch(
            *(t, self.receiver, week, tow, system, number, self._signal[used], self._channel[used]),
            pseudorange=code,
            phase=phase / wavelength + self._ambiguity[used] + self._phase_bias[used] + 0.5 * (inverted & ~resolved),
            doppler=-(rate + errors.doppler_noise * noise[2]) / wavelength,
            strength=np.rint(view.strength[index] - self.jamming),
            lock_time=np.minimum(t - self._locked_since[used], 64.5),
            sigma_phase=np.rint(errors.phase_noise / 0.004 * slant / wavelength).clip(1, 14) * 0.004,
            half_cycle_resolved=resolved,
            half_cycle_subtracted=inverted & resolved,
            clock_reset=clock_reset,
            model=self.model,
        )

    def fix(self, t: float) -> GnssFix | None:
        """The antenna's position and velocity, or None with fewer than four satellites."""
        errors, view = self.errors, self.sky.view(t)
        satellites = int(np.count_nonzero(self.hears(t)))
        if satellites < 4:
            return None
        self._position_error = self._wander(self._position_error, t - self._last_fix)
        self._last_fix = t
        lever_ned, velocity_ned = self._antenna(view)
        offset_ned = lever_ned + errors.position_noise * self._position_error
        north, east, down = (velocity_ned + errors.velocity_noise * self._random.normal(size=3)).tolist()
        return GnssFix(
            t=t,
            position=earth.position_from_ecef(view.position_ecef + offset_ned @ view.ned_from_ecef),
            velocity_ned=(north, east, down),
            sigma_velocity=errors.velocity_noise,
            sigma_position=errors.position_noise,
            utc=self.sky.trajectory.utc + t,
            satellites=satellites,
            geoid_height=_GEOID_HEIGHT,
            receiver=self.receiver,
        )

    def _antenna(self, view: View) -> tuple[Array, Array]:
        """Its place beside the IMU and its velocity, in north, east and down."""
        swing = view.rates @ self._across_antenna
        return view.ned_from_body @ self.antenna_body, view.velocity_ned + view.ned_from_body @ swing

    def _wander(self, values: Array, step: float) -> Array:
        kept = math.exp(-abs(step) / self.errors.multipath_time)
        return kept * values + math.sqrt(1 - kept**2) * self._random.normal(size=values.shape)

    def _steer_clock(self, t: float) -> bool:
        clock = self._clock_offset + self._clock_drift * t
        reset = self._reset_due or abs(clock) > _LARGEST_CLOCK_OFFSET
        if reset:
            self._clock_offset -= (round(clock / _TICK) or 1) * _TICK
        self._reset_due = False
        return reset

    def _track(self, t: float) -> Integers:
        """Carry locks and multipath on to `t`, and give the signals that are tracked."""
        step = 0.0 if self._last_epoch is None else abs(t - self._last_epoch)
        self._last_epoch = t
        self._multipath = self._wander(self._multipath, step)
        heard = self.hears(t)[self._index]
        chance = self._random.random(len(heard))
        lost = np.flatnonzero(heard & (~self._tracked | (chance < self.errors.slip_rate * step)))
        if len(lost):
            doubtful = ~self._pilot[lost]
            self._ambiguity[lost] = self._random.integers(-50, 50, len(lost))
            self._locked_since[lost] = t
            self._resolved_at[lost] = t + self._random.random(len(lost)) * self.errors.half_cycle_time * doubtful
            self._inverted[lost] = (self._random.random(len(lost)) < 0.5) & doubtful
        slipped = np.flatnonzero(1 - chance < self.errors.silent_slip_rate * step)
        if len(slipped):
            self._ambiguity[slipped] += self._random.choice([-2, -1, 1, 2], len(slipped))
        self._tracked = heard
        return np.flatnonzero(heard)

    def _ranges(self, t: float, late: float, index: Integers) -> tuple[Array, Array]:
        """The path of the signal that arrives `late` after `t`, less the satellite's clock, and the rate of that."""
        view = self.sky.view(t)
        lever_ned, velocity_ned = self._antenna(view)
        antenna = view.position_ecef + (lever_ned + velocity_ned * late) @ view.ned_from_ecef
        flight = view.distance[index] / SPEED_OF_LIGHT
        week, tow = self.sky.gps_time(t)
        sent = self.sky.true_orbits(t).states(self.sky.system[index], self.sky.number[index], week, tow + late - flight)
        # The Earth turns while the signal is on its way.
        turned = earth.ROTATION_RATE * flight[:, None] * sent.position_ecef[:, [1, 0, 2]] * (1, -1, 0)
        lines = sent.position_ecef + turned - antenna
        distance = np.linalg.norm(lines, axis=1)
        rate = ((sent.velocity_ecef - velocity_ned @ view.ned_from_ecef) * lines).sum(axis=1) / distance
        return distance - SPEED_OF_LIGHT * sent.clock, rate - SPEED_OF_LIGHT * sent.clock_rate
