"""From a covariance to the flags that are published."""

from collections.abc import Sequence

from ahrsd.estimators import validity

ASSUMED_DELAY, ASSUMED_DELAY_SIGMA = 0.05, 0.03
"""Seconds, where the GNSS delay is not given: a receiver's stamps are 20 to 80 ms late."""
_REGAIN = 0.9
"""A flag rises at this share of the sigma at which it drops, so that it does not flicker."""


def flags(covariance_ned: Sequence[Sequence[float]], before: tuple[bool, bool] = (True, True)) -> tuple[bool, bool]:
    """Whether tilt and heading are valid, given whether they were. No heading is valid without the tilt."""
    tilt_share, heading_share = (1.0 if valid else _REGAIN for valid in before)
    tilt = validity.tilt_sigma(covariance_ned) < tilt_share * validity.TILT_SIGMA_LIMIT
    return tilt, tilt and covariance_ned[2][2] < (heading_share * validity.HEADING_SIGMA_LIMIT) ** 2
