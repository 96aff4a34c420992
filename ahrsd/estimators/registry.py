"""The filters by name. Each is imported only when chosen."""

import importlib
from collections.abc import Collection

from ahrsd.errors import InputError
from ahrsd.estimators.base import Estimator, FilterSettings, Sensor

FILTERS = {
    "mekf": "mekf.filter:Mekf",
    "mekf6": "papers.mekf6:Mekf6",
    "complementary": "papers.complementary:Complementary",
    "slerp": "papers.slerp:Slerp",
    "constrained": "papers.constrained:Constrained",
    "gyro-free": "papers.gyro_free:GyroFree",
    "ukf": "papers.ukf:Ukf",
}

_IN_WORDS: dict[Sensor, str] = {
    "imu": "an IMU",
    "magnetometer": "a magnetometer",
    "gnss": "GNSS velocity",
    "airspeed": "airspeed",
    "two antennas": "two GNSS antennas",
    "three antennas": "three GNSS antennas that are not in one line",
}


def create_estimator(name: str, settings: FilterSettings, sensors: Collection[Sensor] | None = None) -> Estimator:
    if sensors is not None:
        check_sensors(name, sensors)
    return _filter_class(name)(settings)


def check_sensors(name: str, sensors: Collection[Sensor]) -> None:
    """Refuse a filter that needs more than the `sensors` that are there."""
    lacking = [group for group in _filter_class(name).needs if not set(group) & set(sensors)]
    if lacking:
        needs = ", and ".join(" or ".join(_IN_WORDS[sensor] for sensor in group) for group in lacking)
        raise InputError(f"the filter {name} needs {needs}")


def _filter_class(name: str) -> type[Estimator]:
    if name not in FILTERS:
        raise InputError(f"there is no filter {name!r}; choose from {', '.join(FILTERS)}")
    module, _, class_name = FILTERS[name].partition(":")
    kind: type[Estimator] = getattr(importlib.import_module(f"ahrsd.estimators.{module}"), class_name)
    return kind
