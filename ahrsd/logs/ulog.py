"""PX4's ULog. Its sensors are calibrated, and turned to forward, right, down."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from pyulog import ULog

from ahrsd.errors import InputError
from ahrsd.logs.autopilot import AutopilotLog, quietly
from ahrsd.samples import Array
from ahrsd.section import Vehicle

_KIND = "a PX4 ULog"
_TOPICS = [
    *("sensor_combined", "vehicle_magnetometer", "vehicle_gps_position", "sensor_gps"),
    *("airspeed_validated", "airspeed", "vehicle_attitude", "vehicle_status"),
]
_VEHICLES: dict[int, Vehicle] = {
    1: "aircraft",
    10: "rover",
    11: "boat",
    # Helicopters and VTOL aircraft too, as they need not move along the nose.
    **dict.fromkeys((2, 3, 4, 13, 14, 15, 29, 35, *range(19, 26)), "multirotor"),
}
"""By MAV_TYPE"""
_NO_SAMPLE = 0x7FFFFFFF
_GAUSS = {"mag": 100.0}

Topic = dict[str, Any]


def _vector(topic: Topic, name: str, length: int = 3) -> Array:
    return np.column_stack([topic[f"{name}[{index}]"] for index in range(length)]).astype(float)


def _seconds(topic: Topic) -> Array:
    """When it was measured, where the topic says so, and otherwise when it was published."""
    sampled = topic.get("timestamp_sample")
    seconds: Array = (sampled if sampled is not None and sampled.any() else topic["timestamp"]) / 1e6
    return seconds


class Ulog(AutopilotLog):
    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        super().__init__(path, _KIND, b"\0D")  # the end of a short message's length, and the type for data
        with quietly(path, _KIND):
            log = ULog(str(path), _TOPICS, disable_str_exceptions=True)
        if log.file_corruption:
            warn(f"{path} is damaged in places, which were skipped")
        topics = {each.name: each.data for each in reversed(log.data_list)}  # Instance 0 comes last, and stays.
        if "sensor_combined" not in topics:
            raise InputError(f"{path} is {_KIND} with no IMU samples: it is cut short, or lacks sensor_combined")
        self.time = "timestamp, from boot"
        kind = topics.get("vehicle_status", {}).get("system_type", [0])[-1]
        self.vehicle = _VEHICLES.get(log.initial_parameters.get("MAV_TYPE", kind))
        readers = {
            "sensor_combined": self._imu,
            "vehicle_magnetometer": self._magnetometer,
            "vehicle_gps_position" if "vehicle_gps_position" in topics else "sensor_gps": self._fixes,
            "airspeed_validated" if "airspeed_validated" in topics else "airspeed": self._airspeed,
            "vehicle_attitude": self._attitude,
        }
        for name, read in readers.items():
            try:
                if name in topics:
                    with np.errstate(all="ignore"):
                        read(name, topics[name])
            except KeyError as error:
                self.left_out.append(f"{name} (no field {error})")

    def _imu(self, name: str, topic: Topic) -> None:
        gyro, accel = _vector(topic, "gyro_rad"), _vector(topic, "accelerometer_m_s2")
        self.add(name, topic["timestamp"] / 1e6, {"gyro": 1.0, "accel": 1.0}, gyro=gyro, accel=accel)
        if (offsets := topic.get("magnetometer_timestamp_relative")) is not None:
            # Old logs repeat the last field in every message.
            stamps = topic["timestamp"].astype(np.int64) + offsets
            new = (offsets != _NO_SAMPLE) & (np.diff(stamps, prepend=0) != 0)
            self.add(name, stamps[new] / 1e6, _GAUSS, mag=_vector(topic, "magnetometer_ga")[new])

    def _magnetometer(self, name: str, topic: Topic) -> None:
        self.add(name, _seconds(topic), _GAUSS, mag=_vector(topic, "magnetometer_ga"))

    def _fixes(self, name: str, topic: Topic) -> None:
        topic = {field.rpartition(".")[2]: values for field, values in topic.items()} | topic
        fixed = topic["fix_type"] >= 3
        if "latitude_deg" in topic:
            latitude, longitude, height = topic["latitude_deg"], topic["longitude_deg"], topic["altitude_ellipsoid_m"]
        else:
            latitude, longitude, height = (
                topic["lat"] / 1e7,
                topic["lon"] / 1e7,
                topic["alt"] / 1e3,
            )
        position = np.column_stack([np.radians(latitude), np.radians(longitude), height])
        velocity = np.column_stack([topic[f"vel_{axis}_m_s"] for axis in "ned"]).astype(float)
        velocity[topic.get("vel_ned_valid", fixed) == 0] = np.nan
        self.add(name, topic["timestamp"][fixed] / 1e6, position=position[fixed], velocity=velocity[fixed])
        if not fixed.any():
            self.left_out.append(f"{name} (never a 3D fix)")
        dates = topic.get("time_utc_usec", np.zeros(1)) / 1e6
        self.utc = float(np.median(dates[dates > 1e9])) if (dates > 1e9).any() else None

    def _airspeed(self, name: str, topic: Topic) -> None:
        # Below 1 it is made up from the speed over the ground.
        measured = (
            next((topic[each] for each in ("selected_airspeed_index", "airspeed_source") if each in topic), 1) > 0
        )
        if np.isfinite(speed := np.where(measured, topic["true_airspeed_m_s"], np.nan).astype(float)).any():
            self.add(name, _seconds(topic), airspeed=speed)

    def _attitude(self, name: str, topic: Topic) -> None:
        self.add(name, _seconds(topic), attitude=_vector(topic, "q", 4))
