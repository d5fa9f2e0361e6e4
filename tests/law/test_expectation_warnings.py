"""`expect` and `entropy` warn when the curve's error is large, and only then.

Any warning that a test does not ask for fails it.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sln_dist import AccuracyWarning, sum_lognormal
from tests.agreement import assert_within_errors
from tests.exact.singular import RankOne


def test_an_integral_too_close_to_an_end_warns():
    dist, x = sum_lognormal([0, 0], [[1, -1], [-1, 1]]), 2 + 1e-12
    with pytest.warns(AccuracyWarning):
        found = dist.expect(lambda s: 1.0, ub=x)
    assert_within_errors(found, RankOne(np.zeros(2), np.array([1, -1]), np.ones(2)).cdf(x))


def test_an_entropy_short_of_rtol_warns():
    dist = sum_lognormal([0, 0.3], [1, 0.5], rtol=1e-14)
    with pytest.warns(AccuracyWarning):
        assert dist.entropy().stderr > 1e-14


def test_an_expectation_that_cancels_does_not_warn(trio):
    mean = float(trio.mean())
    assert_within_errors(trio.expect(lambda s: s - mean), 0)


def test_a_conditional_expectation_in_a_far_tail_does_not_warn(trio, trio_law):
    found = trio.expect(lb=float(trio_law.isf(1e-9)), conditional=True)
    assert_within_errors(found, trio_law.expected_shortfall(1e-9, "right"))


def test_an_entropy_of_zero_does_not_warn(make_trio):
    unit = np.exp(-float(make_trio("convolution").entropy()))
    assert_within_errors(make_trio(weights=unit).entropy(), 0)


def test_an_integral_that_underflows_does_not_warn(trio):
    assert trio.expect(ub=1e-12) == 0


def test_one_term_has_no_error():
    found = sum_lognormal(0.3, 0.25).entropy()
    assert found.stderr == 0
    assert_allclose(found, stats.lognorm(0.5, scale=np.exp(0.3)).entropy(), rtol=1e-11)
