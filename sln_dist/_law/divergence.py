"""Signs that a function has no mean, read from the function alone.

Every tail of the sum is at least as heavy as some log-normal's, so the log of its density falls no
faster than a parabola in y. A function whose log outgrows every parabola has no mean, however
small it is where the mass lies. Nor has one with a pole of order 1 or more.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._numerics.typing import Array

Function = Callable[[Array], Array]  # of y

_FARTHEST = 1500.0  # in y, which spans all that a float can hold
_STRIDE = 1.05  # each distance from the start, over the one before
_ZOOMS = 18  # each by a factor of 8 or more, which ends at the rounding of y
_HUGE = 1e30  # a function that ends below this has not overflowed, even in single precision
# Steps in y over which growth is judged. Long ones rise above noise, and short ones clear a kink.
_TREND_STEPS = 0.25 / 4.0 ** np.arange(6)
_LEAST_BEND = 1.0  # of ln |function| in y. It is 0 for a power, and 700 p² where exp(x^p) overflows
_POLE_DISTANCES = np.array([1e-7, 1e-9, 1e-11])  # in y: within any smooth feature, above rounding
_POLE_ORDER = 0.9  # from which a pole has no integral, or too much of it within rounding


@dataclass(frozen=True)
class Outlook:
    """A function's sizes on the way out to one end of its range."""

    y: Array
    log_sizes: Array
    horizon: float  # beyond which it overflows or is undefined
    infinity: float  # what it adds to the integral: 0 if that converges, else ±inf or nan

    @classmethod
    def of(cls, function: Function, start: float, step: float, end: float) -> "Outlook":
        """`function` gives nan where it fails."""
        # It may be undefined at the very end, which is no horizon.
        side, reach = np.sign(end - start), min((1 - 1e-9) * abs(end - start), _FARTHEST)
        distances = step * _STRIDE ** np.arange(np.log(reach / step) / np.log(_STRIDE))
        y = start + side * np.r_[distances, reach]
        values, horizon, infinity = function(y), end, 0.0
        if not np.isfinite(values).all():
            seen = np.isfinite(values).argmin()
            horizon = _last_finite(function, y[seen - 1] if seen else start, y[seen])
            y, values = np.r_[y[:seen], horizon], np.r_[values[:seen], function(np.r_[horizon])]
            if abs(values[-1]) > _HUGE and _outgrows_parabolas(function, horizon, side):
                infinity = values[-1] * np.inf
        sizes = np.abs(values)
        # A peak may be a pole, too far out for the integration to meet it.
        peaks = np.flatnonzero(sizes[1:-1] > np.maximum(sizes[:-2], sizes[2:])).tolist()
        if any(has_pole(function, y[peak], y[peak + 2]) for peak in {*peaks[:1], *peaks[-1:]}):
            infinity = np.nan
        return cls(y, np.log(sizes), horizon, infinity)


def has_pole(function: Function, one: float, other: float) -> bool:
    """Whether the sharpest point between these is a pole that has no integral."""
    for _ in range(_ZOOMS):
        y = np.linspace(one, other, 33)
        sharpest = int(np.abs(np.diff(function(y), 2)).argmax()) + 1
        one, other = y[max(sharpest - 2, 0)], y[min(sharpest + 2, len(y) - 1)]
    for side in (-1, 1):
        near, far = (function(one + side * k * _POLE_DISTANCES) for k in (1, 2))
        rises = np.abs(near - far)
        orders = -np.diff(np.log(rises)) / np.diff(np.log(_POLE_DISTANCES))
        if rises.all() and (orders > _POLE_ORDER).all():
            return True
    return False


def _last_finite(function: Function, finite: float, beyond: float) -> float:
    while (middle := (finite + beyond) / 2) not in (finite, beyond):
        is_finite = np.isfinite(function(np.array([middle]))[0])
        finite, beyond = (middle, beyond) if is_finite else (finite, middle)
    return finite


def _outgrows_parabolas(function: Function, horizon: float, side: float) -> bool:
    """Whether ln |function| bends up ever faster, over enough steps to rule out chance."""
    for step in _TREND_STEPS:
        # The largest of each cluster of points passes over the zeros of a wave.
        y = horizon - side * step * (np.arange(8, -1, -1)[:, None] + np.linspace(0, 0.01, 8))
        logs = np.log(np.abs(function(y.ravel())).reshape(y.shape).max(axis=1))
        bends = np.diff(logs, 2) / step**2
        # A parabola's bends differ by rounding. Those of exp(x^p) grow by p in a unit of y.
        if bends[-1] > _LEAST_BEND and (np.diff(np.log(bends)) > 0.01 * step).all():
            return True
    return False
