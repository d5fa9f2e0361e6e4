"""Integrals along a known curve agree with scipy's quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import norm

from sln_dist._curve.curve import Curve
from sln_dist._law.expectation import Expectation

from ..curve.known_curve import PROBIT, Fitter, density

CURVE = Curve(Fitter())
pytestmark = pytest.mark.usefixtures("as_in_a_method")


def integral(function, low=-np.inf, high=np.inf, curve=CURVE, seed=0, **options):
    """The error vector, and the integration's own error."""
    found = Expectation(curve, function, seed, **options).between(low, high)
    return found.vector * np.exp(found.log_unit), found.own_error * np.exp(found.log_unit)


def by_quad(function, low=-10, high=10, probit=PROBIT):
    return quad(lambda y: function(y) * density(y, probit), low, high, epsabs=0, epsrel=1e-12)[0]


@pytest.mark.parametrize("function", [np.ones_like, np.square, lambda y: np.exp(6 * y)])
def test_smooth_functions(function):
    assert_allclose(integral(function)[0][0], by_quad(function), rtol=1e-11)


@pytest.mark.parametrize(("low", "high"), [(-0.3, 2), (7, np.inf), (-np.inf, -10)])
def test_the_mass_between_limits(low, high):
    g = PROBIT(np.clip([low, high], -50, 50))
    expected = -np.diff(norm.sf(g)) if low > 0 else np.diff(norm.cdf(g))
    assert_allclose(integral(np.ones_like, low, high)[0][0], expected, rtol=1e-11)


def test_a_jump_and_a_kink_that_nobody_marked():
    assert_allclose(integral(lambda y: y > 0.123)[0][0], norm.sf(PROBIT(0.123)), rtol=1e-9)
    call = integral(lambda y: np.maximum(y - 1.7, 0))[0][0]
    assert_allclose(call, by_quad(lambda y: y - 1.7, 1.7), rtol=1e-9)


def test_the_entropy():
    found = integral(np.zeros_like, minus_log_density=True)[0][0]
    assert_allclose(found, by_quad(lambda y: -np.log(density(y))), rtol=1e-11)


def test_a_deviation_of_the_curve_moves_the_integral():
    vector = integral(np.exp, curve=Curve(Fitter(deviation=1e-5)))[0]
    higher, lower = (by_quad(np.exp, probit=PROBIT + step) for step in (1e-5, -1e-5))
    assert_allclose(vector[1], (higher - lower) / 2, rtol=1e-3)


def test_a_staircase_is_sampled_with_a_true_error():
    edges = np.arange(-1000, 1001) / 100
    expected = edges[:-1] @ np.diff(norm.cdf(PROBIT(edges)))
    vector, error = integral(lambda y: np.floor(100 * y) / 100)
    assert 0 < error < 1e-5
    assert abs(vector[0] - expected) < 4 * error
