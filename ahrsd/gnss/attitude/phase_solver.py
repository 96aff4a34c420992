"""Attitude from the raw carrier phase of one epoch after another."""

import math
from collections.abc import Callable

import numpy as np

from ahrsd import earth
from ahrsd.gnss.ambiguity import candidates
from ahrsd.gnss.ambiguity.tracking import SURE, Lock, joint_covariance
from ahrsd.gnss.attitude.rigid import SHORTEST_BASELINE, Baselines, agrees_with, fit_rigid
from ahrsd.gnss.differences import Differences, difference, usable_signals
from ahrsd.gnss.orbits.line_of_sight import Sightlines, View
from ahrsd.gnss.outcome import Outcome, Reason
from ahrsd.observations import AttitudePrior
from ahrsd.samples import Array, RawEpoch

PriorSource = Callable[[float], AttitudePrior | None]

_SINGLE_EPOCH_ODDS = math.log(100)
_NODES = 400_000  # search steps an epoch, for all baselines together
_SEARCH_PERIOD = 0.18
_AUDIT_PERIOD, _AUDIT_PERIOD_WHEN_SURE = 0.95, 4.95
_SELF_CHECKING = 2  # redundant ranges with which a slip shows in the residuals
_WELL_CHECKED = 4
_SAME_INTEGERS = 0.08  # metres between two fits
_MOST_MISFITS = 15
_TIGHT_PRIOR = math.radians(2.0) ** 2


class PhaseSolver:
    """With `single_epoch` nothing is remembered, and each epoch is fixed at odds of 100 to 1: for comparisons only."""

    def __init__(self, antennas_body: Array, sightlines: Sightlines, single_epoch: bool = False) -> None:
        self.seen: tuple[RawEpoch, View] | None = None
        self.in_use: list[Lock] = []
        self._antennas = antennas_body
        self._sightlines = sightlines
        self._single_epoch = single_epoch
        self._locks: dict[tuple[int, int], Lock] = {}
        self._searched = -math.inf
        self._misfits = 0

    def solve(self, epochs: dict[int, RawEpoch], prior_at: PriorSource) -> Outcome:
        signals = {receiver: usable_signals(epochs[receiver]) for receiver in sorted(epochs)}
        most = max(len(each.rows) for each in signals.values())
        origin = next(receiver for receiver, each in signals.items() if len(each.rows) >= 0.6 * most)
        epoch = epochs[origin]
        self.in_use = []
        view = self._sightlines.view(epoch)
        self.seen = None if view is None else (epoch, view)
        differences = {
            end: found
            for end in signals
            if view is not None
            and math.dist(self._antennas[end], self._antennas[origin]) >= SHORTEST_BASELINE
            and (found := difference(signals[origin], signals[end], view))
        }
        if view is None or not differences:
            known = 0 if view is None else np.isfinite(view.range_rate).sum()
            return _unfixed(epoch, "no orbits" if 2 * known < len(epoch.system) else "few satellites")

        time = epoch.week * earth.WEEK + epoch.tow
        for end, each in differences.items():
            lock = self._locks.get((origin, end))
            if lock and (self._single_epoch or not lock.follow(time, each)):
                del self._locks[origin, end]
        if self._search_is_due(time, origin, differences):
            self._search(time, origin, differences, _checked(prior_at(epoch.t)))
        return self._conclude(epoch, origin, differences, prior_at)._replace(tow=epoch.tow - view.clock_offset)

    def _search_is_due(self, time: float, origin: int, differences: dict[int, Differences]) -> bool:
        locks = [self._locks.get((origin, end)) for end, each in differences.items() if each.redundancy > 0]
        if not all(lock and lock.settled for lock in locks):
            period = 0.0 if self._single_epoch else _SEARCH_PERIOD
        elif all(lock and lock.independent and lock.fit.freedom > 2 * _WELL_CHECKED for lock in locks):
            period = _AUDIT_PERIOD_WHEN_SURE
        else:
            period = _AUDIT_PERIOD
        return bool(locks) and abs(time - self._searched) >= period

    def _search(
        self, time: float, origin: int, differences: dict[int, Differences], prior: AttitudePrior | None
    ) -> None:
        """Weigh every baseline's candidates, those in hand among them, and keep, confirm or replace its integers."""
        self._searched = time
        found = {}
        for end, each in differences.items():
            lock, body = self._locks.get((origin, end)), self._antennas[end] - self._antennas[origin]
            if each.redundancy > 0 and (lock is None or lock.whole):
                held = lock.vector if lock else None
                found[end] = candidates.find(each, body, prior, held, _NODES // len(differences)), body
        for end, (own, body) in found.items():
            if not len(own.weights):
                continue
            alone = candidates.joined(own, body, (each for other, each in found.items() if other != end))
            support = np.zeros(1) if prior is None else candidates.support_of_prior(own, body, prior)
            lock = self._locks.pop((origin, end), None)
            in_place = lock and math.dist(lock.vector, alone.vectors[0]) < _SAME_INTEGERS
            if lock and in_place and self._weigh(lock, time, alone, support, 0):
                self._locks[origin, end] = lock
                continue
            # The filter's favourite, or if the phases refute that, their own.
            for best in dict.fromkeys((int((alone.weights + support).argmax()), int(alone.weights.argmax()))):
                lock = Lock(time, differences[end], alone.vectors[best])
                if self._weigh(lock, time, alone, support, best):
                    self._locks[origin, end] = lock
                    break

    def _weigh(self, lock: Lock, time: float, found: candidates.Candidates, support: Array, index: int) -> bool:
        alone, aided = found.odds(index), found.odds(index, support)
        if not found.complete:
            # Rivals may lie in the part not searched. Only a narrowed search, which the prior then supports, counts.
            alone, aided = min(alone, 0.0), aided if support.max() > 1 else min(aided, 0.0)
        if self._single_epoch:
            lock.confident = lock.independent = lock.passes and alone > _SINGLE_EPOCH_ODDS
            return True
        margin = found.weights[index] - np.delete(found.weights, index).max(initial=found.weights[index] - SURE)
        return lock.weigh(time, aided, alone, margin)

    def _conclude(
        self, epoch: RawEpoch, origin: int, differences: dict[int, Differences], prior_at: PriorSource
    ) -> Outcome:
        held = {end: self._locks.get((origin, end)) for end in differences}
        locks = {end: lock for end, lock in held.items() if lock and lock.confident and lock.clean}
        if any(lock.fit.freedom < _WELL_CHECKED for lock in locks.values()):
            locks = self._checked_by_filter(epoch.t, origin, locks, _checked(prior_at(epoch.t)))
        if not locks:
            if likely := {end: lock for end, lock in held.items() if lock and lock.likely and not lock.used}:
                baselines = self._baselines(origin, likely)
                if not fit_rigid(epoch.t, baselines, 0.0, False).fits:
                    return _unfixed(epoch, "misfit")._replace(baselines=baselines)
            enough = any(each.redundancy > 0 for each in differences.values())
            return _unfixed(epoch, "searching" if enough else "few satellites")
        baselines = self._baselines(origin, locks)
        share = min(lock.differences.multipath_share for lock in locks.values())
        independent = all(lock.independent and lock.fit.freedom >= _WELL_CHECKED for lock in locks.values())
        fit = fit_rigid(epoch.t, baselines, share, independent)
        if not len(fit.observation.ranges):
            return _unfixed(epoch, "few satellites")
        # After a run of misfits, an epoch that fits is more likely noise than a mended layout.
        if math.isfinite(fit.worst_variance):
            self._misfits = max(self._misfits - 1, 0) if fit.fits else min(self._misfits + 1, _MOST_MISFITS)
        if fit.fits and self._misfits > 1 and not self._single_epoch:
            return _unfixed(epoch, "searching")
        if not fit.fits:
            for end, lock in locks.items():
                if lock.used:  # it fitted before, so it may have slipped: it has to earn its trust again
                    del self._locks[origin, end]
            return _unfixed(epoch, "misfit")._replace(baselines=baselines)
        self.in_use = list(locks.values())
        for lock in self.in_use:
            lock.used = True
        residuals = np.concatenate([lock.fit.residuals * lock.differences.wavelength for lock in self.in_use])
        residuals = residuals[~np.isnan(residuals)]
        rms = math.sqrt(residuals @ residuals / len(residuals))
        return Outcome(epoch.t, epoch.week, epoch.tow, "fixed", baselines, fit, rms)

    def _checked_by_filter(
        self, t: float, origin: int, locks: dict[int, Lock], prior: AttitudePrior | None
    ) -> dict[int, Lock]:
        """Few satellites cannot show a slip that the receiver missed, but the gyros can."""
        if prior is None or prior.covariance_ned.diagonal().max() > _TIGHT_PRIOR:
            return {end: lock for end, lock in locks.items() if lock.fit.freedom >= _SELF_CHECKING}
        for end, lock in list(locks.items()):
            if lock.fit.freedom < _WELL_CHECKED:
                observation = fit_rigid(t, self._baselines(origin, {end: lock}), 0.0, False).observation
                if not agrees_with(observation, prior):
                    del self._locks[origin, end], locks[end]
        return locks

    def _baselines(self, origin: int, locks: dict[int, Lock]) -> Baselines:
        body = self._antennas[list(locks)] - self._antennas[origin]
        vectors = np.array([lock.vector for lock in locks.values()])
        return Baselines(origin, tuple(locks), body, vectors, joint_covariance(list(locks.values())))


def _unfixed(epoch: RawEpoch, reason: Reason) -> Outcome:
    return Outcome(epoch.t, epoch.week, epoch.tow, reason)


def _checked(prior: AttitudePrior | None) -> AttitudePrior | None:
    return prior if prior and math.isfinite(prior.quaternion.sum() + prior.covariance_ned.sum()) else None
