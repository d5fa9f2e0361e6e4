"""A tree gives back the matrix that it was found in, and its plan builds each term once."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from sln_dist._engines.convolution.laplace.leaf import INVERSION_REACH
from sln_dist._engines.convolution.plan import Plan
from sln_dist._engines.convolution.tree import find_tree, with_sides
from sln_dist._model.model import Model


def ultrametric(seed, size=12):
    """The least link between two terms, in a shuffled order. Some terms add no variance."""
    rng = np.random.default_rng(seed)
    links = rng.choice([0, 0.1, 0.25, 0.7], size - 1)
    Sigma = np.zeros((size, size))
    for i, j in zip(*np.triu_indices(size, 1), strict=True):
        Sigma[i, j] = Sigma[j, i] = links[i:j].min()
    np.fill_diagonal(Sigma, np.maximum(Sigma.max(axis=1) + rng.choice([0, 0.2, 1], size), 0.05))
    order = rng.permutation(size)
    return Sigma[np.ix_(order, order)]


def covariance_of(tree, variances):
    Sigma, below = np.zeros((len(variances),) * 2), {}
    for node in tree.nodes:
        below[node] = node.terms + node.leaves + [i for c in node.children for i in below[c]]
        block = np.ix_(below[node], below[node])
        Sigma[block] = np.maximum(Sigma[block], node.variance)
        Sigma[node.leaves, node.leaves] = variances[node.leaves]
    return Sigma


@pytest.mark.parametrize("seed", range(10))
def test_the_tree_has_the_matrix_as_its_covariance(seed):
    Sigma = ultrametric(seed)
    tree = find_tree(Sigma)
    assert tree.rounding == 0
    assert_allclose(covariance_of(tree, Sigma.diagonal()), Sigma)


@pytest.mark.parametrize("seed", range(5))
def test_rounding_is_forgiven_and_bounded(seed):
    Sigma = ultrametric(seed)
    noise = np.random.default_rng(seed).uniform(-1e-8, 1e-8, Sigma.shape)
    Sigma *= 1 + noise + noise.T
    tree = find_tree(Sigma)
    assert np.abs(covariance_of(tree, Sigma.diagonal()) - Sigma).max() <= tree.rounding < 1e-6


@pytest.mark.parametrize(
    "Sigma",
    [
        pytest.param([[1, -0.1], [-0.1, 1]], id="negative"),
        pytest.param([[1, 1.5], [1.5, 4]], id="above a variance"),
        pytest.param([[1, 0.5, 0.25], [0.5, 1, 0.5], [0.25, 0.5, 1]], id="autoregressive"),
    ],
)
def test_other_matrices_are_no_tree(Sigma):
    assert find_tree(np.array(Sigma, float)) is None


def test_sides_must_follow_the_first_fork():
    sector = 0.2 + np.eye(2)
    tree = find_tree(0.1 + block_diag(sector, sector))
    long, short = with_sides(tree, np.array([1, 1, -1, -1])).nodes[-2:]
    assert long.variance == short.variance == 0.1
    assert [sorted(side.children[0].leaves) for side in (long, short)] == [[0, 1], [2, 3]]
    assert with_sides(tree, np.array([1, -1, 1, -1])) is None


@pytest.mark.parametrize("reach", [None, INVERSION_REACH])
@pytest.mark.parametrize("seed", range(5))
def test_a_plan_has_the_sums_mean_and_variance(seed, reach):
    Sigma, nu = ultrametric(seed), np.random.default_rng(seed).normal(size=12)
    whole = Plan(find_tree(Sigma), Model.of(nu, Sigma), reach).whole
    means = np.exp(nu + Sigma.diagonal() / 2)
    assert_allclose(np.exp(whole.log_mean), means.sum())
    assert_allclose(np.exp(whole.log_variance), means @ np.expm1(Sigma) @ means)


def test_equal_terms_take_logarithmically_many_steps():
    model = Model.of(np.zeros(1024), np.ones(1024))
    plan = Plan(find_tree(model.covariance), model, None)
    assert sum(map(len, plan.rounds)) == 10
    assert not plan.stand_ins.any()
