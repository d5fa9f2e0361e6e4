"""Tails of the whole sum, from its density on two grids. Their difference gives the error."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..._numerics.linalg import shares
from ..._numerics.locks import cached_property
from ..._numerics.typing import Array, Indices, Tail
from .density import DECAY, Densities, last_term
from .passes import Convolution
from .quadrature import Intervals, gauss, integrate

ORDER = 32  # of the rule for the tails. They are few, and one pass costs less than two
TOLERANCE = 1e-13  # of that rule: well below the finest grid's
ROUNDING = 8 * np.finfo(float).eps  # the relative error of evaluating a log-density
MOST_MASS_ERROR = 0.05  # the coarsest grid errs by a tenth of this over a thousand steps
SLOPE_STEP = 1e-3  # in units of the distance over which the tail falls by a factor e


class Whole:
    """The law of the coordinate y of S. Results have a row for each grid: use the first."""

    def __init__(self, convolution: Convolution) -> None:
        plan = convolution.plan
        self._convolution, self._log_jacobian = convolution, plan.coordinate.log_jacobian
        self._plan, self.reach = plan, convolution.grids[0].reach
        self.last_score = convolution.grids[0].scores[-1]  # beyond it, densities are only continued
        self._rounding, self.pools = plan.whole.rounding, plan.pools
        self._densities = Densities(convolution.densities(plan.whole))
        self.points, self.scores = (rows[0] for rows in self._densities.scores())
        self._log_mass = self._log_integral(np.array([np.inf]), "left")
        self._omitted = DECAY * last_term(self._densities.values[0])

    @property
    def is_sound(self) -> bool:
        """Whether both densities had a mass of about 1, before they were scaled to it."""
        return bool(np.abs(self._log_mass).max() < MOST_MASS_ERROR)

    def log_density(self, y: Array) -> Array:
        return self._densities(y, self._panels(y)) - self._log_mass

    def log_probability(self, y: Array, tail: Tail) -> Array:
        return self._log_integral(y, tail) - self._log_mass

    def log_stop_loss(self, y: Array, tail: Tail) -> Array:
        """ln E[|S − x|; S in the tail at x]."""
        return self._log_integral(y, tail, self._log_distance) - self._log_mass

    def stop_loss_error(self, y: float, tail: Tail) -> float:
        """The mean error of the log-density where the stop-loss comes from: it can be far out."""
        s, inside = self.points, self.points < y if tail == "left" else self.points > y
        if np.count_nonzero(inside) < 2:
            return np.inf
        log_masses = self._at_points[0] + np.log(np.gradient(s)) + self._log_distance(s, y)
        return float(shares(log_masses[inside]) @ self.error(s[inside]))

    @cached_property
    def lost_mass(self) -> float:
        """The probability in the far tails that inversion loses, which both grids miss alike."""
        return sum(leaf.copies * leaf.lost_mass for leaf in self._plan.laplace_sums)

    @cached_property
    def lost_shares(self) -> Array:
        """The share of each term's mean that lies there."""
        lost = np.zeros(self._plan.size)
        for leaf in self._plan.laplace_sums:
            lost[leaf.terms] = leaf.lost_shares
        return lost[self._plan.stand_ins]

    def smaller_tail(self, y: float) -> Tail:
        return "left" if np.interp(y, self.points, self.scores) < 0 else "right"

    def rough_scores(self, y: Array) -> Array:
        """Normal scores, continued by straight lines beyond the grid's reach."""
        reach = np.multiply(self.reach, [-1, 1])
        ends, within = (np.interp(z, self.scores, self.points) for z in (reach, 0.9 * reach))
        slopes, nearest = 0.1 * reach / (ends - within), y.clip(*ends)
        beyond = (y - nearest) * np.where(y < nearest, *slopes)
        return np.interp(nearest, self.points, self.scores) + beyond

    def error(self, y: Array) -> Array:
        """Of the log-density: the most that the grids differ within half a panel of y, plus
        the first term that its polynomial leaves out."""
        panel = self._densities.edges[0, 1 : self._densities.sizes[0]].searchsorted(y)
        return np.interp(y, self.points, self._errors) + self._omitted[panel]

    def term_means(self, y: float, tail: Tail | None, floor: float) -> tuple[Array, Array, Array]:
        """E[Xᵢ | event], its error from the grid, and its slope in y. See `apportion`."""
        at = np.array([y])
        side = self.smaller_tail(y)
        step = SLOPE_STEP * np.exp(self.log_probability(at, side) - self.log_density(at))[0, 0]
        step = max(step, 1e3 * np.spacing(abs(y)))
        law = self._subdivided
        here, beside = (law._weights(np.array([point]), tail) for point in (y, y + step))
        means = law._convolution.apportion(np.concatenate([here, beside - here], axis=-1), floor)
        (means, check), (change, _), *last_terms = means.T
        omitted = DECAY * np.abs(last_terms).sum(axis=0).max(axis=0)
        return means, np.abs(means - check) + omitted, change / step

    @cached_property
    def _subdivided(self) -> "Whole":
        return Whole(self._convolution.subdivided())

    @cached_property
    def _at_points(self) -> Array:
        return self.log_density(self.points)

    @cached_property
    def _errors(self) -> Array:
        first, second = self._at_points
        rounding = ROUNDING * np.abs(first) + self._rounding
        return maximum_filter1d(np.abs(first - second) + rounding, self._densities.degree + 1)

    def _log_distance(self, s: Array, y: Array | float) -> Array:
        """In both coordinates, x(s) − x(y) = 2 sinh((s − y) / 2) · x′((s + y) / 2)."""
        gap = np.maximum(np.abs(s - y), 1e-300)
        return gap / 2 + np.log(-np.expm1(-gap)) + self._log_jacobian((s + y) / 2)

    def _panels(self, y: Array) -> Indices:
        densities = self._densities
        panels = (densities.edges[:, 1:-1, None] < y).sum(axis=1)
        first = densities.width * np.arange(len(panels))[:, None]
        return first + np.minimum(panels, densities.sizes[:, None] - 1)

    def _weights(self, y: Array, tail: Tail | None) -> Array:
        """For the nodes, such that E[g(y) dS/dy | event] = Σ weights · g(nodes)."""
        if tail is None:
            panel = self._panels(y).ravel()
            points = np.broadcast_to(y, (1, len(panel)))
            masses = np.exp(self._log_jacobian(points))
        else:
            used: list[Intervals] = []
            cell_panel, _ = self._cells(y, tail)
            self._log_integral(y, tail, lambda s, y: self._log_jacobian(s), used)
            intervals = Intervals(*map(np.concatenate, zip(*used, strict=True)))
            panel, points = cell_panel[intervals.cell], intervals.points(ORDER)
            log_probability = self._log_integral(y, tail)[panel // self._densities.width, 0]
            log_masses = self._densities(points, panel) + self._log_jacobian(points)
            masses = np.exp(log_masses - log_probability)
            masses *= gauss(ORDER)[1][0, :, None] * intervals.half
        return self._densities.onto_nodes(points, panel, masses, np.ones((len(panel), 1)))

    def _cells(self, y: Array, tail: Tail) -> tuple[Indices, tuple[Indices, Indices, Intervals]]:
        """The pieces of the panels that lie in the tail at each y."""
        cut = np.minimum if tail == "left" else np.maximum
        edges = cut(self._densities.edges[:, None], y[:, None])
        grid, point, panel = cell = np.nonzero(edges[..., 1:] > edges[..., :-1])
        intervals = Intervals.between(edges[cell], edges[grid, point, panel + 1])
        return grid * self._densities.width + panel, (grid, point, intervals)

    def _log_integral(
        self,
        y: Array,
        tail: Tail,
        log_weight: Callable[[Array, Array], Array | float] = lambda s, y: 0.0,
        used: list[Intervals] | None = None,
    ) -> Array:
        """ln ∫ f(s) weight(s, y) ds over the tail at each y."""
        panel, (grid, point, intervals) = self._cells(y, tail)

        def integrand(s: Array, cell: Indices) -> Array:
            return self._densities(s, panel[cell]) + log_weight(s, y[point[cell]])

        tolerance = np.full(len(self._densities.edges) * len(y), TOLERANCE + self._rounding)
        logs = integrate(integrand, intervals, grid * len(y) + point, tolerance, ORDER, used)
        return logs.reshape(-1, len(y))
