"""Users ask at any x, so wild models are asked far beyond their quantiles."""

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import minimize
from scipy.special import log_ndtr, logsumexp, ndtr
from scipy.stats import norm

from sln_dist import sum_lognormal

from ...agreement import SIGMAS, assert_within_errors
from ...exact.wild import wild_models

ROUNDING = 1e-11  # relative, of sums whose sides cancel


@pytest.mark.filterwarnings("ignore::sln_dist.AccuracyWarning")
@settings(max_examples=10)
@given(wild_models())
def test_the_cdf_rises_within_its_bounds_and_prices_keep_parity(wild):
    dist, x = wild.dist(rtol=1e-2, workers=1), wild.grid[::2]
    cdf, sf = dist.cdf(x), dist.sf(x)
    assert (np.diff(cdf) >= 0).all()
    assert (np.diff(sf) <= 0).all()
    for found, tail in ((cdf, "left"), (sf, "right")):
        least, most = np.exp(wild.log_tail_bounds(x, tail))
        room = np.minimum(SIGMAS * found.stderr, found) + ROUNDING * found + 1e-320
        assert (least - room <= found).all()
        assert (found <= most + room).all()
    call, put = dist.stop_loss(x), dist.stop_loss(x, tail="left")
    mean = wild.weights @ np.exp(wild.sigma**2 / 2)
    rounding = ROUNDING * (np.abs(x) + np.abs(wild.weights) @ np.exp(wild.sigma**2 / 2))
    assert_within_errors(call - put, mean - x, call.stderr + put.stderr + rounding)
    assert min(call.min(), put.min()) >= 0


def spread_log_cdf(std, corr, short, x, z):
    """ln P(X₀ − short X₁ ≤ x), by the trapezoid rule over these scores of X₁."""
    hurdle = np.log(np.maximum(x + short * np.exp(std[1] * z), 1e-300))
    scores = (hurdle - corr * std[0] * z) / (std[0] * np.sqrt(1 - corr**2))
    return logsumexp(log_ndtr(scores) + norm.logpdf(z)) + np.log(z[1] - z[0])


@pytest.mark.parametrize(
    ("std", "corr", "short", "x"),
    [([2, 0.03], -0.5, 0.03, -0.9), ([3, 0.1], -0.5, 0.001, -1), ([2.5, 0.02], 0.3, 5, -40)],
)
def test_the_far_side_of_a_volatile_long_less_a_calm_short(std, corr, short, x):
    """At the design point the long term underflows, though it is all of the sum at the medians."""
    dist = sum_lognormal([0, 0], std=std, corr=corr, weights=[1, -short])
    assert (dist.cdf(x), dist.pdf(x), dist.stop_loss(x, tail="left")) == (0, 0, 0)
    assert dist.stop_loss(x) == pytest.approx(np.exp(np.square(std) / 2) @ [1, -short] - x)
    first = np.log(-x / short) / std[1]  # the score at which the short leg alone gets there
    z = first + np.linspace(0, 30, 600_001)
    log_p = dist.logcdf(x)
    step_error = first * (z[1] - z[0])  # the integrand may start with a jump
    assert log_p < log_ndtr(-first) + SIGMAS * log_p.stderr
    truth = spread_log_cdf(std, corr, short, x, z)
    assert_within_errors(log_p, truth, np.hypot(log_p.stderr, step_error / 2))


def test_the_density_where_the_probit_is_almost_flat():
    """The crossings' bias changes there much faster than the tail does."""
    (long, short), corr = (3.2, 3.23), 0.999999
    z, step = np.linspace(-10, 10, 200_001, retstep=True)
    x = np.array([-1.5e-4, -0.00014308991, -8e-5, -2e-5])
    hurdle, spread = np.maximum(x[:, None] + np.exp(short * z), 1e-300), np.sqrt(1 - corr**2) * long
    heights = norm.pdf(np.log(hurdle), corr * long * z, spread) / hurdle
    dist = sum_lognormal([0, 0], std=[long, short], corr=corr, weights=[1, -1])
    assert_within_errors(dist.pdf(x), heights @ norm.pdf(z) * step)
    chances = ndtr((np.log(hurdle) - corr * long * z) / spread)
    assert_within_errors(dist.cdf(x), chances @ norm.pdf(z) * step)


@pytest.mark.parametrize(
    ("std", "corr", "short", "x"),
    [([0.3, 0.01], 0.9, 4e-4, -3e-6), ([0.46, 0.22], 0.98, 0.02, 1e-3), ([2, 0.05], -0.2, 1e-5, 0)],
)
def test_a_wall_far_beyond_the_body_takes_few_runs(std, corr, short, x, caplog):
    """The long term must all but vanish before the short one matters."""
    with caplog.at_level("DEBUG", "sln_dist"):
        log_p = sum_lognormal([0, 0], std=std, corr=corr, weights=[1, -short]).logcdf(x)
    assert_within_errors(log_p, spread_log_cdf(std, corr, short, x, np.linspace(-60, 60, 400_001)))
    assert sum(message.startswith("band") for message in caplog.messages) < 12


def test_a_hedged_long_has_a_far_fold_of_its_own():
    """Above −70 all shorts may vanish, but it is 1e60 times likelier that the long passes them."""
    corr = [
        [1, -0.967488, 0.952906, 0.902473, 0.972330],
        [None, 1, -0.984272, -0.949150, -0.999687],
        [None, None, 1, 0.901624, 0.981939],
        [None, None, None, 1, 0.948584],
        [None, None, None, None, 1],
    ]
    std, weights = [1.77, 0.01165, 1.015, 0.1952, 0.09066], [-15.83, -4.763, 2.18, -63.23, -524]
    dist = sum_lognormal(0, std=std, corr=corr, weights=weights, rtol=1e-2)
    assert dist.sf(-70) > dist.sf(0) > 0


def test_a_fold_that_recedes_across_a_band():
    """At the band's middle another design point is far nearer, and at its inner end this one is."""
    loadings = np.array(
        [
            [1.0, 0.0, 0.0, 0.0, 0.0],
            [0.9989, 0.0479, 0.0, 0.0, 0.0],
            [-0.9981, 0.0192, 0.0593, 0.0, 0.0],
            [0.9996, -0.0134, -0.0175, 0.0187, 0.0],
            [-0.9993, -0.0086, -0.0224, 0.0087, 0.0275],
        ]
    )
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    A = np.array([[0.036], [0.013], [0.055], [0.358], [0.443]]) * loadings
    weights, x = np.array([10.416, 0.005, -15.172, -0.021, 7.26]), -0.414
    dist = sum_lognormal(0, A @ A.T, weights=weights, rtol=1e-2)
    inside = {"type": "ineq", "fun": lambda z: x - weights @ np.exp(A @ z)}
    nearest = minimize(lambda z: z @ z / 2, np.zeros(5), constraints=inside)
    assert nearest.success
    # The boundary's curvature is worth a factor of about 25, and the other mode is 1e10 times less.
    assert abs(dist.logcdf(x) - log_ndtr(-np.linalg.norm(nearest.x))) < 5
