"""The baselines that one epoch allows, and the odds on each.

Weights are natural logarithms of how much better a candidate explains the phases than chance does.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ahrsd import rotation
from ahrsd.gnss.ambiguity.integer_search import Lattice
from ahrsd.gnss.ambiguity.phase_fit import PhaseFit
from ahrsd.gnss.attitude.rigid import survey_sigma
from ahrsd.gnss.differences import Differences, code_baseline
from ahrsd.observations import AttitudePrior
from ahrsd.samples import Array

_PRIOR_DOUBT = 1e-3
"""The chance that the filter's attitude is simply wrong. It limits how far the filter can sway the choice."""

_SETUP_DOUBT = 0.02  # the chance that a configured distance is wrong, and that no candidate at all is right
_TYPICAL_BLUNDER = 0.1  # metres
_SAME_BASELINE = 0.04
_MOST = 24
_SPARE = 8  # redundant ranges
_CODE_HELPS_FROM = 1.5  # metres of baseline


class Candidates(NamedTuple):
    vectors: Array
    weights: Array
    variance: Array
    """Of each one's length"""
    complete: bool
    """False if the search ran out of steps"""

    def odds(self, index: int, support: Array | float = 0.0) -> float:
        """Against all its rivals together, and against none being right."""
        weights = self.weights + support
        rivals = np.logaddexp.reduce(np.delete(weights, index), initial=math.log(_SETUP_DOUBT))
        return float(weights[index] - rivals)


def find(
    differences: Differences, body: Array, prior: AttitudePrior | None, held: Array | None, nodes: int
) -> Candidates:
    """Search the sphere of the baseline `body`. A baseline that is `held` comes first, whatever its weight."""
    length = math.hypot(*body)
    if length < _CODE_HELPS_FROM:
        vector, covariance = np.zeros(3), np.eye(3) * length**2
    else:
        vector, covariance = code_baseline(differences, length)
    # Wrong lengths are searched too: a misplaced antenna must show as that, and not as a chance fit.
    slack = min(max(1 / length, 0.15), 1.0)
    seeds, complete = _seeds(differences, vector, covariance, (length, slack, survey_sigma(length), _MOST), nodes)
    found = [seeds] if held is None else [held[None], seeds]
    if prior is not None and (not complete or len(seeds) >= _MOST):
        narrowed = _lattice(differences, *_expected(body, prior))
        found.append(narrowed.search(length, 0.05, survey_sigma(length), _MOST // 2, nodes // 2)[0])
    vectors, evidence, variance = _rate(differences, np.concatenate(found), held is not None)
    lengths = np.sqrt((vectors * vectors).sum(axis=1))
    off = lengths - length
    density = _normal(off, variance + survey_sigma(length) ** 2) + _SETUP_DOUBT * _blunder(off)
    area = 4 * math.pi * np.maximum(lengths, length) ** 2
    return Candidates(vectors, evidence + np.log(density / area), variance, complete)


def find_of_any_length(differences: Differences, longest: float, nodes: int) -> Candidates:
    """Search around the baseline that the pseudoranges give."""
    vector, covariance = code_baseline(differences, longest)
    seeds, complete = _seeds(differences, vector, covariance, (0.0, longest, 1e3, 4 * _MOST), nodes)
    vectors, evidence, variance = _rate(differences, seeds, False)
    off = vectors - vector
    scores = (off @ np.linalg.inv(covariance) * off).sum(axis=1)
    weights = evidence - (scores + np.linalg.slogdet(math.tau * covariance)[1]) / 2
    return Candidates(vectors, weights, variance, complete)


def support_of_prior(candidates: Candidates, body: Array, prior: AttitudePrior) -> Array:
    """Bearing and slope are weighed apart, so that a known tilt helps while the heading is anyone's guess."""
    north, east, down = candidates.vectors.T
    expected = rotation.rotate(prior.quaternion, body)
    length = math.hypot(*body)
    level = max(math.hypot(*expected[:2]) / length, 0.05)
    own = (4 * candidates.variance + survey_sigma(length) ** 2) / length**2
    covariance = 4 * prior.covariance_ned
    tilt = covariance[0, 0] + covariance[1, 1] + 2 * own
    slope = np.arctan2(down, np.hypot(north, east)) - math.atan2(expected[2], math.hypot(*expected[:2]))
    bearing = rotation.wrapped(np.arctan2(east, north) - math.atan2(expected[1], expected[0]))
    bearing_variance = covariance[2, 2] + (tilt * (1 - level**2) + own) / level**2
    around = np.where(bearing_variance < 1.5**2, _normal(bearing, bearing_variance), 1 / math.tau)
    support: Array = np.log(4 * math.pi * _normal(slope, np.minimum(tilt, 1.0)) * around / level + _PRIOR_DOUBT)
    return support


def joined(candidates: Candidates, body: Array, others: Iterable[tuple[Candidates, Array]]) -> Candidates:
    """Reweigh one baseline's candidates by how well they close a rigid triangle with those of each other baseline."""
    weights = candidates.weights
    for other, other_body in others:
        apart = math.hypot(*(other_body - body))
        sides = np.linalg.norm(candidates.vectors[:, None] - other.vectors, axis=2)
        variance = 2 * (candidates.variance[:, None] + other.variance) + survey_sigma(apart) ** 2
        by_chance = apart / (2 * math.hypot(*body) * math.hypot(*other_body))
        total = np.logaddexp.reduce(other.weights, initial=math.log(_SETUP_DOUBT))
        shares = np.exp(other.weights - total)
        closing = _normal(sides - apart, variance) / by_chance + _SETUP_DOUBT
        weights = weights + np.log(closing @ shares + _SETUP_DOUBT * math.exp(-total))
    return candidates._replace(weights=weights)


def fit_of(differences: Differences) -> PhaseFit:
    return PhaseFit(differences.phase, differences.design, differences.variance, differences.group)


def _seeds(
    differences: Differences, vector: Array, covariance: Array, shell: tuple[float, float, float, int], nodes: int
) -> tuple[Array, bool]:
    """One bad satellite near the root of the tree hides the true baseline. So if nothing fits, and there are
    satellites to spare, the search is made again with each third of them in turn made to count for little.
    """
    seeds, complete = _lattice(differences, vector, covariance).search(*shell, nodes)
    if differences.redundancy >= _SPARE:
        fit = fit_of(differences)
        thirds = differences.slots % 64 % 3  # by the satellite's number, so that its signals go together
        for third in range(3):
            if fit.rate(seeds)[:, 3].max(initial=-math.inf) > 0:
                break
            doubting = differences._replace(variance=np.where(thirds == third, 1.0, differences.variance))
            seeds = np.concatenate([seeds, _lattice(doubting, vector, covariance).search(*shell, nodes // 3)[0]])
    return seeds, complete


def _lattice(differences: Differences, vector: Array, covariance: Array) -> Lattice:
    """Double differences against each group's least noisy signal."""
    group, variance = differences.group, differences.variance
    reference = np.lexsort((variance, group))[np.searchsorted(group, group)]
    rows = np.flatnonzero(reference != np.arange(len(group)))
    reference = reference[rows]
    design = np.concatenate([differences.design[rows] - differences.design[reference], np.eye(3)])
    joint = design @ covariance @ design.T
    joint[:-3, :-3] += np.diag(variance[rows]) + (reference[:, None] == reference) * variance[reference]
    return Lattice(differences.phase[rows] - differences.phase[reference] - design[:-3] @ vector, vector, joint)


def _expected(body: Array, prior: AttitudePrior) -> tuple[Array, Array]:
    """Where the filter puts the baseline, as a Gaussian wide enough to hold the arc that its heading allows."""
    vector = rotation.rotate(prior.quaternion, body)
    swing = rotation.skew(vector)
    bend = min(prior.covariance_ned[2, 2], 1.0) ** 2 * (vector @ vector)
    covariance = swing @ prior.covariance_ned.clip(-1.0, 1.0) @ swing.T + np.diag([bend, bend, 0.0])
    return vector, covariance + 0.02**2 * np.eye(3)


def _rate(differences: Differences, seeds: Array, keep_first: bool) -> tuple[Array, Array, Array]:
    """Refine the seeds, and of those that end in the same place keep the best."""
    table = fit_of(differences).rate(seeds)
    rank = -table[:, 3]
    rank[: int(keep_first)] = -math.inf
    table = table[rank.argsort()]
    apart = table[:, None, :3] - table[:, :3]
    table = table[~np.tril((apart * apart).sum(axis=2) < _SAME_BASELINE**2, -1).any(axis=1)]
    return table[:, :3], table[:, 3], table[:, 4] * table[:, 5]


def _normal(error: Array, variance: Array) -> Array:
    density: Array = np.exp(-(error**2) / (2 * variance)) / np.sqrt(math.tau * variance)
    return density


def _blunder(error: Array) -> Array:
    return _TYPICAL_BLUNDER / math.pi / (_TYPICAL_BLUNDER**2 + error**2)
