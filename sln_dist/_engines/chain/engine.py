"""The engine for a chain: which lattices a band needs, and when the sampler must take over."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import count, pairwise

import numpy as np
from scipy.special import log_ndtr

from ..._inputs.options import USUAL_RTOL, Options
from ..._model.coordinate import Thresholds
from ..._model.model import Model
from ..._numerics.log import logger
from ..._numerics.run import WORK_LIMIT
from ..._numerics.typing import Array
from ..convolution.engine import BLEND_SHARE
from ..interface import Goal, TailEstimates
from ..sampling.engine import SamplingEngine
from .chain import Chain
from .focus import Focus, left_focus, right_focus
from .lattice import Lattice
from .recursion import log_stop_loss, work

METHOD = "recursion"
_FINER = 1.3  # each lattice than the last, which cuts its error about ten times
# The work for each term of a band at the usual rtol, for which sampling would mostly do as well.
_BUDGET = 3e6
_MOST_LOG = 650  # of the tilt across a right tail's lattice, which a float must hold
_KEPT = 256  # recursions, each of which leaves a small spline


class ChainEngine(SamplingEngine):
    """It samples the terms' means, and any band whose lattices would be too large."""

    def __init__(self, model: Model, options: Options, chain: Chain) -> None:
        super().__init__(model, options)
        self._chain, self._log_stop_loss = chain, lru_cache(_KEPT)(log_stop_loss)
        self._focus, self._lattice = map(lru_cache(_KEPT), (self._new_focus, self._new_lattice))
        # Sampling slows far more than the lattices do as rtol falls.
        self._budget = _BUDGET * model.size * max(USUAL_RTOL / options.rtol, 1)

    def rough_tails(self, at: Thresholds) -> TailEstimates:
        return next(self._estimates(at, 1.0), None) or super().rough_tails(at)

    def tails(self, at: Thresholds, goal: Goal, allowance: float) -> TailEstimates:
        results = []
        for found in self._estimates(at, allowance):
            if goal.is_futile(found) or goal.error_ratio(found) <= BLEND_SHARE:
                return found
            results.append(found)
        return min([super().tails(at, goal, allowance), *results], key=goal.error_ratio)

    def _estimates(self, at: Thresholds, allowance: float) -> Iterator[TailEstimates]:
        """Ever finer. The error of each is its worst difference from the one before."""
        for coarse, fine in pairwise(self._lattices(at.y[0], at.y[-1], allowance)):
            logs, tail = self._logs(fine, at.y), fine.focus.tail
            gap = np.abs(logs - self._logs(coarse, at.y)).max()
            size = len(fine.sums), fine.score_count
            logger.debug("%s on %d sums and %d scores: errors of %.1e", METHOD, *size, gap)
            if np.isfinite(gap):
                losses, *vectors = np.pad(logs[..., None], [(0, 0), (0, 0), (0, self.replicates)])
                bias, loss = gap + _shared(fine, logs), losses[0 if tail == "left" else -1]
                yield TailEstimates(tail, vectors[0], bias, 0, METHOD, vectors[1], loss)

    def _logs(self, lattice: Lattice, y: Array) -> Array:
        """Those of the stop-loss, of the tail and of the density of y, in rows."""
        if (spline := self._log_stop_loss(lattice)) is None:
            return np.full((3, len(y)), np.nan)
        level, slope, bend = (spline(np.exp(y), order) for order in range(3))
        inward = slope if lattice.focus.tail == "left" else -slope
        return np.array([level, level + np.log(inward), level + np.log(bend + slope**2) + y])

    def _lattices(self, low: float, high: float, allowance: float) -> Iterator[Lattice]:
        """Those that the budget covers."""
        left = min(self._budget, allowance * WORK_LIMIT)
        for level in count():
            lattice = self._lattice(low, high, level)
            fits = lattice.focus.tilt * lattice.step * lattice.sums.stop < _MOST_LOG
            if not (fits and (left := left - work(lattice)) > 0):
                return
            yield lattice

    def _new_lattice(self, low: float, high: float, level: int) -> Lattice:
        return Lattice(self._chain, self._focus(low, high), _FINER**level)

    def _new_focus(self, low: float, high: float) -> Focus:
        x = np.exp([low, high])
        if self.smaller_tail((low + high) / 2) == "left":
            return left_focus(self._chain, x)
        return right_focus(self._chain, x)


def _shared(lattice: Lattice, logs: Array) -> Array:
    """The relative error that two lattices may make alike.

    Sigma differs a little from the chain's. And a jump beyond both could hold a right tail's mass.
    """
    chain, (log_loss, log_p, _), top = lattice.chain, logs, lattice.score_ends[1]
    error = len(chain.nu) * chain.mismatch * (1 - log_p)
    if lattice.focus.tail == "right":
        error += len(chain.nu) * np.exp(log_ndtr(-top) - log_p)
        error += chain.means.sum() * np.exp(log_ndtr(chain.sigma.max() - top) - log_loss)
    return error
