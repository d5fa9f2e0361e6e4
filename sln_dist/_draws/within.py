"""Draws within ranges of the terms, and within a tail of the sum too."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._engines.monte_carlo import driver_for
from .._engines.within.search import centre
from .._engines.within.tilts import Tilts, log_gains
from .._law.interface import Sample
from .._law.within import RangedSum
from .._model.model import Model
from .._model.ranges import Walk
from .._numerics.linalg import product
from .._numerics.points import random_bits
from .._numerics.typing import Array, Tail
from .._risk.ranged_scenario import most_likely_z
from . import conditional, user_units
from .envelopes import Proposal

_SLACK = 1e-4  # in the log of a bound, for rounding and for the last digits of its saddle


@dataclass
class _Walks(Proposal):
    """Draws of z, whose weights are 0 outside the ranges or the tail at x."""

    tilts: Tilts
    walk: Walk
    model: Model
    x: float
    tail: Tail
    log_bound: float = 0.0

    def __post_init__(self) -> None:
        self.cost = self.tilts.cost + self.model.draw_cost

    def propose(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        log_weight, z = self.tilts.sample(random_bits(rng, (self.tilts.dimension, count)))
        return np.where(self.holds(z), log_weight - self.log_bound, -np.inf), z

    def holds(self, z: Array) -> np.ndarray:
        if np.isinf(self.x):
            return self.walk.holds(z)
        return self.walk.holds(z) & ((_sums(self.model, z) <= self.x) == (self.tail == "left"))


def sums(law: RangedSum, count: int, rng: Any) -> Array:
    if law.is_constant:
        return np.full(count, law.offset)
    result, own = np.empty(count), user_units.own_generator(rng)
    for start in range(0, count, columns := user_units.MOST_ELEMENTS // max(law.model.A.shape)):
        block = result[start : start + columns]
        z = _sample(law, np.inf, "left", len(block), False, own).logs
        block[:] = law.offset + law.sign * law.scaled(_sums(law.model, z))
    return result


def scenarios(law: RangedSum, x: float, tail: Tail, count: int, exact: bool, state: Any) -> Sample:
    rng = user_units.own_generator(state)
    found = _sample(law, *user_units.event_at(law, x, tail), count, exact, rng)
    found.logs = _all_logs(law, found.logs, rng)
    return found


def most_likely_logs(law: RangedSum, x: float) -> Array:
    return _all_logs(law, most_likely_z(law, x)[:, None], None)[:, 0]


def _all_logs(law: RangedSum, z: Array, rng: np.random.Generator | None) -> Array:
    walk = law.route(None)[0]
    return user_units.all_logs(law.parameters, walk.kept, lambda: walk.root, walk.root @ z, rng)


def _sums(model: Model, z: Array) -> Array:
    return model.signs @ np.exp(model.nu[:, None] + product(model.A, z))


def _sample(
    law: RangedSum, y: float, tail: Tail, size: int, exact: bool, rng: np.random.Generator
) -> Sample:
    """Of z. Rejection is exact, since a walk's weight peaks at its saddle (Botev, 2017)."""
    walk, _, middle = law.route(None)
    x, shifts, shares = np.inf, middle.means(walk), np.ones(1)
    size_of_z = len(shifts)
    if np.isfinite(y):
        x = law.coordinate.origin + float(law.coordinate.from_y(np.array(y), 0.0))
        survey = law.engine.survey(np.array([y]), tail)[1]
        shifts, shares, _ = survey.covering(np.zeros(size_of_z), means=False)
    resampled = _Walks(Tilts(walk, walk.steps, shifts, shares), walk, law.model, x, tail)

    # The bound needs one range for each step. Any others are met by rejection.
    leaders = walk.leaders()
    saddle = centre(leaders) if len(walk.rows) > walk.steps else middle
    means = saddle.means(leaders)
    peak = -log_gains(leaders, saddle.z[: walk.steps], means[: walk.steps, :, None]).item()
    tilts = Tilts(leaders, walk.steps, means, np.ones(1))
    envelope = replace(resampled, tilts=tilts, log_bound=peak + _SLACK)

    work = conditional.affordable_work(size, envelope.cost)
    log_p = conditional.pilot_run(resampled, size, work, rng)
    workers = driver_for(law.options).workers
    region = conditional.Region(np.zeros(size_of_z), np.eye(size_of_z), resampled.holds, workers)
    return conditional.drawn(region, envelope, resampled, log_p, size, exact, work, rng)
