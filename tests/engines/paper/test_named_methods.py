"""The paper's estimators, and the line estimator, each on its own."""

import tracemalloc

import numpy as np
import pytest

from sln_dist import AccuracyWarning, sum_lognormal

from ...agreement import assert_within_errors
from ...exact import reference
from ...exact.reference import MODELS

PAPER_ROWS = [row for row in reference.load_values() if row.printed]


def label(row):
    return f"{row.model} {row.function}({row.argument:g})"


def is_between_regimes(row):
    """Where all terms rising gives way to one jumping, the paper's tilts need millions of draws."""
    return row.model == "iid_30" and 42 <= row.argument <= 54


def paper_estimate(row, **options):
    method = "stratified" if row.function == "sf" else "tilted"
    dist = sum_lognormal(*MODELS[row.model], method=method, **options)
    return getattr(dist, row.function)(row.argument)


@pytest.mark.parametrize("row", [r for r in PAPER_ROWS if not is_between_regimes(r)], ids=label)
def test_the_papers_rows(row):
    estimate = paper_estimate(row, n=2**16)
    assert estimate.n == 2**16
    assert_within_errors(estimate, row.value)


@pytest.mark.parametrize(
    ("model", "function", "x"),
    [
        ("growing_variance_20", "cdf", 4),
        ("growing_mean_10", "pdf", 3),
        ("rho50_32", "pdf", 40),
        ("rho90_30", "sf", 100),
        ("rho20_10", "sf", 25),
    ],
)
def test_pseudo_random_errors_are_the_papers(model, function, x):
    (row,) = (row for row in PAPER_ROWS if row[:3] == (model, function, x))
    n = 200_000
    estimate = paper_estimate(row, n=n, qmc=False)
    percent_at_a_million = 100 * estimate.stderr / row.value * np.sqrt(n / 1e6)
    assert_within_errors(estimate, row.value)
    assert 1 / 3 < percent_at_a_million / row.printed_error_percent < 3


def test_strata_that_the_paper_starves_get_their_points():
    (row,) = (row for row in reference.load_values("sectors_24") if row[1:3] == ("sf", 80.906))
    assert_within_errors(paper_estimate(row, n=2**18), row.value)


def test_sequential_has_vanishing_relative_error_under_a_dominant_term():
    rows = reference.load_values("dominant_4")
    dist = sum_lognormal(*MODELS["dominant_4"], method="sequential", n=2**15, qmc=False)
    estimates = dist.cdf([row.argument for row in rows])
    assert_within_errors(estimates, [row.value for row in rows])
    assert (np.diff(estimates.relative_error) < 0).all()
    assert estimates.relative_error[-1] < estimates.relative_error[0] / 100


@pytest.mark.parametrize("function", ["cdf", "pdf"])
@pytest.mark.parametrize(("qmc", "least", "most"), [(True, 0.75, 1.1), (False, 0.4, 0.6)])
def test_convergence_rate(function, qmc, least, most):
    sizes, mean = 2 ** np.arange(11, 20), 5 * np.exp(0.5)
    dists = (sum_lognormal(*MODELS["iid_5"], method="tilted", n=n, qmc=qmc) for n in sizes)
    errors = [getattr(dist, function)(mean).stderr for dist in dists]
    assert least < -np.polyfit(np.log(sizes), np.log(errors), 1)[0] < most


@pytest.mark.parametrize(
    ("method", "function", "x"),
    [
        ("sequential", "logcdf", 1e-12),
        ("tilted", "logcdf", 1e-12),
        ("stratified", "logsf", 1e14),
        ("sampling", "logcdf", 1e-12),
        ("sampling", "logsf", 1e14),
    ],
)
def test_logs_go_past_underflow(method, function, x):
    model = 0, [[0.25, 0.25], [0.25, 0.5]]
    named = getattr(sum_lognormal(*model, method=method, n=2**14), function)(x)
    auto = getattr(sum_lognormal(*model), function)(x)
    assert -1e4 < named < -750
    assert_within_errors(named, auto, np.hypot(named.stderr, auto.stderr))


@pytest.mark.parametrize(
    ("method", "function"),
    [("sequential", "ppf"), ("tilted", "ppf"), ("stratified", "isf"), ("sampling", "isf")],
)
def test_quantiles(make_trio, trio_law, method, function):
    quantile = getattr(make_trio(method=method, n=2**13), function)(0.01)
    assert quantile.method == method
    assert_within_errors(quantile, getattr(trio_law, function)(0.01))


@pytest.mark.parametrize("method", ["tilted", "sampling"])
def test_a_named_method_sizes_its_run_to_rtol(make_trio, trio_law, method):
    estimate = make_trio(method=method, rtol=1e-4).cdf(1.5)
    assert estimate.relative_error <= 1e-4
    assert_within_errors(estimate, trio_law.cdf(1.5))


def test_a_method_in_the_wrong_tail_warns(make_trio):
    with pytest.warns(AccuracyWarning, match="method='auto'"):
        make_trio(method="sequential", n=64).logsf(1e5)


def test_a_miss_so_wide_that_it_underflows_warns():
    dist = sum_lognormal(*MODELS["asian_88"], method="sequential", n=4096)
    with pytest.warns(AccuracyWarning, match="No error can be vouched for"):
        assert dist.cdf(2620) == 0  # truly 2e-11


def test_memory_does_not_grow_with_n(monkeypatch):
    # Blocks would otherwise grow to their full size, in a run of half a million points.
    monkeypatch.setattr("sln_dist._numerics.driver._BLOCK_WORK", (2e6, 2e6))

    def peak(n):
        tracemalloc.start()
        sum_lognormal(*MODELS["rho50_32"], method="sampling", n=n, workers=1).cdf(15)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(2**14)  # which loads the tables of points
    assert peak(2**17) < 1.2 * peak(2**14)
