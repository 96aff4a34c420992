"""What the filter assumes of each kind of vehicle and its sensors. Noise is a density; all else is one sigma."""

import math
from typing import Any

import msgspec
from msgspec.structs import replace

from ahrsd.estimators.base import FilterSettings
from ahrsd.section import Vehicle

_UNKNOWN_OFFSET = 40.0
"""µT of hard iron in a magnetometer that nobody has calibrated."""


class Profile(msgspec.Struct, frozen=True):
    travels: bool
    """It moves along its forward axis. Otherwise it is taken to stay near one place"""
    flies: bool
    """It moves through air that has a wind, and banks to turn"""
    agility: float
    """rad/s/√s: how fast the rates can change unseen, in a gap. More drops the flags after shorter gaps"""
    top_speed: float = 0.0
    """m/s: how wrong the speed may be when nothing has measured it"""
    speed_walk: float = 0.0
    """m/s/√s: how freely the speed changes. Less levels the pitch sooner without GNSS, and errs more in speeding up"""
    slip: float = 0.0
    """rad·√s: how far the direction of travel wanders from its mean"""

    gyro_noise: float = 5.5e-4
    """rad/s/√Hz, with vibration. More leans on the aiding sources, less on the gyro"""
    gyro_rate_noise: float = 2.5e-3
    """√s: further noise in proportion to the rate, for what the scale states cannot follow"""
    gyro_bias: float = math.radians(2.0)
    gyro_bias_walk: float = 2e-5
    gyro_scale: float = 0.005
    gyro_cross_axis: float = 0.002
    accel_noise: float = 0.04
    accel_force_noise: float = 0.0
    """√s: further noise in proportion to the load beyond 1 g"""
    accel_bias: float = 0.05
    """m/s². It looks like tilt until the vehicle turns, so it sets the tilt's sigma at rest"""
    accel_bias_walk: float = 2e-4
    accel_scale: float = 0.003
    accel_delay: float = 0.002

    mag_noise: float = 0.15
    """µT·√s"""
    mag_offset: tuple[float, float, float] = (0.5, 0.5, 0.5)
    mag_delay: float = 0.02
    deviation: float = math.radians(0.7)
    """The steady error of the compass after calibration: the model's, the place's and the chip's alignment"""
    field_wander: float = 0.2
    """µT by which the field differs from place to place. More makes heading follow the compass more slowly"""
    strength_wander: float = 0.3
    """The same for its strength and dip. More learns the offset more slowly"""
    field_time: float = 60.0
    """Seconds for which such differences last"""
    field_tolerance: float = 2.0
    """µT of innovation, beyond what the states explain, that count as a disturbance"""


PROFILES: dict[Vehicle, Profile] = {
    "aircraft": Profile(travels=True, flies=True, agility=0.3, top_speed=40.0, speed_walk=0.7, slip=0.06),
    "rover": Profile(
        travels=True,
        flies=False,
        agility=0.2,
        top_speed=10.0,
        speed_walk=1.2,
        slip=0.01,
        field_wander=0.5,
        field_time=30.0,
    ),
    "handheld": Profile(
        travels=False,
        flies=False,
        agility=1.5,
        gyro_noise=1e-3,
        gyro_rate_noise=3e-4,
        gyro_bias_walk=4e-5,
        gyro_scale=0.0025,
        gyro_cross_axis=0.0015,
        accel_noise=0.02,
        accel_force_noise=0.001,
        accel_bias=0.03,
        accel_delay=0.001,
        mag_noise=0.35,
        mag_offset=(0.15, 0.15, 0.15),
        deviation=math.radians(1.5),
        field_wander=0.1,
        field_time=30.0,
        field_tolerance=4.0,
    ),
}


def profile_for(settings: FilterSettings) -> Profile:
    """The vehicle's profile with what calibration measured. Noise on a bench can only add to noise in motion."""
    profile = PROFILES.get(settings.vehicle, PROFILES["handheld"])
    changes: dict[str, Any] = {
        name: max(getattr(profile, name), measured)
        for name in ("gyro_noise", "accel_noise", "gyro_bias_walk")
        if (measured := getattr(settings, name)) is not None
    }
    if settings.accel_bias_sigma is not None:
        changes["accel_bias"] = min(max(settings.accel_bias_sigma, 0.02), 0.2)
    if settings.mag_calibrated is False:
        changes["mag_offset"] = (_UNKNOWN_OFFSET,) * 3
    elif not settings.mag_vertical_observed:
        changes["mag_offset"] = (*profile.mag_offset[:2], _UNKNOWN_OFFSET)
    return replace(profile, **changes)
