"""The tilt solves the paper's program, as a general optimiser does."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import entr, log_ndtr, softmax

from sln_dist._engines.paper.sequential import Tilted, jensen_bound
from sln_dist._model.model import Model

from ...exact.reference import MODELS

pytestmark = pytest.mark.usefixtures("as_in_a_method")


def assert_solves_the_program(nu, Sigma, x):
    model, d = Model.of(nu, Sigma), len(nu)
    tilted = Tilted(model, np.log(x))
    L = tilted.L[np.argsort(tilted.order)]

    def objective(w, mu):
        height = w @ (nu - L @ mu) - np.log(x) + entr(w).sum()
        return mu @ mu + log_ndtr(-height / np.sqrt(w @ Sigma @ w))

    least = min(
        minimize(lambda v: objective(softmax(v[:d]), v[d:]), np.r_[start, np.zeros(d)]).fun
        for start in (nu, *4 * np.eye(d)[[0, d // 2, -1]])
    )
    found = objective(jensen_bound(model, np.log(x))[0], tilted.tilt)
    assert found <= least + 1e-7 * (1 + abs(least))
    return found


def test_the_papers_second_table():
    found = [assert_solves_the_program(*MODELS["growing_mean_10"], x) for x in (1, 1e-2, 1e-6)]
    assert found[0] == pytest.approx(-1.246, abs=5e-4)


@pytest.mark.parametrize("share", [1e-3, 0.5, 0.999, 1, 1.3, 5])
@pytest.mark.parametrize("seed", range(3))
def test_on_both_sides_of_the_sum_of_the_medians(seed, share):
    rng = np.random.default_rng(seed)
    A, nu = rng.normal(size=(4, 5)) * rng.uniform(0.1, 1, (4, 1)), rng.normal(size=4)
    assert_solves_the_program(nu, A @ A.T, share * np.exp(nu).sum())
