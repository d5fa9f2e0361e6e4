"""The model of a sum given that some terms lie in ranges, and the ends that this gives it."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from .._numerics.linalg import square_root
from .._numerics.locks import cached_property
from .._numerics.typing import Array
from .coordinate import Coordinate, LogCoordinate, LogitCoordinate
from .model import Model, Walls
from .peak import Peak, peak_at_zero
from .ranges import Walk
from .support import FAR, can_outgrow, stuck_terms

_STARTS = 32  # of the search for an end, which has local optima unless all terms push one way
_WALL = 1e6  # times its row, a range holds a short term back like a long one that outgrows all
_OUTSIDE = 1e-9  # in standard deviations: how far beyond a range a search may end


class End(NamedTuple):
    x: float
    gross: float  # the sum of the terms' sizes there, whose rounding blurs it


@dataclass(frozen=True, eq=False, kw_only=True)
class Conditioned(Model):
    """`nu` and `covariance` are still those before the ranges. All the rest is given them."""

    root: Array  # the terms' rows of the walk's
    inequalities: tuple[Array, Array]  # the ranges, as G z ≤ h
    moves: Array  # pilot draws of ln X − nu
    ends: tuple[End, End]
    estimated_mean: float = field(default=np.nan)

    def mirrored(self) -> "Conditioned":
        high, low = (End(-end.x, end.gross) for end in self.ends)
        changes = {"ends": (low, high), "estimated_mean": -self.estimated_mean, "_fitted": None}
        return replace(self, signs=-self.signs, **changes)  # type: ignore[arg-type]

    @property
    def A(self) -> Array:
        return self.root

    @property
    def walls(self) -> Walls:
        G, h = self.inequalities
        return Walls(G, self.root @ G.T, h)

    @property
    def pilot_moves(self) -> Array:
        return self.moves

    @cached_property
    def mean(self) -> float:
        return self.estimated_mean

    @cached_property
    def lower(self) -> float:
        return self.ends[0].x

    @cached_property
    def coordinate(self) -> Coordinate:
        if np.isinf(self.lower):
            return self._fitted or self.peak.coordinate()
        width = self.ends[1].x - self.lower
        return (
            LogitCoordinate(self.lower, np.log(width))
            if width < np.inf
            else LogCoordinate(self.lower)
        )

    @cached_property
    def peak(self) -> Peak:
        covariance, nu = np.cov(self.moves), self.nu + self.moves.mean(axis=1)
        return peak_at_zero(nu, covariance.diagonal(), self.signs, covariance.__matmul__)


def least(walk: Walk, nu: Array, signs: Array, draws: Array) -> End:
    """inf Σ signs · exp(nu + root z) within the ranges, for the terms that the walk keeps.

    A term that is not held has a sign of 0. `draws` holds some z within the ranges.
    """
    if len(nu) == walk.root.shape[1]:  # each term can go to an end of its own range
        places = (walk.kept.cumsum() - 1)[walk.terms]
        moves = np.tile([[-np.inf], [np.inf]], len(nu))
        moves[:, places] = np.array([walk.low, walk.high]) * walk.root[places].diagonal()
        sizes = np.exp(nu + np.where(signs < 0, moves[1], moves[0]))[signs != 0]
        return End(signs[signs != 0] @ sizes, sizes.sum())
    nu, A, signs = (each[signs != 0] for each in (nu, walk.root, signs))
    G, h = walk.inequalities()
    if any(can_outgrow(row, np.vstack([A[signs > 0], _WALL * G])) for row in A[signs < 0]):
        return End(-np.inf, np.inf)
    # No search would reach the limit in which terms vanish: long ones alone, or any.
    subsets = {
        tuple(stuck_terms(np.vstack([A * factors, G]))[: len(A)])
        for factors in (signs[:, None], 1.0)
    }
    ends = [
        _searched(nu[own], A[own], signs[own], G, h, draws) if own.any() else End(0.0, 0.0)
        for own in map(np.array, sorted(subsets))
    ]
    return min(ends)


def _searched(nu: Array, A: Array, signs: Array, G: Array, h: Array, draws: Array) -> End:
    """The least local minimum, or −inf if a descent runs away."""
    # The search needs only the coordinates that move these terms or the ranges.
    rows = np.vstack([A, G])
    smaller = square_root(rows @ rows.T)
    points = np.linalg.lstsq(smaller, rows @ draws, rcond=None)[0]
    A, G = np.split(smaller, [len(A)])

    def terms(z: Array) -> Array:
        return signs * np.exp(np.minimum(nu + z.T @ A.T, 3 * FAR))

    sums = terms(points).sum(axis=1)
    scale, best = np.ptp(sums) or 1.0, points[:, sums.argmin()]

    def height(z: Array) -> tuple[float, Array]:
        excess = (terms(z).sum() - sums.min()) / scale
        return np.arcsinh(excess), terms(z) @ A / scale / np.hypot(1, excess)

    count = _STARTS if signs.min() < 0 else 1
    reach = np.geomspace(0.01, 10, count)[:, None] / np.abs(A).max()
    found = [terms(best)]
    for start in best + np.random.default_rng(0).normal(size=(count, len(best))) * reach:
        settings = {"constraints": LinearConstraint(G, ub=h), "tol": 1e-15}
        z = minimize(height, start, jac=True, method="SLSQP", **settings).x
        # Any point within the ranges is an upper bound, however the descent ended.
        if (G @ z <= h + _OUTSIDE).all():
            found.append(terms(z))
    lowest = min(found, key=lambda own: own.sum() + 1e-14 * np.abs(own).sum())
    if lowest.min() < -np.exp(FAR) and lowest.sum() < sums.min() - scale:
        return End(-np.inf, np.inf)
    return End(lowest.sum(), np.abs(lowest).sum())
