"""The code on the page of recipes, against values that are found in other ways."""

import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import integrate, stats

from sln_dist import from_asian, from_portfolio

from .agreement import SIGMAS, assert_within_errors

PAGE = Path(__file__).parents[1] / "docs" / "recipes.md"
DRAWS = 400_000


@pytest.fixture(scope="module")
def page():
    names = {}
    for code in re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL):
        exec(code, names)
    return SimpleNamespace(**names)


def assert_rounds_to(value, stderr, quoted, step):
    assert np.all(np.abs(value - np.asarray(quoted)) <= step / 2 + SIGMAS * stderr)


def assert_is_share(p, events):
    noise = np.sqrt(p * (1 - p) / len(events))
    assert_within_errors(p, events.mean(), np.hypot(noise, getattr(p, "stderr", 0)))


def test_three_point_estimates(page):
    found = page.total_of([(1, 4, 8), (2, 6, 11)]).ppf([0.1, 0.5, 0.9])
    assert_rounds_to(found, found.stderr, [5.06, 10.30, 16.56], 0.01)


@pytest.mark.parametrize("estimate", [(1, 4, 8), (1, 5, 8), (10, 11, 90), (-3, -1, 0)])
def test_one_estimate_keeps_its_three_points_whatever_its_skew(page, estimate):
    assert page.total_of([estimate]).ppf([0.1, 0.5, 0.9]) == pytest.approx(estimate, abs=1e-9)


@pytest.mark.parametrize(("mean", "std"), [(0, 1), (-3, 2)])
def test_a_normal_term(page, mean, std):
    def integrand(z):
        return stats.norm.pdf(z) * stats.norm.cdf(-np.exp(z), mean, std)

    truth = integrate.quad(integrand, -12, 12, epsabs=1e-12)[0]
    assert mean or truth == pytest.approx(0.1759156, abs=5e-8)
    p = page.plus_normal(mean, std).cdf(0)
    # The page says that the term is off by Z² / 2c, which moves a probability by under 1 / 2c.
    assert abs(p - truth) <= SIGMAS * p.stderr + 1 / 2e7


@pytest.mark.parametrize("withdrawals", [np.full(30, 40e3), 30e3 * 1.03 ** np.arange(30)])
def test_savings_last_as_often_as_in_a_simulated_account(page, withdrawals):
    rng, balance, lasts = np.random.default_rng(0), 1e6, True
    for amount in withdrawals:
        balance = balance * rng.lognormal(0.05 - 0.12**2 / 2, 0.12, DRAWS) - amount
        lasts &= balance >= 0
    assert_is_share(page.balance_needed(withdrawals, 30, 0.05, 0.12).cdf(1e6), lasts)


def test_a_ratio(page):
    assert_rounds_to(page.ratio, page.ratio_error, 0.8201, 1e-4)
    z = np.random.default_rng(0).normal(size=(5, DRAWS))
    scores = np.sqrt(0.3) * z[0] + np.sqrt(0.7) * z[1:]
    x = np.c_[[60, 40, 70, 30]] * np.exp(np.c_[[0.2, 0.05, 0.1, 0.15]] * scores)
    ratios = (x[0] + x[1]) / (x[2] + x[3])
    assert_is_share(0.05, ratios <= page.ratio)
    assert_is_share(0.004 * page.density, np.abs(ratios - page.ratio) < 0.002)


def test_a_layer(page):
    assert_within_errors(page.layer, page.payment, page.layer_error + page.payment.stderr)
    logs = np.random.default_rng(0).multivariate_normal(page.loss.nu, page.loss.Sigma, DRAWS)
    paid = np.clip(np.exp(logs).sum(axis=1) - 1200, 0, 300)
    assert_within_errors(page.layer, paid.mean(), np.hypot(stats.sem(paid), page.layer_error))


def black(forward, strike, std):
    d = np.log(forward / strike) / std + std / 2
    return forward * stats.norm.cdf(d) - strike * stats.norm.cdf(d - std)


def test_gamma_of_one_term_is_black_and_scholes(page):
    values, errors = page.gammas(from_portfolio(80, 0.03, 0.25, 0, horizon=2), 90, [80])
    std = 0.25 * np.sqrt(2)
    truth = np.exp(0.06) * stats.norm.pdf((np.log(80 / 90) + 0.06) / std + std / 2) / (80 * std)
    assert_within_errors(values, truth, errors + 1e-12 * truth)


def expected_over_a_score(function):
    z, weights = np.polynomial.hermite_e.hermegauss(80)
    return weights @ function(z) / weights.sum()


def second_difference(price, a, b):
    """The derivative along a and then b, by Richardson's rule, and a bound on its error."""

    def at(h):
        signs = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
        return sum(i * j * price(h * (i * a + j * b)) for i, j in signs) / (4 * h**2)

    fine, coarse = ((4 * at(h) - at(2 * h)) / 3 for h in (0.1, 0.2))
    return fine, abs(fine - coarse)


def test_gammas_of_two_terms_are_differences_of_exact_prices(page):
    def price(move):
        long, short = np.array([80, 72]) + move
        return expected_over_a_score(
            lambda z: black(
                long * np.exp(0.1 * z - 0.1**2 / 2),  # 0.1 is 0.4 of its volatility
                4 + short * np.exp(0.2 * z - 0.2**2 / 2),
                np.sqrt(0.25**2 - 0.1**2),
            )
        )

    found = [[second_difference(price, a, b) for a in np.eye(2)] for b in np.eye(2)]
    truth, noise = np.moveaxis(found, -1, 0)
    values, errors = page.gammas(page.spread, 4, [80, 72])
    assert_within_errors(values, truth, errors + noise)
    assert (errors < 0.05 * np.abs(truth)).all()


def test_gamma_of_an_average(page):
    def price(move):
        """Of fixings at 1 and 2. Given the first, it is an option on the second."""

        def given_first(z):
            first = (100 + move) * np.exp(0.3 * z - 0.3**2 / 2)
            strike = 200 - first
            call = np.where(strike > 0, black(first, np.abs(strike), 0.3), first - strike)
            return stats.norm.pdf(z) * call / 2

        return integrate.fixed_quad(given_first, -10, 10, n=1000)[0]

    truth, noise = second_difference(price, 1, 1)
    values, errors = page.gammas(from_asian(100, 0, 0.3, [1, 2]), 100, [100, 100])
    assert_within_errors(values.sum(), truth, errors.sum() + noise)


def test_losses_that_may_not_occur(page):
    rng = np.random.default_rng(0)
    amounts = np.exp(rng.multivariate_normal(page.claims.nu, page.claims.Sigma, DRAWS))
    totals = (amounts * (rng.random(amounts.shape) < [0.1, 0.02, 0.3])).sum(axis=1)
    assert page.total.cdf(0) == pytest.approx(0.9 * 0.98 * 0.7)
    assert_is_share(0.995, totals <= (x := page.total.ppf(0.995)))
    assert_within_errors(page.beyond, totals[totals > x].mean(), stats.sem(totals[totals > x]))


def test_a_continuous_average(page):
    """Linetsky (2004) gives seven digits and more, and halving the steps shows what they leave."""
    rougher = np.exp(-0.05) * (4 * page.coarse - page.call_on_average(16)) / 3
    assert abs(page.continuous - 0.2464157) < 0.5e-7 + abs(page.continuous - rougher) < 1e-5


def monthly_paths(scores, variance):
    return np.exp((scores * np.sqrt(1 / 12) + (0.05 - variance / 2) / 12).cumsum(axis=1))


def assert_is_mean(found, draws):
    assert_within_errors(found, draws.mean(), np.hypot(stats.sem(draws), found.stderr))


def test_a_floating_strike(page):
    prices = 100 * monthly_paths(np.random.default_rng(0).normal(0, 0.3, (DRAWS, 12)), 0.09)
    assert_is_mean(page.floating, np.maximum(prices[:, -1] - prices.mean(axis=1), 0))


def test_an_asian_option_on_several_assets(page):
    scores = np.random.default_rng(0).multivariate_normal([0, 0], page.cov, (DRAWS // 2, 12))
    baskets = monthly_paths(scores, np.diag(page.cov)) @ [60, 40]
    assert_is_mean(page.on_basket, np.maximum(baskets.mean(axis=1) - 100, 0))


def test_rayleigh_fading(page):
    rng = np.random.default_rng(0)
    z = rng.normal(size=(5, DRAWS))
    levels = np.c_[[0, -18, -20, -23]] + 6 * (np.sqrt(0.4) * z[0] + np.sqrt(0.6) * z[1:])
    signal, *others = 10 ** (levels / 10)
    assert_is_share(page.outage, signal * rng.exponential(size=DRAWS) < 10**0.5 * sum(others))
