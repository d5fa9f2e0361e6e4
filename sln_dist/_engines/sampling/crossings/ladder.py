"""Where parallel lines cross many thresholds, at a cost for each that does not grow with d.

With one slope b for all lines, S(t) = Σᵢ exp(bᵢ t) Xᵢ. So the terms X are computed once for a line,
and S and S′ on a whole ladder of t are one matrix product. Crossings are interpolated between the
rungs. The few where that is in doubt are solved on the sum itself.
"""

import math
from functools import reduce
from operator import sub
from typing import Any, NamedTuple

import numpy as np

from ...._numerics.linalg import product
from ...._numerics.typing import Array, Indices
from .. import costs
from .roots import LineSums, gap, side_masks

_WINDOW = 4.0  # rungs are even for this far on each side of the expected crossing
_RANGE = 7.0  # and reach this much further, beyond which the normal law has 1e-12 of its mass
_USUAL = 1.5  # how far beyond the expected crossing those of ordinary lines lie
# Times the tolerance: the error of a typical line, and the most before a line is solved exactly.
_TYPICAL_ERROR, _WORST_ERROR = 0.1, 3
_MOSTLY = 0.93  # the share of the lines that should need no solving
_SANE = 0.5  # however rare a crossing is, since a wilder cubic may put it anywhere
_SPACING = 0.2, 1.0  # closer rungs cost more than solving on the sum does
_ROOM = {4: 35.0, 8: 300.0}  # by the bytes of a float: a log that is still in range when doubled
_FEW_TERMS = 32  # for which counting the crossings that are solved would cost more than they do


class Crossings(NamedTuple):
    """Flat arrays with an entry for each crossing, in the order of the thresholds."""

    threshold: Indices
    line: Indices
    t: Array
    rising: np.ndarray
    upper: np.ndarray  # whether t > 0, which rounding must not decide
    error: Array  # an estimate of that of t


class Ladder:
    """Rungs for lines of slope b that are expected to cross the thresholds x near t = centre.

    Lines are given by the logs of their terms at that centre, and `typical` holds a few such.
    `tolerance` is the relative error that interpolation may leave in the lines' mass.
    """

    def __init__(
        self, b: Array, signs: Array, x: Array, centre: float, typical: Array, tolerance: float
    ) -> None:
        dtype = typical.dtype
        self.b, self.centre, self.x = b.astype(dtype), centre, x.astype(dtype)
        self._signs, self._masks = signs.astype(dtype), side_masks(signs)
        spread = np.ptp(b) if signs.min() > 0 else np.ptp(np.r_[b, 0])
        lines = LineSums(typical, b[:, None], self._masks, x[len(x) // 2])
        _, rise, bend = lines.gap(0 * typical[0])
        unit_error = _hermite_error(1.0, np.sort(np.abs(bend / rise)), spread**2)
        unit_error *= 1 + abs(centre)
        median, high = unit_error[[len(unit_error) // 2, int(_MOSTLY * len(unit_error))]]
        spacing = (tolerance / np.maximum(median / _TYPICAL_ERROR, high / _WORST_ERROR)) ** 0.25
        # Where the sides cancel, the gap bends within a distance of 1 / b.
        closest = _SPACING[0] / (1 if signs.min() > 0 else max(np.abs(b).max(), 1))
        t = _rungs(centre, min(float(np.fmax(spacing, closest)), _SPACING[1]))
        self.t, self._steps = t.astype(dtype), (t[1:] - t[:-1]).astype(dtype)
        self._partings = (self._steps * float(spread)) ** 2
        self.origin = int(np.abs(t).argmin())
        # A crossing far beyond the expected one has too little mass for its error to matter.
        depth = np.minimum(np.abs(t[1:]), np.abs(t[:-1]))
        rarity = np.exp(np.clip((depth**2 - (abs(centre) + _USUAL) ** 2) / 2, 0, 20))
        self._tolerances = (
            np.minimum(_WORST_ERROR * tolerance * rarity, _SANE) / (1 + depth)
        ).astype(dtype)
        growth, self._lifts, is_scaled = _in_range(np.outer(t - centre, b), typical)
        self._tolerances[is_scaled[1:] | is_scaled[:-1]] = 0
        matrix = np.vstack([growth, growth * b]).astype(dtype)
        # A slice spares a positive sum the copy of its terms.
        terms: list[Any] = [slice(None)] if len(self._masks) == 1 else list(self._masks > 0)
        self._sides = [(own, np.ascontiguousarray(matrix[:, own])) for own in terms]
        self.cost = costs.ladder(len(x), len(terms) * len(matrix), dtype)
        self._may_turn = bool((b * signs).min() < 0 < (b * signs).max())
        if self._may_turn and len(b) > _FEW_TERMS:  # hedged lines graze
            errors = self.cross(typical, self.terms(typical))[0].error
            self.cost += costs.solved_crossings(len(b), int((errors == 0).sum()), typical.shape[1])

    def terms(self, logs: Array) -> Array:
        return np.exp(logs if logs.dtype == np.float32 else np.minimum(logs, 2 * _ROOM[8]))

    def cross(self, logs: Array, terms: Array) -> tuple[Crossings, np.ndarray]:
        """The crossings, and whether S is above each threshold at each rung of each line."""
        count, rungs = logs.shape[1], len(self.t)
        if self._lifts.any():
            terms = self.terms(logs + self._lifts)
        sides = [product(matrix, terms[own]).reshape(2, -1) for own, matrix in self._sides]
        sums, slopes = reduce(sub, sides).reshape(2, rungs, count)
        above = sums > self.x[:, None, None]
        # Few cells hold any crossing, so each threshold looks only among those.
        levels = above.view(np.uint8).sum(axis=0, dtype=np.uint8).ravel()
        changed = np.flatnonzero(levels[count:] != levels[:-count])
        before, after = levels.take(changed), levels.take(changed + count)
        found = [np.flatnonzero((before > k) != (after > k)) for k in range(len(above))]
        place, counts = changed.take(np.concatenate(found), mode="wrap"), list(map(len, found))
        threshold = np.repeat(np.arange(len(found)), counts)
        cell = place // count
        line = place - cell * count

        rungs_around = place + np.array([[0], [count]])
        around = np.empty((len(sides), 2, *rungs_around.shape), sums.dtype)
        for side, out in zip(sides, around, strict=True):
            side.take(rungs_around, axis=1, out=out, mode="wrap")
        (low, high), (low_slope, high_slope) = gap(around.swapaxes(0, 1), self.x.repeat(counts))
        # t as Hermite's cubic in the gap, so that no equation is left to solve.
        step, rise = self._steps.take(cell, mode="wrap"), high - low
        part, chord = -low / rise, rise / step
        first, last = chord / low_slope - 1, chord / high_slope - 1
        t = part + part * (1 - part) * (first - part * (first + last))
        np.clip(t, 0, 1, out=t)
        t *= step
        t += self.t.take(cell, mode="wrap")
        bend = np.abs(first) + np.abs(last)
        error = _hermite_error(step, bend, self._partings.take(cell, mode="wrap"))
        crossings = Crossings(threshold, line, t, rise > 0, cell >= self.origin, error)

        doubtful = np.flatnonzero(~(error < self._tolerances.take(cell, mode="wrap")))
        if len(doubtful):
            k, j, i = threshold[doubtful], cell[doubtful], line[doubtful]
            crossings.rising[doubtful] = rising = above[k, j + 1, i]
            ends = self.t[j + ~rising], self.t[j + rising]
            t[doubtful], error[doubtful] = self._solve(logs, k, i, *ends, t[doubtful]), 0
        if self._may_turn and (grazes := self._grazes(logs, sums, slopes)):
            crossings = _merged(crossings, grazes)
        return crossings, above

    def _grazes(self, logs: Array, sums: Array, slopes: Array) -> Crossings | None:
        """The pairs of crossings that lie between the same two rungs, where S turns."""
        falls = slopes < 0
        cell, line = np.divmod(np.flatnonzero(falls[1:] != falls[:-1]), logs.shape[1])
        both = [cell, cell + 1], line
        is_trough, heights = falls[cell, line], sums[both]
        # S turns no further from a rung than its steeper slope would carry it over the whole step.
        depth = np.abs(slopes[both]).max(axis=0) * self._steps[cell]
        nearer, x = np.where(is_trough, heights.min(axis=0), heights.max(axis=0)), self.x[:, None]
        hidden = ((nearer > x) == is_trough) & (np.abs(nearer - x) <= depth)
        kept = np.flatnonzero(hidden.any(axis=0))
        if not len(kept):
            return None
        cell, line, is_trough, hidden = cell[kept], line[kept], is_trough[kept], hidden[:, kept]
        ends = self.t[[cell, cell + 1]]
        turn, extreme, curvature = self._turns(logs[:, line], ends, is_trough)
        k, i = np.nonzero(hidden & ((extreme > x) != is_trough))
        reach = np.sqrt(2 * (self.x[k] - extreme[i]) / curvature[i])
        k, i, later = np.tile(k, 2), np.tile(i, 2), np.repeat([0, 1], len(k))
        outer, inner = ends[later, i], turn[i]
        below, beyond = np.where(is_trough[i], [inner, outer], [outer, inner])
        t = self._solve(logs, k, line[i], below, beyond, inner + np.r_[-reach, reach])
        t = t.astype(self.t.dtype)
        return Crossings(
            k, line[i], t, is_trough[i] == later, cell[i] >= self.origin, np.zeros_like(t)
        )

    def _turns(self, logs: Array, ends: Array, is_trough: np.ndarray) -> tuple[Array, Array, Array]:
        """The t between the ends where S′ = 0, with S and S″ there."""
        signs, b = self._signs, self.b[:, None]
        slopes = LineSums(logs + np.log(np.abs(b)), b, side_masks(signs * self.b), 0.0)
        falling, rising = np.where(is_trough, ends, ends[::-1]) - self.centre
        t = slopes.root((falling + rising) / 2, falling, rising)
        terms = np.exp(logs + b * t.astype(b.dtype))
        sums, bends = product(np.array([signs, signs * self.b**2]), terms)
        return t + self.centre, sums, bends

    def _solve(self, logs: Array, threshold: Indices, line: Indices, *t: Array) -> Array:
        """Exact crossings, given t below the threshold, t above it, and a guess."""
        lines = LineSums(logs.take(line, 1), self.b[:, None], self._masks, self.x[threshold])
        below, above, guess = np.array(t, dtype=self.b.dtype) - self.centre
        return lines.root(guess, below, above) + self.centre


def _in_range(moves: Array, typical: Array) -> tuple[Array, Array, np.ndarray]:
    """Factors for each rung and term, the logs by which to lift the terms, and the scaled rungs.

    Far out, a term can underflow at the centre and yet be all of S at t = 0. So it is lifted, and
    its factors are lowered to match. A rung whose terms would overflow is scaled down as a whole,
    which leaves S far beyond every threshold and on the same side.
    """
    room, usual = _ROOM[typical.itemsize], typical.mean(axis=1, dtype=np.float64)
    lifts = usual.clip(-room, room) - usual
    excess = np.maximum((moves + usual).max(axis=1) - room, 0)
    growth = np.exp(moves - lifts - excess[:, None])
    return growth, lifts[:, None].astype(typical.dtype), excess > 0


def _hermite_error(step: Any, bend: Any, parting: Any) -> Any:
    """The error in t, fitted to exceed the true one in 19 cases out of 20.

    `bend` is the relative change of the gap's slope over the step, and `parting` is the square of
    the most by which two terms' logs part over it. The two parts are those of the fourth derivative
    of an inverse function. To fit their divisors again, divide this by the distance to the exact
    crossings of lines of random books, and choose those that put the 5% point of that ratio at 1.
    """
    return step * bend * (bend * bend / 35 + parting / 600)


def _rungs(centre: float, spacing: float) -> Array:
    """Even near the centre, and then ever wider, out to as deep a tail on either side of 0."""
    middle, even = round(centre / spacing), math.ceil(_WINDOW / spacing)
    end = math.ceil((1.3 * abs(centre) + _RANGE) / spacing)
    wide = [even + 2 ** (k + 2) - 2 for k in range((end - 1).bit_length())]
    steps = (middle + side * step for step in [*range(even + 1), *wide] for side in (-1, 1))
    return spacing * np.array(sorted({-end, 0, end, *(k for k in steps if abs(k) < end - 1)}))


def _merged(one: Crossings, other: Crossings) -> Crossings:
    places = np.searchsorted(one.threshold, np.sort(other.threshold))
    order = np.argsort(other.threshold, kind="stable")
    return Crossings(*(np.insert(a, places, b[order]) for a, b in zip(one, other, strict=True)))
