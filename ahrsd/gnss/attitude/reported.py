"""Baselines and headings that receivers have worked out themselves."""

import math

import numpy as np

from ahrsd.gnss.attitude.rigid import SHORTEST_BASELINE, Baselines, fit_rigid
from ahrsd.gnss.outcome import Outcome
from ahrsd.observations import HeadingObservation
from ahrsd.samples import Array, ReceiverHeading, RelativePosition

_LEAST_SIGMA = np.array([0.004, 0.004, 0.008])  # receivers leave multipath out of the accuracy that they state
_CORRELATED_SHARE = 0.7
_HEADING_SIGMA = math.radians(0.5)  # NMEA states none; this is a little worse than two-antenna receivers promise


def base_of(receiver: int) -> int:
    """The moving base is the first receiver, unless the first is the rover."""
    return 0 if receiver else 1


def vectors_between(reports: dict[int, RelativePosition], antennas_body: Array) -> Baselines | None:
    """From one epoch's fixed reports: rovers on one moving base, or on one fixed base, which drops out."""
    places = {
        receiver: (np.array(report.vector_ned), np.fmax(report.sigma_ned, _LEAST_SIGMA) ** 2)
        for receiver, report in sorted(reports.items())
        if report.fixed and math.hypot(*report.vector_ned) < 1e6 and math.hypot(*report.sigma_ned) < 0.15
    }
    if moving := [receiver for receiver in places if reports[receiver].moving_base]:
        base = base_of(moving[0])
        places = {base: (np.zeros(3), np.zeros(3))} | {each: places[each] for each in moving if each != base}
    if not places:
        return None
    origin = min(places)
    ends = [end for end in sorted(places) if math.dist(antennas_body[end], antennas_body[origin]) >= SHORTEST_BASELINE]
    if not ends:
        return None
    shared = np.tile(np.diag(places[origin][1]), (len(ends), len(ends)))
    covariance = shared + np.diag(np.concatenate([places[end][1] for end in ends]))
    vectors = np.array([places[end][0] for end in ends]) - places[origin][0]
    return Baselines(origin, tuple(ends), antennas_body[ends] - antennas_body[origin], vectors, covariance)


def solve_reports(reports: dict[int, RelativePosition], antennas_body: Array) -> Outcome:
    """A receiver's "fixed" can be wrong, so its vector must also have the right length."""
    first = reports[min(reports)]
    baselines = vectors_between(reports, antennas_body)
    if baselines is None:
        return Outcome(first.t, None, first.tow, "float")
    fit = fit_rigid(first.t, baselines, _CORRELATED_SHARE, independent=True)
    if not fit.fits:
        return Outcome(first.t, None, first.tow, "misfit", baselines)
    *_, measured, configured = baselines.worst_distance()
    return Outcome(first.t, None, first.tow, "fixed", baselines, fit, abs(measured - configured))


def observe_heading(sample: ReceiverHeading, antennas_body: Array, unwired: bool) -> HeadingObservation:
    """Where the receiver's other antenna is not known, its line is taken to run fore and aft."""
    x, y, z = 1.0, 0.0, 0.0
    if sample.moving_base and max(sample.receiver, 1) < len(antennas_body):
        x, y, z = (antennas_body[sample.receiver] - antennas_body[base_of(sample.receiver)]).tolist()
    elif unwired:
        x, y, z = (antennas_body[-1] - antennas_body[0]).tolist()
    return HeadingObservation(sample.t, sample.heading % math.tau, _HEADING_SIGMA, (x, y, z))
