"""The split of the expected shortfall among the terms."""

from typing import Literal

import numpy as np

from .._curve.sum import Sum
from .._numerics.errors import BIAS, Values, joined
from .._numerics.typing import Array, Tail
from .groups import Groups, by_group
from .shortfall import Results, shortfall
from .term_means import Condition, weighted_means

Baseline = float | Literal["mean"]

_RUN_SHARE = 0.7  # of the target. The rest is for the errors of the total and of the quantile


def contributions(law: Sum, q: Array, right: np.ndarray, groups: Groups | None = None) -> Values:
    """One row for each q."""
    total, y = shortfall(law, q, right)
    total.vectors[:, 0] -= law.offset
    result = Results.zeros(law, len(q), len(law.random))
    result.method = total.method
    for row, (whole, point) in enumerate(zip(total.vectors, y, strict=True)):
        parts, p = result.vectors[row], 1 - q[row] if right[row] else q[row]
        parts[:, 0] = np.nan if np.isnan(point) else law.fixed_terms
        if law.model.size == 1 or np.isnan(point):
            parts[law.random] = whole
        elif p == 1:
            parts[law.random, 0] = law.term_means
        elif p == 0:  # a limit that has no split, unless it is 0
            parts[law.random, 0] = np.nan if whole[0] else 0.0
        else:
            tail: Tail = "right" if right[row] else "left"
            condition = Condition(law, law.time_values.curve, point, tail, is_quantile=True)
            found = weighted_means(condition, whole, lambda parts: _RUN_SHARE * target(law, parts))
            parts[law.random], result.n[row, law.random] = found.vectors, found.n
            result.method = joined(result.method, found.method)
    allowed = np.zeros(result.n.shape)
    if not law.is_constant:
        allowed[:, law.random] = target(law, result.vectors[:, law.random, 0])
    if groups is None:
        return result.values(allowed)
    return by_group(result, allowed, groups, total.vectors[:, BIAS])


def weighted_levels(law: Sum, baseline: Baseline) -> Array:
    """Each weighted term when its X is at the baseline."""
    if baseline != "mean":
        return baseline * law.parameters.weights
    means = law.fixed_terms.copy()
    if not law.is_constant:
        means[law.random] = law.term_means
    return means


def target(law: Sum, parts: Array) -> Array:
    """rtol of each part. One that is smaller than the average may be relatively less accurate."""
    sizes = np.abs(parts)
    average = sizes.mean(axis=-1, keepdims=True)
    return law.options.rtol * np.sqrt(sizes) * np.sqrt(np.maximum(sizes, average))
