"""The light ones among many independent terms as one leaf, for the far tails of their sum.

Its left tail comes from a tilted inversion. Its right tail ends where the plain inversion does, so
the terms that could carry the sum further than that stay out, and are added one by one.
"""

from collections.abc import Sequence

import numpy as np

from ...._numerics.typing import Array
from ..density import Density, fit
from ..grid import Grid
from .inversion import Inversion, InversionError
from .leaf import FALL, INVERSION_REACH, LaplaceSum
from .tilted import HANDOVER, RULES, TiltedInversion

POOL_ERROR = 1e-6  # relative, of a tail. It is what `is_light` means to leave out
POOL_DEPTH = 1e3  # the furthest reach. Beyond it, the mesh of the tilts grows too long
_MOST_LOST = 1e-10  # of the pool's mass, which puts its end beyond the score 6.3
_JUMP_SHARE = 0.25  # of the largest jump, that a light term may make at a far rarer score
_MOST_SHIFT = 1.5  # scores, by which the right tail may tilt the pool toward its end


def is_light(nu: Array, variances: Array, reach: float) -> np.ndarray:
    """Which terms hardly move, alone or together, when the sum rises to a score within the reach.

    The sum rises at least as far as the largest jump at that score, and its hazard rate there is
    at most about that of the term which makes this jump.
    """
    if reach <= INVERSION_REACH.right:
        return np.ones(len(nu), dtype=bool)
    sigma, scores = np.sqrt(variances), np.geomspace(5, 1.1 * reach, 12)[:, None]

    def log_jumps(scores: Array) -> Array:
        return nu + sigma * scores + np.log(-np.expm1(-sigma * scores))

    jumps, rarer = log_jumps(scores), np.sqrt(scores**2 + 2 * np.log(len(nu) / POOL_ERROR))
    largest, its_sigma = jumps.max(axis=1, keepdims=True), sigma[jumps.argmax(axis=1), None]
    light = (log_jumps(rarer) < largest + np.log(_JUMP_SHARE)).all(axis=0)
    log_hazard = np.max(np.log(scores * np.minimum(scores, 1 / its_sigma)) - largest)
    shifts = np.exp(2 * (nu + log_hazard) + variances) * np.expm1(variances)  # squared
    order = np.argsort(np.where(light, shifts, np.inf))
    light[order[shifts[order].cumsum() > _MOST_SHIFT**2]] = False
    return light


class Pool(LaplaceSum):
    """It serves tails, but cannot split them among its terms."""

    LEAST_SIZE = 50  # it costs about as much as so many steps
    lost_mass = 0.0  # since `POOL_ERROR` stands for it

    @property
    def lost_shares(self) -> Array:
        return np.zeros(len(self.terms))

    def densities(self, grids: Sequence[Grid]) -> list[Density]:
        if self._inversions[0].lost_mass > _MOST_LOST:
            raise InversionError
        depth = max(-grids[0].scores[0], -2 * HANDOVER)
        return [
            self._fit_both(TiltedInversion(self._nu, self._sigma, depth, rule), plain, grid)
            for rule, plain, grid in zip(RULES, self._inversions, grids, strict=True)
        ]

    def _fit_both(self, tilted: TiltedInversion, plain: Inversion, grid: Grid) -> Density:
        handover = np.interp(HANDOVER, plain.scores, plain.points)

        def log_density(y: Array, *_: Array) -> Array:
            logs, is_far = plain.log_density(y), y < handover
            logs[is_far] = tilted.log_density(y[is_far])
            return logs

        # The grid's panels, but those on the right are drawn in to where the inversion ends.
        tolerance, end = self.tolerance(grid, self.rounding), plain.scores[-1]
        scores = np.r_[grid.scores[grid.scores < end - 1], end]
        edges = np.interp(scores, plain.scores, plain.points)
        far = np.interp(-scores, -tilted.scores, tilted.points)
        edges = np.where(scores < HANDOVER, np.minimum(far, handover), edges)
        is_left = scores[:-1] + scores[1:] < 0
        depths = np.where(is_left, grid.depths[0], plain.depths(tolerance)[1])
        (density,) = fit(log_density, edges[None], depths, np.array([tolerance]), grid.degree, FALL)
        if not np.isfinite(density.values).all():
            raise InversionError
        return density.lowered() if grid.is_check else density
