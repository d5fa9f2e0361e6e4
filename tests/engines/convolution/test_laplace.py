"""The Laplace transform and its inversion beside direct integrals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import lognorm, norm

from sln_dist._engines.convolution.laplace.inversion import RAYS, Inversion
from sln_dist._engines.convolution.laplace.transform import LogTransform, stencil

START, STOP = -100, 20
Z, STEP = np.linspace(-12, 12, 4801, retstep=True)
WEIGHTS = norm.pdf(Z) * STEP


def transform_of_one(s, nu, sigma):
    """E exp(−s e^(nu + σZ)), with Z moved off the real line so that the exponent is real."""
    z = Z[::4] - 1j * np.angle(s[0]) / sigma
    return np.exp(-np.outer(s, np.exp(nu + sigma * z))) @ norm.pdf(z) * 4 * STEP


def test_a_stencil_interpolates_polynomials():
    positions = np.array([-3.0, -0.2, 0.0, 4.7])
    cells, weights = stencil(positions)
    assert_allclose(np.sum(weights * cells**7.0, axis=1), positions**7, atol=1e-9)


@pytest.mark.parametrize("ray", RAYS)
@pytest.mark.parametrize(
    "sigma",
    [
        pytest.param([0.45], id="narrow"),
        pytest.param([0.6, 2.0], id="wide"),
        pytest.param(np.linspace(0.5, 0.99, 20), id="interpolated"),
    ],
)
def test_the_transform(ray, sigma):
    sigma = np.array(sigma)
    nu = np.random.default_rng(0).uniform(-3, 0, len(sigma))
    found = LogTransform(nu, sigma, ray, START, STOP)
    exact = np.prod([transform_of_one(found.s, *term) for term in zip(nu, sigma, strict=True)], 0)
    assert_allclose(np.exp(found.values - found.s * found.centres.sum()), exact, rtol=1e-10)


@pytest.mark.parametrize("ray", RAYS)
@pytest.mark.parametrize("sigma", [1e-3, 0.3, 1.0, 3.0])
def test_one_term_is_inverted_to_its_own_density(ray, sigma):
    inversion, scores = Inversion(np.array([2.0]), np.array([sigma]), ray), np.linspace(-4, 4, 17)
    y = 2 + sigma * scores
    assert_allclose(inversion.log_density(y), norm.logpdf(y, 2, sigma), rtol=0, atol=1e-8)
    assert_allclose(np.interp(y, inversion.points, inversion.scores), scores, atol=0.01)
    assert inversion.lost_mass < 1e-9


@pytest.mark.parametrize("s", [1.0, 2.5, 12.0])
def test_the_density_of_two_terms_and_their_shares(s):
    inversion = Inversion(np.array([-0.5, 0.3]), np.array([0.4, 0.8]), RAYS[0])
    first = np.exp(-0.5 + 0.4 * Z)
    given_s = lognorm.pdf(s - first, 0.8, scale=np.exp(0.3)) * WEIGHTS
    share = given_s @ first / given_s.sum() / s
    assert_allclose(np.exp(inversion.log_density(np.log([s]))), s * given_s.sum(), rtol=1e-9)
    assert_allclose(inversion.apportion(np.log([s]), np.ones(1)), [share, 1 - share], rtol=1e-9)
