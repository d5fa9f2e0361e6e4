"""The terms' means given that the sum is in a tail, or at a threshold."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr

from .._curve.curve import Curve
from .._curve.piece import log_density_of
from .._engines.interface import LocalScale, TermMeans
from .._law.sum import Sum
from .._numerics.errors import BIAS, joined, mapped, stderr, widened, with_bias
from .._numerics.normal import mills
from .._numerics.typing import Array, Tail
from .results import Results

# The error that a run may leave in each weighted mean, given rough values of them all.
Target = Callable[[Array], Array]

_LOOSEST_RTOL = 0.03  # for a term of little weight, so that its error is still normal


@dataclass(frozen=True)
class Condition:
    """S is in the tail at y, or for no tail S is at y. The tail is one of S, not of the model."""

    law: Sum
    curve: Curve
    y: float
    tail: Tail | None
    is_quantile: bool  # whether y was found on the curve, and so has an error

    @property
    def local(self) -> tuple[Array, Array]:
        """The error vectors of the probit and of its slope."""
        probit, slope = self.curve.piece_at(self.y).at(np.array([self.y]))
        return probit[0], slope[0]

    @property
    def hazard(self) -> float:
        """The rate in y at which the smaller tail falls."""
        probit, slope = self.local
        return float(slope[0] / mills(abs(probit[0])))

    @property
    def scale(self) -> LocalScale:
        # Not from their blend, whose ramps turn the bands' noise into bends.
        bands = self.curve.bands_at(self.y)[0]
        radius = min(band.piece.radius(self.y) for band in bands)
        seams = np.concatenate([band.span.points(band.span.seams) for band in bands])
        return LocalScale(self.hazard, radius, np.abs(seams - self.y).min(initial=np.inf))

    @property
    def y_error(self) -> Array:
        probit, slope = self.local
        return mapped(probit, 0, -self.is_quantile / slope[0])

    def log_chance(self) -> tuple[Array, float]:
        """The error vector of the log of the tail's chance or the density, and its slope in y."""
        probit, slope = self.local
        if self.tail is None:
            log_density = log_density_of(probit[None], slope[None])[0]
            log_density[0] -= self.law.log_jacobian(np.array(self.y))
            return log_density, -probit[0] * slope[0]
        sign = 1 if self.law.own_tail(self.tail) == "left" else -1
        rate = sign / mills(-sign * probit[0])
        return mapped(probit, log_ndtr(sign * probit[0]), rate), rate * slope[0]


def weighted_means(condition: Condition, total: Array, target: Target) -> Results:
    """E[weight · X | condition] for each term of the model.

    They are moved within their errors to add up to `total`, an error vector that is known better.
    """
    law = condition.law
    terms, found = np.flatnonzero(law.random), _sampled(condition, target)
    result = Results.zeros(law, len(terms))
    result.vectors[:], result.n[:], result.method = (
        _in_user_units(condition, found),
        found.n,
        found.method,
    )
    heavy = np.flatnonzero(np.isnan(result.vectors[:, 0]))
    if len(heavy):
        rough = result.vectors[:, 0].copy()
        weights = law.parameters.weights[terms[heavy]]
        rough[heavy] = (
            weights * _by_size_biasing(condition, terms[heavy], _LOOSEST_RTOL).vectors[:, 0]
        )
        rtol = (target(rough) / np.abs(rough))[heavy]
        means = _by_size_biasing(condition, terms[heavy], rtol)
        result.vectors[heavy], result.n[heavy] = means.vectors * weights[:, None], means.n
        result.method = joined(result.method, means.method)
    vectors = result.vectors
    shares, biases = np.abs(vectors[:, 0]) / np.abs(vectors[:, 0]).sum(), np.abs(vectors[:, BIAS])
    vectors += np.outer(shares, total - vectors.sum(axis=0))
    vectors[:, BIAS] = biases * (1 - shares) + shares * (biases.sum() - biases + abs(total[BIAS]))
    return result


def idle_means(condition: Condition, rtol: float) -> Results:
    """E[X | condition] for each term that has no weight or no variance."""
    return _by_size_biasing(condition, np.flatnonzero(~condition.law.random), rtol)


def _sampled(condition: Condition, target: Target) -> TermMeans:
    law = condition.law
    smaller: Tail | None = condition.tail and ("left" if condition.local[0][0] < 0 else "right")

    def error_ratio(found: TermMeans) -> float:
        vectors = _in_user_units(condition, replace(found, slopes=None))
        means = np.where(is_heavy := np.isnan(found.means[:, 0]), 0, vectors[:, 0])
        shares = np.abs(means) / np.abs(means).sum()
        if not is_heavy.any():  # the total takes what the terms have in common
            vectors[:, 1:BIAS] -= np.outer(shares, vectors[:, 1:BIAS].sum(axis=0))
        unit = np.abs(means).max()
        ratios = stderr(vectors / unit) / (target(means) / unit)
        return float(np.fmin(ratios, np.inf).max(where=means != 0, initial=0))

    return law.engine.term_means(condition.y, smaller, error_ratio, condition.scale)


def _in_user_units(condition: Condition, found: TermMeans) -> Array:
    """The engine's means in the smaller tail, as the error vectors that were asked for."""
    law, (probit, slope) = condition.law, condition.local
    vectors = with_bias(found.means, found.bias)
    slopes = np.zeros(len(vectors)) if found.slopes is None else found.slopes
    if condition.tail is None and found.slopes is None:
        slopes = vectors[:, 0] * np.exp(law.coordinate.log_jacobian(np.array(condition.y)))
        slopes /= np.abs(vectors[:, 0]).sum()
    shift = np.outer(slopes, condition.y_error)
    vectors[:, :BIAS] += shift[:, :BIAS]
    vectors[:, BIAS] += np.abs(shift[:, BIAS])
    smaller = "left" if probit[0] < 0 else "right"
    if condition.tail and law.own_tail(condition.tail) != smaller:
        whole, errors = (a / law.scaled(1.0) for a in (law.sign * law.term_means, law.mean_errors))
        odds = np.exp(log_ndtr(-abs(probit[0])) - log_ndtr(abs(probit[0])))
        gaps = whole - vectors[:, 0]
        vectors = mapped(vectors, whole + odds * gaps, -odds)
        vectors[:, BIAS] = np.abs(vectors[:, BIAS]) + (1 + odds) * errors[1:]
        if not condition.is_quantile:  # the odds then have an error
            vectors += np.outer(
                gaps * odds * (1 + odds),
                mapped(probit, 0, condition.hazard / slope[0] * -np.sign(probit[0])),
            )
    return law.sign * law.scaled(vectors)


def _by_size_biasing(condition: Condition, terms: np.ndarray, rtol: Array | float) -> Results:
    """E[X; event] is E[X] times the event's chance under the law reweighted by X.

    That law is a sum of log-normals too, with the means of its logs moved by a column of Sigma.
    """
    law, parameters = condition.law, condition.law.parameters
    result, (log_chance, rate) = Results.zeros(law, len(terms)), condition.log_chance()
    result.vectors[:, 0] = np.exp(parameters.nu + parameters.variances / 2)[terms]
    x, rtols = law.to_x(np.array(condition.y)), np.broadcast_to(rtol, len(terms))
    for row, term in enumerate(terms):
        shift = parameters.covariances_with(term)
        if not shift[law.random].any():
            continue
        options = replace(law.options, rtol=float(np.fmin(rtols[row], _LOOSEST_RTOL)))
        biased = Sum(replace(parameters, nu=parameters.nu + shift), options)
        y = float(biased.to_y(x))
        if not np.isfinite(y):  # rounding, next to an end of the support
            result.vectors[row] = np.nan
            continue
        curve = biased.curve if condition.tail is None else biased.time_values.curve
        own, own_rate = Condition(biased, curve, y, condition.tail, False).log_chance()
        log_stretch = law.log_jacobian(np.array(condition.y)) - biased.log_jacobian(np.array(y))
        own_rate *= float(np.exp(log_stretch))
        own = widened(own, len(log_chance))
        log_ratio = own - log_chance + (own_rate - rate) * condition.y_error
        log_ratio[BIAS] = abs(own[BIAS]) + abs(log_chance[BIAS])
        mean = np.exp(np.log(result.vectors[row, 0]) + log_ratio[0])
        result.vectors[row], piece = mapped(log_ratio, mean, mean), curve.piece_at(y)
        result.n[row], result.method = piece.n, joined(result.method, piece.method)
    return result
