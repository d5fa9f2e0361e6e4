"""Whether a run's estimates serve their band: as they are, with more points, or not at all."""

from enum import Enum
from functools import cache
from typing import NamedTuple

import numpy as np

from .._engines.interface import Engine, TailEstimates
from .._model.bounds import quantile_bounds
from .._model.model import Model
from .._numerics.chebyshev import GRID
from .._numerics.errors import ROUNDING, allowed_error, median, stderr
from .._numerics.run import PATIENCE, would_take_long
from .._numerics.typing import Array
from .allowance import LONG_RUN, LOPSIDED, Allowance
from .interpolation import Misfit, Places, interpolated, misfits, probits_of
from .piece import Piece
from .stop_loss import Remainder

_MISFIT_SHARE = 0.4  # of rtol, which leaves the engine 0.9 of it
_LATE_MISFIT_SHARE = 0.6  # in a long run, which costs less to lengthen than to start again
_FIXED_MISFIT_SHARE = 0.01  # with a fixed n, whose errors can lie far below rtol
_LEAST_ENGINE_SHARE = 0.6  # of rtol, however much interpolation and rounding take
_MOST_PROBITS = 4  # that one aim serves well. The partition means to make about 3
_UNRELIABLE = 0.2  # a relative error at a band's end that is too rough to size a run by
_MOSTLY_BIAS = 0.9  # of an error, from which more points hardly lessen it
_MISFIT_EXCESS = 1.8  # the factor on the error that makes a run three times as long
_CHANCE = 6  # errors, by which a right estimate may lie beyond a bound that is tight
_PROBIT_ROUNDING = 1e-11  # relative. scipy's `ndtri_exp` errs by up to 1e-12, at probits near 1,000


class Fault(Enum):
    """One that more points would not mend. It is found only while the span may still be halved."""

    MISFIT = "the polynomial misses the curve"
    TOO_WIDE = "one run cannot serve both ends"


class Verdict(NamedTuple):
    fault: Fault | None
    error_ratio: float = np.inf  # the worst across the band, of those that more points would lessen
    piece: Piece | None = None  # with all its errors. None if a threshold was not reached
    remainder: Remainder | None = None


class Judge:
    """The `Goal` of one run."""

    def __init__(
        self, engine: Engine, allowance: Allowance, places: Places, log_unit: float, stop_loss: bool
    ) -> None:
        self._engine, self._allowance, self._places = engine, allowance, places
        self._span, self._options = allowance.span, allowance.options
        self.needs_stop_loss, self.verdict = stop_loss, cache(self._verdict)
        at = engine.model.coordinate.thresholds(y := self._span.points(GRID))
        stretch = np.exp(np.clip(at.log_size - at.log_jacobian, 0, 30))
        self._y_rounding = ROUNDING * (1 + np.abs(y) + abs(log_unit)) * stretch

    def error_ratio(self, found: TailEstimates) -> float:
        return self.verdict(found).error_ratio

    def is_futile(self, found: TailEstimates) -> bool:
        return self.verdict(found).fault is not None

    def _verdict(self, found: TailEstimates) -> Verdict:
        span, probits = self._span, probits_of(found)
        is_reached = np.isfinite(probits).all(axis=1)
        if found.prefers_halves or not (is_reached.all() and np.isfinite(found.bias).all()):
            # Where only some thresholds are reached, the law has a cliff, as an almost perfect
            # hedge does. Halving closes in on it.
            has_cliff = is_reached.any() and not is_reached.all()
            halves = span.may_halve if has_cliff else span.may_halve_blindly
            return Verdict(Fault.TOO_WIDE if halves else None)

        piece = interpolated(span, self._places, found, probits)
        rounding = self._y_rounding * np.abs(piece.on_grid[1][:, 0])
        counted, sure = misfits(piece, self._places, found, probits)
        # Estimates with no bias at all are a closed form.
        whole = counted.added_to(piece, rounding) if found.bias.any() else piece
        ratios, remainder = self._ratios(whole, found)
        if ratios.max() > 1:  # more points are no use against rounding, or a misfit that is sure
            reducible = self._ratios(counted.beyond(sure).added_to(piece), found)[0]
            ratios = np.minimum(ratios, reducible / _LEAST_ENGINE_SHARE)

        fault, ratio = None, float(ratios.max())
        if span.may_halve and self._is_misfit(piece, sure, found.effort, rounding.max()):
            fault = Fault.TOO_WIDE if _is_overstretched(piece) else Fault.MISFIT
        elif span.may_halve_blindly and (
            self._is_lopsided(found, ratios)
            or (ratio > LOPSIDED and _is_overstretched(piece))
            or (bool(counted.level) and self._is_held_up_by_misfit(piece, found, ratio))
        ):
            fault = Fault.TOO_WIDE
        return Verdict(fault, ratio, whole, remainder)

    def _ratios(self, piece: Piece, found: TailEstimates) -> tuple[Array, Remainder | None]:
        if self.needs_stop_loss:
            return self._allowance.price_ratios(piece, found)
        return self._allowance.density_ratios(piece), None

    def _is_misfit(self, piece: Piece, misfit: Misfit, effort: float, rounding: float) -> bool:
        """Whether interpolation is sure to take more than its share of rtol."""
        allowance, (g, slope) = self._allowance, (vectors[:, 0] for vectors in piece.on_grid)
        # Medians, since the bias at one end can be that of the stop-loss.
        noise, bias = median(stderr(piece.on_grid[0])), median(piece.bias)
        if noise + rounding < np.ptp(g) / len(GRID) ** 2 and not piece.is_rising:
            return True  # a sharp bend and not noise, so a chord would be far off
        miss, slope_miss = misfit
        # A probe's miss is tiny next to the bias, but is no effect of it.
        is_probed = bool(piece.n) and not self._places.is_node.all()
        if miss <= (0 if is_probed else bias / len(piece.coefficients)) + rounding:
            return False
        slope, is_late = np.maximum(slope, 1e-300), effort > LONG_RUN
        errors = allowance.level_errors(miss, g, slope)
        # Early on the slope counts for a stop-loss too, so that both curves come to the same runs.
        if not (self.needs_stop_loss and is_late):
            errors += (allowance.weight * slope_miss + np.abs(allowance.rise) * miss) / slope
        # A stop-loss can magnify a misfit.
        is_strict = self._options.n or (self.needs_stop_loss and self._engine.has_cheap_bands)
        share = _LATE_MISFIT_SHARE if is_late else _MISFIT_SHARE
        share = _FIXED_MISFIT_SHARE if is_strict else share
        return bool((errors > share * allowed_error(self._options.rtol, g)).any())

    def _is_held_up_by_misfit(self, piece: Piece, found: TailEstimates, ratio: float) -> bool:
        """Whether a misfit that is not yet sure makes a long run far longer. Halves cost less."""
        if found.effort == 1 or not would_take_long(found.work, ratio, PATIENCE):
            return False
        return ratio > _MISFIT_EXCESS * max(self._ratios(piece, found)[0].max(), 1)

    def _is_lopsided(self, found: TailEstimates, ratios: Array) -> bool:
        """Whether the run, which is aimed at the middle, serves the ends too poorly."""
        if not found.n:  # a grid has no aim, and a finer one mends what halves would not
            return False
        is_uneven = ratios.max() > LOPSIDED * ratios[len(GRID) // 2]
        if is_uneven and ratios.max() * self._options.rtol > _UNRELIABLE:
            return True
        # Beside a peak the run is long for the sake of a few thresholds, which few calls need.
        is_beside_peak = len(self._span.seams) and not self._span.depth
        if is_uneven and is_beside_peak and would_take_long(found.work, ratios.max(), PATIENCE):
            return True
        errors = np.hypot(stderr(found.log_probability), found.bias)
        if not errors.max() > LOPSIDED * errors[len(errors) // 2]:
            return False
        if errors.max() > _UNRELIABLE:
            return True
        # A first result is too rough to tell, and a run that is nearly done is cheaper to finish.
        worst = found.bias.argmax()
        is_lasting = found.effort > LONG_RUN or found.bias[worst] > _MOSTLY_BIAS * errors[worst]
        is_biased = is_lasting and found.bias[worst] > self._options.rtol
        is_costly = found.effort > 1 and ratios.max() > (1 if is_biased else LOPSIDED)
        return bool(is_costly and is_uneven)


def is_possible(model: Model, piece: Piece) -> bool:
    """Whether it is within its errors of the proven bounds."""
    probits, y = piece.on_grid[0][::4], piece.middle + piece.half * GRID[::4]
    margin = _CHANCE * stderr(probits) + _PROBIT_ROUNDING * np.abs(probits[:, 0])
    least, most = quantile_bounds(model, probits[:, 0] - margin, probits[:, 0] + margin)
    return bool(((least <= y) & (y <= most)).all())


def _is_overstretched(piece: Piece) -> bool:
    """Whether a sampled run spans far more probits than meant, as where a tail steepens."""
    low, high = piece.probits[[0, -1]]
    meant = max(min(abs(low), abs(high)), _MOST_PROBITS)
    return bool(piece.n and high - low > meant)
