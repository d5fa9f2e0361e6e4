"""The proven bounds hold the exact law, and are tight where one term or a perfect bloc leads."""

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri, ndtri_exp

from sln_dist import sum_lognormal
from sln_dist._model.bounds import far_end, probit_bounds, quantile_bounds
from sln_dist._model.model import Model

from ..agreement import SIGMAS
from ..exact.few_terms import FewTerms
from ..exact.wild import wild_models

pytestmark = pytest.mark.usefixtures("as_in_a_method")
PROBITS = np.array([-37, -8, -3, -1, 0, 0.5, 3, 8, 37.0])


def model_of(nu, Sigma, weights):
    return Model(nu + np.log(np.abs(weights)), Sigma, np.sign(weights))


def y_of(model, x):
    return model.coordinate.to_y(x - model.coordinate.origin, 0.0)


@settings(max_examples=60)
@given(wild_models())
def test_plain_draws_keep_within_them(wild):
    weights, count = wild.weights * np.sign(wild.weights[0]), 20_000  # no model is all short
    model = model_of(0, wild.Sigma, weights)
    z = np.random.default_rng(0).multivariate_normal(0 * wild.sigma, wild.corr, count)
    y, p = np.sort(y_of(model, np.exp(z * wild.sigma) @ weights)), np.array([0.01, 0.3, 0.99])
    room = SIGMAS * np.sqrt(p * (1 - p) / count)
    least, most = quantile_bounds(model, ndtri(p - room), ndtri(p + room))
    found = y[(p * count).astype(int)]
    assert (least <= found).all()
    assert (found <= most).all()


@pytest.mark.parametrize("weights", [[1, 2, 0.5], [1, -2, 0.5], [3, -0.01, -1]], ids=str)
@pytest.mark.parametrize("corr", [-0.4, 0.6])
def test_they_hold_the_quantiles_of_three_terms(weights, corr):
    law = FewTerms.of([0, 0.3, -0.2], [0.9, 0.3, 0.5], corr, weights)
    model, p = model_of(law.nu, law.Sigma, law.weights), np.array([1e-7, 1e-3, 0.4])
    y = y_of(model, np.r_[[law.ppf(q) for q in p], [law.isf(q) for q in p]])
    probits = np.r_[ndtri(p), -ndtri(p)]
    least, most = quantile_bounds(model, probits, probits)
    assert ((least < y) & (y < most)).all()
    assert np.isfinite([least[0], most[0], least[3], most[3]]).all()


@pytest.mark.parametrize("shorts", [0, 7])
def test_they_hold_the_far_tails_of_many_terms(shorts):
    nu, variances = np.linspace(-2, 0, 20), np.linspace(0.5, 0.01, 20)
    signs = np.where(np.arange(20) < shorts, -1.0, 1.0)
    model, dist = Model(nu, variances, signs), sum_lognormal(nu, variances, weights=signs)
    x = np.r_[dist.ppf([1e-100, 1e-9]), dist.isf([1e-9, 1e-100])]
    probits = np.r_[ndtri_exp(dist.logcdf(x[:2])), -ndtri_exp(dist.logsf(x[2:]))]
    least, most = probit_bounds(model, y_of(model, x))
    assert ((least < probits) & (probits < most)).all()
    assert (least * most > 0).all()  # so each says which tail it is


def test_for_one_term_they_are_its_law():
    model = Model.of(np.array([0.4]), np.array([4.0]))
    assert_allclose(quantile_bounds(model, PROBITS, PROBITS), [0.4 + 2 * PROBITS] * 2, atol=1e-10)
    assert_allclose(probit_bounds(model, 0.4 + 2 * PROBITS), [PROBITS] * 2, atol=1e-10)


def test_jensens_bound_is_exact_for_terms_that_move_as_one():
    model = Model.of(np.log([1.0, 2.0, 3.0]), np.full((3, 3), 0.25))
    assert_allclose(quantile_bounds(model, PROBITS, PROBITS)[0], np.log(6) + PROBITS / 2, atol=1e-9)


@pytest.mark.parametrize("weights", [[1, 2, 0.5], [1, -2, -0.5], [3, 0.01, -1]], ids=str)
@pytest.mark.parametrize("corr", [-0.45, 0.9])
def test_a_far_end_lies_beyond_its_quantile_and_within_the_plain_bound(weights, corr):
    law = FewTerms.of([0, 0.3, -0.2], [0.9, 0.3, 0.5], corr, weights)
    model, depth = model_of(law.nu, law.Sigma, law.weights), np.array([-ndtri(1e-7)])
    low, high = (far_end(model, depth[0], side) for side in (-1, 1))
    least, most = quantile_bounds(model, -depth, depth)
    assert least <= low < y_of(model, law.ppf(1e-7))
    assert y_of(model, law.isf(1e-7)) < high <= most


@pytest.mark.parametrize(
    ("std", "corr", "weights", "x"),
    [([2.2, 0.018], 0.999, [1, -0.01], -0.011), ([0.5, 0.5], -0.99, [1, 1], 0.25)],
)
def test_a_hedge_that_underflows_needs_no_band(std, corr, weights, x):
    """Each term alone gets there within 38 standard deviations."""
    found = sum_lognormal([0, 0], std=std, corr=corr, weights=weights, method="sampling").cdf(x)
    assert (found, found.stderr, found.n) == (0, 0, 0)


@pytest.mark.parametrize("rank", [2, 40])
@pytest.mark.parametrize("std", [0.02, 0.1])
def test_a_far_end_is_close_for_a_calm_book_or_one_of_low_rank(rank, std):
    rng = np.random.default_rng(0)
    loadings = rng.normal(size=(30, rank)) + np.eye(rank)[0]
    loadings *= std / np.linalg.norm(loadings, axis=1, keepdims=True)
    Sigma, weights = loadings @ loadings.T, rng.lognormal(size=30) * np.resize([1, 1, -1], 30)
    model, dist = model_of(0, Sigma, weights), sum_lognormal(0, Sigma, weights=weights)
    y = np.array([far_end(model, 5, side) for side in (-1, 1)])
    x = model.coordinate.origin + model.coordinate.from_y(y, 0.0)
    tails = np.array([dist.cdf(x[0]), dist.sf(x[1])])
    assert (tails < ndtr(-5)).all()
    assert (tails > ndtr(-7 if rank < 3 else -16)).all()


def test_one_factor_beyond_a_turn_of_the_sum():
    """The sum has a local minimum of about 2 near z = 0, and passes 0 only far out."""
    slopes = np.array([-0.3, 0.3, 0.4])
    for root in (25, 60):
        dist = sum_lognormal(0, np.outer(slopes, slopes), weights=[1, 1, -np.exp(-0.1 * root)])
        for x in (-5, 0, 1.5):
            z = brentq(lambda z, d=dist, x=x: d.weights @ np.exp(slopes * z) - x, 10, 70)
            assert_allclose(dist.cdf(x), ndtr(-z), rtol=1e-6)


def test_a_small_long_that_a_short_hedges_cannot_pass_it():
    """Apart, the long could rise far above where the shorts can fall."""
    law = FewTerms.of([0, 0, 0], [0.5, 0.6, 0.9], 0.9, [0.1, -1, -0.5])
    model = model_of(law.nu, law.Sigma, law.weights)
    end = far_end(model, -ndtri(1e-7), 1)
    assert y_of(model, law.isf(1e-7)) < end < y_of(model, 0.0)
    corr = [[1, 0.99, 0.3, -0.7], [None, 1, 0.35, -0.69], [None, None, 1, 0.4], [None] * 3 + [1]]
    std, weights = [0.22, 0.48, 2, 0.25], [0.05, -120, -155, -196]
    found = sum_lognormal(0, std=std, corr=corr, weights=weights).sf(0)
    assert (found, found.stderr, found.n) == (0, 0, 0)
