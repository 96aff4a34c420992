"""Receivers' samples in, observations of attitude out."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from ahrsd import earth
from ahrsd.gnss.ambiguity.likelihood import DECORRELATION
from ahrsd.gnss.attitude import reported
from ahrsd.gnss.attitude.phase_solver import PhaseSolver, PriorSource
from ahrsd.gnss.orbits.line_of_sight import Sightlines
from ahrsd.gnss.orbits.store import Orbits
from ahrsd.gnss.outcome import Outcome
from ahrsd.gnss.pairing import Pairing
from ahrsd.gnss.status import Status
from ahrsd.health import Health
from ahrsd.observations import BaselineObservation, HeadingObservation
from ahrsd.samples import (
    Array,
    GnssFix,
    NavigationWords,
    RawEpoch,
    ReceiverHeading,
    ReceiverSample,
    RelativePosition,
    Vector,
)
from ahrsd.steps import Steps, completed

Observation = BaselineObservation | HeadingObservation

_UPSIDE_DOWN = -0.5  # cosine of the tilt
_CONTINUITY = 2.5
_WALKING_SPEED = 0.5  # m/s, below which only the satellites' own motion renews the multipath
_SAME_HEADING_EPOCH = 0.02


def no_prior(t: float) -> None:
    return None


class Interferometer:
    """`antennas_body` has each receiver's antenna in body axes. It reads no clock, and bad data never raises.

    With `unwired`, the last antenna is the second one of a lone receiver that gives its own heading or baseline.
    """

    def __init__(
        self, antennas_body: Sequence[Vector], orbits: Orbits, *, unwired: bool = False, single_epoch: bool = False
    ) -> None:
        self._unwired = unwired
        self._at_rest = self._upside_down = False
        self._antennas = np.array(antennas_body, dtype=float).reshape(-1, 3)
        self._orbits = orbits
        self._sightlines = Sightlines(orbits)
        self._solver = PhaseSolver(self._antennas, self._sightlines, single_epoch)
        self._epochs = Pairing[RawEpoch](len(self._antennas))
        self._reports = Pairing[RelativePosition](len(self._antennas))
        self._status = Status(len(self._antennas))
        self._gps_time: tuple[int, float] | None = None
        self._phase_fixed = self._full_attitude = self._heading_time = -math.inf

    def push(self, sample: ReceiverSample, prior: PriorSource) -> list[Observation]:
        return completed(self.push_in_steps(sample, prior))

    def push_in_steps(self, sample: ReceiverSample, prior: PriorSource) -> Steps[list[Observation]]:
        """Run it to its end before giving the next sample."""
        if isinstance(sample, ReceiverHeading):
            return self._take_heading(sample)
        if isinstance(sample, GnssFix) and sample.velocity_ned:
            self._at_rest = math.hypot(*sample.velocity_ned) < _WALKING_SPEED
        outcomes = yield from self._solve(sample, prior)
        observations = [outcome.fit.observation for outcome in outcomes if outcome.fit]
        return [replace(each, correlation_time=DECORRELATION) if self._at_rest else each for each in observations]

    def solve(self, sample: ReceiverSample, prior: PriorSource = no_prior) -> list[Outcome]:
        """What became of each epoch that this sample completes, fixed or not."""
        return completed(self._solve(sample, prior))

    def _solve(self, sample: ReceiverSample, prior: PriorSource) -> Steps[list[Outcome]]:
        outcomes = []
        if isinstance(sample, GnssFix):
            self._sightlines.take_fix(sample)
        elif isinstance(sample, NavigationWords):
            if self._gps_time:
                self._orbits.add_words(sample, *self._gps_time)
        elif isinstance(sample, RawEpoch) and self._is_sound(sample):
            self._gps_time = sample.week, sample.tow
            self._status.heard(sample.receiver, sample.t)
            for group in self._epochs.add(sample.receiver, sample.week * earth.WEEK + sample.tow, sample):
                outcomes.append((yield from self._solve_phases(group, prior)))
        elif isinstance(sample, RelativePosition) and self._is_sound(sample):
            return self._take_report(sample, prior)
        return outcomes

    def finish(self) -> list[Outcome]:
        """At the end of a log: the epochs that still wait for a receiver."""
        outcomes = [completed(self._solve_phases(group, no_prior)) for group in self._epochs.flush()]
        return outcomes + [self._solve_reports(group, no_prior) for group in self._reports.flush()]

    def health(self, now: float) -> Health:
        return self._status.health(now, self._solver, self._epochs.discarded + self._reports.discarded)

    def _is_sound(self, sample: RawEpoch | RelativePosition) -> bool:
        return 0 <= sample.receiver < len(self._antennas) and math.isfinite(sample.t) and abs(sample.tow) < 1e7

    def _solve_phases(self, epochs: dict[int, RawEpoch], prior: PriorSource) -> Steps[Outcome]:
        outcome = self._settle((yield from _quietly(self._solver.solve(epochs, prior))), prior)
        if outcome.fit:
            self._phase_fixed = outcome.t
        return outcome

    def _take_report(self, report: RelativePosition, prior: PriorSource) -> list[Outcome]:
        if abs(report.t - self._phase_fixed) < _CONTINUITY:
            return []  # it is made of the phases that are already in use
        self._status.heard(report.receiver, report.t)
        if len(self._antennas) < 2:
            self._status.lacks_base = report.moving_base
            return []
        groups = self._reports.add(report.receiver, report.t, report)
        if report.moving_base:
            # The base says nothing itself, so an empty report stands for it.
            base = reported.base_of(report.receiver)
            stand_in = RelativePosition(report.t, base, report.tow, (0, 0, 0), (0, 0, 0), False, True)
            self._status.heard(base, report.t)
            if self._reports.awaits(base, report.t):
                groups += self._reports.add(base, report.t, stand_in)
        return [self._solve_reports(group, prior) for group in groups]

    def _solve_reports(self, reports: dict[int, RelativePosition], prior: PriorSource) -> Outcome:
        return self._settle(reported.solve_reports(reports, self._antennas), prior)

    def _take_heading(self, sample: ReceiverHeading) -> list[Observation]:
        if (
            not math.isfinite(sample.t + sample.heading)
            or -_CONTINUITY < sample.t - self._heading_time < _SAME_HEADING_EPOCH
        ):
            return []  # HDT and THS of one epoch say the same
        self._heading_time = self._status.heading_time = sample.t
        return (
            [] if self._status.is_fixed(sample.t) else [reported.observe_heading(sample, self._antennas, self._unwired)]
        )

    def _settle(self, outcome: Outcome, prior: PriorSource) -> Outcome:
        quaternion = outcome.fit.observation.quaternion if outcome.fit else None
        if quaternion is not None:
            # Swap two antennas of a symmetric layout and it fits perfectly, with the antennas facing the ground.
            self._upside_down = False
            if _uprightness(quaternion) < _UPSIDE_DOWN and abs(outcome.t - self._full_attitude) > _CONTINUITY:
                believed = prior(outcome.t)
                self._upside_down = believed is None or not _uprightness(believed.quaternion) < 0
            if not self._upside_down:
                self._full_attitude = outcome.t
        if self._upside_down and outcome.fit:  # this holds for one baseline of them too
            outcome = outcome._replace(reason="upside down", fit=None)
        self._status.record(outcome)
        return outcome


def _quietly(steps: Steps[Outcome]) -> Steps[Outcome]:
    """With NumPy's warnings off within each step, but not for whatever runs between them."""
    while True:
        yield
        with np.errstate(all="ignore"):
            try:
                next(steps)
            except StopIteration as end:
                outcome: Outcome = end.value
                return outcome


def _uprightness(quaternion: Array) -> float:
    return float(1 - 2 * (quaternion[1] ** 2 + quaternion[2] ** 2))
