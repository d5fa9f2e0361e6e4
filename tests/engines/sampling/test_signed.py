"""Weights of both signs, sampled."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sln_dist import from_portfolio, sum_lognormal

from ...agreement import SIGNIFICANCE, assert_within_errors
from ...exact import random_models
from ...exact.few_terms import FewTerms
from ...exact.spreads import Side, Spread

RTOL = 5e-3
MODELS = {
    "spread": FewTerms.of([0, 0], [0.25, 0.2], 0.4, [80, -72]),
    "legs that almost cancel": FewTerms.of([0, 0], [0.3, 0.32], 0.97, [100, -100]),
    "a tiny short": FewTerms.of([0, 0], [0.3, 1.2], 0.1, [2, -1e-2]),
    "refinery": FewTerms.of([0, 0, 0], [0.38, 0.33, 0.35], 0.7, [190, 105, -240], loc=-20),
}


def sampled(model, **options):
    return model.dist(method="sampling", **{"rtol": RTOL, **options})


def assert_matches(value, truth):
    assert_within_errors(value, truth, np.hypot(value.stderr, 1e-7 * np.abs(truth)))


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("tail", ["left", "right"])
def test_the_whole_law(name, tail):
    """A value that fell short of rtol would warn, and so fail."""
    model, dist = MODELS[name], sampled(MODELS[name])
    chance, quantile = ("cdf", "ppf") if tail == "left" else ("sf", "isf")
    assert dist.support() == (-np.inf, np.inf)
    for p in (0.5, 1e-2, 1e-4, 1e-9):
        x, q = getattr(model, quantile)(p), p if tail == "left" else 1 - p
        assert_matches(getattr(dist, chance)(x), p)
        assert_matches(getattr(dist, quantile)(p), x)
        assert_matches(dist.pdf(x), model.pdf(x))
        assert_matches(dist.stop_loss(x, tail=tail), model.stop_loss(x, tail))
        assert_matches(dist.expected_shortfall(q, tail=tail), model.expected_shortfall(q, tail))


@pytest.mark.parametrize(
    ("model", "x", "rtol"),
    [
        # The noise of a band's far end must not hide the misfit at the fold.
        (([1.27, 0.55], [0.865, 0.455], 0.959), np.linspace(-0.3, 0.1, 41), 1e-3),
        # With so little noise, the ripple of interpolated crossings would show.
        (([0.35, 0.4], [0.326, 0.92], 0.991), np.linspace(-0.2, 0.6, 81), 1e-3),
        # The coefficients that are left out all but cancel the last ones.
        (([2.02, 1.03], [0.363, 1.434], 0.979), np.linspace(3.5, 4.5, 21), 1e-2),
    ],
    ids=["a fold", "almost no noise", "aliasing"],
)
def test_the_density_between_the_nodes(model, x, rtol):
    model = FewTerms.of(*model, [1, -1])
    assert_matches(sampled(model, rtol=rtol, seed=1104).pdf(x), [model.pdf(at) for at in x])


@pytest.mark.parametrize("method", ["auto", "sampling"])
def test_a_spread_option(method):
    price = Spread(Side((80,), 0.25), Side((72,), 0.2), 0.4).calls([4])[0]
    assert round(price, 5) == 9.80003
    book = from_portfolio([80, -72], 0, [0.25, 0.2], 0.4, method=method)
    assert_matches(book.stop_loss(4), price)


@pytest.mark.parametrize("method", ["auto", "sampling"])
def test_a_quantile_at_zero(method):
    dist = sum_lognormal(0, [0.25, 0.25], weights=[1, -1], method=method)
    assert_within_errors(dist.median(), 0)
    assert_within_errors(dist.cdf(0), 0.5)


def test_the_errors_of_two_legs_are_not_skewed():
    """On one axis, plain Sobol' points leave nearly all of the error to the outermost ones."""
    model, seeds = FewTerms.of([0, 2.15], [1.27, 2.45], 0, [1, -1]), 30
    opposite = FewTerms.of([2.15, 0], [2.45, 1.27], 0, [1, -1])  # for quadrature, wild leg first
    x = np.array([opposite.isf(p) for p in (0.01, 0.02)])
    found = [sampled(model, seed=seed).pdf(-x) for seed in range(seeds)]
    truth = [opposite.pdf(point) for point in x]
    totals = sum(((np.asarray(each) - truth) / each.stderr) ** 2 for each in found)
    assert totals.max() < stats.chi2(seeds).isf(SIGNIFICANCE)


def test_a_tail_that_steepens_suddenly():
    """Beyond the bulk of the wild long leg, only the calm short one can lower the sum."""
    model = FewTerms.of([0, 0], [2.4, 0.17], -0.3, [2.6, -0.44])
    found = model.dist().cdf(model.ppf(1e-3))
    assert_matches(found, 1e-3)
    assert found.n < 100_000


@pytest.mark.parametrize(
    ("sigma", "corr", "short", "p"),
    [([1.48, 1.39], 0.9986, 0.8, 0.3), ([1.76, 1.64], 0.9995, 1.12, 0.7)],
)
def test_a_put_beside_the_cliff_of_a_tight_hedge(sigma, corr, short, p):
    """Much of the mass lies close to 0, so the cdf bends too sharply for one band."""
    model = FewTerms.of([0, 0], sigma, corr, [1, -short])
    x = model.ppf(p)
    assert_matches(sampled(model).stop_loss(x, tail="left"), model.stop_loss(x, "left"))


@pytest.mark.parametrize("seed", [1028, 1048, 1051])
def test_far_tails_of_large_calm_books(seed):
    """Their sums rise again far behind the origin, where a ray must not look for its crossing."""
    model = random_models.draw(seed, signed=True)
    options = {"weights": model.weights, "method": "sampling", "rtol": RTOL}
    dist = sum_lognormal(model.nu, model.Sigma, **options)
    x = float(dist.ppf(1e-30))
    assert_matches(dist.cdf(x), model.law.cdf(x))
    assert_matches(dist.pdf(x), model.law.pdf(x))


def test_options_beside_a_heavy_tail():
    """The call is so much larger than the put that parity would leave too few of its digits."""
    model = FewTerms.of([0, -3], [2.3, 1.2], 0.3, [1, -1])
    dist = model.dist(method="sampling")
    for p in (0.3, 0.5, 0.7, 0.995):
        x = model.ppf(p)
        for tail in ("left", "right"):
            found = dist.stop_loss(x, tail=tail)
            assert_matches(found, model.stop_loss(x, tail))
            assert found.n < 200_000


SIGNAL = FewTerms.of([0, -5, -5], [2.0, 2.0, 2.0], 0.3, [1, -1, -1])  # less its interference


def test_the_density_meets_rtol_on_both_sides_of_a_sharp_peak():
    """The cdf is almost flat just below 0, where a band's slope could take on another's error."""
    x, rtol = np.array([-0.02, -3e-3, -1e-4, 0, 3e-3]), 1e-3
    density = sampled(SIGNAL, rtol=rtol).pdf(x)
    assert_matches(density, [SIGNAL.pdf(point) for point in x])
    assert (density.relative_error <= rtol).all()


@pytest.mark.parametrize(
    ("sigma", "weight"), [([2.0, 3.0], 10), ([2.2, 2.1], 1), ([4.0, 3.0], 0.2)]
)
def test_the_density_at_the_cusp_of_a_sharp_peak(sigma, weight):
    """The cusp lies between a band's last two nodes. There the density is ∫ f(u) g(u) du."""
    sigma = np.array(sigma)
    total, log_ratio = sigma @ sigma, np.log(weight)
    log_size = log_ratio * sigma[0] ** 2 / total - sigma.prod() ** 2 / total / 2
    exact = stats.norm.pdf(log_ratio, scale=total**0.5) * np.exp(-log_size)
    dist = sum_lognormal(0, std=sigma, weights=[1, -weight], method="sampling", seed=1)
    assert_matches(dist.pdf([-1e-300, 0]), exact)


def test_a_rare_change_of_sign_under_a_strong_market():
    """The market scales the sum and not its sign, so the book without it has the same tail."""
    nu, own, weights = [-0.85, 1.5, 0.18], np.array([0.62, 0.45, 0.53]), [1, -1, -1]
    dist = sum_lognormal(nu, np.diag(own**2) + 1.9, weights=weights, method="sampling", seed=1)
    chance = dist.sf(0)
    assert_matches(chance, FewTerms.of(nu, own, 0.0, weights).sf(0))
    assert chance.n < 200_000


def test_a_put_struck_beside_a_sharp_peak():
    """It owes its value to draws far beyond its own band."""
    assert_matches(sampled(SIGNAL).stop_loss(-1e-3, tail="left"), SIGNAL.stop_loss(-1e-3, "left"))


def test_one_smooth_distribution():
    dist = sampled(MODELS["a tiny short"])
    x = dist.ppf(stats.norm.cdf(np.linspace(-7, 4, 5001)))
    assert (np.diff(x) > 0).all()
    assert_allclose(dist.ppf(dist.cdf(x)), x, rtol=1e-8)
    slope = (dist.logcdf(x + 1e-6) - dist.logcdf(x - 1e-6)) / 2e-6
    assert_allclose(slope * dist.cdf(x), dist.pdf(x), rtol=1e-4)


def test_negative_weights_mirror_the_positive_sum(trio):
    mirror = sum_lognormal(trio.nu, trio.Sigma, weights=-1, method="sampling")
    assert mirror.support() == (-np.inf, 0)
    assert_array_equal(mirror.sf([-0.1, -3, -90]), trio.cdf([0.1, 3, 90]))
    assert_array_equal(mirror.ppf(1e-9), -trio.isf(1e-9))
    assert_allclose(mirror.stop_loss(-4), trio.stop_loss(4, tail="left"), rtol=1e-12)
    assert_allclose(mirror.contributions(0.25), -trio.contributions(0.75), rtol=1e-12)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_singular_sigma_bounds_the_sum(sign):
    """With X = exp(Z / 2), the sum X² − 2X is (X − 1)² − 1."""
    dist = sum_lognormal(0, [[1, 0.5], [0.5, 0.25]], weights=[sign, -2 * sign])
    assert_allclose(dist.support(), [-1, np.inf] if sign > 0 else [-np.inf, 1])
    x = np.array([-1 + 1e-6, -0.5, 0.5, 30])
    reach, term = np.sqrt(x + 1), stats.lognorm(0.5)
    assert_matches(
        dist.cdf(x) if sign > 0 else dist.sf(-x), term.cdf(1 + reach) - term.cdf(1 - reach)
    )


def test_moments_and_expect():
    model = MODELS["refinery"]
    dist, means = sampled(model), model.weights * np.exp(model.Sigma.diagonal() / 2)
    mean, variance = model.loc + means.sum(), means @ np.expm1(model.Sigma) @ means
    assert_allclose(dist.stats("mv"), [mean, variance], rtol=1e-12)
    assert_within_errors(dist.expect(lambda x: (x - mean) ** 2), variance)
    assert_within_errors(dist.expect(lambda x: x**3), dist.moment(3))
    draws = dist.rvs(20_000, random_state=0)
    assert_within_errors(draws.mean(), mean, np.sqrt(variance / len(draws)))


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("tail", "q"), [("left", 1e-6), ("left", 0.2), ("right", 1 - 1e-6)])
def test_scenarios_agree_with_the_shortfall_and_the_contributions(name, tail, q):
    model = MODELS[name]
    dist, x = sampled(model), model.ppf(q)
    draws = dist.rvs_conditional(x, 4000, tail=tail, random_state=0)
    terms, size = np.asarray(draws) * model.weights, draws.effective_size
    sums, parts = model.loc + terms.sum(axis=1), dist.contributions(q, tail=tail)
    assert (sums <= x).all() if tail == "left" else (sums > x).all()
    assert_within_errors(sums.mean(), model.expected_shortfall(q, tail), sums.std() / size**0.5)
    errors = np.hypot(parts.stderr, terms.std(axis=0) / size**0.5)
    assert_within_errors(parts, terms.mean(axis=0), errors)


@pytest.mark.parametrize("method", ["sequential", "tilted", "stratified"])
def test_the_papers_methods_name_the_one_to_use(method):
    with pytest.raises(ValueError, match=r"positive.*(auto|sampling)"):
        MODELS["spread"].dist(method=method).cdf(0)


def test_the_error_at_a_seam_where_two_terms_carry_all_the_spread():
    """Regression would halve the stated error there, and not the true one."""
    nu, sigma = np.r_[-0.15, 0.8, [-22] * 4], np.r_[1.361, 1.539, [0.3] * 4]
    Sigma, weights = np.diag(sigma**2), [1, -1, 1, 1, 1, 1]
    Sigma[0, 1] = Sigma[1, 0] = -0.016 * sigma[0] * sigma[1]
    exact = stats.norm.cdf((nu[0] - nu[1]) / np.sqrt([1, -1] @ Sigma[:2, :2] @ [1, -1]))
    options = {"weights": weights, "method": "sampling"}
    found = [sum_lognormal(nu, Sigma, **options, seed=seed).sf(0.0) for seed in range(40)]
    scores = np.array([(value - exact) / value.stderr for value in found])
    assert stats.f(len(scores), 31).sf(np.mean(scores**2)) > SIGNIFICANCE
