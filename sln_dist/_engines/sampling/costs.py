"""The work for one line of each estimator. It decides the contest, and sizes the work limit.

The unit is about a nanosecond of one core. Work is counted and never timed, so that results repeat.
To fit a formula again, time its estimator's `weigh` on 32,768 points for sums of 3 to 1,000 terms
in both precisions, and regress the time for a line on the formula's terms, with relative errors.
Only ratios between rivals matter, and those to within about a third.
"""

from typing import Any

import numpy as np

from ..._model.model import Model


def gaussian_line(model: Model, dtype: Any) -> float:
    return model.size * (8 + model.rank / 30) * np.dtype(dtype).itemsize / 4


def skewed_line(model: Model, dtype: Any) -> float:
    return 200 + model.size * (11 + model.rank / 32) * np.dtype(dtype).itemsize / 2


def jumps(count: int, entries: int) -> float:
    """The weight of a Gaussian line. `entries` is that of the directions that are no term's."""
    return 30 + (6 * count + entries / 30 if count else 0)


def ladder(thresholds: int, rows: int, dtype: Any) -> int:
    """A row is a sum or a slope of one side at one rung."""
    return (50 * thresholds + 4 * rows) * (np.dtype(dtype).itemsize // 4)


def solved_crossings(terms: int, crossings: int, lines: int) -> int:
    """Those of so many lines that the ladder leaves to be solved on the sum."""
    return 12 * terms * crossings // lines


def stop_loss(model: Model, slopes: int) -> int:
    return 4 * model.size + 12 * slopes


def line_along_rays(model: Model, thresholds: int, rays: int, dtype: Any) -> float:
    size = np.dtype(dtype).itemsize
    stretch = 300 + (2 + size) * model.size + 5 * rays
    line = 300 + model.size * (70 + model.rank / 20) * size / 8
    return line + (thresholds * stretch + rays * model.size / 5)


def term_means(model: Model, on_boundary: bool) -> float:
    """On top of the line's own."""
    return 1000 + 40 * model.size if on_boundary else 20 * model.size


def term_products(model: Model) -> float:
    """On top of the line's own."""
    return 1000 + model.size * (40 + model.size / 2)
