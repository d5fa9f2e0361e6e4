"""Where lines cross a threshold, found on the sum itself.

On a line, S(t) = Σ signs · exp(logs + b t). With P and N its positive and negative parts, S = x
where the *gap* ln(P + x⁻) − ln(N + x⁺) is zero. The gap is nearly straight, and is convex if
every term is positive.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...._numerics.linalg import dots, product
from ...._numerics.typing import Array

_TOLERANCE = 5e-4  # of a Halley step; the root is then good to about its cube
_LARGEST_LOG = {4: 70.0, 8: 690.0}  # by the bytes of a float, with room for a sum
_RESOLUTION = {4: 1e-6, 8: 1e-14}  # of a root, likewise
_MOST_STEPS = 80  # enough for bisection alone to reach that. Halley's method needs two or three
_BEHIND = -8.0  # an open search ends here, since the normal law has no mass below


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


def _lies_between(t: Array, one: Any, other: Any) -> np.ndarray:
    """The ends count, may come in either order, and may be infinite."""
    return (np.minimum(one, other) <= t) & (t <= np.maximum(one, other))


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
        x, largest = self.x, _LARGEST_LOG[terms.itemsize]
        if not terms.max(initial=0) < largest:  # the gap is the same in any unit
            excess = np.maximum(terms.max(axis=0) - largest, 0)
            terms -= excess
            x = x * np.exp(-np.minimum(excess, largest / 2))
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
        return gap(sides.reshape(3, len(self.masks), -1), x)

    def root(
        self, t: Array, below: Any = -np.inf, above: Any = np.inf, tolerance: float = _TOLERANCE
    ) -> Array:
        """The t at which S = x, by Halley's method from a guess, with bisection as a safeguard.

        S < x at `below` and S > x at `above`, in either order. Without them, the root is one near
        the guess where S rises. A line that stays above x gets −inf, and one that stays below +inf.
        """
        root, open_, lines = np.empty(len(t)), np.arange(len(t)), self
        resolution, largest = _RESOLUTION[self.b.itemsize], _LARGEST_LOG[self.b.itemsize]
        # The gap bends only as far as the terms' slopes differ; if they do not, a step is exact.
        slopes = self.b[:, :: self.b.shape[1] // 64 + 1]
        steepest = np.abs(slopes).max()
        spread = np.ptp(slopes) if len(self.masks) == 1 else steepest
        t = np.where(_lies_between(t, below, above), t, (below + above) / 2)
        for _ in range(_MOST_STEPS):
            height, rise, bend = lines.gap(t)
            below, above = np.where(height > 0, below, t), np.where(height > 0, t, above)
            # Halley's own step vanishes where S turns, and the search would stall there.
            aim = t - height / rise / (1 - height * bend / (2 * rise * rise)).clip(0.5, 2)
            is_inside = (aim == t) | _lies_between(aim, below, above)
            is_small = np.abs(aim - t) * (spread + np.abs(bend / rise)) < tolerance
            size = np.abs(t)
            stride = size + 1 / steepest  # a longer one could pass two roots
            t = np.where(is_inside, aim, (below + above) / 2).clip(t - stride, t + stride)
            root[open_] = t
            left = ~(is_small & (t == aim)) & (np.abs(above - below) > resolution * (0.1 + size))
            if not left.any():
                break
            open_, t, below, above = (a[left] for a in (open_, t, below, above))
            lines = lines[left]
            if np.isinf(ends := below + above).any():
                # Where a term overflows, any root would be false.
                reach = (largest - lines.logs.max(axis=0)) / np.abs(lines.b).max(axis=0)
                if (is_lost := np.isinf(ends) & ~((t > _BEHIND) & (t < reach))).any():
                    root[open_[is_lost]] = ends[is_lost]
                    if is_lost.all():
                        break
                    open_, t, below, above = (a[~is_lost] for a in (open_, t, below, above))
                    lines = lines[~is_lost]
        return root
