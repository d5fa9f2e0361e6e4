"""The estimate at one threshold: choose an estimator by pilot runs, then size its run."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ._driver import Driver, Integrand, Tally
from ._estimators.base import Estimator
from ._estimators.choice import Candidate
from ._normal import mills, quantile
from ._typing import Array, Tail
from ._values import INTERPOLATION, UNREACHED, jet_of_mean, mapped, stderr

PILOT = 128  # points of each replicate
WORK_LIMIT = 1e10  # for one run, in the units of `Integrand.cost`
_RATE = 0.55  # errors are assumed to fall as n to this power, a little faster than at random
_PILOT_BRANCH = 1
_ROOT_ERROR, _SLOPE_ERROR = 1e-9, 1e-7  # relative; what the search along a line can leave


@dataclass(frozen=True)
class Reading:
    """Jets of the log-probability of a tail, and of the density of y over that probability."""

    tail: Tail
    log_tail: Array
    hazard: Array
    n: int
    method: str

    @property
    def sign(self) -> int:
        return 1 if self.tail == "left" else -1

    def log_probability(self, tail: Tail) -> Array:
        """The jet for either tail."""
        log_p = min(self.log_tail[0], 0.0)
        if tail == self.tail:
            return mapped(self.log_tail, log_p, 1.0)
        log_rest = np.log(-np.expm1(log_p)) if log_p > -1 else np.log1p(-np.exp(log_p))
        return mapped(self.log_tail, log_rest, -np.exp(log_p - log_rest))

    @cached_property
    def probit(self) -> Array:
        """g, where the cdf is Φ(g)."""
        g = quantile(self.log_tail[0])
        return self.sign * mapped(self.log_tail, g, mills(-g))

    @cached_property
    def slope(self) -> Array:
        """dg / dy."""
        own = self.sign * self.probit
        ratio = mills(-own[0])
        # The derivative of the ratio cancels badly far out, where its series serves.
        change = 1 + own[0] * ratio if own[0] > -1e3 else own[0] ** -2
        return self.hazard * ratio + mapped(own, 0, self.hazard[0] * change)

    @cached_property
    def tail_error(self) -> float:
        """The relative error of the smaller tail."""
        return _or_infinite(stderr(self.probit) / mills(abs(self.probit[0])))

    @cached_property
    def density_error(self) -> float:
        return _or_infinite(stderr(self.log_tail + self.hazard / self.hazard[0]))

    @property
    def quantile_error(self) -> float:
        """The error of the y at which this probability is reached."""
        return _or_infinite(stderr(self.probit) / abs(self.slope[0]))


def _or_infinite(error: float) -> float:
    return np.inf if np.isnan(error) else float(error)


class Run:
    """Tallies of the first 2^k points of each replicate, kept as they grow.

    A tally is the same whichever others were asked for before it.
    """

    def __init__(self, integrand: Integrand, driver: Driver) -> None:
        self._integrand, self._driver = integrand, driver
        self._tallies: dict[int, Tally] = {}
        self.point_work = integrand.cost * driver.stream.replicates

    def tally(self, count: int) -> Tally:
        if count not in self._tallies:
            done = 1 << (count - 1).bit_length() - 1 if count > PILOT else 0
            rest = self._driver.run(self._integrand, done, count)
            self._tallies[count] = self.tally(done) + rest if done else rest
        return self._tallies[count]

    def size(self, excess: Callable[[int], float]) -> int:
        """A count at which `excess`, the error over its target, is below 1; or the limit.

        Each stage is sized from the one before and aims below the target, so that the run
        seldom ends just because its error happened to look small.
        """
        count = PILOT
        while (ratio := excess(count)) > 1:
            wanted = count * min(1.1 * ratio, 1e6) ** (1 / _RATE)
            limit = WORK_LIMIT / self.point_work
            if wanted > 300 * limit:  # out of reach: do not keep the caller waiting for long
                limit /= 16
            if 2 * count > limit:
                break
            target = min(max(1.4 * wanted, 2 * count), 8 * count, limit)
            count = 1 << int(target).bit_length() - 1
        return count


class Node:
    """Readings at one threshold from the best of the candidates, as accurate as is asked.

    `jacobian` is d ln x / dy, and `blur` is how far rounding may move ln x.
    `excess` gives a reading's error over the usual target.
    """

    def __init__(
        self,
        candidates: Iterable[Candidate],
        driver: Driver,
        excess: Callable[[Reading], float],
        count: int | None = None,
        jacobian: float = 1.0,
        blur: float = 0.0,
    ) -> None:
        self._count, self._jacobian, self._blur = count, jacobian, blur
        self._readings: dict[int, Reading] = {}
        best: tuple[float, Estimator, Run] | None = None
        pilots = np.inf
        for build, price in candidates:
            if pilots > price:
                estimator = build()
                run = Run(estimator, driver)
                needed = self._pilots_needed(estimator, run, excess)
                if best is None or needed * estimator.cost < best[0]:
                    best, pilots = (needed * estimator.cost, estimator, run), needed
                if pilots <= 1:
                    break
        assert best is not None
        _, self.estimator, self._run = best
        if count is not None:
            # A run of fixed size is unbiased only if it had no say in the choice.
            self._run = Run(self.estimator, driver.branch(_PILOT_BRANCH))

    @property
    def rough(self) -> Reading:
        return self._reading(min(PILOT, self._count or PILOT))

    def accurate(self, excess: Callable[[Reading], float]) -> Reading:
        return self._reading(self._count or self._run.size(lambda c: excess(self._reading(c))))

    def _reading(self, count: int) -> Reading:
        if count not in self._readings:
            tally = self._run.tally(count)
            unreached = self.estimator.unreached(tally.n)
            self._readings[count] = self._read(self.estimator, tally, unreached)
        return self._readings[count]

    def _read(self, estimator: Estimator, tally: Tally, unreached: float) -> Reading:
        mass, density = jet_of_mean(tally.means)
        log_tail = mapped(mass, tally.log_unit + np.log(mass[0]), 1 / mass[0])
        hazard = density / mass[0] - mapped(log_tail, 0, density[0] / mass[0])
        log_tail[UNREACHED] = unreached
        # Where sampling leaves no noise, as for perfectly correlated terms, arithmetic does.
        log_tail[INTERPOLATION] = _ROOT_ERROR + self._blur * (abs(hazard[0]) - log_tail[0])
        hazard[INTERPOLATION] = hazard[0] * (_SLOPE_ERROR + self._blur * abs(hazard[0]))
        return Reading(estimator.tail, log_tail, hazard * self._jacobian, tally.n, estimator.name)

    def _pilots_needed(
        self, estimator: Estimator, run: Run, excess: Callable[[Reading], float]
    ) -> float:
        """The size of run that the pilot predicts, as a multiple of the pilot's."""
        tally = run.tally(PILOT)
        reading = self._read(estimator, tally, 0.0)
        ratio = min(excess(reading), 1e6)
        pilots = max(ratio ** (1 / _RATE), 1.0)
        if estimator.unreached(tally.n) > 0:
            allowed = reading.tail_error / ratio if ratio else 0.0
            while estimator.unreached(pilots * tally.n) > allowed / 4 and pilots < 1e9:
                pilots *= 2
        return pilots
