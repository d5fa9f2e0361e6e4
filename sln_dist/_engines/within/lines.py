"""Parallel lines within the ranges.

Free lines move no ranged term, and so never leave the ranges. Where the ranged terms carry the
sum, lines follow the walk's last step instead, and end where its range does.
"""

from collections.abc import Callable

import numpy as np

from ..._numerics.linalg import product
from ..._numerics.locks import cached_property
from ..._numerics.normal import log_mass
from ..._numerics.typing import Array, Bits, Indices
from ..sampling import costs
from ..sampling.crossings.ladder import Crossings
from ..sampling.crossings.sweep import Block, ParallelLines, Sweep
from ..sampling.event import Event
from ..sampling.line_estimator import Parts
from ..sampling.lines.axes import WIDENING, count_few_axes, principal_axes
from .chance import Chance
from .survey import HEAVY, Survey
from .tilts import Tilts, spreads

_LEAST_REST = 0.02  # of a tail's complement, which a block's few lines may put at 0
_LEAST_DIGITS = 1e13  # the range of the thresholds over their rounding, for a stop-loss
_CUT_COST = 150  # of a line's ends, for each threshold


class RangedLines(ParallelLines):
    """Their weights are over the chance of the ranges, so they give a conditional probability."""

    dtype = np.float64

    def __init__(
        self, event: Event, survey: Survey, chance: Chance, *, clipped: bool, qmc: bool, means: bool
    ) -> None:
        walk, A, saddle = survey.walk, survey.A, survey.saddle
        self._walk, self.chance, self.is_clipped = walk, chance, clipped
        self.name = "lines along a range" if clipped else "free lines"
        steps, turn = walk.steps - clipped, np.eye(A.shape[1])
        free = turn[walk.steps :, walk.steps :]
        if len(free):
            normal = survey.normal[walk.steps :] + 1e-9 * A[:, walk.steps :].sum(axis=0)
            free[:] = np.linalg.qr(normal[:, None], mode="complete")[0]
        if len(free) > 1:
            plane = A[:, walk.steps :] @ free[:, 1:]
            loadings = plane * np.sqrt(np.abs(survey.tilt))[:, None]
            free[:, 1:] = free[:, 1:] @ principal_axes(plane.T * survey.tilt @ plane, loadings)
        line, axes = turn[:, steps], np.delete(turn, steps, axis=1)
        self.b, self.centre, self._root = A @ line, float(saddle.z @ line), A @ axes
        self._origin = (event.model.nu + self.b * self.centre)[:, None]
        self.base = self._origin + self._root @ (axes.T @ saddle.z)[:, None]

        shifts, parts, unreached = survey.covering(line, means)
        shifts, widths = axes.T @ shifts, survey.widths(axes[:, steps:])
        self._tilts = Tilts(walk, steps, shifts, parts, widths)
        # How much of a line holds its mass. One that is cut short can have far less than a rung.
        self.length = spreads(walk, survey.shift[: walk.steps])[-1] if clipped else 1.0

        # How far each coordinate moves the crossings, to first and second order.
        moves = self._root * np.r_[spreads(walk, shifts[:steps, 0]), np.ones(len(widths))]
        strengths = np.hypot(survey.tilt @ moves, survey.tilt @ moves**2)
        order = np.argsort(-strengths, kind="stable")
        self.few_axes = count_few_axes(strengths[order], moves[:, order])
        self._widened = np.ones(len(strengths))
        self._widened[order[: qmc * self.few_axes]] = WIDENING

        self.heavy_terms, self.unreached = np.zeros(len(A), bool), unreached
        self.dimension = self._tilts.dimension
        self.cost = self._tilts.cost + costs.gaussian_line(event.model, self.dtype)
        self.cost += clipped * len(event.x) * (_CUT_COST + costs.solved_crossings(len(A), 2, 1))

    def sample(self, points: Bits) -> tuple[Array, Array]:
        return self.sample_with_controls(points)[:2]

    def sample_with_controls(self, points: Bits) -> tuple[Array, Array, Callable[[Array], Array]]:
        """The one control is a line's weight. A line that is cut short adds its two ends."""
        log_weight, z = self._tilts.sample(points, self._widened)
        log_weight -= self.chance.log
        rows = np.exp(log_weight)[None]
        if self.is_clipped:
            low, high = self._walk.limits(self._walk.steps - 1, z)
            rows = np.array([np.exp(log_weight + log_mass(low, high)), low, high])
        return log_weight, self._origin + product(self._root, z), lambda terms: rows


class RangedSweep(Sweep):
    lines: RangedLines

    def parts(self, points: Bits) -> Parts:
        parts = super().parts(points)
        # The error of the ranges' chance is in the control too, and so cancels in a tail near 1.
        rest = np.maximum(1 - parts.masses.mean(axis=1) * np.exp(parts.log_units), _LEAST_REST)
        parts.biases[:, 0] += self.lines.chance.error * parts.masses.sum(axis=1) * rest
        return parts if self._has_stop_loss else parts._replace(means=parts.means * np.nan)

    @cached_property
    def _has_stop_loss(self) -> bool:
        """Without it, the curve integrates the tail further outward.

        No line is aimed beyond the thresholds, where a heavy term would have much of it. Parity
        would not count the error of the mean. And next to an end of the support, it cancels.
        """
        event, model = self.event, self.event.model
        return bool(
            model.variances.max(where=model.signs == event.outward, initial=0) < HEAVY
            and (event.outward * (event.x - model.mean * np.exp(-event.log_unit)) > 0).all()
            and _LEAST_DIGITS * self.rounding < np.ptp(event.x)
        )

    def _segments(
        self, points: Bits, line: Indices, lower: Array, upper: Array
    ) -> tuple[Array, Array]:
        if not self.lines.is_clipped:
            return lower, upper
        _, low, high = self.lines.sample_with_controls(points)[2](lower)
        return np.maximum(lower, low[line]), np.minimum(upper, high[line])

    def _block(self, points: Bits) -> Block:
        """An end of a line counts as a crossing for each threshold whose tail holds it."""
        block = super()._block(points)
        if not self.lines.is_clipped:
            return block
        (weight, low, high), found = block.controls, block.crossings
        shape = block.starts_inside.shape
        place = found.threshold * shape[1] + found.line
        between = (low[found.line] < found.t) & (found.t <= high[found.line])
        rows = [[each[between] for each in (*found, block.signs)]]
        for end, inward in ((low, 1), (high, -1)):
            passed = (found.t <= end[found.line]) == found.upper
            entries = np.bincount(place, block.signs * passed, shape[0] * shape[1]).reshape(shape)
            is_inside = block.starts_inside + entries > 0.5
            threshold, line = np.nonzero(is_inside & np.isfinite(end) & (low < high))
            t = end[line]
            rows.append([threshold, line, t, t > 0, t > 0, 0 * t, inward * (2.0 * (t > 0) - 1)])
        columns = list(map(np.concatenate, zip(*rows, strict=True)))
        *crossings, signs = (column[np.argsort(columns[0], kind="stable")] for column in columns)
        inside = block.starts_inside & (low <= 0) & (high > 0)
        return Block(*block[:2], Crossings(*crossings), signs, inside, weight[None])
