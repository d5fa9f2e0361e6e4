"""Labels on results follow their values or are dropped, and a change of sign keeps the errors."""

import contextlib
import operator
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from sln_dist import Estimate, EstimateArray, sum_lognormal
from sln_dist._estimate import estimate

from .test_estimate import COMPUTING, DERIVING, DUPLICATES, KEEPING, WRITING

DIST = sum_lognormal({"oil": 0.0, "gas": 1.0, "coal": 0.5}, std=0.3, rtol=0.01)


def coded(shape=(2, 3)):
    """An estimate whose right label, the number of the column, is the whole part of each value."""
    values = np.arange(shape[-1]) + np.random.default_rng(0).random(shape)
    return estimate(values, 0.1, method="sampling", n=64, dof=7, labels=tuple(range(shape[-1])))


def test_results_with_an_axis_of_terms_have_labels():
    gradient = DIST.gradient("sf", [6, 7])
    named = [DIST.components(0.9), DIST.contributions([0.9]), gradient.nu, gradient.weights]
    for result in (*named, gradient.Sigma, gradient.Sigma[0, 1]):
        assert result.labels == ("oil", "gas", "coal")
    for result in (DIST.cdf(5), DIST.cdf([4, 5, 6]), gradient.loc, gradient.nu[0, 0]):
        assert result.labels is None
    assert repr(named[0]).endswith("labels=['oil', 'gas', 'coal'])")


@pytest.mark.parametrize(
    ("operation", "labels"),
    [
        *((duplicate, (0, 1, 2)) for duplicate in DUPLICATES),
        (operator.neg, (0, 1, 2)),
        (lambda a: a[1], (0, 1, 2)),
        (lambda a: a[:, ::-1], (2, 1, 0)),
        (lambda a: -a[0, [2, 0]], (2, 0)),
        (lambda a: a[0][a[0] > 1], (1, 2)),
        (lambda a: a.reshape(2, 1, 3), (0, 1, 2)),
        (lambda a: a.T[:, 0], (0, 1, 2)),
        (lambda a: a[:, 0], None),
        (lambda a: a.T, None),
        (lambda a: a.ravel(), None),
        (lambda a: a.reshape(3, 2), None),
        (lambda a: a[:, :0], None),
        (lambda a: np.sort(-a), None),
    ],
)
def test_labels_follow_the_last_axis(operation, labels):
    assert operation(coded()).labels == labels


@settings(max_examples=300)
@given(
    st.sampled_from([(6,), (2, 3), (3, 3), (2, 1, 2)]),
    st.lists(
        st.tuples(
            st.integers(0, 5),
            st.sampled_from([operator.neg, *KEEPING, *COMPUTING, *DERIVING, *WRITING]),
        ),
        max_size=8,
    ),
)
def test_no_operations_leave_a_stale_label(shape, steps):
    alive = [coded(shape)]
    for choice, operation in steps:
        arrays = [a for a in alive if isinstance(a, EstimateArray)]
        with contextlib.suppress(ValueError, TypeError, IndexError), np.errstate(all="ignore"):
            alive.append(operation(arrays[choice % len(arrays)]))
    for result in alive:
        if getattr(result, "labels", None) is not None:
            assert (np.floor(np.abs(result)) == result.labels).all()


@pytest.mark.parametrize(("q", "kind"), [(0.1, Estimate), ([0.1, 0.2], EstimateArray)])
def test_a_change_of_sign_keeps_the_errors(q, kind):
    x = DIST.ppf(q)
    assert type(-x) is kind
    assert_array_equal(-x, -np.asarray(x))
    for name in ("stderr", "n", "method"):
        assert_array_equal(getattr(-x, name), getattr(x, name))
    assert_array_equal((-x).confidence_interval().low, -x.confidence_interval().high)


def test_a_change_of_sign_does_not_bring_back_withdrawn_errors():
    result = coded()
    result *= 2
    assert type(-result) is np.ndarray


def test_estimates_as_a_table():
    pytest.importorskip("pandas")
    parts = DIST.components(0.9)
    table = (-parts).to_frame()
    assert (list(table.index), list(table.columns)) == (["oil", "gas", "coal"], ["value", "stderr"])
    assert_array_equal(table.T, [-parts, parts.stderr])
    assert list(DIST.cdf([4, 5]).to_frame().index) == [0, 1]


def test_estimates_along_two_axes_as_a_table():
    pytest.importorskip("pandas")
    parts = DIST.components([0.5, 0.9])
    table = parts.to_frame()
    assert list(table["value"]) == list(table["stderr"]) == ["oil", "gas", "coal"]
    assert_array_equal([table["value"], table["stderr"]], [parts, parts.stderr])
    assert list(parts.T.to_frame()["value"]) == [0, 1]


def test_a_table_needs_at_most_two_axes_and_pandas(monkeypatch):
    with pytest.raises(ValueError, match=r"two axes, not of shape \(1, 2, 3\)"):
        coded()[None].to_frame()
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="to_frame needs pandas"):
        coded()[0].to_frame()


def draws(size=3):
    return DIST.rvs_conditional(4, size, random_state=1)


@pytest.mark.parametrize("duplicate", [*DUPLICATES, lambda a: a.copy("F")])
def test_scenarios_keep_their_labels_when_copied(duplicate):
    assert duplicate(draws()).labels == DIST.labels
    assert getattr(duplicate(draws().T), "labels", None) is None


@pytest.mark.parametrize("write", WRITING[:-1])
def test_scenarios_lose_their_labels_when_written_to(write):
    # Its columns fall, so that a sort has something to move.
    result = sum_lognormal({"a": 4, "b": 2, "c": 0}, 0.01).rvs_conditional(60, 3, random_state=1)
    write(result)
    assert result.labels is None
    assert all(duplicate(result).labels is None for duplicate in DUPLICATES)


@pytest.mark.parametrize(("size", "rows"), [(None, 1), (0, 0), (3, 3), ((2, 3), 6)])
def test_scenarios_as_a_table(size, rows):
    pytest.importorskip("pandas")
    result = draws(size)
    table = result.to_frame()
    assert (len(table), tuple(table.columns)) == (rows, DIST.labels)
    assert_array_equal(table["gas"], result[..., 1].ravel())
    assert not np.shares_memory(table.to_numpy(), result)
