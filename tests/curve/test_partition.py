"""Bands blend into one smooth curve, whatever the order in which they are built."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sln_dist._curve.cells import _PEAK_IN_TAIL, Cells, CellsAroundPeak
from sln_dist._curve.partition import Partition

from .known_curve import PROBIT, Fitter, quantile

WIDEST = [np.inf, 1.0]  # the second makes every band halve


def partition_of(fitter):
    return Partition(fitter, Cells(fitter.engine.rough_quantiles))


def pieces_between(partition, low, high):
    pieces = [partition.piece_at(low)]
    while pieces[-1].high < high:
        pieces.append(partition.piece_at(pieces[-1].high))
    return pieces


@pytest.mark.parametrize("widest", WIDEST)
def test_bands_that_agree_blend_into_their_curve(widest):
    partition = partition_of(Fitter(widest, deviation=1e-3, bias=1e-4))
    for y in np.linspace(-30, 30, 41):
        probit, slope = partition.piece_at(y).at(np.array([y]))
        assert_allclose(probit[0], [PROBIT(y), 1e-3, 1e-4], rtol=1e-11)
        assert_allclose(slope[0, 0], PROBIT.deriv()(y), rtol=1e-9)


@pytest.mark.parametrize("widest", WIDEST)
def test_bands_that_disagree_leave_no_gap_jump_or_kink(widest):
    pieces = pieces_between(partition_of(Fitter(widest, noise=1e-3)), -6, 6)
    assert_array_equal([p.high for p in pieces[:-1]], [p.low for p in pieces[1:]])
    ends = np.array([np.array(p.on_grid)[:, [0, -1], 0] for p in pieces])
    assert_allclose(ends[:-1, :, 1], ends[1:, :, 0], atol=1e-9)
    for piece in pieces:
        assert abs(piece.probits[16] - PROBIT(piece.middle)) <= 1e-3


def test_a_gap_between_bands_that_their_errors_do_not_explain_counts_as_an_error():
    def largest_bias(deviation):
        partition = partition_of(Fitter(noise=1e-3, deviation=deviation))
        return max(piece.bias.max() for piece in pieces_between(partition, -6, 6))

    assert largest_bias(1e-3) == 0
    assert 1e-4 < largest_bias(1e-6) <= 2e-3


def test_the_order_of_building_changes_no_digit():
    y = np.linspace(-8, 8, 17)
    upward, downward = (partition_of(Fitter(1.0, noise=1e-3)) for _ in range(2))
    ups, downs = list(map(upward.piece_at, y)), list(map(downward.piece_at, y[::-1]))
    for up, down in zip(ups, downs[::-1], strict=True):
        assert_array_equal(up.coefficients, down.coefficients)


def test_no_band_is_fitted_twice():
    pieces_between(partition_of(fitter := Fitter(1.0)), -4, 4)
    assert len(set(fitter.fitted)) == len(fitter.fitted)


@pytest.mark.parametrize("probit", [-300, -37, -4, -2.3, 0, 1.1, 9, 100])
def test_a_far_quantile_is_reached_without_the_bands_on_the_way(probit):
    piece = partition_of(fitter := Fitter()).piece_reaching(probit)
    assert piece.low <= quantile(probit) < piece.high
    assert len(fitter.fitted) <= 3


@pytest.mark.parametrize("half_width", [0.1, 1.0, 3.7, 20.0])
@pytest.mark.parametrize("median", [-40, -2.5, 0, 1, 9])
def test_two_cells_meet_at_a_peak_and_the_others_stay_in_order(median, half_width):
    cells = CellsAroundPeak(lambda probits: median + 2 * probits, half_width, tail_rate=1.5)
    edges = np.array([cells.edge(index) for index in range(-20, 21)])
    assert edges[20] == 0
    assert min(-edges[19], edges[21]) >= _PEAK_IN_TAIL * half_width
    assert (np.diff(edges) > 0).all()
    assert [cells.index(y) for y in (edges[1:] + edges[:-1]) / 2] == list(range(-20, 20))
    for y in np.linspace(-30, 30, 50):
        spans = [cells.span(cells.index(y) + step) for step in (-1, 0, 1)]
        weights = [span.weight(np.array([y]))[0] for span in spans if span.low <= y < span.high]
        assert_allclose(sum(weights), 1)


@pytest.mark.parametrize("median", [-1, 1])
@pytest.mark.parametrize("widest", WIDEST)
def test_bands_that_disagree_meet_at_a_peak_with_no_jump(median, widest):
    cells = CellsAroundPeak(lambda probits: median + probits, half_width=2.0, tail_rate=1.0)
    partition = Partition(Fitter(widest, noise=1e-3), cells)
    pieces = pieces_between(partition, -6, 6)
    assert 0 in [piece.low for piece in pieces]
    assert_allclose([p.probits[-1] for p in pieces[:-1]], [p.probits[0] for p in pieces[1:]])
    assert_allclose(partition.piece_at(0.0).probits[0], PROBIT(0), atol=1e-12)
    for side in (-1, 1):  # neither needs a band from the other
        Partition(fitter := Fitter(widest), cells).piece_at(side * 1e-9)
        assert all(side * span.points(0) > 0 for span in fitter.fitted)
