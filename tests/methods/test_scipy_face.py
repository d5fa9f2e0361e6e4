"""The methods and attributes of a frozen scipy distribution, and scipy's conventions for them."""

import itertools
import math
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

from sln_dist import (
    AccuracyWarning,
    Estimate,
    EstimateArray,
    SumLognormal,
    from_asian,
    from_decibels,
    from_moments,
    from_portfolio,
    sum_lognormal,
)
from sln_dist._model import moments as _moments

from ..agreement import SIGNIFICANCE, assert_identical, assert_within_errors

OF_X = ["pdf", "logpdf", "cdf", "logcdf", "sf", "logsf"]
OF_Q = ["ppf", "isf"]
METHODS = ["auto", "sampling", "sequential", "tilted", "stratified"]
PEER = stats.lognorm(0.5)


def test_has_all_that_a_frozen_lognorm_has(trio):
    assert isinstance(trio, type(PEER))
    assert isinstance(trio, SumLognormal)
    assert [name for name in dir(PEER) if name[0] != "_" and not hasattr(trio, name)] == []
    assert isinstance(trio.dist, stats.rv_continuous)
    assert (trio.args, trio.kwds, trio.dist.numargs) == ((), {}, 0)
    assert (trio.a, trio.b) == trio.support() == trio.dist.support() == (0, np.inf)


def test_parameters_are_read_only(trio):
    with pytest.raises(AttributeError):
        trio.loc = 1
    with pytest.raises(ValueError, match="read-only"):
        trio.nu[0] = 1


@pytest.mark.parametrize("name", OF_X + OF_Q)
def test_functions_match_the_quadrature(trio, trio_law, name):
    points = np.array([0.7, 3, 12] if name in OF_X else [1e-4, 0.3, 0.9])
    assert_within_errors(getattr(trio, name)(points), getattr(trio_law, name)(points))
    assert_array_equal(getattr(trio.dist, name)(points), getattr(trio, name)(points))


def test_median_and_interval(trio, trio_law):
    assert_within_errors(trio.median(), trio_law.ppf(0.5))
    low, high = trio.interval([0.5, 0.99])
    assert_within_errors(low, trio_law.ppf([0.25, 0.005]))
    assert_within_errors(high, trio_law.ppf([0.75, 0.995]))
    assert trio.interval(1) == trio.support()
    assert trio.interval(0) == (trio.median(), trio.median())
    assert np.isnan(trio.interval(np.nan)).all()


def test_loc_and_weights(make_trio, trio_law):
    dist = make_trio(weights=2, loc=-10)
    assert dist.support() == (-10, np.inf)
    assert_within_errors(dist.cdf(-4), trio_law.cdf(3))
    assert_within_errors(dist.pdf(-4), trio_law.pdf(3) / 2)
    assert_within_errors(dist.isf(0.01), 2 * trio_law.isf(0.01) - 10)


# Edge conventions


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", OF_X + OF_Q)
def test_edges_are_those_of_lognorm(make_trio, method, name):
    edges = [np.nan, -np.inf, np.inf, -1, 0] + ([2] if name in OF_X else [1, 1.5, -1e-300])
    function = getattr(make_trio(loc=2, method=method), name)
    expected = getattr(stats.lognorm(0.5, loc=2), name)(edges)
    result = function(edges)
    assert_array_equal(result, expected)
    assert_array_equal(result.stderr, np.where(np.isnan(expected), np.nan, 0))
    assert_array_equal([function(edge) for edge in edges], expected)
    assert function([]).shape == (0,)


@pytest.mark.parametrize("name", OF_X + OF_Q)
def test_edges_leave_their_neighbours_alone(trio, name):
    function = getattr(trio, name)
    assert_identical(function([np.nan, 0.6, -1, np.inf])[1], function(0.6))


def test_the_extreme_floats(trio):
    x = [5e-324, 1e-300, 1e300, np.finfo(float).max]
    assert_array_equal(
        [trio.cdf(x), trio.sf(x), trio.pdf(x)], [[0, 0, 1, 1], [1, 1, 0, 0], [0] * 4]
    )


@pytest.mark.parametrize("name", [*OF_X, *OF_Q, "stop_loss", "expected_shortfall"])
@pytest.mark.parametrize("shape", [(), (1,), (0,), (2, 0), (2, 3), (1, 2, 1)])
def test_results_take_the_shape_of_the_argument(trio, name, shape):
    result = getattr(trio, name)(np.full(shape, 0.75))
    assert type(result) is (EstimateArray if shape else Estimate)
    assert result.shape == np.shape(result.stderr) == np.shape(result.n) == shape
    assert result.dtype == np.float64


@pytest.mark.parametrize("shape", [(), (0,), (2, 1)])
def test_contributions_add_an_axis(trio, shape):
    assert trio.contributions(np.full(shape, 0.25)).shape == (*shape, 3)


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        lambda x: x.astype(np.int8),
        lambda x: x.astype(np.float32),
        lambda x: x.astype(">f8"),
        lambda x: x.astype(object),
        lambda x: np.broadcast_to(x, x.shape),
    ],
)
def test_forms_of_an_argument(trio, convert):
    x = np.array([[1.0, 2, 3], [4, 5, 6]])
    given = convert(x.copy())
    assert_identical(trio.cdf(given), trio.cdf(x))
    assert_array_equal(given, x)


def test_the_callers_floating_point_settings_do_not_matter(make_trio, trio):
    with np.errstate(all="raise"):
        dist = make_trio()
        assert_identical(dist.pdf([0, 3, 1e300]), trio.pdf([0, 3, 1e300]))
        assert np.geterr()["under"] == "raise"


# Draws


@pytest.mark.parametrize("size", [None, (), 0, 1, 4, np.int64(2), (2, 3), [2, 0], np.array([1, 2])])
def test_size_is_scipys(trio, size):
    draws, expected = trio.rvs(size, 0), PEER.rvs(size, 0)
    assert (type(draws), draws.shape, draws.dtype) == (type(expected), expected.shape, np.float64)
    assert trio.rvs_conditional(2, size, random_state=0).shape == (*expected.shape, 3)


def test_draws_follow_the_law(make_trio, trio_law):
    draws = make_trio(weights=2, loc=-10).rvs(2000, random_state=0)
    assert stats.kstest((draws + 10) / 2, trio_law.cdf).pvalue > SIGNIFICANCE


def test_without_a_seed_draws_come_from_the_global_generator(make_trio):
    dist = make_trio()
    assert dist.random_state is PEER.random_state
    twin = np.random.RandomState()
    twin.set_state(dist.random_state.get_state())
    assert_array_equal(dist.rvs(5), dist.rvs(5, twin))


@pytest.mark.parametrize(
    "make_seed", [int, np.random.RandomState, np.random.default_rng, np.random.SeedSequence]
)
def test_a_seed_repeats_the_draws_and_the_estimates(make_trio, make_seed):
    one, same, other = (make_trio(seed=make_seed(seed)) for seed in (1, 1, 2))
    assert one.cdf(3) == same.cdf(3) != other.cdf(3)
    assert one.rvs() == same.rvs() != other.rvs()
    assert one.rvs() != one.rvs()


def test_random_state_steers_the_draws_and_not_the_estimates(make_trio, trio):
    dist = make_trio()
    dist.random_state = 7
    assert dist.random_state is dist.dist.random_state
    dist.rvs(3, random_state=8)
    assert_array_equal(dist.rvs(4), trio.rvs(4, np.random.RandomState(7)))
    assert dist.cdf(3) == trio.cdf(3)


def test_seeds_beyond_32_bits(trio):
    assert trio.rvs(random_state=2**40) == trio.rvs(random_state=np.int64(2**40))


# One term


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("nu", "sigma"), [(0, 1), (-3, 0.05), (2, 2.5)])
def test_one_term_is_lognorm(nu, sigma, method):
    dist = sum_lognormal(nu, sigma**2, weights=3, method=method)
    peer = stats.lognorm(sigma, scale=3 * np.exp(nu))
    q = np.array([1e-200, 1e-12, 0.01, 0.4, 0.5, 0.9])
    x = np.r_[peer.ppf(q), peer.isf(q)]
    for name in OF_X + OF_Q:
        points = x if name in OF_X else q
        result = getattr(dist, name)(points)
        assert_allclose(result, getattr(peer, name)(points), rtol=1e-10, err_msg=name)
        assert (result.method, result.stderr.any()) == ("exact", False)
    assert_allclose(dist.stats("mvsk"), peer.stats("mvsk"), rtol=1e-10)
    assert_allclose(dist.entropy(), peer.entropy(), rtol=1e-10)
    assert_allclose(dist.interval(0.9), peer.interval(0.9), rtol=1e-10)
    assert_allclose(dist.expect(np.log), nu + np.log(3), rtol=1e-10)
    for k in range(7):
        assert_allclose(dist.moment(k), 3**k * np.exp(k * nu + (k * sigma) ** 2 / 2), rtol=1e-10)


def test_one_term_draws_what_lognorm_draws():
    assert_allclose(sum_lognormal(0, 0.25).rvs(5, 3), PEER.rvs(5, 3), rtol=1e-14)


# Moments

NU = np.array([0.1, -0.4, 0.3, 0.0])
FACTORS = np.array([[0.4, 0.1, 0], [-0.3, 0.2, 0.1], [0.1, -0.5, 0.2], [0, 0, 0]])
SIGMA = FACTORS @ FACTORS.T
WEIGHTS = np.array([1, 2.5, 0.5, 1.5])


def raw_moment(order, nu=NU, Sigma=SIGMA, weights=WEIGHTS):
    """Multiply out the power: each product of terms is itself log-normal."""
    return math.fsum(
        np.prod(weights[i]) * np.exp(nu[i].sum() + Sigma[np.ix_(i, i)].sum() / 2)
        for i in map(list, itertools.product(range(len(nu)), repeat=order))
    )


def shifted_moment(order, shift):
    return sum(math.comb(order, k) * raw_moment(k) * shift ** (order - k) for k in range(order + 1))


@pytest.mark.parametrize("loc", [0, 2, -3])
@pytest.mark.parametrize("order", range(7))
def test_raw_moments(order, loc):
    result = sum_lognormal(NU, SIGMA, weights=WEIGHTS, loc=loc).moment(order)
    assert_allclose(result, shifted_moment(order, loc), rtol=1e-11)
    assert (result.stderr, result.method) == (0, "exact")


def test_stats():
    dist = sum_lognormal(NU, SIGMA, weights=WEIGHTS, loc=2)
    second, third, fourth = (shifted_moment(k, -raw_moment(1)) for k in (2, 3, 4))
    m, v, s, k = dist.stats("mvsk")
    expected = raw_moment(1) + 2, second, third / second**1.5, fourth / second**2 - 3
    assert_allclose([m, v, s, k], expected, rtol=1e-9)
    assert dist.stats() == (dist.mean(), dist.var()) == (m, v)
    assert (dist.stats("km"), dist.stats(moments="s")) == ((m, k), s)
    assert_allclose(dist.std(), np.sqrt(second), rtol=1e-11)
    assert [value.stderr for value in (m, v, s, k, dist.std())] == [0] * 5


@pytest.mark.parametrize("sigma", [1e-6, 0.5, 5])
def test_cumulants_of_independent_terms_add_at_any_spread(sigma):
    e = np.expm1(sigma**2)  # lognorm's own formulas cancel for a small sigma
    v, s, k = e * (1 + e), (e + 3) * np.sqrt(e), e**4 + 6 * e**3 + 15 * e**2 + 16 * e
    assert_allclose(
        sum_lognormal(0, [sigma**2] * 9).stats("vsk"), [9 * v, s / 3, k / 9], rtol=1e-12
    )


def test_moments_that_overflow_are_infinite():
    dist = sum_lognormal(500, [1, 1])
    assert np.isfinite([dist.mean(), dist.std(), *dist.stats("sk")]).all()
    assert [dist.var(), *map(dist.moment, range(2, 7))] == [np.inf] * 6
    assert sum_lognormal(0, [400, 400]).moment(4) == np.inf
    assert sum_lognormal(0, [1] * 5).moment(200) == np.inf


def test_kurtosis_of_many_terms_is_sampled_and_says_so(monkeypatch):
    factors = np.random.default_rng(0).normal(0.2, 0.2, (60, 4))
    exact = sum_lognormal(0, factors @ factors.T)
    expected = exact.stats("k"), exact.moment(4)
    monkeypatch.setattr(_moments, "_MOST_PRODUCTS", 0)
    dist = sum_lognormal(0, factors @ factors.T)
    for result, truth in zip((dist.stats("k"), dist.moment(4)), expected, strict=True):
        assert (result.method, truth.method) == ("sampled", "exact")
        assert_within_errors(result, truth)


def test_a_moment_too_long_to_multiply_out_is_integrated():
    count, order, variance = 30, 8, 0.04
    # For independent terms, the series Σ E[X^k] t^k / k! multiply.
    k = np.arange(order + 1)
    series = np.polynomial.Polynomial(np.exp(k**2 * variance / 2) / special.factorial(k))
    result = sum_lognormal(0, [variance] * count).moment(order)
    assert result.stderr > 0
    assert_within_errors(result, (series**count).coef[order] * math.factorial(order))


# Expectations and entropy


def integral(function, law, low=0.05, high=200):
    return integrate.quad(lambda x: function(x) * law.pdf(x), low, high, epsrel=1e-9, limit=200)[0]


@pytest.mark.parametrize("method", METHODS[1:])
def test_integrals_of_the_whole_law_do_not_depend_on_the_method(make_trio, method):
    default = method if method == "sampling" else "auto"
    assert_identical(make_trio(method=method).entropy(), make_trio(default).entropy())


def test_entropy(make_trio, trio_law):
    entropy = -integral(trio_law.logpdf, trio_law)
    assert_within_errors(make_trio().entropy(), entropy)
    assert_within_errors(make_trio(weights=50, loc=-7).entropy(), entropy + np.log(50))


@pytest.mark.parametrize("function", [math.log, math.cos, lambda x: x**3, lambda x: max(x - 5, 0)])
def test_expect(trio, trio_law, function):
    assert_within_errors(trio.expect(function), integral(function, trio_law))


def test_expect_between_bounds(trio, trio_law):
    part, mass = integral(math.sqrt, trio_law, 2, 5), trio_law.cdf(5) - trio_law.cdf(2)
    assert_within_errors(trio.expect(math.sqrt, 2, 5), part)
    assert_within_errors(trio.expect(math.sqrt, lb=2, ub=5, conditional=True), part / mass)
    assert trio.expect(math.sqrt, 5, 2) == -trio.expect(math.sqrt, 2, 5, epsabs=1e-3)


@pytest.mark.parametrize(("tail", "bound"), [("left", "ub"), ("right", "lb")])
def test_expect_far_in_a_tail(trio, trio_law, tail, bound):
    result = trio.expect(**{bound: trio_law.quantile(1e-20, tail)}, conditional=True)
    assert_within_errors(result, trio_law.expected_shortfall(1e-20, tail))


def test_expect_of_an_indicator_with_its_jumps_marked(trio, trio_law):
    def inside(x):
        return np.logical_and(x > 3, x < 3.01)

    mass = trio_law.cdf(3.01) - trio_law.cdf(3)
    assert_within_errors(trio.expect(inside, points=[3.01, 3, -1]), mass)
    given = trio.expect(inside, ub=4, conditional=True, points=[3, 3.01, 9])
    assert_within_errors(given, mass / trio_law.cdf(4))


def test_expect_at_its_edges(trio):
    assert trio.expect() == trio.expect(conditional=True) == trio.mean()
    assert trio.expect(lb=3, ub=3) == trio.expect(ub=-1) == trio.expect(lb=np.inf) == 0
    assert np.isnan(trio.expect(ub=-1, conditional=True))
    assert_within_errors(trio.expect(lb=-np.inf, ub=np.inf), trio.mean())
    # A constant polynomial has length 0, and so is false.
    assert trio.expect(np.poly1d([2.0])) == pytest.approx(2, rel=1e-9)


# Errors and warnings


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda d: d.cdf("3"), TypeError, "x must be a real number"),
        (lambda d: d.pdf(None), TypeError, "x must be a real number"),
        (lambda d: d.sf(1 + 2j), TypeError, "x must be a real number"),
        (lambda d: d.ppf([0.1, [0.2]]), TypeError, "q must be a real number"),
        (lambda d: d.interval(95), ValueError, "confidence must be between 0 and 1"),
        (lambda d: d.stats("mean"), ValueError, "moments must be made of the letters"),
        (lambda d: d.moment(1.5), ValueError, "order must be a whole number"),
        (lambda d: d.moment(-1), ValueError, "order must be a whole number"),
        (lambda d: d.moment(np.inf), ValueError, "order must be a whole number"),
        (lambda d: d.expect(abs, weight="cos"), TypeError, "does not take 'weight'"),
        (lambda d: d.expect(3), TypeError, "func must be a function"),
        (lambda d: d.expect(lb=np.nan), ValueError, "lb must be one number"),
        (lambda d: d.expect(ub=[1, 2]), ValueError, "ub must be one number"),
        (lambda d: d.rvs(1e3), TypeError, "size must be an integer"),
        (lambda d: d.rvs((2, -1)), ValueError, "size must not be negative"),
        (lambda d: d.rvs(random_state="a"), ValueError, "random_state must be"),
        (lambda d: d.rvs(random_state=-1), ValueError, "random_state must be"),
        (lambda d: d.stop_loss(3, tail="upper"), ValueError, "tail must be 'left' or 'right'"),
        (lambda d: d.expected_shortfall(0.1, tail=1), ValueError, "tail must be"),
        (lambda d: d.contributions(0.1, tail="both"), ValueError, "tail must be"),
        (lambda d: d.rvs_conditional([2, 3]), ValueError, "threshold must be one number"),
        (lambda d: d.rvs_conditional(-1), ValueError, "threshold leaves nothing to draw"),
        (lambda d: d.rvs_conditional(2, exact="yes"), ValueError, "exact must be True or False"),
        (lambda d: sum_lognormal(0, 1, tol=0.1), TypeError, "'tol'"),
        (lambda d: from_decibels(0, 6, origin="x"), TypeError, "Unknown option 'origin'.*rtol"),
    ],
)
def test_bad_arguments_are_named(trio, call, error, message):
    with pytest.raises(error, match=message):
        call(trio)


@pytest.mark.usefixtures("little_work")
@pytest.mark.parametrize(
    ("method", "advice"), [("sampling", "Raise rtol"), ("sequential", "try method='auto'")]
)
def test_missing_rtol_warns_once_at_the_callers_line(make_trio, trio_law, method, advice):
    dist = make_trio(rtol=1e-8, method=method)
    for _ in range(2):  # a value from the cache is no better
        with pytest.warns(AccuracyWarning, match=f"times what rtol=1e-08.*{advice}") as caught:
            result = dist.cdf([2, 3])
        assert [warning.filename for warning in caught] == [__file__]
    assert_within_errors(result, trio_law.cdf([2, 3]))


def test_a_fixed_sample_size_has_no_target_to_miss(make_trio):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = make_trio(n=64, qmc=False, method="sequential").cdf(3)
    assert result.n == 64
    assert result.relative_error > 1e-3


# repr


def test_repr(make_trio):
    dist = from_moments([100, 50], std=[30, 40])
    assert repr(dist).endswith("means and covariances): 2 terms, mean 150, std 50>")
    assert repr(sum_lognormal(0, np.log(2))) == "<sum_lognormal: 1 term, mean 1.41421, std 1.41421>"
    options = make_trio(rtol=0.01, method="sampling", n=100, qmc=False, workers=map)
    assert repr(options).endswith(", rtol=0.01, method='sampling', n=100, qmc=False>")


@pytest.mark.parametrize(
    ("dist", "words"),
    [
        (from_decibels([0, -3], 6), "given in dB"),
        (from_portfolio([600, 400], 0, 0.2, 0.3, 0.5), "worth 1000 over a horizon of 0.5"),
        (from_asian(50, 0.05, 0.2, [0.5, 1], past_fixings=[49]), "3 fixings from a spot of 50"),
        (from_asian(50, 0.05, 0.2, 1), "1 fixing from"),
    ],
)
def test_repr_says_what_was_built(dist, words):
    assert words in repr(dist)
