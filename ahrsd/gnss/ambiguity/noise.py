"""Learns two receivers' noise from what does not depend on the integers. Scales are shares of the model's variances."""

import statistics

import numpy as np

from ahrsd.gnss.ambiguity.phase_fit import PhaseFit
from ahrsd.gnss.differences import SLOTS, CodeFit, Differences
from ahrsd.samples import Array, Integers

PHASE_FREEDOM = 6.0
"""How many residuals a guess at the phases' scale is worth: it is right to a factor of about two."""

QUICK_SHARE, QUICK_TIME = 0.4, 10.0
"""The share of the phases' variance that is renewed within that many seconds."""

CODE_DECORRELATION = 60.0

_CHEAP, _CLEAN = 1.0, 0.15  # the scales of two kinds of antenna
_CLEANEST, _WORST = 0.05, 4.0
_STILL_CHEAP = 0.3  # the chance that quiet phases hide multipath that is too slow to have shown
_CODE_FREEDOM, _CODE_SCALE = 2.0, 0.1  # the prior on the code's scale, which differs 50-fold between receivers
_STANDS_OUT = 1.5  # times the median of the signals' own scales
_SIGNAL_RATE = 0.1
_MEMORY = 300.0


class Noise:
    def __init__(self) -> None:
        self._code, self._phase = np.zeros((2, 2))  # χ² and its degrees of freedom
        self._code_span = 0.0
        self._signals, self._factors = np.full(SLOTS, _CHEAP / 2, np.float32), np.ones(SLOTS, np.float32)
        self._earlier: tuple[float, Differences, Integers] | None = None

    def learn_code(self, code: CodeFit, step: float) -> None:
        step = min(step, CODE_DECORRELATION)
        self._code_span = min(self._code_span + step, _MEMORY) if self._code[1] else 0.0
        share = step / (self._code_span + step) if self._code[1] else 1.0
        self._code += share * ((code.chi_square, code.freedom) - self._code)

    def learn_phase(self, time: float, differences: Differences, places: Integers, vector: Array) -> None:
        """From triple differences. `places` are the signals' at the last call, and `vector` is roughly the baseline."""
        if self._earlier:
            then, earlier, earlier_places = self._earlier
            places = np.where(places >= 0, earlier_places[places], -1)
            if 0 <= time - then < QUICK_TIME:
                self._earlier = then, earlier, places
                return
            turned = (differences.design - earlier.design[places]) @ vector
            change = differences.phase - earlier.phase[places] - turned
            fit = PhaseFit(change, differences.design, 2 * differences.variance, differences.group)
            fit.hold(np.where(places >= 0, 0.0, np.nan))
            if fit.freedom > 0:
                self._phase *= 1 - QUICK_TIME / _MEMORY
                self._phase += min(fit.chi_square, _WORST * fit.freedom), fit.freedom
            if fit.freedom > 1:
                scores = np.where(np.isnan(fit.integers), _WORST, np.minimum(fit.scores, _WORST))
                self._learn_signals(differences.slots[places >= 0], scores[places >= 0])
        self._earlier = time, differences, np.arange(len(places))

    def reweigh(self, differences: Differences) -> Differences:
        """With a larger variance for each signal that has been much noisier than the rest."""
        return differences._replace(variance=differences.variance * self._factors[differences.slots])

    def code(self) -> tuple[float, float]:
        """The scale, and the degrees of freedom that it rests on."""
        chi_square, freedom = (self._code * (1 + self._code_span / CODE_DECORRELATION)).tolist()
        return (_CODE_FREEDOM * _CODE_SCALE + chi_square) / (_CODE_FREEDOM + freedom), _CODE_FREEDOM + freedom

    def phase(self) -> tuple[tuple[float, float], tuple[float, float]]:
        """Two guesses at the scale, each with its probability."""
        chi_square, freedom = self._phase.tolist()
        learned = (2 * _CLEAN + chi_square / QUICK_SHARE) / (2 + freedom)
        cheap = _STILL_CHEAP + (0.5 - _STILL_CHEAP) * 2 / (2 + freedom)
        return (max(_CHEAP, learned), cheap), (max(_CLEANEST, learned), 1 - cheap)

    def _learn_signals(self, slots: Integers, scores: Array) -> None:
        self._signals[slots] += _SIGNAL_RATE * (self._factors[slots] * scores / QUICK_SHARE - self._signals[slots])
        usual = max(_CHEAP, _STANDS_OUT * statistics.median(self._signals[slots].tolist()))
        self._factors[slots] = np.clip(self._signals[slots] / usual, 1.0, _WORST**2)
