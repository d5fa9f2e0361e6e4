"""Mixtures, against their members, quadrature and plain draws."""

import logging
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from sln_dist import Mixture, mixture, plot, sum_lognormal

from .agreement import SIGMAS, SIGNIFICANCE, assert_identical, assert_within_errors
from .exact.one_factor import random_model

CALM = sum_lognormal({"a": 0, "b": 0}, std=[0.2, 0.3], corr=0.5, weights=[60, 40])
WILD = CALM.replace(Sigma=2.5**2 * CALM.Sigma)
EITHER = mixture([CALM, WILD], [0.9, 0.1])
JUMPY = mixture([0 * CALM, CALM, 0 * CALM + 100], [0.7, 0.2, 0.1])


@cache
def plain_draws():
    rng = np.random.default_rng(0)
    logs = rng.multivariate_normal(CALM.nu, CALM.Sigma, 1_000_000)
    return CALM.weights * np.exp(logs * rng.choice([1, 2.5], (len(logs), 1), p=[0.9, 0.1]))


def assert_is_mean(found, draws):
    assert_within_errors(found, draws.mean(axis=0), np.hypot(stats.sem(draws), found.stderr))


def test_two_regimes():
    for found, quoted in (EITHER.ppf(0.01), 52.6858), (EITHER.expected_shortfall(0.01), 42.9029):
        assert abs(found - quoted) < 0.5e-4 + SIGMAS * found.stderr


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_single_terms_are_a_mixture_of_lognormals(seed):
    rng = np.random.default_rng(seed)
    nu, std, weights = rng.normal(0, 1, 3), rng.uniform(0.1, 2, 3), rng.dirichlet([0.5] * 3)
    dist = mixture([sum_lognormal(a, std=b) for a, b in zip(nu, std, strict=True)], weights)
    exact, q = stats.lognorm(std, scale=np.exp(nu)), np.array([1e-200, 1e-9, 0.3, 0.8])
    assert_allclose(exact.cdf(np.c_[dist.ppf(q)]) @ weights, q, rtol=1e-10)
    assert_allclose(exact.sf(np.c_[(x := dist.isf(q))]) @ weights, q, rtol=1e-10)
    assert_allclose(dist.pdf(x), exact.pdf(np.c_[x]) @ weights, rtol=1e-10)
    assert_allclose(dist.cdf(x) + dist.sf(x), 1, rtol=1e-15)
    assert_allclose(dist.var(), exact.moment(2) @ weights - (exact.mean() @ weights) ** 2)


def test_errors_are_true_over_30_seeds():
    """They are a bound, which is close for similar members."""
    models, x = [random_model(np.random.default_rng(0), 8).scaled(s) for s in (1, 1.3)], np.r_[4.0]
    exact = np.mean([model.exact(x, cells=2**15).cdf for model in models])
    dists = [model.dist(method="sampling") for model in models]
    found = [mixture(dists, seed=seed).cdf(x[0]) for seed in range(30)]
    low, high = stats.chi2(30).interval(1 - SIGNIFICANCE)
    assert low < sum(((p - exact) / p.stderr) ** 2 for p in found) < high


@pytest.mark.parametrize("member", [CALM, CALM.within({"a": (0, 0.8)})], ids=["sum", "within"])
def test_a_mixture_of_one_is_its_member(member):
    for dist in mixture([member]), mixture([WILD, member], [0, 1]):
        assert_identical(dist.ppf(0.01), member.ppf(0.01))
    twice = mixture([member, member], [0.3, 0.7])
    for name in ("ppf", "expected_shortfall", "contributions"):
        found, wanted = (getattr(dist, name)(0.01) for dist in (twice, member))
        assert_within_errors(found, wanted, found.stderr + wanted.stderr)


def test_ranges_that_split_the_line_mix_back_into_the_law():
    parts = [CALM.within({"b": ends}) for ends in [(0, 0.9), (0.9, None)]]
    found, wanted = mixture(parts, [own.probability for own in parts]).isf(0.05), CALM.isf(0.05)
    assert_within_errors(found, wanted, found.stderr + wanted.stderr)


def test_nested_and_labelled_members():
    dist = mixture({"rest": EITHER, "none": 0}, {"none": 0.25, "rest": 0.75})
    found, wanted = dist.sf(100), EITHER.sf(100)
    assert_within_errors(found, 0.75 * wanted, found.stderr + wanted.stderr)
    assert (EITHER.labels, dist.labels) == (("a", "b"), None)


def test_summaries_and_draws_agree_with_plain_draws():
    sums = plain_draws().sum(axis=1)
    scores, x = (sums - EITHER.mean()) / EITHER.std(), sums[(sums > 80) & (sums < 150)]
    assert_is_mean(EITHER.var(), (sums - EITHER.mean()) ** 2)
    assert_is_mean(EITHER.stats("s"), scores**3)
    assert_is_mean(EITHER.expect(np.log, 80, 150, conditional=True), np.log(x))
    assert_is_mean(EITHER.stop_loss(120), np.maximum(sums - 120, 0))
    assert_is_mean(EITHER.entropy(), -np.asarray(EITHER.logpdf(sums[:200_000])))
    assert stats.kstest(sums[:50_000], EITHER.cdf).pvalue > SIGNIFICANCE
    assert stats.ks_2samp(sums, EITHER.rvs(50_000, random_state=1)).pvalue > SIGNIFICANCE
    raw = [EITHER.expect(lambda s, k=k: (s - float(EITHER.mean())) ** k) for k in (2, 4)]
    assert raw[1] / raw[0] ** 2 - 3 == pytest.approx(
        EITHER.stats("k"), rel=SIGMAS * raw[1].relative_error + 2 * SIGMAS * raw[0].relative_error
    )


def test_the_terms_agree_with_plain_draws():
    terms, x = plain_draws(), EITHER.ppf(0.02)
    sums = terms.sum(axis=1)
    assert_is_mean(parts := EITHER.contributions(0.02), terms[sums <= x])
    assert parts.sum() == pytest.approx(EITHER.expected_shortfall(0.02), rel=1e-12)
    assert_is_mean(EITHER.components(0.02), terms[np.abs(sums - x) < 0.3])
    assert_is_mean(EITHER.contributions(0.02, tail="right", baseline=1), terms[sums > x] - [60, 40])
    assert EITHER.components(0.02, baseline="mean").sum() == pytest.approx(x - EITHER.mean())
    draws = EITHER.rvs_conditional(x, 5000, random_state=0)
    assert stats.ks_2samp(60 * np.asarray(draws)[:, 0], terms[sums <= x, 0]).pvalue > SIGNIFICANCE
    assert_array_equal(EITHER.most_likely_scenario(30), WILD.most_likely_scenario(30))


def test_constants_alone_are_exact():
    dist = mixture([1, 2, 3, 4], [0.1, 0.2, 0.3, 0.4])
    x = dist.ppf([0, 0.1, 0.10001, 0.3, 0.6, 0.61, 1])
    assert_array_equal([x, x.stderr], [[1, 1, 2, 2, 3, 4, 4], [0] * 7])
    assert_array_equal(dist.isf([0.4, 0.39, 0.9]), [3, 4, 1])
    assert_allclose(dist.cdf([0.9, 1, 2.5, 4]), [0, 0.1, 0.3, 1])
    assert_allclose(dist.expected_shortfall([0.2, 0.5]), [1.5, 3.8])
    assert_array_equal([*dist.pdf([1, 1.5]), dist.entropy()], [np.inf, 0, -np.inf])


def test_a_shortfall_counts_its_part_of_an_atom():
    beyond, tail_sum = 0.2 * CALM.sf(100), 0.2 * CALM.expect(lb=100)
    assert (JUMPY.ppf(0.85), JUMPY.ppf(0.85).stderr, JUMPY.ppf(0.7)) == (100, 0, 0)
    wanted = (tail_sum + 100 * (0.15 - beyond)) / 0.15
    assert JUMPY.expected_shortfall(0.85) == pytest.approx(wanted, rel=1e-3)
    assert JUMPY.contributions(0.85).sum() == pytest.approx(tail_sum / 0.15, rel=1e-3)
    assert_array_equal(JUMPY.components(0.5), [0, 0])
    inner = integrate.quad(lambda x: JUMPY.pdf(x), 1, 99)[0]
    assert inner == pytest.approx(JUMPY.cdf(99) - 0.7, rel=1e-6)


def test_a_quantile_on_a_plateau():
    assert mixture([-CALM, CALM + 1]).ppf(0.5) == 0
    # Between two far modes, it is where the right tail of one equals the left tail of the other.
    found = mixture([sum_lognormal(nu, std=0.1) for nu in (0, 2)]).median()
    assert_within_errors(found, np.e)


def test_arguments_at_the_ends():
    assert_array_equal(EITHER.cdf([-np.inf, 0, np.nan, 1e300, np.inf]), [0, 0, np.nan, 1, 1])
    assert_array_equal(EITHER.ppf([0, 1, 2, np.nan]), [0, np.inf, np.nan, np.nan])
    assert_array_equal(EITHER.stop_loss([-np.inf, np.inf]), [np.inf, 0])
    assert EITHER.expected_shortfall(1, tail="left") == EITHER.mean()
    assert EITHER.pdf([]).shape == (0,)
    assert -np.inf < EITHER.logsf(1e30) < -1000


def test_a_member_that_hardly_matters_costs_little(caplog):
    hard = random_model(np.random.default_rng(0), 10).scaled(3).dist(method="sampling", rtol=1e-4)

    def lines(weight):
        caplog.clear()
        with caplog.at_level(logging.DEBUG, "sln_dist"):
            p = mixture(
                [sum_lognormal(2, 1), hard], [1 - weight, weight], method="auto", rtol=1e-4
            ).cdf(10)
        assert p.relative_error < 1e-4
        return p.n

    assert lines(1e-12) == 0 < lines(1e-4) < lines(0.5) / 10


def test_the_cdf_rises_and_ppf_inverts_it_as_members_come_and_go():
    book = random_model(np.random.default_rng(1), 6)
    members = [book.scaled(s).dist(method="sampling", rtol=0.01) for s in (0.4, 1, 1.5)]
    dist, x = mixture(members, [0.6, 0.399, 0.001]), np.geomspace(2, 9, 20_000)
    assert np.diff(dist.cdf(x)).min() > 0
    assert_allclose(dist.ppf(dist.cdf(x[::500])), x[::500], rtol=1e-9)
    assert_identical(mixture(members, [0.6, 0.399, 0.001]).ppf(0.01), dist.ppf([0.3, 0.01])[1])


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: mixture([CALM, WILD], [1.5, -0.5]), ValueError, "weights must not be negative"),
        (lambda: mixture([CALM, WILD], [1]), ValueError, "weights has 1 entries.* 2"),
        (lambda: mixture([CALM, WILD], [0.5, 0.4]), ValueError, "weights must add up to 1"),
        (lambda: mixture([CALM, WILD], [np.nan, 1]), ValueError, "weights must be real"),
        (lambda: mixture([]), ValueError, "dists must have from 1"),
        (lambda: mixture(iter(int, 1)), ValueError, "to 10,000"),
        (lambda: mixture(CALM), TypeError, "dists must be a sequence"),
        (lambda: mixture([CALM, stats.norm()]), TypeError, "member 1"),
        (lambda: mixture([CALM, WILD.replace(seed=1)]), ValueError, "disagree on seed"),
        (lambda: mixture([CALM, 0]).components(0.9), ValueError, "same terms"),
        (lambda: EITHER.rvs_conditional(-1), ValueError, "nothing to draw"),
    ],
)
def test_bad_input_is_refused(call, error, words):
    with pytest.raises(error, match=words):
        call()


@pytest.mark.parametrize("dist", [JUMPY, CALM.within({"a": (0.7, 0.9)})], ids=["mixture", "within"])
def test_plots(dist):
    plt = pytest.importorskip("matplotlib.pyplot")
    plt.switch_backend("agg")
    x, density = plot.density(dist, 0.01).lines[0].get_data()
    assert_array_equal(density, dist.pdf(x))
    assert 0 < density.min() < density.max() < np.inf
    x, tails = plot.tails(dist, 1e-3).lines[0].get_data()
    assert_allclose(tails, np.where(x < dist.median(), dist.cdf(x), dist.sf(x)))
    bars = plot.contributions(dist, 0.99, change=True).patches
    wanted = dist.contributions(0.99, baseline="mean")
    assert_allclose(sorted(bar.get_width() for bar in bars), sorted(wanted))
    assert len(plot.scenarios(dist, 101, 5, tail="right").lines) == 5
    plt.close("all")


def test_pickles():
    dist = mixture([CALM, WILD.within({"a": (0, 0.8)}), 0], [0.5, 0.2, 0.3], rtol=0.01, seed=3)
    stored = (Path(__file__).parent / "pickles" / "mixture_1.pickle").read_bytes()
    for opened in map(pickle.loads, (stored, pickle.dumps(dist))):
        assert (type(opened), repr(opened)) == (Mixture, repr(dist))
        assert_within_errors(opened.cdf(70), dist.cdf(70))
    assert_array_equal(opened.rvs(5), dist.rvs(5))
    rebuild, (version, *state) = dist.__reduce__()
    with pytest.raises(ValueError, match="Upgrade sln_dist"):
        rebuild(version + 1, *state)
