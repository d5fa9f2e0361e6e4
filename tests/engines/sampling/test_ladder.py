"""The ladder's crossings beside a scan of each line and Brent's method."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

from sln_dist._engines.sampling.crossings.ladder import Ladder

pytestmark = pytest.mark.usefixtures("as_in_a_method")
T = np.linspace(-5, 5, 4001)
LINES = {
    "rising": ([0.2, 0.5, 0.9], [1, 1, 1], [1.5, 3, 9]),
    "with a trough": ([-0.6, 0.3, 0.8], [1, 1, 1], [2.6, 3, 6]),
    "signed": ([0.9, 0.2, 0.5], [1, 1, -1], [-0.5, 0.9, 4]),
}


def scanned(logs, b, signs, x):
    """Each crossing's threshold, line, t and whether S rises there."""
    for k, level in enumerate(x):
        for line, own in enumerate(logs.T):

            def gap(t, own=own, level=level):
                return np.exp(own + np.multiply.outer(t, b)) @ signs - level

            for cell in np.flatnonzero(np.diff(gap(T) > 0)):
                yield k, line, brentq(gap, T[cell], T[cell + 1], xtol=1e-13), gap(T[cell]) < 0


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-4), (np.float64, 1e-8)])
@pytest.mark.parametrize("kind", LINES)
def test_it_finds_every_crossing_to_its_tolerance(kind, dtype, tolerance):
    b, signs, x = (np.array(each, float) for each in LINES[kind])
    logs = np.random.default_rng(0).normal(0, 0.4, (3, 100)).astype(dtype)
    ladder = Ladder(b, signs, x, 0.0, logs[:, :64], tolerance)
    found, above = ladder.cross(logs, ladder.terms(logs))
    order = np.lexsort((found.t, found.line, found.threshold))
    order = order[np.abs(found.t[order]) < T[-1]]
    threshold, line, t, rising = np.array(list(scanned(logs.astype(float), b, signs, x))).T
    assert_array_equal([found.threshold[order], found.line[order]], [threshold, line])
    assert_array_equal(found.rising[order], rising)
    # The tolerance is of a line's mass, and loosens where that is slight.
    assert_allclose((found.t[order] - t) * np.exp(-(t**2) / 2), 0, atol=10 * tolerance)
    assert_array_equal(above[:, ladder.origin], signs @ np.exp(logs) > x[:, None])


def test_a_term_that_underflows_at_the_centre_still_counts_at_the_origin():
    b, signs, centre = np.array([-2.0, 0.001]), np.array([-1.0, 1.0]), 500.0
    logs = (b * centre)[:, None] + np.log([[3.0], [1.0]])
    ladder = Ladder(b, signs, np.exp([0.5]), centre, logs, 1e-6)
    found, above = ladder.cross(logs, ladder.terms(logs))
    assert_allclose(found.t, [500])
    assert not above[0, ladder.origin, 0]
