"""The chance of the ranges, and the terms' means within them. One run gives them all."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._inputs.options import Options
from ..._model.model import Model
from ..._model.ranges import Walk
from ..._numerics.driver import weighted
from ..._numerics.errors import ROUNDING, UNRESOLVED, mean_of, ratio_of, stderr
from ..._numerics.linalg import product
from ..._numerics.run import Run
from ..._numerics.typing import Array, Bits
from ..monte_carlo import driver_for, fixed_count
from ..sampling.lines.axes import WIDENING
from .search import Saddles
from .tilts import Tilts

_BRANCH = 5
_ERROR_SHARE = 0.1  # of rtol, since these errors enter every other value
_HEAVY = 1.0  # the variance from which a term owes much of its mean to draws that need a shift
# A replicate's error comes from its outermost points, and is skewed. With few steps, stretching
# their scores cures that. With more, its weights would be most of the noise, so the spread is taken
# over many replicates.
_FEW_STEPS, _REPLICATES = 2, 128


class Chance(NamedTuple):
    log: float
    error: float  # of that log
    term_means: Array  # the error vectors of the model's signed terms
    n: int


class _Means:
    """An `Integrand`: the weight, and its product with each term's mean given the steps."""

    def __init__(self, walk: Walk, centre: Saddles, model: Model, A: Array, qmc: bool) -> None:
        self._A, free = np.split(A, [walk.steps], axis=1)
        self._logs = (model.nu + np.square(free).sum(axis=1) / 2)[:, None]
        shift = centre.means(walk)[: walk.steps]
        # Weighting by a term shifts z by its row.
        heavy = self._A[np.square(self._A).sum(axis=1) > _HEAVY].T
        shares = np.r_[1 + heavy.shape[1], np.ones(heavy.shape[1])]
        self._tilts = Tilts(walk, walk.steps, np.hstack([shift, shift + heavy]), shares)
        self._widened = np.full(walk.steps, WIDENING if qmc and walk.steps <= _FEW_STEPS else 1)
        self.dimension, self.cost = self._tilts.dimension, self._tilts.cost + 15 * model.size

    def weigh(self, points: Bits) -> tuple[Array, Array]:
        log_weight, z = self._tilts.sample(points, self._widened)
        terms = np.exp(self._logs + product(self._A, z))
        return weighted(log_weight, np.vstack([np.ones(len(log_weight)), terms]))


def chance_of(
    walk: Walk, centre: Saddles, model: Model, A: Array, spread: float, options: Options
) -> Chance:
    """`A` has the walk's rows for the model's terms. The sum's mean is held to its `spread`."""
    driver = driver_for(options).branch(_BRANCH)
    if options.n is None:
        driver = replace(driver, stream=replace(driver.stream, replicates=_REPLICATES))
    run = Run(_Means(walk, centre, model, A, options.qmc), driver)
    # A range's width is the difference of two rounded logs.
    ends = np.abs([walk.low, walk.high])
    rounding = ROUNDING * ((1 + ends.min(axis=0, initial=1e9)) / (walk.high - walk.low)).sum()

    def read(count: int) -> Chance:
        tally = run.tally(count)
        vectors = mean_of(tally.means)
        log = float(np.log(vectors[0, 0]) + tally.log_units[0])
        error = float(np.fmin(stderr(vectors[0]) / vectors[0, 0], np.inf))
        means = ratio_of(vectors[1:], vectors[0]) * model.signs[:, None]
        return Chance(log, error if error < UNRESOLVED else np.inf, means, tally.n)

    def error_ratio(count: int) -> float:
        found = read(count)
        worst = np.fmax(found.error, stderr(found.term_means.sum(axis=0)) / spread)
        return float(worst / (_ERROR_SHARE * options.rtol))

    found = read(fixed_count(options, driver) or run.size(error_ratio, options.leeway))
    return found._replace(error=found.error + rounding + ROUNDING * (8 + abs(found.log)))
