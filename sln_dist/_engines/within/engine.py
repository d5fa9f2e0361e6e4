"""The sampling engine, with estimators that stay within the ranges."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..._inputs.options import USUAL_RTOL, Options
from ..._model.conditioned import Conditioned
from ..._model.coordinate import Thresholds
from ..._model.ranges import Walk
from ..._numerics.locks import cached_property
from ..._numerics.normal import truncated_moments
from ..._numerics.run import RATE
from ..._numerics.typing import Array, Tail
from ..interface import Goal, TailEstimates
from ..sampling.contest import Contest, Entries
from ..sampling.engine import SamplingEngine
from ..sampling.event import Event
from .chance import Chance
from .lines import RangedLines, RangedSweep
from .search import Saddles
from .survey import Survey

# How close to an end of the support a tail is sampled: as a share of the terms' sizes, for
# rounding, and of the sum's spread, for the search.
_RESOLVED, _REACHED = 1e-10, 1e-6
_RIVAL = 0.3  # the effect on the sum, over the best lines', from which others may get a pilot run
_CUT_SHORT = 0.6  # how much the effect of lines along a range counts, since they cost far more
_PRICE = 16  # in pilots: the work that the best lines must need before they do
_TOLERANCE = 0.003  # the relative error that a ladder may leave in a line's mass, over rtol

# A walk, with any term as its last step; its root's rows for the model's terms; and its centre.
Route = Callable[[int | None], tuple[Walk, Array, Saddles]]


class RangedEngine(SamplingEngine):
    model: Conditioned

    def __init__(self, model: Conditioned, route: Route, chance: Chance, options: Options) -> None:
        super().__init__(model, options)
        self._route, self._chance = route, chance
        self._nearest, self._farthest = self._last_sampled(0), self._last_sampled(1)

    def rough_tails(self, at: Thresholds) -> TailEstimates:
        return self._next_to_upper_end(at.y) or super().rough_tails(at)

    def tails(self, at: Thresholds, goal: Goal, allowance: float) -> TailEstimates:
        return self._next_to_upper_end(at.y) or super().tails(at, goal, allowance)

    def survey(self, y: Array, tail: Tail, last: int | None = None) -> tuple[Event, Survey]:
        event = Event.of(self.model, self.model.coordinate.thresholds(y), tail)
        return event, Survey(event, *self._route(last))

    def _new_contest(
        self,
        y: tuple[float, ...],
        tail: Tail | None = None,
        *,
        means: bool = False,
        single: bool = True,
        fineness: float | None = None,
    ) -> Contest:
        side = tail or ("left" if self.rough_probit(y[len(y) // 2]) < 0 else "right")
        event, survey = self.survey(np.array(y), side)
        options, effects = self._options, _effects(survey)

        def build(last: int | None) -> RangedSweep:
            is_same = last is None or last == survey.walk.terms[survey.walk.steps - 1]
            own = survey if is_same else self.survey(np.array(y), side, last)[1]
            lines = RangedLines(
                event, own, self._chance, clipped=last is not None, qmc=options.qmc, means=means
            )
            tolerance = _TOLERANCE * min(options.rtol, USUAL_RTOL) * (fineness or 1.0)
            return RangedSweep(event, lines, tolerance * lines.length * (lines.dimension > 0), RATE)

        ranked = sorted(effects, key=effects.__getitem__, reverse=True)
        rivals = [last for last in ranked[1:] if effects[last] > _RIVAL * effects[ranked[0]]]
        builds = [partial(build, last) for last in (ranked[0], *rivals)]
        return Contest(Entries(builds, options, options.rtol, _PRICE), self.driver)

    def _last_sampled(self, side: int) -> float:
        """The y beyond which a tail is continued to this end of the support."""
        (x, gross), coordinate = self.model.ends[side], self.model.coordinate
        if np.isinf(x):
            return np.inf if side else -np.inf
        spread = np.ptp(coordinate.from_y(self.rough_quantiles(np.array([-1.0, 1.0])), 0.0))
        reach = _REACHED * min(gross, spread) if min(self.model.A.shape) > 1 else 0.0
        distance = max(min(_RESOLVED * gross, spread / 100), reach)
        return float((1 - 2 * side) * coordinate.to_y(np.array(distance), 0.0))

    @cached_property
    def _mirror(self) -> "RangedEngine":
        return RangedEngine(self.model.mirrored(), self._route, self._chance, self._options)

    def _next_to_upper_end(self, y: Array) -> TailEstimates | None:
        if y[-1] <= self._farthest:
            return None
        found = self._mirror._next_to_lower_end(-y[::-1])
        logs, bias = found.log_probability[::-1], found.bias[::-1]
        return replace(found, tail="right", log_probability=logs, bias=bias)


def _effects(survey: Survey) -> dict[int | None, float]:
    """How far the sum moves along free lines, and along the best term whose range they follow."""
    walk, gradient = survey.walk, survey.tilt @ survey.A
    leaders = walk.leaders()
    variances = truncated_moments(leaders.low, leaders.high, survey.saddle.sites[: walk.steps])[1]
    directions = np.linalg.inv(leaders.rows)  # each moves one leader, and leaves the others put
    precisions = np.square(directions).sum(axis=0) + 1 / variances.clip(1e-300, 1) - 1
    own = np.abs(gradient[: walk.steps] @ directions) / np.sqrt(precisions)
    free = {None: np.linalg.norm(gradient[walk.steps :])} if len(gradient) > walk.steps else {}
    return {**free, int(walk.terms[own.argmax()]): _CUT_SHORT * own.max()}  # type: ignore[dict-item]
