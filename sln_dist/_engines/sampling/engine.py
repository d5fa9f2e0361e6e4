"""The sampling engine: for each question an event, a contest among estimators, and a run."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any, Protocol, TypeVar

import numpy as np
from scipy.special import ndtri_exp

from ..._inputs.options import Options
from ..._model.coordinate import Thresholds
from ..._model.model import Model
from ..._numerics.driver import Integrand, Tally
from ..._numerics.errors import stderr
from ..._numerics.normal import mills
from ..._numerics.run import PILOT, Run
from ..._numerics.typing import Array, Tail
from ..estimator import driver_for, fixed_count
from ..interface import ErrorRatio, LocalScale, TailEstimates, TermMeans, TermProducts
from .choice import Choice
from .contest import Contest
from .estimator import Event, LineEstimator
from .term_means import OFFSETS, InTail, OnBoundary, Products

Result = TypeVar("Result", covariant=True)

# Each threshold costs time, but a band with too few is run in vain. A signed sum needs more.
_NODES, _SIGNED_NODES = 9, 13
_USUAL_RTOL = 1e-3  # a looser one does not loosen the choice of estimator
_PROBITS = np.array([-2.4, -1.4, -0.7, 0, 0.7, 1.4, 2.4])  # that the pilot draws resolve
_RIGHT = 0.5  # the probit from which the right tail is estimated; the left one has only one route
_RESOLVED = 1e-10  # how close to a lower end other than 0, relatively, double precision can work
_LARGEST_SINGLE = 20  # variance, for which the terms stay within the range of single precision
_SINGLE_SHARE = 0.01  # of rtol, that rounding to single precision may cost
_DIFFERENCED_PARTS = 8  # of a range of thresholds, whose masses must each be that accurate
_STEP = 0.25  # between thresholds that are differenced, in units of 1 / hazard, at the usual rtol
_RADIUS_STEP = 0.06  # and at most, in radii, since legs that cancel give the law sharp bends
_WIDE, _NARROWEST = 2.0, 0.1  # probits, and the share of that which still tightens a band's ladder
_FINER = 0.03  # a ladder's tolerance, for each difference that magnifies the error of its crossings
_TERMS_BRANCH = 3
_CONTESTS_KEPT = 2  # so that the pilot that led to a band is not run again


class _Readable(Integrand, Protocol[Result]):
    def read(self, tally: Tally) -> Result: ...


class SamplingEngine:
    def __init__(self, model: Model, options: Options) -> None:
        self.model, self._options, self.driver = model, options, driver_for(options)
        self.nodes = _NODES if model.is_positive else _SIGNED_NODES
        self.replicates = self.driver.stream.replicates
        self._count = fixed_count(options, self.driver)
        self._quantiles = model.rough_quantiles(_PROBITS) + 1e-13 * _PROBITS
        _ = model.ordinary_variances  # now, since every scaled copy of the model shares them
        self._contest = lru_cache(_CONTESTS_KEPT)(self._new_contest)

    def rough_quantiles(self, probits: Array) -> Array:
        return _extended(probits, _PROBITS, self._quantiles)

    def tails(
        self, at: Thresholds, error_ratio: ErrorRatio[TailEstimates], *, stop_loss: bool = False
    ) -> TailEstimates:
        nearest = np.log(_RESOLVED * abs(self.model.lower))
        if at.y[0] < nearest < np.inf:
            return self._next_to_lower_end(at.y, nearest, error_ratio)
        # The narrower a band, the more a bias shows in the density where it blends with the next.
        width = self.rough_probit(at.y[-1]) - self.rough_probit(at.y[0])
        fineness = min(max(width / _WIDE, _NARROWEST), 1)
        contest = self._contest(tuple(at.y), None, stop_loss, fineness=fineness)
        return (
            contest.fixed(error_ratio, self._count)
            if self._count
            else contest.accurate(error_ratio)
        )

    def term_means(
        self, y: float, tail: Tail | None, error_ratio: ErrorRatio[TermMeans], scale: LocalScale
    ) -> TermMeans:
        estimator = self._differencing(y, scale, tail, differences=0 if tail else 1)
        on_boundary = OnBoundary(estimator, self.replicates)
        if tail is None:
            return self._run(on_boundary, error_ratio)
        # A route that is rare for the sum can be much of one term's mean, and needs its points.
        found = self._run(InTail(estimator), error_ratio, 2 * PILOT)
        edge = on_boundary.read(self.driver.run(on_boundary, 0, PILOT // 4)).means[:, 0]
        slopes = (found.means[:, 0] - edge) * (scale.hazard if tail == "right" else -scale.hazard)
        return replace(found, slopes=np.nan_to_num(slopes))

    def term_products(
        self, y: float, order: int, error_ratio: ErrorRatio[TermProducts], scale: LocalScale
    ) -> TermProducts:
        estimator = self._differencing(y, scale, None, differences=1 + order)
        return self._run(Products(estimator, order, self.replicates), error_ratio)

    def sampler(self, y: float, tail: Tail) -> LineEstimator:
        """The best source of weighted draws from a tail, in double precision."""
        return self._new_contest((y,), tail, single=False).winner(_usual_ratio)

    def rough_probit(self, y: float) -> float:
        return float(_extended(np.array(y), self._quantiles, _PROBITS))

    def _new_contest(
        self,
        y: tuple[float, ...],
        tail: Tail | None,
        stop_loss: bool = False,
        *,
        means: bool = False,
        single: bool = True,
        fineness: float = 1.0,
    ) -> Contest:
        at, options = self.model.coordinate.thresholds(np.array(y)), self._options
        probit = self.rough_probit(y[len(y) // 2])
        event = Event.of(self.model, at, tail or ("left" if probit < _RIGHT else "right"))
        dtype = np.float32 if single and self._single_will_do(event, means) else np.float64
        choice = Choice(event, probit, options.rtol, options.qmc, dtype, stop_loss, means, fineness)
        return Contest(choice.candidates(), self.driver, max(options.rtol / _USUAL_RTOL, 1))

    def _single_will_do(self, event: Event, means: bool) -> bool:
        model, rtol = event.model, self._options.rtol
        if model.rank == 1 or model.variances.max() > _LARGEST_SINGLE or self._count:
            return False
        gross = max(np.exp(model.nu).sum() * (not model.is_positive), abs(event.middle))
        # Means in a tail are read at one threshold. All else takes differences within the range.
        resolved = np.ptp(event.x) / (1 if means else _DIFFERENCED_PARTS)
        return bool(gross * np.finfo(np.float32).eps < _SINGLE_SHARE * rtol * resolved)

    def _differencing(
        self, y: float, scale: LocalScale, tail: Tail | None, differences: int
    ) -> LineEstimator:
        step = min(_STEP / scale.hazard, _RADIUS_STEP * scale.radius if differences else np.inf)
        step *= min(self._options.rtol / _USUAL_RTOL, 1) ** 0.25
        contest = self._new_contest(
            tuple(y + step * OFFSETS),
            tail,
            means=tail is not None,
            single=differences < 2,  # a second one would magnify the rounding of the thresholds
            fineness=_FINER**differences,
        )
        return contest.winner(lambda found: _usual_ratio(found) / (1 if tail else 3))

    def _run(
        self, integrand: _Readable[Any], error_ratio: Callable[[Any], float], first: int = PILOT
    ) -> Any:
        run = Run(integrand, self.driver.branch(_TERMS_BRANCH))
        read = lru_cache(1)(lambda count: integrand.read(run.tally(count)))
        return read(self._count or run.size(lambda count: error_ratio(read(count)), first))

    def _next_to_lower_end(
        self, y: Array, nearest: float, error_ratio: ErrorRatio[TailEstimates]
    ) -> TailEstimates:
        """Continue the left tail as a power of the distance from the lower end.

        That is its limit where the lower end is attained. Where it is not, the tail is closer to
        a log-normal's, and the difference between the two stands as the error.
        """
        resolved = np.r_[nearest, nearest + 1, y[y > nearest + 1]]
        steps = (y[y <= nearest + 1] - nearest)[:, None]
        found = self.tails(self.model.coordinate.thresholds(resolved), _usual_ratio)
        logs, rise = found.log_probability, found.log_probability[1] - found.log_probability[0]
        slope = rise[0] * mills(-ndtri_exp(logs[0, 0]))
        bias = found.bias[0] + (slope * steps[:, 0]) ** 2 / 2
        return replace(
            found,
            log_probability=np.vstack([logs[0] + steps * rise, logs[2:]]),
            bias=np.r_[bias, found.bias[2:]],
        )


def _usual_ratio(found: TailEstimates) -> float:
    errors = np.hypot(stderr(found.log_probability), found.bias)
    return float(np.nan_to_num(errors, nan=np.inf).max()) / _USUAL_RTOL


def _extended(at: Array, x: Array, y: Array) -> Array:
    """Linear interpolation, which continues its end segments."""
    k = x[1:-1].searchsorted(at)
    return y[k] + (at - x[k]) * ((y[k + 1] - y[k]) / (x[k + 1] - x[k]))
