"""Derivatives of values in the parameters, beside closed forms and differences of quadrature."""

import pickle
from dataclasses import replace
from functools import cache
from operator import methodcaller

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sln_dist import AccuracyWarning, from_asian, from_portfolio, sum_lognormal
from sln_dist._numerics import run

from ..agreement import SIGNIFICANCE, assert_identical, assert_within_errors
from ..exact.few_terms import FewTerms

RTOL, SEEDS = 3e-3, 30
EXACT_TO = 3e-6  # of the largest derivative
PARAMETERS = "nu", "Sigma", "weights", "loc"
DENSE = np.array([[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]])
MODELS = {
    "pair": FewTerms.of([0, 0.3], [0.6, 0.4], -0.3, [1, 2], loc=-1),
    "tree": FewTerms.of([0, 0.3], [0.6, 0.4], 0.3, [1, 2]),
    "spread": FewTerms.of([0, 0], [0.35, 0.3], 0.9, [8, -7]),
    "convolved spread": FewTerms.of([0, 0], [0.5, 0.3], 0.2, [8, -7], loc=3),
    "trio": FewTerms.of([0, 0.2, -0.5], [0.6, 0.3, 0.5], DENSE, [1, 1, 2]),
    "long-short trio": FewTerms.of([0, 0.2, -0.5], [0.6, 0.3, 0.5], DENSE, [2, -1, 1]),
    "idle term": FewTerms.of([0, 0.2, -0.5], [0.6, 0.3, 0.5], DENSE, [1, 1, 0]),
}
# A method, a tail, and the probability of that tail.
VALUES = [
    ("cdf", "left", 1e-7),
    ("cdf", "left", 0.8),
    ("sf", "right", 1e-3),
    ("ppf", "left", 0.01),
    ("isf", "right", 1e-7),
    ("stop_loss", "right", 0.7),
    ("stop_loss", "left", 1e-5),
    ("expected_shortfall", "right", 0.01),
    ("expected_shortfall", "left", 0.7),
]


def question(model, name, tail, p):
    """The arguments of that value."""
    keywords = {"tail": tail} if name in ("stop_loss", "expected_shortfall") else {}
    if name in ("cdf", "sf", "stop_loss"):
        return (model.ppf(p) if tail == "left" else model.isf(p)), keywords
    return (1 - p if keywords and tail == "right" else p), keywords


@cache
def exact(model, name, tail, p):
    x, keywords = question(MODELS[model], name, tail, p)
    value = methodcaller(name, x, **keywords)
    return {each: MODELS[model].derivatives(each, value) for each in PARAMETERS}


def assert_matches(found, truth, rtol=RTOL):
    largest = np.abs(truth).max()
    assert_within_errors(found, truth, np.hypot(found.stderr, EXACT_TO * largest))
    assert np.max(found.stderr) <= 10.5 * rtol * largest


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("name", "tail", "p"), VALUES)
def test_derivatives_of_quadrature(model, name, tail, p):
    x, keywords = question(MODELS[model], name, tail, p)
    gradient = MODELS[model].dist(rtol=RTOL).gradient(name, x, **keywords)
    for parameter, truth in exact(model, name, tail, p).items():
        assert_matches(getattr(gradient, parameter), truth)


@pytest.mark.parametrize(
    ("model", "value"),
    [
        ("trio", VALUES[3]),
        ("spread", VALUES[2]),
        ("long-short trio", VALUES[5]),
        ("pair", VALUES[7]),
    ],
)
def test_errors_are_true_over_many_seeds(model, value):
    (x, keywords), truth = question(MODELS[model], *value), exact(model, *value)
    dists = (MODELS[model].dist(rtol=RTOL, seed=seed) for seed in range(SEEDS))
    gradients = [dist.gradient(value[0], x, **keywords) for dist in dists]
    for parameter in PARAMETERS[:3]:
        found = (getattr(gradient, parameter) for gradient in gradients)
        scores = np.array([(each - truth[parameter]) / each.stderr for each in found])
        totals = (scores**2).sum(axis=0) * 29 / 31  # the variance of Student's t is 31 / 29
        assert totals.max() < stats.chi2(SEEDS).isf(SIGNIFICANCE)


@pytest.mark.parametrize(
    ("sigma", "corr", "weights", "p"),
    [
        ([0.17, 1.24], -0.14, [3.35, -2.05], 0.3),  # like lines have like errors on a ladder
        ([1.09, 0.93], 0.64, [0.87, -1.35], 0.7),  # the density has a sharp peak
    ],
)
def test_volatile_legs(sigma, corr, weights, p):
    model = FewTerms.of([0, 0], sigma, corr, weights)
    gradient = model.dist(method="sampling").gradient("ppf", p)
    for parameter in ("nu", "Sigma"):
        truth = model.derivatives(parameter, methodcaller("ppf", p))
        assert_matches(getattr(gradient, parameter), truth, rtol=1e-3)


@pytest.mark.parametrize("weight", [3.0, -3.0])
def test_one_term_has_the_closed_forms(weight):
    dist, z = sum_lognormal(0.5, 0.64, weights=weight, loc=2), stats.norm.ppf(0.99)
    z *= np.sign(weight)
    term = weight * np.exp(0.5 + 0.8 * z)
    quantile, tail = dist.gradient("ppf", 0.99), dist.gradient("sf", 2 + term)
    density = stats.norm.pdf(z) / (0.8 * abs(term))
    for gradient, factor in [(quantile, 1), (tail, density)]:
        found = gradient.nu[0], gradient.Sigma[0, 0], gradient.weights[0], gradient.loc
        assert_allclose(found, factor * np.array([term, term * z / 1.6, term / weight, 1]), 1e-9)


def outage(nu, sigma, corr):
    """P(X₀ < X₁) is Φ(z) for a normal z. With it come its derivatives in nu and in Sigma."""
    Sigma, contrast = np.outer(sigma, sigma) * [[1, corr], [corr, 1]], np.array([1, -1])
    variance = contrast @ Sigma @ contrast
    z = -(contrast @ nu) / variance**0.5
    in_nu, in_variance = stats.norm.pdf(z) * np.array([-1 / variance**0.5, -z / (2 * variance)])
    dist = sum_lognormal(nu, Sigma, weights=contrast, method="sampling", seed=1)
    return dist, in_nu * contrast, in_variance * np.outer(contrast, contrast)


@pytest.mark.parametrize(
    ("nu", "sigma", "corr"),
    [([1, -1], [1.7, 2.5], -0.3), ([0.5, -0.5], [2.5, 1.7], 0.75), ([1.5, 0], [1.6, 1.8], 0.7)],
)
def test_derivatives_at_the_cusp_of_a_sharp_peak(nu, sigma, corr):
    dist, in_nu, in_Sigma = outage(nu, sigma, corr)
    gradient = dist.gradient("cdf", 0.0)
    assert_within_errors(gradient.nu, in_nu)
    assert_within_errors(gradient.Sigma, in_Sigma)


def test_derivatives_in_sigma_that_fall_short_come_with_a_warning(monkeypatch):
    """Two equal legs have an outage of a half whatever Sigma, so no relative error can be met."""
    monkeypatch.setattr(run, "WORK_LIMIT", 1e8)
    dist, _, in_Sigma = outage([0, 0], [0.3, 0.4], -0.2)
    # Which of the two it is depends on whether an entry falls two errors from 0, by chance.
    with pytest.warns(AccuracyWarning, match="No error can be vouched for|far beyond the work"):
        found = dist.gradient("cdf", 0.0).Sigma
    assert_within_errors(found, in_Sigma)


def test_greeks_of_black_and_scholes():
    def option(spot=100, volatility=0.2):
        return from_asian(spot, 0.05, volatility, [2])

    gradient, forward = option().gradient("stop_loss", 120), 100 * np.exp(0.1)
    d1 = np.log(forward / 120) / (0.2 * np.sqrt(2)) + 0.1 * np.sqrt(2)
    delta = gradient.change(option(spot=100 + 1e-5)) / 1e-5
    vega = gradient.change(option(volatility=0.2 + 1e-7)) / 1e-7
    assert_allclose(delta, np.exp(0.1) * stats.norm.cdf(d1), rtol=1e-6)
    assert_allclose(vega, forward * stats.norm.pdf(d1) * np.sqrt(2), rtol=1e-6)


def test_terms_that_move_as_one():
    """Sigma has rank 1, so a quantile is the sum of the terms' own."""
    sigma, z = np.array([0.2, 0.5, 0.3]), stats.norm.ppf(0.01)
    gradient = sum_lognormal([0, 1, 2], np.outer(sigma, sigma)).gradient("ppf", 0.01)
    terms, step = np.exp([0, 1, 2] + sigma * z), np.array([0, 1e-6, 0])
    assert_matches(gradient.nu, terms)
    wider = sum_lognormal([0, 1, 2], np.outer(sigma + step, sigma + step))
    assert_matches(gradient.change(wider), 1e-6 * z * terms[1])


def test_a_singular_sigma_with_both_signs():
    def model(sigma):
        corr = [[1, 0.3, 0.3], [0.3, 1, 1], [0.3, 1, 1]]
        return FewTerms.of([0, 0, 0], [0.5, sigma, 0.2], corr, [1, -1, 2])

    gradient = model(0.4).dist(rtol=RTOL).gradient("ppf", 0.05)
    assert_matches(gradient.nu, model(0.4).derivatives("nu", methodcaller("ppf", 0.05)))
    change = (model(0.4 + 1e-6).ppf(0.05) - model(0.4 - 1e-6).ppf(0.05)) / 2
    assert_within_errors(gradient.change(model(0.4 + 1e-6).dist()), change)


@pytest.mark.parametrize("model", ["tree", "long-short trio"])
def test_components_add_up(model):
    dist, q = replace(MODELS[model], loc=5).dist(rtol=RTOL), [0.001, 0.6]
    assert_allclose(dist.gradient("ppf", q).nu.sum(axis=-1), dist.ppf(q) - 5, rtol=1e-12)
    parts, contributions = dist.gradient("expected_shortfall", q).nu, dist.contributions(q)
    assert_allclose(parts.sum(axis=-1), contributions.sum(axis=-1), rtol=1e-12)
    assert_within_errors(parts, np.asarray(contributions), parts.stderr + contributions.stderr)


def test_a_change_allows_for_the_covariance_of_the_entries():
    """Scaling every term scales the quantile, which is known far better than its components."""
    model = MODELS["trio"]
    dist = model.dist()
    gradient, quantile = dist.gradient("isf", 0.01), dist.isf(0.01)
    change = gradient.change(replace(model, nu=model.nu + 1).dist())
    assert_allclose(change, quantile, rtol=1e-12)
    assert change.stderr < np.linalg.norm(gradient.nu.stderr)
    assert gradient.change(dist) == 0


def test_an_array_adds_leading_axes(trio):
    gradient = trio.gradient("cdf", [[2.0], [np.inf], [np.nan]])
    assert (gradient.nu.shape, gradient.Sigma.shape) == ((3, 1, 3), (3, 1, 3, 3))
    assert_identical(gradient.weights[0, 0], trio.gradient("cdf", 2.0).weights)
    assert_array_equal(gradient.loc[1:, 0], [0, np.nan])
    assert_array_equal(gradient.Sigma[0, 0], gradient.Sigma[0, 0].T)


def test_labels_come_back_and_align_the_other():
    series = pytest.importorskip("pandas").Series

    def book(**values):
        return from_portfolio(series(values), 0, 0.2, 0.3)

    gradient = book(oil=60, gas=40).gradient("ppf", 0.05)
    assert gradient.labels == ("oil", "gas")
    assert_identical(gradient.change(book(gas=41, oil=60)), gradient.change(book(oil=60, gas=41)))
    with pytest.raises(ValueError, match="other must have the same labels; it lacks 'gas'"):
        gradient.change(book(oil=60, coal=40))


def test_bad_arguments(trio):
    with pytest.raises(ValueError, match=r"name must be one of .* got 'pdf'"):
        trio.gradient("pdf", 1)
    with pytest.raises(ValueError, match="tail must be left out"):
        trio.gradient("cdf", 1, tail="right")
    with pytest.raises(ValueError, match="other must have 3 terms too; it has 2"):
        trio.gradient("cdf", 1).change(sum_lognormal([0, 0], [1, 1]))
    with pytest.raises(TypeError, match="other must be a sum of log-normals"):
        trio.gradient("cdf", 1).change(stats.lognorm(1))


def test_a_gradient_can_be_pickled(trio):
    gradient = trio.gradient("stop_loss", [2, 5], tail="left")
    assert_identical(pickle.loads(pickle.dumps(gradient)).nu, gradient.nu)
