"""A band of thresholds that one run of the engine serves: it is fitted, judged and then repaired.

`interpolation.py` fits a polynomial to a run, `judging.py` says what is wrong with it, and
`repairs.py` has what stands in for one that no further run will mend.
"""

from dataclasses import dataclass

import numpy as np

from .._engines.interface import Engine, TailEstimates
from .._inputs.options import Options
from .._model.coordinate import Thresholds
from .._numerics.log import logger
from .._numerics.typing import Array, Tail
from .allowance import LONG_RUN, Allowance
from .interpolation import Places, probits_of
from .judging import Fault, Judge, Verdict, is_possible
from .patience import Patient
from .piece import Piece
from .repairs import guessed, usable
from .seam import probit_at_seam
from .span import Span
from .stop_loss import Remainder

_SET_UP = 1e-3  # of the work limit: the search for design points that comes before a sampled run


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

    def fit(self, span: Span) -> Band | tuple[Span, Span]:
        """The span's band, or else its halves. They share what is left of the work limit."""
        spent = 0.0
        for size in self.engine.nodes:
            found, (fault, _, piece, remainder) = self._run(span, size, spent)
            if piece and not fault:
                if is_possible(self.engine.model, piece := usable(piece, found)):
                    return Band(span, piece, remainder)
                logger.debug("that band breaks a proven bound")
                fault = Fault.TOO_WIDE if span.may_halve_blindly else None
            if not fault:
                return Band(span, guessed(self.engine, span, found), None)
            spent += found.total_work + _SET_UP * bool(found.n)
            # After a long run, one with more nodes would cost more than the half that is needed.
            if fault is Fault.TOO_WIDE or found.effort > LONG_RUN:
                break
        return span._replace(work=span.work + spent).halves()

    def rough_probits(self, span: Span) -> tuple[Array, Array]:
        """The nodes, and the engine's first idea of the probits there."""
        at = self._thresholds(span, Places.of(span, self.engine.nodes[0]))
        return at.y, probits_of(self.engine.rough_tails(at))[:, 0]

    def probit_at_seam(self, below: Span, above: Span) -> Array:
        rises = [np.ptp(self.rough_probits(span)[1]) for span in (below, above)]
        return probit_at_seam(self.engine, above.low, np.fmin(*rises), self.options)

    def _run(self, span: Span, size: int, spent: float) -> tuple[TailEstimates, Verdict]:
        places = Places.of(span, size)

        def judge(options: Options) -> Judge:
            allowance = Allowance(self.engine.model, span, options)
            return Judge(self.engine, allowance, places, self.log_unit, self.stop_loss)

        goal = Patient(judge, self.options, span.work + spent)
        found = self.engine.tails(self._thresholds(span, places), goal, span.allowance - spent)
        fault, ratio, *_ = verdict = goal.goal_for(found).verdict(found)
        logger.debug(
            "band of y from %.4g to %.4g, probits %.1f to %.1f, %d nodes, %s with n=%d: %s",
            *(*span[:2], *probits_of(found)[[0, -1], 0], size, found.method, found.n),
            fault.value if fault else f"{ratio:.2f} of the allowed error",
        )
        return found, verdict

    def _thresholds(self, span: Span, places: Places) -> Thresholds:
        return self.engine.model.coordinate.thresholds(span.points(places.t))
