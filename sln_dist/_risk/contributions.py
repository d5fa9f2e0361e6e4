"""The split of a quantile or of an expected shortfall among the terms."""

import numpy as np

from .._law.interface import Baseline
from .._law.sum import Sum
from .._model.parameters import Groups
from .._numerics.errors import BIAS, Values, joined
from .._numerics.typing import Array, Tail
from .conditional_means import Condition, weighted_means
from .gradients import Derivatives, entries
from .results import Results, by_group
from .shortfall import shortfall

_RUN_SHARE = 0.7  # of the target. The rest is for the errors of the total and of the quantile


def components(law: Sum, q: Array, groups: Groups | None = None, baseline: Baseline = 0) -> Values:
    """One row for each q. They are the quantile's derivatives in nu."""
    points = [Derivatives(law, "ppf", level, "left") for level in q.tolist()]
    found, allowed = entries(law, [point.nu for point in points], law.random.shape)
    biases = [
        point.total()[BIAS] if groups and (abs(point.nu.vectors[:, BIAS]) > 0).any() else 0.0
        for point in points
    ]
    return _reported(law, found, allowed, groups, np.array(biases), baseline)


def contributions(
    law: Sum, q: Array, right: np.ndarray, groups: Groups | None = None, baseline: Baseline = 0
) -> Values:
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
            parts[law.random, 0], parts[law.random, BIAS] = law.term_means, law.mean_errors[1:]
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
    return _reported(law, result, allowed, groups, total.vectors[:, BIAS], baseline)


def _reported(
    law: Sum, parts: Results, allowed: Array, groups: Groups | None, bias: Array, baseline: Baseline
) -> Values:
    """By term or by group, and from the baseline. `bias` is that of each row's total."""
    levels = law.fixed_terms.copy() if baseline == "mean" else baseline * law.parameters.weights
    if baseline == "mean" and not law.is_constant:
        levels[law.random] = law.term_means
        own = np.abs(parts.vectors[:, law.random, BIAS]) + law.mean_errors[1:]
        parts.vectors[:, law.random, BIAS], bias = own, np.abs(bias) + law.mean_errors[0]
    values = by_group(parts, allowed, groups, bias) if groups else parts.values(allowed)
    values.value -= groups.totals(levels) if groups else levels
    return values


def target(law: Sum, parts: Array) -> Array:
    """rtol of each part. One that is smaller than the average may be relatively less accurate."""
    sizes = np.abs(parts)
    average = sizes.mean(axis=-1, keepdims=True)
    return law.options.rtol * np.sqrt(sizes) * np.sqrt(np.maximum(sizes, average))
