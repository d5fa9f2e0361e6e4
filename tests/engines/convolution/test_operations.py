"""One sum, product or difference beside the trapezoid rule on its textbook integral."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import lognorm, norm

from sln_dist._engines.convolution.operations import Products, Sums
from sln_dist._engines.convolution.signed import Differences, SignedProducts

from .densities import GRID, normal

A, B = (0.3, 0.8), (-0.5, 0.4)  # the mean and the standard deviation of each operand's log
FACTOR = (0.0, 0.4)
X = lognorm(A[1], scale=np.exp(A[0]))
Z, STEP = np.linspace(-12, 12, 12001, retstep=True)
WEIGHTS = norm.pdf(Z) * STEP  # for a mean over the second operand


def operation(kind, second, log_constant=-np.inf):
    return kind([normal(*A)], [normal(*second)], np.array([log_constant]))


def density(operation, y):
    return np.exp(operation.log_density(y, np.zeros(len(y), int), np.full(len(y), GRID.tolerance)))


def outcomes(mean, sigma):
    return np.exp(mean + sigma * Z)


def test_a_sum():
    s = np.array([0.3, 1.0, 2.0, 10.0, 300.0])
    exact = s * (X.pdf(s[:, None] - outcomes(*B)) @ WEIGHTS)
    assert_allclose(density(operation(Sums, B), np.log(s)), exact, rtol=GRID.tolerance)


def test_a_product_of_log_normals_is_log_normal():
    y = np.linspace(-8, 8, 9)
    exact = norm.pdf(y, A[0], np.hypot(A[1], FACTOR[1]))
    assert_allclose(density(operation(Products, FACTOR), y), exact, rtol=GRID.tolerance)


def test_a_product_with_a_constant():
    s, constant = np.array([0.5, 2.0, 4.0, 100.0]), 2.0
    inner = s[:, None] / outcomes(*FACTOR)
    exact = (inner * X.pdf(inner - constant)) @ WEIGHTS
    found = density(operation(Products, FACTOR, np.log(constant)), np.log(s))
    assert_allclose(found, exact, rtol=GRID.tolerance)


def test_a_difference():
    s, scale = np.array([-4.0, -0.5, 0.0, 1e-9, 1.0, 100.0]), 0.2
    exact = np.hypot(s, scale) * (X.pdf(s[:, None] + outcomes(*B)) @ WEIGHTS)
    found = density(operation(Differences, B, np.log(scale)), np.arcsinh(s / scale))
    assert_allclose(found, exact, rtol=GRID.tolerance)


def test_a_signed_product():
    u = np.array([-4.0, -0.5, 0.0, 1.0, 5.0])
    inner = np.sinh(u)[:, None] / outcomes(*FACTOR)
    slopes = np.cosh(u)[:, None] / outcomes(*FACTOR) / np.hypot(1, inner)
    exact = (norm.pdf(np.arcsinh(inner), *A) * slopes) @ WEIGHTS
    assert_allclose(density(operation(SignedProducts, FACTOR), u), exact, rtol=GRID.tolerance)


@pytest.mark.parametrize("s", [0.5, 2.0, 30.0])
def test_each_operands_share_of_a_sum(s):
    given_s = X.pdf(s - outcomes(*B)) * WEIGHTS
    second = given_s @ outcomes(*B) / given_s.sum() / s
    one = np.ones(1)
    handed = operation(Sums, B).apportion(
        np.log([s]), np.zeros(1, int), GRID.tolerance * one, one, one[:, None]
    )
    assert_allclose(handed.reshape(2, -1).sum(axis=1), [1 - second, second], rtol=GRID.tolerance)
