"""The ways in which the sum can climb to a high threshold.

All terms can rise together, or one sector, or one term can jump; and there is mass along the
ridges between these. A route that is missed shows in no sample variance, so they are searched
for from every term.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from .._linalg import dots, shares
from .._model import Model
from .._normal import mills
from .._typing import Array, Indices
from .axes import MOST_CURVATURE
from .roots import upper_root

_SPACING = 2.0  # between neighbouring routes, in standard deviations
_UNDERSAMPLED = 0.7  # log of the weight above which a route needs lines of its own
_NEGLIGIBLE = -16.0  # log of a route's mass, relative to the main one's


@dataclass(frozen=True)
class Routes:
    """Rays z = t u from the origin, one in each column, and where they meet the boundary."""

    weights: Array  # u = Aᵀ weights
    b: Array  # A u
    t: Array
    shares: Array  # of the terms in the sum, at the boundary

    def __getitem__(self, which: Indices | np.ndarray | list[int]) -> "Routes":
        return Routes(self.weights[:, which], self.b[:, which], self.t[which], self.shares[:, which])

    def __len__(self) -> int:
        return len(self.t)

    def __add__(self, other: "Routes") -> "Routes":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Routes(*(np.hstack(pair) for pair in pairs))

    @property
    def log_mass(self) -> Array:
        return log_ndtr(-self.t)

    @property
    def pulls(self) -> Array:
        """θ X at the boundary, for the tilt exp(θS) that puts the mass there."""
        slope = np.maximum(dots(self.shares, self.b), 0.2 * np.abs(self.shares * self.b).sum(axis=0))
        return self.shares / (mills(self.t) * np.maximum(slope, 1e-300))

    def distances(self, origin: "Routes", index: int = 0) -> Array:
        """From one of origin's routes: at the boundary, or further out if that is close by."""
        radius, own = np.maximum(self.t, 2.0), max(origin.t[index], 2.0)
        cosine = origin.weights[:, index] @ self.b
        return np.sqrt((radius - own) ** 2 + 2 * radius * own * np.maximum(1 - cosine, 0))

    def log_excess(self, origin: "Routes") -> Array:
        """The log-weight of origin's line through each boundary point, over its usual weight.

        The rows are for the tail and for the density.
        """
        t = np.maximum(self.t, 0)
        along = t * (origin.weights[:, 0] @ self.b)
        across = self.b * t - origin.b * along
        stretch = origin.pulls[:, 0] @ across**2
        stretch = np.minimum(stretch, MOST_CURVATURE * (t * t - along * along))
        flatness = dots(origin.shares, origin.b) / np.abs(origin.b[:, 0] @ self.shares)
        tail = log_ndtr(-along) - origin.log_mass
        density = (origin.t**2 - along**2) / 2 + np.log(np.abs(flatness))
        return np.array([tail, density]) - stretch / 2

    def thinned(self, is_new: "_Novelty", most: float = np.inf) -> "Routes":
        """The likeliest first, without those that add nothing to a likelier one."""
        free, kept = np.argsort(self.t, kind="stable"), []
        while len(free) and len(kept) < most:
            kept.append(free[0])
            free = free[1:][is_new(self[free[1:]], self[free[:1]])]
        return self[np.array(kept, dtype=np.intp)]


_Novelty = Callable[[Routes, Routes], np.ndarray]  # which routes add something to a given one


def _apart(spacing: float) -> _Novelty:
    return lambda routes, origin: routes.distances(origin) > spacing


def _undersampled(routes: Routes, origin: Routes) -> np.ndarray:
    return routes.log_excess(origin).max(axis=0) > _UNDERSAMPLED


def _is_new(routes: Routes, origin: Routes) -> np.ndarray:
    return (routes.distances(origin) > _SPACING) & _undersampled(routes, origin)

class Atlas:
    """The main route, the ridges around it, and how well lines along the former serve them."""

    def __init__(self, main: Routes, ridges: Routes, jumps: Routes) -> None:
        self.main, self._ridges = main, ridges
        self.probability = max(np.exp(main.log_mass[0]), np.exp(jumps.log_mass).sum())  # roughly
        self._neglected = ridges[_undersampled(ridges, main)].thinned(_apart(_SPACING / 1.5))
        log_excess = self._neglected.log_excess(main)[0]
        order = np.argsort(-log_excess)
        self._shares = np.exp(self._neglected.log_mass - main.log_mass)[order]
        # How often a line meets a route that is at least as undersampled as each.
        self._visits = np.cumsum(self._shares * np.exp(-log_excess[order]))

    @property
    def has_side_routes(self) -> bool:
        return len(self._neglected) > 0

    def unreached(self, n: float) -> float:
        """The share of the tail that n lines along the main route meet too seldom to judge."""
        return float(self._shares @ np.exp(-n * self._visits / 30))

    def essential_routes(self) -> Routes:
        """Few routes, whose lines between them reach all the others."""
        return self.main + self._neglected.thinned(_is_new)

    def all_routes(self) -> Routes:
        return (self.main + self._ridges).thinned(_apart(_SPACING))


def find_routes(model: Model, log_x: float) -> Atlas:
    search = _Search(model, log_x)
    jumps = search.follow(np.eye(model.size))
    modes, ends = search.climb(jumps)
    main = modes[[0]]
    ridges = modes
    if len(terms := search.nonlinear_terms(main, ends)):
        ridges += search.jump_ridges(main, jumps[terms], terms)
    ridges += search.sector_ridges(main, modes, jumps)
    ridges = ridges[ridges.log_mass >= main.log_mass + _NEGLIGIBLE]
    main = ridges[[int(ridges.t.argmin())]] if ridges.t.min() < main.t[0] - 0.3 else main
    return Atlas(main, ridges, jumps)


class _Search:
    def __init__(self, model: Model, log_x: float) -> None:
        self.model = model
        self.nu = (model.nu - log_x)[:, None]

    def follow(self, weights: Array, start: Array | float | None = None) -> Routes:
        """The routes in the directions Aᵀ weights."""
        model = self.model
        b = model.Sigma @ weights
        length = np.sqrt(np.maximum(dots(weights, b), 1e-300))
        b /= length
        # The variance left across the ray lifts each term, as it does the mean of a log-normal.
        lift = np.minimum(model.variances[:, None] - b * b, model.ordinary_variances[:, None]) / 2
        t, parts = self._meet(lift, b, start)
        # But not a term that is much of the sum already: its further rise is another route.
        if (lift > (most := np.log1p(0.05 / parts)) + 0.02).any():
            t, parts = self._meet(np.minimum(lift, most), b, t)
        return Routes(weights / length, b, t, parts)

    def _meet(self, lift: Array, b: Array, start: Array | float | None) -> tuple[Array, Array]:
        y = self.nu + lift
        t = np.clip(upper_root(y, b, start)[0], 0, 1e100)
        return t, shares(y + b * np.maximum(t, 0.5))

    def climb(self, jumps: Routes) -> tuple[Routes, Array]:
        """The local modes, likeliest first, and which terms end up away from the main one.

        Turning a ray to the normal where it meets the boundary always brings it closer.
        """
        body = shares(self.nu + self.model.ordinary_variances[:, None].clip(0, self.model.variances[:, None]) / 2)
        routes = jumps + self.follow(body)
        terms = np.arange(len(routes))
        for _ in range(12):
            previous, routes = routes, self.follow(routes.shares, routes.t)
            best = int(routes.t.argmin())
            apart = routes.distances(routes, best) > 0.3
            apart[best] = True
            turn = routes.t**2 * (1 - dots(previous.weights, routes.b))
            routes, terms = routes[apart], terms[apart]
            if turn[apart].max() < 2e-3 + 1e-15 * routes.t.max() ** 2:
                break
        away = np.zeros(len(jumps) + 1, dtype=bool)
        away[terms] = routes.distances(routes, int(routes.t.argmin())) > 0.3
        return routes.thinned(_apart(0.5)), away[:-1]

    def nonlinear_terms(self, main: Routes, away: Array) -> Indices:
        """The terms whose own rise could matter more than the main route's curvature says."""
        sigma = np.sqrt(np.maximum(self.model.variances - main.b[:, 0] ** 2, 0))
        pull = main.pulls[:, 0]
        rise = 6.5 * sigma / np.sqrt(1 - np.minimum(pull * sigma**2, MOST_CURVATURE))
        gain = pull * (np.expm1(rise) - rise - rise**2 / 2)
        return np.flatnonzero(away | (gain > 1))

    def jump_ridges(self, main: Routes, jumps: Routes, terms: Indices) -> Routes:
        """For each term, the best routes along which it takes a growing part of the climb."""
        size = self.model.size
        angles = _angles(main.t[0])
        own = np.eye(size)[:, terms]
        ridges, rest = jumps, jumps.shares
        for angle in angles[::-1]:
            routes = jumps
            for _ in range(2):
                rest = np.where(own, 0, rest + 1e-200)
                rest /= rest.sum(axis=0)
                rest /= np.sqrt(np.maximum(dots(rest, self.model.Sigma @ rest), 1e-300))
                routes = self.follow(np.sin(angle) * jumps.weights + np.cos(angle) * rest, routes.t)
                rest = routes.shares
            ridges += routes[routes.log_mass > main.log_mass + _NEGLIGIBLE]
        return ridges

    def sector_ridges(self, main: Routes, modes: Routes, jumps: Routes) -> Routes:
        """Arcs from the main route to the other modes, and to the terms that move with each."""
        companions = np.where(np.eye(len(jumps)), 0, jumps.shares + 1e-200)
        ends = self.follow(companions / companions.sum(axis=0), jumps.t) + modes[modes.shares.max(axis=0) < 0.3]
        ends = ends[ends.distances(main) > _SPACING].thinned(_apart(_SPACING), 32)
        if not len(ends):
            return ends
        angles = _angles(main.t[0])
        arcs = np.cos(angles) * main.weights[:, :, None] + np.sin(angles) * ends.weights[:, :, None]
        return ends + self.follow(arcs.reshape(len(arcs), -1), main.t[0])


def _angles(radius: float) -> Array:
    count = int(np.clip(np.ceil(radius * np.pi / 2 / _SPACING), 3, 24))
    return np.arange(1, count + 1) / (count + 1) * np.pi / 2
