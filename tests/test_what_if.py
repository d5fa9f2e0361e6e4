"""New distributions from old: conditioning, replacing, subtotals, ratios and arithmetic."""

import operator
import pickle
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sln_dist import from_asian, from_decibels, from_moments, from_portfolio, sum_lognormal

from .agreement import SIGMAS, assert_identical, assert_within_errors

NAMES = ("oil", "gas", "gold")
CORR = [[1, 0.5, 0.2], [0.5, 1, 0.4], [0.2, 0.4, 1]]
BOOK = from_portfolio({"oil": 50, "gas": 30, "gold": 20}, 0.05, [0.2, 0.1, 0.3], CORR)
CHANGES = [
    lambda dist: dist.given({"oil": 0.7}),
    lambda dist: dist.replace(nu={"gas": 0.1}, Sigma=2 * dist.Sigma),
    lambda dist: dist.subtotal(["oil", "gold"]),
    lambda dist: dist.marginal("gas"),
    lambda dist: dist.trade({"gas": 10}),
    lambda dist: dist.relative_to("gas"),
    lambda dist: 3 - dist / 2,
]


@st.composite
def models(draw):
    """A sum with any rank, signs and zero weights, and one draw of its terms."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    size = draw(st.integers(2, 6))
    root = 0.3 * rng.standard_normal((size, draw(st.integers(0, size + 2))))
    root[: draw(st.integers(0, 1))] = 0
    weights = draw(st.lists(st.sampled_from([-2, -1, 0, 1, 3]), min_size=size, max_size=size))
    nu, Sigma = rng.standard_normal(size), root @ root.T
    if draw(st.integers(0, 4)) == 4:
        Sigma = Sigma.diagonal()
        root = np.diag(np.sqrt(Sigma))
    dist = sum_lognormal(nu, Sigma, weights=weights, loc=draw(st.sampled_from([0, -2, 5])))
    return dist, np.exp(nu + root @ rng.standard_normal(root.shape[1]))


def plain_draws(dist, size=400_000):
    rng = np.random.default_rng(0)
    return np.exp(rng.multivariate_normal(dist.nu, dist.Sigma, size))


def assert_share(p, events):
    share = events.mean()
    assert_within_errors(p, share, np.hypot(p.stderr, np.sqrt(share * (1 - share) / len(events))))


def assert_same_parameters(one, other):
    for name in ("nu", "Sigma", "weights", "loc"):
        assert_allclose(getattr(one, name), getattr(other, name), rtol=1e-14)


def test_a_fall_of_30_percent():
    x = BOOK.given({"oil": 0.7}).ppf(0.05)
    assert abs(x - 72.410) < 0.0005 + SIGMAS * x.stderr


@pytest.mark.parametrize("weight", [0, -3, 20])
def test_a_marginal_is_the_terms_own_law_whatever_its_weight(weight):
    gold = BOOK.replace(weights={"gold": weight}, loc=-100).marginal("gold")
    exact = stats.lognorm(0.3, scale=np.exp(0.05 - 0.3**2 / 2))
    assert_allclose(gold.cdf([0.5, 1, 2]), exact.cdf([0.5, 1, 2]), rtol=1e-9)
    assert (gold.labels, list(gold.weights)) == (NAMES, [0, 0, 1])


def test_a_stress_of_an_index_that_is_not_held():
    book = BOOK.replace(weights={"gold": 0})
    with pytest.warns(UserWarning, match=r"constant 0.* unconditional.* marginal") as caught:
        book.subtotal("gold").rvs_conditional(0.7, 10)
    assert [warning.filename for warning in caught] == [__file__]
    found = book.marginal("gold").rvs_conditional(0.7, 20_000, random_state=1) @ book.weights
    plain = plain_draws(book)
    wanted = plain[plain[:, 2] <= 0.7] @ book.weights
    assert abs(found.mean() - wanted.mean()) < SIGMAS * np.hypot(*map(stats.sem, (found, wanted)))


def test_a_trade_keeps_a_profit_and_loss_one():
    def pnl(values):
        return from_portfolio(values, 0.05, [0.2, 0.1, 0.3], CORR, loc=-sum(values))

    traded = (BOOK - 100).trade({"gold": 1_000_000, "oil": -70})
    assert_same_parameters(traded, pnl([-20, 30, 1_000_020]))
    assert_same_parameters(pnl([1, 2, 3]).trade({-1: 4}), pnl([1, 2, 7]))
    assert_same_parameters(BOOK.trade({}), BOOK)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: BOOK.trade({"tin": 1}), ValueError, "amounts has 'tin', but the sum has no such"),
        (lambda: BOOK.trade({"oil": np.nan}), ValueError, "amounts must be real .* term 'oil'"),
        (lambda: BOOK.trade({"oil": "1,000"}), ValueError, "amounts .* '1,000' is text"),
        (lambda: BOOK.trade(100), TypeError, "amounts must be a dict or a Series"),
        (lambda: BOOK.trade({"oil": 1e308, "gas": 1e308}), ValueError, "overflow"),
        (lambda: BOOK.marginal("tin"), ValueError, "term has 'tin', but the sum has no such"),
        (lambda: BOOK.marginal(["oil"]), ValueError, "no such term"),
    ],
)
def test_a_bad_trade_or_marginal(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_a_fall_of_at_least_30_percent():
    growth = BOOK.subtotal("oil").rvs_conditional(0.7 * 50, 40_000, random_state=1)
    assert growth.exact
    assert (growth[:, 0] <= 0.7).all()
    values, noise = growth @ BOOK.weights, SIGMAS * np.sqrt(0.05 * 0.95 / len(growth))
    low, high = np.quantile(values, [0.05 - noise, 0.05 + noise])
    assert low < 67.8 < high


def test_the_chance_of_an_sinr_below_10_db():
    levels, spreads = [-75, -98, -100, -100, -103, -103, -106], [6, 7, 8, 9, 10, 8, 7]
    link = from_decibels(levels, spreads, 0.5, weights=[0] + [1] * 6, loc=1e-10)
    p = link.relative_to(0).sf(0.1)
    assert abs(p - 0.1860) < 0.00005 + SIGMAS * p.stderr


@settings(max_examples=200)
@given(models(), st.randoms())
def test_conditioning_in_two_steps_is_conditioning_in_one(model, random):
    dist, x = model
    terms = random.sample(range(len(x)), random.randint(0, len(x)))
    cut = random.randint(0, len(terms))
    first, second = ({term: x[term] for term in part} for part in (terms[:cut], terms[cut:]))
    at_once, in_steps = dist.given(first | second), dist.given(first).given(second)
    assert_allclose(in_steps.nu, at_once.nu, atol=1e-9)
    assert_allclose(in_steps.Sigma, at_once.Sigma, atol=1e-11)
    assert_array_equal(in_steps.Sigma == 0, at_once.Sigma == 0)
    assert not at_once.Sigma[terms].any()

    slopes = dist.Sigma[:, terms] @ np.linalg.pinv(dist.Sigma[np.ix_(terms, terms)], 1e-12)
    assert_allclose(at_once.nu, dist.nu + slopes @ (np.log(x) - dist.nu)[terms], atol=1e-8)
    assert_allclose(at_once.Sigma, dist.Sigma - slopes @ dist.Sigma[terms], atol=1e-9)


@settings(max_examples=25)
@given(models())
def test_averaging_over_a_term_gives_the_moments_back(model):
    dist, (scores, masses) = model[0], np.polynomial.hermite_e.hermegauss(30)
    values = np.exp(dist.nu[-1] + np.sqrt(dist.Sigma[-1, -1]) * scores)
    laws = [dist.given({len(dist.nu) - 1: value}) for value in values]
    for order in (1, 2, 3):
        average = np.average([law.moment(order) for law in laws], weights=masses)
        assert_allclose(average, dist.moment(order), rtol=1e-8, atol=1e-8)


def test_averaging_over_a_term_gives_the_cdf_back():
    scores, masses = np.polynomial.hermite_e.hermegauss(24)
    parts = [BOOK.given({"gas": np.exp(BOOK.nu[1] + 0.1 * z)}).cdf(90) for z in scores]
    error = np.average([part.stderr for part in parts], weights=masses) + BOOK.cdf(90).stderr
    assert_within_errors(BOOK.cdf(90), np.average(parts, weights=masses), error)


@settings(max_examples=20)
@given(models())
def test_the_cdf_of_the_negative_is_the_sf(model):
    dist = model[0].replace(rtol=0.01)
    x = dist.loc + dist.weights @ model[1] + 0.01  # beside a point mass, where ≤ and < differ
    left, right = (-dist).cdf(-x), dist.sf(x)
    assert_within_errors(left, right, left.stderr + right.stderr + 1e-15)


@given(models(), st.randoms())
def test_the_means_of_subtotals_add_up(model, random):
    dist, x = model
    terms, cut = random.sample(range(len(x)), len(x)), random.randint(0, len(x))
    total = dist.subtotal(terms[:cut]).mean() + dist.subtotal(terms[cut:], loc=dist.loc).mean()
    assert_allclose(total, dist.mean(), atol=1e-12)


@given(models(), st.integers(0, 1))
def test_a_ratio_has_the_differences_of_the_logs(model, term):
    dist, x = model
    ratio = dist.relative_to(term)
    differences = np.eye(len(x) + bool(dist.loc), len(x)) - np.eye(len(x))[term]
    assert_allclose(ratio.nu, differences @ dist.nu, atol=1e-14)
    assert_allclose(ratio.Sigma, differences @ dist.Sigma @ differences.T, atol=1e-12)
    assert not ratio.Sigma[term].any()
    scenario = np.exp(differences @ np.log(x))
    assert_allclose(
        ratio.loc + ratio.weights @ scenario, (dist.loc + dist.weights @ x) / x[term], atol=1e-12
    )


def test_a_ratio_agrees_with_plain_draws():
    dist = BOOK.replace(weights={"gas": -30}, loc=-20)
    x, ratio = plain_draws(dist), dist.relative_to("gold")
    assert ratio.labels == (*NAMES, "loc")
    assert_share(ratio.cdf(10), (x @ dist.weights - 20) / x[:, 2] <= 10)


def test_a_term_that_is_zero_stays_zero():
    dist = from_moments([0, 1, 2], std=[0, 0.5, 0.5])
    for changed in (dist.relative_to(1), dist.replace(Sigma=0.1), dist.given({1: 2})):
        assert changed.subtotal(0).support() == (0, 0)
    assert dist.replace(nu={2: -np.inf}).mean() == pytest.approx(1)
    with pytest.raises(ValueError, match="term 0, which is exactly 0"):
        dist.relative_to(0)


@pytest.mark.parametrize(("fixings", "known"), [(12, 1), (12, 5), (60, 37)])
def test_a_path_given_its_first_fixings_is_a_new_path_and_is_convolved(fixings, known):
    times = np.arange(1, fixings + 1) / fixings
    past = 100 * np.exp(0.05 * np.random.default_rng(0).standard_normal(known).cumsum())
    seasoned = from_asian(100, 0.03, 0.3, times).given(dict(enumerate(past)))
    fresh = from_asian(past[-1], 0.03, 0.3, times[known:] - times[known - 1], past_fixings=past)
    assert not seasoned.Sigma[:known].any()
    p, expected = seasoned.cdf(0.95 * fresh.mean()), fresh.cdf(0.95 * fresh.mean())
    assert p.method == "convolution"
    assert_within_errors(p, expected, p.stderr + expected.stderr)


def test_other_trees_stay_trees():
    sectors = np.kron(np.eye(2), np.ones((3, 3)))
    factor = np.diag([0, 1, 1, 1, 1, 1])  # the first term is its sector's common part
    dist = sum_lognormal(0, 0.03 * sectors + 0.07 * factor)
    stressed = dist.given({0: 0.7})
    assert_array_equal(stressed.Sigma[:3, :3] != 0, np.diag([False, True, True]))
    equal = sum_lognormal(np.zeros(5), std=0.3, corr=0.4)
    for tree in (stressed, equal.given({2: 0.7}), (equal + 1).relative_to(0).subtotal(range(5))):
        assert tree.ppf(0.01).method == "convolution"


def test_conditioning_keeps_the_rank_and_can_leave_a_point_mass():
    root = np.array([[0.3, 0.001], [0.3, 0.002], [0.3, -0.003], [0.1, 0.2]])
    dist = sum_lognormal(0, root @ root.T)
    line = dist.given({0: 1.2})
    assert np.linalg.matrix_rank(line.Sigma[1:3, 1:3], 1e-14 * line.Sigma[2, 2]) == 1
    x = np.exp(root @ [0.5, -1])
    point = dist.given({0: x[0], 1: x[1], 3: x[3]})
    assert_allclose(point.support(), x.sum())
    assert (point.std(), point.cdf(9).method) == (0, "exact")


def test_100000_independent_terms_need_no_matrix():
    size = 100_000
    dist = sum_lognormal(np.zeros(size), 0.04, loc=1)
    tracemalloc.start()
    try:
        changed = dist.given({0: 2, 7: 3}).replace(Sigma={1: 0.0}, weights={2: 0}, nu={1: 1})
        changed = changed.replace(Sigma=changed.Sigma)
        changed = -2 * changed.subtotal(range(size // 2), loc=1).relative_to(0)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1000 * size
    assert_allclose(changed.mean(), -(1 + 2 + 3 + np.e + (size // 2 - 4) * np.exp(0.02)))
    with pytest.raises(ValueError, match="term 5 makes all 100,000 terms correlated"):
        dist.relative_to(5)
    with pytest.raises(ValueError, match="at most 5,000 correlated"):
        dist.replace(Sigma={0: {0: 1, 1: 0.5}, 1: {0: 0.5, 1: 1}})


@pytest.mark.parametrize("change", CHANGES)
def test_terms_labels_and_options_are_kept_and_pickled(change):
    dist = BOOK.replace(rtol=0.01, method="sampling", seed=np.random.default_rng(3))
    changed = change(dist)
    assert changed.labels == NAMES
    assert repr(changed).endswith("rtol=0.01, method='sampling'>")
    assert "worth" not in repr(changed)
    assert not any(a.flags.writeable for a in (changed.nu, changed.Sigma, changed.weights))
    assert_identical(pickle.loads(pickle.dumps(changed)).ppf(0.1), changed.ppf(0.1))


def test_replace_keeps_the_random_numbers_unless_it_gets_a_seed():
    dist = BOOK.replace(seed=np.random.default_rng(3), rtol=0.01)
    assert_identical(dist.replace(workers=1).cdf(90), dist.cdf(90))
    assert dist.replace(seed=4).cdf(90) != dist.cdf(90)
    assert dist.replace(n=640).replace(n=None).cdf(90) == dist.cdf(90)


def test_a_gradient_gives_the_change_to_a_nearby_distribution():
    nearby = 1.001 * BOOK.replace(weights={"gas": 30.1}) - 0.05
    gradient = BOOK.gradient("ppf", 0.05)
    steps = np.array([0.05, 0.1301, 0.02])
    assert_allclose(gradient.change(nearby), gradient.weights @ steps - 0.05)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, {}),
        ({"weights": {}, "Sigma": {}}, {}),
        ({"nu": 0.5, "loc": 2}, {"nu": [0.5] * 3, "loc": 2}),
        ({"weights": [1, 2, 3]}, {"weights": [1, 2, 3]}),
        ({"weights": {"gold": -1, "oil": 0}}, {"weights": [0, 30, -1]}),
        ({"Sigma": [1, 2, 3]}, {"Sigma": np.diag([1, 2, 3])}),
        ({"Sigma": {"gas": 0.04}}, {"Sigma": CORR * np.outer([0.2, 0.2, 0.3], [0.2, 0.2, 0.3])}),
        (
            {"Sigma": {"gold": {"gold": 0.1, "oil": 0}, "oil": {"gold": 0, "oil": 0.05}}},
            {"Sigma": [[0.05, 0.01, 0], [0.01, 0.01, 0.012], [0, 0.012, 0.1]]},
        ),
    ],
)
def test_replace(changes, expected):
    kept = {"nu": BOOK.nu, "Sigma": BOOK.Sigma, "weights": BOOK.weights}
    assert_same_parameters(BOOK.replace(**changes), sum_lognormal(**kept | expected))


def test_arguments_from_pandas():
    pd = pytest.importorskip("pandas")
    shock = {"gold": 1.1, "oil": 0.7}
    assert_same_parameters(BOOK.given(pd.Series(shock)), BOOK.given(shock))
    assert_same_parameters(BOOK.replace(weights=pd.Series(shock)), BOOK.replace(weights=shock))
    assert_same_parameters(BOOK.subtotal(pd.Index(shock)), BOOK.subtotal(shock.keys()))
    wider = ["gold", "tin", "gas", "oil"]
    Sigma = pd.DataFrame(np.diag([1, 2, 3, 4]), wider, wider)
    assert_array_equal(BOOK.replace(Sigma=Sigma).Sigma, np.diag([4, 3, 1]))


def test_how_terms_are_named():
    numbered = sum_lognormal({2: 0.0, 1: 0.0, ("a", 1): 0.0}, 1)
    for terms, weights in [(2, [1, 0, 0]), (["2", 1], [1, 1, 0]), (("a", 1), [0, 0, 1]), ([], 0)]:
        assert_array_equal(numbered.subtotal(terms).weights, weights)
    plain = sum_lognormal(np.zeros(3), 1)
    assert_array_equal(plain.subtotal(np.array([0, -1])).weights, [1, 0, 1])
    for dist in (numbered, plain):
        with pytest.raises(ValueError, match="terms has True, but"):
            dist.subtotal([True])


@pytest.mark.parametrize("kind", [int, float, Fraction, np.int8, np.float32, np.float64, np.array])
def test_arithmetic_with_a_number_on_either_side(kind):
    dist, c = sum_lognormal(0, 0.25, loc=1), kind(4)
    x = 1 + stats.lognorm(0.5).ppf([0.1, 0.9])
    for operation in (operator.add, operator.sub, operator.mul, operator.truediv):
        assert_allclose(operation(dist, c).ppf([0.1, 0.9]), operation(x, 4))
    for operation in (operator.add, operator.sub, operator.mul):
        assert_allclose(operation(c, dist).ppf([0.1, 0.9]), np.sort(operation(4, x)))


def test_arithmetic_with_an_estimate_or_zero():
    assert (BOOK.mean() - BOOK).mean() == pytest.approx(0, abs=1e-12)
    assert (0 * BOOK).support() == (0, 0)


def test_a_sum_with_no_terms_can_be_changed():
    constant = from_asian(1, 0, 1, [], past_fixings=[3])
    assert (2 * constant.given({}).replace(loc=4) + constant.subtotal([]).mean()).mean() == 8


TWINS = sum_lognormal({"a": 0, "b": 0, "cash": 0}, std=[0.2, 0.4, 0], corr=1)
IMPOSSIBLE = {"oil": {"oil": 0.04, "gas": 0.5}, "gas": {"oil": 0.5, "gas": 0.01}}


def test_values_that_a_singular_sigma_allows():
    assert_allclose(TWINS.given({"a": 2, "b": 4, "cash": 1}).support(), 7)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: BOOK.given({"Oil": 1}), ValueError, "values has 'Oil'.*labelled 'oil', 'gas'"),
        (lambda: BOOK.given({0: 1}), ValueError, "values has 0, but the sum has no such term"),
        (lambda: BOOK.given({"oil": -0.3}), ValueError, "values must be positive.*term 'oil'"),
        (lambda: BOOK.given({"gas": 0}), ValueError, "values must be positive.*term 'gas'"),
        (lambda: BOOK.given({"gas": np.nan}), ValueError, "values must be real.*term 'gas'"),
        (lambda: BOOK.given([1, 1, 1]), TypeError, "values must be a dict"),
        (lambda: TWINS.given({"a": 2, "b": 4.001}), ValueError, "'[ab]' is fixed by the others"),
        (lambda: TWINS.given({"cash": 2}), ValueError, "'cash' has no variance, so it is 1 and"),
        (lambda: sum_lognormal(0, [1, 0]).given({1: 2}), ValueError, "term 1 has no variance"),
        (lambda: sum_lognormal(0, [1, 1]).given({2: 1}), ValueError, "by position: 0 to 1"),
        (lambda: sum_lognormal(0, [1, 1]).given({1: 1, -1: 2}), ValueError, "1 more than once"),
        (lambda: BOOK.subtotal(["oil", "tin"]), ValueError, "terms has 'tin'"),
        (lambda: BOOK.subtotal({"oil": False}), TypeError, "terms must be a list"),
        (lambda: BOOK.replace(Sigma={"oil": {"gas": 0}}), ValueError, "must be a square matrix"),
        (lambda: BOOK.subtotal("tin"), ValueError, "terms has 'tin'"),
        (lambda: BOOK.subtotal("oil", loc=np.nan), ValueError, "loc must be one finite"),
        (lambda: BOOK.relative_to(["oil"]), ValueError, r"term has \['oil'\]"),
        (lambda: (sum_lognormal({"loc": 0}, 1) + 1).relative_to("loc"), ValueError, "already"),
        (lambda: BOOK.replace(weights=[1, 2]), ValueError, "weights has 2 terms, but the sum"),
        (lambda: BOOK.replace(nu={"tin": 0}), ValueError, "nu has 'tin'"),
        (lambda: BOOK.replace(Sigma={"oil": -1}), ValueError, "Sigma must be a non-neg.*'oil'"),
        (lambda: BOOK.replace(Sigma=IMPOSSIBLE), ValueError, "semi-definite.*'oil', 'gas'"),
        (lambda: BOOK.replace(volatility=0.2), TypeError, "does not take 'volatility'"),
        (lambda: BOOK.replace(rtol=2), ValueError, "rtol must be"),
        (lambda: BOOK + BOOK, TypeError, "dependence is unknown"),
        (lambda: BOOK - BOOK, TypeError, "dependence is unknown"),
        (lambda: stats.norm() + BOOK, TypeError, "dependence is unknown"),
        (lambda: np.ones(3) * BOOK, TypeError, "needs one real number"),
        (lambda: BOOK * 1j, TypeError, "needs one real number"),
        (lambda: BOOK + "1", TypeError, "needs one real number"),
        (lambda: 1 / BOOK, TypeError, "unsupported operand"),
        (lambda: BOOK / np.float64(0), ZeroDivisionError, "divided by 0"),
        (lambda: BOOK + np.inf, ValueError, "must be one finite"),
        (lambda: BOOK * 1e308, ValueError, "overflow"),
    ],
)
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()
