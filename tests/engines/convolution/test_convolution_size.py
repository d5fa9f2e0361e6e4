"""Sums of very many terms."""

import math
import pickle
import tracemalloc

import numpy as np
import pytest

from sln_dist import from_asian, sum_lognormal

from ...agreement import assert_identical, assert_within_errors
from ...exact.quadrature import Grid, Law, Term, add

MOST_TERMS = 100_000


def different_terms(count):
    rng = np.random.default_rng(0)
    return rng.normal(0, 0.3, count), rng.uniform(0.1, 0.5, count) ** 2


def cdf_from_cumulants(nu, variances, x, orders=8):
    """Gil-Pelaez's formula. With 100,000 calm terms, the cumulants left out are below 1e-12."""
    moments = [np.exp(k * nu + k * k * variances / 2) for k in range(orders + 1)]
    cumulants = [0.0]
    for n in range(1, orders + 1):
        lower = sum(math.comb(n - 1, k - 1) * cumulants[k] * moments[n - k] for k in range(1, n))
        cumulants.append(moments[n] - lower)
    totals, step = [np.sum(cumulant) for cumulant in cumulants], 0.1
    midpoints = np.arange(step / 2, 9, step)
    s = 1j * midpoints / np.sqrt(totals[2])
    exponent = sum(totals[k] * s**k / math.factorial(k) for k in range(2, orders + 1))
    waves = np.exp(exponent - np.outer(x - totals[1], s)).imag
    return 0.5 - waves @ (step / midpoints) / np.pi


def test_different_terms_need_no_matrix():
    nu, variances = different_terms(MOST_TERMS)
    tracemalloc.start()
    try:
        dist = sum_lognormal(nu, variances, rtol=1e-6)
        x = dist.mean() + dist.std() * np.array([-3.0, 0.0, 3.0])
        found, parts = dist.cdf(x), dist.contributions(0.99)
        draws, text, stored = dist.rvs(20, random_state=0), repr(dist), pickle.dumps(dist)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2000 * MOST_TERMS  # bytes
    assert found.method == "convolution"
    assert_within_errors(found, cdf_from_cumulants(nu, variances, x))
    assert (np.asarray(parts) > np.exp(nu + variances / 2)).all()
    assert np.abs(draws - dist.mean()).max() < 5 * dist.std()
    assert len(text) < 1000
    assert_identical(pickle.loads(stored).cdf(x), found)


def test_equal_terms_in_the_body_and_both_far_tails():
    doublings, grid = 16, Grid(tolerance=1e-10)
    density = Term(0, 1).density(grid)
    for _ in range(doublings):
        density = add(density, density, grid)
    law, dist = Law(density, grid), sum_lognormal(0, np.ones(2**doublings), rtol=1e-5)
    p = np.array([0.5, 1e-3, 1e-20])
    assert_within_errors(dist.cdf(law.ppf(p)), p)
    assert_within_errors(dist.sf(law.isf(p)), p)


@pytest.mark.parametrize("method", ["auto", "convolution"])
def test_more_terms_are_refused(method):
    with pytest.raises(ValueError, match="at most 100,000"):
        sum_lognormal(0, np.ones(MOST_TERMS + 1), method=method).median()


def test_asian_call_with_a_thousand_fixings():
    """Linetsky (2004) prices the continuous average. The trapezoid rule errs by O(1 / fixings²)."""
    fixings, rate, continuous = 1000, 0.05, 0.2464156905
    weights = np.r_[np.ones(fixings - 1), 0.5] / fixings
    times = np.arange(1, fixings + 1) / fixings
    average = from_asian(2.0, rate, 0.5, times, weights=weights, loc=2.0 / 2 / fixings, rtol=1e-7)
    call = average.stop_loss(2.0)
    assert call.method == "convolution"
    assert np.exp(-rate) * float(call) == pytest.approx(continuous, abs=0.1 / fixings**2)
