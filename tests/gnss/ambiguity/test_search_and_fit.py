import itertools
import json

import numpy as np
import pytest
from scipy import stats

from ahrsd.gnss.ambiguity.candidates import Fits, Shell, run_search
from ahrsd.gnss.ambiguity.integer_search import IntegerSearch
from ahrsd.gnss.ambiguity.likelihood import evidence_of_any_length
from ahrsd.gnss.ambiguity.phase_fit import PhaseFit
from ahrsd.gnss.attitude.rigid import chi_square_limit
from ahrsd.steps import completed

BASELINE = np.array([0.6, -0.7, 0.2])


def search(floats, joint, shell, nodes):
    return completed(run_search(IntegerSearch(floats, np.zeros(3), joint), shell, nodes))


def phases(count=14, seed=0):
    random = np.random.default_rng(seed)
    design = random.normal(size=(count, 3))
    design /= 0.19 * np.linalg.norm(design, axis=1, keepdims=True)
    variance = random.uniform(0.01, 0.03, count) ** 2
    group, integers = np.arange(count) * 2 // count, random.integers(-99, 99, count).astype(float)
    phase = design @ BASELINE + random.random(2)[group] + integers + random.normal(size=count) * np.sqrt(variance)
    return phase, design, variance, group, integers


@pytest.mark.parametrize("seed", range(3))
def test_the_fit_equals_double_differences_with_their_correlations_whatever_the_reference(seed):
    phase, design, variance, group, integers = phases(seed=seed)
    fit = PhaseFit(phase, design, variance, group)
    fit.rate(BASELINE[None] + 0.01, np.inf, np.full((1, 14), np.nan))
    reference = np.array([seed, 7 + seed])[group]
    differencing = (np.eye(14) - np.eye(14)[reference])[reference != np.arange(14)]
    weights = np.linalg.inv(differencing @ np.diag(variance) @ differencing.T)
    jacobian, ranges = differencing @ design, differencing @ (phase - integers)
    covariance = np.linalg.inv(jacobian.T @ weights @ jacobian)
    vector = covariance @ jacobian.T @ weights @ ranges
    errors = ranges - jacobian @ vector
    assert fit.vector == pytest.approx(vector, abs=1e-7)
    assert fit.covariance == pytest.approx(covariance, rel=1e-4)
    assert (fit.chi_square, fit.freedom) == (pytest.approx(errors @ weights @ errors), 9)


def test_a_slip_in_held_integers_is_mended_and_a_wild_phase_left_out():
    phase, design, variance, group, integers = phases(20)
    phase[3] += 1
    phase[12] += 0.4
    fit = PhaseFit(phase, design, variance, group)
    fit.resume(np.zeros(3), np.inf, integers)
    assert fit.integers[3] == integers[3] + 1
    assert np.flatnonzero(np.isnan(fit.integers)).tolist() == [12]
    assert fit.vector == pytest.approx(BASELINE, abs=0.01)


def test_random_phases_give_no_evidence_on_average():
    """The odds mean something only if this holds: a Bayes factor has a mean of 1 under the null."""
    _, design, variance, group, _ = phases(6)
    random, side = np.random.default_rng(1), 0.05
    each = (PhaseFit(random.random(6), design, variance, group) for _ in range(20_000))
    fits = Fits.of(np.concatenate([fit.rate(np.zeros((1, 3)), np.inf, np.full((1, 6), np.nan)) for fit in each]))
    inside = np.abs(fits.vectors).max(axis=1) < side / 2
    assert np.mean(np.exp(evidence_of_any_length(fits)[0]) * inside) / side**3 == pytest.approx(1.0, abs=0.15)


def test_the_search_agrees_with_trying_every_integer():
    phase, design, variance, *_ = phases(4)
    jacobian, floats = design / 3, phase % 1
    joint = np.vstack([jacobian, np.eye(3)]) @ np.vstack([jacobian, np.eye(3)]).T * 0.3
    joint[:4, :4] += np.diag(variance)
    found, complete = search(floats, joint, Shell(0.0, 99.0, 1e6, 3), 10**6)
    errors = floats - np.array(list(itertools.product(range(-5, 6), repeat=4)))
    gains = np.linalg.solve(joint[:4, :4], errors.T)
    best = (errors.T * gains).sum(axis=0).argsort()[:3]
    assert complete
    assert found[:, :3] == pytest.approx((joint[4:, :4] @ gains[:, best]).T)


def test_the_search_solves_rtklibs_own_test_case(data):
    case = json.loads((data / "gnss/lambda_vectors.json").read_text())["cases"][0]
    floats, covariance = np.array(case["float_ambiguities"]), np.array(case["covariance"])
    # The "baseline" here is three fixed mixtures of the ambiguities, which name the integers that were chosen.
    mixtures = np.vstack([np.eye(6), np.random.default_rng(0).uniform(1, 2, (3, 6))])
    found, _ = search(floats, mixtures @ covariance @ mixtures.T, Shell(0.0, 1e3, 1e6, 2), 10**6)
    assert found[:, :3] == pytest.approx(
        (floats - np.array([case["best"], case["second_best"]])) @ mixtures[6:].T, abs=1e-5
    )


def test_the_search_stops_at_its_budget_and_says_so():
    phase, design, variance, *_ = phases()
    jacobian = np.vstack([design, np.eye(3)])
    joint = 100 * jacobian @ jacobian.T + np.diag([*variance, 0, 0, 0])
    assert not search(phase, joint, Shell(10.0, 0.2, 0.01, 5), 1000)[1]


@pytest.mark.parametrize("freedom", [1, 3, 10, 80])
def test_the_chi_square_limit_is_near_scipys(freedom):
    assert chi_square_limit(freedom) == pytest.approx(stats.chi2.isf(1 / 20_000, freedom), rel=0.12)
