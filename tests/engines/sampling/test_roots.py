"""Where lines cross a threshold, beside a search by scipy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from sln_dist._engines.sampling.crossings.roots import LineSums, side_masks

pytestmark = pytest.mark.usefixtures("as_in_a_method")

LOGS, SLOPES, SIGNS = np.log([1.0, 0.5, 0.8]), np.array([0.6, -0.7, 0.1]), np.array([1, 1, -1])


def line(x):
    return LineSums(LOGS[:, None], SLOPES[:, None], side_masks(SIGNS), x)


@pytest.mark.parametrize("guess", [0.0, 0.5, 9.0])
def test_a_root_beyond_the_end_of_an_open_bracket(guess):
    """The sum also reaches 5 behind that end, and a guess may lie on the end itself."""
    exact = brentq(lambda t: SIGNS @ np.exp(LOGS + SLOPES * t) - 5, 0, 20)
    assert_allclose(line(5.0).root(np.array([guess]), below=0.0), exact, rtol=1e-8)


def test_a_line_that_stays_above_the_threshold():
    assert line(0.1).root(np.zeros(1)) == -np.inf
