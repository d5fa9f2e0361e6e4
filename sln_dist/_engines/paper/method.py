"""The paper's methods: a run of one named estimator at each threshold."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._inputs.options import Options
from ..._model.model import Model
from ..._numerics.errors import BIAS, ROUNDING, log_of, mapped, mean_of, ratio_of, stderr, with_bias
from ..._numerics.locks import cached_property
from ..._numerics.normal import mills, quantile
from ..._numerics.run import PILOT, Run
from ..._numerics.typing import Array, Tail
from ..monte_carlo import PointEstimator, driver_for, fixed_count
from .sequential import Sequential, Tilted
from .stratified import Stratified

METHODS = ("sequential", "tilted", "stratified")
_ALLOTMENT_BRANCH = 2


@dataclass(frozen=True)
class PointEstimate:
    """Error vectors of a tail's log-probability, and of the density of y over that probability."""

    tail: Tail
    log_tail: Array
    hazard: Array
    n: int

    def log_probability(self, tail: Tail) -> Array:
        """The error vector for either tail."""
        log_p = min(self.log_tail[0], 0.0)
        if tail == self.tail:
            return mapped(self.log_tail, log_p, 1.0)
        log_rest = np.log(-np.expm1(log_p)) if log_p > -1 else np.log1p(-np.exp(log_p))
        return mapped(self.log_tail, log_rest, -np.exp(log_p - log_rest))

    @cached_property
    def probit(self) -> Array:
        """g, where the cdf is Φ(g)."""
        g = quantile(self.log_tail[0])
        return (1 if self.tail == "left" else -1) * mapped(self.log_tail, g, mills(-g))

    @property
    def tail_error(self) -> float:
        """The relative error of the smaller tail."""
        return _or_infinite(stderr(self.probit) / mills(abs(self.probit[0])))

    @property
    def density_error(self) -> float:
        return _or_infinite(stderr(self.log_tail + self.hazard / self.hazard[0]))


class PaperMethod:
    def __init__(self, model: Model, options: Options) -> None:
        if not model.is_positive:
            raise ValueError(
                f"method={options.method!r} needs positive weights. "
                "Use method='auto' or 'sampling'."
            )
        self.model, self.options, self._driver = model, options, driver_for(options)
        self.replicates = self._driver.stream.replicates

    def estimate(self, y: float, error_ratio: Callable[[PointEstimate], float]) -> PointEstimate:
        log_x = float(self.model.coordinate.thresholds(np.array([y])).log_size[0])
        estimator = self._estimator(log_x)
        run = Run(estimator, self._driver)

        def read(count: int) -> PointEstimate:
            tally = run.tally(count)
            mass, density = with_bias(mean_of(tally.means), 0.0)
            log_tail, hazard = log_of(mass, tally.log_units[0]), ratio_of(density, mass)
            rounding = ROUNDING * (1 + abs(log_x)) * (1 + abs(np.nan_to_num(hazard[0])))
            log_tail[BIAS] = estimator.unreached(tally.n) + rounding
            return PointEstimate(estimator.tail, log_tail, hazard * np.exp(y - log_x), tally.n)

        if count := fixed_count(self.options, self._driver):
            return read(count if error_ratio(read(min(count, PILOT))) else min(count, PILOT))
        return read(run.size(lambda count: error_ratio(read(count)), self.options.leeway))

    def _estimator(self, log_x: float) -> PointEstimator:
        if self.options.method == "stratified":
            return Stratified(self.model, log_x, self._driver.branch(_ALLOTMENT_BRANCH))
        return (Tilted if self.options.method == "tilted" else Sequential)(self.model, log_x)


def _or_infinite(error: float) -> float:
    return np.inf if np.isnan(error) else float(error)
