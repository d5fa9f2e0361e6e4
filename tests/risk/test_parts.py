"""Each part of the risk measures, on books that quadrature solves."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

from sln_dist import sum_lognormal
from sln_dist._model.parameters import Groups
from sln_dist._risk import shortfall
from sln_dist._risk.conditional_means import Condition, idle_means, weighted_means
from sln_dist._risk.contributions import contributions, target
from sln_dist._risk.gradients import Derivatives
from sln_dist._risk.results import Results, by_group

from .pair import BOOKS, assert_within_errors

pytestmark = pytest.mark.usefixtures("as_in_a_method")

each_book = pytest.mark.parametrize("name", BOOKS)
each_tail = pytest.mark.parametrize("tail", ["left", "right"])
law_of = cache(lambda name: BOOKS[name].law())
Q = np.array([0.02, 0.9])


def vectors_of(values):
    return np.stack([values.value, values.stderr], axis=-1)


@each_book
@each_tail
def test_stop_loss_and_shortfall_in_the_smaller_tail_and_the_larger(name, tail):
    book, law = BOOKS[name], law_of(name)
    x = np.array([book.quantile(q) for q in Q])
    found = shortfall.stop_loss(law, x, tail)
    assert_within_errors(vectors_of(found), [book.stop_loss(point, tail) for point in x])
    found = shortfall.expected_shortfall(law, Q, np.full(2, tail == "right"))
    assert_within_errors(vectors_of(found), [book.shortfall(q, tail) for q in Q])


def test_a_shortfall_whose_stop_loss_underflows():
    law, z = sum_lognormal([-200], [1.0])._law, norm.ppf(1e-300)
    found = shortfall.expected_shortfall(law, np.array([1e-300]), np.array([False]))
    assert_allclose(found.value, np.exp(-199.5 + norm.logcdf(z - 1) - norm.logcdf(z)), rtol=1e-10)


def test_errors_whose_squares_are_out_of_range():
    vectors = np.array([[1, 3e-200, 4e-200], [1, 3e200, 4e200], [np.inf, 1, 1], [np.nan, 0, 0]])
    values = Results(vectors, np.zeros(4)).values(10.0)
    assert_allclose(values.stderr, [5e-200, 5e200, 0, np.nan])
    assert_allclose(values.error_ratio, [5e-201, 5e199, 0, 0])


@each_book
@pytest.mark.parametrize("tail", ["left", "right", None])
def test_term_means(name, tail):
    book, law = BOOKS[name], law_of(name)
    x = book.quantile(0.02)
    means, y = book.means(x, tail), float(law.to_y(np.array(x)))
    condition = Condition(law, law.time_values.curve if tail else law.curve, y, tail, False)
    parts = (book.weights * means)[:2]
    total = np.r_[parts.sum(), np.zeros(law.engine.replicates + 1)]
    found = weighted_means(condition, total, lambda rough: 1e-3 * np.abs(rough))
    assert_within_errors(found.vectors, parts)
    assert_allclose(found.vectors[:, 0].sum(), parts.sum(), rtol=1e-14)
    assert_within_errors(idle_means(condition, 1e-3).vectors, means[2:])


@each_book
def test_the_log_of_the_chance_and_of_the_density(name):
    book, law = BOOKS[name], law_of(name)
    x, step = book.quantile(0.9), 1e-5
    density = (book.chance(x + step, "left") - book.chance(x - step, "left")) / (2 * step)
    for tail, expected in {"left": 0.9, "right": 0.1, None: density}.items():
        condition = Condition(law, law.curve, float(law.to_y(np.array(x))), tail, False)
        assert_within_errors(condition.log_chance()[0], np.log(expected))


@each_book
@each_tail
def test_contributions_by_term_and_by_group(name, tail):
    book, law, right = BOOKS[name], law_of(name), np.full(2, tail == "right")
    parts = np.array([book.weights * book.means(book.quantile(q), tail) for q in Q])
    assert_within_errors(vectors_of(contributions(law, Q, right)), parts)
    by_desk = contributions(law, Q, right, Groups.of("abab"))
    assert_within_errors(vectors_of(by_desk), parts[:, :2] + parts[:, 2:])


def test_contributions_to_the_whole_law_and_at_no_level():
    book = BOOKS["long"]
    found = contributions(law_of("long"), np.array([1, np.nan]), np.zeros(2, bool)).value
    assert_allclose(found[0], book.weights * np.exp(book.nu + book.Sigma.diagonal() / 2))
    assert np.isnan(found[1]).all()


def test_only_a_part_below_the_average_has_a_looser_target():
    parts = np.array([-7.0, 4, 1])
    assert_allclose(target(law_of("long"), parts) / np.abs(parts), [1e-3, 1e-3, 2e-3])


MEASURES = {
    ("cdf", 1.0, "left"): lambda book: book.chance(1.0, "left"),
    ("sf", 4.0, "right"): lambda book: book.chance(4.0, "right"),
    ("ppf", 0.02, "left"): lambda book: book.quantile(0.02),
    ("isf", 0.1, "right"): lambda book: book.quantile(0.9),
    ("expected_shortfall", 0.02, "left"): lambda book: book.shortfall(0.02, "left"),
    ("stop_loss", 4.0, "right"): lambda book: book.stop_loss(4.0, "right"),
}


@each_book
@pytest.mark.parametrize("measure", MEASURES, ids=lambda measure: measure[0])
def test_derivatives_agree_with_differences(name, measure):
    book, found, units = BOOKS[name], Derivatives(law_of(name), *measure), np.eye(4)

    def slope(field, direction, step=1e-5):
        up, down = (
            MEASURES[measure](replace(book, **{field: getattr(book, field) + h * direction}))
            for h in (step, -step)
        )
        return (up - down) / (2 * step)

    assert_within_errors(found.loc.vectors, slope("loc", 1))
    assert_within_errors(found.nu.vectors, [slope("nu", unit) for unit in units])
    assert_within_errors(found.weights.vectors[:3], [slope("weights", unit) for unit in units[:3]])
    # An entry off the diagonal has its mirror image, and each takes half of their joint change.
    pairs = [np.outer(units[i], units[j]) for i, j in ((0, 0), (0, 1), (1, 1))]
    expected = [slope("Sigma", (pair + pair.T) / 2, step=1e-6) for pair in pairs]
    assert_within_errors(found.Sigma.vectors[[0, 1, 4]], expected)


def test_groups_keep_the_order_of_first_appearance():
    groups, amounts = Groups.of(["z", 1, "z", None]), np.array([[1, 2, 4, 8], [5, 0, 3, 1]])
    assert groups.names == ("z", 1, None)
    assert_array_equal(groups.totals(amounts), [[5, 2, 8], [8, 0, 1]])
    assert_array_equal(groups.totals(amounts.T, 0, np.maximum).T, [[4, 2, 8], [5, 0, 1]])


@pytest.mark.parametrize(("total_bias", "bias"), [(1.0, 0.4), (0.01, 0.03)])
def test_in_a_group_deviations_cancel_and_biases_do_not(total_bias, bias):
    """But a group is also the total less the others, which can bound its bias more tightly."""
    parts = Results(np.array([[[5, 1, 0.2], [-4, -1, -0.2], [2, 0, 0.02]]]), np.array([[1, 7, 3]]))
    found = by_group(parts, np.array([0.1, 0.3, 0.1]), Groups.of("aab"), np.array([total_bias]))
    assert_allclose([found.value[0], found.n[0]], [[1, 2], [7, 3]])
    assert_allclose(found.stderr, [[bias, 0.02]])
    assert_allclose(found.error_ratio, [[bias / 0.4, 0.2]])
