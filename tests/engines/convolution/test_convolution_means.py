"""Each term's mean in a tail or on its boundary, however small its share of the sum.

E[X; event] is E[X] times the event's chance with the logs moved by X's column of Sigma.
"""

import numpy as np
import pytest
from scipy.linalg import block_diag

from sln_dist import sum_lognormal

from ...agreement import assert_within_errors
from ...exact.quadrature import Grid, Independent, Term


def means(dist, p, tail):
    """In the tail of probability p, and on its boundary."""
    q, quantile = (p, "ppf") if tail == "left" else (1 - p, "isf")
    return dist.contributions(q, tail=tail), dist.gradient(quantile, p).nu


@pytest.mark.parametrize(
    ("nu", "sigma", "p"),
    [
        ([0, 2], [1.5, 2.5], 2.0**-27),
        ([0, 2], [1.5, 2.5], 2.0**-50),
        ([-3, 0], [2, 2], 2.0**-17),
        ([-25, 0, 1], [3, 0.3, 0.2], 2.0**-13),
    ],
)
def test_a_minor_term_owes_part_of_its_mean_to_its_own_jumps(nu, sigma, p):
    nu, sigma = np.array(nu, float), np.array(sigma, float)
    law, biased = (
        Independent(map(Term, nu + shift, sigma)).law()
        for shift in (0, np.eye(len(nu))[0] * sigma**2)
    )
    x, mean = law.isf(p), np.exp(nu[0] + sigma[0] ** 2 / 2)
    truths = mean * biased.sf(x) / p, mean * biased.pdf(x) / law.pdf(x)
    for found, truth in zip(means(sum_lognormal(nu, sigma**2), p, "right"), truths, strict=True):
        assert_within_errors(found[0], truth, found.stderr[0] + Grid.tolerance * truth)
        assert found.stderr[0] < 0.01 * truth


def test_the_smaller_of_two_terms_in_a_tail_of_1e_8():
    found = sum_lognormal([0, 2], [2.25, 6.25]).contributions(1 - 1e-8)[0]
    assert float(found) == pytest.approx(3.08024, abs=1e-5)


def random_tree(rng, size):
    """The covariance of a few random subtrees that share an increment."""
    if size == 1:
        return np.array([[rng.uniform(0.05, 1) ** 2]])
    cuts = np.unique(rng.integers(1, size, rng.integers(1, size + 1)))
    branches = (random_tree(rng, count) for count in np.diff([0, *cuts, size]))
    return block_diag(*branches) + rng.uniform(0.05, 0.7) ** 2


@pytest.mark.parametrize("seed", range(4))
def test_every_entry_has_a_true_error_on_random_trees(seed):
    """The biased laws are convolved to nine digits, which takes no pass down the tree."""
    rng = np.random.default_rng(seed)
    sides = rng.integers(1, 6, 2)
    Sigma = block_diag(*(random_tree(rng, size) for size in sides))
    Sigma *= rng.uniform(1, 3) ** 2 / Sigma.max()
    nu, weights = rng.normal(0, 4, len(Sigma)), np.repeat([1, -1 if seed % 3 == 0 else 1], sides)
    dist, law = (sum_lognormal(nu, Sigma, weights=weights, rtol=rtol) for rtol in (1e-3, 1e-9))
    biased = [sum_lognormal(nu + column, Sigma, weights=weights, rtol=1e-9) for column in Sigma]
    unconditional = weights * np.exp(nu + Sigma.diagonal() / 2)
    for tail, quantile, chance in [("left", law.ppf, "cdf"), ("right", law.isf, "sf")]:
        p = 2.0 ** -rng.integers(4, 50)  # so that 1 − p is exact
        x = float(quantile(p))
        for found, name in zip(means(dist, p, tail), (chance, "pdf"), strict=True):
            ratios = [
                float(getattr(other, name)(x)) / float(getattr(law, name)(x)) for other in biased
            ]
            truth = unconditional * ratios
            assert found.method == "convolution"
            assert_within_errors(found, truth, found.stderr + 1e-8 * np.abs(truth))
