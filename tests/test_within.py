"""The law of a sum given ranges of its terms, against quadrature and against plain laws."""

import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from sln_dist import Within, from_portfolio, sum_lognormal

from .agreement import SIGMAS, SIGNIFICANCE, assert_identical, assert_within_errors
from .exact.one_factor import random_model

CORR = [[1, 0.5, 0.2], [0.5, 1, 0.4], [0.2, 0.4, 1]]
BOOK = from_portfolio({"a": 50, "b": 30, "c": 20}, 0.05, [0.2, 0.1, 0.3], CORR)
FALLS = {"a": (0, 0.8), "c": (None, 0.8)}
SLUMP = BOOK.within(FALLS)
FALL, RISE, BAND = (0, 0.8), (1.2, np.inf), (0.85, 1.05)


@cache
def plain_draws_in_slump():
    x = np.exp(np.random.default_rng(0).multivariate_normal(BOOK.nu, BOOK.Sigma, 2_000_000))
    return x[(x[:, 0] < 0.8) & (x[:, 2] < 0.8)]


def assert_is_mean(found, draws):
    assert_within_errors(found, draws.mean(axis=0), np.hypot(stats.sem(draws), found.stderr))


def test_two_falls():
    a, c = (np.log(0.8) - BOOK.nu[[0, 2]]) / [0.2, 0.3]
    chance = integrate.quad(
        lambda z: stats.norm.pdf(z) * stats.norm.cdf((c - 0.2 * z) / 0.96**0.5), -9, a, epsabs=1e-13
    )[0]
    assert_within_errors(SLUMP.probability, chance)
    x = SLUMP.ppf(0.05)
    assert_within_errors(x, 68.614, np.hypot(0.007, x.stderr))  # from plain draws


@pytest.mark.parametrize(
    ("size", "signed", "ranges"),
    [
        (12, True, dict(enumerate([FALL, RISE, BAND] * 3 + [FALL]))),
        (5, False, {0: (0, 0.3), 1: (0, 0.3), 2: (3, np.inf)}),
        (3, False, {0: FALL, 1: BAND, 2: FALL}),
    ],
    ids=["ten ranges", "rare", "every term"],
)
def test_values_agree_with_quadrature(size, signed, ranges):
    model = random_model(np.random.default_rng(size), size, signed)
    model.weights[0] = 0
    dist = model.dist(rtol=0.005).within(ranges)
    x = np.asarray(dist.ppf([1e-4, 0.4, 0.98]))
    exact = model.exact(x, ranges)
    assert_within_errors(dist.probability, exact.probability)
    assert_within_errors(dist.mean(), exact.mean)
    assert_within_errors(dist.cdf(x), exact.cdf)
    assert_within_errors(dist.pdf(x), exact.pdf)
    assert_within_errors(dist.stop_loss(x, tail="left"), exact.put)
    assert size != 5 or exact.probability < 1e-12


def test_errors_are_true_over_30_seeds():
    model, ranges, x = random_model(np.random.default_rng(0), 6), {0: FALL, 1: RISE}, np.r_[3.5]
    exact, dists = model.exact(x, ranges), (model.dist(seed=s, rtol=0.01) for s in range(30))
    found = [(own.cdf(x[0]), own.mean()) for own in (dist.within(ranges) for dist in dists)]
    misses = (np.array(found) - [exact.cdf[0], exact.mean]) / [[v.stderr for v in r] for r in found]
    low, high = stats.chi2(30).interval(1 - SIGNIFICANCE)
    assert all(low < total < high for total in np.sum(misses**2, axis=0))


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from([1, 2, 5]), st.booleans(), st.floats(-2, 2))
def test_ranges_that_split_the_line_average_back_to_the_law(seed, rank, signed, score):
    rng = np.random.default_rng(seed)
    root = 0.15 + rng.normal(0, 0.2, (5, rank))
    weights = rng.uniform(0.3, 1, 5) * np.where(signed, [1, -1, 1, 0, 1], 1)
    dist = sum_lognormal(0, root @ root.T, weights=weights, rtol=0.01)
    term = int(rng.integers(5))
    cut, x = np.exp(score * dist.Sigma[term, term] ** 0.5), dist.ppf(rng.choice([1e-3, 0.3, 0.9]))
    total, error = 0, dist.cdf(x).stderr
    for part in (dist.within({term: ends}) for ends in [(0, cut), (cut, None)]):
        p, cdf = part.probability, part.cdf(x)
        total, error = total + p * cdf, error + p.stderr * cdf + p * cdf.stderr
    assert_within_errors(total, dist.cdf(x), error)


def test_a_far_tail_of_heavy_terms_averages_back_too():
    dist = sum_lognormal(0, std=np.linspace(0.6, 1.5, 8), corr=0.2, rtol=0.01)
    x = dist.isf(1e-10)
    parts = [dist.within({7: ends}) for ends in [(0, x / 2), (x / 2, None)]]
    shares = np.array([(own.sf(x), own.sf(x).stderr) for own in parts])
    total, error = [own.probability for own in parts] @ shares
    assert_within_errors(total, 1e-10, error + dist.sf(x).stderr)


@pytest.mark.parametrize("width", [1e-7, 1e-10])
def test_a_narrow_range_is_given(width):
    narrow, exact = BOOK.within({"a": (0.7, 0.7 * (1 + width))}), BOOK.given({"a": 0.7})
    for name in ("ppf", "expected_shortfall"):
        found, wanted = (getattr(dist, name)(0.01) for dist in (narrow, exact))
        assert_within_errors(found, wanted, found.stderr + wanted.stderr + width * wanted)


@pytest.mark.parametrize("sign", [1, -1])
def test_one_term_is_a_truncated_lognormal(sign):
    dist = (sign * sum_lognormal(0, 1)).within({0: (0.5, 3)})
    logs, x = stats.truncnorm(np.log(0.5), np.log(3)), np.array([0.50001, 1, 2.9999])
    assert_allclose(dist.support(), sorted([sign * 0.5, sign * 3]), rtol=1e-14)
    assert_within_errors((dist.cdf if sign > 0 else dist.sf)(sign * x), logs.cdf(np.log(x)))
    assert_within_errors(dist.pdf(sign * x), logs.pdf(np.log(x)) / x)
    assert_within_errors(dist.entropy(), logs.entropy() + logs.mean())


def test_a_singular_sigma_ties_the_support_to_the_ranges():
    """X and 1 / X, whose sum is least inside the ranges, and greatest at the tighter one."""
    dist = sum_lognormal(0, std=[1, 1], corr=-1).within({0: (0.5, 4), 1: (1 / 3, None)})
    assert_allclose(dist.support(), [2, 3 + 1 / 3], rtol=1e-12)
    chance = stats.norm.cdf(np.log(3)) - stats.norm.cdf(np.log(0.5))
    assert_within_errors(dist.probability, chance)
    assert_within_errors(dist.cdf(1.5 + 1 / 1.5), (2 * stats.norm.cdf(np.log(1.5)) - 1) / chance)
    assert_within_errors(
        dist.sf(2.9), np.diff(stats.norm.cdf([np.arccosh(1.45), np.log(3)]))[0] / chance
    )
    draws, law = (
        dist.rvs_conditional(np.inf, 2000, random_state=0),
        stats.truncnorm(*np.log([0.5, 3])),
    )
    assert draws.exact
    assert stats.kstest(np.log(np.asarray(draws)[:, 0]), law.cdf).pvalue > SIGNIFICANCE


def test_moments_and_draws_agree_with_plain_draws():
    sums = plain_draws_in_slump() @ BOOK.weights
    scores = (sums - SLUMP.mean()) / SLUMP.std()
    assert_is_mean(SLUMP.mean(), sums)
    assert_is_mean(SLUMP.var(), (sums - SLUMP.mean()) ** 2)
    assert_is_mean(SLUMP.stats("s"), scores**3)
    assert_is_mean(SLUMP.stats("k"), scores**4 - 3)
    assert_is_mean(SLUMP.moment(3), sums**3)
    assert stats.kstest(sums, SLUMP.cdf).pvalue > SIGNIFICANCE
    assert stats.ks_2samp(sums, SLUMP.rvs(50_000, random_state=1)).pvalue > SIGNIFICANCE


def test_the_terms_agree_with_plain_draws():
    terms, x = plain_draws_in_slump() * BOOK.weights, SLUMP.ppf(0.1)
    sums = terms.sum(axis=1)
    assert_is_mean(SLUMP.contributions(0.1), terms[sums <= x])
    assert_is_mean(SLUMP.contributions(0.1, tail="right"), terms[sums > x])
    assert_is_mean(SLUMP.components(0.1), terms[np.abs(sums - x) < 0.2])
    assert_is_mean(SLUMP.expected_shortfall(0.1), sums[sums <= x])
    change = SLUMP.contributions(0.1, baseline="mean", groups=["x", "y", "x"])
    assert change.labels == ("x", "y")
    assert change.sum() == pytest.approx(SLUMP.expected_shortfall(0.1) - SLUMP.mean())


@pytest.mark.parametrize(("q", "is_exact"), [(0.2, True), (1e-7, False)])
def test_scenarios_keep_to_the_ranges_and_the_tail(q, is_exact):
    x = SLUMP.ppf(q)
    draws = SLUMP.rvs_conditional(x, 3000, random_state=0)
    assert (draws.exact, draws.labels) == (is_exact, ("a", "b", "c"))
    assert (np.asarray(draws)[:, [0, 2]] <= 0.8).all()
    assert stats.kstest(draws @ BOOK.weights, lambda s: SLUMP.cdf(s) / q).pvalue > SIGNIFICANCE


def test_a_term_that_is_neither_held_nor_ranged_moves_with_the_others():
    dist = BOOK.replace(weights={"b": 0}).within(FALLS)
    drawn = np.asarray(dist.rvs_conditional(np.inf, 20_000, random_state=0))[:, 1]
    assert stats.ks_2samp(drawn, plain_draws_in_slump()[:, 1]).pvalue > SIGNIFICANCE


def test_the_most_likely_scenario_stops_at_a_range_that_binds():
    assert_allclose(SLUMP.most_likely_scenario(60), BOOK.most_likely_scenario(60), rtol=1e-5)
    at_ends = BOOK.given({"a": 0.8, "c": 0.8}).most_likely_scenario(90)
    assert_allclose(SLUMP.most_likely_scenario(90), at_ends, rtol=1e-7)


def test_ranges_that_cannot_fail_leave_the_law():
    stressed = BOOK.given({"a": 0.7})
    dist = stressed.within({"a": (0.7, 1), "b": (None, None)})
    assert (dist.probability, dist.probability.stderr) == (1, 0)
    assert_identical(dist.ppf(0.1), stressed.ppf(0.1))


def test_a_constant_still_has_a_probability():
    dist = (0 * BOOK + 3).within(FALLS)
    assert_within_errors(dist.probability, SLUMP.probability, 2 * SLUMP.probability.stderr)
    assert_array_equal([dist.ppf(0.3), dist.var(), dist.rvs()], [3, 0, 3])


def test_a_value_does_not_depend_on_earlier_calls():
    SLUMP.ppf([0.5, 1e-5])
    assert_identical(BOOK.within(FALLS).cdf(70), SLUMP.cdf([60, 70])[1])


def test_an_in_the_money_stop_loss_has_the_error_of_the_mean():
    assert SLUMP.stop_loss(0).stderr == pytest.approx(SLUMP.mean().stderr)
    assert 0 < SLUMP.mean().stderr < 1e-3 * SLUMP.std() / SIGMAS


TIED = sum_lognormal({"a": 0, "b": 0, "c": 0}, std=1, corr=1)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: BOOK.within({"b": (1, 1)}), ValueError, "term 'b' is empty.*given"),
        (lambda: BOOK.within({"b": (2, 1)}), ValueError, "term 'b' is empty.*low first"),
        (lambda: BOOK.within({"b": (None, -0.1)}), ValueError, "term 'b' must not be negative"),
        (lambda: BOOK.within({"b": (np.nan, 1)}), ValueError, "term 'b' must be one number"),
        (lambda: BOOK.within({"b": 0.7}), ValueError, r"term 'b' must be \(low, high\).*given"),
        (lambda: BOOK.within({"z": FALL}), ValueError, "ranges has 'z'"),
        (lambda: BOOK.within([FALL]), TypeError, "ranges must be a dict"),
        (lambda: BOOK.given({"b": FALL}), ValueError, "for 'b'.*within"),
        (lambda: BOOK.given({"b": 1}).within({"b": FALL}), ValueError, "'b' is impossible"),
        (lambda: TIED.within({"a": FALL, "b": (0, 9), "c": RISE}), ValueError, "'a', 'c' are imp"),
        (lambda: BOOK.replace(method="tilted").within(FALLS), ValueError, "method='tilted'"),
        (
            lambda: sum_lognormal(0, [1] * 51).within(dict.fromkeys(range(51), FALL)),
            ValueError,
            "at most 50",
        ),
    ],
)
def test_bad_ranges_are_refused(call, error, words):
    with pytest.raises(error, match=words):
        call()


def test_pickles():
    stored = (Path(__file__).parent / "pickles" / "within_1.pickle").read_bytes()
    SLUMP.ppf(0.05)
    assert len(pickle.dumps(SLUMP)) < 1500
    for opened in map(pickle.loads, (stored, pickle.dumps(SLUMP))):
        assert (type(opened), repr(opened)) == (Within, repr(SLUMP))
        assert_within_errors(opened.ppf(0.05), SLUMP.ppf(0.05))
    rebuild, (version, *state) = SLUMP.__reduce__()
    with pytest.raises(ValueError, match="Upgrade sln_dist"):
        rebuild(version + 1, *state)
