"""The default's two targets: a run aims for rtol, but settles for its leeway if that is slow."""

from collections.abc import Callable
from functools import cache
from typing import Generic, TypeVar

import numpy as np

from .._engines.interface import Goal, TailEstimates
from .._inputs.options import Options
from .._numerics.run import PATIENCE, would_take_long
from .cells import NEAR_TAIL
from .interpolation import probits_of

# Beyond the body, patience falls as the square of the probit, down to this share. A plot's grid
# can take a dozen bands out there, which together then wait about as long as the body does.
_LEAST_SHARE = 0.1

Target = TypeVar("Target", bound=Goal)


class Patient(Generic[Target]):
    """A `Goal` that stands for the one at rtol, or for the one at its leeway.

    It goes by the work that each result predicts, so a run that settles has spent none in vain.
    """

    def __init__(self, goal: Callable[[Options], Target], options: Options, spent: float) -> None:
        """`spent` is the work of the runs that failed on the way here."""
        self._aim, self._options, self._spent = goal(options), options, spent
        self.needs_stop_loss = self._aim.needs_stop_loss
        self._settled = cache(lambda: goal(options.settled))

    def goal_for(self, found: TailEstimates) -> Target:
        if self._options.leeway == 1 or not found.work or self._options.n:
            return self._aim
        depth = np.fmax(np.abs(probits_of(found)[len(found.bias) // 2, 0]), NEAR_TAIL)
        share = self._options.patience * max((NEAR_TAIL / depth) ** 2, _LEAST_SHARE)
        patience = PATIENCE * share - self._spent
        is_slow = would_take_long(found.work, self._aim.error_ratio(found), patience, found.rate)
        return self._settled() if is_slow else self._aim

    def error_ratio(self, found: TailEstimates) -> float:
        return self.goal_for(found).error_ratio(found)

    def is_futile(self, found: TailEstimates) -> bool:
        return self.goal_for(found).is_futile(found)
