"""Distances between antennas from their carrier phase alone."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from ahrsd import earth
from ahrsd.gnss.ambiguity import candidates
from ahrsd.gnss.ambiguity.likelihood import evidence_of_any_length, independent_looks
from ahrsd.gnss.ambiguity.phase_fit import distinct
from ahrsd.gnss.attitude.rigid import SHORTEST_BASELINE
from ahrsd.gnss.differences import Differences, difference, fit_code, usable_signals
from ahrsd.gnss.interferometer import Interferometer
from ahrsd.gnss.orbits.line_of_sight import Sightlines
from ahrsd.gnss.orbits.store import Orbits
from ahrsd.gnss.pairing import Pairing
from ahrsd.samples import Array, GnssFix, RawEpoch, ReceiverSample

LONGEST_BASELINE = 12.0

_LENGTHS = np.arange(SHORTEST_BASELINE, LONGEST_BASELINE, 0.002)
_SPACING = 2.0  # seconds between the epochs that are searched
_MOST_EPOCHS = 300
_NODES = 1_000_000
_MISSED = 0.05  # the chance that an epoch's candidates leave out the true baseline
_SAME_LENGTH = 0.04
_ODDS = math.log(1000)


class Length(NamedTuple):
    metres: float
    sure: bool
    epochs: int
    """How many could be searched"""


class _Votes:
    """Each epoch allows many baselines. Chance ones change their length as time passes, and the true one does not."""

    def __init__(self) -> None:
        self.times: list[float] = []
        self._scores = np.zeros(len(_LENGTHS))

    def add(self, time: float, differences: Differences) -> None:
        vector, covariance = fit_code(differences).baseline(LONGEST_BASELINE)
        fits = candidates.find_of_any_length(differences, vector, covariance, LONGEST_BASELINE, _NODES)
        evidence, scale = evidence_of_any_length(fits)
        scores = ((fits.vectors - vector) @ np.linalg.inv(covariance) * (fits.vectors - vector)).sum(axis=1)
        weights = evidence - (scores + np.linalg.slogdet(math.tau * covariance)[1]) / 2
        kept = np.argsort(-weights, kind="stable")
        kept = kept[distinct(fits.vectors[kept], candidates.SAME_BASELINE)]
        off = np.linalg.norm(fits.vectors[kept], axis=1)[:, None] - _LENGTHS
        variance = (scale * fits.length_variance)[kept, None] + 0.005**2
        shares = np.exp(weights[kept] - np.logaddexp.reduce(weights[kept], initial=0.0))
        density = shares @ (np.exp(-(off**2) / (2 * variance)) / np.sqrt(math.tau * variance))
        self._scores += np.log(density + (1 - shares.sum() + _MISSED) / LONGEST_BASELINE)
        self.times.append(time)

    def best(self) -> tuple[float, float]:
        """The likeliest length, and its odds against all others."""
        if not self.times:
            return math.nan, -math.inf
        scores: Array = self._scores * independent_looks(self.times[-1] - self.times[0]) / len(self.times)
        length = float(_LENGTHS[scores.argmax()])
        near = np.abs(_LENGTHS - length) < _SAME_LENGTH
        return length, float(np.logaddexp.reduce(scores[near]) - np.logaddexp.reduce(scores[~near]))


def measure_lengths(samples: Iterable[ReceiverSample], orbits: Orbits, antennas: int) -> list[Length]:
    """From the first antenna to each of the others, at rest or moving. It reads no more samples than it needs."""
    sightlines, pairing = Sightlines(orbits), Pairing[RawEpoch](antennas)
    votes = {end: _Votes() for end in range(1, antennas)}
    for sample in samples:
        if isinstance(sample, GnssFix):
            sightlines.take_fix(sample)
        if not isinstance(sample, RawEpoch):
            continue
        time = sample.week * earth.WEEK + sample.tow
        for epochs in pairing.add(sample.receiver, time, sample):
            due = [end for end in votes if end in epochs and time > max(votes[end].times[-1:], default=0) + _SPACING]
            if due and 0 in epochs and (view := sightlines.view(epochs[0])):
                for end in due:
                    differences = difference(usable_signals(epochs[0]), usable_signals(epochs[end]), view)
                    if differences and differences.redundancy > 0:
                        votes[end].add(time, differences)
                if all(len(each.times) >= _MOST_EPOCHS or each.best()[1] > 2 * _ODDS for each in votes.values()):
                    return _lengths(votes.values())
    return _lengths(votes.values())


def _lengths(votes: Iterable[_Votes]) -> list[Length]:
    return [Length(each.best()[0], each.best()[1] > _ODDS, len(each.times)) for each in votes]


def follow_baselines(samples: Iterable[ReceiverSample], orbits: Orbits, lengths: list[float]) -> list[Array]:
    """Each baseline on its own, as the angles between them are not known.

    A table for each, with a row for each fixed epoch: the time, north, east and down, and their variances.
    """
    pairs = [Interferometer([(0.0, 0.0, 0.0), (length, 0.0, 0.0)], orbits) for length in lengths]
    rows: list[list[list[float]]] = [[] for _ in lengths]
    for sample in samples:
        for index, pair in enumerate(pairs):
            if sample.receiver in (0, index + 1):
                for outcome in pair.solve(replace(sample, receiver=min(sample.receiver, 1))):
                    if outcome.fit and outcome.baselines and math.isfinite(outcome.fit.worst_variance):
                        vector, covariance = outcome.baselines.vectors_ned[0], outcome.baselines.covariance
                        rows[index].append([outcome.t, *vector, *covariance.diagonal()])
    return [np.array(each).reshape(-1, 7) for each in rows]
