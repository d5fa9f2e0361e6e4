"""Overlapping ranges of y, with smooth weights that add up to 1 everywhere."""

import math
from typing import NamedTuple

import numpy as np

from .._numerics.typing import Array

RAMP_DEGREE = 5
_HALVES_OVERLAP = 0.13  # of a span, on each side of its middle
# A point in the overlap needs both halves. So that the bands around a cusp do not multiply with
# each halving, the overlap shrinks after this many.
_FULL_OVERLAP_DEPTH = 5
_MOST_HALVINGS, _MOST_BLIND_HALVINGS = 40, 8  # for a sharp bend, and in the hope of a better run
_CORRELATION = 0.1  # between the errors of neighbours, for which their blend leaves room


class Ramp(NamedTuple):
    """Where a weight goes from 0 to 1, in either direction."""

    zero: float
    one: float
    claim: float = 1.0  # on the allowed error, as a multiple of the other side's

    def reversed(self) -> "Ramp":
        return Ramp(self.one, self.zero, 1 / self.claim)

    def progress(self, y: Array) -> Array:
        return np.minimum(np.maximum((y - self.zero) / (self.one - self.zero), 0), 1)

    def variance_share(self, y: Array) -> Array:
        """Nearly even across the ramp, as the weight's slope is, which brings most of the error."""
        u = 2 * self.progress(y) - 1
        even = (1 + u * (1 + 2 * np.square(u * u)) / 3) / 2
        return self.claim * even / (self.claim * even + 1 - even) * (1 - _CORRELATION * (1 - u * u))

    def meets(self, low: float, high: float) -> bool:
        return min(self[:2]) < high and low < max(self[:2])


class Span(NamedTuple):
    low: float
    high: float
    ramps: tuple[Ramp, ...]
    depth: int = 0  # how many halvings led to it
    work: float = 0.0  # the share of the work limit that the runs which did have taken

    @property
    def allowance(self) -> float:
        """Its share of the work limit. About so many spans of its depth can overlap at a point."""
        return (1 - self.work) / (1 + self.depth)

    @property
    def may_halve(self) -> bool:
        return self.high - self.low > 1e-12 * (1 + abs(self.low)) and self.depth < _MOST_HALVINGS

    @property
    def may_halve_blindly(self) -> bool:
        return self.may_halve and self.depth < _MOST_BLIND_HALVINGS

    @property
    def breaks(self) -> list[float]:
        """The y between which the weight is one polynomial."""
        return [self.low, self.high, *(end for ramp in self.ramps for end in ramp[:2])]

    @property
    def seams(self) -> Array:
        """Those of its ends, as −1 and 1, at which no ramp takes its weight to 0."""
        zeros = [ramp.zero for ramp in self.ramps]
        return np.array([-1.0, 1.0])[[self.low not in zeros, self.high not in zeros]]

    def halves(self) -> tuple["Span", "Span"]:
        share = _HALVES_OVERLAP / max(self.depth / _FULL_OVERLAP_DEPTH, 1)
        middle, overlap = (self.low + self.high) / 2, share * (self.high - self.low)
        rise = Ramp(middle - overlap, middle + overlap)
        lower = self._part(self.low, rise.one, rise.reversed())
        return lower, self._part(rise.zero, self.high, rise)

    def points(self, t: Array) -> Array:
        """From [−1, 1], with exact ends."""
        return (self.low * (1 - t) + self.high * (1 + t)) / 2

    def weight(self, y: Array) -> tuple[Array, Array]:
        """The weight and its slope.

        The slope turns the difference between two bands into an error of the density. So it is
        nearly flat across a ramp, which keeps its peak low: it goes as 1 − u⁴.
        """
        weight, slope = np.ones(len(y)), np.zeros(len(y))
        for ramp in self.ramps:
            u = 2 * ramp.progress(y) - 1
            fourth = np.square(u * u)
            step = np.maximum(0.5 + u * (5 - fourth) / 8, 0)
            slope = slope * step + weight * (1 - fourth) * (1.25 / (ramp.one - ramp.zero))
            weight = weight * step
        return weight, slope

    def error_share(self, y: Array) -> Array:
        """How much of the allowed error this span may bring to the blend. The squares add up."""
        shares = (ramp.variance_share(y) for ramp in self.ramps)
        return np.sqrt(np.asarray(math.prod(shares))) + 1e-9

    def _part(self, low: float, high: float, new: Ramp) -> "Span":
        ramps = (ramp for ramp in self.ramps if ramp.meets(low, high))
        return Span(low, high, (*ramps, new), self.depth + 1, self.work)
