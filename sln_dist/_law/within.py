"""The sum given that some terms lie in ranges. It has a model and an engine of its own."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from .._engines.exact import ExactEngine
from .._engines.within.chance import chance_of
from .._engines.within.engine import RangedEngine
from .._engines.within.search import Saddles, centre
from .._engines.within.tilts import Tilts
from .._inputs.options import Options
from .._model.conditioned import Conditioned, least
from .._model.model import PILOT_DRAWS
from .._model.parameters import Parameters
from .._model.pilot import Pilot
from .._model.ranges import Ranges, Walk, walk_through
from .._numerics.errors import ROUNDING, Values, stderr
from .._numerics.locks import cached_property
from .._numerics.points import Stream
from .._numerics.typing import Array
from . import summaries
from .sum import Sum


class RangedSum(Sum):
    """Its `moments` are those before the ranges, and give only the scale."""

    model: Conditioned

    def __init__(self, parameters: Parameters, ranges: Ranges, options: Options) -> None:
        require_sampling(options)
        super().__init__(parameters, options)
        self._ranges, self._facing, self.route = ranges, 1, cache(self._route)
        (walk, A, middle), plain = self.route(None), self.model
        z = _pilot_draws(walk, middle)
        sums = plain.signs @ np.exp(plain.nu[:, None] + A @ z)
        spread = sums.std() or np.inf
        self.chance = chance_of(walk, middle, plain, A, spread, options)
        self._spread = float(self.scaled(spread))
        if not np.isfinite(self.chance.error):
            raise ValueError("These ranges are too unlikely together for double precision.")
        if self.is_constant:  # any terms that cancel have means of their own within the ranges
            self.fixed_terms[parameters.variances * parameters.weights != 0] = np.nan
            return
        nu, signs = np.zeros((2, len(walk.root)))
        nu[held := self.random[walk.kept]], signs[held] = plain.nu, plain.signs
        low, high = (least(walk, nu, side * signs, z) for side in (1, -1))
        model = Conditioned(
            plain.nu,
            plain.Sigma,
            plain.signs,
            log_chance=self.chance.log - np.log(2),  # for bounds, which must hold despite its error
            root=A,
            inequalities=walk.inequalities(),
            moves=A @ z,
            ends=(low, high._replace(x=-high.x)),
            estimated_mean=self.chance.term_means[:, 0].sum(),
        )
        self._facing = -1 if np.isinf(low.x) and np.isfinite(high.x) else 1
        self.model = model = model.mirrored() if self._facing < 0 else model
        self.sign *= self._facing
        if np.isinf(model.lower) and not model.sharp_peak:
            self.model = replace(model, _fitted=Pilot(model).smoothest_coordinate())

    @cached_property
    def engine(self) -> Any:
        if self.is_constant:
            return ExactEngine(self.model)
        return RangedEngine(self.model, self.route, self.chance, self.options)

    @property
    def probability(self) -> Values:
        p, error = np.exp(min(self.chance.log, 0)), self.chance.error
        return Values(p, p * error, self.chance.n, "sampling", error / self.options.rtol, True)

    @property
    def mean(self) -> float:
        return float(self.offset + self.sign * self.scaled(self.model.mean))

    @property
    def term_means(self) -> Array:
        return self.sign * self._facing * self.scaled(self.chance.term_means[:, 0])

    @property
    def mean_errors(self) -> Array:
        means = self.chance.term_means
        rounding = 8 * ROUNDING * np.abs(means[:, 0]).sum()
        return self.scaled(stderr(np.vstack([means.sum(axis=0), means])) + rounding)

    def statistic(self, name: str) -> Values:
        if self.is_constant:
            return summaries.statistic(self, name)
        if name == "m":
            ratio = self.mean_errors[0] / (self.options.rtol * self._spread)
            return Values(
                np.array(self.mean), self.mean_errors[0], self.chance.n, "sampling", ratio
            )
        orders = np.arange(1, 1 + {"s": 3, "k": 4}.get(name, 2))
        found = [summaries.power(self, order, self.mean, self._spread) for order in orders.tolist()]
        return summaries.from_moments(
            name, found, lambda own: np.r_[own * self._spread**orders, np.zeros(4 - len(own))]
        )

    def moment(self, order: int) -> Values:
        if self.is_constant or not order:
            return summaries.exact(np.float64(self.offset) ** order)
        return self.statistic("m") if order == 1 else summaries.power(self, order)

    def _route(self, last: int | None) -> tuple[Walk, Array, Saddles]:
        order = []
        if last is not None:
            usual = self.route(None)[0].leaders().terms
            order = [*usual[usual != last], last]
        walk = walk_through(self.parameters, self._ranges, self.random, order)
        # A constant has a model of one term, which stands for none.
        A = 0 * walk.root[:1] if self.is_constant else walk.root[self.random[walk.kept]]
        return walk, A, centre(walk)


def require_sampling(options: Options) -> None:
    if options.method not in ("auto", "sampling"):
        raise ValueError(
            f"method={options.method!r} cannot keep terms within ranges, which takes sampling. "
            "Use method='auto'."
        )


def _pilot_draws(walk: Walk, middle: Saddles) -> Array:
    """Draws of z, resampled to equal weights. They are the same for every seed."""
    tilts = Tilts(walk, walk.steps, middle.means(walk), np.ones(1))
    log_weight, z = tilts.sample(Stream((0,), replicates=1).points(tilts.dimension, 0, PILOT_DRAWS))
    levels = np.exp(log_weight - log_weight.max()).cumsum()
    picks = levels.searchsorted((np.arange(PILOT_DRAWS) + 0.5) / PILOT_DRAWS * levels[-1])
    return z[:, picks.clip(max=PILOT_DRAWS - 1)]
