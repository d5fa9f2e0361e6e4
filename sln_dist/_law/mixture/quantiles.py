"""The least x at which a mixture's cdf reaches a level. The cdf may jump, and may be flat."""

from collections.abc import Callable

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import log_ndtr, ndtri_exp

from ..._numerics.typing import Array
from .member import Member

_MOST_POINTS = 1024  # of the grid, which many members would make finer than is of any use
_BEYOND = 1e3  # stands for an infinite probit in the search for a root


class Grid:
    """Fixed points that follow the members' rough quantiles, and hold the ends of their supports.

    A search that starts from it builds few bands, and ends the same whatever else is asked.
    """

    def __init__(self, members: list[Member]) -> None:
        points = np.sort(np.hstack([member.rough_quantiles for member in members]))
        ends = np.ravel([member.law.support for member in members])
        self.ends, largest = np.unique(ends[np.isfinite(ends)]), np.finfo(np.float64).max
        points = np.r_[points[:: 1 + len(points) // _MOST_POINTS], self.ends, -largest, largest]
        self._x = x = np.unique(
            np.r_[points, np.nextafter(self.ends, -np.inf)].clip(-largest, largest)
        )
        logs = np.full((2, len(x)), -np.inf)
        for member in members:
            probits = member.rough_probits(x)
            logs = np.logaddexp(logs, np.log(member.weight) + log_ndtr([probits, -probits]))
        self._probits = np.where(logs[0] < logs[1], ndtri_exp(logs[0]), -ndtri_exp(logs[1]))
        self.median = float(x[np.argmax(self._probits >= 0)])

    def least_reaching(
        self, probit: Callable[[Array], Array], wanted: Array, rounding: Array
    ) -> Array:
        """`rounding` is that of the `wanted` probits."""
        x = self._x
        low, high = np.full(len(wanted), -1), np.full(len(wanted), len(x))
        trial, stride = self._probits.searchsorted(wanted), 1
        is_level = np.zeros(len(wanted), bool)
        while len(own := np.flatnonzero(high - low > 1)):
            at = trial[own].clip(low[own] + 1, high[own] - 1)
            distinct, repeats = np.unique(at, return_inverse=True)
            excess = probit(x[distinct])[repeats] - wanted[own]
            reached = excess >= -rounding[own]
            high[own[reached]], low[own[~reached]] = at[reached], at[~reached]
            is_level[own[reached]] = (excess <= rounding[own])[reached]
            middle = (low + high)[own] // 2
            trial[own] = np.where(
                reached, np.maximum(at - stride, middle), np.minimum(at + stride, middle)
            )
            stride *= 2
        padded = np.r_[x, np.inf, -np.inf]
        below, found = padded[low], padded[high]
        own = np.flatnonzero(~is_level & (np.nextafter(below, np.inf) < found))
        found[own] = find_root(
            lambda at, level: probit(at).clip(-_BEYOND, _BEYOND) - level,
            (below[own], found[own]),
            args=(wanted[own],),
            tolerances={"fatol": 1e-14},
        ).x
        return found
