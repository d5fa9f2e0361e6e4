"""`expect` of a function with many jumps or swings is right within its stated error."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sln_dist import AccuracyWarning, sum_lognormal

from ..agreement import assert_within_errors
from ..exact.quadrature import equicorrelated

PAIR = equicorrelated(2, sigma=0.5, rho=0.4, nu=np.log([100, 50]))
# An integrand that is sampled may miss rtol, and then it warns. Its error must be true either way.
pytestmark = pytest.mark.filterwarnings("ignore::sln_dist.AccuracyWarning")


@pytest.fixture(scope="module")
def law():
    return PAIR.law()


@pytest.mark.parametrize("method", ["auto", "sampling"])
def test_a_comb_too_fine_for_quadrature(method):
    # The density is smooth across hundreds of teeth, so they hold a tenth of the mass.
    found = sum_lognormal(PAIR.nu, PAIR.Sigma, method=method).expect(lambda x: float(x % 1 < 0.1))
    assert_within_errors(found, 0.1)
    assert found.relative_error < 0.01


@pytest.mark.parametrize("step", [400, 25])
def test_a_staircase(law, step):
    truth = law.sf(np.arange(step, 8000, step)).sum()
    found = sum_lognormal(PAIR.nu, PAIR.Sigma).expect(lambda x: x // step)
    assert_within_errors(found, truth)
    assert found.relative_error < 1e-3


@pytest.mark.parametrize("frequency", [3, 3000])
def test_a_wave(frequency):
    found = sum_lognormal(0, 0.25).expect(lambda x: 1 + math.cos(frequency * math.log(x)))
    truth = 1 + math.exp(-(frequency**2) / 8)
    assert_within_errors(found, truth, found.stderr + 1e-15)


@pytest.mark.parametrize("background", [0, 1])
@pytest.mark.parametrize("weights", [[1, 1], [1, -2]])
def test_any_window_of_one_in_ten_thousand_is_found(weights, background):
    dist = sum_lognormal(PAIR.nu, PAIR.Sigma, weights=weights)
    for q in [1e-9, 0.5 - 5e-5, 0.99985, *np.random.default_rng(0).uniform(0, 0.999, 8)]:
        low, high = dist.ppf([q, q + 1e-4]).tolist()
        found = dist.expect(lambda x, a=low, b=high: background * x / 1000 + (a < x <= b))
        assert 0 < found.stderr < 1e-6
        assert_within_errors(found, background * dist.mean() / 1000 + 1e-4)


def test_a_window_given_a_far_tail_is_found():
    law = stats.lognorm(0.5)
    start, low, high = law.isf([1e-12, 0.4001e-12, 0.4e-12])
    found = sum_lognormal(0, 0.25).expect(lambda x: low < x <= high, lb=start, conditional=True)
    assert_within_errors(found, 1e-4)


def test_a_tall_window_on_a_rough_function_is_in_the_error():
    edges, law = np.arange(0.01, 100, 0.01), stats.lognorm(0.5)
    truth = law.sf(edges).sum() + 1e7 * (law.cdf(1.2003) - law.cdf(1.2))
    for seed in range(6):
        dist = sum_lognormal(0, 0.25, seed=seed)
        assert_within_errors(dist.expect(lambda x: x // 0.01 + 1e7 * (1.2 < x < 1.2003)), truth)


def test_an_answer_that_rests_on_seeing_nothing_is_not_exact():
    dist = sum_lognormal(0, 0.25)
    with pytest.warns(AccuracyWarning, match="func was 0 wherever it was tried.*points"):
        assert dist.expect(lambda x: 1.3 < x < 1.3 + 1e-9).stderr == np.inf
    assert dist.expect(lambda x: 1 + (1.3 < x < 1.3 + 1e-9)).stderr > 0


def test_sampled_errors_are_neither_too_small_nor_padded():
    edges = np.arange(0, 60, 0.02)
    truth = np.diff(stats.lognorm.cdf([edges, edges + 0.005], 0.5), axis=0).sum()
    found = [
        sum_lognormal(0, 0.25, seed=seed).expect(lambda x: float(x % 0.02 < 0.005), ub=60)
        for seed in range(16)
    ]
    scores = np.array([(each - truth) / each.stderr for each in found])
    # The log of a root mean square of n scores has a standard error near 1 / √(2n).
    assert_allclose(np.log(np.mean(scores**2)) / 2, 0, atol=4 / np.sqrt(2 * len(scores)))
