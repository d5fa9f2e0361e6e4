"""The errors that a band brings to the blend, as ratios to those that rtol allows it."""

import numpy as np

from .._engines.interface import TailEstimates
from .._inputs.options import Options
from .._model.model import Model
from .._numerics.chebyshev import GRID
from .._numerics.errors import allowed_error, stderr
from .._numerics.normal import mills
from .._numerics.typing import Array
from .piece import Piece, log_density_of
from .span import Span
from .stop_loss import Remainder, time_value

LONG_RUN = 32  # times the first effort, after which a bias that remains is unlikely to fade
LOPSIDED = 5  # the ratio of two errors from which a run for each costs less than one for both
_MARGIN = 0.97  # of rtol, for the points between those of the grid
_NOISY_REMAINDER = 2  # an option's error over the density's, at which its run is four times as long
_MOST_CANCELLATION = 100  # an option over its opposite, beyond which parity loses too many digits


class Allowance:
    """Its ratios are for each point of the grid."""

    def __init__(self, model: Model, span: Span, options: Options) -> None:
        self._model, self.span, self.options = model, span, options
        self.weight, self.rise = span.weight(y := span.points(GRID))
        self._share = _MARGIN * span.error_share(y)
        # A quantile of a sum on a half line meets rtol too. On the whole line it can be 0.
        self._holds_quantile = bool(np.isfinite(model.lower))

    def level_errors(self, error: Array | float, g: Array, slope: Array) -> Array:
        """The relative error that one in the probit makes in the tail, or in the quantile."""
        return np.maximum(error / mills(np.abs(g)), self._holds_quantile * error / slope)

    def density_ratios(self, piece: Piece) -> Array:
        """For the tail, the quantile and the density."""
        return self._ratios(_as_if_bent(piece, self.span))[1]

    def price_ratios(self, piece: Piece, found: TailEstimates) -> tuple[Array, Remainder | None]:
        """For the tail, the quantile and the stop-loss; and the run's remainder, if of use."""
        tails, densities = self._ratios(piece)
        options, remainder = self._with_time_values(tails, piece, found)
        # Where the remainder rests on draws far beyond the band, the next bands give it for less.
        # A first result is too rough to tell.
        will_be_long = found.effort > 1 and found.effort * options.max() ** 2 > 2 * LONG_RUN
        if will_be_long and options.max() > max(1, _NOISY_REMAINDER * densities.max()):
            return tails, None
        return options, remainder

    def _allowed(self, piece: Piece) -> Array:
        return self._share * allowed_error(self.options.rtol, piece.probits)

    def _ratios(self, piece: Piece) -> Array:
        """A row without the density, and one with it."""
        (probit, slope), weight, rise = piece.on_grid, self.weight, self.rise
        steepness = np.maximum(np.abs(slope[:, 0]), 1e-300)
        errors = weight * self.level_errors(stderr(probit), probit[:, 0], steepness)
        density = weight[:, None] * log_density_of(probit, slope)
        density[:, :-1] += (rise / steepness)[:, None] * probit[:, :-1]
        density[:, -1] += np.abs(rise) / steepness * probit[:, -1]
        return np.fmin([errors, np.maximum(errors, stderr(density))] / self._allowed(piece), np.inf)

    def _with_time_values(
        self, ratios: Array, piece: Piece, found: TailEstimates
    ) -> tuple[Array, Remainder | None]:
        """The tail's error ratios, raised to those of the options that the remainder serves."""
        if (logs := found.log_stop_loss) is None or not np.isfinite(logs).all():
            return ratios, None
        bias = found.bias[-1 if found.tail == "right" else 0]
        remainder = Remainder(found.tail, np.concatenate([[1], logs[1:], [bias]]), logs[0])
        value, own = time_value(self._model, piece, remainder, self.span.points(GRID[::2]))
        sizes, middle = value.vectors[:, 0], len(own) // 2
        if not own[middle] < _MOST_CANCELLATION * sizes[middle]:
            return ratios, None
        strictness = (self.weight / self._allowed(piece))[::2]
        options = np.fmin(stderr(value.vectors) / abs(sizes) * strictness, np.inf)
        direct, both = ratios.copy(), ratios.copy()
        direct[::2] = np.maximum(ratios[::2], np.where(sizes == own, options, 0))
        both[::2] = np.maximum(ratios[::2], options)
        # Beside a heavy tail, a put from its call can cost far more than all the rest of the band.
        if both.max() > max(1, LOPSIDED * max(direct.max(), 1 / found.effort)):
            return direct, remainder._replace(has_parity=False)
        return both, remainder


def _as_if_bent(piece: Piece, span: Span) -> Piece:
    """Bending it to the value at a seam will turn its own noise there into noise of its slope."""
    for t in span.seams:
        exact = np.zeros(piece.on_grid[0].shape[1])
        exact[0] = piece.probits[0 if t < 0 else -1]
        piece = piece.through(span.low if t < 0 else span.high, exact)
    return piece
