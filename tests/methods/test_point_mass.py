"""A sum with no randomness left is a point mass, and every method gives its exact answer."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sln_dist import from_asian, sum_lognormal

TERMS = np.array([6.0, -1.0])  # with their weights
VALUE = 7.0
AROUND = [VALUE - 1, VALUE + 2]


@pytest.fixture(params=["auto", "sampling", "convolution", "tilted"])
def dist(request):
    return sum_lognormal(0, 0, weights=TERMS, loc=2, method=request.param)


def assert_exact(found, truth):
    assert_allclose(found, truth, rtol=1e-14)
    assert not np.any(found.stderr)
    assert found.method == "exact"


def test_probabilities(dist):
    x = [VALUE - 1, dist.median(), VALUE + 1]
    assert_exact(dist.cdf(x), [0, 1, 1])
    assert_exact(dist.sf(x), [1, 0, 0])
    assert_exact(dist.logcdf(x), [-np.inf, 0, 0])
    assert_exact(dist.pdf(AROUND), 0)
    assert np.isnan(dist.cdf(np.nan))


def test_quantiles(dist):
    assert_exact(dist.ppf([0, 1e-300, 0.5, 1]), VALUE)
    assert_exact(dist.isf([0, 0.3, 1]), VALUE)
    assert_allclose([dist.support(), dist.interval(0.9)], VALUE)
    assert np.isnan(dist.ppf([-0.1, 1.1, np.nan])).all()


def test_summaries(dist):
    assert_exact(dist.mean(), VALUE)
    assert_exact(dist.std(), 0)
    assert_exact(dist.moment(3), VALUE**3)
    assert_exact(dist.expect(np.sqrt), VALUE**0.5)
    assert_exact(dist.expect(np.sqrt, lb=8), 0)
    assert_exact(dist.expect(lb=6, ub=8, conditional=True), VALUE)
    assert dist.entropy() == -np.inf


def test_risk_measures(dist):
    assert_exact(dist.stop_loss(AROUND), [1, 0])
    assert_exact(dist.stop_loss(AROUND, tail="left"), [0, 2])
    assert_exact(dist.expected_shortfall([0.01, 0.99]), VALUE)
    assert_exact(dist.contributions(0.99), TERMS)


def test_gradients(dist):
    assert_exact(dist.gradient("ppf", 0.01).nu, TERMS)
    assert_exact(dist.gradient("stop_loss", AROUND).weights, [[1, 1], [0, 0]])
    assert_exact(dist.gradient("cdf", AROUND).loc, 0)


def test_draws(dist):
    assert_allclose(dist.rvs((2, 3)), np.full((2, 3), VALUE))
    with pytest.warns(UserWarning, match="sum is the constant"):
        assert_array_equal(dist.rvs_conditional(8, 3), np.ones((3, 2)))
    with pytest.raises(ValueError, match="threshold"):
        dist.rvs_conditional(8, 3, tail="right")


def test_an_average_with_no_fixings_left():
    settled = from_asian(100, 0.05, 0.2, [], past_fixings=[104, 110])
    assert_exact(pickle.loads(pickle.dumps(settled)).stop_loss(100), 7)
    assert settled.contributions(0.5).shape == settled.gradient("ppf", 0.5).nu.shape == (0,)
    with pytest.warns(UserWarning, match="sum is the constant 107"):
        assert settled.rvs_conditional(110, 4).shape == (4, 0)
    assert_exact(settled.gradient("stop_loss", 100).loc, 1)
    later = from_asian(100, 0.05, 0.2, [], past_fixings=[104, 112])
    assert_exact(settled.gradient("stop_loss", 100).change(later), 1)
    assert "mean 107, std 0" in repr(settled)
