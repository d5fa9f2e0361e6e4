"""`expect` gives no finite error for a mean that does not exist, and finds those that do."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, gamma, logsumexp

from sln_dist import AccuracyWarning, sum_lognormal

from ..agreement import assert_within_errors


def pair(weights, std=(0.2, 0.3), **options):
    return sum_lognormal([0, 0], std=std, corr=0.5, weights=weights, **options)


BOOK, HEDGED, CALM = pair([50, 50]), pair([100, -50]), pair([50, 50], [0.001, 0.002])
SELDOM_NEGATIVE = pair([100, -40], [0.1, 0.1])  # with probability 3e-20
ONE = sum_lognormal(0, 0.25)


@pytest.mark.parametrize(
    ("dist", "func", "limit"),
    [
        (BOOK, lambda s: np.exp(0.01 * s), np.inf),
        (BOOK, lambda s: -math.exp(1e-12 * s), -np.inf),
        (BOOK, lambda s: math.exp(s**0.1), np.inf),
        (BOOK, lambda s: math.exp(1 / s), np.inf),
        (BOOK, lambda s: math.exp(1e-6 * s) * math.sin(s) ** 2, np.inf),
        (BOOK, lambda s: math.exp(max(s - 1e5, 0)), np.inf),
        (CALM, lambda s: math.exp(10 * (s - 100)), np.inf),
        (HEDGED, lambda s: 1 - math.exp(-1e-7 * s), -np.inf),
        (pair([100, -1], method="sampling"), lambda s: -np.exp(-0.05 * s), -np.inf),
        (HEDGED, lambda s: math.sinh(0.01 * s), np.nan),
        (ONE, lambda s: math.exp(2 * math.log(s) ** 2), np.nan),
        (HEDGED, lambda s: 1 / s, np.nan),
        (SELDOM_NEGATIVE, lambda s: 1 / s**2, np.nan),
        (ONE, lambda s: 1 / (s - 1), np.nan),
        (BOOK, lambda s: s + 1e-6 / abs(s - 130), np.nan),
        (BOOK, lambda s: 1 / (s - 130) if s > 130 else 0, np.nan),
        (BOOK, lambda s: 10 * (s // 1) + 1 / (s - 100.5), np.nan),
        (sum_lognormal([0, 0], [[1, -1], [-1, 1]]), lambda s: (s - 2) ** -0.5, np.nan),
    ],
)
def test_no_mean(dist, func, limit):
    with pytest.warns(AccuracyWarning, match="does not converge"):
        found = dist.expect(func)
    np.testing.assert_equal([found, found.stderr], [limit, np.inf])


@pytest.mark.parametrize("conditional", [False, True])
def test_a_pole_at_a_limit(conditional):
    with pytest.warns(AccuracyWarning, match="does not converge"):
        assert BOOK.expect(lambda s: 1 / (s - 90), lb=90, conditional=conditional).stderr == np.inf


def log_mean_of_book(log_func):
    """By the trapezoidal rule over both normal scores."""
    z, step = np.linspace(-30, 30, 601, retstep=True)
    s = 50 * np.exp(0.2 * z[:, None]) + 50 * np.exp(0.3 * (0.5 * z[:, None] + 0.75**0.5 * z))
    return logsumexp(log_func(s) + stats.norm.logpdf(z) + stats.norm.logpdf(z)[:, None], b=step**2)


@pytest.mark.parametrize(
    ("func", "log_func"),
    [
        (lambda s: s**58, lambda s: 58 * np.log(s)),
        (lambda s: 1 / s, lambda s: -np.log(s)),
        (lambda s: math.exp(-s), np.negative),
        (lambda s: 1 / (1 + math.exp(s / 5 - 20)), lambda s: np.log(expit(20 - s / 5) + 1e-300)),
        (lambda s: np.log(1 + np.exp(s / 5)), lambda s: np.log(np.logaddexp(0, s / 5))),
        (lambda s: s * [1][int(s) // 10**6], np.log),  # an IndexError far out
    ],
)
def test_a_mean_despite_an_overflow_or_an_error_far_out(func, log_func):
    assert_within_errors(BOOK.expect(func), np.exp(log_mean_of_book(log_func)))


def test_mass_far_beyond_where_the_integrand_first_fades():
    cap = 3000
    found = ONE.expect(lambda s: math.exp(0.1 * min(s, cap)))
    z, step = np.linspace(-10, np.log(cap) / 0.5, 2_000_001, retstep=True)
    heights = np.exp(0.1 * np.exp(0.5 * z) + stats.norm.logpdf(z))
    below = step * (heights.sum() - heights[-1] / 2)
    assert found == pytest.approx(below + np.exp(0.1 * cap) * stats.norm.sf(z[-1]), rel=1e-6)
    assert ONE.expect(lambda s: math.exp(0.1 * s), ub=cap) == pytest.approx(below, rel=1e-6)


@pytest.mark.parametrize("order", [0.2, 0.5, 0.7])
def test_a_pole_that_has_an_integral(order):
    found = sum_lognormal(0, 1, rtol=0.1).expect(lambda s: abs(math.log(s)) ** -order)
    assert_within_errors(found, 2 ** (-order / 2) * gamma((1 - order) / 2) / np.sqrt(np.pi))


@pytest.mark.parametrize("edge", [0.3, 0.9, 1.0, 2.0])
def test_a_function_that_is_undefined_at_its_limits(edge):
    def func(s):
        return math.log(s - edge) + math.log(2 * edge - s)

    truth = stats.lognorm(0.5).expect(func, lb=edge, ub=2 * edge, epsabs=0, epsrel=1e-11, limit=200)
    assert_within_errors(ONE.expect(func, lb=edge, ub=2 * edge), truth)


def test_an_error_where_the_mass_lies_is_raised():
    with pytest.raises(ValueError, match=r"math domain error|expected a positive input"):
        HEDGED.expect(math.log)
