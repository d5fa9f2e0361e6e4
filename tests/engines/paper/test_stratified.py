"""The stratified sampler says when it misses a design point, and takes a Sigma of any rank."""

import numpy as np
import pytest

from sln_dist import AccuracyWarning, sum_lognormal
from sln_dist._engines.paper.stratified import Stratified
from sln_dist._model.model import Model
from sln_dist._numerics.driver import Driver
from sln_dist._numerics.points import Stream, uniforms
from sln_dist._numerics.workers import Workers

from ...agreement import assert_within_errors
from ...exact.quadrature import equicorrelated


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


@pytest.mark.usefixtures("as_in_a_method")
@pytest.mark.parametrize(("qmc", "count"), [(True, 256), (False, 256), (False, 100)])
def test_each_replicate_gives_a_stratum_its_share_of_points(qmc, count):
    stream, model = Stream((0,), qmc), Model.of(np.zeros(4), np.diag([0.5, 0.6, 0.7, 0.8]))
    estimator = Stratified(model, np.log(30), Driver(stream.branch(1), Workers()))
    strata = estimator.sample(uniforms(stream.points(estimator.dimension, 0, count)))[-1]
    sizes = [np.bincount(row, minlength=4) for row in strata.reshape(stream.replicates, count)]
    assert np.abs(sizes - count * np.exp(estimator.strata.log_shares)).max() < 1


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
