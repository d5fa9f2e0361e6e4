"""The methods of a `Law`, for many sums at once and from runs at single thresholds."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from .._inputs.options import Options
from .._numerics.errors import ROUNDING, stderr
from .._numerics.normal import log_phi
from .._numerics.typing import Array, Indices, Tail
from .crossings import Wanted
from .modes import rough_quantiles
from .runs import Found, run
from .sums import Sums, take

_MOST_ROUNDS = 8  # of Newton's method for a quantile, which takes two or three
_LONGEST_STEP = 1.5  # in the probit
# A step of h in the probit leaves about h² of it, which must be this far below the error. With a
# fixed n it is negligible, since one more round for a nearby sum would show in their difference.
_SETTLED, _SETTLED_IF_FIXED = 20, 1e4
_STEP_ERROR = 0.1  # the relative error that will do for a step that is not the last
_LEAST_OTHER_TAIL = 0.02  # lines that were drawn for one tail say little of a smaller other one
# A variance has lost digits if it is below this share of the terms' own, or is nearly subnormal.
_MOST_CANCELLATION, _UNDERFLOW = 1e-4, 1e-290
_SIDES = {"left": -1, "right": 1}


class Answers(NamedTuple):
    """The value is nan wherever the sum must be left to its own engine."""

    value: Array
    stderr: Array
    n: Array


def tail(sums: Sums, options: Options, x: Array, tail: Tail) -> Answers:
    value, error, n = log_tail(sums, options, x, tail)
    return Answers(np.exp(value), np.exp(value) * error, n)


def log_tail(sums: Sums, options: Options, x: Array, tail: Tail) -> Answers:
    found = run(sums, x, options, lambda found, _: _tail_error(found), Wanted.CHANCE)
    chance = found.chance[:, 0]
    value = np.where(found.side == _SIDES[tail], np.log(chance), np.log1p(-chance))
    return Answers(value, stderr(found.chance) / np.exp(value), found.n)


def density(sums: Sums, options: Options, x: Array) -> Answers:
    def judge(found: Found, _: Indices) -> Array:
        return _if_covered(found, stderr(found.density) / found.density[:, 0])

    found = run(sums, x, options, judge, Wanted.DENSITY)
    return Answers(found.density[:, 0] / found.unit, stderr(found.density) / found.unit, found.n)


def log_density(sums: Sums, options: Options, x: Array) -> Answers:
    value, error, n = density(sums, options, x)
    return Answers(np.log(value), error / value, n)


def stop_loss(sums: Sums, options: Options, x: Array, tail: Tail) -> Answers:
    def judge(found: Found, rows: Indices) -> Array:
        value, error = _by_parity(found, take(sums, rows), x[rows], _SIDES[tail])
        return _if_covered(found, error / value)

    found = run(sums, x, options, judge, Wanted.EXCESS)
    return Answers(*_by_parity(found, sums, x, _SIDES[tail]), found.n)


def quantile(sums: Sums, options: Options, p: Array, tail: Tail) -> Answers:
    return _at_probits(sums, -_SIDES[tail] * ndtri(p), None, options)


def expected_shortfall(sums: Sums, options: Options, q: Array, right: np.ndarray) -> Answers:
    return _at_probits(sums, ndtri(q), np.where(right, 1, -1), options)


def statistic(sums: Sums, options: Options, name: str) -> Answers:
    means = sums.means
    if name == "m":
        value = sums.offset + means.sum(axis=1)
    else:
        growth = np.expm1(sums.root @ sums.root.swapaxes(1, 2))
        variance = np.einsum("mi,mij,mj->m", means, growth, means)
        least = _MOST_CANCELLATION * np.einsum("mi,mii->m", means**2, growth) + _UNDERFLOW
        value = np.where(variance > least, variance, np.nan) ** (1 if name == "v" else 0.5)
    return Answers(value, np.zeros(len(value)), np.zeros(len(value), int))


def _at_probits(sums: Sums, probits: Array, side: Array | None, options: Options) -> Answers:
    """The quantiles, by Newton's method; or the mean beyond them on this side."""
    long, short = rough_quantiles(sums, probits)
    x, knee = sums.offset + long - short, 2 * np.sqrt(long) * np.sqrt(short)
    answers = Answers(np.full(len(x), np.nan), np.zeros(len(x)), np.zeros(len(x), int))
    rows = np.flatnonzero(np.isfinite(x))
    for _ in range(_MOST_ROUNDS):
        if not rows.size:
            break
        own_side = None if side is None else side[rows]
        found, step, is_last = _round(take(sums, rows), x[rows], probits[rows], own_side, options)
        for whole, part in zip(answers, found, strict=True):
            whole[rows[is_last]] = part[is_last]
        # The step is taken in asinh(x / knee), in which the tails of a sum are nearly normal.
        room = x[rows] - sums.offset[rows]
        scale = np.hypot(room, knee[rows])
        x[rows] += scale * np.sinh(step / scale) + room * (np.cosh(step / scale) - 1)
        rows = rows[~is_last & np.isfinite(x[rows])]
    return answers


def _round(
    sums: Sums, x: Array, probits: Array, side: Array | None, options: Options
) -> tuple[Answers, Array, Array]:
    """The answers from a run at x, the step to the quantile, and whether it was short enough."""
    settled = _SETTLED_IF_FIXED if options.n else _SETTLED

    def read(found: Found, rows: Indices) -> tuple[Array, Array, Array, Array, Array]:
        probit = -found.side * ndtri(found.chance[:, 0])
        height, miss = np.exp(log_phi(probit)), probits[rows] - probit
        noise, rate = stderr(found.chance) / height, height * found.unit / found.density[:, 0]
        step = rate * miss.clip(-_LONGEST_STEP, _LONGEST_STEP)
        step_error = stderr(found.density) / found.density[:, 0]
        if side is None:
            value, error = x[rows] + step, rate * np.hypot(noise, miss * step_error)
            relative = _tail_error(found) * error / (rate * noise)
        else:
            # This form is stationary in x (Rockafellar and Uryasev, 2000). The step adds the
            # second order.
            p = ndtr(-side[rows] * probits[rows])
            beyond, error = _by_parity(found, take(sums, rows), x[rows], side[rows])
            value = (
                x[rows] + (side[rows] * beyond + step * (p - ndtr(-side[rows] * probit)) / 2) / p
            )
            relative, error = _if_covered(found, error / beyond), error / p
        is_last = settled * miss**2 < noise
        # A run that is too far off to be the last need only point the way.
        is_off = (settled * miss**2 > noise) & (noise < _STEP_ERROR * np.abs(miss))
        relative = np.where(is_off | (~is_last & bool(options.n)), 0, relative)
        return (
            value,
            error,
            step,
            is_last,
            np.where(step_error < 2 * _STEP_ERROR, relative, step_error),
        )

    wanted = Wanted.RATE if side is None else Wanted.RATE | Wanted.EXCESS
    found = run(sums, x, options, lambda found, rows: read(found, rows)[-1], wanted)
    value, error, step, is_last, _ = read(found, np.arange(len(x)))
    return Answers(value, np.maximum(error, ROUNDING * np.abs(value)), found.n), step, is_last


def _by_parity(found: Found, sums: Sums, x: Array, side: Array | int) -> tuple[Array, Array]:
    """The stop-loss on this side and its error, whichever tail was sampled."""
    means = sums.means * (is_other := found.side != side)[:, None]
    gain = side * (is_other * (sums.offset - x) + means.sum(axis=1))
    rounding = ROUNDING * (np.abs(means).sum(axis=1) + np.abs(gain))
    return gain + found.excess[:, 0] * found.unit, rounding + stderr(found.excess) * found.unit


def _tail_error(found: Found) -> Array:
    chance = found.chance[:, 0]
    return _if_covered(found, stderr(found.chance) / np.minimum(chance, 1 - chance))


def _if_covered(found: Found, relative_error: Array) -> Array:
    is_covered = (found.chance[:, 0] < 1 - _LEAST_OTHER_TAIL) & (relative_error > 0)
    return np.where(is_covered, relative_error, np.nan)
