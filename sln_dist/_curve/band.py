"""A band of thresholds that one run of the engine serves: when it is good enough, or too wide."""

from dataclasses import dataclass, replace
from enum import Enum
from functools import cache
from typing import NamedTuple

import numpy as np

from .._engines.interface import Engine, TailEstimates
from .._inputs.options import Options
from .._model.bounds import probit_bounds, quantile_bounds
from .._model.coordinate import Thresholds
from .._model.model import Model
from .._numerics.chebyshev import GRID, basis
from .._numerics.errors import ROUNDING, UNRESOLVED, allowed_error, median, stderr
from .._numerics.log import logger
from .._numerics.normal import mills
from .._numerics.typing import Array, Tail
from .interpolation import Misfit, Places, interpolated, misfits, probits_of
from .piece import Piece, log_density_of
from .seam import probit_at_seam
from .span import Span
from .stop_loss import Remainder, time_value

UNKNOWN = 1e50  # stands for an infinite bias, which a weight of 0 would turn into nan
_UNKNOWN_BIAS = np.full(len(GRID), UNKNOWN)

_MARGIN = 0.97  # of rtol, for the points between those of the grid
_MISFIT_SHARE = 0.4  # of rtol, which leaves the engine 0.9 of it
_LATE_MISFIT_SHARE = 0.6  # in a long run, which costs less to lengthen than to start again
_LEAST_ENGINE_SHARE = 0.6  # of rtol, however much interpolation and rounding take
_FIXED_MISFIT_SHARE = 0.01  # with a fixed n, whose errors can lie far below rtol
_LOPSIDED = 5  # the error at a band's ends over that in its middle, at which two runs cost less
_MOST_PROBITS = 4  # that one aim serves well. The partition means to make about 3
_LONG_RUN = 32  # times the first effort, after which a bias that remains is unlikely to fade
_UNRELIABLE = 0.2  # a relative error at a band's end that is too rough to size a run by
_MOST_HALVINGS, _MOST_BLIND_HALVINGS = 40, 8  # for a misfit, and in the hope of a better run
_CHANCE = 6  # errors, by which a right estimate may lie beyond a bound that is tight
_NOISY_REMAINDER = 2  # an option's error over the density's, at which its run is four times as long
_MOST_CANCELLATION = 100  # an option over its opposite, beyond which parity loses too many digits


class Fault(Enum):
    MISFIT = "the polynomial misses the curve"
    TOO_WIDE = "one run cannot serve both ends"
    IMPOSSIBLE = "the estimates break a proven bound"


@dataclass(frozen=True, eq=False)
class Band:
    span: Span
    piece: Piece
    remainder: Remainder | None

    def remainder_for(self, side: Tail) -> Remainder | None:
        """If it serves the option that is out of the money on this side."""
        own = self.remainder
        return own if own and (own.has_parity or own.tail == side) else None


@dataclass(frozen=True)
class BandFitter:
    """Sizes each run for the tail and the quantile, and for the density or else the stop-loss."""

    engine: Engine
    options: Options
    log_unit: float  # of the model, whose rounding moves every threshold
    stop_loss: bool

    def rough_probits(self, span: Span) -> tuple[Array, Array]:
        """The nodes, and the engine's first idea of the probits there."""
        at = self._thresholds(span, Places.of(span, self.engine.nodes[0]))
        return at.y, probits_of(self.engine.rough_tails(at))[:, 0]

    def probit_at_seam(self, below: Span, above: Span) -> Array:
        rises = [np.ptp(self.rough_probits(span)[1]) for span in (below, above)]
        return probit_at_seam(self.engine, above.low, np.fmin(*rises), self.options.rtol)

    def fit(self, span: Span) -> Band | tuple[Span, Span]:
        """The span's band, or else its halves. They share what is left of the work limit."""
        spent = 0.0
        for size in self.engine.nodes:
            goal = _BandGoal(self, span, places := Places.of(span, size))
            found = self.engine.tails(self._thresholds(span, places), goal, span.allowance - spent)
            outcome, ratio = goal.verdict(found)
            if isinstance(outcome, Band) and not _is_possible(self.engine.model, outcome.piece):
                outcome = Fault.IMPOSSIBLE if goal.may_hope else goal.unknown(found)
            logger.debug(
                "band of y from %.4g to %.4g, probits %.1f to %.1f, %d nodes, %s with n=%d: %s",
                *(*span[:2], *probits_of(found)[[0, -1], 0], size, found.method, found.n),
                f"{ratio:.2f} of the allowed error" if isinstance(outcome, Band) else outcome.value,
            )
            if isinstance(outcome, Band):
                return outcome
            spent += found.work
            # After a long run, one with more nodes would cost more than the half that is needed.
            if outcome is not Fault.MISFIT or found.effort > _LONG_RUN:
                break
        return span._replace(work=span.work + spent).halves()

    def _thresholds(self, span: Span, places: Places) -> Thresholds:
        return self.engine.model.coordinate.thresholds(span.points(places.t))


class _Verdict(NamedTuple):
    outcome: Band | Fault
    error_ratio: float


class _BandGoal:
    """Judges the engine's estimates across one span."""

    def __init__(self, fitter: BandFitter, span: Span, places: Places) -> None:
        self._engine, self._options = fitter.engine, fitter.options
        self._span, self._places = span, places
        self.needs_stop_loss, self.verdict = fitter.stop_loss, cache(self._verdict)
        self._weight, self._rise = span.weight(y := span.points(GRID))
        self._error_share = _MARGIN * span.error_share(y)
        at = fitter.engine.model.coordinate.thresholds(y)
        stretch = np.exp(np.clip(at.log_size - at.log_jacobian, 0, 30))
        self._y_rounding = ROUNDING * (1 + np.abs(y) + abs(fitter.log_unit)) * stretch
        # A quantile of a sum on a half line meets rtol too. On the whole line it can be 0.
        self._holds_quantile = bool(np.isfinite(fitter.engine.model.lower))
        can_halve = span.high - span.low > 1e-12 * (1 + abs(span.low))
        self.may_hope = can_halve and span.depth < _MOST_BLIND_HALVINGS
        self._may_refine = can_halve and span.depth < _MOST_HALVINGS

    def error_ratio(self, found: TailEstimates) -> float:
        return self.verdict(found).error_ratio

    def is_futile(self, found: TailEstimates) -> bool:
        return isinstance(self.verdict(found).outcome, Fault)

    def _verdict(self, found: TailEstimates) -> _Verdict:
        span, probits = self._span, probits_of(found)
        may_hope, may_refine = self.may_hope, self._may_refine
        resolved = np.isfinite(probits).all(axis=1)
        if found.prefers_halves or not (resolved.all() and np.isfinite(found.bias).all()):
            # Where only some thresholds are reached, the law has a cliff, as an almost perfect
            # hedge does. Halving closes in on it.
            if may_hope or (may_refine and resolved.any() and not resolved.all()):
                return _Verdict(Fault.TOO_WIDE, np.inf)
            return _Verdict(self.unknown(found), np.inf)
        piece = interpolated(span, self._places, found, probits)
        rounding = self._y_rounding * np.abs(piece.on_grid[1][:, 0])
        counted, sure = misfits(piece, self._places, found, probits)
        is_misfit = may_refine and self._is_misfit(piece, sure, found.effort, rounding.max())
        # Estimates with no bias at all are a closed form.
        whole = counted.added_to(piece, rounding) if found.bias.any() else piece
        ratios, remainder = self._error_ratios(whole, found)
        if ratios.max() > 1:  # more points are no use against rounding, or a misfit that is sure
            reducible = self._error_ratios(counted.beyond(sure).added_to(piece), found)[0]
            ratios = np.minimum(ratios, reducible / _LEAST_ENGINE_SHARE)
        ratio = float(ratios.max())
        if is_misfit:
            return _Verdict(Fault.MISFIT, ratio)
        if may_hope and (self._is_lopsided(found, ratios) or _is_overstretched(piece, ratio)):
            return _Verdict(Fault.TOO_WIDE, ratio)
        if stderr(found.log_probability).max() > UNRESOLVED:
            whole = replace(whole, bias=_UNKNOWN_BIAS, slope_bias=_UNKNOWN_BIAS)
        return _Verdict(Band(span, whole if whole.is_rising else whole.chord(), remainder), ratio)

    def _is_misfit(self, piece: Piece, misfit: Misfit, effort: float, rounding: float) -> bool:
        g, slope = (vectors[:, 0] for vectors in piece.on_grid)
        # Medians, since the bias at one end can be that of the stop-loss.
        noise, bias = median(stderr(piece.on_grid[0])), median(piece.bias)
        if noise + rounding < np.ptp(g) / len(GRID) ** 2 and not piece.is_rising:
            return True  # a sharp bend and not noise, so a chord would be far off
        miss, slope_miss = misfit
        # A probe's miss is tiny next to the bias, but is no effect of it.
        is_probed = bool(piece.n) and not self._places.is_node.all()
        if miss <= (0 if is_probed else bias / len(piece.coefficients)) + rounding:
            return False
        slope, is_late = np.maximum(slope, 1e-300), effort > _LONG_RUN
        errors = self._level_errors(miss, g, slope)
        # Early on the slope counts for a stop-loss too, so that both curves come to the same runs.
        if not (self.needs_stop_loss and is_late):
            errors += (self._weight * slope_miss + np.abs(self._rise) * miss) / slope
        # A stop-loss can magnify a misfit.
        is_strict = self._options.n or (self.needs_stop_loss and self._engine.has_cheap_bands)
        share = _LATE_MISFIT_SHARE if is_late else _MISFIT_SHARE
        share = _FIXED_MISFIT_SHARE if is_strict else share
        return bool((errors > share * allowed_error(self._options.rtol, g)).any())

    def _level_errors(self, error: Array | float, g: Array, slope: Array) -> Array:
        """The relative error that one in the probit makes in the tail, or in the quantile."""
        return np.maximum(error / mills(np.abs(g)), self._holds_quantile * error / slope)

    def _error_ratios(self, piece: Piece, found: TailEstimates) -> tuple[Array, Remainder | None]:
        """At each point of the grid, what the band brings to the blend over what it may.

        The run's remainder comes with them, if it has one that is of use.
        """
        judged = piece if self.needs_stop_loss else _as_if_bent(piece, self._span)
        (probit, slope), weight, rise = judged.on_grid, self._weight, self._rise
        steepness = np.maximum(np.abs(slope[:, 0]), 1e-300)
        errors = weight * self._level_errors(stderr(probit), probit[:, 0], steepness)
        allowed = self._error_share * allowed_error(self._options.rtol, probit[:, 0])
        density = weight[:, None] * log_density_of(probit, slope)
        density[:, :-1] += (rise / steepness)[:, None] * probit[:, :-1]
        density[:, -1] += np.abs(rise) / steepness * probit[:, -1]
        tails, densities = np.fmin([errors, np.maximum(errors, stderr(density))] / allowed, np.inf)
        if not self.needs_stop_loss:
            return densities, None
        options, remainder = self._with_time_values(tails, allowed, piece, found)
        # Where the remainder rests on draws far beyond the band, the next bands give it for less.
        # A first result is too rough to tell.
        will_be_long = found.effort > 1 and found.effort * options.max() ** 2 > 2 * _LONG_RUN
        if will_be_long and options.max() > max(1, _NOISY_REMAINDER * densities.max()):
            return tails, None
        return options, remainder

    def _with_time_values(
        self, ratios: Array, allowed: Array, piece: Piece, found: TailEstimates
    ) -> tuple[Array, Remainder | None]:
        """The tail's error ratios, raised to those of the options that the remainder serves."""
        if not (remainder := _remainder_of(found)):
            return ratios, None
        value, own = time_value(self._engine.model, piece, remainder, self._span.points(GRID[::2]))
        sizes, middle = value.vectors[:, 0], len(own) // 2
        if not own[middle] < _MOST_CANCELLATION * sizes[middle]:
            return ratios, None
        options = np.fmin(
            stderr(value.vectors) / abs(sizes) * (self._weight / allowed)[::2], np.inf
        )
        direct, both = ratios.copy(), ratios.copy()
        direct[::2] = np.maximum(ratios[::2], np.where(sizes == own, options, 0))
        both[::2] = np.maximum(ratios[::2], options)
        # Beside a heavy tail, a put from its call can cost far more than all the rest of the band.
        if both.max() > max(1, _LOPSIDED * max(direct.max(), 1 / found.effort)):
            return direct, remainder._replace(has_parity=False)
        return both, remainder

    def _is_lopsided(self, found: TailEstimates, ratios: Array) -> bool:
        """Whether the run, which is aimed at the middle, serves the ends too poorly."""
        is_uneven = ratios.max() > _LOPSIDED * ratios[len(GRID) // 2]
        if is_uneven and ratios.max() * self._options.rtol > _UNRELIABLE:
            return True
        errors = np.hypot(stderr(found.log_probability), found.bias)
        if not errors.max() > _LOPSIDED * errors[len(errors) // 2]:
            return False
        if errors.max() > _UNRELIABLE:
            return True
        # A first result is too rough to tell, and a run that is nearly done is cheaper to finish.
        is_biased = found.effort > _LONG_RUN and found.bias.max() > self._options.rtol
        is_costly = found.effort > 1 and ratios.max() > (1 if is_biased else _LOPSIDED)
        return bool(is_costly and is_uneven)

    def unknown(self, found: TailEstimates) -> Band:
        """A line that continues the body within the bounds, for want of anything better."""
        span, ends = self._span, self._engine.rough_quantiles(np.array([-1.0, 1.0]))
        line = np.zeros((2, 1 + self._engine.replicates))
        line[:, 0] = (2 * np.array(span[:2]) - ends.sum()) / (ends[1] - ends[0])
        line[:, 0] = line[:, 0].clip(*probit_bounds(self._engine.model, np.array(span[:2])))
        series = basis(2).coefficients(line)
        piece = Piece(*span[:2], series, _UNKNOWN_BIAS, _UNKNOWN_BIAS, found.n, found.method)
        return Band(span, piece, None)


def _is_possible(model: Model, piece: Piece) -> bool:
    """Whether it is within its errors of the proven bounds."""
    probits, y = piece.on_grid[0][::4], piece.middle + piece.half * GRID[::4]
    margin = _CHANCE * stderr(probits)
    least, most = quantile_bounds(model, probits[:, 0] - margin, probits[:, 0] + margin)
    return bool(((least <= y) & (y <= most)).all())


def _as_if_bent(piece: Piece, span: Span) -> Piece:
    """Bending it to the value at a seam will turn its own noise there into noise of its slope."""
    for t in span.seams:
        exact = np.zeros(piece.on_grid[0].shape[1])
        exact[0] = piece.probits[0 if t < 0 else -1]
        piece = piece.through(span.low if t < 0 else span.high, exact)
    return piece


def _is_overstretched(piece: Piece, error_ratio: float) -> bool:
    """Whether a costly run spans far more probits than meant, as where a tail steepens suddenly."""
    low, high = piece.probits[[0, -1]]
    meant = max(min(abs(low), abs(high)), _MOST_PROBITS)
    return bool(piece.n and high - low > meant and error_ratio > _LOPSIDED)


def _remainder_of(found: TailEstimates) -> Remainder | None:
    if (logs := found.log_stop_loss) is None or not np.isfinite(logs).all():
        return None
    bias = found.bias[-1 if found.tail == "right" else 0]
    return Remainder(found.tail, np.concatenate([[1], logs[1:], [bias]]), logs[0])
