"""One baseline's plausible sets of integers, carried from epoch to epoch with the evidence for each."""

import math
from typing import NamedTuple

import numpy as np

from ahrsd.gnss.ambiguity import candidates, likelihood
from ahrsd.gnss.ambiguity.aiding import Swing, support_of_attitude
from ahrsd.gnss.ambiguity.candidates import MOST, SAME_BASELINE, Fits
from ahrsd.gnss.ambiguity.likelihood import DECORRELATION
from ahrsd.gnss.ambiguity.noise import Noise
from ahrsd.gnss.ambiguity.phase_fit import distinct
from ahrsd.gnss.differences import Differences, fit_code
from ahrsd.observations import AttitudePrior
from ahrsd.samples import Array, Integers
from ahrsd.steps import Steps

MANY_SIGNALS = 2.5
"""A sky that gains or loses more than this is a different one."""

_UNMODELLED = 0.005  # the chance that no search can find the true set
_SLIP = 1e-6  # the chance, at each update, that an unflagged cycle slip makes one given rival the true set
_NEGLIGIBLE = math.log(1e10)
_MEMORY = 600.0  # seconds over which the terms are averaged


class _History(NamedTuple):
    """An element for each set of integers."""

    means: Array
    """Of the likelihood's terms"""
    spans: Array
    """The seconds that those cover"""
    carried: Array
    """The weight that is not in them: the set's at birth, the gyro's, and that of time before the span"""
    earned: Array
    """The same for its evidence against being a chance fit"""
    first_vectors: Array
    swung: Array
    """The furthest that its baseline has been from the first, level metres"""


class Hypotheses:
    """Weights are logarithms of probabilities, with a common factor left open. They do not use the filter's attitude.

    Each update also searches afresh, as the true set may have slipped or been left out.
    """

    def __init__(self, body: Array) -> None:
        self.body = body
        self.noise = Noise()
        self.time = self.started = -math.inf
        self.fits = Fits.of(np.zeros((0, 11)))
        self.integers = np.zeros((0, 0))
        self.weights = self.scale = self.length_is_right = self.length_error = np.zeros(0)
        self.support = np.zeros(0)
        """What the filter's attitude adds to each weight"""
        self._against_chance = np.zeros(0)
        self._missed = 0.0  # the probability of the sets that there was no room for
        self._prior: AttitudePrior | None = None
        self._history = _History(*np.zeros((6, 0)))

    @property
    def swung(self) -> float:
        """Metres, while the sets in hand were watched."""
        return float(self._history.swung[0]) if len(self.weights) else 0.0

    @property
    def refuted(self) -> bool:
        """Whether the search was thorough, and the true set is still more likely missing than found."""
        return self._missed < 0.5 and self._against_chance.max(initial=-math.inf) < math.log(_UNMODELLED)

    def update(
        self, time: float, differences: Differences, places: Integers, prior: AttitudePrior | None, nodes: int
    ) -> Steps[None]:
        """`places` gives each signal's place at the last update, or -1 if it is new or has slipped since."""
        step, length = abs(time - self.time), math.hypot(*self.body)
        code = fit_code(differences)
        self.noise.learn_code(code, step)
        yield
        self.noise.learn_phase(time, differences, places, self.fits.vectors[:1].sum(axis=0))
        yield
        seeds, missed = yield from candidates.find(differences, code, self.body, prior, nodes)

        # The sets in hand come first in every array, and after them the new ones.
        held = len(self.weights) if np.count_nonzero(places >= 0) >= 2 else 0
        swing = Swing.between(self._prior, prior, step, self.body) if held else None
        starts = np.concatenate([swing.carry(self.fits.vectors) if swing else self.fits.vectors[:held], seeds])
        integers = np.full((len(starts), len(places)), np.nan)
        if held:
            integers[:held] = np.where(places >= 0, self.integers[:, places], np.nan)
        known_to = swing.variance + self.fits.down_variance[0] if swing else math.inf
        table = yield from candidates.fit_each(differences, starts, known_to, integers)
        yield
        fits = Fits.of(table)
        # A set that could not take in every signal is given up, as the search has more to go on.
        whole = np.where(fits.freedom + fits.outliers >= differences.redundancy, 0.0, -math.inf)
        terms = likelihood.terms_of(fits, code, length)
        spans, earned, swung = np.zeros((3, len(terms)))
        history = _History(terms.copy(), spans, whole, earned, fits.vectors.copy(), swung)
        found = present = likelihood.evidence(terms, history.spans, code, self.noise, length)
        yield

        if not (whole[:held] == 0).any():
            held, self.started, self._missed = 0, time, missed
        elif self._history.means[0, 1] > differences.redundancy + MANY_SIGNALS:
            # Means over a thinner sky would dilute what a fuller one proved, so they start again.
            history.carried[:held] += self.weights - present.total[:held]
            history.earned[:held] += self._against_chance - present.one_look[:held]
        else:
            forgotten = self._extend(history, held, min(step, DECORRELATION))
            found = likelihood.evidence(history.means, history.spans, code, self.noise, length)
            history.carried[:held] += forgotten * (found.total - found.one_look)[:held]
            if swing:
                turned = swing.support(starts[:held], Fits.of(table[:held]))
                history.carried[:held] += turned - turned.max()
        lasting = likelihood.evidence_of_lasting(fits, found.scale, spans, swung, length)
        against_chance = earned + found.one_look + lasting
        if held:
            weights = (history.carried + found.total)[:held]
            leader = weights.argmax()
            misrounded = (places < 0).any() * math.erfc(0.5 / math.sqrt(2 * fits.rounding_variance[leader] + 1e-9))
            # After a slip only the present epoch counts, for the sets in hand as for the new.
            slipped = math.log(_SLIP + misrounded) + 2 * _total(weights) - _total(weights + present.total[:held])
            left_out = math.log(self._missed + _SLIP) + weights[leader] - against_chance[leader]
            history.carried[held:] += np.logaddexp(slipped, left_out)
        yield

        weights = history.carried + found.total
        support = np.zeros(len(weights)) if prior is None else support_of_attitude(fits, found.scale, self.body, prior)
        yield
        kept = self._select(fits.vectors, weights, support)
        self.time, self._prior = time, prior
        self.fits, self.integers = Fits.of(table[kept]), integers[kept]
        self.weights, self.support, self.scale = weights[kept], support[kept], found.scale[kept]
        self.length_is_right, self.length_error = found.length_is_right[kept], found.length_error[kept]
        self._against_chance, self._history = against_chance[kept], _History(*(each[kept] for each in history))

    def chances(self) -> Array:
        """The posterior probability of each set, without the filter's attitude."""
        doubt = (_UNMODELLED + self._missed) * np.exp(np.minimum(-self._against_chance, 100.0))
        chances: Array = 1 / (np.exp(_total(self.weights) - self.weights) + doubt)
        return chances

    def odds(self, index: int, support: Array) -> float:
        """The log odds of a set against all the others together, and against its being a chance fit."""
        weights = self.weights + support
        by_chance = math.log(_UNMODELLED + self._missed) - self._against_chance[index] - support[index]
        return -float(np.logaddexp(_total(np.delete(weights, index)) - weights[index], by_chance))

    def _extend(self, history: _History, held: int, step: float) -> Array:
        """Join the past to the present epoch's `history`, in place. Gives the share of each span that is forgotten."""
        past, (means, spans, carried, earned, first_vectors, swung) = self._history, (each[:held] for each in history)
        spans += np.minimum(past.spans + step, _MEMORY)
        # Signals that have just come add something new, however short the step.
        seen_before = (past.means[:, 1] + past.means[:, 2]) / np.maximum(means[:, 1] + means[:, 2], 1.0)
        means += (past.means - means) * np.minimum(spans / (spans + step + 1e-9), seen_before)[:, None]
        carried += past.carried
        earned += past.earned
        swung += np.maximum(past.swung, np.hypot(*(first_vectors - past.first_vectors).T[:2]))
        first_vectors[:] = past.first_vectors
        forgotten: Array = (past.spans + step - spans) / _MEMORY
        return forgotten

    def _select(self, vectors: Array, weights: Array, support: Array) -> Integers:
        """The likeliest first. Of two histories that end at one baseline, the likelier stands for both."""
        order = np.argsort(-weights, kind="stable")
        order = order[weights[order] > np.fmax.reduce(weights, initial=-1e300) - _NEGLIGIBLE]
        order = order[distinct(vectors[order], SAME_BASELINE)]
        order = order[np.argsort(-(weights + np.maximum(support, 0.0))[order], kind="stable")]
        if len(order) > MOST:
            self._missed = max(self._missed, math.exp(_total(weights[order[MOST:]]) - _total(weights[order])))
        kept: Integers = order[:MOST]
        return kept


def _total(weights: Array) -> float:
    most = weights.max(initial=-math.inf)
    return float(most + math.log(np.exp(weights - most).sum()) if math.isfinite(most) else most)
