"""What the daemon sent, set against the truth. Angles are degrees, and times seconds along the trajectory."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ahrsd import rotation
from ahrsd.hil.rig.observer import Heard
from ahrsd.hil.world.trajectory import Trajectory
from ahrsd.samples import Array, Flags


class Errors(NamedTuple):
    arrival: Array
    tilt: Array
    heading: Array
    """Each is NaN where the output did not call it valid"""
    whole: Flags
    """Nothing is missing: the flags, heading source and filter are all that the scenario expects"""

    @property
    def worst(self) -> Array:
        return np.nan_to_num(np.fmax(self.tilt, np.abs(self.heading)))


def mqtt_errors(
    attitudes: Iterable[Heard], trajectory: Trajectory, filter_name: str, heading_source: str, on_arrival: bool
) -> Errors:
    """Against the truth when each message arrived, or else at its own `t`, placed by the quickest delivery."""
    arrival = np.array([each.arrival for each in attitudes])
    messages = [each.message for each in attitudes]

    def column(key: str) -> Array:
        return np.array([message[key] for message in messages])

    stamps = column("t")
    times = arrival if on_arrival else stamps + np.min(arrival - stamps, initial=np.inf)
    quaternions = np.array([message["q"] or rotation.IDENTITY for message in messages]).reshape(-1, 4)
    tilt, heading = np.degrees(rotation.attitude_errors(quaternions, trajectory.attitude(times)))
    tilt_valid, heading_valid = column("tilt_valid").astype(bool), column("heading_valid").astype(bool)
    whole = tilt_valid & (heading_valid | (heading_source == "none")) & (column("filter") == filter_name)
    if heading_source == "gnss":
        whole &= column("heading_source") == "gnss"
    # A heading that says it is magnetic is right when it is off by the declination.
    declination = np.degrees(np.arctan2(trajectory.field_ned[1], trajectory.field_ned[0]))
    heading = np.degrees(rotation.wrapped(np.radians(heading + np.where(column("heading_is_true"), 0, declination))))
    return Errors(arrival, np.where(tilt_valid, tilt, np.nan), np.where(heading_valid, heading, np.nan), whole)


def serial_errors(sentences: Iterable[Heard], trajectory: Trajectory, heading_source: str) -> Errors:
    arrival = np.array([each.arrival for each in sentences])
    said = np.radians([[each.message[key] for key in ("roll", "pitch", "heading")] for each in sentences]).reshape(
        -1, 3
    )
    truth, given = trajectory.attitude(arrival), np.isfinite(said)
    angles = np.where(given, said, rotation.to_euler(truth))
    tilt, heading = np.degrees(rotation.attitude_errors(rotation.from_euler(angles), truth))
    whole = given[:, 0] & (given[:, 2] | (heading_source == "none"))
    return Errors(arrival, np.where(given[:, 0], tilt, np.nan), np.where(given[:, 2], heading, np.nan), whole)
