"""The mean of any function along the curve.

Adaptive quadrature serves a function with a few kinks or jumps. For a rougher one its own error
cannot be trusted, so the integral is then sampled, in strata, which gives a true error.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from operator import add

import numpy as np
from numpy.polynomial.chebyshev import chebval, chebvander
from scipy.special import eval_legendre, log_ndtr, roots_jacobi

from .._curve.curve import Curve
from .._curve.piece import Piece, log_density_of
from .._numerics.errors import BIAS, joined
from .._numerics.normal import log_phi
from .._numerics.typing import Array
from .divergence import Function, Outlook, has_pole

# Lobatto's rule has the ends of a cell among its nodes, so that no jump can hide next to them.
_NODES = np.r_[-1, roots_jacobi(9, 1, 1)[0], 1]
_WEIGHTS = 2 / (11 * 10 * eval_legendre(10, _NODES) ** 2)
_TO_SERIES = np.linalg.inv(chebvander(_NODES, len(_NODES) - 1))
_FIRST_CELLS = 4  # of each stretch, so that a feature of a tenth of a standard deviation is seen
_TOLERANCE = 1e-11  # of the integral of the absolute value, so far
_MOST_CELLS = 600  # of one stretch: enough to close in on about nine jumps
_NARROWEST = 2.0**-35  # cell, as a share of its piece. Only a jump or a pole keeps it open
_ROUNDED = 1e-2  # the share of so narrow a cell's integral that may be rounding, next to a pole
_STRATA = 2**16  # of a piece that held all the mass, with two points in each
_LEAST_STRATA = 64
_NEGLIGIBLE = 0.01  # of the integral's error, that may be left beyond its last piece
_LEAST_REACH, _MOST_REACH = 15, 750  # falls of the log-density, between which a tail may end
_FIRST_LOOK = 0.02  # of the first piece's half-width: where the look along a tail begins


class _TooRoughError(Exception):
    pass


@dataclass
class Integral:
    """An error vector in units of exp(log_unit), and the pieces that it rests on."""

    vector: Array
    log_unit: float
    pieces: list[Piece]
    size: float  # the integral of the absolute value, against which errors are judged
    own_error: float  # that of the integration

    def __add__(self, other: "Integral") -> "Integral":
        unit = max(self.log_unit, other.log_unit)
        a, b = np.exp(self.log_unit - unit), np.exp(other.log_unit - unit)
        return Integral(
            a * self.vector + b * other.vector,
            unit,
            self.pieces + other.pieces,
            a * self.size + b * other.size,
            np.hypot(a * self.own_error, b * other.own_error),
        )

    @property
    def n(self) -> int:
        return max(piece.n for piece in self.pieces)

    @property
    def method(self) -> str:
        return joined(*(piece.method for piece in self.pieces))


Rule = Callable[[Piece, float, float, Integral], Integral]  # over a stretch, given that so far


@dataclass(frozen=True)
class Expectation:
    """∫ function(y) f(y) dy, where f is the density of y. If it diverges, it is not finite.

    With `minus_log_density` it is ∫ (function(y) − ln f(y)) f(y) dy, as the entropy needs.
    """

    curve: Curve
    function: Function
    seed: int
    minus_log_density: bool = False
    log_gap: float = np.inf  # of the most probability between two points that are looked at
    # For a function that may have no mean: the same, but nan where it would raise an error.
    guarded: Function | None = None

    def between(self, *edges: float) -> Integral:
        """From the first edge to the last. The function may jump at the others."""
        for least_reach in (_LEAST_REACH, _MOST_REACH):
            total = reduce(add, (self._range(*ends, least_reach) for ends in pairwise(edges)))
            if total.size:
                break
        return total

    def _range(self, low: float, high: float, least_reach: float) -> Integral:
        try:
            return self._outward(low, high, least_reach, self._adaptive)
        except _TooRoughError:
            # The pieces that seemed smooth may only have been lucky.
            return self._outward(low, high, least_reach, self._stratified)

    def _outward(self, low: float, high: float, least_reach: float, rule: Rule) -> Integral:
        """From the likeliest point out to each end, for as long as the rest can matter."""
        start = np.clip(self.curve.engine.rough_quantiles(np.zeros(1))[0], low, high)
        first = self.curve.piece_at(min(start, np.nextafter(high, low)))
        probit = first.at(np.array([start]))[0][0]
        unit, look = float(log_phi(probit[0])), self.guarded or self.function
        ends = {side: end for side, end in ((-1, low), (1, high)) if end != start}
        outlooks = {
            side: Outlook.of(look, start, _FIRST_LOOK * first.half, end)
            for side, end in ends.items()
        }
        total = Integral(np.zeros_like(probit), unit, [first], 0.0, 0.0)
        if self.guarded:
            total.vector[0] = sum(outlook.infinity for outlook in outlooks.values())
            total.size = abs(total.vector[0])
        for side, end in ends.items():
            edge, outlook = start, outlooks[side]
            while np.isfinite(total.size):
                piece = self.curve.piece_at(edge if side > 0 else np.nextafter(edge, -np.inf))
                stops = piece.low, piece.high, outlook.horizon, end
                stop = side * min(side * y for y in stops if side * y > side * edge)
                total += rule(piece, min(edge, stop), max(edge, stop), total)
                if (edge := stop) == end:
                    break
                fall, rest = self._beyond(piece, edge, side, outlook, unit)
                negligible = _NEGLIGIBLE * np.hypot.reduce(total.vector[1:]) + 1e-14 * total.size
                if fall > _MOST_REACH or (fall > least_reach and rest <= negligible):
                    total.own_error += rest
                    if not total.size and outlook.log_sizes[-1] > -np.inf:
                        total.size = np.finfo(float).tiny  # it was seen, but underflows
                    break
        return total

    def _beyond(
        self, piece: Piece, edge: float, side: int, outlook: Outlook, unit: float
    ) -> tuple[float, float]:
        """How far the log-density has fallen at the edge, and about the most that lies beyond.

        The probit goes on at its present slope, or at that of the widest term that pushes this
        way, which takes over in the end.
        """
        model, (probit, slope) = self.curve.engine.model, piece.at(np.array([edge]))
        widest = np.sqrt(model.variances[model.signs == side].max(initial=0))
        is_ahead = side * outlook.y > side * edge
        probits = probit[0, 0] + min(slope[0, 0], 1 / widest) * (outlook.y[is_ahead] - edge)
        fall = unit - float(log_phi(probit[0, 0]))
        height = abs(self.function(np.array([edge]))[0]) + self.minus_log_density * fall
        logs = np.r_[np.log(height) - fall, outlook.log_sizes[is_ahead] + log_phi(probits) - unit]
        return fall, np.exp(np.fmax.reduce(logs))

    def _integrand(self, piece: Piece, y: Array, unit: float) -> tuple[Array, Array, Array]:
        """Error vectors with the absolute value after them; the function; and the density."""
        log_f = log_density_of(*piece.at(y))
        f, values = np.exp(log_f[:, 0] - unit), np.zeros(len(y))
        values[f > 0] = self.function(y[f > 0]) - self.minus_log_density * log_f[f > 0, 0]
        result = log_f * (f * (values - self.minus_log_density))[:, None]
        result[:, 0], result[:, BIAS] = f * values, np.abs(result[:, BIAS])
        return np.column_stack([result, np.abs(result[:, 0])]), values, f

    def _probes(self, piece: Piece, low: float, high: float) -> Array:
        """Points evenly spread in probability, between which no window of a gap or more fits."""
        y = np.linspace(low, high, 65)
        f = np.exp(log_density_of(*piece.at(y))[:, 0] - self.log_gap)
        gaps = np.r_[0, np.cumsum(np.maximum(f[:-1], f[1:]) * np.diff(y))]
        count = int(np.ceil(gaps[-1]))
        return np.interp((np.arange(count) + 0.5) / count * gaps[-1], gaps, y)

    def _adaptive(self, piece: Piece, low: float, high: float, so_far: Integral) -> Integral:
        """Halve each cell whose halves disagree with the whole, or with the probes that they hold.

        `quad_vec` halves too, but with a call from Python for each point of the curve.
        """
        # A function may be infinite or undefined at the very end of its range.
        inner = low + 1e-13 * (high - low), high - 1e-13 * (high - low)
        probes, unit = self._probes(piece, low, high), so_far.log_unit
        probed = self.function(probes)

        def cells(starts: Array, width: float) -> tuple[Array, Array]:
            """Their integrals, and what the probes show that these may miss."""
            y = (starts[:, None] + width * (_NODES + 1) / 2).ravel().clip(*inner)
            integrand, values, f = (
                each.reshape(len(starts), len(_NODES), -1)
                for each in self._integrand(piece, y, unit)
            )
            weights, misfits = _WEIGHTS * width / 2, np.zeros(len(starts))
            if len(probes):
                misfits = _misfits(values[..., 0], starts, width, probes, probed)
            return weights @ integrand, misfits * (f[..., 0] @ weights)

        starts = np.linspace(low, high, _FIRST_CELLS, endpoint=False)
        width = (high - low) / _FIRST_CELLS
        narrowest = min(_NARROWEST * 2 * piece.half, width / 2**8)
        whole = cells(starts, width)[0]
        total, error, count = np.zeros_like(whole[0]), 0.0, 0
        while len(starts) and width > narrowest:
            if (count := count + len(starts)) > _MOST_CELLS:
                raise _TooRoughError
            starts, width = np.column_stack([starts, starts + width / 2]).ravel(), width / 2
            halves, unseen = cells(starts, width)
            finer = halves[::2] + halves[1::2]
            size = so_far.size + total[-1] + finer[np.isfinite(finer[:, -1]), -1].sum()
            miss = np.abs(finer[:, 0] - whole[:, 0]) + unseen[::2] + unseen[1::2]
            allowed = _TOLERANCE * size + _ROUNDED * narrowest / width * finer[:, -1]
            is_done = np.isfinite(miss) & (miss <= allowed)
            total, error = total + finer[is_done].sum(axis=0), error + miss[is_done].sum()
            starts, whole = starts[~is_done.repeat(2)], halves[~is_done.repeat(2)]
        # Next to a pole of order 0.9, the rule finds only about a quarter of what there is.
        last = whole[np.isfinite(whole[:, -1])].sum(axis=0)
        total, error = total + last, error + 3 * last[-1]
        found = Integral(total[:-1], unit, [piece], total[-1], error)
        return self._with_poles(found, starts[::2] + width, 2 * width, *inner)

    def _stratified(self, piece: Piece, low: float, high: float, so_far: Integral) -> Integral:
        unit = so_far.log_unit
        rng = np.random.default_rng((self.seed, int(np.float64(low).view(np.uint64))))
        depth = np.abs(piece.probits).min()
        count = max(
            int(_STRATA * np.exp((log_ndtr(-depth) - min(unit, 0)) * 2 / 3).clip(0, 1)),
            _LEAST_STRATA,
        )
        width = (high - low) / count
        y: Array = low + width * (np.arange(count) + rng.random((2, count)))
        one, other = (self._integrand(piece, row, unit)[0] * width / 2 for row in y)
        total = (one + other).sum(axis=0)
        # A lone jump can miss both points of its stratum, but shows between the neighbours. One of
        # size h makes two bends of h, and adds h² / 12 to the variance.
        bends = np.diff(one[:, 0] + other[:, 0], 2)
        error = max(np.hypot.reduce(one[:, 0] - other[:, 0]), np.hypot.reduce(bends) / np.sqrt(24))
        found = Integral(total[:-1], unit, [piece], total[-1], error)
        return self._with_poles(found, y[0, [np.abs(bends).argmax() + 1]], 3 * width, low, high)

    def _with_poles(
        self, integral: Integral, suspects: Array, reach: float, low: float, high: float
    ) -> Integral:
        look = self.guarded
        if look and any(
            has_pole(lambda y: look(y.clip(low, high)), at - reach, at + reach) for at in suspects
        ):
            integral.vector[0] = integral.size = np.nan
        return integral


def _misfits(at_nodes: Array, starts: Array, width: float, probes: Array, probed: Array) -> Array:
    """For each cell, the most by which the polynomial through its nodes misses a probe."""
    cell = np.searchsorted(starts, probes, side="right") - 1
    t = 2 * (probes - starts[cell]) / width - 1
    held, misfits = np.abs(t) <= 1, np.zeros(len(starts))
    fitted = chebval(t[held], (_TO_SERIES @ at_nodes.T)[:, cell[held]], tensor=False)
    np.maximum.at(misfits, cell[held], np.abs(probed[held] - fitted))
    return misfits
