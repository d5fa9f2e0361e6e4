"""What becomes of a band that no further run will mend. The curve must still rise across it."""

from dataclasses import replace

import numpy as np

from .._engines.interface import Engine, TailEstimates
from .._model.bounds import probit_bounds
from .._numerics.chebyshev import GRID, basis
from .._numerics.errors import UNRESOLVED, stderr
from .piece import Piece
from .span import Span

UNKNOWN = 1e50  # stands for an infinite bias, which a weight of 0 would turn into nan
_UNKNOWN_BIAS = np.full(len(GRID), UNKNOWN)


def usable(piece: Piece, found: TailEstimates) -> Piece:
    """With no error if it rests on a few lines, and as a chord if noise makes it fall."""
    if stderr(found.log_probability).max() > UNRESOLVED:
        piece = replace(piece, bias=_UNKNOWN_BIAS, slope_bias=_UNKNOWN_BIAS)
    return piece if piece.is_rising else piece.chord()


def guessed(engine: Engine, span: Span, found: TailEstimates) -> Piece:
    """A line that continues the body within the proven bounds, for want of anything better."""
    y, ends = np.array(span[:2]), engine.rough_quantiles(np.array([-1.0, 1.0]))
    line = np.zeros((2, 1 + engine.replicates))
    line[:, 0] = ((2 * y - ends.sum()) / (ends[1] - ends[0])).clip(*probit_bounds(engine.model, y))
    series = basis(2).coefficients(line)
    return Piece(*span[:2], series, _UNKNOWN_BIAS, _UNKNOWN_BIAS, found.n, found.method)
