"""A stack's values and errors, against quadrature and against the members' own."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sln_dist import from_portfolio, stack, sum_lognormal

from ..agreement import SIGNIFICANCE, assert_within_errors
from ..exact.few_terms import FewTerms
from ..exact.quadrature import equicorrelated
from ..exact.reference import load_prices

FEW = {
    "pair": FewTerms.of([0, 0.3], [0.5, 0.3], 0.4, [1, 1]),
    "spread with a held leg": FewTerms.of([0, 0], [0.2, 0.5], 0.85, [100, -90], loc=3),
    "opposed": FewTerms.of([0, 0], [0.6, 0.5], -0.7, [1, 2]),
    "crack": FewTerms.of([0, 0, 0], [0.35, 0.3, 0.25], 0.6, [100, 80, -170]),
    "calm": FewTerms.of([0, 0, 0], [0.01, 0.02, 0.015], 0.3, [3, 2, 1], loc=-6),
}
LEVELS = np.array([1e-5, 0.02, 0.45, 0.55, 0.9, 1 - 1e-4])


@pytest.fixture(scope="module")
def thresholds():
    return np.array([[law.ppf(q) for law in FEW.values()] for q in LEVELS])


def exactly(name, table, *settings):
    methods = [getattr(law, name) for law in FEW.values()]
    return np.array([[f(x, *settings) for f, x in zip(methods, row, strict=True)] for row in table])


@pytest.mark.parametrize(
    "options", [{}, {"rtol": 1e-4}, {"n": 10_000}, {"qmc": False, "rtol": 0.02}]
)
def test_every_method_against_quadrature(thresholds, options):
    many, x = stack([law.dist() for law in FEW.values()], seed=1, **options), thresholds
    q = np.broadcast_to(LEVELS[:, None], x.shape)
    pairs = [(many.ppf(q), x), (many.isf(1 - q), x)]
    for name in ("cdf", "sf", "pdf"):
        exact = exactly(name, x)
        pairs += [(getattr(many, name)(x), exact), (getattr(many, f"log{name}")(x), np.log(exact))]
    for tail, sign, p in [("left", -1, q), ("right", 1, 1 - q)]:
        exact = exactly("stop_loss", x, tail)
        pairs += [(many.stop_loss(x, tail=tail), exact)]
        pairs += [(many.expected_shortfall(q, tail=tail), x + sign * exact / p)]
    for found, exact in pairs:
        assert "direct" in found.method
        assert_within_errors(found, exact, np.hypot(found.stderr, 1e-9 * exact))


def test_rtol_means_what_it_does_for_one_distribution(thresholds):
    rtol, x, q = 3e-4, thresholds, LEVELS[:, None]
    many, smaller = stack([law.dist() for law in FEW.values()], rtol=rtol), np.minimum(q, 1 - q)
    for found, scale in [
        (many.cdf(x), smaller),
        (many.pdf(x), exactly("pdf", x)),
        (many.stop_loss(x), exactly("stop_loss", x)),
        (many.ppf(q), smaller / exactly("pdf", x)),
        (shortfall := many.expected_shortfall(q), np.abs(shortfall - x)),
    ]:
        assert found.method == "direct"
        assert (found.stderr <= 1.02 * rtol * scale).all()


@pytest.mark.parametrize(
    ("structure", "p"),
    [
        (equicorrelated(8, 1.8, 0.2, nu=-0.5 * np.arange(8)), 3e-3),  # each term can jump
        (equicorrelated(5, 1.0, 0.0), 1e-12),  # a mode for each term
        (equicorrelated(30, 0.02, 0.4), 0.01),
    ],
    ids=["heavy", "far", "calm"],
)
def test_the_errors_are_true_over_many_seeds(structure, p):
    x, seeds = structure.law().isf(p), 60
    dist = sum_lognormal(structure.nu, structure.Sigma)
    found = [stack([dist], rtol=0.01, seed=seed).sf(x) for seed in range(seeds)]
    assert {each.method for each in found} == {"direct"}
    scores = np.ravel([(each - p) / each.stderr for each in found])
    assert (
        stats.binomtest(np.sum(np.abs(scores) > 2), seeds, 0.055, "greater").pvalue > SIGNIFICANCE
    )
    assert stats.ttest_1samp(scores, 0).pvalue > SIGNIFICANCE


def test_a_far_mode_does_not_hide_a_share_of_the_near_one():
    """With one axis the replicates agree to many digits, and cannot show what rare lines hold."""
    law = FewTerms.of([-0.6, -1.3], [1.068, 0.384], -0.073, [1, 1])
    for seed in range(4):
        assert_within_errors(stack([law.dist()], n=4096, seed=seed).pdf(54.4), law.pdf(54.4))


@pytest.mark.parametrize("case", load_prices(), ids=lambda case: case["name"])
def test_published_prices(case):
    strikes, prices = np.transpose(case["calls"])
    dist = sum_lognormal(case["nu"], case["Sigma"], weights=case["weights"], loc=case["loc"])
    assert_within_errors(stack([dist]).stop_loss(strikes[:, None])[:, 0], prices / case["discount"])


AWKWARD = {
    "one term": sum_lognormal(0, 1),
    "constant": sum_lognormal([0, 1], 0, loc=2),
    "cancelled": sum_lognormal([0, 0], std=1, corr=1, weights=[1, -1]),
    "comonotone": sum_lognormal([0, 0, 1], std=[1, 0.5, 0.2], corr=1),
    "with a lower end": sum_lognormal([0, 0], std=0.5, corr=-1),
    "all short": sum_lognormal([0, 1], std=0.5, corr=0.3, weights=-1),
    "given": sum_lognormal([0, 0, 1], std=0.5, corr=0.2, weights=[0, 1, 1]).given({1: 2}),
    "huge": sum_lognormal([300, 299], std=0.1, corr=0.2),
    "2,000 terms": sum_lognormal(np.zeros(2000), 0.1),
}


def test_any_member_and_argument_gives_the_members_own_value():
    many, q = stack(AWKWARD, rtol=0.01), np.array([np.nan, -1, 0, 1e-3, 0.6, 1])
    x = np.vstack([many.ppf(q[:, None]), np.zeros(len(many))])
    questions = [("ppf", q[:, None]), ("expected_shortfall", q[:, None])]
    questions += [("cdf", x), ("pdf", x), ("stop_loss", x), ("mean",), ("var",), ("std",)]
    members = [dist.replace(rtol=0.01) for dist in many]
    for name, *given_ in questions:
        found = getattr(many, name)(*given_)
        for place, dist in enumerate(members):
            own = getattr(dist, name)(*(np.broadcast_to(a, found.shape)[:, place] for a in given_))
            error = np.ravel(found.stderr[..., place] + own.stderr + 1e-13 * np.abs(own))
            value, own = np.ravel(np.asarray(found)[..., place]), np.ravel(np.asarray(own))
            finite = np.isfinite(own)
            assert_array_equal(value[~finite], own[~finite])
            assert_within_errors(value[finite], own[finite], error[finite])


def test_a_tail_too_far_out_and_a_named_method_go_to_the_members_engine():
    dist = sum_lognormal([0, 0], std=0.5, corr=0.3)
    far = stack([dist]).logsf(1e9)
    assert (far[0], far.method) == (dist.logsf(1e9), dist.logsf(1e9).method)
    assert stack([dist], method="convolution").sf(3).method == "convolution"


def random_member(seed):
    rng = np.random.default_rng(seed)
    d = rng.integers(1, 5)
    signs = np.where(rng.random(d) < 0.3, -1, 1)
    return from_portfolio(signs * rng.uniform(1, 2, d), 0, rng.uniform(0.1, 0.9, d), 0.3)


@settings(max_examples=15)
@given(st.lists(st.integers(0, 1000), min_size=2, max_size=8), st.sampled_from([None, 2048]))
def test_a_value_does_not_depend_on_the_other_members_or_arguments(seeds, n):
    members = list(map(random_member, seeds))
    together = stack(members, n=n).expected_shortfall([[0.3], [0.99]])[1, 0]
    alone = stack(members[:1], n=n).expected_shortfall(0.99)[0]
    assert together.n == alone.n
    assert_allclose(together, alone, rtol=1e-6)


@pytest.mark.parametrize(
    ("values", "volatility", "corr", "strike"),
    [
        ([25, 25, 25, 25], 0.4, 0.5, 100 * np.exp(-0.08)),  # equal eigenvalues, and at the medians
        ([100, 80, -170], [0.3, 0.35, 0.25], 0.8, 8),
        ([1] * 5, 1.1, 0.3, 12),
    ],
)
def test_with_a_fixed_n_a_difference_is_smooth(values, volatility, corr, strike):
    bumps = 1 + np.outer(np.linspace(-0.02, 0.02, 41), np.arange(len(values)) == 0)
    members = [from_portfolio(values * bump, 0, volatility, corr) for bump in bumps]
    prices = stack(members, n=2048).stop_loss(strike)
    # Independent errors would leave eight times the error in a fourth difference.
    assert np.abs(np.diff(np.asarray(prices), 4)).max() < 0.01 * prices.stderr.min()


def test_draws_have_each_members_law_and_are_independent():
    members = [FEW["pair"].dist(), FEW["pair"].dist(), FEW["crack"].dist()]
    draws = stack(members, seed=3).rvs((4000, 3))
    for column, dist in zip(draws.T, members, strict=True):
        assert stats.kstest(column, dist.cdf).pvalue > SIGNIFICANCE
    assert stats.spearmanr(draws[:, 0], draws[:, 1]).pvalue > SIGNIFICANCE


def test_a_quantile_whose_lines_run_along_one_of_two_modes():
    """The density that they find is a third too low, which would make Newton's last step long."""
    std, corr, weights, x = [0.768, 0.885], -0.879, [0.633, 0.304], 160
    z, step = np.linspace(-12, 12, 400_001, retstep=True)
    room = np.maximum(x - weights[1] * np.exp(std[1] * z), 1e-300) / weights[0]
    given = stats.norm(corr * std[0] * z, std[0] * np.sqrt(1 - corr**2))
    chance = stats.norm.pdf(z) @ given.sf(np.log(room)) * step
    dist = sum_lognormal(0, std=std, corr=corr, weights=weights)
    for seed in range(6):
        assert_within_errors(stack([dist], seed=seed).isf(chance), x)


def test_a_far_mode_counts_for_more_in_the_density_than_in_the_tail():
    law = FewTerms.of([0, 0], [0.074, 2.743], 0.9837, [4.803, -1.441])
    assert_within_errors(stack([law.dist()]).pdf(x := law.ppf(0.5)), law.pdf(x))


@pytest.mark.parametrize("std", [0.02, 0.5, 1.7])
def test_rounding_counts_where_all_lines_are_alike(std):
    strikes = np.exp(std * (z := np.linspace(-1, 1, 41)))
    exact = np.exp(std**2 / 2) * stats.norm.cdf(std - z) - strikes * stats.norm.sf(z)
    assert_within_errors(
        stack([sum_lognormal(0, std=std)]).stop_loss(strikes[:, None])[:, 0], exact
    )
