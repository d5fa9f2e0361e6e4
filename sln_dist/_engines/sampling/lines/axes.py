"""Axes across a line, ordered, turned and widened to suit Sobol' points."""

import numpy as np

from ...._numerics.linalg import dots
from ...._numerics.typing import Array
from ..line_estimator import HEAVY_VARIANCE

MOST_CURVATURE = 0.75  # in the right tail; an axis is then stretched to twice its width
_NEARLY_EQUAL = 0.7  # the ratio of two eigenvalues whose axes may be mixed at little loss
# Where the axes hardly interact, Sobol' points leave the error in the outermost cells of the first
# few, which skews the replicates. Drawn wider, those axes have weights that fade smoothly there.
WIDENING = 2.0
_FEW = 3  # with more widened axes, the product of their weights is too noisy
_TRACE = 0.02  # of the curvature, whose noise is too little to hide the skew
_FLAT = 0.07  # the norm of the curvatures, below which the skew exceeds 1 however they are spread
_DOMINANT = 1.25  # the first curvature over that of all others, from which fitted lines are skewed


def principal_axes(curvature: Array, loadings: Array) -> Array:
    """Eigenvectors of the curvature, the strongest first.

    Among nearly equal eigenvalues the eigenvectors are arbitrary mixtures of terms. There they
    are turned to follow single terms (the rows of `loadings`), since Sobol' points integrate
    a sum of functions of one coordinate each far better than anything else.
    """
    values, axes = np.linalg.eigh(curvature)
    order = np.argsort(-np.abs(values[::-1]), kind="stable")
    values, axes = values[::-1][order], axes[:, ::-1][:, order]
    # The ramp settles ties between like terms the same way whatever the rounding.
    along = (loadings @ axes).T * np.linspace(1.001, 1, len(loadings))
    free = values != 0
    while free.any():
        group = np.flatnonzero(free & (values / values[free.argmax()] > _NEARLY_EQUAL))
        if len(group) > 2:
            rows = along[group]
            closest = np.argsort(-dots(rows, rows))[: len(group)]
            turn = np.linalg.qr(rows[:, closest])[0]
            axes[:, group], along[group] = axes[:, group] @ turn, turn.T @ rows
        free[group] = False
    leading = along[np.arange(len(values)), np.abs(along).argmax(axis=1)]
    return axes * np.where(leading < 0, -1.0, 1.0)


def count_few_axes(curvature: Array, moves: Array) -> int:
    """How many of the first axes hold all the curvature that matters, or 0 if no few do.

    `moves` has those of the terms' logs along each axis. A term that can jump along the other axes
    matters more than its curvature says.
    """
    if len(curvature) <= _FEW:
        return len(curvature)
    for count in range(1, 1 + _FEW):
        if np.linalg.norm(curvature[count:]) < _TRACE * np.linalg.norm(curvature):
            return count if np.square(moves[:, count:]).sum(axis=1).max() <= HEAVY_VARIANCE else 0
    return 0


def is_led_by_one_axis(curvature: Array, fitted: bool) -> bool:
    """Whether the first axis should be widened though the others have noise of their own."""
    if np.linalg.norm(curvature) < _FLAT:
        return True
    return fitted and bool(abs(curvature[0]) >= _DOMINANT * np.linalg.norm(curvature[1:]))
