"""Wild models of a few terms, thresholds far beyond their quantiles, and what must hold there."""

from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st
from scipy.special import log_ndtr

from sln_dist import sum_lognormal


@dataclass(frozen=True)
class Wild:
    """The logs have means of 0."""

    sigma: np.ndarray
    corr: np.ndarray
    weights: np.ndarray

    @property
    def Sigma(self):
        return np.outer(self.sigma, self.sigma) * self.corr

    def dist(self, **options):
        return sum_lognormal(0, self.Sigma, weights=self.weights, **options)

    @property
    def grid(self):
        """Rising thresholds of both signs, from far below the least weight to far above all."""
        sizes = np.abs(self.weights)
        powers = np.geomspace(sizes.min() / 1e3, sizes.sum() * 1e4, 12)
        spread = np.sqrt(np.sum(sizes**2 * np.expm1(self.sigma**2)))
        even = self.weights.sum() + spread * np.linspace(-6, 6, 9)
        return np.sort(np.r_[-powers, powers, even])

    def log_tail_bounds(self, x, tail):
        """The least and the most that the log of a tail can be, from the terms' own laws."""
        sign = 1 if tail == "right" else -1
        weights, x = sign * self.weights, sign * np.asarray(x, float)
        most = _log_most_above(weights, self.sigma, x)
        with np.errstate(divide="ignore"):
            least = np.log(-np.expm1(_log_most_above(-weights, self.sigma, -x)))
        if weights.min() > 0:  # a positive sum is above its largest term
            least = np.maximum(least, _log_chances_above(weights, self.sigma, x).max(axis=0))
        return least, most


@st.composite
def wild_models(draw):
    """2 to 5 terms, σ from 0.01 to 3, weights of either sign over six decades, any correlation."""
    d = draw(st.integers(2, 5))

    def row(entries):
        return np.array(draw(st.lists(entries, min_size=d, max_size=d)))

    loadings = np.array([row(st.integers(-30, 30)) for _ in range(d)], float)
    loadings += np.diag(~loadings.any(axis=1))
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    weights = row(st.sampled_from([1, -1])) * 10 ** (row(st.integers(-30, 30)) / 10)
    return Wild(0.01 * 300 ** (row(st.integers(0, 50)) / 50), loadings @ loadings.T, weights)


def _log_most_above(weights, sigma, x):
    """S passes a positive x only if some long term passes its share, and S > x needs every term of
    a negative sum to be above x."""
    if weights.max() < 0:
        with np.errstate(divide="ignore"):
            scores = np.log(np.maximum(-x, 0) / -weights[:, None]) / sigma[:, None]
        return log_ndtr(scores).min(axis=0)
    longs = weights > 0
    chances = _log_chances_above(weights[longs], sigma[longs], x / longs.sum())
    return np.minimum(np.logaddexp.reduce(chances), 0)


def _log_chances_above(weights, sigma, x):
    with np.errstate(divide="ignore"):
        return log_ndtr(-np.log(np.maximum(x, 0) / weights[:, None]) / sigma[:, None])
