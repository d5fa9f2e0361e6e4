"""Beside a pandas Series, a result with labels behaves as a Series with those labels would."""

import operator

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sln_dist import from_portfolio

pd = pytest.importorskip("pandas")

VALUES = pd.Series({"oil": 50.0, "gas": 30.0, "gold": 20.0})
BOOK = from_portfolio(VALUES, 0.05, [0.3, 0.4, 0.15], 0.3, loc=-100, rtol=0.01)
OPERATIONS = [operator.add, operator.sub, operator.mul, operator.truediv, operator.pow]
OPERATIONS += [operator.floordiv, operator.mod]
OTHERS = [VALUES.sort_index(), VALUES[["gold", "oil"]], pd.Series({"tin": 1.0, "gas": 2.0})]
RESULTS = [lambda: BOOK.components(0.01), lambda: BOOK.most_likely_scenario(-30)]
DEFERS = pytest.mark.skipif(
    not hasattr(pd.Series, "__pandas_priority__"), reason="pandas defers to others from 2.1"
)


def as_series(result):
    return pd.Series(result.tolist(), list(result.labels))


@pytest.mark.parametrize("side", [1, pytest.param(-1, marks=DEFERS)])
@pytest.mark.parametrize("build", RESULTS)
def test_arithmetic_goes_by_label(side, build):
    result = build()
    for operation in OPERATIONS:
        for other in OTHERS:
            wanted = operation(*(as_series(result), other)[::side])
            pd.testing.assert_series_equal(operation(*(result, other)[::side]), wanted)


@DEFERS
def test_values_by_desk_less_their_components():
    desks = pd.Series({"oil": "wells", "gas": "wells", "gold": "mines"})
    found = VALUES.groupby(desks).sum() - BOOK.components(0.01, groups=desks)
    wanted = -BOOK.components(0.01, groups=desks, baseline=1)
    assert (list(found.index), wanted.labels) == (["mines", "wells"], ("wells", "mines"))
    assert_allclose(found, wanted[::-1], rtol=1e-12)


def test_rows_of_results_are_matched_along_their_last_axis():
    growth, shuffled = BOOK.rvs_conditional(-30, (2, 3), random_state=1), OTHERS[0]
    assert_array_equal(growth * shuffled, np.asarray(growth) * BOOK.weights)
    assert_array_equal(growth @ shuffled, np.asarray(growth) @ BOOK.weights)
    with pytest.raises(ValueError, match="only one of them has 'gas'"):
        growth @ OTHERS[1]


def test_a_write_in_place_keeps_the_results_order():
    parts = BOOK.components(0.01)
    wanted = np.asarray(parts) - BOOK.weights
    parts -= OTHERS[0]
    assert_array_equal(parts, wanted)


def test_a_result_without_labels_goes_by_position():
    x = BOOK.ppf([0.1, 0.2, 0.3])
    pd.testing.assert_series_equal(VALUES - x, VALUES - np.asarray(x))
    pd.testing.assert_series_equal(x - VALUES, np.asarray(x) - VALUES)
