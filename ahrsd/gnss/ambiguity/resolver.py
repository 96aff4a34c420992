"""One baseline's ambiguity resolution: the hypotheses, the acceptance test, and the integers that passed it."""

import math
from typing import NamedTuple

import numpy as np

from ahrsd.gnss.ambiguity.aiding import Swing
from ahrsd.gnss.ambiguity.hypotheses import MANY_SIGNALS, Hypotheses
from ahrsd.gnss.ambiguity.tracking import LEAST_SCALE, WELL_CHECKED, Track, continuing
from ahrsd.gnss.differences import Differences
from ahrsd.observations import AttitudePrior
from ahrsd.samples import Array
from ahrsd.steps import Steps

ACCEPTED = math.log(1e4)
"""The odds at which a set of integers comes into use."""

SINGLE_EPOCH = math.log(100)
"""The same, for comparisons with solvers that remember nothing."""

_HELD = math.log(30)  # the odds below which it is given up again
_LIKELY = math.log(1000)  # not enough for use, but enough to base advice on
_OUTVOTED = math.log(20)
_WORST_SPACING = 0.1  # metres of error that the measured length must rule out
_SAME_INTEGERS = 0.08  # metres between two fits
_PATIENCE = 10.0  # seconds for which no set must fit before that is reported
_SEARCH_PERIOD, _AUDIT_PERIOD, _AUDIT_PERIOD_WHEN_SURE = 0.18, 0.95, 4.95


class Progress(NamedTuple):
    share: float
    """Of the log odds that the leading set needs, from 0 to 1"""
    candidates: int
    """Sets that are not yet ruled out"""
    satellites: int
    swung: float
    """How far the baseline has swung in this search, in its own lengths"""
    refuted: bool
    """For some time no set has fitted at or near the configured length"""


class Resolver:
    def __init__(self, body: Array, time: float, differences: Differences, threshold: float) -> None:
        self.hypotheses = Hypotheses(body)
        self.differences = differences
        self.track: Track | None = None
        self.wrong_length = False
        """The leading set is likelier to have another length than the configured one"""
        self._odds, self._candidates = -math.inf, 0
        self._refuted_since = math.inf
        self._time, self._threshold = time, threshold
        self._columns = np.full(len(differences.slots), -1)
        self._prior: AttitudePrior | None = None

    @property
    def wants_gyro(self) -> bool:
        return self.track is not None and self.track.fit.freedom < WELL_CHECKED

    def follow(self, time: float, differences: Differences, prior: AttitudePrior | None) -> None:
        """At every epoch after the first."""
        step, differences = time - self._time, self.hypotheses.noise.reweigh(differences)
        places = continuing(self.differences, differences, step)
        self._columns = np.where(places >= 0, self._columns[places], -1)
        swing = Swing.between(self._prior, prior, step, self.hypotheses.body)
        if self.track and not self.track.follow(step, differences, places, swing):
            self.lose_track()
        self._time, self.differences, self._prior = time, differences, prior

    def lose_track(self) -> None:
        """When accepted integers fail a test, any signal may have slipped, so the search starts again."""
        if self.track and self.track.accepted:
            self._columns = np.full(len(self._columns), -1)
        self.track = None

    def progress(self) -> Progress:
        slots, hypotheses = self.differences.slots, self.hypotheses
        satellites = len(set((slots // (32 * 64) * 64 + slots % 64).tolist()))
        share = min(max(self._odds / self._threshold, 0.0), 0.99)
        refuted = hypotheses.time - self._refuted_since > _PATIENCE
        swung = hypotheses.swung / math.hypot(*hypotheses.body)
        return Progress(share, 0 if refuted else self._candidates, satellites, swung, refuted)

    def update_is_due(self) -> bool:
        """Epochs that are close together say much the same, so most are only tracked, unless the sky has changed."""
        track, hypotheses = self.track, self.hypotheses
        if track and track.settled:
            sure = track.independent and track.fit.freedom > 2 * WELL_CHECKED
            period = _AUDIT_PERIOD_WHEN_SURE if sure else _AUDIT_PERIOD
        elif np.count_nonzero(self._columns < 0) > MANY_SIGNALS:
            period = 0.0
        elif track and track.accepted:
            period = _SEARCH_PERIOD
        else:
            period = min((hypotheses.time - hypotheses.started) / 4, _AUDIT_PERIOD)
        return self.differences.redundancy > 0 and not abs(self._time - hypotheses.time) < period

    def update(self, prior: AttitudePrior | None, nodes: int) -> Steps[None]:
        yield from self.hypotheses.update(self._time, self.differences, self._columns, prior, nodes)
        self._columns, self._prior = np.arange(len(self._columns)), prior
        self._refuted_since = min(self._refuted_since, self._time) if self.hypotheses.refuted else math.inf

    def decide(self, closing: Array) -> None:
        """The acceptance test. `closing` is the support that the other baselines give to each set."""
        hypotheses, track = self.hypotheses, self.track
        self.track, self._odds, self._candidates = None, -math.inf, 0
        if not len(hypotheses.weights):
            return
        weights = hypotheses.weights + closing
        support = closing + hypotheses.support
        aided = weights + hypotheses.support
        leader = int(aided.argmax())
        self._candidates = int((aided > aided[leader] - self._threshold).sum())
        if weights[leader] < weights.max() - _OUTVOTED:  # the phases refute the filter's favourite
            leader = int(weights.argmax())
        alone = hypotheses.odds(leader, closing)
        self._odds = max(alone, hypotheses.odds(leader, support))
        self.wrong_length = hypotheses.length_is_right[leader] < 0.5
        vector = hypotheses.fits.vectors[leader]
        if not (track and math.dist(track.vector, vector) < _SAME_INTEGERS and track.accepted and self._odds > _HELD):
            if self._odds < min(_LIKELY, self._threshold):
                return
            track = Track(self.differences, vector, hypotheses.integers[leader])
        if track.fit.freedom < WELL_CHECKED:  # too few residuals for the track to learn it alone
            track.scale = max(float(hypotheses.scale[leader]), LEAST_SCALE)
        if self.wrong_length:
            track.accepted = track.independent = False
        elif track.passes and hypotheses.length_error[leader] < _WORST_SPACING:
            track.independent |= alone > self._threshold
            track.accepted |= self._odds > self._threshold
        self.track = track
