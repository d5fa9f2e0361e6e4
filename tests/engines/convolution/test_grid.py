"""A grid and its check reach as far as they must, and differ enough to measure an error."""

import numpy as np
import pytest

from sln_dist._engines.convolution.grid import MOST_DIGITS, REACHES, Reach, twin_grids

CASES = [(digits, Reach(left, 5.0)) for digits in (5, 8, MOST_DIGITS) for left in REACHES]


@pytest.mark.parametrize(("digits", "reach"), CASES)
def test_panels_rise_and_pass_the_reach(digits, reach):
    for grid in twin_grids(digits, reach):
        assert (np.diff(grid.scores) > 0).all()
        assert grid.scores[1] < -reach.left
        assert grid.scores[-2] > reach.right
        assert len(grid.depths) == len(grid.scores) - 1
        assert grid.depths[[0, -1]].tolist() == [reach.left**2 / 2, reach.right**2 / 2]


@pytest.mark.parametrize(("digits", "reach"), CASES)
def test_the_check_is_coarser_and_shares_no_edge(digits, reach):
    grid, check = twin_grids(digits, reach)
    assert grid.tolerance == 10.0**-digits < check.tolerance
    assert np.abs(np.subtract.outer(grid.scores, check.scores)).min() > 0.1


def test_depth_costs_only_its_logarithm():
    assert len(twin_grids(8, Reach(1e12, 1e12))[0].scores) < 100
