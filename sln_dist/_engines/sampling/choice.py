"""Which estimators are worth a pilot run for an event, in order of promise."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._model.saddle import find_saddle, precision
from ..._numerics.locks import cached_property
from ..._numerics.typing import Array
from .axes import MOST_CURVATURE
from .body import BodyLines
from .estimator import Event, LineEstimator
from .line import GaussianLines, MainLines
from .mixture import MixedLines
from .search import RouteMap
from .skewed import SkewedLines
from .sweep import ParallelLines, Sweep

_BODY = 3.0  # the probit within which plain lines come first, with no search for routes
_NEAR = 6.0  # and within which they are still worth a try
_MOST_MISSED = 1e-3  # of the tail, by a million lines along the main route, if they are to be tried
# The relative error that a ladder may leave in one line's mass, as a share of rtol. Aimed lines
# have less noise for it to hide in.
_BODY_TOLERANCE, _AIMED_TOLERANCE = 0.1, 0.003
# A rival's price in pilot runs: about what its set-up and pilot cost, over its chance to win.
_PLAIN_PRICE, _SECOND_PRICE, _AIMING_PRICE, _HEDGE_PRICE, _ALL_ROUTES_PRICE = 3, 6, 10, 20, 40
_REALLOCATION_PRICE = 50
_PATIENCE, _PATIENCE_IN_THE_MIDDLE = 4, 30  # times those in the body, where aimed lines seldom win
_LOOSEST_RTOL = 1e-3  # a coarser ladder would save little


class Candidate(NamedTuple):
    build: Callable[[], LineEstimator | None]  # None if it turns out not to suit the event
    price: float  # it is tried only if the best so far needs more than this many pilots' work


@dataclass(frozen=True)
class Choice:
    event: Event
    probit: float  # a rough one, at the middle threshold
    rtol: float
    qmc: bool
    dtype: Any  # of plain lines
    stop_loss: bool = False
    means: bool = False  # whether the terms' means in the tail are wanted
    fineness: float = 1.0  # the share of their usual tolerance that ladders get

    def candidates(self) -> list[Candidate]:
        model, depth = self.event.model, abs(self.probit)
        if model.rank == 1:  # there is only one line
            return [Candidate(self._plain, 0)]
        if self.event.tail == "left" and model.is_positive:
            aimed = [Candidate(self._gaussian, 0), Candidate(self._skewed, _SECOND_PRICE)]
            aimed += [Candidate(self._along_hedge, _HEDGE_PRICE)] * bool(model.Sigma.min() < 0)
        else:
            aimed = [Candidate(self._main, 0), Candidate(self._essential, _SECOND_PRICE)]
            aimed += [Candidate(self._all_routes, _ALL_ROUTES_PRICE)]
            aimed += [Candidate(self._reallocated, _REALLOCATION_PRICE)]
        if depth < _BODY:
            patience = _PATIENCE_IN_THE_MIDDLE if depth < 1 else _PATIENCE
            return [
                Candidate(self._plain, 0),
                *(Candidate(c.build, (c.price + _AIMING_PRICE) * patience) for c in aimed),
            ]
        return [*aimed, Candidate(self._plain, _PLAIN_PRICE if depth < _NEAR else np.inf)]

    def _sweep(self, lines: ParallelLines, tolerance: float = _AIMED_TOLERANCE) -> Sweep:
        tolerance = max(tolerance, _BODY_TOLERANCE * (lines.dtype == np.float32))
        tolerance *= min(self.rtol, _LOOSEST_RTOL) * self.fineness
        return Sweep(self.event, lines, tolerance, self.stop_loss)

    @property
    def _aimed_dtype(self) -> Any:
        """Far out, aimed lines leave so little noise that single precision would show."""
        return self.dtype if abs(self.probit) < _NEAR else np.float64

    def _plain(self) -> Sweep:
        # Well into a bounded tail, no rare draw can matter to a mean.
        is_bounded = self.event.tail == "left" and self.event.model.is_positive and self.probit < -1
        means = (self.means or self.stop_loss) and not is_bounded
        lines = BodyLines(self.event, self.probit, self.dtype, means)
        return self._sweep(lines, _BODY_TOLERANCE if self.event.model.rank > 1 else 1e-9)

    @cached_property
    def _saddle(self) -> tuple[Array, Array]:
        model = self.event.model
        pull = find_saddle(model, np.log(self.event.middle)).pull
        # Of all directions through the boundary, this one meets the least curvature. Lines
        # along the normal would graze the boundary wherever terms hedge each other.
        return pull, np.linalg.solve(precision(model, pull), pull @ model.A)

    def _gaussian(self) -> Sweep:
        pull, direction = self._saddle
        return self._sweep(
            GaussianLines(self.event, -pull, -direction, self.qmc, self._aimed_dtype)
        )

    def _skewed(self) -> Sweep:
        return self._sweep(SkewedLines(self.event, *self._saddle, self._aimed_dtype))

    def _along_hedge(self) -> Sweep:
        """In a balanced hedge the normal tells nothing, so follow one side of the hedge."""
        model, (pull, _) = self.event.model, self._saddle
        side = model.Sigma[np.argmax(pull * model.variances)] > 0
        return self._sweep(
            GaussianLines(
                self.event, -pull, pull * -1.0 * side @ model.A, self.qmc, self._aimed_dtype
            )
        )

    @cached_property
    def _routes(self) -> RouteMap:
        return RouteMap(self.event)

    def _main(self) -> Sweep | None:
        routes = self._routes
        if not routes.is_reached or routes.missed.share(1e6).max() > _MOST_MISSED:
            return None
        return self._sweep(MainLines(self.event, routes, self.qmc, self._aimed_dtype))

    def _essential(self, dtype: Any = None) -> MixedLines | None:
        if not (self._routes.is_reached and self._routes.has_side_routes):
            return None
        return MixedLines(
            self.event, self._routes.essential_routes(), MOST_CURVATURE, dtype or self._aimed_dtype
        )

    def _reallocated(self) -> MixedLines | None:
        """A run that is worth this price has noise enough to hide single precision."""
        if lines := self._essential(self.dtype):
            lines.reallocate()
        return lines

    def _all_routes(self) -> MixedLines | None:
        """Many wild terms bend the boundary only where one jumps, which wide axes do not find."""
        if not self._routes.is_reached:
            return None
        return MixedLines(
            self.event, self._routes.all_routes(), MOST_CURVATURE / 3, self._aimed_dtype
        )
