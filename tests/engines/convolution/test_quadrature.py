"""Integrals of exp(f) beside closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import gammaln, log_ndtr
from scipy.stats import norm

from sln_dist._engines.convolution.quadrature import Intervals, gauss, integrate

ORDER = 12


def over(f, low, high, integral, tolerance=1e-10, used=None):
    intervals = Intervals.between(np.array(low, float), np.array(high, float))
    tolerances = np.full(max(integral) + 1, tolerance)
    return integrate(f, intervals, np.array(integral), tolerances, ORDER, used)


def test_the_rule_is_exact_for_polynomials():
    nodes, weights = gauss(ORDER)
    powers = np.arange(2 * ORDER)
    assert_allclose(weights[0] @ nodes**powers, (1 + (-1) ** powers) / (powers + 1), atol=1e-14)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-8, 1e-12])
def test_each_integral_meets_its_relative_tolerance(tolerance):
    shapes = np.array([0.5, 3.0, 40.0])
    found = over(
        lambda t, cell: shapes[cell] * t - np.exp(t), [-80] * 3, [6] * 3, [0, 1, 2], tolerance
    )
    assert_allclose(found, gammaln(shapes), rtol=0, atol=tolerance)


def test_a_tail_below_the_smallest_float():
    found = over(lambda z, cell: norm.logpdf(z), [100, 101], [101, 103], [0, 0])
    assert_allclose(found, log_ndtr(-100), rtol=1e-12)


def test_a_peak_between_the_nodes_is_found():
    """Every node of the second cell lies over 40 standard deviations from its peak."""

    def flat_then_peaked(x, cell):
        return np.where(cell == 0, 0, norm.logpdf(x, 2, 3e-3))

    assert_allclose(np.exp(over(flat_then_peaked, [0, 1], [1, 3], [0, 0])), 2, rtol=1e-10)


def test_the_final_intervals_tile_the_range():
    used = []
    over(lambda z, cell: norm.logpdf(z), [-30], [10], [0], used=used)
    _, centre, half = map(np.concatenate, zip(*used, strict=True))
    assert len(centre) > 1
    assert_allclose(np.r_[np.sort(centre - half), 10], np.r_[-30, np.sort(centre + half)])
