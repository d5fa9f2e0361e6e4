"""A matrix as it is published gives the full one, or an error that names the cause."""

import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sln_dist import from_moments, from_portfolio, sum_lognormal

CORR = np.array([[1, 0.5, 0.2], [0.5, 1, 0.4], [0.2, 0.4, 1]])
STD = np.array([0.1, 0.2, 0.3])
SIGMA = CORR * np.outer(STD, STD)
NAMES = ["oil", "gas", "coal"]


def lower(matrix, blank):
    return np.where(np.tri(len(matrix), dtype=bool), matrix, blank)


BLANK_HALVES = {
    "short rows": lambda m: [row[: i + 1] for i, row in enumerate(m.tolist())],
    "short rows above": lambda m: [row[i:] for i, row in enumerate(m.tolist())],
    "short arrays": lambda m: tuple(row[: i + 1] for i, row in enumerate(m)),
    "nan": lambda m: lower(m, np.nan),
    "nan below": lambda m: lower(m, np.nan).T,
    "None": lambda m: lower(m, None).tolist(),
    "empty text": lambda m: lower(m.astype(object), "").tolist(),
    "masked": lambda m: np.ma.array(lower(m, 9), mask=~np.tri(len(m), dtype=bool)),
    "dict of short rows": lambda m: {i: row[: i + 1] for i, row in enumerate(m.tolist())},
    "dict of dicts": lambda m: {i: dict(enumerate(row[: i + 1])) for i, row in enumerate(m)},
}
HALVES = {**BLANK_HALVES, "zeros": np.tril, "zeros below": np.triu}


@pytest.mark.parametrize("half", HALVES)
@pytest.mark.parametrize("unit", [1, 100])
@pytest.mark.parametrize("d", [2, 3])
def test_half_of_the_correlations(half, unit, d):
    corr = HALVES[half](unit * CORR[:d, :d])
    assert_array_equal(sum_lognormal(0, std=STD[:d], corr=corr).Sigma, SIGMA[:d, :d])


@pytest.mark.parametrize("half", BLANK_HALVES)
def test_half_of_the_covariances(half):
    matrix = BLANK_HALVES[half](SIGMA)
    assert_array_equal(sum_lognormal(0, matrix).Sigma, SIGMA)
    assert_array_equal(from_moments(1, matrix).Sigma, np.log1p(SIGMA))


@given(order=st.permutations(range(3)), count=st.integers(1, 3), blank=st.sampled_from(["", "0"]))
def test_a_published_table_in_another_order_than_the_book(order, count, blank):
    text = ",oil,gas,coal\noil,100,_,_\ngas,50,100,_\ncoal,20,40,100".replace("_", blank)
    order = order[:count]
    pd = pytest.importorskip("pandas")
    for index_col in (0, None):
        corr = pd.read_csv(io.StringIO(text), index_col=index_col)
        dist = from_portfolio(1, 0, {NAMES[i]: STD[i] for i in order}, corr)
        assert dist.labels == tuple(NAMES[i] for i in order)
        assert_array_equal(dist.Sigma, SIGMA[np.ix_(order, order)])


def test_a_file_with_a_header_and_no_column_of_names():
    corr = pytest.importorskip("pandas").read_csv(io.StringIO("a,b,c\n1\n.5,1\n.2,.4,1"))
    assert_array_equal(sum_lognormal(0, std={"c": 1, "a": 1}, corr=corr).Sigma, CORR[::2, ::2])


def test_percent_beside_cash_and_for_one_term():
    dist = from_portfolio(1, 0, [0.1, 0.2, 0], [[100], [50, 100], [0, 0, 0]])
    assert_array_equal(dist.Sigma[:2, :2], SIGMA[:2, :2])
    assert_array_equal(sum_lognormal(0, std=2, corr=[[100]]).Sigma, [[4]])


@pytest.mark.parametrize("matrix", [np.linalg.cholesky(SIGMA), np.triu(SIGMA)])
def test_a_triangle_of_zeros_in_a_covariance_is_ambiguous(matrix):
    with pytest.raises(ValueError, match=r"Sigma must be symmetric.* Cholesky .* nan in place"):
        sum_lognormal(0, matrix)


@pytest.mark.parametrize(
    ("corr", "message"),
    [
        ([[1, np.nan, 0.2], [0.5, 1, 0.4], [0.2, 0.4, 1]], "real and finite.* terms 0, 1"),
        ([[1], [np.nan, 1], [0.2, 0.4, 1]], "real and finite"),
        ([[1, 0, 0.2], [0.5, 1, 0], [0, 0.4, 1]], "symmetric"),
        (np.linalg.cholesky(CORR), "1 on its diagonal"),
        ([[1], [50, 1], [20, 40, 1]], "between -1 and 1.* 100 on its diagonal"),
        ([[100], [50, 1], [20, 40, 100]], "1 on its diagonal, but is not for term 1. In percent"),
        (50, "in percent, give a fraction"),
    ],
)
def test_other_damage_is_not_taken_for_a_half_or_for_percent(corr, message):
    with pytest.raises(ValueError, match=f"corr must .*{message}"):
        sum_lognormal(0, std=STD, corr=corr)


def pairs(names, with_diagonal=False):
    rows, columns = np.triu_indices(len(names), 0 if with_diagonal else 1)
    return [(names[i], names[j], 1 if i == j else 0.3) for i, j in zip(rows, columns, strict=True)]


def pandas_frame(rows):
    return pytest.importorskip("pandas").DataFrame(rows, columns=["i", "j", "rho"])


@pytest.mark.parametrize("names", [range(2), range(3), range(1, 4), range(5), "ab", "abc", "abcde"])
@pytest.mark.parametrize("with_diagonal", [False, True])
@pytest.mark.parametrize(
    "convert",
    [
        list,
        lambda rows: {(i, j): rho for i, j, rho in rows},
        pandas_frame,
        lambda rows: pandas_frame(rows).set_index(["i", "j"]),
        lambda rows: pytest.importorskip("polars").DataFrame(
            dict(zip("ijr", zip(*rows, strict=True), strict=True)), strict=False
        ),
    ],
)
def test_rows_of_pairs_are_named(names, with_diagonal, convert):
    with pytest.raises(ValueError, match=r"corr looks like a list of pairs.* \[j, i\]"):
        sum_lognormal(0, std=np.ones(len(names)), corr=convert(pairs(names, with_diagonal)))


def test_whole_numbers_are_not_taken_for_pairs():
    Sigma = np.array([[4, 1, 0], [1, 9, 2], [0, 2, 7]])
    assert_array_equal(sum_lognormal(0, Sigma).Sigma, Sigma)
    assert_array_equal(sum_lognormal(0, [[1, 2, 0.5]]).Sigma, np.diag([1, 2, 0.5]))
    assert sum_lognormal(0, {("a", 1): 1, ("a", 2): 2}).labels == (("a", 1), ("a", 2))
    with pytest.raises(ValueError, match="Sigma must be symmetric"):
        sum_lognormal(0, [[4, 1, 0], [2, 9, 2], [0, 2, 7]])
    table = pytest.importorskip("pandas").DataFrame(Sigma)
    assert_array_equal(sum_lognormal(0, table[[2, 0, 1]]).Sigma, Sigma)


@pytest.mark.parametrize(
    ("spell", "cause"),
    [
        (lambda x: f"{x:g}".replace(".", ","), "'0,5' is text"),
        (lambda x: f"{x:.0%}", "0%' is text"),
        (lambda x: f"{100 * x:.1f} %".replace(".", ","), "0,0 %' is text"),
    ],
)
@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize("package", ["lists", "pandas", "polars"])
@pytest.mark.parametrize("d", [2, 3])
def test_numbers_as_text_are_named(spell, cause, labelled, package, d):
    columns = {name: list(map(spell, CORR[i, :d])) for i, name in enumerate(NAMES[:d])}
    if package == "lists":
        corr = columns if labelled else list(columns.values())
    else:
        names = {"name": NAMES[:d]} if labelled else {}
        corr = pytest.importorskip(package).DataFrame(names | columns)
    with pytest.raises(ValueError, match=f"^corr must .*{cause}"):
        sum_lognormal(0, std=STD[:d], corr=corr)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"std": ["20%", "30%"]}, "^std .* '20%' is text"),
        ({"std": "0,2"}, "^std .* '0,2' is text"),
        ({"std": {"a": 0.2, "b": "0.3"}}, "^std .* term 'b'. '0.3' is text"),
        ({"std": ["0.2", "n/a"]}, "^std .* 'n/a' is text"),
        ({"std": 1, "loc": "1,5"}, "^loc .* '1,5' is text"),
        ({"std": [1, 1], "corr": [[1, "0,5"], [0.5, 1]]}, "^corr .* '0,5' is text"),
    ],
)
def test_text_in_any_argument(arguments, message):
    with pytest.raises(ValueError, match=message):
        sum_lognormal(0, **arguments)


def test_text_does_no_harm_in_a_part_that_is_cut_away():
    Sigma = {"a": {"a": 4, "b": "n/a"}, "b": {"a": "n/a", "b": "n/a"}}
    assert_allclose(sum_lognormal({"a": 0}, Sigma).Sigma, [[4]])
