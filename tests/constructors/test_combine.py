"""Adding up distributions, and weighting recent returns."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sln_dist import combine, from_moments, from_prices, sum_lognormal

from ..agreement import SIGMAS

PAIR = sum_lognormal({"a": 0, "b": 1}, std=[0.2, 0.3], corr=0.5, weights=[2, -1], loc=3)
ONE = sum_lognormal({"c": 0.5}, std=0.4, loc=-1)
PRICES = np.exp(np.random.default_rng(0).normal(0, 0.02, (40, 3)).cumsum(axis=0)) * [50, 20, 9]


def test_two_independent_terms():
    p = combine(sum_lognormal(1.5, std=0.4), from_moments(3, std=1.5)).cdf(10)
    assert abs(p - 0.8244298) < 0.5e-7 + SIGMAS * p.stderr


def test_the_parts_keep_their_terms():
    total = combine(PAIR, -ONE, corr=0.25)
    assert (total.labels, total.loc) == (("a", "b", "c"), 4)
    assert_array_equal([total.nu, total.weights], [[0, 1, 0.5], [2, -1, -1]])
    assert_allclose(total.Sigma, [[0.04, 0.03, 0.02], [0.03, 0.09, 0.03], [0.02, 0.03, 0.16]])
    assert combine(PAIR, sum_lognormal(0, 1)).labels is None


def test_many_independent_terms_need_no_matrix():
    part = sum_lognormal(np.zeros(30_000), std=0.5)
    assert combine(part, part).var() == pytest.approx(2 * part.var())
    with pytest.raises(ValueError, match="at most 5,000 correlated"):
        combine(part, part, corr=0.1)


def test_options_come_from_the_parts():
    assert "rtol=0.01" in repr(combine(PAIR.replace(rtol=0.01), ONE.replace(rtol=0.01)))
    assert "rtol=0.02" in repr(combine(PAIR.replace(rtol=0.01), ONE, rtol=0.02))


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: PAIR + ONE, TypeError, r"combine\(a, b"),
        (lambda: combine(), TypeError, "at least one"),
        (lambda: combine([PAIR, ONE]), TypeError, r"combine\(\*parts\)"),
        (lambda: combine(PAIR, ONE, ONE), ValueError, "share the label 'c'"),
        (lambda: combine(PAIR, ONE, corr=0.9), ValueError, "corr=0.9 is impossible"),
        (lambda: combine(PAIR, ONE, corr=50), ValueError, "corr must lie between"),
        (lambda: combine(PAIR, ONE.replace(n=100)), ValueError, "disagree on n"),
        (lambda: from_prices(PRICES, [1, 2, 3], halflife=0), ValueError, "halflife must be a pos"),
        (lambda: from_prices(PRICES, [1, 2, 3], halflife=0.01), ValueError, "halflife is so short"),
    ],
)
def test_bad_input_is_refused(call, error, words):
    with pytest.raises(error, match=words):
        call()


def test_halflife_weights_the_returns_as_pandas_does():
    pd = pytest.importorskip("pandas")
    dated = pd.DataFrame(PRICES, pd.bdate_range("2024", periods=len(PRICES)))
    weighted = np.log(dated).diff().dropna().ewm(halflife=7)
    dist = from_prices(dated[::-1], [1, 2, 3], horizon=5, halflife=7)
    assert_allclose(dist.nu, 5 * weighted.mean().iloc[-1])
    assert_allclose(dist.Sigma, 5 * weighted.cov().iloc[-3:])
