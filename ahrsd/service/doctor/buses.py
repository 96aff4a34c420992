"""Judges an I2C bus and the chips on it."""

import contextlib
import math
import time
from collections.abc import Iterator
from typing import NamedTuple, get_args

import msgspec
import numpy as np
from msgspec.structs import replace

from ahrsd.drivers import probe
from ahrsd.drivers.bus_names import BusName, device_path
from ahrsd.drivers.chips.table import BAROMETERS, DRIVERS, IMUS, in_words
from ahrsd.drivers.chips.unsupported import FAMILIES
from ahrsd.drivers.inertial import SPEED_ADVICE, InertialSensors
from ahrsd.drivers.probe import Found
from ahrsd.drivers.settings import (
    AirspeedSettings,
    BarometerSettings,
    ChipSettings,
    ImuName,
    ImuSettings,
    MagnetometerSettings,
)
from ahrsd.earth import STANDARD_GRAVITY
from ahrsd.errors import InputError
from ahrsd.instruments.atmosphere import pressure_altitude
from ahrsd.instruments.pitot import LARGEST_OFFSET
from ahrsd.samples import ChipSample, ImuBatch, MagSample, PitotPressure, StaticPressure
from ahrsd.service.doctor.findings import Finding, Level, Remark
from ahrsd.service.doctor.machine import Machine

_TRIAL = 1.5
_POLL = 0.02
_SLOW_BUS, _FAST_BUS = 70_000, 150_000
_GRAVITY_TOLERANCE = 0.15
_EARTH_FIELD = (20.0, 70.0)


class BusReport(NamedTuple):
    bus: BusName
    imu: Found | None
    magnetometer: Found | None
    findings: list[Finding]
    barometer: Found | None = None
    airspeed: Found | None = None


def label(bus: BusName) -> str:
    return device_path(bus) or str(bus)


def examine_bus(
    bus: BusName,
    imu: ImuSettings | None,
    magnetometer: MagnetometerSettings | None,
    machine: Machine,
    barometer: BarometerSettings | None = None,
    airspeed: AirspeedSettings | None = None,
) -> BusReport:
    """The settings are those of the chips that should be on this bus. With none, any chip is welcome."""
    try:
        chips, measured_speed = probe.scan(
            bus,
            magnetometer=magnetometer.chip if magnetometer else "auto",
            airspeed_address=airspeed.address if airspeed else None,
        )
    except InputError as error:
        return BusReport(bus, None, None, [Finding(label(bus), "problem", str(error))])
    remarks = [_described(chip) for chip in chips if chip.kind != "held"]
    chosen_imu = _choose(chips, "imu", imu or ImuSettings())
    chosen_magnetometer = _choose(chips, "magnetometer", magnetometer or MagnetometerSettings())
    chosen_barometer = _choose(chips, "barometer", barometer or BarometerSettings())
    chosen_airspeed = _choose(chips, "airspeed", airspeed or AirspeedSettings())
    for kind, wanted, chosen in ("barometer", barometer, chosen_barometer), ("airspeed", airspeed, chosen_airspeed):
        if wanted and not chosen:
            remarks.append(_missing(kind, wanted, chips))
    others = chosen_magnetometer or chosen_barometer or chosen_airspeed
    if not chosen_imu and (imu or not (magnetometer or barometer or airspeed or others)):
        remarks.append(_missing("imu", imu or ImuSettings(), chips))
    if not chosen_magnetometer:
        if magnetometer and (magnetometer.chip != "auto" or magnetometer.address or not imu):
            remarks.append(_missing("magnetometer", magnetometer, chips))
        elif chosen_imu and (magnetometer or not imu) and not _held(chips, "magnetometer", MagnetometerSettings()):
            remarks.append(("note", "there is no magnetometer, so heading at a standstill needs two antennas"))
    told = {text for _, text in remarks}
    remarks += [("note", chip.note) for chip in chips if chip.kind == "held" and chip.note not in told]
    remarks += _speed(measured_speed, machine.i2c_speed(label(bus)), machine.idle_i2c_share(label(bus)))
    report = BusReport(bus, chosen_imu, chosen_magnetometer, [], chosen_barometer, chosen_airspeed)
    if chosen_imu or others:
        remarks += _trial(report, imu or ImuSettings(), airspeed)
    return report._replace(findings=[Finding(label(bus), *remark) for remark in remarks])


def setting_for(chip: Found) -> str:
    """A clone has no name of its own in the configuration."""
    return chip.name if chip.name and (chip.kind != "imu" or chip.name in get_args(ImuName)) else "auto"


def _described(chip: Found) -> Remark:
    place, note = f"at 0x{chip.address:02X}", f"; {chip.note}" if chip.note else ""
    if chip.name is None:
        return "note", f"something unknown answers {place}, and was left alone{note}"
    if chip.kind == "unsupported":
        return "warning", f"{chip.name.upper()} {place}, which is not supported{note}"
    return "note" if note else "ok", f"{chip.name.upper()} {in_words(chip.kind)} {place}{note}"


def _choose(chips: list[Found], kind: str, wanted: ChipSettings) -> Found | None:
    family = {wanted.chip}.union(
        *(each.identities.values() for each in (*IMUS, *BAROMETERS) if wanted.chip in each.identities.values())
    )
    suits = (chip for chip in chips if chip.kind == kind and wanted.address in (None, chip.address))
    return next((chip for chip in suits if wanted.chip == "auto" or chip.name in family), None)


def _held(chips: list[Found], kind: str, wanted: ChipSettings) -> Found | None:
    """A chip that a kernel driver holds, and that may be the one wanted."""
    held = [chip for chip in chips if chip.kind == "held"]
    if wanted.address:
        return next((chip for chip in held if chip.address == wanted.address), None)
    return next((chip for chip in held if chip.address in _usual(kind) and chip.name != "clock"), None)


def _usual(kind: str) -> set[int]:
    return {address for driver in DRIVERS[kind] for address in driver.addresses}


def _stranger(chips: list[Found], kind: str, wanted: ChipSettings) -> Found | None:
    """A chip without a driver that answers where one of this kind would."""
    places = _usual(kind).union(*(family.addresses for family in FAMILIES if family.kind == kind))
    strangers = (chip for chip in chips if chip.kind in ("unsupported", "unknown"))
    return next((chip for chip in strangers if chip.address in ({wanted.address} if wanted.address else places)), None)


def _missing(kind: str, wanted: ChipSettings, chips: list[Found]) -> Remark:
    if held := _held(chips, kind, wanted):
        return "problem", held.note
    what = in_words(kind) if wanted.chip == "auto" else wanted.chip.upper()
    place = f" at 0x{wanted.address:02X}" if wanted.address else ""
    fix = "check 3.3 V, ground, and that SDA and SCL are not crossed"
    if other := next((chip for chip in chips if chip.kind == kind), None):
        fix = f'under [{kind}] set chip = "{setting_for(other)}" and address = 0x{other.address:02X}'
    elif stranger := _stranger(chips, kind, wanted):
        what = f"supported {what}" if wanted.chip == "auto" else what
        fix = f"the chip at 0x{stranger.address:02X} is not one of those in docs/chips.md"
    return "problem", f"no {what} answers{place}; {fix}"


def _speed(measured: float | None, configured: int | None, idle_share: float) -> Iterator[Remark]:
    speed = measured or configured
    if speed:
        text = f"the bus runs at about {speed / 1000:.0f} kHz"
        if configured and speed < 0.75 * configured:
            text += f", though it is set to {configured / 1000:.0f}"
        if speed < _SLOW_BUS:
            yield "warning", f"{text}, which is too slow: {SPEED_ADVICE}"
        elif (idle := (configured or speed) * idle_share) < _SLOW_BUS:  # our own work keeps the clock up
            yield (
                "warning",
                f"{text}, but can fall to {idle / 1000:.0f} when this Pi is idle, which is too slow: {SPEED_ADVICE}",
            )
        elif speed < _FAST_BUS:
            yield "note", f"{text}, which leaves little to spare: {SPEED_ADVICE}"
        else:
            yield "ok", text


def _trial(report: BusReport, settings: ImuSettings, airspeed: AirspeedSettings | None) -> Iterator[Remark]:
    """Run the identified chips, each by its address, as the daemon would.

    An airspeed sensor cannot be identified for certain, so it is written to only if it is configured.
    """
    bus, imu, magnetometer, _, barometer, _ = report
    sensors = InertialSensors(
        replace(settings, bus=bus, chip="auto", address=imu.address) if imu else ImuSettings(bus, chip="none"),
        msgspec.convert(
            {"chip": magnetometer.name, "address": magnetometer.address} if magnetometer else {"chip": "none"},
            MagnetometerSettings,
        ),
        barometer=BarometerSettings(address=barometer.address) if barometer else None,
        airspeed=replace(airspeed, bus=None) if airspeed and report.airspeed else None,
    )
    samples: list[ChipSample] = []
    with contextlib.closing(sensors):
        end = time.monotonic() + _TRIAL
        while time.monotonic() < end:
            time.sleep(_POLL)
            samples += sensors.poll()
        healths = sensors.health()
    for name, health in healths.items():
        if health.state not in ("ok", "idle"):
            level: Level = "warning" if health.state == "degraded" else "problem"
            yield level, health.detail or f"the {in_words(name)} gives no samples"
    if batches := [each for each in samples if isinstance(each, ImuBatch)]:
        yield _readings(batches)
    if fields := [each.field for each in samples if isinstance(each, MagSample)]:
        strength = math.hypot(*np.mean(fields, axis=0))
        if _EARTH_FIELD[0] < strength < _EARTH_FIELD[1]:
            yield "ok", f"the magnetometer reads {strength:.0f} µT"
        else:
            cure = "`ahrsd calibrate mag` removes a steady offset, but keep it away from motors and power cables"
            yield "note", f"the magnetometer reads {strength:.0f} µT, where the Earth gives 25 to 65: {cure}"
    if pressures := [each.pressure for each in samples if isinstance(each, StaticPressure)]:
        mean = float(np.mean(pressures))
        yield "ok", f"the barometer reads {mean / 100:.1f} hPa, a pressure altitude of {pressure_altitude(mean):.0f} m"
    if pressures := [each.pressure for each in samples if isinstance(each, PitotPressure)]:
        text = f"the airspeed sensor reads {np.mean(pressures):.0f} Pa"
        if abs(np.mean(pressures)) > LARGEST_OFFSET:
            yield "warning", f"{text}, too much for a zero; if the air was still, look for a pinched or wet tube"
        else:
            yield "ok", text


def _readings(batches: list[ImuBatch]) -> Remark:
    gravity = np.linalg.norm(np.vstack([each.accel for each in batches]), axis=1).mean() / STANDARD_GRAVITY
    turning = math.degrees(np.linalg.norm(np.vstack([each.gyro for each in batches]).mean(axis=0)))
    text = f"the IMU reads {gravity:.2f} g and {turning:.1f}°/s"
    if abs(gravity - 1) > _GRAVITY_TOLERANCE:
        return "warning", f"{text}; if it was at rest, run `ahrsd calibrate imu`, and suspect a bad copy of the chip"
    return "ok", text
