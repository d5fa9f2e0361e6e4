"""Line sampling (Koutsourelakis, Pradlwarter and Schuëller, 2004), for several thresholds."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..._numerics.run import RATE
from ..._numerics.typing import Array, Bits, Indices
from ..monte_carlo import Estimator
from .event import Event

HEAVY_VARIANCE = 1.1  # a log-normal with more than this owes part of its mean to rare draws


class WeightedDraws(NamedTuple):
    """Weighted draws, in columns. One point can give any number of them."""

    point: Indices
    level: Indices  # how many of the thresholds lie below the draw's sum
    log_weight: Array
    logs: Array  # of the sizes of the terms


class LineEstimator(Estimator):
    """Integrates exactly along lines, and samples only across them.

    `weigh` gives a row for the probability at each threshold, one for the stop-loss at the
    outermost, one for the bias at each threshold, and one for each control variate, whose mean
    is 1. The first of those is the line's weight. A stop-loss that cannot be vouched for is nan.
    """

    name = "sampling"
    rate = RATE  # the power of n at which its error is expected to fall
    tolerance = 0.0  # the relative error that interpolation typically leaves
    few_axes = 0  # across the lines, if a few hold all the noise
    epsilon: float  # of its floats
    rounding: float  # how far that may move the sum, in the event's unit
    heavy_terms: np.ndarray  # whose means in the tail may rest on draws too rare to be seen

    def __init__(self, event: Event) -> None:
        super().__init__(event.model)
        self.event, self.tail = event, event.tail

    @abstractmethod
    def draw(self, points: Bits, levels: range) -> WeightedDraws:
        """Draws whose weights add up, on average, to the probability of each of these levels."""

    @abstractmethod
    def weigh_terms(self, points: Bits) -> tuple[Array, Array]:
        """Rows for the probability at the middle threshold, for the size of each term in that
        tail, and for the control variates."""

    @property
    def tail_levels(self) -> range:
        """The levels in the tail at the middle threshold."""
        count = len(self.event.x)
        return range(count // 2 + 1, count + 1) if self.tail == "right" else range(count // 2 + 1)


def by_point(values: Array, point: Indices, count: int) -> Array:
    """Add up the columns that belong to each of `count` points."""
    if len(values) == 1:
        return np.bincount(point, values[0], count)[None].astype(np.float64, copy=False)
    ones = np.ones(len(point), values.dtype)
    return values @ csr_array((ones, point, np.arange(len(point) + 1)), (len(point), count))
