"""The sampler: true errors, and one distribution."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sln_dist import AccuracyWarning, sum_lognormal

from ...agreement import SIGNIFICANCE, assert_identical, assert_within_errors
from ...exact import random_models, reference
from ...exact.minor_terms import MinorTerms
from ...exact.reference import MODELS

EXACT_TO = 1e-7
RTOL = 5e-3  # keeps the tests quick; short runs are also the likeliest to understate an error

sampled = partial(sum_lognormal, method="sampling", rtol=RTOL)


def assert_matches(estimate, exact):
    assert_within_errors(estimate, exact, np.hypot(estimate.stderr, EXACT_TO * exact))
    assert np.all(estimate.relative_error <= RTOL)


@pytest.mark.parametrize("model", MODELS)
def test_reference_values(model):
    dist = sampled(*MODELS[model])
    rows = [row for row in reference.load_values(model) if not row.function.startswith("es_")]
    for row in rows[:: 6 if len(dist.nu) > 100 else 1]:
        assert_matches(getattr(dist, row.function)(row.argument), row.value)


# The exact law of a hedge takes seconds, so of the seeds 1 and 19 only one is here.
@pytest.mark.parametrize(
    "seed", [s for s in range(24) if len(random_models.draw(s).nu) < 40 and s != 19]
)
def test_random_models(seed):
    model = random_models.draw(seed)
    dist, law = sampled(model.nu, model.Sigma, seed=seed), model.law
    p = np.array([0.5, 1e-2, 1e-7, 1e-30])
    for tail, quantile in [("cdf", "ppf"), ("sf", "isf")]:
        x = getattr(law, quantile)(p)
        assert_matches(getattr(dist, tail)(x), p)
        assert_matches(getattr(dist, quantile)(p), x)
        assert_matches(dist.pdf(x), law.pdf(x))


def sum_of_squared_scores(model, function, index, seeds=40):
    """Chi-squared, if the errors at this one of the function's reference rows are true."""
    row = [row for row in reference.load_values(model) if row.function == function][index]
    dists = (sampled(*MODELS[model], seed=seed) for seed in range(seeds))
    estimates = [getattr(dist, function)(row.argument) for dist in dists]
    total = sum(((estimate - row.value) / estimate.stderr) ** 2 for estimate in estimates)
    return total * 29 / 31, stats.chi2(seeds)  # the variance of Student's t is 31 / 29


@pytest.mark.parametrize(
    "row",
    [
        ("rho20_10", "ppf", -1),
        ("iid_5", "sf", 2),  # where two terms that jump together are rare, but matter
        ("hedged_10", "pdf", 2),
    ],
)
def test_sampling_errors_are_neither_too_small_nor_too_large(row):
    total, law = sum_of_squared_scores(*row)
    assert law.ppf(SIGNIFICANCE) < total < law.isf(SIGNIFICANCE)


@pytest.mark.parametrize("row", [("iid_5", "sf"), ("hedged_10", "pdf"), ("opposed_2", "cdf")])
def test_bounds_on_bias_are_not_too_small(row):
    """So deep, samples have almost no noise, and the stated error is mostly a one-sided bound."""
    total, law = sum_of_squared_scores(*row, -1)
    assert total < law.isf(SIGNIFICANCE)


def test_a_term_that_jumps_far_beyond_a_hedge():
    """The others vanish as it rises, so the boundary has no curvature to set the axes by."""
    model, x = random_models.draw(1), np.linspace(3e14, 7e14, 20)
    wildest = model.Sigma.diagonal().argmax()
    alone = stats.norm.sf(np.log(x), model.nu[wildest], np.sqrt(model.Sigma[wildest, wildest]))
    assert_matches(sum_lognormal(model.nu, model.Sigma, method="sampling", n=4096).sf(x), alone)


@pytest.fixture(scope="module", params=["one_wild_21", "hedged_10", "iid_5"])
def make(request):
    return lambda: sampled(*MODELS[request.param])


def test_the_curve_is_a_distribution(make):
    dist = make()
    x = np.geomspace(dist.ppf(1e-12), dist.isf(1e-6), 20_001)
    cdf, sf, pdf = dist.cdf(x), dist.sf(x), dist.pdf(x)
    assert (np.diff(cdf) > 0).all()
    assert (pdf > 0).all()
    assert_allclose(cdf + sf, 1, rtol=1e-14)
    assert_allclose(dist.ppf(cdf), x, rtol=1e-8)
    step = 1e-7 * x
    slope = (dist.logcdf(x + step) - dist.logcdf(x - step)) / (2 * step)
    assert_allclose(slope * cdf, pdf, rtol=1e-5)


def test_the_density_has_no_steps(make):
    dist = make()
    dist.pdf(dist.ppf(np.linspace(1e-3, 1 - 1e-3, 200)))
    joins = dist._law.to_x(dist._law.curve._table.low[1:])
    assert_allclose(dist.pdf(joins * (1 - 1e-10)), dist.pdf(joins * (1 + 1e-10)), rtol=1e-7)


def test_values_ignore_history_and_neighbours(make):
    x = make().ppf([0.9999, 1e-8, 0.5, 0.02, 0.97])
    together, used = make().cdf(x), make()
    used.expected_shortfall(0.99)
    for index in range(len(x))[::-1]:
        for alone in (make().cdf(x[index]), used.cdf(x[index])):
            assert (alone, alone.stderr) == (together[index], together.stderr[index])
    assert_identical(used.pdf(x), make().pdf(x))


def test_work_is_lazy():
    dist = sampled(*MODELS["rho20_10"])
    assert "_law" not in vars(dist)
    dist.cdf(7)
    assert len(dist._law.curve._table.pieces) == 1


@pytest.mark.parametrize(("quantile", "log_tail"), [("ppf", "logcdf"), ("isf", "logsf")])
def test_quantiles_reach_the_smallest_floats(trio, make_trio, quantile, log_tail):
    x = getattr(trio, quantile)(1e-300)
    check = getattr(make_trio(method="sampling", n=2**15, seed=1), log_tail)(x)
    error = np.hypot(check.stderr, getattr(trio, log_tail)(x).stderr)
    assert_within_errors(check, np.log(1e-300), error)


def test_a_tight_rtol_is_met(make_trio, trio_law):
    estimate = make_trio(rtol=1e-5).cdf(1.5)
    assert estimate.relative_error <= 1e-5
    assert_within_errors(estimate, trio_law.cdf(1.5))


def test_an_rtol_out_of_reach_gives_a_true_error_and_a_warning(make_trio, trio_law):
    with pytest.warns(AccuracyWarning, match="Raise rtol"):
        estimate = make_trio(rtol=1e-13).cdf(1.5)
    exact = trio_law.cdf(1.5)
    assert_within_errors(estimate, exact, np.hypot(estimate.stderr, EXACT_TO * exact))


def test_a_run_stops_where_rounding_limits_it():
    dist = sum_lognormal([0, 0.2], np.outer([0.2, 0.4], [0.2, 0.4]), rtol=1e-15)
    with pytest.warns(AccuracyWarning):
        assert dist.pdf(2).n == 32  # one line for each replicate


def test_two_terms_that_carry_a_larger_sum_are_sampled_as_two_alone_are():
    """On their one axis, plain Sobol' points would converge slowly, with skewed errors."""
    model = MinorTerms(np.r_[0, 0, np.full(5, -7.0)], np.r_[0.3, 0.9, np.full(5, 0.1)])
    law = model.law()
    x = np.array([law.quantile(p, "right") for p in (0.5, 0.1, 0.01)])
    for seed in range(10):
        found = sampled(model.nu, model.Sigma, seed=seed, rtol=1e-3).sf(x)
        assert_matches(found, np.array([law.sf(point) for point in x]))
        assert np.all(found.n <= 4096)


@np.errstate(all="ignore")  # the parts leave it to the public methods to silence NumPy
def test_the_replicates_of_calm_terms_are_not_skewed():
    """With a skew of 1.5, one median in a hundred would miss by four of its errors."""
    times = np.arange(1, 41) / 40
    engine = sampled(0, 0.04 * np.minimum.outer(times, times), seed=1)._law.engine
    lines = engine.proposal(float(engine.rough_quantiles(np.zeros(1))[0]), "left")
    driver = replace(engine.driver, stream=replace(engine.driver.stream, replicates=512))
    assert abs(stats.skew(driver.run(lines, 0, 128).means[0])) < 1
