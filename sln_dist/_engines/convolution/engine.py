"""The engine that convolves: which grids a question needs."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.special import log_ndtr

from ..._inputs.options import Options
from ..._model.coordinate import Thresholds
from ..._model.model import Model
from ..._numerics.locks import Lock, cached_property
from ..._numerics.typing import Array, Tail
from ..interface import (
    BLEND_SHARE,
    ErrorRatio,
    Goal,
    LocalScale,
    TailEstimates,
    TermMeans,
    TermProducts,
)
from ..sampling.engine import SamplingEngine
from .grid import MOST_DIGITS, REACHES, Reach, twin_grids
from .laplace.inversion import InversionError
from .laplace.leaf import INVERSION_REACH, LaplaceSum
from .laplace.pool import POOL_DEPTH, POOL_ERROR, Pool
from .passes import Convolution
from .plan import Plan
from .tree import Tree, find_tree, with_sides
from .whole import Whole

Estimates = TypeVar("Estimates", TailEstimates, TermMeans)

METHOD = "convolution"
# Fewer digits save little time, and often need a second try. Where one inversion gives the whole
# sum, more digits cost nothing, and they sharpen the means of minor terms.
LEAST_DIGITS, LEAST_DIGITS_WITHOUT_STEPS = 5, 8
# Where inversion reaches but falls short of rtol, the last digits are worth no more steps.
MOST_STEPS = 5000
LEAST_POOLED_RTOL = 10 * POOL_ERROR  # since the density's error is a few times the tail's
WORTH_HALVING = 1.0  # scores of a band that must lie within the reach of inversion
LEAST_SHARE = 1e-30  # of the sum. A smaller term's mean has only an absolute accuracy
PEAK_SCORE = 3.0  # with no noise to fear, the coordinate can resolve more of the peak at 0
# Every step of a path waits for the last, while its terms move almost as one and are easy to
# sample. For these lengths, variances and tolerances, sampling is two to five times as fast.
SAMPLED_PATH, SAMPLED_VARIANCE, SAMPLED_RTOL = (100, 500), 1.0, 1e-4


class Extent(NamedTuple):
    """The part of the law on which an answer depends.

    A mean depends on larger outcomes than a probability does. So on the side where the terms are
    large, the grid must reach a `margin` past both the thresholds and the score `least`.
    """

    ends: Array  # the lowest and the highest threshold
    least: float = 0.0
    margin: float = 0.0


class ConvolutionEngine:
    replicates = 0
    nodes: tuple[int, ...] = (20,)
    has_cheap_bands = True

    def __init__(self, model: Model, options: Options, tree: Tree | None = None) -> None:
        if not model.is_positive:
            model = model.with_coordinate(model.peak.coordinate(PEAK_SCORE))
        self.model, self._options, self._tree = model, options, tree or _required_tree(model)
        self._sigma, self._log_means = np.sqrt(model.variances), model.nu + model.variances / 2
        self._laws: dict[tuple[int, Reach, bool], Whole] = {}
        self._pools: list[LaplaceSum] = []
        self._lock = Lock()  # a thread waits for a law that another is building

    def rough_quantiles(self, probits: Array) -> Array:
        return np.interp(probits, self._body.scores, self._body.points)

    def rough_tails(self, at: Thresholds) -> TailEstimates:
        return self._answer(partial(self._tails, at.y, False), lambda _: 0.0, Extent(at.y[[0, -1]]))

    def tails(self, at: Thresholds, goal: Goal, allowance: float) -> TailEstimates:
        extent, stop_loss = Extent(at.y[[0, -1]]), goal.needs_stop_loss
        if stop_loss and self._is_unbounded(self._side(at.y)):
            # A term's mean comes from around the score sigma, and has faded by 1.5 sigma.
            extent = extent._replace(least=self._sigma.max(), margin=self._sigma.max() / 2)
        estimate = partial(self._tails, at.y, stop_loss)
        inner, outer = self._depths(extent)
        if self._can_invert(extent) and inner + WORTH_HALVING < INVERSION_REACH.left < outer:
            found = replace(estimate(self._body), prefers_halves=True)
            if goal.is_futile(found):
                return found

        def error_ratio(found: TailEstimates) -> float:
            return 0.0 if goal.is_futile(found) else goal.error_ratio(found) / BLEND_SHARE

        return self._answer(estimate, error_ratio, extent)

    def term_means(
        self, y: float, tail: Tail | None, error_ratio: ErrorRatio[TermMeans], scale: LocalScale
    ) -> TermMeans:
        # Weighting by one term moves the scores up by its sigma, on top of the event's own depth.
        extent = Extent(np.full(2, y), least=self._sigma.max() / 2, margin=self._sigma.max())
        estimate = partial(self._term_means, y, tail)
        # Moving the means to their known total can double their errors.
        return self._answer(estimate, lambda found: 2 * error_ratio(found), extent, pools=False)

    def term_products(
        self, y: float, order: int, error_ratio: ErrorRatio[TermProducts], scale: LocalScale
    ) -> TermProducts:
        """The tree has no pass for pairs of terms, so these are sampled."""
        return SamplingEngine(self.model, self._options).term_products(y, order, error_ratio, scale)

    # Estimates from one law

    def _tails(self, y: Array, stop_loss: bool, law: Whole) -> TailEstimates:
        tail = self._side(y)
        log_p, log_density, loss = law.log_probability(y, tail), law.log_density(y), None
        error = np.maximum(law.error(y), np.abs(log_p[0] - log_p[1]))
        if stop_loss:
            end = 0 if tail == "left" else -1
            loss, other = law.log_stop_loss(y[[end]], tail)
            error[end] = max(error[end], abs(loss - other)[0], law.stop_loss_error(y[end], tail))
            if self._is_unbounded(tail):
                error[end] += np.exp(np.log(law.lost_shares) + self._log_means - loss[0]).sum()
        bias = error + self._shared_error(law, log_p[0], log_density[0])
        return TailEstimates(
            tail, log_p[0, :, None], bias, 0, METHOD, log_density[0, :, None], loss
        )

    def _term_means(self, y: float, tail: Tail | None, law: Whole) -> TermMeans:
        at, side = np.array([y]), law.smaller_tail(y)
        log_sizes = np.r_[self._log_means, self.model.coordinate.log_jacobian(at)]
        least_share = max(np.exp(self.model.nu.min() - np.logaddexp.reduce(log_sizes)), LEAST_SHARE)
        means, error, slopes = law.term_means(y, tail, least_share)
        total, log_p = np.abs(means).sum(), law.log_probability(at, side)[0]
        # One term's error can vanish by chance, so the typical one counts too.
        typical = error.sum() / total + law.error(at)
        typical += self._shared_error(law, log_p, law.log_density(at)[0])
        bias = error + typical * np.maximum(np.abs(means), least_share * total)
        # Part of each mean lies beyond the grid. The event is at most certain there, and in the
        # left tail of a positive sum it is no more likely there than elsewhere.
        log_lost = np.logaddexp(np.log(law.lost_shares), log_ndtr(self._sigma - law.last_score))
        bias += np.exp(self._log_means + log_lost - log_p * self._is_unbounded(side))
        return TermMeans(means[:, None], bias, 0, METHOD, slopes)

    def _shared_error(self, law: Whole, log_p: Array, log_density: Array) -> Array:
        """The relative error of a tail that both grids make alike.

        It comes from the mass that inversion loses, and from the tree's distance from Sigma, by
        ∂P/∂Σᵢⱼ = ½ ∂²P/∂nuᵢ∂nuⱼ.
        """
        error = np.exp(np.log(law.lost_mass) - log_p) + POOL_ERROR * law.pools
        if self._tree.rounding:
            low, high = self.rough_quantiles(np.array([-1.0, 0.0]))
            curvature = np.exp(2 * (log_density - log_p)) + (high - low) ** -2
            error += self._tree.rounding / 2 * curvature
        return error

    def _side(self, y: Array) -> Tail:
        return self._body.smaller_tail((y[0] + y[-1]) / 2)

    def _is_unbounded(self, tail: Tail) -> bool:
        return tail == "right" or self._tree.is_signed

    # Which law

    def _answer(
        self,
        estimate: Callable[[Whole], Estimates],
        ratio: ErrorRatio[Estimates],
        extent: Extent,
        pools: bool = True,
    ) -> Estimates:
        """By Laplace inversion where it is good enough, and otherwise by adding terms in pairs."""
        if self._can_invert(extent) and self._depths(extent)[1] <= INVERSION_REACH.left:
            first, first_ratio = self._refine(estimate, ratio, INVERSION_REACH, False)
            if self._inverting_plan.pairwise_steps > MOST_STEPS:
                return first
        elif pools and self._may_pool:
            first, first_ratio = self._refine(estimate, ratio, self._reach(extent, True), True)
        else:
            return self._refine(estimate, ratio, self._reach(extent, False), False)[0]
        if first_ratio <= 1:
            return first
        paired, paired_ratio = self._refine(estimate, ratio, self._reach(extent, False), False)
        return first if first_ratio < paired_ratio else paired

    @cached_property
    def _may_pool(self) -> bool:
        """Whether there are enough terms that differ. Like ones are doubled up for less."""
        if self._body.reach != INVERSION_REACH or self._options.rtol < LEAST_POOLED_RTOL:
            return False
        sums = self._inverting_plan.laplace_sums
        return any(leaf.distinct_terms > 2 * Pool.LEAST_SIZE for leaf in sums)

    def _can_invert(self, extent: Extent) -> bool:
        """Whether the body is built by inversion, and that reaches the means that are wanted."""
        return (
            self._body.reach == INVERSION_REACH
            and extent.least + extent.margin <= INVERSION_REACH.right
        )

    def _depths(self, extent: Extent) -> Array:
        """The sizes of its ends' scores, the smaller first."""
        return np.sort(np.abs(self._body.rough_scores(extent.ends)))

    def _refine(
        self,
        estimate: Callable[[Whole], Estimates],
        error_ratio: ErrorRatio[Estimates],
        reach: Reach,
        pools: bool,
    ) -> tuple[Estimates, float]:
        """Add digits until the error is small enough, or no longer falls."""
        best = estimate(self._law(reach, pools))
        ratio = error_ratio(best)
        for more_digits in range(2, MOST_DIGITS, 2):
            if ratio <= 1:
                break
            finer = estimate(self._law(reach, pools, more_digits))
            finer_ratio = error_ratio(finer)
            if not finer_ratio < ratio / 2:
                return (finer, finer_ratio) if finer_ratio < ratio else (best, ratio)
            best, ratio = finer, finer_ratio
        return best, ratio

    def _reach(self, extent: Extent, pools: bool) -> Reach:
        """The least that covers the extent. Each deeper law tells better how deep it lies."""
        ends, least, margin = extent
        # A positive sum exceeds x more often than any one term does.
        most = np.inf if self._tree.is_signed else np.min((ends[1] - self.model.nu) / self._sigma)
        law, tiers = self._body, np.full(2, -1)
        while True:
            low, high = law.rough_scores(ends)
            if self._tree.is_signed:  # each of its tails needs both tails of the two sides
                left = right = max(-low, high, least) + margin
            else:
                left, right = -low, max(min(high, most), least) + margin
            if pools and right > REACHES[0]:  # the heavy terms take their steps once for all depths
                right = max(right, POOL_DEPTH)
            needed = np.searchsorted(REACHES[:-1], [left, right])
            if np.all(needed <= tiers):
                return law.reach
            tiers = np.maximum(tiers, needed)
            law = self._law(Reach(REACHES[tiers[0]], REACHES[tiers[1]]), pools)

    @cached_property
    def _body(self) -> Whole:
        if self._inverting_plan.laplace_sums:
            with suppress(InversionError):
                if (law := self._law(INVERSION_REACH)).is_sound:
                    return law
        return self._law(Reach(REACHES[0], REACHES[0]))

    def _law(self, reach: Reach, pools: bool = False, more_digits: int = 0) -> Whole:
        """One that cannot pool its terms adds them in pairs."""
        key = more_digits, reach, pools and max(reach) <= POOL_DEPTH
        if key not in self._laws:
            with self._lock:
                if key not in self._laws:
                    self._laws[key] = self._new_law(*key)
        return self._laws[key]

    def _new_law(self, more_digits: int, reach: Reach, pools: bool) -> Whole:
        def law(plan: Plan) -> Whole:
            least = LEAST_DIGITS if plan.rounds or pools else LEAST_DIGITS_WITHOUT_STEPS
            digits = max(round(-np.log10(self._options.rtol)), least) + more_digits
            return Whole(Convolution(plan, twin_grids(min(digits, MOST_DIGITS), reach)))

        if not pools:
            return law(self._inverting_plan if reach == INVERSION_REACH else self._pairwise_plan)
        with suppress(InversionError):
            plan = Plan(self._tree, self.model, reach)
            for pool in plan.laplace_sums:
                pool.borrow_inversions([*self._inverting_plan.laplace_sums, *self._pools])
            self._pools += plan.laplace_sums
            if (pooled := law(plan)).is_sound:
                return pooled
        return self._law(reach, False, more_digits)

    @cached_property
    def _inverting_plan(self) -> Plan:
        return Plan(self._tree, self.model, INVERSION_REACH)

    @cached_property
    def _pairwise_plan(self) -> Plan:
        plan = self._inverting_plan
        return Plan(self._tree, self.model, None) if plan.laplace_sums else plan


def convolution_if_better(model: Model, options: Options) -> ConvolutionEngine | None:
    """The engine, unless Sigma is no tree or sampling would be the faster."""
    if not (tree := _tree_of(model)):
        return None
    is_easy = model.is_positive and model.variances.max() <= SAMPLED_VARIANCE
    is_cheap = model.size <= SAMPLED_PATH[1] and options.rtol >= SAMPLED_RTOL
    if is_easy and is_cheap and tree.height > SAMPLED_PATH[0]:
        return None
    return ConvolutionEngine(model, options, tree)


def _tree_of(model: Model) -> Tree | None:
    tree = find_tree(model.covariance)
    return tree if tree is None or model.is_positive else with_sides(tree, model.signs)


def _required_tree(model: Model) -> Tree:
    if tree := _tree_of(model):
        return tree
    if find_tree(model.covariance):
        raise ValueError(
            'With weights of both signs, method="convolution" needs every long term to have the '
            "same covariance with every short term, and less than its own variance. "
            'Use method="auto" or "sampling".'
        )
    raise ValueError(
        'method="convolution" needs a Sigma that is a tree, such as that of independent '
        "terms, equal covariances, nested sectors or a Brownian path: Sigma[i, j] ≥ 0 and "
        'Sigma[i, j] ≥ min(Sigma[i, k], Sigma[k, j]). Use method="auto" or "sampling".'
    )
