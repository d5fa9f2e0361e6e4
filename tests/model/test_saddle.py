"""The Gaussian fit to the left tail agrees with a general optimiser, and with quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize, minimize_scalar
from scipy.special import logsumexp

from sln_dist._model.model import Model
from sln_dist._model.saddle import find_saddle, precision

LOADINGS = np.array([[0.5, 0.1, 0.0], [-0.2, 0.6, 0.1], [0.3, 0.3, 0.4]])
MODEL = Model.of(np.array([0.0, -0.4, 0.3]), LOADINGS @ LOADINGS.T)
GAIN = 0.01  # the search stops when a step would lower the value by about this


def slack(saddle):
    """The fit sets θx to T, the total tilt. The best θx is T + 1, which gains under 1 / 2T."""
    return 1 / (2 * saddle.tilt.sum()) + GAIN


def test_precision():
    tilt = np.array([2.0, 0.5, 7.0])
    assert_allclose(precision(MODEL, tilt), np.eye(3) + MODEL.A.T @ np.diag(tilt) @ MODEL.A)


@pytest.mark.parametrize("x", [3.0, 1.5, 0.3, 0.01])
def test_without_spread_it_is_the_likeliest_point_of_the_tail(x):
    inside = {"type": "ineq", "fun": lambda z: np.log(x) - logsumexp(MODEL.nu + LOADINGS @ z)}
    best = minimize(lambda z: z @ z / 2, np.zeros(3), constraints=inside, tol=1e-12)
    saddle = find_saddle(MODEL, np.log(x), spread=False)
    assert_allclose(-saddle.value, best.fun, rtol=1e-7)
    assert_allclose(-LOADINGS.T @ saddle.tilt, best.x, atol=1e-4)


@pytest.mark.parametrize("d", [1, 50])
def test_with_spread_it_is_close_to_the_laplace_transform(d):
    sigma, x, z = 0.3, 0.5 * d, np.linspace(-30, 10, 2001)

    def value(log_theta):
        transform = logsumexp(-np.exp(log_theta + sigma * z) - z**2 / 2) - logsumexp(-(z**2) / 2)
        return np.exp(log_theta) * x + d * transform - log_theta - np.log(x)

    best = minimize_scalar(value, bounds=(-2, 8), method="bounded")
    saddle = find_saddle(Model.of(np.zeros(d), np.full(d, sigma**2)), np.log(x))
    # A Gaussian fit misses each term's skewness, which costs less than σ² / 12 in the log.
    assert abs(saddle.value - best.fun) < slack(saddle) + d * sigma**2 / 12
