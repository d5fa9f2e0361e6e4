"""A band of thresholds that one run of the engine serves: when it is good enough, or too wide."""

from dataclasses import dataclass
from enum import Enum
from functools import cache, partial

import numpy as np

from .._engines.interface import Engine, TailEstimates
from .._inputs.options import Options
from .._model.coordinate import Thresholds
from .._numerics.errors import ROUNDING, median, stderr
from .._numerics.normal import mills
from .._numerics.run import PILOT
from .._numerics.typing import Array
from .interpolation import chopped, interpolated, misfit, probits_of, with_own_errors
from .piece import GRID, Piece, allowed_error, basis, log_density_of, tail_error
from .span import Span
from .stop_loss import Remainder, time_value

UNKNOWN = 1e50  # stands for an infinite bias, which a weight of 0 would turn into nan

_MARGIN = 0.97  # of rtol, for the points between those of the grid
_MISFIT_SHARE = 0.4  # of rtol, which leaves the engine 0.9 of it
_LATE_MISFIT_SHARE = 0.6  # in a long run, which costs less to lengthen than to start again
_LEAST_ENGINE_SHARE = 0.6  # of rtol, however much interpolation and rounding take
_FIXED_MISFIT_SHARE = 0.01  # with a fixed n, whose errors can lie far below rtol
_CLEAR_TO_HALVE = 4  # errors by which a misfit must stand clear of noise to cost another run
_LOPSIDED = 5  # the error at a band's ends over that in its middle, at which two runs cost less
_MOST_PROBITS = 6  # that one aim serves well: twice the widest that the lattice means to make
_LONG_RUN = 32  # pilots, after which a bias that remains is unlikely to fade
_UNRELIABLE = 0.2  # a relative error that rests on too few points to be believed
_MOST_HALVINGS, _MOST_BLIND_HALVINGS = 40, 8  # for a misfit, and in the hope of a better run
_MOST_CANCELLATION = 100  # an option over its opposite, beyond which parity loses too many digits


class Fault(Enum):
    MISFIT = "the polynomial misses the curve"
    TOO_WIDE = "one run cannot serve both ends"


@dataclass(frozen=True, eq=False)
class Band:
    span: Span
    piece: Piece
    remainder: Remainder | None


@dataclass(frozen=True)
class BandFitter:
    """Sizes each run for the tail and the quantile, and for the density or else the stop-loss."""

    engine: Engine
    options: Options
    log_unit: float  # of the model, whose rounding moves every threshold
    stop_loss: bool

    def pilot(self, span: Span) -> tuple[Array, Array]:
        """The nodes, and the engine's first idea of the probits there."""
        at = self._thresholds(span, self.engine.nodes)
        found = self.engine.tails(at, lambda _: 0.0, stop_loss=self.stop_loss)
        return at.y, probits_of(found)[:, 0]

    def fit(self, span: Span) -> Band | None:
        """The span's band, or None if it must be halved."""
        outcome = self._run(span, self.engine.nodes)
        if outcome is Fault.MISFIT and self.engine.replicates:
            # Twice the degree takes one more sample. Halving takes two, and a ramp between them.
            outcome = self._run(span, 2 * self.engine.nodes - 1)
        return outcome if isinstance(outcome, Band) else None

    def _run(self, span: Span, size: int) -> Band | Fault:
        judge = cache(partial(self._judge, span))
        at = self._thresholds(span, size)
        return judge(self.engine.tails(at, lambda f: judge(f)[1], stop_loss=self.stop_loss))[0]

    def _thresholds(self, span: Span, size: int) -> Thresholds:
        return self.engine.model.coordinate.thresholds(span.points(basis(size).nodes))

    def _judge(self, span: Span, found: TailEstimates) -> tuple[Band | Fault, float]:
        """The band and its error ratio. A run with a fault is worth no more points."""
        can_halve = span.high - span.low > 1e-12 * (1 + abs(span.low))
        may_hope = can_halve and span.depth < _MOST_BLIND_HALVINGS
        may_refine = can_halve and span.depth < _MOST_HALVINGS
        probits = probits_of(found)
        resolved = np.isfinite(probits).all(axis=1)
        if not (resolved.all() and np.isfinite(found.bias).all()):
            # Where only some thresholds are reached, the law has a cliff, as an almost perfect
            # hedge does. Halving closes in on it.
            if may_hope or (may_refine and resolved.any() and not resolved.all()):
                return Fault.TOO_WIDE, 0.0
            return self._unknown(span, found), np.inf
        piece = interpolated(span, found, probits)
        blur = self._blur(piece)
        if may_refine and self._misfits(span, piece, found, blur.max()):
            return Fault.MISFIT, 0.0
        if (smoother := chopped(piece)) and not self._misfits(span, smoother, found, blur.max()):
            piece = smoother
        whole = with_own_errors(piece, found, blur)
        ratios, remainder = self._error_ratios(span, whole, found)
        if ratios.max() > 1:  # more points are no use against what interpolation leaves
            own = self._error_ratios(span, piece, found)[0]
            ratios = np.minimum(ratios, own / _LEAST_ENGINE_SHARE)
        if may_hope and (self._is_lopsided(found, ratios) or _is_overstretched(piece, ratios)):
            return Fault.TOO_WIDE, 0.0
        piece = whole if whole.is_rising else whole.straightened()
        return Band(span, piece, remainder), float(ratios.max())

    def _blur(self, piece: Piece) -> Array:
        """How far the rounding of the thresholds may move g."""
        at = self.engine.model.coordinate.thresholds(piece.middle + piece.half * GRID)
        stretch = np.exp(np.clip(at.log_size - at.log_jacobian, 0, 30))
        steps = ROUNDING * (1 + np.abs(at.y) + abs(self.log_unit)) * stretch
        return steps * np.abs(piece.on_grid[1][:, 0])

    def _misfits(self, span: Span, piece: Piece, found: TailEstimates, blur: float) -> bool:
        g, slope = (vectors[:, 0] for vectors in piece.on_grid)
        # Medians, since the bias at one end can be that of the stop-loss.
        noise, bias = median(stderr(piece.on_grid[0])), median(piece.bias)
        if noise + blur < np.ptp(g) / len(GRID) ** 2 and not piece.is_rising:
            return True  # a sharp bend and not noise, so a chord would be far off
        miss, slope_miss = misfit(piece, found, _CLEAR_TO_HALVE)
        if miss <= bias / len(piece.coefficients) + blur:
            return False
        slope = np.maximum(slope, 1e-300)
        errors = np.maximum(miss / mills(np.abs(g)), miss / slope)
        if not self.stop_loss:
            weight, rise = span.weight(span.points(GRID))
            errors += (weight * slope_miss + np.abs(rise) * miss) / slope
        # A stop-loss can magnify a misfit, and without sampling more bands cost little.
        is_strict = self.options.n or (self.stop_loss and not self.engine.replicates)
        share = _LATE_MISFIT_SHARE if self._pilots(found) > _LONG_RUN else _MISFIT_SHARE
        share = _FIXED_MISFIT_SHARE if is_strict else share
        return bool((errors > share * allowed_error(self.options.rtol, g)).any())

    def _error_ratios(
        self, span: Span, piece: Piece, found: TailEstimates
    ) -> tuple[Array, Remainder | None]:
        """At each point of the grid, what the band brings to the blend over what it may.

        The run's remainder comes with them, if it has one that is of use.
        """
        y, (probit, slope) = span.points(GRID), piece.on_grid
        weight, rise = span.weight(y)
        steepness = np.maximum(np.abs(slope[:, 0]), 1e-300)
        errors = weight * np.maximum(tail_error(probit), stderr(probit) / steepness)
        if remainder := _remainder_of(found):
            value, own = time_value(self.engine.model, piece, remainder, y[::2])
            sizes, middle = value.vectors[:, 0], len(own) // 2
            if own[middle] < _MOST_CANCELLATION * sizes[middle]:
                relative = stderr(value.vectors) / np.abs(sizes)
                errors[::2] = np.maximum(errors[::2], weight[::2] * relative)
            else:
                remainder = None
        elif not self.stop_loss:
            density = weight[:, None] * log_density_of(probit, slope)
            density[:, :-1] += (rise / steepness)[:, None] * probit[:, :-1]
            density[:, -1] += np.abs(rise) / steepness * probit[:, -1]
            errors = np.maximum(errors, stderr(density))
        allowed = _MARGIN * span.error_share(y) * allowed_error(self.options.rtol, probit[:, 0])
        return np.fmin(errors / allowed, np.inf), remainder

    def _is_lopsided(self, found: TailEstimates, ratios: Array) -> bool:
        """Whether the run, which is aimed at the middle, serves the ends too poorly."""
        errors = np.hypot(stderr(found.log_probability), found.bias)
        if not errors.max() > _LOPSIDED * errors[len(errors) // 2]:
            return False
        if errors.max() > _UNRELIABLE:
            return True
        # A pilot is too short to tell, and a run that is nearly done is cheaper to finish.
        pilots = self._pilots(found)
        is_biased = pilots > _LONG_RUN and found.bias.max() > self.options.rtol
        is_costly = pilots > 1 and ratios.max() > (1 if is_biased else _LOPSIDED)
        return bool(is_costly and ratios.max() > _LOPSIDED * ratios[len(GRID) // 2])

    def _pilots(self, found: TailEstimates) -> float:
        return found.n / (PILOT * max(self.engine.replicates, 1))

    def _unknown(self, span: Span, found: TailEstimates) -> Band:
        """A line that continues the body, for want of anything better."""
        ends = self.engine.rough_quantiles(np.array([-1.0, 1.0]))
        line = np.zeros((2, 1 + self.engine.replicates))
        line[:, 0] = (2 * np.array([span.low, span.high]) - ends.sum()) / (ends[1] - ends[0])
        bias = np.full(len(GRID), UNKNOWN)
        piece = Piece(*span[:2], basis(2).coefficients(line), bias, bias, found.n, found.method)
        return Band(span, piece, None)


def _is_overstretched(piece: Piece, ratios: Array) -> bool:
    """Whether a costly run spans far more probits than meant, as where a tail steepens suddenly."""
    low, high = piece.probits[[0, -1]]
    meant = max(min(abs(low), abs(high)), _MOST_PROBITS)
    return bool(piece.n and high - low > meant and ratios.max() > _LOPSIDED)


def _remainder_of(found: TailEstimates) -> Remainder | None:
    if (logs := found.log_stop_loss) is None or not np.isfinite(logs).all():
        return None
    bias = found.bias[-1 if found.tail == "right" else 0]
    return Remainder(found.tail, np.concatenate([[1], logs[1:], [bias]]), logs[0])
