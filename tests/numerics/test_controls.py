"""The regression of replicates on control variates."""

import numpy as np
from scipy import stats

from sln_dist._numerics.errors import controlled, mean_of, stderr

from ..agreement import SIGNIFICANCE

REPLICATES, N = 32, 4096


def estimate(replicates, controls):
    (vector,) = mean_of(controlled(replicates[None], controls, N))
    return vector[0], stderr(vector)


def test_controls_remove_their_noise_and_leave_a_true_error():
    rng, trials = np.random.default_rng(0), 400
    found = []
    for _ in range(trials):
        *controls, own = rng.standard_normal((4, REPLICATES))
        found.append(estimate(1 + 0.1 * sum(controls) + 0.01 * own, np.array(controls)))
    values, errors = np.transpose(found)
    assert errors.max() < 0.1 / np.sqrt(REPLICATES)
    scores = stats.t(REPLICATES - 4)
    assert stats.kstest((values - 1) / errors, scores.cdf).pvalue > SIGNIFICANCE


def test_a_control_that_would_make_the_mean_an_extrapolation_is_dropped():
    """Its difference from the first is almost constant, as where a rare draw has not been seen."""
    first, slight, own = np.random.default_rng(0).standard_normal((3, REPLICATES))
    controls = np.array([first, first + 0.01 + 0.001 * slight])
    replicates = 1 + 0.1 * first + 0.01 * own
    assert estimate(replicates, controls) == estimate(replicates, controls[:1])
