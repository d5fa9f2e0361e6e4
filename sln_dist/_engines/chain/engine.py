"""The engine for a chain: which lattices a band needs, and when the sampler must take over."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.special import log_ndtr

from ..._inputs.options import USUAL_RTOL, Options
from ..._model.coordinate import Thresholds
from ..._model.model import Model
from ..._numerics.log import logger
from ..._numerics.run import WORK_LIMIT
from ..._numerics.typing import Array
from ..interface import BLEND_SHARE, Goal, TailEstimates
from ..sampling.engine import SamplingEngine
from .chain import Chain
from .focus import left_focus, right_focus
from .lattice import Lattice
from .recursion import log_stop_loss, work

METHOD = "recursion"
_FINER, _RATE = 1.3, 3.0  # each lattice than the last. That doubles the work, and gains a digit
# The work for each term of a band at the usual rtol, with which sampling would mostly do as well.
_BUDGETS = {"left": 1.5e6, "right": 4e6}
_KEPT = 256  # recursions, each of which leaves a small spline


class ChainEngine(SamplingEngine):
    """It samples the terms' means, and any band whose lattices would be too large."""

    def __init__(self, model: Model, options: Options, chain: Chain) -> None:
        super().__init__(model, options)
        self._chain, self._log_stop_loss = chain, lru_cache(_KEPT)(log_stop_loss)
        self._first_lattice = lru_cache(_KEPT)(self._new_lattice)

    def rough_tails(self, at: Thresholds) -> TailEstimates:
        return next(self._estimates(at.y, 1.0), None) or super().rough_tails(at)

    def tails(self, at: Thresholds, goal: Goal, allowance: float) -> TailEstimates:
        results = []
        for found in self._estimates(at.y, allowance):
            if goal.is_futile(found) or goal.error_ratio(found) <= BLEND_SHARE:
                return found
            results.append(found)
        if results and goal.error_ratio(results[-1]) <= 1:
            return results[-1]
        return min([super().tails(at, goal, allowance), *results], key=goal.error_ratio)

    def _estimates(self, y: Array, allowance: float) -> Iterator[TailEstimates]:
        """Ever finer. The error of each is its worst difference from the one before."""
        for (coarse, _), (fine, spent) in pairwise(self._lattices(y[0], y[-1], allowance)):
            logs, tail = self._logs(fine, y), fine.focus.tail
            gap = np.abs(logs - self._logs(coarse, y)).max()
            size = len(fine.sums), fine.score_count
            logger.debug("%s on %d sums and %d scores: errors of %.1e", METHOD, *size, gap)
            if np.isfinite(gap):
                losses, p, density = np.pad(logs[..., None], [(0, 0), (0, 0), (0, self.replicates)])
                bias, loss = gap + _shared_error(fine, logs), losses[0 if tail == "left" else -1]
                yield TailEstimates(tail, p, bias, 0, METHOD, density, loss, work=spent, rate=_RATE)

    def _logs(self, lattice: Lattice, y: Array) -> Array:
        """Those of the stop-loss, of the tail and of the density of y, in rows."""
        if (spline := self._log_stop_loss(lattice)) is None:
            return np.full((3, len(y)), np.nan)
        level, slope, bend = (spline(np.exp(y), order) for order in range(3))
        inward = slope if lattice.focus.tail == "left" else -slope
        return np.array([level, level + np.log(inward), level + np.log(bend + slope**2) + y])

    def _lattices(self, low: float, high: float, limit: float) -> Iterator[tuple[Lattice, float]]:
        """Those that the budget covers, each with the share of the work limit spent so far."""
        lattice, spent = self._first_lattice(low, high), 0.0
        # Sampling slows far more than the lattices do as rtol falls.
        strictness = max(USUAL_RTOL / self._options.rtol, 1)
        limit = min(limit, _BUDGETS[lattice.focus.tail] * self.model.size * strictness / WORK_LIMIT)
        while lattice.fits and (spent := spent + work(lattice) / WORK_LIMIT) <= limit:
            yield lattice, spent
            lattice = replace(lattice, fineness=_FINER * lattice.fineness)

    def _new_lattice(self, low: float, high: float) -> Lattice:
        focus = left_focus if self.smaller_tail((low + high) / 2) == "left" else right_focus
        return Lattice(self._chain, focus(self._chain, np.exp([low, high])), 1.0)


def _shared_error(lattice: Lattice, logs: Array) -> Array:
    """The relative error that two lattices may make alike.

    Sigma differs a little from the chain's. And a jump beyond both could hold a right tail's mass.
    """
    chain, (log_loss, log_p, _), top = lattice.chain, logs, lattice.score_ends[1]
    error = len(chain.nu) * chain.mismatch * (1 - log_p)
    if lattice.focus.tail == "right":
        error += len(chain.nu) * np.exp(log_ndtr(-top) - log_p)
        error += chain.means.sum() * np.exp(log_ndtr(chain.sigma.max() - top) - log_loss)
    return error
