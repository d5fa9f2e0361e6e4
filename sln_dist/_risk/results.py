"""Risk measures on their way to the user, and their totals over groups of terms."""

from dataclasses import dataclass

import numpy as np

from .._law.sum import Sum
from .._model.parameters import Groups
from .._numerics.errors import BIAS, Values, is_noisy, joined, stderr, widened
from .._numerics.typing import Array


@dataclass
class Results:
    """Error vectors in the user's units, with what each rests on."""

    vectors: Array
    n: np.ndarray
    method: str = "exact"

    @classmethod
    def zeros(cls, law: Sum, *shape: int) -> "Results":
        return cls(np.zeros((*shape, law.engine.replicates + 2)), np.zeros(shape, dtype=np.int64))

    @classmethod
    def stacked(cls, rows: list["Results"], shape: tuple[int, ...]) -> "Results":
        """From rows of this shape, which may come from different engines."""
        length = max((row.vectors.shape[-1] for row in rows), default=2)
        shape = (len(rows), *shape)
        vectors = np.reshape([widened(row.vectors, length) for row in rows], (*shape, length))
        n = np.reshape([row.n for row in rows], shape)
        return cls(vectors, n, joined(*(row.method for row in rows)))

    def values(self, allowed: Array | float) -> Values:
        """`allowed` is the error that is wanted of each."""
        value = self.vectors[..., 0].copy()
        unit = np.abs(self.vectors[..., 1:]).max(axis=-1)  # keeps the squares in range
        scaled = self.vectors / unit[..., None]
        error = np.where(unit > 0, stderr(scaled) * unit, unit)
        error = np.where(np.isinf(value), 0, np.where(np.isnan(value), np.nan, error))
        ratio = np.where(error > 0, error / allowed, 0)
        return Values(value, error, self.n, self.method, ratio, is_noisy(scaled))


def by_group(parts: Results, allowed: Array, groups: Groups, total_bias: Array) -> Values:
    """The totals in each group of `parts`, which has a row of terms for each point.

    `allowed` is the error that is wanted of each part. Runs are sized for the terms, so a group
    is held only to the sum of its terms' allowances, however much their values cancel.
    `total_bias` bounds the bias of the sum of each row, which is known better than its parts.
    """
    vectors = groups.totals(parts.vectors, axis=-2)
    # Sampling errors share their replicates, and cancel as they should. Bounds on bias do not.
    # But a group is also the total less the other groups, which may bound it more tightly.
    own = groups.totals(np.abs(parts.vectors[..., BIAS]))
    of_others = own.sum(axis=-1, keepdims=True) - own
    vectors[..., BIAS] = np.fmin(own, np.abs(total_bias)[:, None] + of_others)
    totals = Results(vectors, groups.totals(parts.n, combine=np.maximum), parts.method)
    return totals.values(groups.totals(np.broadcast_to(allowed, parts.n.shape)))
