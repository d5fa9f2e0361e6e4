"""Line sampling (Koutsourelakis, Pradlwarter and Schuëller, 2004), for several thresholds."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..._numerics.driver import Tally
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


class Parts(NamedTuple):
    """What lines give at some thresholds, with a column for each line or for each replicate."""

    log_units: Array  # of the masses and their biases
    masses: Array  # the probability of the tail, in a row for each threshold
    biases: Array  # of those
    log_mean_unit: float
    means: Array  # over one of those tails: the stop-loss, or the size of each term
    controls: Array  # variates whose means are 1. The first is the line's weight

    def stacked(self) -> tuple[Array, Array]:
        """As an `Integrand` returns them."""
        units = self.log_units, self.log_units, np.full(len(self.means), self.log_mean_unit)
        rows = self.masses, self.biases, self.means, self.controls
        return np.concatenate([*units, np.zeros(len(self.controls))]), np.vstack(rows)

    @classmethod
    def of(cls, tally: Tally, thresholds: int, means: int) -> "Parts":
        """The inverse of `stacked`."""
        cuts = np.cumsum([thresholds, thresholds, means])
        (masses, biases, own, controls), units = np.split(tally.means, cuts), tally.log_units
        return cls(units[:thresholds], masses, biases, units[cuts[1]], own, controls)


class LineEstimator(Estimator):
    """Integrates exactly along lines, and samples only across them."""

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
    def parts(self, points: Bits) -> Parts:
        """With the stop-loss at the outermost threshold, or nan if it cannot be vouched for."""

    @abstractmethod
    def term_parts(self, points: Bits) -> Parts:
        """At the middle threshold alone, with the terms in its unit."""

    def weigh(self, points: Bits) -> tuple[Array, Array]:
        return self.parts(points).stacked()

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
