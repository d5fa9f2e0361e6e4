"""Locking that survives a fork.

A forked child has only the thread that forked. A lock that another thread held would stay held.
"""

import functools
import os
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any
from weakref import WeakSet


class Lock:
    """A re-entrant lock for `with` blocks, which is free in a forked child.

    To the child, the holder's work looks as if Ctrl-C had stopped it. So what the lock guards
    must be usable after an interruption anywhere.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()
        _locks.add(self)

    # `with` gets the inner lock's own methods. Ctrl-C could strike inside any written in Python,
    # after the lock is taken or before it is given back.
    @property
    def __enter__(self) -> Callable[[], bool]:
        return self._lock.__enter__

    @property
    def __exit__(self) -> Callable[..., None]:
        return self._lock.__exit__

    def _free_if_orphaned(self) -> None:
        if self._lock.acquire(blocking=False):  # free, or held by the thread that lives on
            self._lock.release()
        else:
            self._lock = threading.RLock()


_locks: WeakSet[Lock] = WeakSet()


def _free_orphaned_locks() -> None:
    for lock in _locks:
        lock._free_if_orphaned()


if hasattr(os, "register_at_fork"):  # Windows cannot fork
    os.register_at_fork(after_in_child=_free_orphaned_locks)


class _CachedProperty(functools.cached_property):
    """`cached_property` without the lock that all instances share before Python 3.12.

    Threads that race may each compute the value, and all get the first that was stored.
    """

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        if instance is None:
            return self
        return vars(instance).setdefault(self.attrname, self.func(instance))


if TYPE_CHECKING:  # type checkers know the standard one by its name
    from functools import cached_property as cached_property
else:
    cached_property = _CachedProperty
