"""Many independent terms as one leaf of the tree."""

from collections.abc import Sequence

import numpy as np

from ...._numerics.locks import cached_property
from ...._numerics.typing import Array, Indices
from ..density import Density, fit, nodes_between
from ..grid import Grid, Reach
from ..parts import Leaf
from .inversion import RAYS, Inversion

INVERSION_REACH = Reach(6.3, 6.3)  # its absolute error still leaves three digits here
FALL = 60.0  # of the log-density: it ends at a score of about 7, and is continued past 12


class LaplaceSum(Leaf):
    """A sum of independent log-normals. They come sorted by variance, and then by nu."""

    LEAST_SIZE = 3  # an inversion costs about as much as one or two steps
    MOST_SIGMA = 4.0  # a wider term has most of its mean beyond the inversion's reach

    def __init__(self, terms: Indices, nu: Array, variances: Array) -> None:
        log_means = nu + variances / 2
        top = log_means.max()
        means = np.exp(log_means - top)
        log_variance = 2 * top + np.log(means**2 @ np.expm1(variances))
        super().__init__(top + np.log(means.sum()), log_variance)
        self.terms, self._nu, self._sigma = terms, nu, np.sqrt(variances)
        self.distinct_terms = 1 + int(np.sum((np.diff(nu) != 0) | (np.diff(variances) != 0)))

    @property
    def lost_mass(self) -> float:
        """The probability in the far tails, where rounding hides the density."""
        return self._inversions[0].lost_mass

    @property
    def lost_shares(self) -> Array:
        """The share of each term's mean that lies there."""
        return self._inversions[0].lost_shares

    def densities(self, grids: Sequence[Grid]) -> list[Density]:
        return [
            self._fit(inversion, grid)
            for inversion, grid in zip(self._inversions, grids, strict=True)
        ]

    def split(self, weights: Array, densities: Sequence[Density]) -> Array:
        amounts = np.empty((len(self.terms), len(densities), weights.shape[-1]))
        for k, (edges, values) in enumerate(densities):
            y = nodes_between(edges[:-1], edges[1:], values.shape[1] - 1).clip(edges[1], edges[-2])
            for measure, at_nodes in enumerate(weights[k, : len(values)].reshape(y.size, -1).T):
                amounts[:, k, measure] = self._inversions[k].apportion(y.ravel(), at_nodes)
        return amounts

    def borrow_inversions(self, others: Sequence["LaplaceSum"]) -> None:
        """From any that has the same terms, since with many sigmas they take most of the time."""
        for other in others:
            if np.array_equal(other.terms, self.terms):
                self._inversions = other._inversions
                return

    @cached_property
    def _inversions(self) -> list[Inversion]:
        """One for each grid."""
        return [Inversion(self._nu, self._sigma, ray) for ray in RAYS]

    def _fit(self, inversion: Inversion, grid: Grid) -> Density:
        """On the grid's panels, drawn in to where the inversion ends."""
        tolerance = self.tolerance(grid, self.rounding)
        shrink = np.minimum(inversion.scores[[0, -1]] / grid.scores[[0, -1]], 1)
        scores = grid.scores * np.where(grid.scores < 0, *shrink)
        edges = np.interp(scores, inversion.scores, inversion.points)
        clear = np.where(scores[:-1] + scores[1:] < 0, *inversion.depths(tolerance))
        (density,) = fit(
            lambda y, row, tolerance: inversion.log_density(y),
            edges[None],
            np.minimum(grid.depths, clear),
            np.array([tolerance]),
            grid.degree,
            FALL,
        )
        return density.lowered() if grid.is_check else density
