"""Means of the terms and of their products, in a tail or on its boundary.

On the boundary, f(x) E[h | S = x] = d/dx E[h; S ≤ x]. The derivative is a difference across five
evenly spaced thresholds of one sample, which, unlike the weight 1 / |S′|, has a finite variance.
"""

from typing import NamedTuple

import numpy as np

from ..._numerics.driver import Tally, weighted
from ..._numerics.errors import controlled, log_of, mean_of, ratio_of
from ..._numerics.typing import Array, Bits
from ..interface import TermMeans, TermProducts
from . import costs
from .line_estimator import LineEstimator, Parts

OFFSETS = np.arange(-2.0, 3.0)  # of the thresholds, in steps of y
# Weights for the four slabs between the thresholds: the first and second derivatives at the
# middle, each to fourth order and then to second order.
_STENCILS = np.array([[[-1, 7, 7, -1], [0, 6, 6, 0]], [[1, -15, 15, -1], [0, -12, 12, 0]]]) / 12
_SLABS = range(1, 5)
_NEXT_ORDER = 0.1  # the fourth order's error, at most, as a share of the second order's
_AT_CUSP = 4  # the same for a cusp |y|^a, which gives 2 for a = 1 and 6 for a = 1/2


class Slabs(NamedTuple):
    """An estimator at the five thresholds, whose ladder suits so many differences."""

    estimator: LineEstimator
    differences: int
    thinness: float  # the mass between two thresholds over the usual. The ladder allows for it
    is_smooth: bool  # whether no cusp of the density lies among them

    def stencil_bias(self, values: Array, differences: Array) -> Array:
        """From the differences between the two orders. One can vanish by chance, but not all."""
        typical = np.abs(differences).sum() / np.abs(values).sum()
        own = (_NEXT_ORDER if self.is_smooth else _AT_CUSP) * np.abs(differences)
        return np.fmax(own, _NEXT_ORDER * typical * np.abs(values))

    def relative_bias(self, n: int) -> float:
        """A ladder errs as the fourth power of its spacing, and each difference takes one away."""
        tolerance = self.estimator.tolerance / self.thinness**self.differences
        return self.estimator.unreached(n) + tolerance ** (1 - self.differences / 4)


class _OnSlabs:
    """An `Integrand` whose tally it can `read`."""

    def __init__(self, slabs: Slabs, replicates: int) -> None:
        self._slabs, self._replicates, self._estimator = slabs, replicates, (own := slabs.estimator)
        self.dimension, self.uses_blas_threads = own.dimension, own.uses_blas_threads
        self.cost = own.cost + costs.term_means(own.event.model, not isinstance(self, InTail))


class InTail(_OnSlabs):
    """E[term | tail], by integration along the lines."""

    def weigh(self, points: Bits) -> tuple[Array, Array]:
        return self._estimator.term_parts(points).stacked()

    def read(self, tally: Tally) -> TermMeans:
        estimator = self._estimator
        parts = Parts.of(tally, 1, estimator.event.model.size)
        rows = np.vstack([parts.masses, parts.means])
        vectors = mean_of(controlled(rows, parts.controls - 1, tally.n))
        means = ratio_of(vectors[1:], vectors[0]) * _units(estimator)[:, None]
        means[estimator.heavy_terms] = np.nan
        bias = np.abs(means[:, 0]) * self._slabs.relative_bias(tally.n)
        return TermMeans(means, bias, tally.n, estimator.name)


class OnBoundary(_OnSlabs):
    """E[term | S = x]."""

    def weigh(self, points: Bits) -> tuple[Array, Array]:
        draws = self._estimator.draw(points, _SLABS)
        units, (weight,) = weighted(draws.log_weight, np.ones((1, len(draws.point))))
        sizes = np.vstack([np.ones(len(weight), draws.logs.dtype), np.exp(draws.logs)])
        # Only the sums of the replicates are kept, so the draws need not be traced to their points.
        replicate = draws.point * self._replicates // points.shape[1]
        own = replicate == np.arange(self._replicates)[:, None]
        sums = [
            sizes @ (own * (weight * stencil[draws.level - 1])).T.astype(sizes.dtype)
            for stencil in _STENCILS[0]
        ]
        return np.full(2 * len(sizes), units[0]), np.vstack(sums)

    def read(self, tally: Tally) -> TermMeans:
        estimator = self._estimator
        fine, coarse = (
            ratio_of(vectors[1:], vectors[0]) * _units(estimator)[:, None]
            for vectors in np.split(mean_of(tally.means), 2)
        )
        bias = self._slabs.stencil_bias(fine[:, 0], (fine - coarse)[:, 0])
        fine[estimator.heavy_terms] = np.nan
        bias += np.abs(fine[:, 0]) * self._slabs.relative_bias(tally.n)
        return TermMeans(fine, bias, tally.n, estimator.name)


class BoundaryProducts(_OnSlabs):
    """f(x) E[U Uᵀ | S = x], or with two differences its derivative. U is the terms and 1."""

    def __init__(self, slabs: Slabs, replicates: int) -> None:
        super().__init__(slabs, replicates)
        model, x = self._estimator.event.model, self._estimator.event.x
        self._order, self.uses_blas_threads = slabs.differences - 1, model.size > 60
        self.cost = self._estimator.cost + costs.term_products(model)
        # The chain rule, from the steps of y to the event's x.
        rise, bend = _STENCILS[:, 0] @ np.diff(x)
        self._density = _STENCILS[0] / rise
        slope = (_STENCILS[1] - bend * self._density) / rise**2
        self._stencils = slope if self._order else self._density

    def weigh(self, points: Bits) -> tuple[Array, Array]:
        draws = self._estimator.draw(points, _SLABS)
        units, (weight,) = weighted(draws.log_weight, np.ones((1, len(draws.point))))
        sizes = np.vstack([np.exp(draws.logs, dtype=np.float64), np.ones(len(weight))])
        upper, slab = np.triu_indices(len(sizes)), draws.level - 1
        fine, coarse = weight * self._stencils[:, slab]
        density, rough_density = weight * self._density[:, slab]
        # Each product and the density, and then in one column their differences from second order.
        sums, differences = np.zeros((2, len(upper[0]) + 1, self._replicates))
        replicate = draws.point * self._replicates // points.shape[1]
        for column in range(self._replicates):
            own = np.flatnonzero(replicate == column)
            sums[:-1, column] = (sizes[:, own] * fine[own] @ sizes[:, own].T)[upper]
            sums[-1, column] = density[own].sum()
        differences[:-1, 0] = (sizes * (fine - coarse) @ sizes.T)[upper]
        differences[-1, 0] = (density - rough_density).sum()
        return np.full(2 * len(sums), units[0]), np.vstack([sums, differences])

    def read(self, tally: Tally) -> TermProducts:
        estimator, log_unit = self._estimator, self._estimator.event.log_unit
        sums, differences = np.split(tally.means, 2)
        products, density, units = sums[:-1], mean_of(sums[-1]), np.r_[_units(estimator), 1]
        upper = np.triu_indices(len(units))
        units = np.outer(units, units * np.exp(-self._order * log_unit))[upper]
        vectors = ratio_of(mean_of(products), density) * units[:, None]
        biases = self._slabs.stencil_bias(sums.mean(axis=1), differences.mean(axis=1))
        biases /= abs(density[0])
        # Only at a cusp does the density err by more than the products do.
        relative = self._slabs.relative_bias(tally.n) + (0 if self._slabs.is_smooth else biases[-1])
        bias = biases[:-1] * np.abs(units) + np.abs(vectors[:, 0]) * relative
        log_density = log_of(density, tally.log_units[0] - log_unit)
        return TermProducts(vectors, bias, log_density, tally.n, estimator.name)


def _units(estimator: LineEstimator) -> Array:
    """From the terms' sizes in the event's unit to the model's signed terms."""
    return estimator.event.model.signs * np.exp(estimator.event.log_unit)
