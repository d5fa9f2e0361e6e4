"""Convolved laws beside exact values from the tests' own quadrature, which shares no code."""

import numpy as np
import pytest
from scipy.special import logsumexp, ndtr

from sln_dist import sum_lognormal

from ...agreement import assert_within_errors
from ...exact import random_models
from ...exact.quadrature import (
    BrownianSum,
    CommonFactor,
    Grid,
    Independent,
    Repeated,
    Term,
    equicorrelated,
    normal_logpdf,
    sector,
)

FINE = Grid(tolerance=2e-11)
EXACT_TO = 1e-10  # the relative error of the quadrature on that grid
PROBABILITIES = np.array([0.4, 0.1, 1e-2, 1e-4, 1e-7, 1e-12, 1e-28])


def nested(nu):
    """A market with a sector, a path and a loner."""
    group = CommonFactor(Independent(map(Term, nu[:3], [0.2, 0.5, 0.9])), 0.3)
    path = BrownianSum(nu[3:6], 0.4, np.array([0.1, 0.5, 2.0]))
    return CommonFactor(Independent([group, path, Term(nu[6], 1.5)]), 0.2)


NESTED = nested(np.array([0.0, 0.5, -0.5, 0.2, 0.0, -0.2, -2.0]))
TREES = {
    "two terms": Independent([Term(0, 1), Term(1, 0.5)]),
    "equal terms": Repeated(Term(0, 1), 50),
    "equal covariances": equicorrelated(12, 0.6, 0.3, nu=np.linspace(-1, 1, 12)),
    "nested": NESTED,
    "like sectors": Repeated(sector(4, 0, 0.5, 0.3), 3),
    "path": BrownianSum(np.zeros(12), 0.3, np.arange(1, 13) / 12),
    "narrow terms": Independent([Repeated(Term(0, 1e-3), 20), sector(3, 1, 2e-3, 1e-3)]),
    "wide terms": Independent([Repeated(Term(0, 2), 20), Term(0, 7), Term(3, 5)]),
    "wild among calm": Independent([Repeated(Term(0, 0.01), 30), Term(-9, 2.5)]),
    "calm among wild": Independent([Term(2.6, 5e-4), Repeated(Term(-0.94, 2.8), 8)]),
    "unequal terms": Independent(map(Term, [-20, -9, 0, 0.5, 6], [3, 0.1, 1, 0.02, 0.3])),
}


def convolved(structure, **options):
    order = np.random.default_rng(0).permutation(len(structure.nu))
    nu, Sigma = structure.nu[order], structure.Sigma[np.ix_(order, order)]
    return sum_lognormal(nu, Sigma, method="convolution", **options)


def scores(dist, law):
    """Each miss over its stated error, for every kind of value in both tails."""
    found = []
    for tail, log_tail, quantile, q in [
        ("left", "logcdf", dist.ppf, PROBABILITIES[:3]),
        ("right", "logsf", dist.isf, 1 - PROBABILITIES[:3]),
    ]:
        x = law.quantile(PROBABILITIES, tail)
        loss, shortfall = law.stop_loss(x, tail), law.expected_shortfall(PROBABILITIES[:3], tail)
        for value, truth, unit in [
            (getattr(dist, log_tail)(x), getattr(law, log_tail)(x), 1),
            (dist.logpdf(x), law.logpdf(x), 1),
            (quantile(PROBABILITIES), x, PROBABILITIES / law.pdf(x)),
            (dist.stop_loss(x, tail=tail), loss, loss),
            (dist.expected_shortfall(q, tail=tail), shortfall, shortfall),
        ]:
            assert value.method == "convolution"
            assert not np.any(value.n)
            found += list((np.asarray(value) - truth) / (value.stderr + EXACT_TO * unit))
    return np.abs(found)


@pytest.mark.parametrize("name", TREES)
def test_errors_are_true_and_meet_rtol(name):
    """A value that fell short of rtol would warn, and so fail."""
    law = TREES[name].law(FINE)
    for rtol in (1e-3, 1e-8):
        found = scores(convolved(TREES[name], rtol=rtol), law)
        assert found.max() < 4
        assert np.mean(found > 1) < 0.05


def test_errors_are_rarely_exceeded_on_random_trees():
    models = (random_models.draw(seed) for seed in range(30))
    trees = [model for model in models if model.kind != "hedges" and len(model.nu) <= 25]
    found = np.concatenate(
        [scores(convolved(tree, rtol=1e-5), tree.structure.law(FINE)) for tree in trees]
    )
    assert len(trees) >= 6
    assert found.max() < 4
    assert np.mean(found > 1) < 0.02


def test_ten_digits_for_narrow_sectors():
    """The fit of the narrow terms must not chase their rounding."""
    structure = Independent([Repeated(Term(0, 0.012), 6), sector(3, 0, 0.02, 1.0)])
    law = structure.law(Grid(tolerance=2e-12))
    x = law.ppf([0.01, 0.5, 0.99])
    np.testing.assert_allclose(convolved(structure, rtol=1e-10).cdf(x), law.cdf(x), rtol=1e-10)


def test_tails_below_the_smallest_float():
    structure = TREES["two terms"]
    dist, t = convolved(structure, rtol=1e-6), np.linspace(-20, 20, 4001)
    # The density of ln S at y is an integral over the log t of the terms' ratio.
    y = -45.0
    first, second = y - np.logaddexp(0, -t), y - np.logaddexp(0, t)
    log_density = logsumexp(normal_logpdf(first) + normal_logpdf(second - 1, 0.5)) + np.log(0.01)
    assert log_density < -5000
    assert_within_errors(dist.logpdf(np.exp(y)), log_density - y)
    # So far to the right, only the wider term counts.
    assert_within_errors(dist.logpdf(np.exp(100.0)), normal_logpdf(100.0) - 100)


@pytest.mark.parametrize(("tail", "q"), [("left", 0.05), ("right", 0.99), ("left", 1e-15)])
def test_contributions(tail, q):
    """E[X; event] is E[X] times the event's chance with the logs moved by X's column of Sigma."""
    p = min(q, 1 - q)
    x, means = NESTED.law().quantile(p, tail), np.exp(NESTED.nu + NESTED.Sigma.diagonal() / 2)
    laws = (nested(NESTED.nu + column).law() for column in NESTED.Sigma)
    exact = means * [law.cdf(x) if tail == "left" else law.sf(x) for law in laws] / p
    dist = sum_lognormal(NESTED.nu, NESTED.Sigma, method="convolution", rtol=1e-6)
    parts = dist.contributions(q, tail=tail)
    assert_within_errors(parts, exact, parts.stderr + Grid.tolerance * exact)


@pytest.mark.parametrize("q", [0.01, 1e-15])
def test_like_terms_contribute_alike(q):
    structure = TREES["like sectors"]
    parts = convolved(structure).contributions(q)
    assert_within_errors(parts, structure.law(FINE).expected_shortfall(q, "left") / 12)


# Weights of both signs

SIDES = {
    "pair": (Term(0, 0.5), Term(0.1, 0.3)),
    "sectors": (sector(10, 0, 0.25, 0.05), sector(6, 0.4, 0.4, 0.2)),
    "wild short": (Repeated(Term(0, 0.2), 15), Term(0.5, 1.2)),
    "small credit": (Repeated(Term(0, 0.6), 8), Term(-3, 0.3)),
}


def long_short(long, short, market=0.0, **options):
    both = CommonFactor(Independent([long, short]), market)
    weights = np.repeat([1, -1], [len(long.nu), len(short.nu)])
    return sum_lognormal(both.nu, both.Sigma, weights=weights, method="convolution", **options)


def log_mean(function, law, shift, points=1500):
    """ln E exp(function(shift + S)) for each shift, by the trapezoid rule in ln S."""
    t, step = np.linspace(*np.log([law.ppf(1e-30), law.isf(1e-30)]), points, retstep=True)
    return logsumexp(function(np.add.outer(shift, np.exp(t))) + law.logpdf(np.exp(t)) + t, -1, step)


@pytest.mark.parametrize("name", SIDES)
def test_long_less_short(name):
    dist = long_short(*SIDES[name], rtol=1e-7)
    laws = [side.law(FINE) for side in SIDES[name]]
    for x in np.r_[dist.ppf([1e-12, 1e-3, 0.3]), dist.isf([0.3, 1e-3, 1e-12])]:
        larger, smaller = laws if x > 0 else laws[::-1]
        outer = dist.logsf(x) if x > 0 else dist.logcdf(x)
        for value, function in [(outer, larger.logsf), (dist.logpdf(x), larger.logpdf)]:
            truth = log_mean(function, smaller, abs(x))
            assert_within_errors(value, truth, value.stderr + EXACT_TO)


def test_long_less_short_in_one_market():
    market, (z, step) = 0.3, np.linspace(-9, 9, 181, retstep=True)
    dist = long_short(*SIDES["sectors"], market, rtol=1e-7)
    laws = [side.law(FINE) for side in SIDES["sectors"]]
    for x in (-40.0, -3.0, 0.01, 15.0):
        larger, smaller = laws if x > 0 else laws[::-1]
        given_z = log_mean(larger.logpdf, smaller, abs(x) * np.exp(-market * z)) - market * z
        value, truth = dist.logpdf(x), logsumexp(given_z + normal_logpdf(z), b=step)
        assert_within_errors(value, truth, value.stderr + EXACT_TO)


def test_exchange_option_has_margrabes_price():
    long, short = SIDES["pair"]
    forwards = np.exp([0.5**2 / 2, 0.1 + 0.3**2 / 2]) * np.exp(0.4**2 / 2)
    spread = np.hypot(long.sigma, short.sigma)
    d = np.log(forwards[0] / forwards[1]) / spread + np.array([spread, -spread]) / 2
    price = long_short(long, short, market=0.4, rtol=1e-8).stop_loss(0.0)
    assert_within_errors(price, (forwards * ndtr(d)) @ [1, -1])


@pytest.mark.parametrize(("sigma", "market"), [(3, 0), (5, 0), (0.5, 2)])
def test_wide_terms_have_a_narrow_peak_at_zero(sigma, market):
    """The density there is ∫ f(x)² dx for one term, times the mean of one over the market."""
    exact = np.exp(sigma**2 / 4 + market**2 / 2) / (2 * sigma * np.sqrt(np.pi))
    assert_within_errors(long_short(Term(0, sigma), Term(0, sigma), market).pdf(0.0), exact)


def test_quantiles_beside_that_peak_take_few_bands(caplog):
    caplog.set_level("DEBUG", "sln_dist")
    low, median, high = long_short(Term(0, 7), Term(0, 7)).ppf([0.01, 0.5, 0.99])
    assert_within_errors(median, 0.0)
    assert_within_errors(low, -float(high), low.stderr + high.stderr)
    assert 0 < len(caplog.records) < 50
