"""Who answers for each member of a stack: the direct estimator if it can, and else its own law."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ._direct import answers
from ._direct.runs import suits
from ._direct.sums import gathered, take
from ._frozen import SumLognormal
from ._inputs.arguments import right_tails
from ._inputs.options import Options
from ._methods.base import FrozenLaw
from ._numerics.errors import Values, joined
from ._numerics.log import logger
from ._numerics.typing import Array, Indices
from ._numerics.workers import Workers, progress_bar

# A task has enough values to spread the cost of NumPy's calls, and few enough for its matrices to
# stay in the cache and for Ctrl-C not to wait long. With a large fixed n it has fewer.
_TASK_VALUES, _TASK_ENTRIES, _TASK_LINES = 256, 2**16, 2**22


@dataclass(frozen=True)
class Question:
    method: str  # of a `Law`. The direct estimator has a function of the same name
    setting: Any  # a tail, or the name of a statistic

    def arguments(self, x: Array) -> tuple[Any, ...]:
        if self.method == "statistic":
            return (self.setting,)
        if self.method == "expected_shortfall":
            return x, right_tails(x, self.setting)
        return (x,) if self.setting is None else (x, self.setting)


class _Task:
    """Some members, and a column of arguments for each. dask would search through a tuple."""

    def __init__(self, members: Sequence[Any], x: Array) -> None:
        self.members, self.x = members, x


def answer(question: Question, members: Sequence[Any], x: Array, options: Options) -> Values:
    """The values at x, which has a column for each member."""
    value, error, ratio = np.full(x.shape, np.nan), np.zeros(x.shape), np.zeros(x.shape)
    n, is_noisy = np.zeros(x.shape, int), np.zeros(x.shape, bool)
    workers = Workers(options.workers)
    alone = replace(options, workers=1, progress=False, seed=None)

    with _progress(len(members), options) as advance:
        blocks = list(_blocks(members, len(x), options))
        tasks = [_Task([members[i]._parameters for i in own], x[rows, own]) for rows, own in blocks]
        found = workers.map(_directly, (question, alone), tasks)
        for (rows, own), arrays in zip(blocks, found, strict=True):
            value[rows, own], error[rows, own], n[rows, own] = arrays
            if rows.stop >= len(x):
                advance(int(np.isfinite(value[:, own]).all(axis=0).sum()))

        is_left = ~np.isfinite(value)
        method = "direct" if n[~is_left].any() else "exact"
        left = np.flatnonzero(is_left.any(axis=0)).tolist()
        logger.debug("stack: %d of %d members go to their own engines", len(left), len(members))
        # Threads go to each engine in turn, which keeps the memory low and Ctrl-C prompt.
        if not (callable(options.workers) and len(left) > 1):
            workers, alone = Workers(), replace(alone, workers=options.workers)
        tasks = [_Task([members[i]], x[is_left[:, i], i]) for i in left]
        for i, its in zip(left, workers.map(_by_its_law, (question, alone), tasks), strict=True):
            at = is_left[:, i], i
            value[at], error[at], n[at] = its.value, its.stderr, its.n
            ratio[at], is_noisy[at] = its.error_ratio, its.is_noisy
            method = joined(method, its.method)
            advance(1)
    return Values(value, error, n, method, ratio, is_noisy)


def _blocks(
    members: Sequence[FrozenLaw], rows: int, options: Options
) -> Iterator[tuple[slice, Indices]]:
    """The arguments and the members of each task. They never depend on the workers."""
    by_size = defaultdict(list)
    for place, member in enumerate(members):
        if isinstance(member, SumLognormal):
            by_size[len(member._parameters.nu)].append(place)
    for size, places in by_size.items():
        if rows and suits(size, options):
            limits = _TASK_VALUES, _TASK_ENTRIES // size**2, _TASK_LINES // (options.n or 1)
            most = max(min(limits), 1)
            for own in np.array_split(places, -(-len(places) // max(most // rows, 1))):
                yield from ((slice(row, row + most), own) for row in range(0, rows, most))


def _directly(plan: tuple[Question, Options], task: _Task) -> list[Array]:
    (question, options), shape = plan, task.x.shape
    with np.errstate(all="ignore"):
        sums = take(gathered(task.members), np.tile(np.arange(shape[1]), shape[0]))
        found = getattr(answers, question.method)(
            sums, options, *question.arguments(task.x.ravel())
        )
    return [array.reshape(shape) for array in found]


def _by_its_law(plan: tuple[Question, Options], task: _Task) -> Values:
    question, options = plan
    with np.errstate(all="ignore"):
        law = task.members[0]._new_law(options)  # so that the member keeps none of its work
        return getattr(law, question.method)(*question.arguments(task.x))


@contextmanager
def _progress(total: int, options: Options) -> Iterator[Callable[[Any], Any]]:
    if options.progress:
        with progress_bar()(total=total, desc="sln_dist", unit="member", leave=False) as bar:
            yield bar.update
    else:
        yield lambda done: None
