"""An engine that goes wrong is caught by the proven bounds, whatever its replicates say."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import log_ndtr

from sln_dist import AccuracyWarning, sum_lognormal
from sln_dist._engines.sampling.engine import SamplingEngine

from ..agreement import assert_within_errors
from ..exact.wild import Wild

WILD = Wild(np.array([0.8, 0.3]), np.array([[1, -0.4], [-0.4, 1]]), np.array([1.0, 2.0]))


def lie(monkeypatch, log_factor, wider_than=0.0):
    """Scale the tails of the bands that are so wide, and keep their small errors."""
    honest = SamplingEngine.tails

    def tails(self, at, goal, allowance):
        found = honest(self, at, goal, allowance)
        logs = found.log_probability.copy()
        logs[:, 0] += log_factor * (np.ptp(at.y) > wider_than)
        return replace(found, log_probability=logs)

    monkeypatch.setattr(SamplingEngine, "tails", tails)


@pytest.mark.parametrize("log_factor", [-3, 15])
def test_a_value_that_broke_them_is_within_them_and_has_no_small_error(monkeypatch, log_factor):
    lie(monkeypatch, log_factor)
    dist = WILD.dist(rtol=1e-2)
    with pytest.warns(AccuracyWarning, match="No error can be vouched for"):
        log_p = dist.logsf(2000)
    with pytest.warns(AccuracyWarning, match="No error can be vouched for"):
        price = dist.stop_loss(2000)
    least, most = WILD.log_tail_bounds([2000], "right")
    assert least - 1e-9 <= log_p <= most
    assert log_p.stderr == np.inf
    assert price.stderr > price


def test_the_halves_of_such_a_band_get_their_chance(monkeypatch):
    truth = WILD.dist(rtol=1e-4, seed=1).sf(2000)
    lie(monkeypatch, 15, wider_than=1.2)
    found = WILD.dist().sf(2000)
    assert_within_errors(found, truth, np.hypot(found.stderr, truth.stderr))


def test_what_is_proven_to_underflow_needs_no_band(monkeypatch):
    monkeypatch.delattr(SamplingEngine, "tails")
    dist = sum_lognormal([0, 0, 0], std=[0.1, 0.2, 0.3], corr=-0.2)
    x = np.array([1e-4, 1e12])
    assert dist.cdf(x).tolist() == [0, 1]
    assert dist.sf(x).tolist() == [1, 0]
    assert dist.pdf(x).tolist() == [0, 0]
    assert dist.stop_loss(x).tolist() == [dist.mean() - 1e-4, 0]
    monkeypatch.undo()
    assert -np.inf < dist.logcdf(x[0]) < -746


@pytest.mark.parametrize("score", [200, 500, 1000, 3000])
def test_rounding_breaks_no_bound_that_is_exact(score):
    dist = sum_lognormal(0, std=0.01)
    for found in (dist.logcdf(np.exp(-score / 100)), dist.logsf(np.exp(score / 100))):
        assert (found, found.stderr) == (pytest.approx(log_ndtr(-score), rel=1e-11), 0)
