"""The blend of the bands into one curve by a partition of unity.

The model fixes the spans, and a span is halved on its own evidence alone. So the curve is the same
in whatever order its pieces are built.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._numerics.chebyshev import GRID, basis
from .._numerics.errors import joined, stderr
from .._numerics.locks import cached_property
from .._numerics.typing import Array
from .band import Band, BandFitter
from .cells import NEAR_TAIL, Cells
from .piece import Piece
from .span import RAMP_DEGREE, Span

_MOST_RAMPS = 2  # that raise a blend's degree. Any further ones are almost constant on its piece
_LONGEST_STEP = 4  # cells, in the search for a quantile
_CLASH = 10  # times the sum of two bands' errors: a gap between them that is no chance


class Partition:
    def __init__(self, fitter: BandFitter, cells: Cells) -> None:
        self._fitter, self._cells = fitter, cells
        self._bands: dict[Span, Band | tuple[Span, Span]] = {}
        self._pieces: dict[float, Piece] = {}

    def bands_at(self, y: float) -> tuple[list[Band], float, float]:
        """The bands that have weight at y, and the range over which their blend is one piece."""
        index = self._cells.index(y)
        tops = (self._cells.span(index + step) for step in (-1, 0, 1))
        bands = [band for top in tops for band in self._leaves(top, y)]
        ends = [end for band in bands for end in band.span.breaks]
        return bands, max(end for end in ends if end <= y), min(end for end in ends if end > y)

    def piece_at(self, y: float) -> Piece:
        bands, low, high = self.bands_at(y)
        if low not in self._pieces:
            self._pieces[low] = _blend(bands, low, high)
        return self._pieces[low]

    def piece_reaching(self, probit: float) -> Piece:
        """The piece on which the curve takes this value, by Newton's method within a bracket."""
        y, below, above = self._guess(probit), -np.inf, np.inf
        while below < above:
            piece = self.piece_at(y)
            if piece.probits[0] <= probit < piece.probits[-1]:
                return piece
            end = 0 if probit < piece.probits[0] else -1
            below, above = (piece.high, above) if end else (below, piece.low)
            step = (probit - piece.probits[end]) / piece.on_grid[1][end, 0]
            y = (below if end else above) + np.clip(step, *self._reach(y))
            y = min(max(y, below), np.nextafter(above, -np.inf))
        return self.piece_at(np.nextafter(below, -np.inf))  # rounding left a gap between two

    def _guess(self, probit: float) -> float:
        """The quantile, from pilot runs where it lies beyond the engine's rough ones."""
        y = float(self._fitter.engine.rough_quantiles(np.clip([probit], -NEAR_TAIL, NEAR_TAIL))[0])
        if abs(probit) <= NEAR_TAIL:
            return y
        index, below, above = self._cells.first_beyond(probit > 0), -np.inf, np.inf
        while below < index < above:
            nodes, probits = self._fitter.rough_probits(self._cells.span(index))
            if not (np.diff(probits) > 0).all() or np.isinf(probits).any():
                return y
            if probits[0] <= probit <= probits[-1]:
                return float(np.interp(probit, probits, nodes))
            end, inner = (0, 1) if probit < probits[0] else (-1, -2)
            below, above = (index, above) if end else (below, index)
            slope = (probits[end] - probits[inner]) / (nodes[end] - nodes[inner])
            y = nodes[end]
            aim = y + np.clip((probit - probits[end]) / slope, *self._reach(y))
            index = int(np.clip(self._cells.index(aim), below + 1, above - 1))
        return y

    def _reach(self, y: float) -> tuple[float, float]:
        index = self._cells.index(y)
        low, high = map(self._cells.edge, (index - _LONGEST_STEP, index + 1 + _LONGEST_STEP))
        return low - y, high - y

    def _leaves(self, span: Span, y: float) -> Iterator[Band]:
        if not span.low <= y < span.high:
            return
        if span not in self._bands:
            self._bands[span] = self._fit(span)
        if isinstance(found := self._bands[span], Band):
            yield found
        else:
            for half in found:
                yield from self._leaves(half, y)

    def _fit(self, span: Span) -> Band | tuple[Span, Span]:
        """At a seam it is bent, unless it serves stop-losses, which a small step does not harm."""
        found = self._fitter.fit(span)
        if not isinstance(found, Band) or not len(span.seams) or self._fitter.stop_loss:
            return found
        if not np.isfinite(self._at_seam).all():
            return found
        (seam,) = span.points(span.seams)
        return replace(found, piece=found.piece.through(seam, self._at_seam))

    @cached_property
    def _at_seam(self) -> Array:
        return self._fitter.probit_at_seam(self._cells.span(-1), self._cells.span(0))


def _blend(bands: list[Band], low: float, high: float) -> Piece:
    """The weighted mean of the bands, which is a polynomial between the ends of their ramps."""
    ramps = max(sum(ramp.meets(low, high) for ramp in band.span.ramps) for band in bands)
    size = max(band.piece.basis.size for band in bands) + RAMP_DEGREE * min(ramps, _MOST_RAMPS)
    y = Span(low, high, ()).points(np.concatenate([basis(size).nodes, GRID]))
    total, slope_bias = 0.0 * y[:, None], 0.0 * y
    found = [band.piece.at(y) for band in bands]
    for band, (probit, slope) in zip(bands, found, strict=True):
        weight, rise = band.span.weight(y)
        total = total + weight[:, None] * probit
        slope_bias += weight * slope[:, -1] + np.abs(rise) * probit[:, -1]
    if len(bands) > 1:  # where they clash, one has missed some mass, which its error cannot show
        probits = np.array([probit for probit, _ in found])
        gaps, errors = np.ptp(probits[:, :, 0], axis=0), stderr(probits).sum(axis=0)
        total[:, -1] += np.where((gaps > _CLASH * errors) & (errors > 0), gaps, 0)
    coefficients = basis(size).coefficients(total[:size, :-1])
    n, method = max(b.piece.n for b in bands), joined(*(b.piece.method for b in bands))
    piece = Piece(low, high, coefficients, total[size:, -1], slope_bias[size:], n, method)
    return piece if piece.is_rising else piece.chord()
