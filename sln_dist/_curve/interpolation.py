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
# A probe lies this far from a seam to the next node, and sees about this share of the slope's error
# at the seam. Closer to it, single precision would show as a misfit.
_PROBE, _PROBE_SEES = 0.25, 0.5
_SLOPE_BIAS = 2  # the density's relative bias over the tail's, if the engine gives no density


class Places(NamedTuple):
    """Where on [−1, 1] a run estimates the tail: at Chebyshev nodes, and any probe of a seam."""

    t: Array
    is_node: np.ndarray

    @classmethod
    def of(cls, span: Span, size: int) -> "Places":
        nodes = basis(size).nodes
        probes = span.seams * (1 - _PROBE * (nodes[1] - nodes[0]))
        t = np.r_[nodes, probes]
        return cls(np.sort(t), np.argsort(t) < size)


def probits_of(found: TailEstimates) -> Array:
    sign, log_p = (1 if found.tail == "left" else -1), found.log_probability
    g = sign * ndtri_exp(log_p[:, 0])
    return mapped(log_p, g, sign * mills(-sign * g))


def probit_bias(found: TailEstimates, probits: Array) -> Array:
    return found.bias * mills(probits[:, 0] if found.tail == "right" else -probits[:, 0])


def interpolated(span: Span, places: Places, found: TailEstimates, probits: Array) -> Piece:
    """With the engine's errors alone."""
    own = basis(int(places.is_node.sum()))
    coefficients = own.coefficients(probits[places.is_node])
    bias = np.interp(GRID, places.t, probit_bias(found, probits))
    slopes = own.on_grid @ (own.derivative @ coefficients[:, 0]) * 2 / (span.high - span.low)
    slope_bias = np.abs(slopes) * np.interp(GRID, places.t, found.bias)
    if found.log_density is None:
        # Where the probit is almost flat, the bias can change much faster than the tail does.
        drift = np.abs(np.gradient(bias)) * (len(GRID) - 1) / (span.high - span.low)
        slope_bias = np.maximum(_SLOPE_BIAS * slope_bias, drift)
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


def misfits(
    piece: Piece, places: Places, found: TailEstimates, probits: Array
) -> tuple[Misfit, Misfit]:
    """The misfit that counts in the stated error, and the part of it that is sure."""
    size = piece.basis.size
    if size == 2:  # an engine that asks for two nodes has a straight line
        return _NO_MISFIT, _NO_MISFIT
    if found.log_density is None:
        seen = _probed(piece, places, probits)
    else:
        at_nodes = found.log_density[places.is_node, 0], found.bias[places.is_node]
        seen = (_against_density(piece, *at_nodes),) * 2

    def misfit(clearance: float, seen: Misfit) -> Misfit:
        level = 2 * _left_out(piece.coefficients, clearance, found.log_density is None)
        slope = level * (size - 1) * _SLOPE_SHAPE / piece.half
        return Misfit(max(level, seen.level), np.fmax(slope, seen.slope))

    counted = misfit(_CLEAR_TO_COUNT, seen[0])
    return counted, misfit(_CLEAR_TO_HALVE, seen[1]) if counted.level else counted


def _against_density(piece: Piece, log_density: Array, bias: Array) -> Misfit:
    """An engine's own density shows the slope's error at each node."""
    own = piece.basis
    g, slope = (own.on_nodes @ c[:, 0] for c in (piece.coefficients, piece.slope_coefficients))
    seen = np.abs(slope - np.exp(log_density - log_phi(g)))
    clear = np.fmax(seen - np.abs(slope) * (bias + ROUNDING * own.size * g**2), 0)
    level = float(np.max(clear * own.gaps)) * piece.half / 2
    return Misfit(level, np.interp(GRID, own.nodes, _with_neighbours(seen)))


def _probed(piece: Piece, places: Places, probits: Array) -> tuple[Misfit, Misfit]:
    """The misfit that a probe sees, and the part of it that is sure.

    At a seam the density has a cusp, too narrow to show in the coefficients. The error that it
    makes in the slope dies away over the next few nodes.
    """
    if places.is_node.all():
        return _NO_MISFIT, _NO_MISFIT
    (t,), degree = places.t[~places.is_node], piece.basis.size - 1
    miss = probits[~places.is_node][0] - piece.basis.at(t) @ piece.coefficients
    at_seam = miss / (1 - abs(t)) / _PROBE_SEES
    shape = 1 / (1 + degree * np.arccos(np.sign(t) * GRID)) / piece.half
    whole, sure = abs(at_seam[0]), float(_clear_sizes(at_seam, _CLEAR_TO_HALVE))
    return Misfit(whole / degree, whole * shape), Misfit(sure / degree, sure * shape)


def _clear_sizes(vectors: Array, clearance: float) -> Array:
    """As much of each value as stands clear of its own noise."""
    return np.sqrt(np.maximum(vectors[..., 0] ** 2 - (clearance * stderr(vectors)) ** 2, 0))


def _jointly_clear_sizes(vectors: Array, clearance: float) -> Array:
    """The same for values that share their noise, by clearing it along its principal axes.

    One noisy node, as at the far end of a band, adds to every coefficient. It would hide a misfit
    where the other nodes are far more exact.
    """
    axes = np.linalg.eigh(vectors[:, 1:] @ vectors[:, 1:].T)[1]
    turned = axes.T @ vectors
    return np.abs(axes @ np.copysign(_clear_sizes(turned, clearance), turned[:, 0]))


def _with_neighbours(sizes: Array) -> Array:
    """The largest of each three: a leaner `maximum_filter1d`."""
    return sizes.take(np.add.outer([-1, 0, 1], np.arange(len(sizes))), mode="clip").max(axis=0)


def _left_out(coefficients: Array, clearance: float, may_alias: bool) -> float:
    """The sum of those that were left out, from how the peaks of the last quarters fall.

    The very last ones would not do: a series can swing slowly through 0, or go on beneath the noise
    of its noisiest nodes. Unless a density at the nodes would show it, those left out may also
    alias onto the last quarter and all but cancel it.

    The tail of a smooth function's series is about geometric (Trefethen, 2013, chapter 8), but the
    limits on its fall are empirical. To set them again, run the calibration `small`, at a loose
    rtol too, and take the fastest falls at which no density is four errors off.
    """
    quarter = max(len(coefficients) // 4, 3)
    sizes, last = _clear_sizes(coefficients[1:], clearance), coefficients[-quarter:]
    before, own = sizes[-2 * quarter : -quarter], sizes[-quarter:]
    own = np.maximum(own, _jointly_clear_sizes(last, clearance))
    if not own.any():
        return 0.0
    has_sunk = not own[-2:].any()
    if may_alias:  # so it is no less than the mean fall of three quarters makes of the one before
        earlier = sizes[-3 * quarter :].max(initial=own.max())
        own = np.maximum(own, before * np.sqrt(own.max() / earlier))
    fall = max((own.max() / before.max(initial=own.max())) ** (_SLOWING / quarter), _FASTEST_FALL)
    size = (own * fall ** np.arange(quarter, 0, -1)).max() / (1 - min(fall, _SLOWEST_FALL))
    # A series that has sunk into its noise does not rise out of it again.
    return float(min(size, stderr(last[-2:]).max()) if has_sunk else size)
