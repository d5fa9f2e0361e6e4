"""Where lines cross a threshold, found on the sum itself.

On a line, S(t) = Σ signs · exp(logs + b t). With P and N its positive and negative parts, S = x
where the *gap* ln(P + x⁻) − ln(N + x⁺) is zero. The gap is nearly straight, and is convex if
every term is positive.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._numerics.linalg import dots, product
from ..._numerics.typing import Array

_TOLERANCE = 5e-4  # of a Halley step; the root is then good to about its cube
_LARGEST_LOG = {4: 70.0, 8: 690.0}  # by the bytes of a float, with room for a sum
_RESOLUTION = {4: 1e-5, 8: 1e-13}  # of a root, likewise
# Halley's method needs two or three steps from a fair guess. Only a convex gap has a safer one.
_CONVEX_STEPS, _SIGNED_STEPS = 6, 25
_WORTH_DROPPING = 0.7  # the share of lines still open, below which copying them costs less


def gap(sides: Array, x: Any) -> Array:
    """The gap and its derivatives, from P, N and theirs in an array (derivative, side, ...).

    A sum of positive terms has one side.
    """
    if sides.shape[1] == 1:
        result = np.empty_like(sides[:, 0])
        np.log(np.divide(sides[0, 0], x, out=result[0]), out=result[0])
        np.divide(sides[1:, 0], sides[0, 0], out=result[1:])
        if len(sides) > 2:
            result[2] -= result[1] ** 2
        return result
    above, below = sides[0, 0] - np.minimum(x, 0), sides[0, 1] + np.maximum(x, 0)
    rises, falls = sides[1:, 0] / above, sides[1:, 1] / below
    result = np.empty_like(rises, shape=sides[:, 0].shape)
    np.log(above / below, out=result[0])
    np.subtract(rises, falls, out=result[1:])
    if len(sides) > 2:
        result[2] -= rises[0] ** 2 - falls[0] ** 2
    return result


def side_masks(signs: Array) -> Array:
    """A row that picks the positive terms and, if there are any, one for the negative terms."""
    return np.array([signs > 0, signs < 0][: 1 + (signs.min() < 0)], dtype=np.float64)


@dataclass(frozen=True)
class LineSums:
    """The sum on each of several lines. `b` has a column for each line, or one for all."""

    logs: Array
    b: Array
    masks: Array  # from `side_masks`
    x: Any = 1.0  # one threshold, or one for each line

    def __getitem__(self, lines: np.ndarray) -> "LineSums":
        kept = np.arange(self.logs.shape[1])[lines]  # `take` is four times as fast as an index
        b = self.b if self.b.shape[1] == 1 else self.b.take(kept, axis=1)
        x = self.x[kept] if np.ndim(self.x) else self.x
        return replace(self, logs=self.logs.take(kept, axis=1), b=b, x=x)

    def gap(self, t: Array) -> Array:
        """The gap and its first two derivatives in t."""
        terms = self.b * t.astype(self.b.dtype, copy=False)
        terms += self.logs
        terms.clip(-np.inf, _LARGEST_LOG[terms.itemsize], out=terms)  # faster than `minimum`
        np.exp(terms, out=terms)
        if self.b.shape[1] == 1:
            powers = self.b.T ** np.arange(3)[:, None, None] * self.masks
            sides = product(powers.reshape(-1, len(terms)).astype(terms.dtype), terms)
        elif len(self.masks) == 1:
            total = terms.sum(axis=0)
            terms *= self.b
            sides = np.array([total, terms.sum(axis=0), dots(terms, self.b)])
        else:
            slopes = terms * self.b
            sides = np.array(
                [product(self.masks.astype(a.dtype), a) for a in (terms, slopes, slopes * self.b)]
            )
        return gap(sides.reshape(3, len(self.masks), -1), self.x)

    def _halley(
        self, t: Array, tolerance: float = _TOLERANCE
    ) -> tuple[Array, Array, Array, np.ndarray]:
        """The gap, its slope, the step to its root, and whether that step is as good as exact."""
        height, rise, bend = self.gap(t)
        step = -height / rise / np.maximum(1 - height * bend / (2 * rise * rise), 0.5)
        # The gap bends only as far as the terms' slopes differ; if they do not, a step is exact.
        slopes = self.b[:, :: self.b.shape[1] // 64 + 1]
        reach = np.ptp(slopes) if len(self.masks) == 1 else np.abs(slopes).max()
        return height, rise, step, np.abs(step) * (reach + np.abs(bend / rise)) < tolerance

    def root_between(self, below: Array, above: Array, t: Array) -> Array:
        """The root between a t where S < x and one where S > x, in either order, from a guess."""
        root, open_, lines = np.empty(len(t)), np.arange(len(t)), self
        resolution = _RESOLUTION[self.b.itemsize]
        for _ in range(80):
            t = np.where((t - below) * (t - above) <= 0, t, (below + above) / 2)
            height, _, step, done = lines._halley(t)
            below, above = np.where(height > 0, below, t), np.where(height > 0, t, above)
            inside = (t + step - below) * (t + step - above) <= 0
            t = root[open_] = np.where(inside, t + step, (below + above) / 2)
            left = ~(done & inside) & (np.abs(above - below) > resolution * (0.1 + np.abs(t)))
            if not left.any():
                break
            open_, t, below, above = open_[left], t[left], below[left], above[left]
            lines = lines[left]
        return root

    def rising_root(
        self, start: Array | float, tolerance: float = _TOLERANCE
    ) -> tuple[Array, Array]:
        """The t where S rises through x, and the gap's slope there, from a guess.

        A line that is above x throughout gets −inf, and one that stays below it gets +inf. With
        terms of both signs there can be several such roots, and this is the one near the guess.
        """
        t = np.broadcast_to(start, self.logs.shape[1])
        return (self._convex_root if len(self.masks) == 1 else self._nearby_root)(t, tolerance)

    def _convex_root(self, t: Array, tolerance: float) -> tuple[Array, Array]:
        (root, slope), open_, lines = np.empty((2, len(t))), np.arange(len(t)), self
        for _ in range(_CONVEX_STEPS):
            _, slope[open_], step, done = lines._halley(t, tolerance)
            t = root[open_] = t + step
            left = ~(done & (slope[open_] > 0))
            if not left.any():
                return root, slope
            if left.mean() < _WORTH_DROPPING:
                open_, t, lines = open_[left], t[left], lines[left]
        root[open_], slope[open_] = lines._descend()
        return root, slope

    def _nearby_root(self, t: Array, tolerance: float) -> tuple[Array, Array]:
        (root, slope), open_, lines = np.full((2, len(t)), np.inf), np.arange(len(t)), self
        # Further out a term may overflow, and any root there would be false.
        reach = (_LARGEST_LOG[self.b.itemsize] - self.logs.max(axis=0)) / np.abs(self.b).max(axis=0)
        for _ in range(_SIGNED_STEPS):
            height, rise, step, done = lines._halley(t, tolerance)
            limit = 1 + np.abs(t)  # nothing bounds a step, so let it at most double the distance
            t = t + np.clip(np.where(rise > 0, step, -np.sign(height) * limit), -limit, limit)
            done &= rise > 0
            root[open_[done]], slope[open_[done]] = t[done], rise[done]
            left = ~done & (np.abs(t) < reach[open_])
            if not left.any():
                break
            open_, t, lines = open_[left], t[left], lines[left]
        if len(lost := np.flatnonzero(root == np.inf)):
            root[lost[self[lost].gap(np.zeros(len(lost)))[0] > 0]] = -np.inf
        return root, slope

    def _descend(self) -> tuple[Array, Array]:
        """Newton's method from above the root, where convexity makes it safe."""
        logs, b = self.logs - np.log(self.x), self.b
        t = np.where(b > 0, -logs / b, np.inf).min(axis=0)  # one term alone reaches x here
        root, slope = np.full(len(t), -np.inf), np.full(len(t), np.inf)
        falling = np.isinf(t)
        root[falling & (np.where(b == 0, np.exp(logs), 0).sum(axis=0) < 1)] = np.inf
        open_ = np.flatnonzero(~falling)
        t, lines = t[open_], self[open_]
        for _ in range(100):
            if not len(open_):
                break
            height, rise, _ = lines.gap(t)
            step = height / rise
            t = t - step
            crosses = (rise > 0) & np.isfinite(t)
            done = crosses & ((step < 1e-9 * (1 + np.abs(t))) | (height < 1e-15))
            root[open_[done]], slope[open_[done]] = t[done], rise[done]
            left = crosses & ~done
            open_, t, lines = open_[left], t[left], lines[left]
        return root, slope
