"""The law of a one-factor sum within ranges, by a lattice convolution for each value of the factor.

Given the factor the terms are independent, so each range only truncates its own term. Nothing here
is shared with the library. It suits standard deviations up to about 0.6, and tails down to 1e-8.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from sln_dist import sum_lognormal

_FACTORS = np.arange(-12, 12, 0.125)
_NEGLIGIBLE = 1e-15  # the weight of a value of the factor, over the largest
_REACH = 7.5  # in standard deviations of a log


class Exact(NamedTuple):
    probability: float
    mean: float
    cdf: np.ndarray
    pdf: np.ndarray
    put: np.ndarray  # the mean of max(x − S, 0)


class OneFactor(NamedTuple):
    """ln X = loadings · F + own · E, for independent standard normals."""

    loadings: np.ndarray
    own: np.ndarray
    weights: np.ndarray

    def dist(self, **options):
        Sigma = np.outer(self.loadings, self.loadings) + np.diag(self.own**2)
        return sum_lognormal(0, Sigma, weights=self.weights, **options)

    def scaled(self, factor):
        return OneFactor(factor * self.loadings, factor * self.own, self.weights)

    def exact(self, x, ranges=(), cells=2**14):
        ends = np.tile([[0.0], [np.inf]], len(self.own))
        for term, pair in dict(ranges).items():
            ends[:, term] = pair
        centres = np.outer(_FACTORS, self.loadings)
        with np.errstate(divide="ignore"):
            low, high = ((np.log(end) - centres) / self.own for end in ends)
        chances = _mass(low, high)
        weights = np.exp(-(_FACTORS**2) / 2) * chances.prod(axis=1) * 0.125 / np.sqrt(2 * np.pi)
        total, rows = weights.sum(), np.zeros((4, len(x)))
        for k in np.flatnonzero(weights > _NEGLIGIBLE * weights.max()):
            rows += weights[k] / total * self._given(x, centres[k], low[k], high[k], cells)
        return Exact(total, rows[0, 0], *rows[1:])

    def _given(self, x, centres, low, high, cells):
        held = self.weights != 0
        centres, low, high, own, weights = (a[held] for a in (centres, low, high, *self[1:]))
        chances, medians = _mass(low, high), weights * np.exp(centres)
        mean = medians * np.exp(own**2 / 2) @ (_mass(low - own, high - own) / chances)
        scores = (
            np.maximum(low, np.minimum(high, 0) - _REACH),
            np.minimum(high, low.clip(0) + _REACH),
        )
        starts, stops = np.sort(medians * np.exp(own * scores), axis=0)
        step = (stops - starts).sum() / (cells - len(own))
        spectrum, origin = 1, 0.0
        for k, (start, stop) in enumerate(zip(starts, stops, strict=True)):
            edges = (start + step * np.arange((stop - start) // step + 2)).clip(max=stop)
            z = np.log(edges / medians[k]) / own[k]
            masses = _mass(np.minimum(z[:-1], z[1:]), np.maximum(z[:-1], z[1:])) / chances[k]
            spectrum, origin = spectrum * np.fft.rfft(masses, cells), origin + start + step / 2
        masses, points = np.fft.irfft(spectrum), origin + step * np.arange(cells)
        cdf = np.interp(x, points + step / 2, masses.cumsum(), left=0)
        put = np.maximum(x[:, None] - points, 0) @ masses
        return np.array([mean + 0 * x, cdf, np.interp(x, points, masses / step, 0, 0), put])


def _mass(low, high):
    return np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))


def random_model(rng, size, signed=False):
    """With volatilities like those of shares over a year."""
    weights = rng.uniform(0.3, 1.5, size) * (np.resize([1, -1, 1], size) if signed else 1)
    return OneFactor(rng.uniform(0.05, 0.25, size), rng.uniform(0.12, 0.35, size), weights)
