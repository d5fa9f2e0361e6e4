"""Run any estimator over a stream of points: blocks, replicates and their sums."""

from dataclasses import dataclass
from functools import partial, reduce
from operator import add
from typing import Protocol

import numpy as np

from .points import Stream
from .typing import Array, Bits
from .workers import Workers

# Short runs take blocks that stay in the processor's cache. Long ones take larger blocks, since
# threads gain only while each array operation is long next to a handover of Python's lock.
_BLOCK_WORK = 8e6, 3e7
_BLOCK_COLUMNS = 512, 2**16  # enough for a fast matrix product, and few enough to bound memory
_TASK_WORK = 1e7  # long next to its handing over, yet short, so that workers end a stage together
_NO_UNIT = -1e300  # the log-unit of a row of zeros


class Integrand(Protocol):
    """A function on the unit cube whose mean is wanted."""

    dimension: int
    cost: float  # the work for one point, counted in units of about a nanosecond

    def weigh(self, points: Bits) -> tuple[Array, Array]:
        """(log_units, values), with a unit for each row of values and a column for each point.

        The points of each replicate lie together, and may come back summed into one column.
        """


def weighted(log_weight: Array, values: Array) -> tuple[Array, Array]:
    """values · exp(log_weight), with a weight for each column, in the form that `weigh` returns."""
    unit = log_weight.max(initial=_NO_UNIT)
    weight = np.exp(log_weight - unit)
    return np.full(len(values), unit), np.where(weight > 0, values * weight, 0.0)


@dataclass(frozen=True)
class Tally:
    """Each replicate's sums of the integrand over `count` points, in its rows' units."""

    count: int
    log_units: Array
    sums: Array  # (rows, replicates)

    def __add__(self, other: "Tally") -> "Tally":
        units = np.maximum(self.log_units, other.log_units)
        mine, theirs = (t.sums * np.exp(t.log_units - units)[:, None] for t in (self, other))
        return Tally(self.count + other.count, units, mine + theirs)

    @property
    def n(self) -> int:
        return self.count * self.sums.shape[1]

    @property
    def means(self) -> Array:
        return self.sums / self.count


@dataclass(frozen=True)
class Driver:
    stream: Stream
    workers: Workers

    def run(self, integrand: Integrand, start: int, stop: int) -> Tally:
        """Tally points start to stop of every replicate.

        The cut into tasks and the order of the additions ignore the workers, so the result
        does too.
        """
        point_work = integrand.cost * self.stream.replicates
        block_work = np.clip((stop - start) * point_work / 8, *_BLOCK_WORK)
        columns = int(np.clip(block_work / integrand.cost, *_BLOCK_COLUMNS))
        block = 1 << (columns // self.stream.replicates).bit_length() - 1
        length = block * max(1, int(_TASK_WORK / (block * point_work)))
        task = partial(_tally, stream=self.stream, length=length, end=stop, block=block)
        return reduce(add, self.workers.map(task, integrand, range(start, stop, length)))

    def branch(self, name: int) -> "Driver":
        return Driver(self.stream.branch(name), self.workers)


def _tally(
    integrand: Integrand, start: int, *, stream: Stream, length: int, end: int, block: int
) -> Tally:
    stop = min(start + length, end)

    def one_block(at: int) -> Tally:
        count = min(block, stop - at)
        log_units, values = integrand.weigh(stream.points(integrand.dimension, at, at + count))
        sums = values.reshape(len(values), stream.replicates, -1).sum(axis=2).astype(np.float64)
        return Tally(count, np.maximum(log_units, _NO_UNIT, dtype=np.float64), sums)

    # Lines that miss the event give infinities on their way to a weight of 0.
    with np.errstate(all="ignore"):
        return reduce(add, map(one_block, range(start, stop, block)))
