"""Who runs the tasks: the caller, threads, or a user's map."""

import os
import socket
import sys
import threading
import uuid
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

Result = TypeVar("Result")

_WAVE = 4096  # tasks handed to a user's map at once, which bounds the results held


@dataclass(frozen=True)
class Workers:
    choice: int | Callable[..., Iterable[Any]] | None = 1
    progress: bool = False

    def map(
        self, function: Callable[[Any, Any], Result], plan: Any, tasks: Sequence[Any]
    ) -> Iterable[Result]:
        """function(plan, task) for each task, in order."""
        if callable(self.choice):
            results = _remote(self.choice, function, plan, tasks)
        elif (threads := min(self._threads(plan), len(tasks))) > 1:
            results = _threaded(threads, function, plan, tasks)
        else:
            results = (function(plan, task) for task in tasks)
        return self.shown(results, len(tasks))

    def shown(self, steps: Iterable[Result], total: int | None) -> Iterable[Result]:
        """The steps, behind a progress bar if one was asked for."""
        if not self.progress or total == 1:
            return steps
        from tqdm.auto import tqdm

        return tqdm(steps, total=total, desc="sln_dist", unit="block", leave=False)

    def _threads(self, plan: Any) -> int:
        if isinstance(self.choice, int) and self.choice > 0:
            return self.choice
        if self.choice is None and getattr(plan, "uses_blas_threads", False):
            return 1
        cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
        # Beyond a handful, threads mostly wait for the interpreter lock.
        return cores if self.choice == -1 else min(cores, 4)


def _threaded(
    threads: int, function: Callable[[Any, Any], Result], plan: Any, tasks: Sequence[Any]
) -> Iterator[Result]:
    # Few tasks are queued at a time, so Ctrl-C takes effect at once.
    with ThreadPoolExecutor(threads) as pool:
        running: deque[Future[Result]] = deque()
        for task in tasks:
            running.append(pool.submit(function, plan, task))
            if len(running) > 2 * threads:
                yield running.popleft().result()
        yield from (future.result() for future in running)


@dataclass(frozen=True)
class _Missing:
    """A worker's answer when it does not hold the plan."""

    worker: tuple[str, int]


_keys: WeakKeyDictionary[Any, str] = WeakKeyDictionary()
_held: OrderedDict[str, Any] = OrderedDict()
_held_lock = threading.Lock()


def _serve(message: tuple[Callable[[Any, Any], Any], str, Any, Any, str]) -> Any:
    function, key, plan, task, _ = message
    with _held_lock:
        if plan is None and (plan := _held.get(key)) is None:
            return _Missing((socket.gethostname(), os.getpid()))
        _held[key] = plan
        _held.move_to_end(key)
        if len(_held) > 8:
            _held.popitem(last=False)
    return function(plan, task)


def _remote(
    mapper: Callable[..., Iterable[Any]],
    function: Callable[[Any, Any], Result],
    plan: Any,
    tasks: Sequence[Any],
) -> Iterator[Result]:
    """Run the tasks through a user's map, sending the plan only to workers that lack it.

    A map cannot address a worker. So tasks go out with the plan's key alone, and for each
    worker that answers that it lacks the plan, one task goes out again with it. This also
    serves a worker that joins late or replaces a lost one.
    """
    key = _keys.setdefault(plan, uuid.uuid4().hex)

    def send(indices: Sequence[int], cargo: Any) -> dict[int, Any]:
        nonce = uuid.uuid4().hex  # keeps a caching scheduler from repeating an old answer
        answers = list(mapper(_serve, [(function, key, cargo, tasks[i], nonce) for i in indices]))
        if len(answers) != len(indices):
            raise ValueError("workers must return one result for each item, as map does")
        gathered = [a.result() if hasattr(a, "result") else a for a in answers]
        return dict(zip(indices, gathered, strict=True))

    for first in range(0, len(tasks), _WAVE):
        pending: Sequence[int] = range(first, min(first + _WAVE, len(tasks)))
        done: dict[int, Any] = {}
        attempts = 0
        while pending:
            done.update(send(pending, None))
            pending = [i for i in pending if isinstance(done[i], _Missing)]
            if pending:
                # The doubling ends the loop soon even if no worker outlives its task.
                carriers = len({done[i] for i in pending}) << attempts
                done.update(send(pending[:carriers], plan))
                pending, attempts = pending[carriers:], attempts + 1
        yield from done.values()
