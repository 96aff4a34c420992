"""What sensors and files give the pipeline.

Times are monotonic seconds. Units are SI and radians, with the field in microtesla. Inertial and magnetic samples
are in the IMU's own axes until the pipeline has calibrated and mounted them, and forward-right-down after that.

A GNSS stamp `t` is the time at which the measurement was true plus one steady delay, which the filter is told or
learns. Receivers are numbered in the order of the configuration, and receiver 0 has the primary antenna.
"""

import enum

import msgspec
import numpy as np
from numpy.typing import NDArray

from ahrsd.errors import InputError

Array = NDArray[np.float64]
Flags = NDArray[np.bool_]
Integers = NDArray[np.int64]
Vector = tuple[float, float, float]


class System(enum.IntEnum):
    """Constellations, numbered as u-blox numbers them."""

    GPS = 0
    SBAS = 1
    GALILEO = 2
    BEIDOU = 3
    QZSS = 5
    GLONASS = 6
    NAVIC = 7


class ImuBatch(msgspec.Struct, frozen=True):
    """Each row is the mean over the interval that ends at its stamp."""

    t: Array
    """(n,)"""
    gyro: Array
    """(n, 3), rad/s"""
    accel: Array
    """(n, 3), m/s²: level and at rest it reads (0, 0, −9.81)"""
    temperature: float | None = None
    """Of the chip, °C"""
    clipped: Flags | None = None
    """(n, 2): whether the gyro, and the accelerometer, was at the end of its range. None when neither ever was"""


class MagSample(msgspec.Struct, frozen=True):
    t: float
    field: Vector


class Airspeed(msgspec.Struct, frozen=True):
    t: float
    speed: float


class WheelSpeed(msgspec.Struct, frozen=True):
    t: float
    speed: float
    """m/s over the ground, negative in reverse"""


class StaticPressure(msgspec.Struct, frozen=True):
    t: float
    pressure: float
    """Pa"""


class PitotPressure(msgspec.Struct, frozen=True):
    t: float
    pressure: float
    """Pa between the sensor's two ports, with its offset"""


class Corrections(msgspec.Struct, frozen=True):
    """RTCM 3 frames that went to the primary receiver. Only the recorder has a use for them."""

    t: float
    data: bytes


class GnssFix(msgspec.Struct, frozen=True):
    """A receiver's own navigation solution. A receiver with no fix gives none."""

    t: float
    position: Vector | None
    """Latitude and longitude in radians, height above the ellipsoid in metres"""
    velocity_ned: Vector | None
    sigma_velocity: float | None = None
    sigma_position: float | None = None
    utc: float | None = None
    """Seconds since 1970 at which the fix was true"""
    satellites: int | None = None
    geoid_height: float | None = None
    """Mean sea level above the ellipsoid, m"""
    vertical_velocity_known: bool = True
    """False for NMEA, which gives speed over the ground alone"""
    receiver: int = 0
    quality: int | None = None
    """As GGA numbers it: 1 standalone, 2 differential, 4 RTK fixed, 5 RTK float, 6 dead reckoning"""
    hdop: float | None = None
    correction_age: float | None = None
    """Seconds since the differential corrections in use were made"""


class ReceiverBytes(msgspec.Struct, frozen=True):
    """What one read of a receiver's port gave, and when it returned."""

    t: float
    receiver: int
    data: bytes


class RawEpoch(msgspec.Struct, frozen=True):
    """One receiver's measurements at one instant, an array element per signal."""

    t: float
    receiver: int
    week: int
    tow: float
    """Seconds of the GPS week on the receiver's own clock"""
    system: Integers
    satellite: Integers
    """u-blox svId: the PRN or slot, counted from 1 in every system"""
    signal: Integers
    """u-blox sigId"""
    channel: Integers
    """GLONASS frequency channel, −7 to 6; 0 for other systems"""
    pseudorange: Array
    """m; NaN where not valid"""
    phase: Array
    """Cycles, with the sign of range; NaN where not valid"""
    doppler: Array
    """Hz, positive when approaching"""
    strength: Array
    """C/N0, dB-Hz"""
    lock_time: Array
    """Seconds of unbroken phase tracking, which stops counting at 64.5"""
    sigma_phase: Array
    """Cycles, as the receiver states it; NaN where it does not"""
    half_cycle_resolved: Flags
    half_cycle_subtracted: Flags
    clock_reset: bool = False
    model: str = ""
    """The receiver's make or model where known. GLONASS ambiguities are integers only between like receivers"""


class NavigationWords(msgspec.Struct, frozen=True):
    """A piece of a satellite's broadcast, as RXM-SFRBX gives it."""

    receiver: int
    system: int
    satellite: int
    signal: int
    channel: int
    words: tuple[int, ...]


class RelativePosition(msgspec.Struct, frozen=True):
    """NAV-RELPOSNED: this receiver's antenna as seen from its base."""

    t: float
    receiver: int
    tow: float
    vector_ned: Vector
    sigma_ned: Vector
    fixed: bool
    moving_base: bool


class ReceiverHeading(msgspec.Struct, frozen=True):
    """NMEA HDT or THS: the true bearing of a two-antenna receiver's own baseline."""

    t: float
    receiver: int
    heading: float
    moving_base: bool = False
    """The line runs from a moving base to this receiver's antenna, not from this antenna to its second"""


class Step(msgspec.Struct, frozen=True):
    """The daemon had time for one more step of the work on receivers' bytes. Replay takes it at the same point."""

    t: float


class SensorRows(msgspec.Struct, frozen=True):
    """A stretch of a sensor table. NaN marks a cell with no new sample, None a column that is not there."""

    t: Array
    gyro: Array
    accel: Array
    mag: Array | None = None
    position: Array | None = None
    velocity_ned: Array | None = None
    """A row with north and east alone is a fix whose vertical velocity is not known"""
    airspeed: Array | None = None
    wheel_speed: Array | None = None
    temperature: Array | None = None
    """Of the IMU, °C"""
    pressure: Array | None = None
    """Static, Pa"""


CarrierSample = RawEpoch | NavigationWords | RelativePosition | ReceiverHeading
ReceiverSample = GnssFix | CarrierSample
ChipSample = ImuBatch | MagSample | StaticPressure | PitotPressure
Sample = ChipSample | Airspeed | WheelSpeed | Corrections | ReceiverBytes | Step | ReceiverSample


def check_shape(sample: Sample) -> None:
    """A bad value is the filter's to drop, but a wrong shape is the caller's mistake."""
    if isinstance(sample, ImuBatch):
        rows: tuple[int, ...] = getattr(sample.t, "shape", ())
        vectors = getattr(sample.gyro, "shape", None), getattr(sample.accel, "shape", None)
        if len(rows) == 1 and sample.clipped is None and vectors[0] == vectors[1] == (*rows, 3):
            return  # the usual case, quickly
        count = np.size(sample.t)
        shapes: dict[str, tuple[int, ...]] = {
            "t": (count,),
            "gyro": (count, 3),
            "accel": (count, 3),
            "clipped": (count, 2),
        }
    elif isinstance(sample, MagSample):
        if type(sample.field) is tuple and len(sample.field) == 3:
            return
        shapes = {"field": (3,)}
    elif isinstance(sample, GnssFix):
        shapes = {"position": (3,), "velocity_ned": (3,)}
    else:
        return
    for name, wanted in shapes.items():
        value = getattr(sample, name)
        if value is None and name in ("clipped", "position", "velocity_ned"):
            continue
        shape = (
            (len(value),) if isinstance(value, tuple) and len(wanted) == 1 else np.shape(value)
        )  # the first is quick
        if shape != wanted:
            raise InputError(f"{type(sample).__name__}.{name} must have the shape {wanted}, not {shape}")
