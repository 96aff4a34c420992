"""The pipeline's setup from what the user configured and what calibration measured."""

import math

import numpy as np

from ahrsd import rotation
from ahrsd.calibration.store import Calibration
from ahrsd.errors import InputError
from ahrsd.estimators.base import Sensor
from ahrsd.pipeline import Setup
from ahrsd.samples import Vector
from ahrsd.service.config import Config

_MOUNTING_AGREEMENT = 20.0
"""Degrees. A measured mounting refines a configured one; further apart than this, one of them is out of date."""
ANTENNA_AGREEMENT = 0.25
_OFF_THE_LINE = 0.1


def pipeline_setup(config: Config, calibration: Calibration) -> Setup:
    antennas, home = _antennas(config, calibration), config.filter.home
    return Setup(
        filter=config.filter.name.lower(),
        vehicle=config.vehicle,
        gnss_delay=config.filter.gnss_delay,
        antennas_body=antennas,
        mounting=_mounting(config, calibration),
        calibration=calibration,
        position=None if home is None else (math.radians(home[0]), math.radians(home[1]), 0.0),
        sensors=_sensors(config, antennas),
        options=config.filter.options,
        last_antenna_unwired=len(antennas) > len(config.receivers),
    )


def _mounting(config: Config, calibration: Calibration) -> tuple[float, float, float, float] | None:
    if config.imu.mounting is None and calibration.mounting is None:
        return None
    mounting = rotation.from_euler(np.radians(config.imu.mounting or (0.0, 0.0, 0.0)))
    if calibration.mounting is not None:
        between = rotation.to_rotation_vector(rotation.multiply(calibration.mounting, rotation.conjugate(mounting)))
        apart = math.degrees(np.linalg.norm(between))
        if config.imu.mounting is not None and apart > _MOUNTING_AGREEMENT:
            raise InputError(
                f"imu.mounting is {apart:.0f}° from the mounting measured in {config.calibration_path}. "
                "If the IMU has moved, run `ahrsd calibrate level` again; if not, remove imu.mounting"
            )
        mounting = np.array(calibration.mounting)
    w, x, y, z = mounting.tolist()
    return w, x, y, z


def _antennas(config: Config, calibration: Calibration) -> tuple[Vector, ...]:
    positions = np.array([receiver.antenna for receiver in config.receivers], dtype=float).reshape(-1, 3)
    if calibration.antennas is not None and len(calibration.antennas.positions_body) == len(positions):
        surveyed = positions[0] + np.array(calibration.antennas.positions_body)
        apart = np.linalg.norm(surveyed - positions, axis=1)
        if apart.max() > ANTENNA_AGREEMENT:
            raise InputError(
                f"receiver[{apart.argmax()}].antenna is {apart.max():.2f} m from where the survey in "
                f"{config.calibration_path} put it. Correct it, or run `ahrsd calibrate antennas` again"
            )
        positions = surveyed
    unwired = [each.second_antenna for each in config.receivers if each.second_antenna is not None]
    return tuple((x, y, z) for x, y, z in [*positions.tolist(), *unwired])


def _sensors(config: Config, antennas: tuple[Vector, ...]) -> tuple[Sensor, ...]:
    spread = np.linalg.svd(np.array(antennas) - antennas[0], compute_uv=False)[1] if len(antennas) >= 3 else 0.0
    there: dict[Sensor, bool] = {
        "imu": config.imu.chip != "none",
        "magnetometer": config.magnetometer.chip != "none",
        "airspeed": "airspeed" in config.chip_buses or bool(config.mqtt and "airspeed" in config.mqtt.inputs),
        "gnss": len(antennas) >= 1,
        "two antennas": len(antennas) >= 2,
        "three antennas": bool(spread > _OFF_THE_LINE),
    }
    return tuple(sensor for sensor, present in there.items() if present)
