"""ArduPilot's DataFlash log, binary or text. Its sensors are calibrated, and turned to forward, right, down."""

import array
import functools
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from pymavlink import DFReader

from ahrsd import earth, rotation
from ahrsd.errors import InputError
from ahrsd.logs.autopilot import AutopilotLog, quietly
from ahrsd.samples import Array
from ahrsd.section import Vehicle

_KIND = "an ArduPilot DataFlash log"
_FIELDS = {
    "IMU": "GyrX GyrY GyrZ AccX AccY AccZ T|Temp",
    "MAG": "MagX MagY MagZ Health|H",
    "GPS": "Status Lat Lng Alt Spd GCrs VZ GWk|Week GMS|TimeMS",
    "ARSP": "Airspeed H|Health",
    "ATT": "Roll Pitch Yaw",
}
"""Each with its newer name first. One that a log lacks is NaN."""
_FIRMWARES: dict[str, Vehicle] = {"Copter": "multirotor", "Plane": "aircraft", "Rover": "rover"}
_BOAT_FRAME = 2
_PADDING = 1024
"""Bytes that are no message at the end of a sound log."""


class DataFlash(AutopilotLog):
    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        with path.open("rb") as file:
            binary = file.read(1) == b"\xa3"
        super().__init__(path, _KIND, b"\xa3\x95" if binary else b",")
        self._firmware: Vehicle | None = None
        self._others: set[str] = set()
        self._layouts: dict[str, tuple[str | None, float, list[str]]] = {}
        with quietly(path, _KIND):
            log = (DFReader.DFReader_binary if binary else DFReader.DFReader_text)(str(path))
            indexed = binary and sum(log.counts[number] * each.len for number, each in log.formats.items())
            self._damaged = binary and log.data_len - indexed > _PADDING
            tables = self._read(log)
            log.close()
        if self._damaged:
            warn(f"{path} is damaged in places, which were skipped")
        if not len(tables["IMU"]):
            raise InputError(f"{path} is {_KIND} with no IMU messages: it is cut short, or LOG_BITMASK left them out")
        self.left_out += sorted(self._others)
        self._identify_vehicle(log.params)
        with np.errstate(all="ignore"):
            self._convert(tables, [log.params.get(f"AHRS_TRIM_{axis}", 0.0) for axis in "XY"])

    def _read(self, log: Any) -> dict[str, Array]:
        """Of the first sensor of each kind: rows of seconds and then its fields."""
        numbers = {name: array.array("d") for name in _FIELDS}
        # pymavlink's index ends at the first unknown type, so a damaged log is read message by message.
        wanted = {*_FIELDS, "MSG", "PARM"}
        receive = log.recv_msg if self._damaged else functools.partial(log.recv_match, type=wanted)
        while log.offset < log.data_len:
            offset = log.offset
            try:
                if (message := receive()) is None:
                    break
                self._take(message, numbers)
            except (ValueError, TypeError):
                self._damaged = True
                if log.offset == offset:
                    break
        self._others |= {name for name in log.messages if re.fullmatch(r"(IMU|MAG|GPS|ASP)\d", name)}
        return {name: np.array(each).reshape(-1, 1 + len(_FIELDS[name].split())) for name, each in numbers.items()}

    def _take(self, message: Any, numbers: dict[str, "array.array[float]"]) -> None:
        name = message.get_type()
        if name == "MSG" and (match := re.match(r"(?:Ardu|APM:)(Copter|Plane|Rover)", str(message.Message))):
            self._firmware = _FIRMWARES[match[1]]
        if name not in _FIELDS:
            return
        if name not in self._layouts:
            self._layouts[name] = self._layout(name, message.get_fieldnames())
        clock, unit, fields = self._layouts[name]
        if "I" in message.fmt.colhash and message.I:
            self._others.add(f"{name}[{message.I}]")
        elif clock:
            values = [getattr(message, field) if field else np.nan for field in fields]
            numbers[name].fromlist([getattr(message, clock) * unit, *values])

    def _layout(self, name: str, there: list[str]) -> tuple[str | None, float, list[str]]:
        # In old logs a fix's TimeMS is the time of week, and its T the time from boot.
        clock = next((each for each in ("TimeUS", "T" if name == "GPS" else "TimeMS") if each in there), None)
        if name == "IMU":
            self.time = f"{clock}, from boot"
        fields = [next((each for each in names.split("|") if each in there), "") for names in _FIELDS[name].split()]
        return clock, 1e-6 if clock == "TimeUS" else 1e-3, fields

    def _identify_vehicle(self, parameters: dict[str, float]) -> None:
        self.vehicle = self._firmware
        if self.vehicle == "rover" and parameters.get("FRAME_CLASS") == _BOAT_FRAME:
            self.vehicle = "boat"
        elif self.vehicle == "aircraft" and parameters.get("Q_ENABLE"):
            self.vehicle = "multirotor"  # A QuadPlane hovers.

    def _convert(self, tables: dict[str, Array], trim: list[float]) -> None:
        # The samples are in the board's axes, and ATT is the vehicle's attitude. The trim lies between them.
        to_vehicle = rotation.to_matrix(rotation.from_euler([*trim, 0.0])).T
        imu, mag, gps, airspeed, attitude = tables.values()
        warmth = {"temperature": imu[:, 7]} if np.nan_to_num(imu[:, 7]).any() else {}
        units = {"gyro": 1.0, "accel": 1.0, "mag": 0.1}
        self.add("IMU", imu[:, 0], units, gyro=imu[:, 1:4] @ to_vehicle, accel=imu[:, 4:7] @ to_vehicle, **warmth)
        mag, airspeed = mag[mag[:, 4] != 0], airspeed[airspeed[:, 2] != 0]
        self.add("MAG", mag[:, 0], units, mag=mag[:, 1:4] @ to_vehicle)
        self.add("ARSP", airspeed[:, 0], airspeed=airspeed[:, 1])
        self.add("ATT", attitude[:, 0], attitude=rotation.from_euler(np.radians(attitude[:, 1:])))
        t, _, latitude, longitude, height, speed, course, sink, *_ = gps[gps[:, 1] >= 3].T
        position = np.column_stack([np.radians(latitude), np.radians(longitude), height])
        velocity = np.column_stack([speed * np.cos(np.radians(course)), speed * np.sin(np.radians(course)), sink])
        self.add("GPS", t, position=position, velocity=velocity)
        if len(gps) and not len(t):
            self.left_out.append("GPS (never a 3D fix)")
        if (dated := gps[gps[:, 8] > 0]).size:
            self.utc = earth.utc_from_gps(int(dated[0, 8]), dated[0, 9] / 1e3)
