"""Which sums are convolved, and that the law depends smoothly on the model and on nothing else."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from sln_dist import from_asian, sum_lognormal

from ...agreement import assert_identical, assert_within_errors
from ...exact.quadrature import equicorrelated
from ...exact.reference import MODELS, load_values

SECTORS = MODELS["sectors_24"]
SECTORS_CDF = next(row for row in load_values("sectors_24") if row.function == "cdf")


def method_of(dist):
    return dist.median().method


@pytest.mark.parametrize("name", ["iid_5", "rho50_32", "sectors_24", "asian_88"])
def test_auto_convolves_a_tree_in_any_order(name):
    nu, Sigma = MODELS[name]
    order = np.random.default_rng(0).permutation(len(nu))
    shuffled = sum_lognormal(nu[order], Sigma[np.ix_(order, order)]).median()
    assert shuffled.method == "convolution"
    assert_within_errors(shuffled, float(sum_lognormal(nu, Sigma).median()))


def test_rounding_in_sigma_is_allowed_and_counts_in_the_error():
    nu, Sigma = SECTORS
    noise = np.random.default_rng(0).normal(size=Sigma.shape)
    rounded = sum_lognormal(nu, Sigma * (1 + 3e-8 * (noise + noise.T))).cdf(SECTORS_CDF.argument)
    assert rounded.method == "convolution"
    assert rounded.stderr > 10 * sum_lognormal(nu, Sigma).cdf(SECTORS_CDF.argument).stderr
    assert_within_errors(rounded, SECTORS_CDF.value)


@pytest.mark.parametrize("name", ["dominant_4", "hedged_10", "opposed_2"])
def test_another_sigma_is_refused_by_name_and_sampled_by_default(name):
    with pytest.raises(ValueError, match="Sigma that is a tree"):
        sum_lognormal(*MODELS[name], method="convolution").median()
    assert method_of(sum_lognormal(*MODELS[name], rtol=0.01)) != "convolution"


def test_signs_that_cut_across_the_tree_are_refused():
    weights = np.resize([1, -1], 24)
    with pytest.raises(ValueError, match="both signs"):
        sum_lognormal(*SECTORS, weights=weights, method="convolution").median()
    assert method_of(sum_lognormal(*SECTORS, weights=weights, rtol=0.01)) != "convolution"


def test_a_long_calm_path_is_sampled_unless_many_digits_are_wanted():
    times = np.arange(1, 121) / 120
    default, precise = (
        from_asian(100, 0.05, 0.2, times, rtol=rtol).median() for rtol in (1e-3, 1e-6)
    )
    assert (default.method, precise.method) == ("sampling", "convolution")
    assert_within_errors(default, float(precise))


def test_values_depend_on_neither_the_order_of_questions_nor_threads():
    structure = equicorrelated(6, 0.8, 0.2, nu=np.linspace(0, 1, 6))
    x = np.geomspace(1e-3, 1e6, 12)
    alone, shared = (sum_lognormal(structure.nu, structure.Sigma) for _ in range(2))
    with ThreadPoolExecutor(4) as pool:
        backward = list(pool.map(shared.logpdf, x[::-1]))
    for point, value in zip(x, backward[::-1], strict=True):
        assert_identical(alone.logpdf(point), value)


@pytest.mark.parametrize("rho", [0.0, 0.3])
def test_the_likelihood_is_smooth_in_the_parameters(rho):
    """Over a short range it is a low polynomial, and a jump between grids would stand out."""
    steps = np.linspace(-1, 1, 21)

    def model(step):
        structure = equicorrelated(8, 0.7 + 0.05 * step, rho, nu=np.linspace(0, 1, 8) + 0.1 * step)
        return sum_lognormal(structure.nu, structure.Sigma, rtol=1e-8)

    totals = model(0).rvs(200, random_state=0)
    likelihood = [np.asarray(model(step).logpdf(totals)).mean() for step in steps]
    smooth = np.polynomial.Chebyshev.fit(steps, likelihood, 10)
    assert np.abs(smooth(steps) - likelihood).max() < 1e-9
