"""The sampling engine: for each question an event, a contest among estimators, and a run."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import ndtri_exp

from ..._inputs.options import USUAL_RTOL, Options
from ..._model.coordinate import Thresholds
from ..._model.model import Model
from ..._model.pilot import Pilot
from ..._numerics.errors import stderr
from ..._numerics.normal import mills
from ..._numerics.run import PILOT, Run
from ..._numerics.typing import Array, Tail
from ..interface import ErrorRatio, Goal, LocalScale, TailEstimates, TermMeans, TermProducts
from ..monte_carlo import driver_for, fixed_count
from .candidates import Candidates
from .contest import Contest
from .event import Event
from .line_estimator import LineEstimator
from .slabs import OFFSETS, BoundaryProducts, InTail, OnBoundary, Slabs

_RIGHT = 0.5  # the probit from which the right tail is estimated
_RESOLVED = 1e-10  # how close to a lower end other than 0, relatively, double precision can work
_LARGEST_SINGLE = 20  # variance, for which the terms stay within the range of single precision
# What single precision may cost. A threshold's rounding is magnified in the density, and is a share
# of rtol times the thresholds' range. That of terms which cancel moves the tail, by a share of
# rtol, and must not show between the closest two thresholds.
_THRESHOLD_ROUNDING, _GROSS_ROUNDING = 1e-3, 0.12
_USUAL_FALL = 12  # of the log of a tail across a band. The rough probits may show less
_STEP = 0.25  # between thresholds that are differenced, in units of 1 / hazard, at the usual rtol
_RADIUS_STEP = 0.06  # and at most, in radii, since legs that cancel give the law sharp bends
_CUSP_RADIUS = 0.2  # that a cusp counts as having. Across less, a difference would be rounding
_FINER = 0.03  # a ladder's tolerance, for each difference that magnifies the error of its crossings
_THINNEST_SINGLE = 0.1  # of the usual slab, whose one difference single precision resolves
_LEAST_NOISE_SHARE = 0.3  # of the allowed error, below which noise adds little to a larger bias
_TERMS_BRANCH = 3
_MOST_KEPT = 2**25  # entries of the matrices of the runs that are kept for later questions


class SamplingEngine:
    has_cheap_bands = False

    def __init__(self, model: Model, options: Options) -> None:
        self._options, self.driver, self._pilot = options, driver_for(options), Pilot(model)
        self.model, self.rough_quantiles = model, self._pilot.quantiles
        # Each threshold costs time, but a band with too few is run in vain.
        self.nodes: tuple[int, ...] = (9, 17) if model.is_positive else (13, 25)
        if model.rank == 1:  # on the only line they cost almost nothing
            self.nodes = (25,)
        self.replicates = self.driver.stream.replicates
        self._count = fixed_count(options, self.driver)
        self._nearest = np.log(_RESOLVED * abs(model.lower))
        _ = model.lift_variances  # now, since every scaled copy of the model shares them
        kept = int(np.clip(_MOST_KEPT / model.size**2, 2, 16))
        self._contest = lru_cache(kept)(self._new_contest)

    def rough_tails(self, at: Thresholds) -> TailEstimates:
        if at.y[0] < self._nearest < np.inf:
            return self._next_to_lower_end(at.y)
        first = self._contest(tuple(at.y)).first()
        return first.estimates(first.run.pilot)

    def tails(self, at: Thresholds, goal: Goal, allowance: float) -> TailEstimates:
        if at.y[0] < self._nearest < np.inf:
            return self._next_to_lower_end(at.y)
        contest = self._contest(tuple(at.y))
        return contest.fixed(self._count) if self._count else contest.accurate(goal, allowance)

    def term_means(
        self, y: float, tail: Tail | None, error_ratio: ErrorRatio[TermMeans], scale: LocalScale
    ) -> TermMeans:
        slabs = self._slabs(y, scale, tail, differences=0 if tail else 1)
        on_boundary = OnBoundary(slabs, self.replicates)
        if tail is None:
            return self._run(on_boundary, error_ratio)
        # A jump that is rare for the sum can be much of one term's mean, and needs its points.
        found = self._run(InTail(slabs, self.replicates), error_ratio, 2 * PILOT)
        edge = on_boundary.read(self.driver.run(on_boundary, 0, PILOT // 4)).means[:, 0]
        slopes = (found.means[:, 0] - edge) * (scale.hazard if tail == "right" else -scale.hazard)
        return replace(found, slopes=np.where(np.isnan(edge), 0, slopes))

    def term_products(
        self, y: float, order: int, error_ratio: ErrorRatio[TermProducts], scale: LocalScale
    ) -> TermProducts:
        slabs = self._slabs(y, scale, None, differences=1 + order)
        return self._run(BoundaryProducts(slabs, self.replicates), error_ratio)

    def proposal(self, y: float, tail: Tail) -> LineEstimator:
        """The best source of weighted draws from a tail, in double precision."""
        return self._new_contest((y,), tail, single=False).winner().estimator

    def rough_probit(self, y: float) -> float:
        return float(self._pilot.probits(np.array(y)))

    def smaller_tail(self, y: float) -> Tail:
        """Roughly, and with a leaning to the left one, which is the easier."""
        return "left" if self.rough_probit(y) < _RIGHT else "right"

    def _new_contest(
        self,
        y: tuple[float, ...],
        tail: Tail | None = None,
        *,
        means: bool = False,
        single: bool = True,
        fineness: float | None = None,
    ) -> Contest:
        model = self.model
        low, middle, high = self._pilot.probits(np.array([y[0], y[len(y) // 2], y[-1]]))
        side = tail or self.smaller_tail(y[len(y) // 2])
        event = Event.of(model, model.coordinate.thresholds(np.array(y)), side)
        single = single and self._single_will_do(event, low, high)
        if fineness is None:
            # The narrower a band, the more a bias shows in the density where it meets the next.
            fineness = min(max((high - low) / 2, _FINER), 1)
        dtype = np.float32 if single else np.float64
        candidates = Candidates(
            event, (low, middle, high), self._pilot, self._options, dtype, means, fineness
        )
        return Contest(candidates.entries(), self.driver)

    def _single_will_do(self, event: Event, low: float, high: float) -> bool:
        """Whether single precision resolves the thresholds, which lie between these probits."""
        model, width = self.model, np.ptp(event.x) or 1.0
        room = self._options.rtol * width / np.finfo(np.float32).eps
        if model.rank == 1 or model.variances.max() > _LARGEST_SINGLE or self._count:
            return False
        if not abs(event.middle) < _THRESHOLD_ROUNDING * room:
            return False
        if model.is_positive:  # no terms cancel
            return True
        gross = np.exp(self._pilot.log_gross_between(low, high) - event.log_unit)
        fall = max(abs(high**2 - low**2) / 2, _USUAL_FALL)
        closest = np.diff(event.x).min(initial=width) / width
        return bool(gross < room * min(_GROSS_ROUNDING / fall, closest))

    def _slabs(self, y: float, scale: LocalScale, tail: Tail | None, differences: int) -> Slabs:
        radius = min(scale.radius, max(scale.to_cusp, _CUSP_RADIUS)) if differences else np.inf
        step = min(_STEP / scale.hazard, _RADIUS_STEP * radius)
        # A difference magnifies the error of the crossings by as much as its slab is thin.
        thinness = max(step * scale.hazard / _STEP, 1e-100)
        step *= min(self._options.rtol / USUAL_RTOL, 1) ** 0.25
        contest = self._new_contest(
            tuple(y + step * OFFSETS),
            tail,
            means=True,
            single=differences < 2 and thinness > _THINNEST_SINGLE,
            fineness=(_FINER * thinness) ** differences,
        )
        is_smooth = scale.to_cusp > step * OFFSETS[-1]
        return Slabs(contest.winner().estimator, differences, thinness, is_smooth)

    def _run(self, integrand: Any, error_ratio: ErrorRatio[Any], first: int = PILOT) -> Any:
        """For any integrand of `slabs.py`."""
        run = Run(integrand, self.driver.branch(_TERMS_BRANCH), pilot=first)
        read = lru_cache(1)(lambda count: integrand.read(run.tally(count)))

        def reducible_ratio(count: int) -> float:
            """More points are no use against a bias."""
            found = read(count)
            if (ratio := error_ratio(found)) <= 1:
                return ratio
            return min(ratio, error_ratio(replace(found, bias=0 * found.bias)) / _LEAST_NOISE_SHARE)

        return read(self._count or run.size(reducible_ratio, self._options.leeway))

    def _next_to_lower_end(self, y: Array) -> TailEstimates:
        """Continue the left tail as a power of the distance from the lower end.

        That is its limit where the lower end is attained. Where it is not, the tail is closer to
        a log-normal's, and the difference between the two stands as the error.
        """
        nearest = self._nearest
        resolved = np.r_[nearest, nearest + 1, y[y > nearest + 1]]
        steps = (y[y <= nearest + 1] - nearest)[:, None]
        winner = self._contest(tuple(resolved)).winner()
        found = winner.estimates(winner.run.size(lambda n: _usual_ratio(winner.estimates(n))))
        logs, rise = found.log_probability, found.log_probability[1] - found.log_probability[0]
        slope = rise[0] * mills(-ndtri_exp(logs[0, 0]))
        bias = found.bias[0] + (slope * steps[:, 0]) ** 2 / 2
        return replace(
            found,
            log_probability=np.vstack([logs[0] + steps * rise, logs[2:]]),
            bias=np.r_[bias, found.bias[2:]],
            log_stop_loss=None,
        )


def _usual_ratio(found: TailEstimates) -> float:
    errors = np.hypot(stderr(found.log_probability), found.bias)
    return float(np.fmin(errors, np.inf).max()) / USUAL_RTOL
