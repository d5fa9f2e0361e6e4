"""The polynomial through one run's estimates, and the errors that it adds to theirs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri_exp

from .._engines.interface import TailEstimates
from .._numerics.chebyshev import GRID, basis
from .._numerics.errors import ROUNDING, mapped, stderr
from .._numerics.normal import log_phi, mills
from .._numerics.typing import Array
from .piece import Piece
from .span import Span

# Errors by which a coefficient must stand clear of noise to count as a misfit in the stated error,
# and to be so sure that it is worth another run.
_CLEAR_TO_COUNT, _CLEAR_TO_HALVE = 2, 4
_FASTEST_FALL, _SLOWEST_FALL = 0.3, 0.75  # that are assumed from one coefficient to the next
_SLOWING = 0.7  # the power of the fall so far that is assumed to go on, since a series slows down
_SLOPE_SHAPE = 1 + GRID**8  # of a misfit across a band, since a polynomial steepens at its ends
_SLOPE_BIAS = 2  # the density's relative bias over the tail's, if the engine gives no density


def probits_of(found: TailEstimates) -> Array:
    sign, log_p = (1 if found.tail == "left" else -1), found.log_probability
    g = sign * ndtri_exp(log_p[:, 0])
    return mapped(log_p, g, sign * mills(-sign * g))


def probit_bias(found: TailEstimates, probits: Array) -> Array:
    return found.bias * mills(probits[:, 0] if found.tail == "right" else -probits[:, 0])


def interpolated(span: Span, found: TailEstimates, probits: Array) -> Piece:
    """With the engine's errors alone."""
    own = basis(len(probits))
    coefficients = own.coefficients(probits)
    bias = np.interp(GRID, own.nodes, probit_bias(found, probits))
    slopes = own.on_grid @ (own.derivative @ coefficients[:, 0]) * 2 / (span.high - span.low)
    slope_bias = np.abs(slopes) * np.interp(GRID, own.nodes, found.bias)
    slope_bias *= _SLOPE_BIAS if found.log_density is None else 1
    return Piece(span.low, span.high, coefficients, bias, slope_bias, found.n, found.method)


class Misfit(NamedTuple):
    """The error of interpolation in g, and on the grid that in dg/dy."""

    level: float
    slope: Array

    def beyond(self, other: "Misfit") -> "Misfit":
        return Misfit(max(self.level - other.level, 0), np.maximum(self.slope - other.slope, 0))

    def added_to(self, piece: Piece, rounding: Array | float = 0.0) -> Piece:
        """And with it the `rounding` of g."""
        slope_bias = piece.slope_bias + self.slope + rounding * piece.basis.size / piece.half
        return replace(piece, bias=piece.bias + self.level + rounding, slope_bias=slope_bias)


_NO_MISFIT = Misfit(0.0, np.zeros(len(GRID)))


def misfits(piece: Piece, found: TailEstimates) -> tuple[Misfit, Misfit]:
    """The misfit that counts in the stated error, and the part of it that is sure."""
    size = piece.basis.size
    if size == 2:  # an engine that asks for two nodes has a straight line
        return _NO_MISFIT, _NO_MISFIT
    seen = _seen(piece, found)

    def misfit(clearance: float) -> Misfit:
        level = 2 * _left_out(piece.coefficients, clearance)
        slope = level * (size - 1) * _SLOPE_SHAPE / piece.half
        return Misfit(max(level, seen.level), np.fmax(slope, seen.slope))

    counted = misfit(_CLEAR_TO_COUNT)
    return counted, misfit(_CLEAR_TO_HALVE) if counted.level else counted


def _seen(piece: Piece, found: TailEstimates) -> Misfit:
    """An engine's own density shows the slope's error at each node."""
    if found.log_density is None:
        return _NO_MISFIT
    own = piece.basis
    g, slope = (own.on_nodes @ c[:, 0] for c in (piece.coefficients, piece.slope_coefficients))
    seen = np.abs(slope - np.exp(found.log_density[:, 0] - log_phi(g)))
    clear = np.fmax(seen - np.abs(slope) * (found.bias + ROUNDING * own.size * g**2), 0)
    level = float(np.max(clear * own.gaps)) * piece.half / 2
    return Misfit(level, np.interp(GRID, own.nodes, _with_neighbours(seen)))


def _with_neighbours(sizes: Array) -> Array:
    """The largest of each three: a leaner `maximum_filter1d`."""
    return sizes.take(np.add.outer([-1, 0, 1], np.arange(len(sizes))), mode="clip").max(axis=0)


def _left_out(coefficients: Array, clearance: float) -> float:
    """The sum of those that were left out, from how the peaks of the last two quarters fall.

    Only as much of each counts as stands clear of its own noise. The very last ones would not do:
    a series can swing slowly through 0, or go on beneath the noise of its noisiest nodes.
    """
    quarter = max(len(coefficients) // 4, 3)
    last = coefficients[-2 * quarter :]
    noise = stderr(last)
    sizes = np.sqrt(np.maximum(last[:, 0] ** 2 - (clearance * noise) ** 2, 0))
    if not (peak := sizes[quarter:].max()):
        return 0.0
    fall = max((peak / sizes.max()) ** (_SLOWING / quarter), _FASTEST_FALL)
    size = (sizes[quarter:] * fall ** np.arange(quarter, 0, -1)).max()
    size /= 1 - min(fall, _SLOWEST_FALL)
    # A series that has sunk into its noise does not rise out of it again.
    return float(size if sizes[-2:].any() else min(size, noise[-2:].max()))
