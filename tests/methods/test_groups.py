"""Components and contributions, by term and by group."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import brentq
from scipy.special import ndtr

from sln_dist import sum_lognormal

from ..agreement import SIGNIFICANCE, assert_identical, assert_within_errors

NAMES = ("long", "short", "oil", "gas")
WEIGHTS, STD = np.array([100.0, -95, 40, 30]), np.array([0.2, 0.2, 0.3, 0.25])
CORR = np.array(
    [[1, 0.95, 0.3, 0.2], [0.95, 1, 0.35, 0.2], [0.3, 0.35, 1, 0.6], [0.2, 0.2, 0.6, 1]]
)
DESKS = ["pair", "pair", "energy", "energy"]
Q = 0.01
MEASURES = pytest.mark.parametrize("measure", ["components", "contributions"])


def make_book(**options):
    nu = dict.fromkeys(NAMES, 0.0)
    return sum_lognormal(nu, std=STD, corr=CORR, weights=WEIGHTS, loc=-75, **options)


BOOK = make_book()


@cache
def by_quadrature():
    """Each term's mean at the quantile and below it: Gauss-Hermite, with the last term exact."""
    nodes, masses = np.polynomial.hermite_e.hermegauss(90)
    z = np.reshape(np.meshgrid(nodes, nodes, nodes), (3, -1))
    mass = np.prod(np.meshgrid(masses, masses, masses), axis=0).ravel()
    z, mass = z[:, mass > 1e-14], mass[mass > 1e-14] / mass.sum()
    # Given the others, the long leg keeps enough variance for the integrands to be smooth.
    order = [1, 2, 3, 0]
    root = np.linalg.cholesky((CORR * np.outer(STD, STD))[np.ix_(order, order)])
    others = WEIGHTS[1:, None] * np.exp(root[:3, :3] @ z)
    centre, spread = np.log(WEIGHTS[0]) + root[3, :3] @ z, root[3, 3]

    def score(x):
        return (np.log(np.maximum(x - others.sum(axis=0), 1e-300)) - centre) / spread

    x = brentq(lambda x: mass @ ndtr(score(x)) - Q, 0, 100)
    last = np.maximum(x - others.sum(axis=0), 1e-300)
    density = mass * stats.norm.pdf(score(x)) / last
    below = np.exp(centre + spread**2 / 2) * ndtr(score(x) - spread)
    return {
        "components": np.vstack([last, others]) @ density / density.sum(),
        "contributions": np.vstack([below, others * ndtr(score(x))]) @ mass / Q,
    }


@MEASURES
def test_the_errors_of_groups_are_true_over_30_seeds(measure):
    truth = by_quadrature()[measure].reshape(2, 2).sum(axis=1)
    books = [make_book(seed=seed) for seed in range(30)]
    results = [getattr(book, measure)(Q, groups=DESKS) for book in books]
    for result in results:
        assert_within_errors(result, truth)
    squares = np.sum([((result - truth) / result.stderr) ** 2 for result in results], axis=0)
    assert (stats.f(30, 30 * 31).sf(squares / 30) > SIGNIFICANCE).all()
    # An error includes a bound on the bias, so it may be too large, but not by much.
    assert (squares / 30 > 1 / 3**2).all()


def test_the_errors_of_a_hedge_cancel_in_its_group():
    legs, (pair, _) = BOOK.contributions(Q)[:2], BOOK.contributions(Q, groups=DESKS)
    assert pair.stderr < legs.stderr.min()


@pytest.mark.parametrize(
    ("measure", "total"), [("components", "ppf"), ("contributions", "expected_shortfall")]
)
@pytest.mark.parametrize(
    "dist",
    [BOOK, sum_lognormal([0, 1, 2, 3], [0.1, 0.2, 0, 0.3], weights=[1, 2, 3, 0], loc=5)],
    ids=["sampled", "convolved"],
)
def test_one_group_of_all_terms_is_the_total_less_loc(dist, measure, total):
    whole = getattr(dist, measure)([Q, 0.9], groups=["all"] * 4)
    expected = getattr(dist, total)([Q, 0.9])
    assert (whole.shape, whole.labels) == ((2, 1), ("all",))
    assert_allclose(whole[:, 0], expected - dist.loc, rtol=1e-12)
    assert_allclose(whole.stderr[:, 0], expected.stderr, rtol=0.1)


def test_components_are_the_gradient_of_the_quantile():
    assert_identical(BOOK.components([Q, 0.5]), BOOK.gradient("ppf", [Q, 0.5]).nu)
    assert_within_errors(BOOK.components(Q), by_quadrature()["components"])


@MEASURES
def test_groups_come_in_order_of_first_appearance(measure):
    parts = getattr(BOOK, measure)([[Q], [0.02]])
    totals = getattr(BOOK, measure)([[Q], [0.02]], groups=["z", 1, "z", ("a", 2)])
    assert (parts.labels, totals.labels) == (NAMES, ("z", 1, ("a", 2)))
    assert_allclose(totals, parts @ [[1, 0, 0], [0, 1, 0], [1, 0, 0], [0, 0, 1]])
    assert_allclose(totals.stderr[..., 1:], parts.stderr[..., [1, 3]])


def test_groups_by_label_may_come_in_any_order_and_cover_more():
    desks = {"gas": "energy", "gold": "metals", "short": "pair", "oil": "energy", "long": "pair"}
    for groups in (desks, np.array(DESKS), tuple(DESKS), iter(DESKS)):
        result = BOOK.components(Q, groups=groups)
        assert_identical(result, BOOK.components(Q, groups=DESKS))
        assert repr(result.labels) == "('pair', 'energy')"


def test_groups_from_pandas():
    pd = pytest.importorskip("pandas")
    desks = pd.Series(DESKS, NAMES)
    for groups in (desks[::-1], desks.astype("category"), pd.Index(DESKS), pd.Categorical(DESKS)):
        assert_identical(BOOK.components(Q, groups=groups), BOOK.components(Q, groups=DESKS))
    with pytest.raises(ValueError, match="no name for term 'oil'"):
        BOOK.components(Q, groups=pd.Series(["a", "a", None, "b"], NAMES, dtype="string"))


def test_without_labels_groups_go_by_position():
    dist = sum_lognormal([0, 1, 2], 0.1)
    assert dist.contributions(Q).labels is None
    result = dist.contributions(Q, groups={2: "a", 1: "b", 0: "a"})
    assert_identical(result, dist.contributions(Q, groups=["a", "b", "a"]))


@MEASURES
def test_edges(measure):
    by_desk = getattr(BOOK, measure)
    assert np.isnan(by_desk([np.nan, 2], groups=DESKS)).all()
    assert by_desk([], groups=DESKS).shape == (0, 2)
    constant = getattr(sum_lognormal(0, 0, weights=[1, 2, 4]), measure)(Q, groups=[0, 1, 0])
    assert_allclose(constant, [5, 2])
    assert_array_equal(constant.stderr, 0)


@MEASURES
@pytest.mark.parametrize(
    ("groups", "error", "message"),
    [
        (["a", "b"], ValueError, "groups has 2 names, but there are 4 terms"),
        (["a", None, np.nan, "b"], ValueError, "no name for terms 'short', 'oil'"),
        ({"long": "a", "short": "a", "Oil": "b", "gas": "b"}, ValueError, "no name for term 'oil'"),
        ({"a": ["long", "short"], "b": ["oil", "gas"]}, ValueError, "as {term: group}"),
        ("desk", TypeError, "groups must be a sequence"),
        ({"a", "b", "c", "d"}, TypeError, "groups must be a sequence"),
    ],
)
def test_bad_groups(measure, groups, error, message):
    with pytest.raises(error, match=message):
        getattr(BOOK, measure)(Q, groups=groups)


@MEASURES
@pytest.mark.parametrize("baseline", [1, -0.5, "mean"])
@pytest.mark.parametrize("groups", [None, DESKS])
def test_a_baseline_moves_the_values_and_keeps_errors_and_labels(measure, baseline, groups):
    truth = by_quadrature()[measure] - WEIGHTS * (
        np.exp(STD**2 / 2) if baseline == "mean" else baseline
    )
    plain = getattr(BOOK, measure)([Q, Q], groups=groups)
    found = getattr(BOOK, measure)([Q, Q], groups=groups, baseline=baseline)
    assert_within_errors(found[1], truth if groups is None else truth.reshape(2, 2).sum(axis=1))
    assert (found.labels, found.method) == (plain.labels, plain.method)
    assert_array_equal([found.stderr, found.n], [plain.stderr, plain.n])


@MEASURES
@pytest.mark.parametrize("weights", [[-2, 3, 0], [2, 3, 0], [0, 3, 0]])
def test_cash_and_terms_with_no_weight_never_leave_their_means(measure, weights):
    dist = sum_lognormal(0.3, [0.25, 0, 2000], weights=weights)
    total = dist.ppf(Q) if measure == "components" else dist.expected_shortfall(Q)
    found = getattr(dist, measure)(Q, baseline="mean")
    assert_allclose(found, [total - dist.mean(), 0, 0], rtol=1e-9)


@MEASURES
@pytest.mark.parametrize("baseline", ["median", "1", np.nan, np.inf, [1, 2], None])
def test_a_bad_baseline(measure, baseline):
    with pytest.raises((ValueError, TypeError), match=r"^baseline must be"):
        getattr(BOOK, measure)(Q, baseline=baseline)
