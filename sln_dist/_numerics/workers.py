"""Who runs the tasks: the caller, threads, or a user's map."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np

Result = TypeVar("Result")
Mapper = Callable[..., Iterable[Any]]

_WAVE = 4096  # tasks handed to a map at once, so that memory does not grow with a run


@dataclass(frozen=True)
class Workers:
    choice: int | Mapper | None = 1
    progress: bool = False

    def map(
        self, function: Callable[[Any, Any], Result], plan: Any, tasks: Sequence[Any]
    ) -> Iterable[Result]:
        """function(plan, task) for each task, in order."""
        if len(tasks) < 2:  # a lone task, such as a pilot run, is done sooner than it could be sent
            return [function(plan, task) for task in tasks]
        _keep_freed_memory()
        if callable(self.choice):
            results = _remote(self.choice, function, plan, tasks)
        elif (threads := self._threads(plan)) > 1:
            results = _threaded(threads, partial(function, plan), tasks)
        else:
            results = map(partial(function, plan), tasks)
        if not self.progress:
            return results
        return progress_bar()(results, total=len(tasks), desc="sln_dist", unit="task", leave=False)

    def _threads(self, plan: Any) -> int:
        if isinstance(self.choice, int) and self.choice > 0:
            return self.choice
        if self.choice is None and getattr(plan, "uses_blas_threads", False):
            return 1
        cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
        # Beyond a handful, threads mostly wait for the interpreter lock.
        return cores if self.choice == -1 else min(cores, 4)


def progress_bar() -> Any:
    """tqdm's class, which is optional."""
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError(
            "progress=True needs tqdm. Run 'pip install tqdm', or leave progress out."
        ) from error
    return tqdm


@cache
def _keep_freed_memory() -> None:
    """Without this, a third of a long run can be system time.

    glibc hands freed memory back to the system, to fault it in again for the next block, until it
    has seen one large allocation freed. The largest that counts is just under 32 MB.
    """
    np.empty(2**22 - 2**10)


def _threaded(threads: int, job: Callable[[Any], Result], tasks: Sequence[Any]) -> Iterator[Result]:
    pool = ThreadPoolExecutor(threads, thread_name_prefix="sln_dist")
    try:
        for first in range(0, len(tasks), _WAVE):
            wave = tasks[first : first + _WAVE]
            try:
                results = pool.map(job, wave)
            except RuntimeError:  # no thread is to be had, as after the main script has ended
                results = map(job, wave)
            yield from results
    finally:
        pool.shutdown(cancel_futures=True)  # after Ctrl-C, wait only for the tasks under way


def _remote(
    mapper: Mapper, function: Callable[[Any, Any], Result], plan: Any, tasks: Sequence[Any]
) -> Iterator[Result]:
    """Through a user's map, which may return results or futures of them, in any order."""
    client: Any = getattr(mapper, "__self__", None)
    if hasattr(client, "scatter"):
        # dask moves a future to each worker once. Unlike scattered data, it outlives them all.
        held = client.submit(copy, plan, pure=False)
        send = partial(mapper, partial(_serve, function), plan=held, pure=False)
    else:
        send = partial(mapper, partial(_serve, function, plan=plan))
    for first in range(0, len(tasks), _WAVE):
        wave = list(enumerate(tasks[first : first + _WAVE]))
        answers, due = send(wave), 0
        early: dict[int, Result] = {}
        for answer in answers if isinstance(answers, Iterable) else ():
            if isinstance(reply := answer.result() if hasattr(answer, "result") else answer, dict):
                early |= reply
            while due in early:  # passed on at once, so that the bar keeps moving
                yield early.pop(due)
                due += 1
        if due != len(wave):
            raise ValueError("workers must return one result for each item, as map does.")


def _serve(
    function: Callable[[Any, Any], Result], item: tuple[int, Any], plan: Any
) -> dict[int, Result]:
    _keep_freed_memory()
    number, task = item
    return {number: function(plan, task)}
