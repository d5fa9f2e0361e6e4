"""Derivatives of a value in the parameters, from identities and never from differences of runs.

Each value is E g(S), or is stationary in all else. With W the weighted terms,

    ∂V/∂weightᵢ = E[g′(S) Xᵢ],    ∂V/∂nuᵢ = weightᵢ ∂V/∂weightᵢ,    ∂V/∂loc = E[g′(S)],
    ∂V/∂Sigma = ½ (diag ∂V/∂nu + E[g″(S) W Wᵀ]).

For a stop-loss or a shortfall g′ is a step, so these are means in the tail and products on its
boundary. For a probability or a quantile, each is differentiated once more in the threshold.
"""

import numpy as np
from scipy.special import log_ndtr

from .._curve.piece import tail_error
from .._engines.interface import TermProducts
from .._law.sum import Sum
from .._numerics.errors import BIAS, joined, mapped, product_of, stderr, widened, with_bias
from .._numerics.locks import cached_property
from .._numerics.typing import Array, Tail
from .conditional_means import Condition, idle_means, weighted_means
from .results import Results
from .shortfall import scaled_stop_loss, shortfall

NAMES = ("cdf", "sf", "ppf", "isf", "expected_shortfall", "stop_loss")
TARGET = 10  # times rtol, of the largest entry
MOST_TERMS = 1000  # for Sigma's derivatives, each of which has an error vector
_MEANS_SHARE = 0.95  # of the target. The value's own errors, of about rtol, add little to it
_PRODUCTS_SHARE = 0.8  # of the target. The rest is for the diagonal's other part


def require_few_terms(size: int) -> None:
    if size > MOST_TERMS:
        raise ValueError(
            f"The derivatives in Sigma are limited to {MOST_TERMS:,} terms; the sum has {size:,}."
        )


def entries(law: Sum, rows: list[Results], shape: tuple[int, ...]) -> tuple[Results, Array]:
    """A row of derivatives for each point, and the error that is wanted of them."""
    found = Results.stacked(rows, shape)
    sizes = np.abs(found.vectors[..., 0])
    largest = sizes.max(axis=-1, keepdims=True, initial=0) if shape else sizes
    return found, TARGET * law.options.rtol * largest


class Derivatives:
    """Those of one value. `tail` is that of a probability, a quantile or a mean."""

    def __init__(self, law: Sum, name: str, x: float, tail: Tail) -> None:
        self._law, self._tail, self._outward = law, tail, 1 if tail == "right" else -1
        self._in_tail = name in ("expected_shortfall", "stop_loss")
        self._is_quantile = name in ("ppf", "isf", "expected_shortfall")
        self._rtol, point = TARGET * law.options.rtol, np.array([x])
        curve = law.time_values.curve if self._in_tail else law.curve
        if self._is_quantile:
            y = law.y_quantile(point, "right" if name == "isf" else "left", curve.quantile).value
        else:
            y = law.to_y(point)
        self._x, self._is_inside = x, bool(np.isfinite(y[0])) and not law.is_constant
        given = tail if self._in_tail else None
        self._condition = Condition(law, curve, float(y[0]), given, self._is_quantile)

    @cached_property
    def loc(self) -> Results:
        """Also the factor from the terms' means to their derivatives."""
        result, condition = Results.zeros(self._law), self._condition
        if np.isnan(condition.y):
            result.vectors[:] = np.nan
        elif self._is_quantile:
            result.vectors[0] = 1
        elif self._is_inside:
            log_chance, piece = condition.log_chance()[0], condition.curve.piece_at(condition.y)
            chance = self._outward * np.exp(log_chance[0])
            result = Results(mapped(log_chance, chance, chance), np.array(piece.n), piece.method)
        elif self._in_tail and self._is_certain:
            result.vectors[0] = self._outward
        return result

    @cached_property
    def nu(self) -> Results:
        law = self._law
        result = Results.zeros(law, len(law.random))
        result.vectors[:, 0] = law.fixed_terms
        if self._is_inside:
            found = weighted_means(self._condition, self.total(), self._target)
            result.vectors[law.random], result.n[:], result.method = (
                found.vectors,
                found.n.max(),
                found.method,
            )
        elif not law.is_constant:  # at an end of the support, a quantile has no split
            has_none = self._is_quantile and not (self._in_tail and self._is_certain)
            result.vectors[law.random, 0] = np.nan if has_none else law.term_means
        return self._times_loc(result)

    @cached_property
    def weights(self) -> Results:
        law, nu, parameters = self._law, self.nu, self._law.parameters
        if self._is_inside:
            idle = idle_means(self._condition, _PRODUCTS_SHARE * self._rtol)
        else:
            idle = Results.zeros(law, int((~law.random).sum()))
            idle.vectors[:, 0] = np.exp(parameters.nu + parameters.variances / 2)[~law.random]
        vectors, idle = nu.vectors / parameters.weights[:, None], self._times_loc(idle)
        vectors[~law.random] = idle.vectors
        return Results(vectors, nu.n, joined(nu.method, idle.method))

    @cached_property
    def Sigma(self) -> Results:
        """A row for each entry of the upper triangle."""
        law, size = self._law, len(self._law.random)
        require_few_terms(size)
        rows, columns = np.triu_indices(size)
        if not self._is_inside:
            vectors: Array = np.zeros((len(rows), self.nu.vectors.shape[1]))
            # The quantile of a constant moves as the root of a new variance.
            vectors[:] = (
                np.nan if self._is_quantile and law.is_constant else 0 * self.loc.vectors[0]
            )
            vectors[rows == columns] += self.nu.vectors / 2
            return Results(vectors, np.zeros(len(rows), dtype=np.int64))

        def error_ratio(found: TermProducts) -> float:
            vectors = self._from_products(found, rows, columns, own_errors=True)
            largest = np.abs(vectors[:, 0]).max()
            error = np.fmin(stderr(vectors / largest).max(), np.inf) if largest else 0.0
            return float(error / (_PRODUCTS_SHARE * self._rtol))

        order, condition = int(not self._in_tail), self._condition
        found = law.engine.term_products(condition.y, order, error_ratio, condition.scale)
        vectors = self._from_products(found, rows, columns, own_errors=False)
        return Results(vectors, np.full(len(rows), found.n), joined(found.method, self.nu.method))

    def _from_products(
        self, found: TermProducts, rows: np.ndarray, columns: np.ndarray, *, own_errors: bool
    ) -> Array:
        """With `own_errors`, only the errors that a longer run of the products would lessen."""
        law, (probit, _) = self._law, self._condition.local
        # A term outside the model is a multiple of the constant that ends the engine's vector.
        last = law.model.size
        place = np.where(law.random, np.cumsum(law.random) - 1, last)
        factors = np.where(law.random, law.sign, law.fixed_terms / np.exp(law.log_unit))
        i, j = np.minimum(place[rows], place[columns]), np.maximum(place[rows], place[columns])
        entry = i * (2 * last + 1 - i) // 2 + j
        vectors = with_bias(found.products, found.bias)[entry]
        vectors *= (factors[rows] * factors[columns])[:, None]
        if not self._in_tail:
            vectors *= -law.sign
        if self._in_tail or not self._is_quantile:
            log_density = with_bias(found.log_density, 0.0)
            if self._is_quantile:
                own = law.own_tail(self._tail)
                log_density[0] -= log_ndtr(probit[0] if own == "left" else -probit[0])
            size = np.exp(log_density[0] - (0 if self._in_tail else law.log_unit))
            size *= self._outward if self._is_quantile or not self._in_tail else 1
            vectors = product_of(vectors, mapped(log_density, size, size))
        vectors = law.scaled(vectors)
        vectors[:, BIAS] = np.abs(vectors[:, BIAS])
        diagonal = widened(self.nu.vectors, vectors.shape[1])
        if own_errors:
            diagonal[:, 1:] = 0
        elif self._is_quantile:  # the products change about as fast as the tail does
            vectors[:, BIAS] += tail_error(probit) * np.abs(vectors[:, 0])
        diagonal[:, BIAS] = np.abs(diagonal[:, BIAS])
        vectors[rows == columns] += diagonal
        return vectors / 2

    @property
    def _is_certain(self) -> bool:
        """Whether the tail holds all the mass."""
        return (self._condition.y < 0) == (self._law.own_tail(self._tail) == "right")

    def total(self) -> Array:
        """The error vector of what the means of the model's terms add up to."""
        law, condition = self._law, self._condition
        y = np.array([condition.y])
        if self._in_tail and self._is_quantile:
            total = shortfall(law, np.array([self._x]), np.array([self._outward > 0]))[0].vectors[0]
        elif self._in_tail:
            log_p = condition.log_chance()[0]
            loss = scaled_stop_loss(law, np.array([self._x]), y, self._tail, log_p[:1]).vectors[0]
            total = self._outward * (loss - mapped(log_p, 0, loss[0]))
            total[0], total[BIAS] = total[0] + self._x, abs(loss[BIAS]) + abs(loss[0] * log_p[BIAS])
        else:
            x = law.to_x(y)[0] if self._is_quantile else self._x
            total = mapped(condition.y_error, x, law.sign * np.exp(law.log_jacobian(y)[0]))
        total[0] -= law.offset
        return total

    def _target(self, means: Array) -> Array:
        """Of the largest derivative in nu, and of the largest in the weights."""
        sizes, weights = np.abs(means), np.abs(self._law.parameters.weights[self._law.random])
        largest = np.minimum(sizes.max(), weights * (sizes / weights).max())
        return _MEANS_SHARE * self._rtol * largest

    def _times_loc(self, means: Results) -> Results:
        loc = self.loc
        vectors = product_of(means.vectors, loc.vectors)
        vectors[:, BIAS] = np.abs(means.vectors[:, [0, BIAS]]) @ np.abs(loc.vectors[[BIAS, 0]])
        return Results(vectors, np.maximum(means.n, loc.n), joined(means.method, loc.method))
