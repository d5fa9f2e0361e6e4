"""The mixture of jumps keeps every mean, and reaches what plain draws do not."""

import numpy as np
import pytest
from scipy.special import log_ndtr, ndtr

from sln_dist._engines.sampling.lines.jumps import Jumps, Targets
from sln_dist._numerics.errors import mean_of, stderr
from sln_dist._numerics.points import Stream, normals

from ...agreement import assert_within_errors

pytestmark = pytest.mark.usefixtures("as_in_a_method")
ROOT = np.linalg.cholesky(0.3 + 0.7 * np.eye(5))
HURDLE = 6.0


def fitted(opposing=(0, 0, 0, 0, 0), targets=None, hurdle=HURDLE):
    """For lines whose mass is that of a normal score beyond what their highest term lacks."""
    jumps = Jumps(ROOT, np.array(opposing, float), targets, np.float64)

    def log_masses(directions, moves, scores):
        return log_ndtr(3 * ((scores[:, None] * moves).max(axis=1) - hurdle))[None]

    jumps.fit(ROOT @ ROOT.T, np.arange(4), log_masses, 9.0, np.full(5, -np.inf))
    return jumps


def weighted_means(jumps, function):
    points = Stream((1,)).points(7, 0, 512)
    scores = jumps.shifted(normals(points, np.float64), points)
    rows = function(ROOT @ scores) * np.exp(jumps.log_weight(ROOT @ scores, scores))
    return mean_of(rows.reshape(len(rows), 32, -1).mean(axis=2))


@pytest.mark.parametrize("opposing", [(0, 0, 0, 0, 0), (0, 0, 0, 0, 0.5)])
def test_the_weights_undo_the_jumps(opposing):
    found = weighted_means(fitted(opposing), lambda logs: np.vstack([logs**0, logs, logs**2]))
    assert_within_errors(found[:, 0], np.repeat([1, 0, 1], 5), stderr(found))


def test_a_jump_of_one_in_a_billion_is_resolved():
    found = weighted_means(fitted(), lambda logs: logs[:4] > HURDLE)
    assert_within_errors(found[:, 0], ndtr(-HURDLE), stderr(found))
    assert (stderr(found) < 0.1 * found[:, 0]).all()


def test_a_target_is_reached_though_no_trial_line_shows_it():
    jumps = fitted(targets=Targets(-7 * ROOT[[4]], np.array([0.5])))
    found = weighted_means(jumps, lambda logs: logs[[4]] < -7)
    assert_within_errors(found[:, 0], ndtr(-7), stderr(found))
    assert stderr(found) < 0.1 * found[:, 0]


def test_no_line_is_shifted_where_jumps_add_nothing():
    jumps, scores = fitted(hurdle=-5), np.ones((5, 3))
    assert jumps.count == 0
    assert jumps.shifted(scores, None) is scores
    assert not jumps.log_weight(ROOT @ scores, scores).any()
