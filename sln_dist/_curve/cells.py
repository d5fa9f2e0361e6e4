"""The cells into which the line of y is cut. Each has a span, which overlaps its neighbours'."""

from collections.abc import Callable

import numpy as np

from .._engines.interface import Engine
from .._numerics.typing import Array
from .span import Ramp, Span

# The first edges, as probits. The usual percentiles then lie well inside one band each.
_BODY, NEAR_TAIL = 1.05, 3.3
# Further cells stay about even up to this probit, and then grow by this fraction each.
_EVEN, _GROWTH = 8.0, 0.2
# A ramp's reach on each side of an edge, as a share of a cell, and the inner band's claim on its
# error. A narrower one adds noise to the density, most of all where the tail falls slowly. A tail's
# error that fades outward adds to that of the density, but the body's runs are cheap.
_BODY_RAMP, _TAIL_RAMP = (0.25, 0.7), (0.17, 2.0)
_PEAK_IN_TAIL = 0.8  # of its half-width that a peak keeps in a tail, which its lines suit badly

Quantiles = Callable[[Array], Array]  # of y, at probits


class Cells:
    """Numbered in rising order. They follow the law's rough quantiles."""

    def __init__(self, rough_quantiles: Quantiles) -> None:
        probits = np.array([-NEAR_TAIL, -_BODY, _BODY, NEAR_TAIL])
        edges = rough_quantiles(probits)
        self._edges = edges + 1e-14 * (1 + np.abs(edges).max()) * probits  # never equal
        self.median = float(self._edges[1:3].mean())

    def span(self, index: int) -> Span:
        ramps = self._rise(index), self._rise(index + 1).reversed()
        return Span(ramps[0].zero, ramps[1].zero, ramps)

    def edge(self, index: int) -> float:
        """The lower end of a cell."""
        if -1 <= index <= 2:
            return float(self._edges[index + 1])
        (last, width), cells = self._end(index > 0), index - 2 if index > 0 else -1 - index
        probit = _EVEN * np.sinh(np.arcsinh(NEAR_TAIL / _EVEN) + cells * _GROWTH)
        return float(last + width * (probit - NEAR_TAIL))

    def index(self, y: float) -> int:
        """The cell of y, or by rounding at an edge its neighbour."""
        if self._edges[0] <= y < self._edges[-1]:
            return int(np.searchsorted(self._edges, y, side="right")) - 2
        last, width = self._end(is_right := y > self._edges[0])
        probit = NEAR_TAIL + (y - last) / width
        cells = int((np.arcsinh(probit / _EVEN) - np.arcsinh(NEAR_TAIL / _EVEN)) / _GROWTH)
        return 2 + cells if is_right else -2 - cells

    def first_beyond(self, is_right: bool) -> int:
        """The cell that holds the start of a far tail."""
        last, width = self._end(is_right)
        return self.index(last + width / 2)

    def _rise(self, index: int) -> Ramp:
        """The ramp into a cell from the one below it."""
        before, edge, after = (self.edge(index + step) for step in (-1, 0, 1))
        overlap, claim = _BODY_RAMP if self._edges[0] < edge < self._edges[-1] else _TAIL_RAMP
        reach = overlap * min(edge - before, after - edge)
        return Ramp(edge - reach, edge + reach, claim if edge < self.median else 1 / claim)

    def _end(self, is_right: bool) -> Array:
        """The last of the first edges, and the outward step in y for one probit there."""
        last, inner = self._edges[[3, 2] if is_right else [0, 1]]
        return np.array([last, (last - inner) / (NEAR_TAIL - _BODY)])


class CellsAroundPeak(Cells):
    """Cells −1 and 0 meet at y = 0 with no ramp, and the usual cells that they crowd give way.

    The coordinate stretches a sharp peak so far that the probit is almost flat across it. A ramp
    there would turn the least difference between two bands into a large error of the density. Nor
    can one band hold both sides, since no direction of the lines suits both.
    """

    def __init__(self, rough_quantiles: Quantiles, half_width: float, tail_rate: float) -> None:
        """Far out, y grows by `tail_rate` for each probit."""
        super().__init__(rough_quantiles)
        usual = Cells(rough_quantiles)
        self._sides = {side: _side(usual, side, half_width, tail_rate) for side in (-1, 1)}

    def span(self, index: int) -> Span:
        span = super().span(index)
        if index == 0:
            return Span(0.0, span.high, span.ramps[1:])
        return Span(span.low, 0.0, span.ramps[:1]) if index == -1 else span

    def edge(self, index: int) -> float:
        if not index:
            return 0.0
        end, cells, offset = self._sides[1 if index > 0 else -1]
        return end if abs(index) == 1 else cells.edge(index + offset)

    def index(self, y: float) -> int:
        end, cells, offset = self._sides[-1 if y < 0 else 1]
        if abs(y) < abs(end):
            return -1 if y < 0 else 0
        return max(cells.index(y) - offset, 1) if y > 0 else min(cells.index(y) - offset, -2)


def _side(usual: Cells, side: int, half_width: float, tail_rate: float) -> tuple[float, Cells, int]:
    """Where the peak's cell ends, the cells beyond it, and how much higher their numbers are."""
    if side * usual.index(0.0) > 0:
        # A tail that starts at the peak is heavy, and too rare for the rough quantiles to follow.
        end = side * half_width * _PEAK_IN_TAIL
        cells = Cells(lambda probits: end + tail_rate * (probits - side * NEAR_TAIL))
    else:
        end, cells = side * half_width, usual
    index = cells.index(end)
    nearest = index + (2 * end > cells.edge(index) + cells.edge(index + 1))
    return end, cells, nearest - side


def cells_for(engine: Engine) -> Cells:
    model = engine.model
    if peak := model.sharp_peak:
        widest = float(np.sqrt(model.variances.max()))
        return CellsAroundPeak(engine.rough_quantiles, peak.half_width(model.coordinate), widest)
    return Cells(engine.rough_quantiles)
