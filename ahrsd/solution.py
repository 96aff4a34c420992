"""What the pipeline gives out. Angles are radians; what is not known is None, or NaN in an array."""

from typing import Literal

import msgspec

from ahrsd.samples import Array, Flags, GnssFix, Integers, Vector
from ahrsd.vectors import euler_angles

HeadingSource = Literal["gnss", "magnetometer", "motion", "gyro"]
HEADING_SOURCES: tuple[HeadingSource, ...] = ("gyro", "magnetometer", "motion", "gnss")


class Solution(msgspec.Struct, frozen=True):
    """The attitude at time `t`. The quaternion is given from alignment on: check the two flags before using it."""

    t: float
    quaternion: tuple[float, float, float, float] | None = None
    """Hamilton, scalar first, body to north-east-down"""
    rates: Vector | None = None
    """About the body axes, bias removed"""
    sigma: Vector | None = None
    """One standard deviation of roll, pitch and heading"""
    tilt_valid: bool = False
    heading_valid: bool = False
    heading_source: HeadingSource = "gyro"
    heading_is_true: bool = False
    """False when heading counts from magnetic north"""
    declination: float | None = None
    """True minus magnetic heading"""
    gyro_bias: Vector | None = None
    resets: int = 0
    """How often the filter has realigned"""
    reset_angle: float | None = None
    """The size of the last realignment's jump"""
    utc: float | None = None
    """Seconds since 1970, from GNSS and never from the wall clock"""
    fix: GnssFix | None = None
    """The latest position fix, while it is fresh"""
    filter: str = ""
    velocity_ned: Vector | None = None
    """Of the IMU over the ground, m/s, while GNSS holds it"""
    specific_force: Vector | None = None
    """Along the body axes, m/s², bias removed: level and at rest it is (0, 0, −9.81)"""
    position: Vector | None = None
    """Of the IMU: latitude and longitude, and height above the ellipsoid in metres"""
    slip: float | None = None
    """The angle of a slip ball, positive to the right"""
    load_factor: float | None = None
    """The specific force along the body's up axis, in g"""
    pressure_altitude: float | None = None
    """In the standard atmosphere, m"""
    vertical_speed: float | None = None
    """m/s, positive in a climb"""
    airspeed: float | None = None
    """True, m/s"""

    @property
    def euler(self) -> Vector | None:
        """Roll, pitch and heading, with heading from 0 to 2π."""
        return None if self.quaternion is None else euler_angles(self.quaternion)


class Track(msgspec.Struct, frozen=True):
    """A solution for each row of a sensor table."""

    t: Array
    quaternion: Array
    """(n, 4), NaN before alignment"""
    sigma: Array
    """(n, 3): roll, pitch, heading"""
    tilt_valid: Flags
    heading_valid: Flags
    heading_is_true: Flags
    heading_source: Integers
    """Indices into `HEADING_SOURCES`"""
    gyro_bias: Array
    accel_bias: Array
    """(n, 3), NaN where the filter does not estimate it"""
    sources: dict[str, Flags]
    """For each aiding source, the rows at which it was in use"""
    velocity_ned: Array | None = None
    specific_force: Array | None = None
    position: Array | None = None
    """These three are (n, 3), and the next four (n,), all as in `Solution`"""
    slip: Array | None = None
    load_factor: Array | None = None
    pressure_altitude: Array | None = None
    vertical_speed: Array | None = None
    gnss_delay: Array | None = None
    """Seconds, from a filter that learns it"""
