"""The constructors that take real-scale moments, decibels, portfolios and averages."""

import doctest

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sln_dist import (
    from_asian,
    from_decibels,
    from_moments,
    from_portfolio,
    from_quantiles,
    sum_lognormal,
)
from sln_dist._constructors import amounts, history, logs, prices

MEAN = np.array([100.0, 50.0, 2.0])
STD = np.array([30.0, 40.0, 1.0])
CORR = np.array([[1, 0.5, -0.2], [0.5, 1, 0], [-0.2, 0, 1]])
COV = CORR * np.outer(STD, STD)


def term_moments(dist):
    mean = np.exp(dist.nu + dist.Sigma.diagonal() / 2)
    return mean, np.outer(mean, mean) * np.expm1(dist.Sigma)


@pytest.mark.parametrize(
    ("given", "cov"),
    [
        ({"cov": COV}, COV),
        ({"cov": STD**2}, np.diag(STD**2)),
        ({"cov": 1e-12 * COV}, 1e-12 * COV),
        ({"std": STD, "corr": CORR}, COV),
        ({"std": STD}, np.diag(STD**2)),
        ({"std": 1, "corr": 0.25}, 0.25 + 0.75 * np.eye(3)),
        ({"std": MEAN / 2, "corr": 1}, np.outer(MEAN, MEAN) / 4),
        ({"std": [3, 0, 0]}, np.diag([9, 0, 0])),
    ],
)
def test_moments_are_reproduced(given, cov):
    weights = np.array([1, 2, 3])
    dist = from_moments(MEAN, **given, weights=weights, loc=-5)
    assert_allclose(term_moments(dist)[0], MEAN, rtol=1e-12)
    assert_allclose(term_moments(dist)[1], cov, rtol=1e-12)
    assert_allclose([dist.mean(), dist.var()], [201, weights @ cov @ weights], rtol=1e-10)


def test_decibels():
    dist = from_decibels([0, -10, 30], [10, 20, 0], 0.5, weights=2, loc=0.1)
    assert_allclose(np.exp(dist.nu), [1, 0.1, 1000])
    assert_allclose(dist.Sigma / np.log(10) ** 2, [[1, 1, 0], [1, 4, 0], [0, 0, 0]])
    assert (list(dist.weights), dist.loc) == ([2, 2, 2], 0.1)


def test_portfolio():
    values, drift, volatility = np.array([6e5, 4e5, 0]), np.array([0.08, -0.02, 0]), STD / 100
    dist = from_portfolio(values, drift, volatility, CORR, horizon=2, loc=-1e6)
    assert_allclose(dist.mean(), values @ np.expm1(2 * drift))
    assert_allclose(dist.Sigma, 2 * COV / 100**2)
    assert_array_equal(dist.weights, values)
    assert "portfolio worth 1e+06 over a horizon of 2" in repr(dist)


@pytest.mark.parametrize("corr", [-1, [[1, -1, 0], [-1, 1, 0.9], [0, 0.9, 0]]])
def test_cash_has_no_correlations(corr):
    dist = from_portfolio(1, 0.05, [0.2, 0.2, 0], corr)
    assert_allclose(dist.Sigma, [[0.04, -0.04, 0], [-0.04, 0.04, 0], [0, 0, 0]])
    assert dist.nu[2] == 0.05


def test_one_term_and_the_lowest_common_correlation():
    assert_allclose(from_portfolio(1, 0, 0.2, [[1]]).Sigma, [[0.04]])
    assert_allclose(from_portfolio(np.ones(7), 0, 0.2, -1 / 6).Sigma.sum(), 0, atol=1e-15)


def test_labels_are_aligned_and_kept():
    pd, labels = pytest.importorskip("pandas"), list("abc")
    mean, std = pd.Series(MEAN, labels), pd.Series(STD, labels)[::-1]
    corr = pd.DataFrame(CORR, labels, labels).loc[list("bca"), list("cab")]
    for build in (
        lambda mean, std, corr: from_moments(mean, std=std, corr=corr),
        lambda mean, std, corr: from_portfolio(mean, 0, std / 100, corr),
        from_decibels,
    ):
        dist = build(mean, std, corr)
        assert tuple(dist.labels) == ("a", "b", "c")
        assert_array_equal(dist.Sigma, build(MEAN, STD, CORR).Sigma)


def test_asian():
    times = np.array([1, 0, 0.5])
    dist = from_asian(100, 0.05, 0.2, times, dividend=0.02, past_fixings=[90, 95])
    assert_allclose(dist.mean(), np.mean([90, 95, *100 * np.exp(0.03 * times)]))
    assert_allclose(dist.Sigma, [[0.04, 0, 0.02], [0, 0, 0], [0.02, 0, 0.02]])
    assert "5 fixings" in repr(dist)


def test_a_fixing_today_is_a_past_fixing():
    today = from_asian(100, 0.05, 0.2, [0, 1, 2])
    past = from_asian(100, 0.05, 0.2, [1, 2], past_fixings=[100])
    assert_allclose([today.mean(), today.var()], [past.mean(), past.var()])


def test_weighted_asian():
    dist = from_asian(100, 0.05, 0.2, [1, 2], weights=[0.2, 0.7], loc=9)
    assert_allclose(dist.mean(), 9 + 20 * np.exp(0.05) + 70 * np.exp(0.1))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: from_moments(MEAN), "either cov, or std"),
        (lambda: from_moments(MEAN, COV, std=STD), "either cov, or std"),
        (lambda: from_moments(MEAN, COV, corr=0.5), "either cov, or std"),
        (lambda: from_moments([1, -1], std=1), "mean must be non-negative.* term 1.* weight"),
        (lambda: from_moments([1, 0], std=1), "std must be 0 where the mean is 0.* term 1"),
        (lambda: from_moments([0, 1], [1, 1]), "cov must be 0 where the mean is 0.* term 0"),
        (lambda: from_moments(1e-200, 1e200), "cov must be finite relative to the mean"),
        (lambda: from_quantiles([1, 3], [2, 2]), "high must be at least low.* term 1"),
        (lambda: from_quantiles([1, -1], 2), "low must be non-negative.* term 1"),
        (
            lambda: from_quantiles([1, 0], 2),
            "low must be positive unless.* term 1.* rounded.* give the median and the upper",
        ),
        (lambda: from_quantiles(1, 2, levels=(10, 90)), "levels must be two rising probabilities"),
        (lambda: from_quantiles(1, 2, levels=(0.9, 0.1)), "levels must be two rising"),
        (lambda: from_quantiles(1, 2, levels=0.9), "levels must be two rising"),
        (lambda: from_quantiles(1, 2, rtol=2), "rtol must be"),
        (lambda: sum_lognormal(0, 1, std=1), "either Sigma, or std"),
        (lambda: sum_lognormal(0, 1, corr=0.5), "either Sigma, or std"),
        (lambda: sum_lognormal(0, std=[1, -1]), "std must be non-negative.* term 1"),
        (lambda: sum_lognormal(0, std=[1, 1e200]), "finite square.* term 1"),
        (lambda: from_moments(1, std=[1, -1]), "std must be non-negative, but is not for term 1"),
        (lambda: from_moments(1, [[1, 2], [2, 1]]), "cov is not positive semi-definite"),
        (lambda: from_moments(1, [[4, -2], [-2, 4]]), "cov .* terms 0, 1.* unattainable"),
        (lambda: from_moments([1, 1], std=1, corr=-0.6), "terms 0, 1 in corr are unattainable"),
        (lambda: from_moments(1, std=[0.1, 3], corr=0.9), "terms 0, 1 in corr are unattainable"),
        (lambda: from_decibels([0, np.nan], 6), "mean_db must be real and finite.* term 1"),
        (lambda: from_decibels([0, 0], [6, 6, 6]), "mean_db has 2, std_db has 3"),
        (lambda: from_decibels(MEAN, 6, -0.6), r"corr must lie between -0\.5 and 1"),
        (lambda: from_decibels(MEAN, 6, 30), r"corr must lie between -0\.5 and 1"),
        (lambda: from_decibels(MEAN, 6, [0.1, 0.2, 0.3]), "corr must be one number or a square"),
        (lambda: from_decibels(MEAN, 6, COV), "corr must be 1 on its diagonal.* terms 0, 1"),
        (lambda: from_decibels(0, 6, [[1, 1.2], [1.2, 1]]), "corr is not positive semi-definite"),
        (lambda: from_portfolio(1, 0, 1e200, 0), "volatility must be finite over this time"),
        (lambda: from_portfolio(1, 0, 0.2, 0, horizon=-1), "horizon must be non-negative"),
        (lambda: from_asian(0, 0.05, 0.2, [1]), "spot must be positive"),
        (lambda: from_asian(100, [0, 1], 0.2, [1]), "times has 1, rate has 2"),
        (lambda: from_asian(100, [0, 1], 0.2, 1), "times is one number"),
        (lambda: from_asian(100, 0, -0.2, [1]), "volatility must be non-negative"),
        (lambda: from_asian(100, 0, [0.2, 0.4], [2, 1]), "forward variance .* times 1 and 2"),
        (lambda: from_asian(100, [0, 0.1], 0.2, [1, 1]), "rate has two different values"),
        (lambda: from_asian(100, 0.05, 0.2, [-1, 1]), "times must be non-negative.* past_fixings"),
        (lambda: from_asian(100, 0.05, 0.2, []), "times is empty"),
        (lambda: from_asian(100, 0, 0.2, [1], past_fixings=[9, np.nan]), "past_fixings .* entry 1"),
        (lambda: from_asian(100, 0, 0.2, [1], past_fixings=[9], weights=1), "past_fixings in loc"),
        (lambda: from_asian(100, 0, 0.2, [1], rtol=2), "rtol must be"),
        (lambda: from_decibels(0, 6, rtol=2), "rtol must be"),
        (lambda: from_moments(1, 1, rtol=2), "rtol must be"),
        (lambda: from_portfolio(1, 0, 0.2, 0, rtol=2), "rtol must be"),
    ],
)
def test_errors_name_the_constructors_own_arguments(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize("module", [amounts, history, logs, prices])
def test_docstring_examples(module):
    failed, attempted = doctest.testmod(module)
    assert attempted
    assert not failed
