"""Estimators compete on pilot runs, and the best runs until it is accurate."""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from ..._numerics.driver import Driver
from ..._numerics.errors import controlled, log_of, mean_of, median, stderr
from ..._numerics.run import PILOT, Run
from ..interface import ErrorRatio, TailEstimates
from .choice import Candidate
from .estimator import LineEstimator

_FIXED_BRANCH = 1
_ROOT_ERROR = 1e-10  # relative; what the search along a line can leave in its mass
_RANDOM_RATE = 0.5  # that of independent points, which Sobol' points hardly ever fall below
_TELLING_GROWTH = 8  # of a run, over which its rate shows through the noise of its errors
_CLEARLY_LESS = 6  # errors by which one estimate must fall short of another to be passed over


class Entrant:
    """An estimator and its run."""

    def __init__(self, estimator: LineEstimator, driver: Driver) -> None:
        self.estimator, self.run = estimator, Run(estimator, driver, estimator.rate)
        self.estimates = cache(self._estimates)

    def is_settled(self, count: int) -> bool:
        """Whether bias outweighs the rest, so that more points would not help."""
        found = self.estimates(count)
        unreached = self.estimator.unreached(found.n) - self.estimator.unreached(np.inf)
        bias = np.maximum(found.bias, median(found.bias))  # the curve mixes the thresholds' errors
        return bool((4 * (stderr(found.log_probability) + unreached) < bias).all())

    def pilots_needed(self, count: int, error_ratio: float) -> float:
        """The size of run that this stage predicts, as a multiple of a pilot's."""
        found, growth = self.estimates(count), min(error_ratio, 1e6) ** (1 / self._rate(count))
        if error_ratio > 1:
            allowed = np.hypot(stderr(found.log_probability), found.bias).max() / error_ratio
            while np.max(self.estimator.unreached(growth * found.n)) > allowed / 3 and growth < 1e9:
                growth *= 2
        return growth * count / PILOT

    def _rate(self, count: int) -> float:
        """The estimator's usual rate, unless its error has fallen more slowly since the pilot."""
        if count < _TELLING_GROWTH * PILOT:
            return self.run.rate
        first, last = (stderr(self.estimates(n).log_probability).max() for n in (PILOT, count))
        if not (0 < first < np.inf and 0 < last < np.inf):
            return self.run.rate
        seen = np.log(first / last) / np.log(count / PILOT)
        return float(np.clip(seen, _RANDOM_RATE, self.run.rate))

    def _estimates(self, count: int) -> TailEstimates:
        estimator, tally = self.estimator, self.run.tally(count)
        size, event = len(estimator.event.x), estimator.event
        edges = 0, size, 2 * size, 2 * size + estimator.controls, None
        masses, biases, controls, losses = (tally.means[a:b] for a, b in pairwise(edges))
        rows = np.vstack([masses, losses])
        vectors = mean_of(controlled(rows, controls - 1, tally.n))
        if not vectors[:, 0].min() > 0:  # regression can overshoot where hits are few
            vectors = mean_of(rows)
        logs = log_of(vectors, np.r_[tally.log_units[:size], tally.log_units[-1:][: len(losses)]])
        logs[size:, 0] += event.log_unit
        bias = biases.mean(axis=1) / vectors[:size, 0] + estimator.unreached(tally.n) + _ROOT_ERROR
        if size > 1:
            bias += estimator.blur * np.abs(np.gradient(logs[:size, 0]) / np.gradient(event.x))
        loss = logs[size] if len(losses) else None
        return TailEstimates(event.tail, logs[:size], bias, tally.n, estimator.name, None, loss)


class Contest:
    """Each result is the same whichever others were asked for before it.

    `strictness` tightens the target by which rivals are called in: a loose one must not settle for
    the first estimator, whose error may be heavy-tailed.
    """

    def __init__(self, candidates: Sequence[Candidate], driver: Driver, strictness: float) -> None:
        self._candidates, self._driver, self._strictness = candidates, driver, strictness
        self._built: dict[int, Entrant | None] = {}

    def winner(self, error_ratio: ErrorRatio[TailEstimates]) -> LineEstimator:
        """The best estimator on the pilot runs."""
        return self._leader({}, error_ratio)[0].estimator

    def fixed(self, error_ratio: ErrorRatio[TailEstimates], count: int) -> TailEstimates:
        """A run of fixed size, which is unbiased since it had no say in the choice."""
        entrant = Entrant(self.winner(error_ratio), self._driver.branch(_FIXED_BRANCH))
        return entrant.estimates(count)

    def accurate(self, error_ratio: ErrorRatio[TailEstimates]) -> TailEstimates:
        """Run the leader stage by stage. If its pilot flattered it, another takes over."""
        counts: dict[Entrant, int] = {}
        while True:
            leader, ratio = self._leader(counts, error_ratio)
            following = leader.run.next_count(counts[leader], ratio)
            if following is None or leader.is_settled(counts[leader]):
                return leader.estimates(counts[leader])
            counts[leader] = following

    def _leader(
        self, counts: dict[Entrant, int], error_ratio: ErrorRatio[TailEstimates]
    ) -> tuple[Entrant, float]:
        """The entrant with least work left, once all that are worth their price have entered.

        `counts` holds the stage that each has reached, and gains the new entrants. One that finds
        clearly less mass than a rival has missed some, which its own error cannot show.
        """
        ratio = cache(lambda entrant: error_ratio(entrant.estimates(counts[entrant])))

        @cache
        def pilots(entrant: Entrant) -> float:
            return entrant.pilots_needed(counts[entrant], self._strictness * ratio(entrant))

        def rank(entrant: Entrant) -> tuple[bool, float, float]:
            own = entrant.estimates(counts[entrant])
            rivals = (other.estimates(n) for other, n in counts.items() if other is not entrant)
            is_short = any(_falls_short(own, rival) for rival in rivals)
            # A ratio of 0 gives the band up, which a newcomer's pilot must not do for the others.
            is_short |= counts[entrant] == PILOT and not ratio(entrant)
            to_do = pilots(entrant) - counts[entrant] / PILOT
            return is_short, max(to_do * entrant.estimator.cost, 0), ratio(entrant)

        for index, (build, price) in enumerate(self._candidates):
            if counts and pilots(min(counts, key=rank)) <= max(price, 1):
                continue
            if index not in self._built:
                estimator = build()
                self._built[index] = None if estimator is None else Entrant(estimator, self._driver)
            if entrant := self._built[index]:
                counts.setdefault(entrant, PILOT)
        leader = min(counts, key=rank)
        return leader, ratio(leader)


def _falls_short(own: TailEstimates, rival: TailEstimates) -> bool:
    """Whether the rival finds more mass than chance can explain."""
    ratio = np.exp(own.log_probability[:, 0] - rival.log_probability[:, 0])
    errors = (np.hypot(stderr(each.log_probability), each.bias) for each in (own, rival))
    noise = np.hypot(np.nan_to_num(ratio * next(errors)), next(errors))
    return bool((1 - ratio > _CLEARLY_LESS * noise).any())
