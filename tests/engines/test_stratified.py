"""The stratified sampler says when it misses a design point, and takes a Sigma of any rank."""

import numpy as np
import pytest

from sln_dist import AccuracyWarning, sum_lognormal

from ..agreement import assert_within_errors
from ..exact.quadrature import equicorrelated


# At each of these, runs of this size have missed the exact value by over five sample errors.
@pytest.mark.parametrize(
    ("d", "sigma", "rho", "x"),
    [
        (30, 0.25, 0, 54),
        (30, 0.25, 0, 51),
        (10, 0.25, 0, 22),
        (60, 0.5, 0, 100),
        (20, 0.4, 0.1, 80),
    ],
)
def test_competing_design_points_warn(d, sigma, rho, x):
    dist = sum_lognormal(0, equicorrelated(d, sigma, rho).Sigma, method="stratified", n=2**16)
    with pytest.warns(AccuracyWarning, match="No error can be vouched for.* method='auto'"):
        assert dist.sf(x).stderr == np.inf


def test_a_small_missed_mass_is_in_the_error():
    model = equicorrelated(10, 0.25, 0)
    truth = model.law().sf(25)
    for seed in range(8):
        dist = sum_lognormal(0, model.Sigma, method="stratified", n=2**16, seed=seed)
        assert_within_errors(dist.sf(25), truth)


@pytest.mark.parametrize("seed", [5, 70, *range(8, 14)])
def test_a_Sigma_of_low_rank(seed):
    rng = np.random.default_rng(seed)
    d = rng.integers(3, 30)
    A = rng.normal(size=(d, rng.integers(1, 4))) * 0.4
    nu = rng.normal(size=d)
    found = sum_lognormal(nu, A @ A.T, method="stratified", n=2**14).sf(10 * d)

    # In three dimensions at most, it is enough to draw the factors more widely.
    width, rank = 3, A.shape[1]
    z = width * rng.normal(size=(rank, 100_000))
    weights = width**rank * np.exp((width**-2 - 1) * np.sum(z**2, axis=0) / 2)
    weights *= np.exp(nu[:, None] + A @ z).sum(axis=0) > 10 * d
    noise = weights.std() / np.sqrt(len(weights))
    assert 0 < noise < 0.2 * weights.mean()
    assert_within_errors(found, weights.mean(), np.hypot(found.stderr, noise))
