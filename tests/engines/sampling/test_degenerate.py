"""Singular covariances and extreme scales, against closed forms and plain simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import erf, log_ndtr, ndtr

from sln_dist import sum_lognormal

from ...agreement import SIGNIFICANCE, assert_within_errors

RNG = np.random.default_rng(0)
LOADINGS = {
    "three factors": RNG.normal(0.2, 0.15, (30, 3)),
    "fewer observations than assets": RNG.normal(0.05, 0.1, (20, 8)),
    "hedged on every side": RNG.normal(0, 0.5, (12, 3)),
    "three hedges in a plane": np.array([[1, 0], [-0.5, 0.8], [-0.5, -0.8]]),
    "a hedge and a free term": np.array([[1, 0], [-1, 0], [0, 1]]),
    "an almost perfect hedge": np.array([[1, 0], [-1, 1e-4]]),
    "wild twins": np.repeat(2.5 * np.eye(5), 2, axis=0),
    "variances of every size": np.diag([1e-6, 1e-3, 1, 5]),
}


@pytest.mark.parametrize("name", LOADINGS)
def test_against_plain_simulation(name):
    A, n = LOADINGS[name], 200_000
    terms = np.exp(np.random.default_rng(1).standard_normal((n, A.shape[1])) @ A.T)
    sums, q = terms.sum(axis=1), np.array([0.002, 0.03, 0.5, 0.9, 0.998])
    dist, x = sum_lognormal(0, A @ A.T, rtol=5e-3), np.quantile(sums, q)
    assert dist.a <= sums.min()
    cdf = dist.cdf(x)
    assert_within_errors(cdf, q, np.sqrt(cdf.stderr**2 + q * (1 - q) / n))
    for tail, threshold, kept in [("left", x[0], sums <= x[0]), ("right", x[-1], sums > x[-1])]:
        draws = dist.rvs_conditional(threshold, 1000, tail=tail, random_state=2)
        assert stats.ks_2samp(draws.sum(axis=1), sums[kept]).pvalue > SIGNIFICANCE
        assert stats.ks_2samp(draws[:, -1], terms[kept, -1]).pvalue > SIGNIFICANCE


def test_a_perfect_hedge_has_its_lower_end_above_loc():
    dist = sum_lognormal(0, [[1, -1], [-1, 1]], loc=1)
    assert_allclose(dist.support(), (3, np.inf), rtol=1e-14)
    assert dist.cdf(2.999) == dist.pdf(2.999) == 0
    x = np.array([2 + 2.0**-25, 2.1, 3, 10, 1e4])
    z = np.arccosh(x / 2)
    assert_within_errors(dist.cdf(x[:-1] + 1), erf(z[:-1] / np.sqrt(2)))
    assert_within_errors(dist.sf(x + 1), 2 * ndtr(-z))
    assert_within_errors(dist.pdf(x + 1), stats.norm.pdf(z) / np.sinh(z))
    with pytest.raises(ValueError, match="probability 0"):
        dist.rvs_conditional(2.5)


@pytest.mark.parametrize("nu", [-500, 0, 500])
@pytest.mark.parametrize("sigma", [1e-6, 0.2, 5])
def test_perfectly_correlated_terms_are_one_lognormal(nu, sigma):
    dist = sum_lognormal(nu + np.arange(3), np.full((3, 3), sigma**2))
    law = stats.lognorm(sigma, scale=np.exp(nu) * np.exp(np.arange(3)).sum())
    q = np.array([1e-100, 1e-9, 0.1, 0.6])
    x = law.ppf(q)
    assert_within_errors(dist.cdf(x), law.cdf(x))
    assert_within_errors(dist.logpdf(x), law.logpdf(x))
    assert_within_errors(dist.isf(q), law.isf(q))


def test_one_factor_with_unequal_loadings():
    nu, loadings = np.array([2, 0, -3]), np.array([0.1, 1, 3])
    z = np.array([-30, -5, -1, 0.3, 2, 3, 9])
    terms = np.exp(nu + np.outer(z, loadings))
    dist = sum_lognormal(nu, np.outer(loadings, loadings))
    assert_within_errors(dist.logcdf(terms.sum(axis=1)), log_ndtr(z))
    assert_within_errors(dist.pdf(terms.sum(axis=1)), stats.norm.pdf(z) / (terms @ loadings))


@pytest.mark.parametrize("nu", [-500, 500])
def test_a_huge_or_tiny_scale_changes_only_the_unit(trio, trio_law, nu):
    dist = sum_lognormal(trio.nu + nu, trio.Sigma)
    assert_within_errors(dist.ppf(1e-6), np.exp(nu) * trio_law.ppf(1e-6))
    shortfall = trio_law.expected_shortfall(0.01, "right")
    assert_within_errors(dist.expected_shortfall(0.99), np.exp(nu) * shortfall)


def test_tiny_variances_make_the_sum_normal():
    sigma, z = 1e-6, np.array([-6, -1, 2])
    dist = sum_lognormal(0, np.full(9, sigma**2))
    cdf = dist.cdf(9 + 3 * sigma * z)
    # Skewness, which is about sigma, moves the score by less than sigma (z² + 2).
    allowance = stats.norm.pdf(z) * sigma * (z**2 + 2) / 5
    assert_within_errors(cdf, ndtr(z), np.hypot(cdf.stderr, allowance))


def test_known_and_weightless_terms(trio, trio_law):
    """The fourth term is fixed at 2. The fifth has no weight, and follows the first."""
    Sigma = np.zeros((5, 5))
    Sigma[np.ix_([0, 1, 2, 4], [0, 1, 2, 4])] = trio.Sigma[np.ix_([0, 1, 2, 0], [0, 1, 2, 0])]
    Sigma[4, 4] += 0.09
    dist = sum_lognormal([*trio.nu, np.log(2), 1], Sigma, weights=[1, 1, 1, 3, 0])
    assert_allclose(dist.a, 6)
    assert_within_errors(dist.cdf(7.5), trio_law.cdf(1.5))
    assert_allclose(dist.contributions(0.01)[3:], [6, 0])
    draws = np.log(dist.rvs_conditional(7, 2000, random_state=0))
    assert_allclose(draws[:, 3], np.log(2))
    assert stats.kstest(draws[:, 4] - draws[:, 0], stats.norm(1, 0.3).cdf).pvalue > SIGNIFICANCE
