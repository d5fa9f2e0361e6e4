"""Any stretch of the Sobol' sequence, from scipy's direction numbers."""

import threading
from functools import cache, lru_cache

import numpy as np
from scipy.stats import qmc

from .typing import Bits

_DIMENSION_STEP = 64  # tables come in multiples of it, so that a new model seldom needs a new one
_LEAST_BITS = 10  # one table then serves all short runs


def sobol(dimension: int, start: int, stop: int) -> Bits:
    """Points start to stop, one to a column."""
    generators = _generators(dimension, stop.bit_length())
    varying = (start ^ (stop - 1)).bit_length()
    shared = [bit for bit in range(varying, start.bit_length()) if start >> bit & 1]
    base = start >> varying << varying
    offset = np.bitwise_xor.reduce(generators[:, shared], axis=1, keepdims=True)
    return _first_points(dimension, varying)[:, start - base : stop - base] ^ offset


@lru_cache(maxsize=32)
def _first_points(dimension: int, bits: int) -> Bits:
    points = np.zeros((dimension, 1), dtype=np.int32)
    for generator in _generators(dimension, bits).T:
        points = np.hstack([points, points ^ generator[:, None]])
    return points


def _generators(dimension: int, count: int) -> Bits:
    """Points 1, 2, 4, ... of the sequence. Every other point is an XOR of these."""
    rounded_up = dimension + -dimension % _DIMENSION_STEP
    return _table(rounded_up, max(count, _LEAST_BITS))[:dimension, :count]


@lru_cache(maxsize=64)
def _table(dimension: int, count: int) -> Bits:
    _load_direction_numbers()
    engine = _engine(dimension)
    engine.random(1)
    columns = []
    for bit in range(count):
        if skipped := 2**bit - engine.num_generated:
            engine.fast_forward(skipped)
        columns.append(engine.random(1)[0])
    if (columns[0] != 0.5).any():  # scipy only prints what went wrong, and goes on with zeros
        raise RuntimeError("scipy could not load its table of Sobol' direction numbers.")
    return (np.array(columns).T * 2.0**32).astype(np.uint32).view(np.int32)


def _engine(dimension: int) -> qmc.Sobol:
    return qmc.Sobol(dimension, scramble=False, bits=32)


@cache
def _load_direction_numbers() -> None:
    """Have scipy read them from disk, which it does for its first engine.

    It would swallow a Ctrl-C there. Signals reach only the main thread, so another does the load,
    and finishes it even if the wait for it is interrupted.
    """
    loader = threading.Thread(target=_engine, args=[1], name="sln_dist Sobol' table")
    try:
        loader.start()
    except RuntimeError:  # no thread can start, as when the interpreter is shutting down
        _engine(1)
    else:
        loader.join()
