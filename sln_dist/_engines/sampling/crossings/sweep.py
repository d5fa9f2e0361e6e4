"""The sweep: one sample of parallel lines gives the tail at many thresholds.

Write ln X = logs + b t, with t standard normal and independent of the sampled logs. Given its
crossings tⱼ of a threshold, a line's part of the right tail is exact:

    P(S > x | line) = 1{S(0) > x} + Σⱼ ±Φ(−|tⱼ|),

with + where the line enters the tail on its way out from 0. So lines may cross any number of times,
and terms may have either sign. Integrating along one direction is from Choi (2018), "Sum of all
Black-Scholes-Merton models".
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from ...._numerics.chebyshev import basis
from ...._numerics.linalg import dots, product
from ...._numerics.normal import log_mass, scaled_tail, truncated
from ...._numerics.points import Stream, uniforms
from ...._numerics.typing import Array, Bits, Indices
from .. import costs
from ..event import Event
from ..line_estimator import LineEstimator, Parts, WeightedDraws, by_point
from .ladder import Crossings, Ladder

_TYPICAL_LINES = 64
_CROSSING_RANGE = 6.0  # within which, on either side of 0 and the centre, crossings have any mass


class ParallelLines(ABC):
    """A law to sample lines from."""

    name: str
    b: Array  # the slopes of the terms' logs
    centre: float  # the t at which lines are expected to cross
    base: Array  # a column of the logs of a typical line's terms there
    dimension: int
    cost: float
    dtype: Any
    heavy_terms: np.ndarray  # as for a `LineEstimator`
    few_axes = 0  # how many hold all of the boundary's curvature, if a few do
    unreached = 0.0  # the share of the tail that lies in jumps too rare to be drawn

    @abstractmethod
    def sample(self, points: Bits) -> tuple[Array, Array]:
        """Each line's log-weight, and the logs of its terms at the centre."""

    def sample_with_controls(self, points: Bits) -> tuple[Array, Array, Callable[[Array], Array]]:
        """And a function of those terms that gives rows of control variates, with means of 1."""
        return *self.sample(points), lambda terms: terms[:0]


class Block(NamedTuple):
    log_weight: Array
    terms: Array
    crossings: Crossings
    signs: Array  # of the crossings' masses
    starts_inside: np.ndarray  # for each threshold and line, at t = 0
    controls: Array


class Sweep(LineEstimator):
    def __init__(self, event: Event, lines: ParallelLines, tolerance: float, rate: float) -> None:
        super().__init__(event)
        self.lines, self.tolerance, self.rate = lines, tolerance / 10, rate
        self.epsilon = float(np.finfo(lines.dtype).eps)
        self.rounding = self.epsilon * float(np.exp(lines.base).sum())
        self.dimension, self.heavy_terms = lines.dimension + 1, lines.heavy_terms
        self.few_axes = lines.few_axes
        points = Stream((0,), replicates=1).points(lines.dimension, 0, _TYPICAL_LINES)
        typical, signs = lines.sample(points)[1], event.model.signs
        self.ladder = Ladder(lines.b, signs, event.x, lines.centre, typical, tolerance)
        self._slopes, weights = _few_slopes(lines)
        self._onto_slopes = (weights * signs).astype(lines.dtype)
        self.cost = lines.cost + self.ladder.cost + costs.stop_loss(event.model, len(self._slopes))

    def __str__(self) -> str:
        return self.lines.name

    def unreached(self, n: float) -> float:
        return self.lines.unreached

    def parts(self, points: Bits) -> Parts:
        block, k = self._block(points), self.event.outermost
        units, masses, biases = self._masses(block)
        terms = product(self._onto_slopes, block.terms)
        sums = dots(terms, self._tilted_masses(block, k, units[k], self._slopes))
        loss = self.event.outward * (sums - self.ladder.x[k] * masses[k])
        return Parts(units, masses, biases, units[k], loss[None], block.controls)

    def term_parts(self, points: Bits) -> Parts:
        block, k = self._block(points), len(self.event.x) // 2
        units, masses, _ = self._masses(block)
        means = block.terms * self._tilted_masses(block, k, units[k], self.lines.b)
        mass = masses[[k]].astype(means.dtype)
        return Parts(units[[k]], mass, 0 * mass, units[k], means, block.controls)

    def draw(self, points: Bits, levels: range) -> WeightedDraws:
        log_weight, logs = self.lines.sample(points[1:])
        crossings, above = self.ladder.cross(logs, self.ladder.terms(logs))
        # Cut each line at its crossings into segments, each of which stays on one level.
        count = len(log_weight)
        line = np.concatenate([np.arange(count), crossings.line])
        lower = np.concatenate([np.full(count, -np.inf), crossings.t])
        order = np.lexsort((lower, line))
        line, lower = line[order], lower[order]
        # By counting the crossings, since rounding can swap two that lie close together.
        level = np.r_[np.zeros(count, np.intp), 2 * crossings.rising - 1][order].cumsum()
        level += (above[:, 0].sum(axis=0) - level[order < count])[line]
        upper = np.where(np.roll(lower, -1) == -np.inf, np.inf, np.roll(lower, -1))
        lower, upper = self._segments(points[1:], line, lower, upper)
        kept = (levels.start <= level) & (level < levels.stop) & (lower < upper)
        line, lower, upper = line[kept], lower[kept], upper[kept]
        t = truncated(lower, upper, uniforms(points[0, line])) - self.lines.centre
        moved = logs.take(line, axis=1)
        moved += np.outer(self.lines.b.astype(moved.dtype), t.astype(moved.dtype))
        return WeightedDraws(line, level[kept], log_weight[line] + log_mass(lower, upper), moved)

    def _segments(
        self, points: Bits, line: Indices, lower: Array, upper: Array
    ) -> tuple[Array, Array]:
        """As much of each as counts. A subclass may cut its lines short."""
        return lower, upper

    def _block(self, points: Bits) -> Block:
        log_weight, logs, controls = self.lines.sample_with_controls(points[:-1])
        terms = self.ladder.terms(logs)
        crossings, above = self.ladder.cross(logs, terms)
        is_right = self.tail == "right"
        enters = (crossings.rising == crossings.upper) == is_right
        signs = 2 * enters.astype(logs.dtype) - 1
        inside = above[:, self.ladder.origin] == is_right
        return Block(log_weight, terms, crossings, signs, inside, controls(terms))

    def _masses(self, block: Block) -> tuple[Array, Array, Array]:
        """A log-unit for each threshold, and each line's weighted mass there and its bias."""
        (threshold, line, t, _, _, error), inside = block.crossings, block.starts_inside
        depth = np.abs(t)
        exponent = block.log_weight.take(line, mode="wrap") - depth * depth / 2
        # Whole units, since the rounding of any other would be the same for many lines.
        top = np.ceil(block.log_weight.max(where=inside.any(axis=0), initial=-1e30))
        units = np.where(inside.any(axis=1), top, -np.inf).astype(t.dtype)
        edges = np.searchsorted(threshold, np.arange(len(inside) + 1))
        crossed = np.flatnonzero(edges[1:] > edges[:-1])
        highest = np.ceil(np.maximum.reduceat(exponent, edges[crossed]))
        units[crossed] = np.maximum(units[crossed], highest)
        exponent -= np.maximum(units, -1e30).repeat(np.diff(edges))
        heights = np.exp(exponent)
        place = threshold * inside.shape[1] + line
        sums = np.bincount(place, heights * scaled_tail(depth) * block.signs, inside.size)
        masses = sums.reshape(inside.shape).astype(np.float64, copy=False)
        weights = np.exp(np.minimum(block.log_weight - top, 0))
        masses += inside * np.outer(np.exp(np.minimum(top - units, 0), dtype=float), weights)
        # Only the total of the bias is used, so it need not be traced to its lines.
        biases = np.zeros(inside.shape)
        biases[crossed, 0] = np.add.reduceat(heights * error, edges[crossed]) / np.sqrt(2 * np.pi)
        return units, masses, biases

    def _tilted_masses(self, block: Block, k: int, unit: float, slopes: Array) -> Array:
        """Each line's weighted E[exp(b (t − centre)); tail at threshold k], for each slope b.

        Weighting by exp(b t) shifts t by b, so this is the probability's formula with Φ(±(b − tⱼ)).
        """
        crossings, dtype = block.crossings, block.terms.dtype
        own = slice(*np.searchsorted(crossings.threshold, [k, k + 1]))
        line, b = crossings.line[own], slopes[:, None]
        log_means = (b * (b / 2 - self.lines.centre)).astype(dtype)
        log_weight = block.log_weight - max(unit, -1e30)
        z = crossings.t[own] - b.astype(dtype)
        z *= 2 * crossings.upper[own].astype(dtype) - 1
        at_crossings = log_means + log_weight.take(line)
        parts = np.exp(at_crossings - z * z / 2)
        parts *= scaled_tail(np.abs(z))
        passed = np.flatnonzero(z < 0)
        parts.put(passed, np.exp(at_crossings.take(passed)) - parts.take(passed))
        parts *= block.signs[own]
        result = by_point(parts, line, len(log_weight))
        inside = np.flatnonzero(block.starts_inside[k])
        result[:, inside] += np.exp(log_means + log_weight[inside])
        return result


def _few_slopes(lines: ParallelLines) -> tuple[Array, Array]:
    """Chebyshev nodes that stand in for the terms' slopes b, and each term's weights on them.

    A term's mean in the tail goes as exp(b t). Interpolating that in b, to rounding, makes the
    cost of the stop-loss independent of the number of terms.
    """
    b = lines.b
    middle, half = (b.max() + b.min()) / 2, max(np.ptp(b) / 2, 1e-300)
    exponent, degrees = half * (_CROSSING_RANGE + np.abs(b).max()), np.arange(2, len(b))
    log_errors = degrees * np.log(exponent / 2) - gammaln(degrees + 1)
    if not len(enough := degrees[log_errors < np.log(np.finfo(lines.dtype).eps)]):
        return b, np.eye(len(b))
    nodes = basis(int(enough[0]))
    weights = nodes.at((b - middle) / half) @ nodes.from_nodes
    return middle + half * nodes.nodes, weights.T
