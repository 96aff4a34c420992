"""What carrier-phase processing and the filters tell each other. Stamps are GNSS stamps, as in `samples`."""

import msgspec

from ahrsd.samples import Array, Vector


class BaselineObservation(msgspec.Struct, frozen=True):
    """Ranges with their integers removed: `ranges[i] = directions_ned[i] · ned_from_body · baselines_body[i]`.

    Double differences have this form, and so has a baseline vector from a receiver (three rows, along the axes).
    """

    t: float
    ranges: Array
    """(m,), metres"""
    directions_ned: Array
    """(m, 3)"""
    baselines_body: Array
    """(m, 3)"""
    covariance: Array
    """(m, m): of this epoch's whole error, multipath included"""
    correlated_share: float = 0.0
    """The share of that covariance which persists between epochs, and so does not average away"""
    correlation_time: float = 30.0
    quaternion: Array | None = None
    """The attitude from this epoch alone, where three antennas or more fix all of it"""
    attitude_covariance_ned: Array | None = None
    """(3, 3): of `quaternion`, as a small turn about north, east and down"""
    independent: bool = False
    """The integers were found or confirmed without the filter's attitude, so the filter may realign on them"""


class HeadingObservation(msgspec.Struct, frozen=True):
    """The true bearing of a line fixed in the body."""

    t: float
    heading: float
    sigma: float
    baseline_body: Vector


class AttitudePrior(msgspec.Struct, frozen=True):
    """What the filter believed at the moment of a GNSS epoch."""

    quaternion: Array
    covariance_ned: Array
    """(3, 3), as a small turn about north, east and down. An unknown or magnetic heading shows as a wide one"""
    rates: Array
    velocity_ned: Array | None
    gyro_quaternion: Array | None = None
    """Body to a frame that no correction turns. Two of these give the turn between them, as the gyro saw it"""
    gyro_drift: float = 0.0
    """rad/s: the sigma of that frame's drift. The gyro's scale adds about 1% of each turn"""
    gyro_breaks: int = 0
    """Rises when a gap or clipping has hidden some turning"""
