"""Where each line crosses the boundary, and what it then adds to each mean."""

from enum import Flag, auto
from typing import Any, NamedTuple

import numpy as np

from .._numerics.normal import scaled_tail
from .._numerics.typing import Array, Indices
from .lines import Lines

_MOST_STEPS = 25  # of Newton's method, which takes three or four
_REACH = 12.0  # standard deviations beyond 0 or a mode. A line that crosses later may as well not
_SETTLED = 100  # roundings: the bound on what is left of a crossing, on average. Far less is usual
_TINY = 1e-30  # keeps a side that has underflowed from giving nan
_ROOT_2PI = (2 * np.pi) ** 0.5


class Wanted(Flag):
    """What a run gives besides the chance."""

    CHANCE = 0
    DENSITY = auto()
    RATE = auto()  # a rough density, to find a quantile by
    EXCESS = auto()


class Means(NamedTuple):
    """Each is over the lines. With T for the event's sum, the last three are in its unit.

    Those are None unless they are wanted.
    """

    widening: Array  # the weight that the widths alone would give, whose mean is 1
    weight: Array  # whose mean is 1
    chance: Array  # P(T > 0)
    density: Any  # of T at 0
    excess: Any  # the mean of max(T, 0)
    total: Any  # the mean of T


def weigh(lines: Lines, scores: Array, slot: Indices, wanted: Wanted) -> Means:
    """The values on each line. `scores` are standard normal, by axis, point and replicate."""
    shape = len(scores), scores.shape[1] * scores.shape[2]
    y = (scores + lines.slot_centres[:, :, slot, None]).reshape(len(lines.logs), *shape)
    stretch = (1 - lines.widths[:, None] ** 2) / 2
    log_widths = np.log(lines.widths).sum(axis=1)[:, None, None]
    widening = np.exp(stretch @ np.square(scores).reshape(shape) + log_widths)
    log_weight = stretch @ np.square(y) + log_widths - _log_mixture(lines, y)

    logs = lines.axes @ y if len(scores) != 1 else lines.axes * y
    logs += lines.logs[:, :, None]
    slopes, signs = lines.slopes[:, :, None], lines.signs[:, None]
    crossing = _crossings(lines, logs)
    weight, height = np.exp(log_weight), np.exp(log_weight - crossing**2 / 2)
    chance = weight * np.signbit(crossing) + height * _signed_tail(crossing)
    density = excess = total = None
    if wanted:
        terms = np.exp(logs + slopes * crossing)
    if wanted & (Wanted.DENSITY | Wanted.RATE):
        density = height / (_ROOT_2PI * np.abs(lines.slopes[:, None]) @ terms + _TINY)
    if Wanted.EXCESS in wanted:
        # Black's formula, in which the terms nearly cancel. Their common factor is taken out, since
        # a rounding within it would count for far more.
        logs += slopes**2 / 2
        means, reach = np.exp(logs, out=logs), crossing - slopes
        total = weight * (signs @ means)
        means *= np.signbit(reach)
        terms *= _signed_tail(reach)
        excess = weight * (signs @ means) + height * (signs @ terms)
    return Means(widening, weight, chance, density, excess, total)


def _log_mixture(lines: Lines, y: Array) -> Array:
    """The log of the density of y, over that of a standard normal."""
    used = int((lines.odds > 0).sum(axis=1).max())
    centres = lines.centres[:, :used]
    exponents = centres @ y
    exponents += (np.log(lines.odds[:, :used]) - np.square(centres).sum(axis=2) / 2)[:, :, None]
    if used == 1:
        return exponents
    return np.log(np.exp(exponents, out=exponents).sum(axis=1, keepdims=True))


def _crossings(lines: Lines, logs: Array) -> Array:
    """By Newton's method on the gap between the logs of the sides, which is nearly straight."""
    slopes, sizes = lines.slopes[:, :, None], np.abs(lines.slopes)
    is_rising = lines.signs > 0
    sides = np.stack([is_rising, ~is_rising, is_rising * sizes, ~is_rising * sizes], axis=1)
    # A step of h leaves at most h² / 2 times the largest slope.
    settled = _SETTLED * np.finfo(logs.dtype).eps * logs.shape[2] / sizes.max(axis=1)
    crossing, found = lines.start[:, None, None], np.full_like(logs[:, :1], np.nan)
    rows, furthest = np.arange(len(logs)), np.abs(crossing) + _REACH
    work = np.empty_like(logs)
    for _ in range(_MOST_STEPS):
        terms = np.multiply(slopes, crossing, out=work[: len(rows)])
        terms += logs
        totals: Array = sides @ np.exp(terms, out=terms)
        totals += _TINY
        step = np.log(totals[:, 1:2] / totals[:, :1])
        step /= totals[:, 2:3] / totals[:, :1] + totals[:, 3:] / totals[:, 1:2]
        step += crossing
        before, crossing = crossing, np.minimum(np.maximum(step, -_REACH), furthest)
        np.subtract(crossing, before, out=step)
        # Each event stops by itself, so that its crossings do not depend on the others.
        is_open = np.einsum("mij,mij->m", step, step) > settled
        if not is_open.all():
            found[rows[~is_open]] = crossing[~is_open]
            if not is_open.any():
                break
            arrays = rows, logs, slopes, sides, settled, furthest, crossing
            rows, logs, slopes, sides, settled, furthest, crossing = (a[is_open] for a in arrays)
    return found


def _signed_tail(z: Array) -> Array:
    """P(Z > z) exp(z² / 2), where 1 is taken from that chance if z is negative."""
    return np.copysign(scaled_tail(np.abs(z)), z)
