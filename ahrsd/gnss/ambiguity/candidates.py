"""The baselines that one epoch's phases allow."""

import math
from typing import NamedTuple

import numpy as np

from ahrsd import rotation
from ahrsd.gnss.ambiguity.integer_search import IntegerSearch
from ahrsd.gnss.ambiguity.phase_fit import PhaseFit
from ahrsd.gnss.attitude.rigid import chi_square_limit, survey_sigma
from ahrsd.gnss.differences import CodeFit, Differences
from ahrsd.observations import AttitudePrior
from ahrsd.samples import Array
from ahrsd.steps import Steps, completed

MOST = 400
"""Candidates of one search, and hypotheses that are carried."""

SAME_BASELINE = 0.04

_FEW = 24  # candidates that are enough when there are ranges to spare
_SPARE = 8  # redundant ranges
_CODE_HELPS_FROM = 1.5  # metres of baseline
_NODES_A_STEP, _PHASES_A_STEP = 8000, 1000  # each about 0.2 ms on a desktop


class Shell(NamedTuple):
    """Where to search, and for how many candidates."""

    length: float
    slack: float
    sigma_length: float
    most: int


class Fits(NamedTuple):
    """An element for each set of integers. Variances are the noise model's, in m²."""

    vectors: Array
    chi_square: Array
    freedom: Array
    outliers: Array
    log_volume: Array
    length_variance: Array
    level_variance: Array
    down_variance: Array
    rounding_variance: Array
    """Cycles², of the worst prediction from which an integer was rounded"""

    @classmethod
    def of(cls, table: Array) -> "Fits":
        """From `PhaseFit.rate`."""
        return cls(table[:, :3], *table.T[3:])


def fit_of(differences: Differences) -> PhaseFit:
    return PhaseFit(differences.phase, differences.design, differences.variance, differences.group)


def fit_each(differences: Differences, starts: Array, start_variance: float, integers: Array) -> Steps[Array]:
    """`PhaseFit.rate`, some rows at a time."""
    fit, table, rows = fit_of(differences), np.empty((len(starts), 11)), _PHASES_A_STEP // len(differences.phase) + 1
    for first in range(0, len(starts), rows):
        yield
        part = slice(first, first + rows)
        table[part] = fit.rate(starts[part], start_variance, integers[part])
    return table


def run_search(search: IntegerSearch, shell: Shell, nodes: int) -> Steps[tuple[Array, bool]]:
    search.begin(*shell, nodes)
    yield
    while search.advance(_NODES_A_STEP):
        yield
    return search.result()


def find(
    differences: Differences, code: CodeFit, body: Array, prior: AttitudePrior | None, nodes: int
) -> Steps[tuple[Array, float]]:
    """Baselines near the sphere of `body`, and the share of the probability that the search may have left out."""
    length = math.hypot(*body)
    vector, covariance = (np.zeros(3), np.eye(3) * length**2) if length < _CODE_HELPS_FROM else code.baseline(length)
    # Wrong lengths are searched too: a misplaced antenna must show as that, and not as a chance fit.
    slack = min(max(1 / length, 0.15), 1.0)
    most = _FEW if differences.redundancy >= _SPARE else MOST
    shell = Shell(length, slack, survey_sigma(length), most)
    found, missed = yield from _search(differences, vector, covariance, shell, nodes)
    if prior is not None and missed > 0.1:
        narrowed = _prepare(differences, *_expected(body, prior))
        more, _ = yield from run_search(narrowed, shell._replace(slack=0.05, most=most // 2), nodes // 2)
        found = np.concatenate([found, more])
    return found[:, :3], missed


def find_of_any_length(differences: Differences, vector: Array, covariance: Array, longest: float, nodes: int) -> Fits:
    """Search around the baseline `vector`."""
    found, _ = completed(_search(differences, vector, covariance, Shell(0.0, longest, 1e3, 4 * _FEW), nodes))
    return completed(_fit_seeds(differences, found))


def _search(
    differences: Differences, vector: Array, covariance: Array, shell: Shell, nodes: int
) -> Steps[tuple[Array, float]]:
    """One bad satellite near the root of the tree hides the true baseline. So if nothing fits, and there are
    satellites to spare, the search is made again with each third of them in turn made to count for little.
    """
    found, complete = yield from run_search(_prepare(differences, vector, covariance), shell, nodes)
    missed = 0.0 if complete else 1.0
    if complete and len(found) == shell.most:
        # As many again are taken to lie just beyond the worst that was kept.
        missed = 1 / np.exp(np.minimum(found[-1, 3] - found[:, 3], 200.0) / 2).mean()
    if differences.redundancy >= _SPARE:
        thirds = differences.slots % 64 % 3  # by the satellite's number, so that its signals go together
        for third in range(3):
            fits = yield from _fit_seeds(differences, found)
            if (
                (fits.chi_square < 2 * chi_square_limit(differences.redundancy)) & (6 * fits.outliers < fits.freedom)
            ).any():
                break
            doubting = differences._replace(variance=np.where(thirds == third, 1.0, differences.variance))
            more, _ = yield from run_search(_prepare(doubting, vector, covariance), shell, nodes // 3)
            found = np.concatenate([found, more])
    return found, missed


def _fit_seeds(differences: Differences, seeds: Array) -> Steps[Fits]:
    integers = np.full((len(seeds), len(differences.phase)), np.nan)
    return Fits.of((yield from fit_each(differences, seeds, math.inf, integers)))


def _prepare(differences: Differences, vector: Array, covariance: Array) -> IntegerSearch:
    """Double differences against each group's least noisy signal."""
    group, variance = differences.group, differences.variance
    reference = np.lexsort((variance, group))[np.searchsorted(group, group)]
    rows = np.flatnonzero(reference != np.arange(len(group)))
    reference = reference[rows]
    design = np.concatenate([differences.design[rows] - differences.design[reference], np.eye(3)])
    joint = design @ covariance @ design.T
    joint[:-3, :-3] += np.diag(variance[rows]) + (reference[:, None] == reference) * variance[reference]
    return IntegerSearch(differences.phase[rows] - differences.phase[reference] - design[:-3] @ vector, vector, joint)


def _expected(body: Array, prior: AttitudePrior) -> tuple[Array, Array]:
    """Where the filter puts the baseline, as a Gaussian wide enough to hold the arc that its heading allows."""
    vector = rotation.rotate(prior.quaternion, body)
    swing = rotation.skew(vector)
    bend = min(prior.covariance_ned[2, 2], 1.0) ** 2 * (vector @ vector)
    covariance = swing @ prior.covariance_ned.clip(-1.0, 1.0) @ swing.T + np.diag([bend, bend, 0.0])
    return vector, covariance + 0.02**2 * np.eye(3)
