"""The calibration file: versioned JSON with a section for each `ahrsd calibrate` command.

Everything in it is in SI, radians and microtesla, and in the IMU's own axes unless a name ends in `_body`.
"""

import contextlib
import datetime
import fcntl
import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from ahrsd import rotation
from ahrsd.errors import InputError
from ahrsd.files import write_atomically
from ahrsd.health import Health
from ahrsd.samples import Vector

VERSION = 1
SECTIONS = ("imu", "mag", "level", "antennas", "temperature", "noise")
_LARGEST_FILE = 1 << 20
_ZERO: Vector = (0.0, 0.0, 0.0)

Matrix = tuple[Vector, Vector, Vector]
Quaternion = tuple[float, float, float, float]
Verdict = Literal["good", "partial", "refused"]
Positive = Annotated[float, msgspec.Meta(gt=0)]


def as_vector(values: ArrayLike) -> Vector:
    """To nine digits, which is more than any sensor has and still readable."""
    x, y, z = (float(f"{value:.9g}") for value in np.asarray(values, dtype=float))
    return x, y, z


def as_matrix(values: ArrayLike) -> Matrix:
    x, y, z = map(as_vector, np.asarray(values, dtype=float))
    return x, y, z


class Correction(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """corrected = matrix · (raw − offset)"""

    offset: Vector = _ZERO
    matrix: Matrix = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))

    def __post_init__(self) -> None:
        gains = np.linalg.svd(np.array(self.matrix), compute_uv=False)
        if not gains[-1] > 1e-3 * gains[0]:
            raise ValueError("the matrix flattens an axis")


class Result(msgspec.Struct, frozen=True, kw_only=True):
    """What every section says about itself."""

    verdict: Literal["good", "partial"] = "good"
    reason: str = ""
    date: str = ""
    """Filled in by `save_section`"""
    chip: str | None = None
    """None when it was fitted from a file that does not say"""


class ImuSection(Result, frozen=True):
    accel: Correction
    gyro: Correction
    g_sensitivity: Matrix = (_ZERO, _ZERO, _ZERO)
    """Raw gyro reading for each m/s² of corrected acceleration"""
    accel_bias_sigma: Positive | None = None
    temperature: float | None = None
    """Of the chip while it was calibrated, °C"""


class MagSection(Result, frozen=True):
    field: Correction
    """Its matrix also turns the magnetometer's axes into the IMU's"""
    vertical_observed: bool = True


class LevelSection(Result, frozen=True):
    body_from_sensor: Quaternion
    raw_level: Vector | None = None
    """What the accelerometer read when level, so that level stays level when it is calibrated afresh"""

    def __post_init__(self) -> None:
        if abs(sum(part * part for part in self.body_from_sensor) - 1) > 0.01:
            raise ValueError("the quaternion is not of length 1")


class AntennasSection(Result, frozen=True):
    positions_body: tuple[Vector, ...]
    """Metres from antenna 0, which comes first"""
    sigma: float | None = None
    """Of a coordinate, m"""


class TemperatureSection(Result, frozen=True):
    """Raw gyro bias as a polynomial in the chip's temperature less `reference`, held level outside `span`."""

    reference: float
    span: tuple[float, float]
    coefficients: Annotated[tuple[Vector, ...], msgspec.Meta(min_length=1)]
    """The constant term first"""


class NoiseSection(Result, frozen=True):
    gyro_noise: Positive | None = None
    accel_noise: Positive | None = None
    gyro_bias_walk: Positive | None = None


_UNCALIBRATED_ACCEL_BIAS = 0.3
"""m/s², the size that datasheets give for cheap parts."""
_ACCEL_BIAS_DRIFT = 0.02
"""m/s² by which the bias moves between the day of calibration and another."""


class Calibration(msgspec.Struct, frozen=True):
    """`Calibration()` is uncalibrated."""

    version: int = VERSION
    imu: ImuSection | None = None
    mag: MagSection | None = None
    level: LevelSection | None = None
    antennas: AntennasSection | None = None
    temperature: TemperatureSection | None = None
    noise: NoiseSection | None = None

    @property
    def mounting(self) -> Quaternion | None:
        """Body from sensor."""
        if not (self.level and self.level.raw_level and self.imu):
            return self.level.body_from_sensor if self.level else None
        reading = np.array(self.imu.accel.matrix) @ np.subtract(self.level.raw_level, self.imu.accel.offset)
        up_x, up_y, _ = rotation.rotate(self.level.body_from_sensor, reading) / (np.linalg.norm(reading) or 1.0)
        levelling = rotation.from_rotation_vector([-up_y, up_x, 0.0])
        w, x, y, z = rotation.multiply(levelling, self.level.body_from_sensor).tolist()
        return w, x, y, z

    def filter_hints(self) -> dict[str, Any]:
        """Fields of `FilterSettings`."""
        hints: dict[str, Any] = {
            "accel_bias_sigma": _UNCALIBRATED_ACCEL_BIAS,
            "mag_calibrated": self.mag is not None,
            "mag_vertical_observed": self.mag.vertical_observed if self.mag else True,
            # The scale of an axis that was not turned about stays exactly 1.
            "gyro_scale_calibrated": self.imu is not None and all(self.imu.gyro.matrix[i][i] != 1 for i in range(3)),
        }
        if self.imu:
            hints["accel_bias_sigma"] = float(np.hypot(self.imu.accel_bias_sigma or 0.0, _ACCEL_BIAS_DRIFT))
        if self.noise:
            hints |= {name: getattr(self.noise, name) for name in ("gyro_noise", "accel_noise", "gyro_bias_walk")}
        return hints

    def for_chips(self, imu_chip: str | None, magnetometer_chip: str | None) -> "Calibration":
        """Without the sections that were made on another kind of chip. None is a chip not found yet."""
        return replace(self, **dict.fromkeys(self._foreign(imu_chip, magnetometer_chip)))

    def health(self, imu_chip: str | None, magnetometer_chip: str | None) -> Health:
        """Ask the calibration as it was loaded, not the one from `for_chips`."""
        foreign = self._foreign(imu_chip, magnetometer_chip)
        facts: dict[str, Any] = {
            name: "other chip" if name in foreign else section and section.verdict
            for name, section in ((name, getattr(self, name)) for name in SECTIONS)
        }
        facts["mag_vertical_observed"] = self.mag.vertical_observed if self.mag and "mag" not in foreign else None
        faults = [
            f"the {name} calibration belongs to another chip ({getattr(self, name).chip}, not {chip}) and is not used: "
            f"run `ahrsd calibrate {name}`"
            for name, chip in foreign.items()
        ]
        if self.imu is None:
            faults.append("the IMU is uncalibrated: run `ahrsd calibrate imu`")
        if self.mag is None and magnetometer_chip:
            faults.append("the magnetometer is uncalibrated: run `ahrsd calibrate mag`")
        remarks = []
        if facts["mag_vertical_observed"] is False:
            remarks.append("the magnetometer's vertical (Z) offset was not observed")
        return Health("degraded" if faults else "ok", "; ".join(faults + remarks), facts)

    def _foreign(self, imu_chip: str | None, magnetometer_chip: str | None) -> dict[str, str]:
        """The sections of other chips, each with the chip that is there now."""
        present = dict.fromkeys(("imu", "level", "temperature", "noise"), imu_chip) | {"mag": magnetometer_chip}
        return {
            name: chip
            for name, chip in present.items()
            if chip and (section := getattr(self, name)) and section.chip and _plain(section.chip) != _plain(chip)
        }


def _plain(chip: str) -> str:
    return re.sub(r"[^a-z0-9]", "", chip.lower())


def previous_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.previous")


def load(path: Path) -> Calibration:
    """A file that is not there is no fault: it gives `Calibration()`."""
    return _checked(path, _read(path)[1])


def save_section(path: Path, name: str, value: Result) -> None:
    """Replace one section and leave the others as they are. The file as it was becomes `previous_path(path)`."""
    path = path.resolve()
    dated = replace(value, date=value.date or f"{datetime.datetime.now(datetime.UTC):%Y-%m-%dT%H:%M:%SZ}")
    try:
        make_folder(path.parent)
        with _locked(path.parent):
            before, document = _read(path)
            document = {"version": VERSION} | document | {name: msgspec.to_builtins(dated)}
            content = _formatted(document)
            _checked(path, msgspec.json.decode(content))
            if before is not None:
                write_readable(previous_path(path), before)
            write_readable(path, content)
    except OSError as error:
        hint = "; run the command with sudo" if isinstance(error, PermissionError) else ""
        raise InputError(f"cannot write {path}: {error.strerror}{hint}") from None


def write_readable(path: Path, content: bytes) -> None:
    """An atomic write that the daemon's unprivileged user can read, even from sudo with a strict umask."""
    with _open_umask():
        write_atomically(path, content)
    _give_to_folder_owner(path)


def make_folder(folder: Path) -> None:
    if not folder.is_dir():
        make_folder(folder.parent)
        with _open_umask():
            folder.mkdir(exist_ok=True)
        _give_to_folder_owner(folder)


@contextlib.contextmanager
def _open_umask() -> Iterator[None]:
    before = os.umask(0o022)
    try:
        yield
    finally:
        os.umask(before)


def _give_to_folder_owner(path: Path) -> None:
    if os.geteuid() == 0:
        folder = path.parent.stat()
        # FAT and some network disks have no owners.
        with contextlib.suppress(OSError):
            os.chown(path, folder.st_uid, folder.st_gid, follow_symlinks=False)


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """So that two commands that save at once do not lose each other's section."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def _read(path: Path) -> tuple[bytes | None, dict[str, Any]]:
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_FILE + 1)
    except FileNotFoundError:
        return None, {"version": VERSION}
    except OSError as error:
        raise InputError(f"cannot read the calibration {path}: {error.strerror}") from None
    if len(content) > _LARGEST_FILE:
        raise InputError(f"{path} is not a calibration file: it is larger than 1 MB")
    try:
        document = msgspec.json.decode(content.decode(json.detect_encoding(content), errors="replace"))
    except (msgspec.DecodeError, RecursionError) as error:
        raise _damaged(path, str(error)) from None
    if not isinstance(document, dict) or type(document.get("version")) is not int:
        raise _damaged(path, 'it has no "version"')
    if document["version"] > VERSION:
        raise InputError(
            f"{path} has version {document['version']}, and this ahrsd reads up to version {VERSION}: upgrade ahrsd"
        )
    return content, document


def _checked(path: Path, document: dict[str, Any]) -> Calibration:
    try:
        return msgspec.convert(document, Calibration)
    except msgspec.ValidationError as error:
        raise _damaged(path, str(error)) from None


def _damaged(path: Path, cause: str) -> InputError:
    previous = previous_path(path)
    other_fix = f"copy {previous.name} over it, " if previous.exists() else ""
    return InputError(
        f"{path} is damaged, or is no calibration file ({cause}). "
        f"If it is one, mend it, {other_fix}or delete it and calibrate again"
    )


def _formatted(document: dict[str, Any]) -> bytes:
    """Indented, with each vector on one line."""
    text = msgspec.json.format(msgspec.json.encode(document), indent=2).decode()
    return re.sub(r"\[\n[-+.\deE,\s]+\]", lambda row: f"[{' '.join(row[0][1:-1].split())}]", text).encode() + b"\n"
