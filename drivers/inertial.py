"""The I2C sensors, as the daemon sees them."""

import errno
import statistics
import time
from collections.abc import Callable
from typing import Any

from ahrsd.drivers import i2c
from ahrsd.drivers.bus_names import BusName
from ahrsd.drivers.chips.table import AIRSPEED_SENSORS, BAROMETERS, IMUS, magnetometers
from ahrsd.drivers.settings import AirspeedSettings, BarometerSettings, ImuSettings, MagnetometerSettings
from ahrsd.drivers.streams import ImuStream, MagnetometerStream, PressureStream
from ahrsd.drivers.supervisor import Supervisor
from ahrsd.health import Health
from ahrsd.samples import ChipSample, ImuBatch, PitotPressure, StaticPressure

TURNED_OFF = Health("idle", "turned off in the configuration", {"chip": None})
HUNG_AFTER = 0.3
LOAD_INTERVAL = 1.0
SPEED_INTERVAL = 0.1
"""A Pi's bus clock rises with its load, so the quickest transfer of a whole second overstates the speed."""
HIGHEST_LOAD = 0.6
"""Above this share of the bus's time, little is left for catching up after a delay."""
SPEED_ADVICE = (
    "set dtparam=i2c_arm_baudrate=400000 in /boot/firmware/config.txt and, on a Pi 3 or 4, "
    "core_freq_min equal to core_freq"
)


class InertialSensors:
    """Call `poll` at least ten times a second, from one thread. `health` is safe from any other."""

    def __init__(
        self,
        imu: ImuSettings,
        magnetometer: MagnetometerSettings,
        open_bus: Callable[[BusName], i2c.Bus] = i2c.open_bus,
        clock: i2c.Clock = time.monotonic,
        *,
        barometer: BarometerSettings | None = None,
        airspeed: AirspeedSettings | None = None,
    ) -> None:
        def wire_to(bus: BusName | None) -> i2c.Wire:
            wire = i2c.Wire(imu.bus if bus is None else bus, open_bus, clock)
            return self._wires.setdefault(wire.label, wire)

        self._clock = clock
        self._wires: dict[str, i2c.Wire] = {}
        self._wire = wire_to(imu.bus)
        self._imu = Supervisor(
            "IMU",
            self._wire,
            IMUS,
            imu.chip,
            imu.address,
            build=lambda driver, device, name: driver(device, name, imu),
            open_stream=ImuStream,
        )
        self._magnetometer = Supervisor(
            "magnetometer",
            wire_to(magnetometer.bus),
            magnetometers(magnetometer.chip),
            magnetometer.chip,
            magnetometer.address,
            build=lambda driver, device, name: driver(device, name),
            open_stream=lambda chip: MagnetometerStream(chip, magnetometer.rate),
            optional=magnetometer == MagnetometerSettings(rate=magnetometer.rate),
        )
        self._air_data: dict[str, Supervisor[Any]] = {}
        if barometer and barometer.chip != "none":
            self._air_data["barometer"] = Supervisor(
                "barometer",
                wire_to(barometer.bus),
                BAROMETERS,
                barometer.chip,
                barometer.address,
                build=lambda driver, device, name: driver(device, name),
                open_stream=lambda chip: PressureStream(chip, StaticPressure),
            )
        if airspeed and airspeed.chip != "none":
            self._air_data["airspeed"] = Supervisor(
                "airspeed sensor",
                wire_to(airspeed.bus),
                AIRSPEED_SENSORS,
                airspeed.chip,
                airspeed.address,
                build=lambda driver, device, name: driver(device, name, airspeed.range),
                open_stream=lambda chip: PressureStream(chip, PitotPressure),
            )
        self._uses_imu, self._uses_magnetometer = imu.chip != "none", magnetometer.chip != "none"
        self._last_active: float | None = None
        """When a poll last began or ended"""
        self._load_since = self._speed_since = clock()
        self._speeds: list[float] = []
        self._bus_facts: dict[str, Any] = {"bus_khz": None, "bus_load": None}

    def poll(self) -> list[ChipSample]:
        """What is new. Never sleeps or raises, though a hung bus holds it for as long as the kernel waits."""
        self._last_active = now = self._clock()
        samples = []
        if self._uses_imu and (batch := self._imu.step(now)):
            samples.append(batch)
            if self._clock() - now > HUNG_AFTER:
                self._imu.report("was read late: the CPU is too busy, or the I2C bus was held up")
            if isinstance(batch, ImuBatch) and batch.clipped is not None:
                part, key = ("gyro", "gyro_range") if batch.clipped[:, 0].any() else ("accelerometer", "accel_range")
                self._imu.report(f"is saturated at the end of its {part}'s range: raise {key} or soften the mount")
        if self._uses_magnetometer and not self._cut_off() and (field := self._magnetometer.step(self._clock())):
            samples.append(field)
        for sensor in self._air_data.values():
            if pressure := sensor.step(self._clock()):
                samples.append(pressure)
        if now - self._speed_since >= SPEED_INTERVAL and self._wire.best_speed:
            self._speeds.append(self._wire.best_speed)
            self._wire.best_speed, self._speed_since = 0.0, now
        if now - self._load_since >= LOAD_INTERVAL:
            self._measure_load(now)
        self._last_active = self._clock()
        return samples

    def health(self) -> dict[str, Health]:
        active, now = self._last_active, self._clock()
        imu = self._imu.health(now) if self._uses_imu else TURNED_OFF
        healths = {"imu": Health(imu.state, imu.detail, imu.facts | self._bus_facts)}
        healths["magnetometer"] = self._magnetometer.health(now) if self._uses_magnetometer else TURNED_OFF
        healths |= {name: sensor.health(now) for name, sensor in self._air_data.items()}
        if active is not None and now - active > HUNG_AFTER:
            detail = self._why_stalled()
            return {
                name: health if health.state == "idle" else Health("failed", detail, health.facts)
                for name, health in healths.items()
            }
        return healths

    def close(self) -> None:
        for wire in self._wires.values():
            wire.close()

    def _why_stalled(self) -> str:
        """Only a transfer that timed out shows a fault on the bus. One that is still under way may yet succeed."""
        wires = self._wires.values()
        for wire in wires:
            if wire.timed_out:
                return f"the I2C bus {wire.label} {i2c.CAUSES[errno.ETIMEDOUT]}"
        for wire in wires:
            if wire.transferring:
                return f"a transfer on {wire.label} is held up: the CPU is too busy, or the I2C bus hangs"
        return "the sensors are not being read, because the CPU is too busy: look for the cause with `top`"

    def _cut_off(self) -> bool:
        """Whether the IMU is starting, and the magnetometer is or may be inside it."""
        return self._imu.starting and (self._magnetometer.chip is None or self._magnetometer.chip.built_in)

    def _measure_load(self, now: float) -> None:
        wire = self._wire
        # A handful of transfers may all have been held up by the scheduler, and says nothing of the bus.
        if self._speeds and wire.bits > 5000:
            speed = statistics.median_high(self._speeds)
            load = wire.bits / speed / (now - self._load_since)
            self._bus_facts = {"bus_khz": round(speed / 1000), "bus_load": round(load, 2)}
            if load > HIGHEST_LOAD:
                self._imu.report(f"is on an I2C bus that is too slow for its load: {SPEED_ADVICE}")
        wire.bits, self._speeds, self._load_since = 0, [], now
