"""From samples in a file's own units to a fit, and to the section that the daemon reads in SI."""

import math
from typing import NamedTuple

import numpy as np

from ahrsd import earth, rotation
from ahrsd.calibration import store
from ahrsd.calibration.fit import Fit, Refused
from ahrsd.calibration.gyro import unit_at_rest
from ahrsd.calibration.imu import ImuFit, fit_imu
from ahrsd.calibration.level import fit_level
from ahrsd.calibration.mag import Companions, MagFit, Model, fit_mag
from ahrsd.calibration.noise import fit_noise
from ahrsd.calibration.store import Calibration, Correction, as_matrix, as_vector
from ahrsd.calibration.temperature import fit_temperature
from ahrsd.errors import InputError
from ahrsd.logs.calibration_samples import Recording
from ahrsd.logs.table.units import unit_name
from ahrsd.samples import Vector

_UNCALIBRATED = 0.03
"""A cheap accelerometer's error, as a share of gravity."""
_WEAKEST, _STRONGEST = 1.0, 300.0
"""µT. Wide, since an uncalibrated chip has a gain of its own, and a swing sees only the level part."""


class Known(NamedTuple):
    earlier: Calibration
    """The calibration in force"""
    home: Vector | None


class Result(NamedTuple):
    fit: Fit | ImuFit
    section: store.Result | str
    """Or why it cannot be saved"""
    unit: str = ""
    """The name of the samples' unit, where it is known"""


def _lacks(option: str, example: str) -> str:
    return f"the daemon needs to know the file's unit. To save it, add {option}, such as {example}."


_NO_GYRO_UNIT = _lacks("--gyro-unit", "deg/s or 1/16.4deg/s")


def imu(recording: Recording, known: Known) -> Result:
    fit = fit_imu(
        recording.sensors["accel"],
        recording.sensors.get("gyro"),
        recording.rate,
        accel_unit=recording.units["accel"],
        gyro_unit=recording.units["gyro"],
        gravity=earth.gravity(known.home[0]) if known.home else earth.STANDARD_GRAVITY,
    )
    accel, gyro, earlier = fit.accel, fit.gyro, recording.own(known.earlier).imu
    if not accel.unit:
        return Result(fit, _lacks("--accel-unit", f"1/{2 ** round(np.log2(accel.gravity))}g"))
    if gyro and not gyro.unit:
        return Result(fit, _NO_GYRO_UNIT)
    if gyro and gyro.unit:
        gyro_correction = Correction(as_vector(gyro.offset * gyro.unit), as_matrix(gyro.matrix))
        g_sensitivity = as_matrix(gyro.g_sensitivity * gyro.unit / accel.unit)
        degrees = recording.sensors.get("temperature")
        temperature = None if degrees is None or np.abs(degrees).max() > 130 else round(float(degrees.mean()), 2)
    elif earlier:
        gyro_correction, g_sensitivity, temperature = earlier.gyro, earlier.g_sensitivity, earlier.temperature
    else:
        gyro_correction, g_sensitivity, temperature = Correction(), as_matrix(np.zeros((3, 3))), None
    left_over = np.hypot(accel.offset_sigma, accel.gravity * np.diag(accel.matrix_sigma)).max() * accel.unit
    section = store.ImuSection(
        accel=Correction(as_vector(accel.offset * accel.unit), as_matrix(accel.matrix)),
        gyro=gyro_correction,
        g_sensitivity=g_sensitivity,
        accel_bias_sigma=float(f"{left_over:.3g}"),
        temperature=temperature,
        verdict=fit.verdict,
        reason=fit.reason,
        chip=recording.chip(),
    )
    return Result(fit, section)


def level(recording: Recording, known: Known) -> Result:
    raw = recording.sensors["accel"]
    accel, error = recording.calibrated_accel(known.earlier), _UNCALIBRATED
    if accel is not None:
        error = known.earlier.filter_hints()["accel_bias_sigma"] / earth.STANDARD_GRAVITY
    fit = fit_level(raw if accel is None else accel, recording.sensors.get("gyro"), recording.rate, error)
    w, x, y, z = rotation.from_matrix(fit.matrix).round(9).tolist()
    unit = recording.accel_unit()
    section = store.LevelSection(
        body_from_sensor=(w, x, y, z),
        raw_level=as_vector(raw[fit.level.rows].mean(axis=0) * unit) if unit else None,
        verdict=fit.verdict,
        reason=fit.reason,
        chip=recording.chip(),
    )
    return Result(fit, section)


def mag(recording: Recording, known: Known, model: Model, northern: bool | None) -> Result:
    companions = _companions(recording, known, northern)
    fit = fit_mag(recording.sensors["mag"], model, companions)
    if not (unit := recording.units["mag"] or _unit_by_strength(fit)):
        return Result(fit, _lacks("--mag-unit", "0.15uT"))
    if fit.vertical is not None and (earlier := recording.own(known.earlier).mag):
        in_force = np.array(earlier.field.offset) / unit, np.array(earlier.field.matrix)
        fit = fit_mag(recording.sensors["mag"], "swing", companions._replace(earlier=in_force))
    if not _WEAKEST < (strength := fit.strength * unit) < _STRONGEST:
        why = f"the field reads {strength:.4g} µT in the stated unit, and the Earth's is 25 to 65."
        return Result(fit, f"{why} Give the right one with --mag-unit.", unit_name("mag", unit))
    section = store.MagSection(
        field=Correction(as_vector(fit.offset * unit), as_matrix(fit.matrix)),
        vertical_observed=fit.vertical is None,
        verdict=fit.verdict,
        reason=fit.reason,
        chip=recording.chip("magnetometer"),
    )
    return Result(fit, section, unit_name("mag", unit))


def _companions(recording: Recording, known: Known, northern: bool | None) -> Companions:
    accel = recording.calibrated_accel(known.earlier)
    companions = Companions(recording.sensors.get("accel") if accel is None else accel, recording.sensors.get("gyro"))
    if known.home:
        north, east, down = earth.magnetic_field(known.home, None).field_ned
        companions = companions._replace(northern=down > 0, down_over_level=down / math.hypot(north, east))
    return companions if northern is None else companions._replace(northern=northern)


def _unit_by_strength(fit: MagFit) -> float | None:
    """Microtesla, gauss, nanotesla or tesla. Milligauss looks too much like counts."""
    least, most = (20, 75) if fit.vertical is None else (5, 45)
    return next((unit for unit in (1.0, 100.0, 1e-3, 1e6) if least < fit.strength * unit < most), None)


def temperature(recording: Recording, known: Known) -> Result:
    sensors = recording.sensors
    if "temperature" not in sensors:
        raise Refused("There is no temperature. If the file has one, name it: --columns gx,gy,gz,temperature.")
    unit = recording.units["gyro"] or unit_at_rest(sensors["gyro"])
    fit = fit_temperature(sensors["gyro"], sensors["temperature"], sensors.get("accel"), unit)
    if not unit:
        return Result(fit, _NO_GYRO_UNIT)
    section = store.TemperatureSection(
        reference=fit.reference,
        span=fit.span,
        coefficients=tuple(as_vector(term * unit) for term in fit.coefficients),
        verdict=fit.verdict,
        reason=fit.reason,
        chip=recording.chip(),
    )
    return Result(fit, section, unit_name("gyro", unit))


def noise(recording: Recording, known: Known) -> Result:
    if not recording.rate:
        raise InputError("the file has no times, and noise depends on the rate: add --rate, in samples a second")
    gyro, accel = recording.sensors.get("gyro"), recording.sensors.get("accel")
    rad_s = None if gyro is None else recording.units["gyro"] or unit_at_rest(gyro)
    m_s2 = None if accel is None else recording.accel_unit()
    fit = fit_noise(gyro, accel, recording.rate, rad_s, m_s2)
    if fit.gyro and not rad_s:
        return Result(fit, _NO_GYRO_UNIT)
    if fit.accel and not m_s2:
        return Result(fit, _lacks("--accel-unit", "1/2048g"))
    section = store.NoiseSection(
        gyro_noise=fit.gyro.white[0] * rad_s if fit.gyro and rad_s else None,
        accel_noise=fit.accel.white[0] * m_s2 if fit.accel and m_s2 else None,
        gyro_bias_walk=fit.gyro.walk[0] * rad_s if fit.gyro and rad_s and fit.gyro.walk_seen else None,
        verdict=fit.verdict,
        reason=fit.reason,
        chip=recording.chip(),
    )
    return Result(fit, section)
