"""Attitude from the raw carrier phase of one epoch after another."""

import math
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from ahrsd import earth
from ahrsd.gnss.ambiguity.aiding import support_of_triangle
from ahrsd.gnss.ambiguity.resolver import ACCEPTED, SINGLE_EPOCH, Resolver
from ahrsd.gnss.ambiguity.tracking import WELL_CHECKED, Track, joint_covariance
from ahrsd.gnss.attitude.rigid import SHORTEST_BASELINE, Baselines, agrees_with, fit_rigid
from ahrsd.gnss.differences import Differences, difference, usable_signals
from ahrsd.gnss.orbits.line_of_sight import Sightlines, View
from ahrsd.gnss.outcome import Outcome, Reason
from ahrsd.observations import AttitudePrior
from ahrsd.samples import Array, Integers, RawEpoch
from ahrsd.steps import Steps

PriorSource = Callable[[float], AttitudePrior | None]
_Prior = Callable[[], AttitudePrior | None]

_NODES = 400_000  # search steps an epoch, for all baselines together
_SELF_CHECKING = 2  # redundant ranges with which a slip shows in the residuals
_MOST_MISFITS = 15
_TIGHT_PRIOR = math.radians(2.0) ** 2


class Seen(NamedTuple):
    epoch: RawEpoch
    view: View
    integers: list[tuple[Integers, Array]]
    """For each baseline in use, rows of the epoch and their integers, NaN where a signal was left out"""


class PhaseSolver:
    """With `single_epoch` nothing is remembered, and each epoch is fixed at odds of 100 to 1: for comparisons only."""

    def __init__(self, antennas_body: Array, sightlines: Sightlines, single_epoch: bool = False) -> None:
        self.seen: Seen | None = None
        """The last epoch that was finished. The tracks move on during the next"""
        self.in_use: list[Track] = []
        self._antennas = antennas_body
        self._places = antennas_body.tolist()
        self._sightlines = sightlines
        self._single_epoch = single_epoch
        self._resolvers: dict[tuple[int, int], Resolver] = {}
        self._misfits = 0

    def solve(self, epochs: dict[int, RawEpoch], prior_at: PriorSource) -> Steps[Outcome]:
        signals = {receiver: usable_signals(epochs[receiver]) for receiver in sorted(epochs)}
        most = max(len(each.rows) for each in signals.values())
        origin = next(receiver for receiver, each in signals.items() if len(each.rows) >= 0.6 * most)
        epoch = epochs[origin]
        self.in_use = []
        yield
        view = self._sightlines.view(epoch)
        yield
        differences = {
            end: found
            for end in signals
            if view is not None
            and math.dist(self._places[end], self._places[origin]) >= SHORTEST_BASELINE
            and (found := difference(signals[origin], signals[end], view))
        }
        if view is None or not differences:
            self.seen = view and Seen(epoch, view, [])
            known = 0 if view is None else np.isfinite(view.range_rate).sum()
            return _unfixed(epoch, "no orbits" if 2 * known < len(epoch.system) else "few satellites")

        # The filter is asked only when its answer is needed, and then once.
        prior = _once(lambda: _checked(prior_at(epoch.t)))
        time = epoch.week * earth.WEEK + epoch.tow
        yield
        resolvers = {end: self._follow(time, origin, end, each, prior) for end, each in differences.items()}
        if any(each.update_is_due() for each in resolvers.values()):
            yield from _update([each for each in resolvers.values() if each.differences.redundancy > 0], prior())
        yield
        outcome = yield from self._conclude(epoch, origin, resolvers, prior)
        self.seen = Seen(epoch, view, [(track.differences.rows, track.integers) for track in self.in_use])
        return outcome._replace(tow=epoch.tow - view.clock_offset)

    def _follow(self, time: float, origin: int, end: int, differences: Differences, prior: _Prior) -> Resolver:
        resolver = self._resolvers.get((origin, end))
        if resolver is None or self._single_epoch:
            body = self._antennas[end] - self._antennas[origin]
            threshold = SINGLE_EPOCH if self._single_epoch else ACCEPTED
            resolver = self._resolvers[origin, end] = Resolver(body, time, differences, threshold)
        else:
            resolver.follow(time, differences, prior() if resolver.wants_gyro else None)
        return resolver

    def _conclude(self, epoch: RawEpoch, origin: int, resolvers: dict[int, Resolver], prior: _Prior) -> Steps[Outcome]:
        held = {end: each.track for end, each in resolvers.items() if each.track}
        tracks = {end: track for end, track in held.items() if track.accepted and track.clean}
        if any(track.fit.freedom < WELL_CHECKED for track in tracks.values()):
            tracks = self._checked_by_filter(epoch.t, origin, tracks, prior())
        if not tracks:
            if likely := {end: track for end, track in held.items() if track.whole and not track.used}:
                baselines = self._baselines(origin, likely)
                if (
                    any(resolvers[end].wrong_length for end in likely)
                    or not fit_rigid(epoch.t, baselines, 0.0, False).fits
                ):
                    return _unfixed(epoch, "misfit")._replace(baselines=baselines)
            return _searching(epoch, resolvers.values())
        baselines = self._baselines(origin, tracks)
        share = min(track.differences.multipath_share for track in tracks.values())
        independent = all(track.independent and track.fit.freedom >= WELL_CHECKED for track in tracks.values())
        yield
        fit = fit_rigid(epoch.t, baselines, share, independent)
        if not len(fit.observation.ranges):
            return _unfixed(epoch, "few satellites")
        # After a run of misfits, an epoch that fits is more likely noise than a mended layout.
        if math.isfinite(fit.worst_variance):
            self._misfits = max(self._misfits - 1, 0) if fit.fits else min(self._misfits + 1, _MOST_MISFITS)
        if fit.fits and self._misfits > 1 and not self._single_epoch:
            return _searching(epoch, resolvers.values())
        if not fit.fits:
            if slipped := [end for end, track in tracks.items() if track.used]:
                for end in slipped:  # it fitted before, so it has to pass the acceptance test again
                    resolvers[end].lose_track()
                return _searching(epoch, resolvers.values())
            return _unfixed(epoch, "misfit")._replace(baselines=baselines)
        self.in_use = list(tracks.values())
        for track in self.in_use:
            track.used = True
        residuals = np.concatenate([track.fit.residuals * track.differences.wavelength for track in self.in_use])
        residuals = residuals[~np.isnan(residuals)]
        rms = math.sqrt(residuals @ residuals / len(residuals))
        return Outcome(epoch.t, epoch.week, epoch.tow, "fixed", baselines, fit, rms)

    def _checked_by_filter(
        self, t: float, origin: int, tracks: dict[int, Track], prior: AttitudePrior | None
    ) -> dict[int, Track]:
        """Few satellites cannot show a slip that the receiver missed, but the gyros can."""
        if prior is None or prior.covariance_ned.diagonal().max() > _TIGHT_PRIOR:
            return {
                end: track for end, track in tracks.items() if track.fit.freedom >= _SELF_CHECKING or track.follows_gyro
            }
        for end, track in list(tracks.items()):
            if track.fit.freedom < WELL_CHECKED:
                observation = fit_rigid(t, self._baselines(origin, {end: track}), 0.0, False).observation
                if not agrees_with(observation, prior):
                    del tracks[end]
                    self._resolvers[origin, end].lose_track()
        return tracks

    def _baselines(self, origin: int, tracks: dict[int, Track]) -> Baselines:
        body = self._antennas[list(tracks)] - self._antennas[origin]
        vectors = np.array([track.vector for track in tracks.values()])
        return Baselines(origin, tuple(tracks), body, vectors, joint_covariance(list(tracks.values())))


def _update(resolvers: list[Resolver], prior: AttitudePrior | None) -> Steps[None]:
    for resolver in resolvers:
        yield
        yield from resolver.update(prior, _NODES // len(resolvers))
    for resolver in resolvers:
        yield
        own, others = resolver.hypotheses, (each.hypotheses for each in resolvers if each is not resolver)
        closing = (support_of_triangle(own.fits, own.body, each.fits, each.chances(), each.body) for each in others)
        resolver.decide(sum(closing, np.zeros(len(own.weights))))


def _searching(epoch: RawEpoch, resolvers: Collection[Resolver]) -> Outcome:
    """The baseline that is furthest along speaks for all, as one is enough for a heading."""
    progress = max((each.progress() for each in resolvers if each.differences.redundancy > 0), default=None)
    return _unfixed(epoch, "searching" if progress else "few satellites")._replace(progress=progress)


def _unfixed(epoch: RawEpoch, reason: Reason) -> Outcome:
    return Outcome(epoch.t, epoch.week, epoch.tow, reason)


def _once(ask: _Prior) -> _Prior:
    """`functools.cache` takes longer to set up than most epochs could save."""
    answers: list[AttitudePrior | None] = []

    def answer() -> AttitudePrior | None:
        if not answers:
            answers.append(ask())
        return answers[0]

    return answer


def _checked(prior: AttitudePrior | None) -> AttitudePrior | None:
    return prior if prior and math.isfinite(prior.quaternion.sum() + prior.covariance_ned.sum()) else None
