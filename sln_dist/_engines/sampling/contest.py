"""Estimators compete on pilot runs, and the best runs until it is accurate."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._inputs.options import USUAL_RTOL, Options
from ..._numerics.driver import Driver
from ..._numerics.errors import allowed_error, controlled, log_of, mean_of, median, stderr
from ..._numerics.log import logger
from ..._numerics.run import PATIENCE, PILOT, RATE, Run
from ..interface import Goal, TailEstimates
from .line_estimator import LineEstimator, Parts

_FIXED_BRANCH = 1
_ROOT_ERROR = 1e-10  # relative; what the search along a line can leave in its mass
_CLEARLY_LESS = 6  # errors by which one estimate must fall short of another to be passed over

Build = Callable[[], LineEstimator | None]  # None if it turns out not to suit the event


class Entries(NamedTuple):
    """What a contest needs to know of its estimators."""

    builds: Sequence[Build]  # in order of promise
    options: Options
    rtol: float  # by which they are compared
    price: float  # in pilots: the work that the best so far must need before the next gets one
    trusts_first: Callable[[], bool] = lambda: False  # so that it needs no rival to meet a goal


class Entrant:
    """An estimator and its run."""

    def __init__(self, estimator: LineEstimator, driver: Driver, pilot: int, rtol: float) -> None:
        self._rtol, self.wanted = rtol, cache(self._wanted)
        self.estimator, self.run = estimator, Run(estimator, driver, estimator.rate, pilot)
        self.estimates = cache(self._estimates)

    def is_settled(self, count: int) -> bool:
        """Whether bias outweighs the rest, so that more points would not help."""
        found = self.estimates(count)
        unreached = self.estimator.unreached(found.n) - self.estimator.unreached(np.inf)
        bias = np.maximum(found.bias, median(found.bias))  # the curve mixes the thresholds' errors
        return bool((4 * (stderr(found.log_probability) + unreached) < bias).all())

    def _wanted(self, count: int) -> float:
        """The count at which this stage predicts that the tail and the density meet rtol.

        The thresholds at the ends are left out, since other bands take over there.
        """
        found = self.estimates(count)
        logs, inner = found.log_probability, slice(1, -1) if len(found.bias) > 2 else slice(None)
        errors = np.hypot(stderr(logs), found.bias)[inner]
        rises = np.diff(logs, axis=0)[inner]
        errors = np.r_[errors, stderr(rises) / np.abs(rises[:, 0])]
        allowed = allowed_error(self._rtol, np.sqrt(2 * np.abs(median(logs[:, 0]))))
        ratio = np.fmin(errors / allowed, 1e6).max()
        return float(count * ratio ** (1 / self.run.rate))

    def _estimates(self, count: int) -> TailEstimates:
        estimator, tally = self.estimator, self.run.tally(count)
        size, event = len(estimator.event.x), estimator.event
        units, masses, biases, loss_unit, losses, controls = Parts.of(tally, size, 1)
        if len(controls):
            # A tail near 1 has the noise of the lines' weights, which would swamp its complement.
            tails = masses.mean(axis=1, keepdims=True)
            masses = masses - tails**2 * np.exp(units[:, None]) * (controls[0] - 1)
        rows = np.vstack([masses, losses])
        vectors = mean_of(controlled(rows, controls - 1, tally.n))
        if not vectors[:size, 0].min() > 0:  # regression can overshoot where hits are few
            vectors = mean_of(rows)
        logs, loss = log_of(vectors[:size], units), log_of(vectors[size], loss_unit)
        loss[0] += event.log_unit
        bias = biases.mean(axis=1) / vectors[:size, 0] + estimator.unreached(tally.n) + _ROOT_ERROR
        bias += estimator.epsilon * np.where(vectors[:size, 0] > 0, 1 - logs[:, 0], 0)
        if size > 1:
            bias += estimator.rounding * np.abs(np.gradient(logs[:, 0]) / np.gradient(event.x))
        logger.debug("%s, n=%d: errors of %.1e", estimator, tally.n, median(stderr(logs)))
        return TailEstimates(
            event.tail,
            logs,
            bias,
            tally.n,
            estimator.name,
            log_stop_loss=loss,
            effort=count / self.run.pilot,
            work=self.run.work(count),
        )


class Contest:
    """Runs are kept, so one can serve several goals. No result depends on the earlier ones."""

    def __init__(self, entries: Entries, driver: Driver) -> None:
        self._builds, options, self._rtol, self._price, self._trusts_first = entries
        self._asked_rtol, self._driver = options.rtol, driver
        self._may_settle = options.settled.rtol > self._rtol
        self._entrant = cache(self._new_entrant)
        self._fixed = cache(lambda own: self._enter(own, driver.branch(_FIXED_BRANCH)))

    def winner(self) -> Entrant:
        """The best on the pilot runs."""
        return self._leader({}, None)

    def first(self) -> Entrant:
        return next(filter(None, map(self._entrant, range(len(self._builds)))))

    def fixed(self, count: int) -> TailEstimates:
        """A run of fixed size, which is unbiased since it had no say in the choice."""
        return self._fixed(self.winner().estimator).estimates(count)

    def accurate(self, goal: Goal, allowance: float) -> TailEstimates:
        """Run the leader stage by stage. If its pilot flattered it, another takes over."""
        counts: dict[Entrant, int] = {}
        while True:
            leader = self._leader(counts, goal)
            found = leader.estimates(count := counts[leader])
            work = sum(entrant.run.work(n) for entrant, n in counts.items())
            left = allowance - work + leader.run.work(count)
            following = leader.run.next_count(count, goal.error_ratio(found), left)
            if goal.is_futile(found) or goal.error_ratio(found) <= 1:
                return replace(found, total_work=work)
            if following is None or leader.is_settled(count):
                # The leader has the best prospects, but another may have come further.
                results = [entrant.estimates(n) for entrant, n in counts.items()]
                sound = [own for own in results if not _falls_short(own, found)]
                return replace(min([found, *sound], key=goal.error_ratio), total_work=work)
            counts[leader] = following

    def _new_entrant(self, index: int) -> Entrant | None:
        estimator = self._builds[index]()
        return self._enter(estimator, self._driver) if estimator else None

    def _enter(self, estimator: LineEstimator, driver: Driver) -> Entrant:
        return Entrant(estimator, driver, _first_count(estimator, self._asked_rtol), self._rtol)

    def _leader(self, counts: dict[Entrant, int], goal: Goal | None) -> Entrant:
        """The entrant with least work left, once all that are worth their price have entered.

        `counts` holds the stage that each has reached, and gains the new entrants. One that finds
        clearly less mass than a rival has missed some, which its own error cannot show.
        """

        def latest(entrant: Entrant) -> TailEstimates:
            return entrant.estimates(counts[entrant])

        def wanted(entrant: Entrant) -> float:
            return entrant.wanted(counts[entrant])

        def is_slow(entrant: Entrant) -> bool:
            return entrant.run.work(wanted(entrant)) > PATIENCE

        def rank(entrant: Entrant) -> tuple[bool, float, float]:
            rivals = (latest(other) for other in counts if other is not entrant)
            is_short = any(_falls_short(latest(entrant), rival) for rival in rivals)
            to_do = max(wanted(entrant) - counts[entrant], 0)
            if goal and self._may_settle and all(map(is_slow, counts)):
                # Only the goal knows where a run that settles will end.
                ratio = min(goal.error_ratio(latest(entrant)), 1e6)
                to_do = counts[entrant] * max(ratio ** (1 / RATE) - 1, 0.5) * (ratio > 1)
            return is_short, to_do * entrant.estimator.cost, wanted(entrant)

        for index in range(len(self._builds)):
            if counts:
                leader = min(counts, key=rank)
                is_resolved = np.isfinite(latest(leader).log_probability[:, 0]).any()
                is_cheap = wanted(leader) <= self._price * leader.run.pilot
                if not is_cheap and goal and self._trusts_first():
                    is_cheap = goal.error_ratio(latest(leader)) <= 1
                if is_cheap or (is_resolved and goal and goal.is_futile(latest(leader))):
                    break
            if entrant := self._entrant(index):
                counts.setdefault(entrant, entrant.run.pilot)
        return min(counts, key=rank)


def _first_count(estimator: LineEstimator, rtol: float) -> int:
    """The points of each replicate in a pilot run."""
    if estimator.event.model.rank == 1:  # every point gives the same line
        return 1
    if rtol >= 10 * USUAL_RTOL:
        return PILOT // 2
    # Fewer do not resolve the weights of two or three widened axes. Each replicate then errs up
    # or down by one amount, and 32 such coin tosses fall unevenly too often.
    return 4 * PILOT if estimator.few_axes > 1 else PILOT


def _falls_short(own: TailEstimates, rival: TailEstimates) -> bool:
    """Whether the rival finds more mass than chance can explain."""
    ratio = np.exp(own.log_probability[:, 0] - rival.log_probability[:, 0])
    errors = (np.hypot(stderr(each.log_probability), each.bias) for each in (own, rival))
    noise = np.hypot(np.where(ratio > 0, ratio * next(errors), 0), next(errors))
    return bool((1 - ratio > _CLEARLY_LESS * noise).any())
