"""The summaries of one log-normal, scaled, shifted or mirrored, agree with scipy's."""

from math import comb

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import lognorm, norm

from sln_dist import sum_lognormal
from sln_dist._law import summaries

X = lognorm(0.4, scale=np.exp(0.2))

pytestmark = pytest.mark.usefixtures("as_in_a_method")


def law_of(weight=1.0, loc=0.0, variance=0.16):
    return sum_lognormal([0.2], [variance], weights=weight, loc=loc)._law


@pytest.mark.parametrize("weight", [3, -3])
def test_stats_and_entropy(weight):
    law, (m, v, s, k) = law_of(weight, 5), X.stats("mvsk")
    found = [law.statistic(name).value for name in "mvsk"]
    assert_allclose(found, [5 + weight * m, 9 * v, np.sign(weight) * s, k], rtol=1e-12)
    assert_allclose(summaries.entropy(law).value, X.entropy() + np.log(3), rtol=1e-11)


@pytest.mark.parametrize("order", range(8))
@pytest.mark.parametrize(("weight", "loc"), [(2, 0), (-2, 1)])
def test_moments(weight, loc, order):
    expected = sum(
        comb(order, k) * loc ** (order - k) * weight**k * np.exp(0.2 * k + 0.08 * k**2)
        for k in range(order + 1)
    )
    assert_allclose(summaries.moment(law_of(weight, loc), order).value, expected, rtol=1e-11)


def test_a_moment_whose_closed_form_cancels():
    z, weights = np.polynomial.hermite_e.hermegauss(20)
    expected = weights @ (np.exp(0.2) * np.expm1(1e-3 * z)) ** 6 / weights.sum()
    found = summaries.moment(law_of(1, -np.exp(0.2), 1e-6), 6)
    assert_allclose(found.value, expected, rtol=1e-9)


def test_a_moment_that_overflows_keeps_its_sign():
    assert summaries.moment(law_of(-1), 1001).value == -np.inf


@pytest.mark.parametrize("weight", [1, -1])
def test_limits_either_way_round_and_conditional(weight):
    law, (lb, ub) = law_of(weight), sorted([weight, 2 * weight])
    z = (np.log([1, 2]) - 0.2) / 0.4
    part, mass = weight * X.mean() * np.diff(norm.cdf(z - 0.4))[0], np.diff(norm.cdf(z))[0]
    cases = [(lb, ub, False), (ub, lb, False), (lb, ub, True), (ub, lb, True)]
    found = [summaries.expect(law, float, *case, breaks=[1.5 * weight, 9]).value for case in cases]
    assert_allclose(found, [part, -part, part / mass, part / mass], rtol=1e-11)


def test_a_range_outside_the_support():
    assert summaries.expect(law_of(), float, -2, -1, False).value == 0
    assert np.isnan(summaries.expect(law_of(), float, -2, -1, True).value)


def test_a_point_mass():
    law, value = law_of(2, 1, variance=0), 1 + 2 * np.exp(0.2)
    found = [law.statistic(name).value for name in "mvsk"]
    assert_allclose(found, [value, 0, np.nan, np.nan])
    assert_allclose(summaries.moment(law, 5).value, value**5)
    assert_allclose(summaries.expect(law, np.sqrt, 0, 9, False).value, value**0.5)
    assert summaries.entropy(law).value == -np.inf
