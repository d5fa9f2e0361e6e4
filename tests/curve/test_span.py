"""However spans are halved, their weights add up to 1 and their errors to no more than that."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sln_dist._curve.span import Ramp, Span

RISE = Ramp(-1, 1, claim=2)
PAIR = Span(-5, 1, (RISE.reversed(),)), Span(-1, 4, (RISE,))
Y = np.linspace(-4.9, 3.9, 500)


def halved(times):
    spans = PAIR
    for _ in range(times):
        spans = [half for span in spans for half in span.halves()]
    return spans


def total(spans, function):
    return sum(function(span) * ((span.low <= Y) & (span.high > Y)) for span in spans)


@pytest.mark.parametrize("times", range(4))
def test_the_weights_are_a_partition_of_unity(times):
    weight, slope = total(halved(times), lambda span: np.array(span.weight(Y)))
    assert_allclose(weight, 1, atol=1e-14)
    assert_allclose(slope, 0, atol=1e-13)


@pytest.mark.parametrize("times", range(4))
def test_the_variances_add_up_to_at_most_1(times):
    assert total(halved(times), lambda span: span.error_share(Y) ** 2).max() < 1 + 1e-8


def test_the_slope_is_the_derivative_where_ramps_overlap():
    span, step = Span(-1, 4, (RISE, Ramp(4, 0))), 1e-6
    difference = (span.weight(Y + step)[0] - span.weight(Y - step)[0]) / (2 * step)
    assert_allclose(span.weight(Y)[1], difference, atol=1e-8)


def test_only_the_half_at_a_seam_keeps_it():
    lower, upper = PAIR[0].halves()
    assert [list(span.seams) for span in (PAIR[0], lower, upper, PAIR[1])] == [[-1], [-1], [], [1]]


def test_the_side_with_the_larger_claim_gets_more_of_the_error():
    lower, upper = (span.error_share(np.zeros(1)) for span in PAIR)
    assert_allclose((upper / lower) ** 2, RISE.claim)


def test_halves_overlap_and_inherit_the_work():
    lower, upper = Span(0, 1, (), depth=2, work=0.25).halves()
    assert 0 == lower.low < upper.low < 0.5 < lower.high < upper.high == 1
    assert (lower.depth, lower.work) == (upper.depth, upper.work) == (3, 0.25)


@pytest.mark.parametrize(("deepest", "limits"), [(10, 2), (40, 3.5)])
def test_the_spans_at_a_point_share_the_work_limit(deepest, limits):
    """However they are halved, and with each taking all that it may."""

    def most_work(span, y):
        halves = span.halves() if span.depth < deepest else ()
        inside = (half._replace(ramps=()) for half in halves if half.low <= y < half.high)
        return max(span.allowance, sum(most_work(half, y) for half in inside))

    assert 1 < max(most_work(Span(0, 1, ()), y) for y in np.linspace(0, 1, 41)) < limits


def test_points_hit_the_ends_exactly():
    assert_array_equal(Span(0.1, 0.7, ()).points(np.array([-1.0, 1.0])), [0.1, 0.7])


def test_the_spans_around_a_point_do_not_multiply():
    """With a fixed overlap, each halving would add a quarter: a thousand in all."""
    spans, depth = [Span(-1.0, 1.0, ())], 30
    for _ in range(depth):
        spans = [half for span in spans for half in span.halves() if half.low <= 0.3 < half.high]
    assert 0 < len(spans) < 1.26**depth / 10
