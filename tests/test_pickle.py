"""Pickles and copies of a distribution."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sln_dist import Estimate, EstimateArray, Scenarios, from_portfolio, sum_lognormal

from .agreement import assert_identical, assert_within_errors

# One file for each format, never to be rewritten. NumPy 1.26 wrote them, so every later one reads
# them. Each holds the two distributions of `stored()`, results of every kind, and under "plain"
# what those results said, in built-in types. Format 2 adds a sum with a short term.
FOLDER = Path(__file__).parent / "pickles"
FIXTURES = sorted(FOLDER.glob("format_*.pickle"))


@pytest.fixture(params=FIXTURES, ids=lambda path: path.stem)
def opened(request):
    return pickle.loads(request.param.read_bytes())


def stored():
    seeded = from_portfolio(
        [600, 400], 0, [0.25, 0.5], 0.5, loc=-1000, rtol=0.01, seed=np.random.default_rng(7)
    )
    named = sum_lognormal([0, 1], [1, 2], method="tilted", n=640, qmc=False, workers=2, rtol=1e-3)
    return seeded, named


def round_trip(value, protocol=pickle.HIGHEST_PROTOCOL):
    return pickle.loads(pickle.dumps(value, protocol))


def assert_same_distribution(one, other):
    assert type(one) is type(other)
    assert (repr(one), one.loc, one.labels) == (repr(other), other.loc, other.labels)
    for name in ("nu", "Sigma", "weights"):
        assert_array_equal(getattr(one, name), getattr(other, name))
        assert not getattr(one, name).flags.writeable
    assert_identical(one.cdf(2), other.cdf(2))


def test_stored_distributions_open(opened):
    seeded, named = stored()
    assert_same_distribution(opened["seeded"], seeded)
    assert_same_distribution(opened["named"], named)
    assert_array_equal(opened["seeded"].rvs(3), seeded.rvs(3))
    assert opened["unfrozen"].cdf(6) == named.cdf(3)


def test_a_stored_signed_sum_opens():
    signed = pickle.loads(FIXTURES[1].read_bytes())["signed"]
    assert_array_equal(signed.nu, [0, 1])
    assert_array_equal(signed.Sigma, [[0.25, 0], [0, 4]])
    assert_array_equal(signed.weights, [3, -1])


def test_a_stored_rtol_stays_stated_or_default():
    default, stated = pickle.loads((FOLDER / "distribution_3.pickle").read_bytes())
    assert_same_distribution(default, sum_lognormal([0, 1], [1, 2]))
    assert_same_distribution(stated, sum_lognormal([0, 1], [1, 2], rtol=1e-3))
    assert ("rtol" in repr(default), "rtol=0.001" in repr(stated)) == (False, True)


def test_a_stored_method_named_line_opens_as_sampling():
    opened = pickle.loads((FOLDER / "method_line.pickle").read_bytes())
    dist = sum_lognormal([0, 1], [[1, -0.2], [-0.2, 0.5]], method="sampling", rtol=0.01)
    assert_same_distribution(opened["dist"].replace(loc=0), dist)
    assert opened["dist"].cdf(2).method == "sampling"
    assert_identical(opened["gradient"].nu, dist.gradient("ppf", 0.9).nu)
    assert_within_errors(opened["estimate"], dist.cdf(2))


def test_a_stored_gradient_opens():
    opened = pickle.loads((FOLDER / "gradient_1.pickle").read_bytes())
    dist = sum_lognormal([0, 1], [[1, -0.2], [-0.2, 0.5]], weights=[2, -1], rtol=0.01)
    assert_identical(opened.nu, dist.gradient("expected_shortfall", [0.1, 0.9]).nu)


@pytest.mark.parametrize(("name", "kind"), [("estimate", Estimate), ("array", EstimateArray)])
def test_stored_estimates_open(opened, name, kind):
    result, said = opened[name], opened["plain"][name]
    assert type(result) is kind
    assert_array_equal(result, said["value"])
    for attribute in ("stderr", "n", "method"):
        assert_array_equal(getattr(result, attribute), said[attribute])
    assert_allclose(result.confidence_interval(), said["interval"], rtol=1e-9)


@pytest.mark.parametrize(("version", "labels"), [(1, None), (2, ("oil", 7))])
def test_each_format_of_estimates_opens(version, labels):
    scalar, array = pickle.loads((FOLDER / f"estimate_{version}.pickle").read_bytes())
    assert (scalar, scalar.stderr, scalar.n, scalar.method) == (0.5, 0.01, 8, "line")
    assert scalar.confidence_interval().high == pytest.approx(0.52364624)
    assert_array_equal([array, array.stderr, array.n], [[[0.25, 0.5]], [[0.01, 0.02]], [[8, 16]]])
    assert array.labels == labels


def test_stored_scenarios_open(opened):
    draws, said = opened["scenarios"], opened["plain"]["scenarios"]
    assert type(draws) is Scenarios
    assert_array_equal(draws, said.pop("value"))
    assert {name: getattr(draws, name) for name in said} == said


@pytest.mark.parametrize(("version", "labels"), [(1, None), (2, ("oil", 7))])
def test_each_format_of_scenarios_opens(version, labels):
    draws = pickle.loads((FOLDER / f"scenarios_{version}.pickle").read_bytes())
    assert_array_equal(draws, [[0.5, 2], [1, 4], [1.5, 3]])
    assert (draws.exact, draws.acceptance_rate, draws.effective_size) == (False, 0.25, 1.5)
    assert draws.labels == labels


def test_a_newer_format_of_scenarios_is_refused(trio):
    rebuild, (version, *state) = trio.rvs_conditional(3).__reduce__()
    with pytest.raises(ValueError, match=r"format 3.*Upgrade sln_dist"):
        rebuild(version + 1, *state)


def test_a_newer_format_is_refused(trio):
    rebuild, (version, *state) = trio.__reduce__()
    with pytest.raises(ValueError, match=r"format 4.*Upgrade sln_dist"):
        rebuild(version + 1, *state, "more")


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_every_protocol(trio, protocol):
    assert_same_distribution(round_trip(trio, protocol), trio)


@pytest.mark.parametrize("duplicate", [round_trip, copy.copy, copy.deepcopy])
def test_duplicates_keep_the_model_and_the_options(duplicate):
    for dist in stored():
        assert_same_distribution(duplicate(dist), dist)


def test_labels_are_kept():
    pd = pytest.importorskip("pandas")
    pickled = pickle.dumps(sum_lognormal(pd.Series({"b": 0, "a": 1}), 1))
    assert pickle.loads(pickled).labels == ("b", "a")
    assert b"pandas" not in pickled


def test_a_pickle_holds_no_caches(make_trio):
    dist = make_trio()
    cold = pickle.dumps(dist)
    tails = dist.dist.sf([1, 3, 100])
    assert pickle.dumps(dist) == cold
    assert len(cold) < 1000
    assert_array_equal(pickle.loads(cold).sf([1, 3, 100]), tails)


@pytest.mark.parametrize("duplicate", [round_trip, copy.deepcopy])
@pytest.mark.parametrize("seed", [int, np.random.default_rng, np.random.SeedSequence])
def test_a_duplicate_draws_on_from_where_the_original_was(make_trio, duplicate, seed):
    dist = make_trio(seed=seed(5))
    dist.rvs(3)
    twin = duplicate(dist)
    assert_array_equal(twin.rvs(4), dist.rvs(4))
    assert_identical(twin.cdf(3), dist.cdf(3))


def test_a_generator_that_was_set_later_is_kept(make_trio):
    dist = make_trio()
    dist.random_state = 5
    assert_array_equal(round_trip(dist).rvs(4), dist.rvs(4))


def test_without_a_seed_a_duplicate_uses_the_global_generator(trio):
    assert round_trip(trio).random_state is trio.random_state


def test_a_shallow_copy_shares_the_generator_until_it_gets_its_own(make_trio):
    dist = make_trio()
    dist.random_state = generator = np.random.default_rng(0)
    twin = copy.copy(dist)
    assert twin.random_state is generator
    twin.random_state = 1
    assert dist.random_state is generator


def test_a_users_map_is_left_behind(make_trio, trio):
    assert_same_distribution(round_trip(make_trio(workers=lambda *args: map(*args))), trio)


def test_bound_methods_and_the_unfrozen_distribution(trio):
    assert_identical(round_trip(trio.cdf)(3), trio.cdf(3))
    assert round_trip(trio.dist(scale=2)).cdf(6) == trio.cdf(3)
