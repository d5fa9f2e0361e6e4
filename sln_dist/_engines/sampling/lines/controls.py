"""Control variates from the known moments of the terms and of the lines' weights."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from ...._numerics.typing import Array
from ..crossings.sweep import ParallelLines
from ..event import Event
from ..line_estimator import HEAVY_VARIANCE

_CAP_PLACES = 0.4, 0.7, 1.0  # outward across a band: each cap serves the thresholds near one
_CAP_HEIGHT = 0.6  # of the way in x to that place, since the line itself goes the rest
_RESOLVED = 1e-9  # the least relative variance whose square single precision can follow


class LogWeight(NamedTuple):
    """The moments of the lines' log-weight."""

    mean: float
    variance: float
    shifts: Array  # of its mean, if the lines are weighted by each term


# Rows with means of 0, from the terms and from the log-weight less its mean.
Controls = Callable[[Array, Array], list[Array]]


def controls_for(
    event: Event, lines: ParallelLines, covariance: Array, weight: LogWeight
) -> Controls:
    """For terms whose logs are normal about the lines' base."""
    mu, variances = lines.base[:, 0].astype(np.float64), covariance.diagonal()
    if variances.max() <= HEAVY_VARIANCE:
        return TwoMoments(event.model.signs, mu, covariance, weight, lines.dtype)
    return CappedSums(event.model.signs, mu, variances, _heights(event), lines.dtype)


def _heights(event: Event) -> Array:
    """Of the caps above each term's median."""
    y, x = (values[:: event.outward] - values[:: event.outward][0] for values in (event.y, event.x))
    if not x[-1]:
        return _CAP_HEIGHT * np.array(_CAP_PLACES) * (abs(event.middle) or 1.0)
    return _CAP_HEIGHT * np.interp(_CAP_PLACES, y / y[-1], np.abs(x))


class CappedSums:
    """Σ ± min(Xᵢ, capᵢ) for each height of the caps, and the log-weight.

    A line's mass stops changing once one term alone has carried it across the band. So a capped
    sum follows it far better than the sum itself, whose variance is all in such jumps.
    """

    def __init__(
        self, signs: Array, mu: Array, variances: Array, heights: Array, dtype: Any
    ) -> None:
        sigma = np.sqrt(np.maximum(variances, 1e-300))
        caps = np.exp(mu) + heights[:, None]
        z = (np.log(caps) - mu) / sigma
        means = np.exp(mu + variances / 2 + log_ndtr(z - sigma)) + caps * ndtr(-z)
        weights = signs / heights[:, None]
        self._caps, self._weights = caps[..., None].astype(dtype), weights.astype(dtype)
        self._means = (means * weights).sum(axis=1).tolist()

    def __call__(self, terms: Array, log_weight: Array) -> list[Array]:
        sums = (
            np.einsum("i,ij", weights, np.minimum(terms, caps)) - mean
            for weights, caps, mean in zip(self._weights, self._caps, self._means, strict=True)
        )
        return [*sums, log_weight]


class TwoMoments:
    """The sum, the part of the log-weight that it does not explain, and their products.

    A line's weighted mass is close to the exponential of a linear function of those two. So these
    are its expansion to second order.
    """

    def __init__(
        self, signs: Array, mu: Array, covariance: Array, weight: LogWeight, dtype: Any
    ) -> None:
        log_means = mu + covariance.diagonal() / 2
        log_size = np.logaddexp.reduce(log_means)
        parts = signs * np.exp(log_means - log_size)
        self._factors, self._mean = (signs * np.exp(-log_size)).astype(dtype), float(parts.sum())
        variance = float(parts @ np.expm1(covariance) @ parts)
        self._scale = variance**-0.5 if variance > _RESOLVED else 0.0
        self._slope = float(parts @ weight.shifts) * self._scale  # of the log-weight on the sum
        rest = weight.variance - self._slope**2
        self._rest_scale = rest**-0.5 if rest > _RESOLVED else 0.0

    def __call__(self, terms: Array, log_weight: Array) -> list[Array]:
        deviation = np.einsum("i,ij", self._factors, terms) - self._mean
        if not self._scale:
            return [deviation, log_weight]
        total = deviation * self._scale
        if not self._rest_scale:
            return [total, total**2 - 1]
        rest = (log_weight - self._slope * total) * self._rest_scale
        return [total, rest, total**2 - 1, rest**2 - 1, total * rest]
