"""Runs at one threshold each, which grow until they are accurate enough or are given up."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._engines.monte_carlo import driver_for, fixed_count
from .._inputs.options import Options
from .._numerics.errors import BIAS, mean_of, ratio_of, stderr, with_bias
from .._numerics.points import Stream, normals
from .._numerics.typing import Array, Indices
from .crossings import Means, Wanted, weigh
from .lines import Lines, Outlook, plan
from .sums import Sums, events_at, take

_MOST_TERMS = 119  # which fill 128 slots. For more, a curve costs little more than a run
_MOST_FIXED = 2**24  # lines, which take seconds. An engine can split a longer run among workers
_MOST_WORK = 2**17  # terms times the lines of a replicate: about the time of the sum's own engine
_BLOCK = 2**17  # terms on all the lines that are weighed at once, which then stay in the cache
_LOOSEST = 0.02  # a relative error. A sample that is rougher may not have shown its spread yet
_FASTEST_FALL = 4  # of an error as the lines double. One that falls faster may be small by chance
_NEGLIGIBLE = 0.03  # of rtol: the share of the mass in a mode that gets no lines
_LINES_ON_A_STEP = 2  # of each replicate, where lines that graze the boundary go from miss to hit
_APART = 1.0  # the distance between centres from which their lines seldom meet
_WILDEST = 1.25  # the spread of a log across the lines, beyond which a sample misses its mean
_DEEPEST_SINGLE = 7.5  # standard deviations. Further out, single precision may underflow
_MOST_ROUNDING = 0.3  # of rtol, in single precision
# The relative error of a term. In double precision most of it is from the matrices.
_SINGLE_ERROR, _DOUBLE_ERROR = 2.0**-24, 2.0**-48
_TERM_ROUNDINGS = 2  # in a term's mean, besides that of its log
_ASTRAY, _WEIGHT_ROUNDING = 6, 1e-5  # errors of the mean weight from 1, and what rounding adds
_BODY = 0.1  # the chance of a tail from which the lines cover the other one too


class Found(NamedTuple):
    """Error vectors for one tail of each sum, which is the smaller unless both are large."""

    side: Array  # 1 for the right tail, and -1 for the left
    chance: Array
    density: Array  # this and the next are in the unit
    excess: Array  # the mean of the distance beyond the threshold, counting 0 short of it
    unit: Array
    n: Array


# The error of what is wanted from these rows, over the value to which rtol applies.
Judge = Callable[[Found, Indices], Array]


def suits(terms: int, options: Options) -> bool:
    is_sampled = options.method in ("auto", "sampling")
    return is_sampled and terms <= _MOST_TERMS and (options.n or 0) <= _MOST_FIXED


def run(sums: Sums, x: Array, options: Options, judge: Judge, wanted: Wanted) -> Found:
    """Each stage doubles the lines of the sums that are left. One that is given up has nan."""
    driver = driver_for(options)
    stream, fixed = driver.stream, fixed_count(options, driver)
    target = _LOOSEST if fixed else min(options.rtol, _LOOSEST)
    events = events_at(sums, x)
    lines, outlook = plan(events, _NEGLIGIBLE * target, smooth=bool(fixed))
    least = _least_count(lines, outlook, wanted)
    spreads = np.square(events.root).sum(axis=2) / 2
    total = (events.signs * (means := np.exp(lines.logs + spreads))).sum(axis=1)

    # A crossing is off by a term's error over the slope, and the tail falls steeply with it.
    growth = (1 + outlook.depth) * (1 / np.abs(outlook.slope) + outlook.depth + 2)
    is_single = (growth * _SINGLE_ERROR < _MOST_ROUNDING * target) & (not fixed)
    is_single &= outlook.depth < _DEEPEST_SINGLE
    term_error = np.where(is_single, _SINGLE_ERROR, _DOUBLE_ERROR)
    bias = np.hypot(growth * term_error, outlook.left_out)
    # Where all lines are alike, the rounding of their terms does not average out of their total.
    sizes = means * (_TERM_ROUNDINGS + np.abs(lines.logs) + spreads)
    rounding = term_error * sizes.sum(axis=1, where=means > 0)
    is_split = np.linalg.norm(np.ptp(lines.slot_centres, axis=2), axis=1) > _APART

    count = lines.slot_centres.shape[2]
    most = 1 << (_MOST_WORK // lines.logs.shape[1]).bit_length() - 1
    if fixed:
        count = most = fixed + -fixed % count
    tallies = np.zeros((len(x), len(Means._fields), stream.replicates))
    vectors = np.full((3, len(x), stream.replicates + 2), np.nan)
    chance, density, excess = vectors
    result = Found(
        events.side, chance, density, excess, np.exp(outlook.log_unit), np.zeros(len(x), int)
    )
    is_open, done, earlier = least <= most, 0, np.zeros(len(x))
    while is_open.any():
        for dtype, chosen in ((np.float32, is_single), (np.float64, ~is_single)):
            if (rows := np.flatnonzero(is_open & chosen)).size:
                own = Lines(*(array[rows].astype(dtype) for array in lines))
                tallies[rows] += _tally(own, stream, done, count, wanted)
        rows = np.flatnonzero(is_open & (least <= count))
        result.n[rows] = n = count * stream.replicates
        # Each centre owes a share of the others' modes to lines so rare that none may have come.
        unseen = np.hypot(bias[rows], is_split[rows] / n)
        vectors[:, rows] = _estimates(tallies[rows] / count, total[rows], rounding[rows], unseen)
        # Lines that run along a mode's boundary find its chance, but miss its part of the density.
        is_grazed = outlook.cosines[rows] * count < _LINES_ON_A_STEP
        missed = (outlook.mass[rows] * is_grazed).sum(axis=1)
        density[rows, BIAS] += density[rows, 0] * missed / (1 - missed)
        ratio = judge(take(result, rows), rows) / target
        is_met = np.maximum(ratio, earlier[rows] / _FASTEST_FALL) <= 1
        vectors[:, rows[~is_met]], earlier[rows] = np.nan, ratio
        # There is hope while an error that fell as 1 / n would meet the target.
        is_open[rows] = ~is_met & (ratio < most / count) & (count < most)
        done, count = count, 2 * count
    return result


def _least_count(lines: Lines, outlook: Outlook, wanted: Wanted) -> Array:
    """The lines that a replicate needs whatever its sample says; infinite if none will do."""
    mean_cosine = (outlook.mass * outlook.cosines).sum(axis=1)
    cosine = outlook.least_cosine if Wanted.DENSITY in wanted else mean_cosine
    is_sound = np.isfinite(outlook.depth) & (cosine > 0)
    if Wanted.EXCESS in wanted:
        spreads = np.linalg.norm(lines.axes / lines.widths[:, None], axis=2)
        is_sound &= spreads.max(axis=1) < _WILDEST
    return np.where(is_sound, _LINES_ON_A_STEP / cosine, np.inf)


def _tally(lines: Lines, stream: Stream, start: int, stop: int, wanted: Wanted) -> Array:
    """Each replicate's sums over its points from start to stop."""
    (count, terms), (_, dimension, slots) = lines.logs.shape, lines.slot_centres.shape
    replicates = stream.replicates
    length = 1 << (_BLOCK // (terms * replicates)).bit_length() - 1
    sums = np.zeros((count, len(Means._fields), replicates))
    order = np.argsort((lines.odds > 0).sum(axis=1), kind="stable")  # like with like is quicker
    lines = take(lines, order)
    for at in range(start, stop, length):
        points = min(length, stop - at)
        bits = stream.points(dimension, at, at + points).reshape(dimension, replicates, points)
        scores = normals(np.ascontiguousarray(bits.swapaxes(1, 2)), lines.logs.dtype)
        # A slot takes consecutive points, which are well spread. Every k-th point would not be.
        slot = (np.arange(points) + at - start) * slots // (stop - start)
        size = _BLOCK // (terms * points * replicates)
        for first in range(0, count, size):
            block = slice(first, first + size)
            for kind, values in enumerate(weigh(take(lines, block), scores, slot, wanted)):
                if values is not None:
                    by_point = values.reshape(-1, points, replicates)
                    sums[order[block], kind] += by_point.sum(axis=1, dtype=float)
    return sums


def _estimates(means: Array, total: Array, rounding: Array, bias: Array) -> list[Array]:
    """The error vectors of the chance, the density and the excess, from each replicate's means.

    `total` is the true mean of the event's sum, and `rounding` that of the sample's.
    """
    vectors = mean_of(means)
    found = Means(*ratio_of(vectors, vectors[:, :1]).swapaxes(0, 1))
    found.weight[:, 0] -= 1
    found.total[:, 0] -= total
    # In the body, the means that are known serve as controls. The estimate passes smoothly from
    # that of this tail to one that is wholly from the other.
    share = ((found.chance[:, :1] - _BODY) / (1 - 2 * _BODY)).clip(0, 1)
    is_astray = np.abs(found.weight[:, 0]) > _ASTRAY * stderr(found.weight) + _WEIGHT_ROUNDING
    share[is_astray & (share[:, 0] > 0)] = np.nan
    chance = found.chance - np.where(share == 0, 0, share * found.weight)
    excess = found.excess - np.where(share == 0, 0, share * found.total)
    excess_bias = np.hypot(
        bias * excess[:, 0], np.where(share[:, 0] > 0, share[:, 0] * rounding, 0)
    )
    others = [with_bias(each, bias * each[:, 0]) for each in (chance, found.density)]
    return [*others, with_bias(excess, excess_bias)]
