"""What a few plain draws say about a sum. They only steer the work, and enter no estimate."""

import numpy as np
from scipy.special import ndtr

from .._numerics.errors import median
from .._numerics.linalg import product
from .._numerics.typing import Array, Indices
from .coordinate import AsinhCoordinate
from .model import Model

_PROBITS = np.array([-2.4, -1.4, -0.7, 0, 0.7, 1.4, 2.4])  # whose quantiles the draws resolve
_KNOTS = np.r_[_PROBITS[0] - 1, _PROBITS, _PROBITS[-1] + 1]
_LAST_START, _LAST_END = 2.0, 2.9  # the range of probits that stands in for any further out
_LEAST_RANGE = 0.5  # of probits, so that even one threshold has many draws around it
_BOUNDARY_POINTS = 256
_SHARPEST = 8, 32, 128, 512  # draws, whose median sum is tried as the origin
_SCALES = np.geomspace(0.5, 64, 8)  # that are tried, in units of the least scale of a draw


class Pilot:
    """The model's pilot draws, in the order of their sums."""

    def __init__(self, model: Model) -> None:
        self._model, coordinate = model, model.coordinate
        logs = model.pilot_moves + model.nu[:, None]
        self._log_units = top = logs.max(axis=0)
        logs -= top
        self._terms = np.exp(logs, out=logs) * model.signs[:, None]
        sums = self._terms.sum(axis=0) - coordinate.origin * np.exp(-np.maximum(top, -700))
        y = coordinate.to_y(np.maximum(sums, 1e-15) if np.isfinite(model.lower) else sums, -top)
        self._order = np.argsort(y)
        places = ndtr(_PROBITS) * len(y) - 0.5
        quantiles = np.interp(places, np.arange(len(y)), y[self._order]) + 1e-13 * _PROBITS
        steps = np.diff(quantiles)[[0, -1]]
        if model.sharp_peak:
            # y races through the peak, but further out moves no faster than the widest term's log.
            steps = np.minimum(steps, np.sqrt(model.variances.max()))
        self._quantiles = np.r_[quantiles[0] - steps[0], quantiles, quantiles[-1] + steps[1]]

    def quantiles(self, probits: Array) -> Array:
        """The y at which the cdf is roughly Φ(probits)."""
        return _extended(probits, _KNOTS, self._quantiles)

    def probits(self, y: Array) -> Array:
        """The inverse of `quantiles`."""
        return _extended(y, self._quantiles, _KNOTS)

    def terms_between(self, low: float, high: float) -> Array:
        """The signed terms, in no common unit, of draws that lie evenly between two probits."""
        return self._terms[:, self._between(low, high)]

    def log_gross_between(self, low: float, high: float) -> float:
        """The log of the typical sum of those terms' sizes."""
        draws = self._between(low, high)[:: _BOUNDARY_POINTS // 16]
        return median(self._log_units[draws] + np.log(np.abs(self._terms[:, draws]).sum(axis=0)))

    def smoothest_coordinate(self) -> AsinhCoordinate:
        """For a sum on the whole line, the origin and scale in which its law bends least.

        The law near a draw is smooth on the scale of |∇S| there. So a narrow peak lies where the
        gradients are least: at 0 if all terms can be small at once, and elsewhere if some hardly
        move. The best coordinate has the most of the smallest scales across the body.
        """
        units = np.exp(self._log_units.clip(-300, 300))
        sums = self._terms.sum(axis=0) * units
        scales = np.linalg.norm(product(self._model.A.T, self._terms), axis=0) * units + 1e-300
        ends, order = sums[self._order[[10, -11]]], np.argsort(scales)
        sums, scales = sums[order], scales[order]
        origins = np.r_[0, [np.median(sums[:count]) for count in _SHARPEST]][:, None, None]
        trials = (scales[_SHARPEST[0]] * _SCALES)[:, None]
        in_y = np.minimum(scales[::4] / np.hypot(trials, sums[::4] - origins), 1)
        narrowest = (in_y**-4).mean(axis=2) ** -0.25  # a soft minimum
        costs = np.ptp(np.arcsinh((ends - origins) / trials), axis=2) / narrowest
        costs[0] *= 0.9  # an origin of 0 wins a near tie
        origin, scale = np.unravel_index(np.fmin(costs, np.inf).argmin(), costs.shape)
        return AsinhCoordinate(float(np.log(trials[scale, 0])), float(origins[origin, 0, 0]))

    def _between(self, low: float, high: float) -> Indices:
        short = max(_LEAST_RANGE - (high - low), 0) / 2
        low, high = low - short, high + short
        low, high = np.clip([low, high], [-_LAST_END, -_LAST_START], [_LAST_START, _LAST_END])
        places = ndtr(np.linspace(low, high, _BOUNDARY_POINTS)) * len(self._order)
        return self._order[places.astype(np.intp)]


def _extended(at: Array, x: Array, y: Array) -> Array:
    """Linear interpolation, which continues its end segments."""
    k = x[1:-1].searchsorted(at)
    return y[k] + (at - x[k]) * ((y[k + 1] - y[k]) / (x[k + 1] - x[k]))
