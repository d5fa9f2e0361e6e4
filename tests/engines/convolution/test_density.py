"""Piecewise log-densities beside scipy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import loggamma, logistic, norm

from sln_dist._engines.convolution.density import LEAST_FALL, Densities, fit, nodes_between

from .densities import GRID, evaluate, normal

LAWS = [logistic(1, 0.5), loggamma(0.7)]
Y = np.linspace(-12, 3, 301)


def fitted(tolerance):
    def log_density(y, row, tolerance):
        return np.choose(row, [law.logpdf(y) for law in LAWS])

    edges = np.tile([-12.0, 0.0, 3.0], (2, 1))
    return fit(log_density, edges, np.full((2, 2), np.inf), np.full(2, tolerance), degree=10)


def test_a_normal_density():
    y = np.linspace(-4, 8, 50)
    assert_allclose(evaluate(normal(2, 0.5), y), norm.logpdf(y, 2, 0.5), rtol=0, atol=1e-12)


@pytest.mark.parametrize("tolerance", [1e-5, 1e-10])
def test_a_fit_meets_its_tolerance(tolerance):
    for density, law in zip(fitted(tolerance), LAWS, strict=True):
        assert_allclose(evaluate(density, Y), law.logpdf(Y), rtol=0, atol=tolerance)


def test_the_ends_continue_downward():
    for _, values in fitted(1e-5):
        for outward, end in [(values[0, ::-1], values[1, 0]), (values[-1], values[-2, -1])]:
            assert outward[0] == end
            assert (np.diff(outward) < 0).all()
            assert outward[-1] < end - LEAST_FALL


def test_subdividing_keeps_the_function():
    density, y = normal(0, 5), np.linspace(-50, 50, 101)
    finer = density.subdivided()
    assert len(finer.values) > len(density.values)
    assert_allclose(evaluate(finer, y), norm.logpdf(y, 0, 5), rtol=0, atol=1e-12)


def test_lowering_takes_off_one_degree():
    density = fitted(1e-5)[0]
    nodes = nodes_between(np.array(-1.0), np.array(1.0), 10)
    before, after = (
        np.polynomial.chebyshev.chebfit(nodes, d.values.T, 10) for d in (density, density.lowered())
    )
    assert np.abs(before[-1]).max() > 1e-8
    assert_allclose(after, before * (np.arange(11) < 10)[:, None], atol=1e-12)


def test_rough_quantiles():
    scores = np.tile(np.linspace(-10, 10, 21), (2, 1))
    found = Densities([normal(1, 2), normal(-3, 0.01)]).quantiles(scores)
    assert_allclose((found - [[1], [-3]]) / [[2], [0.01]], scores, atol=0.05)


def test_weights_on_the_nodes_integrate_as_the_masses_do():
    density, rng = normal(0, 1), np.random.default_rng(0)
    y, masses = rng.uniform(-5, 5, (1, 30)), rng.random((1, 30))
    panel = density.edges[1:-1].searchsorted(y[0])
    weights = Densities([density]).onto_nodes(y, panel, masses, np.ones((30, 1)))[0, ..., 0]
    nodes = nodes_between(density.edges[:-1], density.edges[1:], GRID.degree)
    assert_allclose(np.sum(weights * nodes**5), np.sum(masses * y**5), rtol=1e-9)
