"""With a singular Sigma, two crossings of a line lie close together near an end of the support."""

import numpy as np
import pytest

from docs.benchmarks.calibration import singular
from docs.benchmarks.calibration.scores import Setup
from sln_dist import sum_lognormal
from tests.agreement import SIGMAS, assert_within_errors
from tests.exact.singular import RankOne


@pytest.mark.parametrize(
    ("std", "corr", "weights", "function", "x"),
    [
        ([0.2, 0.2], -1, [1, 1], "cdf", 2.00000157),
        ([0.3, 0.6], -1, [1, 0.5], "cdf", 1.5001),
        ([0.3, 0.4], 1, [1, -1], "sf", 0.105468748),
    ],
)
def test_both_crossings_count_near_an_end(std, corr, weights, function, x):
    dist = sum_lognormal([0, 0], std=std, corr=corr, weights=weights)
    law = RankOne(np.zeros(2), np.multiply(std, [1, corr]), np.array(weights))
    found = getattr(dist, function)(x)
    assert_within_errors(found, getattr(law, function)(x))
    assert found.stderr < 1e-3 * found


@pytest.mark.parametrize("seed", range(8))  # the last is of rank two
def test_random_singular_sums(seed):
    scores = [score for series in singular.series(seed, Setup()) for score in series.scores]
    assert scores
    assert [score for score in scores if abs(score.z) > SIGMAS] == []
