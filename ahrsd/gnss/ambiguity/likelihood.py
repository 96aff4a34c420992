"""How well a set of integers explains a stretch of epochs. docs/gnss.md has the equations.

Evidence is the natural logarithm of the likelihood over that of random phases. Errors last from one epoch to the next,
so the terms of the log likelihood are averaged over time and then counted once for each independent look.
"""

import math
from typing import NamedTuple

import numpy as np

from ahrsd.gnss.ambiguity.candidates import Fits
from ahrsd.gnss.ambiguity.noise import CODE_DECORRELATION, PHASE_FREEDOM, QUICK_SHARE, QUICK_TIME, Noise
from ahrsd.gnss.attitude.rigid import survey_sigma
from ahrsd.gnss.differences import CodeFit
from ahrsd.samples import Array

DECORRELATION = 120.0
"""Seconds in which the phase multipath of a vehicle at rest is renewed."""

SETUP_DOUBT = 0.02
"""The chance that a configured distance is wrong."""

_TYPICAL_BLUNDER = 0.05  # metres
_FLEXING = 0.002  # of the length
_OUTLIER_SHARE = 0.03  # of phases that are anywhere in their cycle
_RESIDUAL_RANGE = 15.0  # sigmas that a cycle leaves to a residual
_SKY_RATE = 5e-5  # rad/s: satellites cross the sky at 1.4e-4, and a third of that falls along any one axis
_TYPICAL_SIGMA = 0.006  # metres, of a single difference in the noise model
_CHANCE_SWING = 0.02  # metres
_LASTING, _CODE_LASTING = 0.15, 0.25  # the shares of the variances of phase and code that never average away


def independent_looks(seconds: float) -> float:
    """How many unrelated epochs a stretch of time is worth."""
    return 1 + seconds / DECORRELATION


class Evidence(NamedTuple):
    """An element for each set of integers."""

    total: Array
    one_look: Array
    """As if the whole stretch were one look at the phases"""
    length_is_right: Array
    """The probability of that, given the integers"""
    length_error: Array
    """The most by which the configured length may be off, at three sigmas"""
    scale: Array
    """Of the phases' variances, given the integers"""


def terms_of(fits: Fits, code: CodeFit, length: float) -> Array:
    """What is averaged over time: a row for each set of integers."""
    off = np.sqrt((fits.vectors * fits.vectors).sum(axis=1)) - length
    weight = 1 / (fits.length_variance + (_FLEXING * length) ** 2)
    phases = fits.chi_square, fits.freedom, fits.outliers, fits.log_volume
    return np.column_stack([*phases, weight, weight * off, weight * off * off, code.right - fits.vectors @ code.normal])


def evidence(means: Array, spans: Array, code: CodeFit, noise: Noise, length: float) -> Evidence:
    """From the terms' means over `spans` seconds."""
    slow = (1 - QUICK_SHARE - _LASTING) / (1 + spans / DECORRELATION)
    looks = 1 / (QUICK_SHARE / (1 + spans / QUICK_TIME) + slow + _LASTING)
    chi_square, freedom, outliers, log_volume, weight, weighted_off, weighted_square = means.T[:7]
    off = weighted_off / weight
    # The error of the configured length is constant. So its mean meets the prior once, and its changes are residuals.
    changes = np.maximum(weighted_square - weighted_off * off, 0.0)
    count = looks * (freedom + 1) - 1
    (repeated, once), (scale, _) = _over_scales(
        np.array([looks * (chi_square + changes), chi_square + changes]), np.array([count, freedom]), noise
    )
    variance = scale / (looks * weight)
    right = normal(off, variance + survey_sigma(length) ** 2)
    either = right + SETUP_DOUBT * _TYPICAL_BLUNDER / math.pi / (_TYPICAL_BLUNDER**2 + off**2)
    common = log_volume + np.log(either / (4 * math.pi * (length + np.maximum(off, 0.0)) ** 2))
    common += _code_evidence(means[:, 7:], spans, code, noise, length)
    stray = outliers * math.log(_OUTLIER_SHARE)
    repeated += looks * stray + (count - freedom) * math.log(_RESIDUAL_RANGE)
    return Evidence(
        common + repeated, common + once + stray, right / either, np.abs(off) + 3 * np.sqrt(variance), scale
    )


def evidence_of_lasting(fits: Fits, scale: Array, spans: Array, swung: Array, length: float) -> Array:
    """Minus the log probability that a chance fit would still fit after `spans` seconds and a swing of `swung` metres.

    Such a fit is about a baseline's length from the truth. As the satellites move, that error drifts into each
    residual and into the length. A turn brings both of its level components into the length.
    """
    drift = _SKY_RATE * spans * length
    drifting = (fits.freedom + 1) / 2 * np.log1p(drift**2 / (scale * _TYPICAL_SIGMA**2))
    result: Array = drifting + np.log1p(swung**2 / (_CHANCE_SWING**2 + scale * fits.length_variance))
    return result


def evidence_of_any_length(fits: Fits) -> tuple[Array, Array]:
    """Of one epoch, in m³ as it has no prior on the baseline, and the scale of the variances."""
    likelihood, scale = _over_scales(fits.chi_square, fits.freedom, Noise())
    return likelihood + fits.log_volume + fits.outliers * math.log(_OUTLIER_SHARE), scale


def normal(error: Array, variance: Array | float) -> Array:
    density: Array = np.exp(-(error**2) / (2 * variance)) / np.sqrt(math.tau * variance)
    return density


def _over_scales(chi_square: Array, count: Array, noise: Noise) -> tuple[Array, Array]:
    """The log density of `count` residuals, integrated over their unknown variance, and the estimate of that."""
    half, prior_half = (PHASE_FREEDOM + count) / 2, PHASE_FREEDOM / 2
    guesses = [(PHASE_FREEDOM * scale, chance) for scale, chance in noise.phase()]
    first, second = (
        math.log(chance * prior**prior_half) - half * np.log(prior + chi_square) for prior, chance in guesses
    )
    mixed = np.logaddexp(first, second)
    prior = guesses[1][0] + np.exp(first - mixed) * (guesses[0][0] - guesses[1][0])
    log_gamma = (half - 0.5) * np.log(half) - half + math.log(math.tau) / 2 + 1 / (12 * half)  # Stirling
    density = mixed + log_gamma - math.lgamma(prior_half) - count / 2 * math.log(math.pi)
    return density, (prior + chi_square) / (2 * half)


def _code_evidence(errors: Array, spans: Array, code: CodeFit, noise: Noise, length: float) -> Array:
    """Student's t for the mean error of the code, against a baseline that is anywhere on the sphere."""
    scale, freedom = noise.code()
    variance = scale * (_CODE_LASTING + (1 - _CODE_LASTING) / (1 + spans / CODE_DECORRELATION))
    information, axes = np.linalg.eigh(code.normal)
    information = np.maximum(information, 1e-3)
    score = np.square(errors @ axes) @ (1 / information) / variance
    narrowing = np.log1p(information[:, None] * length**2 / (3 * variance)).sum(axis=0) / 2
    result: Array = narrowing - (freedom + 3) / 2 * (np.log1p(score / freedom) - math.log1p(3 / freedom))
    return result
