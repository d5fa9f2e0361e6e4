"""What a few plain draws say about a sum. They only steer the work, and enter no estimate."""

import numpy as np
from scipy.special import ndtr

from .._numerics.errors import median
from .._numerics.linalg import dots, product
from .._numerics.typing import Array, Indices
from .coordinate import AsinhCoordinate
from .model import Model

_PROBITS = np.array([-2.4, -1.4, -0.7, 0, 0.7, 1.4, 2.4])  # whose quantiles the draws resolve
_KNOTS = np.r_[_PROBITS[0] - 1, _PROBITS, _PROBITS[-1] + 1]
_LAST_START, _LAST_END = 2.0, 2.9  # the range of probits that stands in for any further out
_LEAST_RANGE = 0.5  # of probits, so that even one threshold has many draws around it
_BOUNDARY_POINTS, _STRETCHES = 256, 16  # for a band, and the parts of it whose slopes are compared
_SHARPEST = 8, 32, 128, 512  # draws, whose median sum is tried as the origin
_SCALES = np.geomspace(0.5, 64, 8)  # that are tried, in units of the least scale of a draw
_STRIDES = np.geomspace(1, 3.5, 20)  # in z, out to where a tail underflows
# A wall is the origin if it is this much narrower than the body's coordinate resolves, and makes
# the body at most so much dearer. With more axes, the flat bands beside it are too noisy to pay.
_NARROW, _DEARER, _MOST_AXES = 0.1, 3, 8
_WALL_SCALE = 2.0  # a wider one spares some halving beyond the wall, where y goes as ln(probit)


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
        self._y = y[self._order]
        places = ndtr(_PROBITS) * len(y) - 0.5
        quantiles = np.interp(places, np.arange(len(y)), self._y) + 1e-13 * _PROBITS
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
        """The signed terms, in no common unit, of draws between two probits.

        They crowd where the probit is flat in y. The relative variance of its slope goes as the
        square of that flatness, so the lines must suit those places best.
        """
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

        def costs(origins: Array, trials: Array) -> Array:
            in_y = np.minimum(scales[::4] / np.hypot(trials, sums[::4] - origins), 1)
            narrowest = (in_y**-4).mean(axis=-1) ** -0.25  # a soft minimum
            span = np.ptp(np.arcsinh((ends - origins) / trials), axis=-1)
            return np.fmin(span / narrowest, np.inf)

        origins = np.r_[0, [np.median(sums[:count]) for count in _SHARPEST]]
        trials = scales[_SHARPEST[0]] * _SCALES
        found = costs(origins[:, None, None], trials[:, None])
        found[0] *= 0.9  # an origin of 0 wins a near tie
        best = np.unravel_index(found.argmin(), found.shape)
        origin, scale = origins[best[0]], trials[best[1]]
        if self._model.rank <= _MOST_AXES:
            wall, width = _wall(self._model)
            is_narrow = 0 < width < _NARROW * np.hypot(scale, wall - origin)
            if is_narrow and costs(wall, width) < _DEARER * found[best]:
                origin, scale = wall, width
        return AsinhCoordinate(float(np.log(scale)), float(origin))

    def _between(self, low: float, high: float) -> Indices:
        short = max(_LEAST_RANGE - (high - low), 0) / 2
        low, high = low - short, high + short
        low, high = np.clip([low, high], [-_LAST_END, -_LAST_START], [_LAST_START, _LAST_END])
        places = ndtr(np.linspace(low, high, _STRETCHES + 1)) * len(self._y)
        lengths = np.diff(self._y[places.astype(np.intp)]) + 1e-100
        weights = np.r_[0, np.cumsum(lengths**2)]
        places = np.interp(np.linspace(0, weights[-1], _BOUNDARY_POINTS), weights, places)
        return self._order[places.astype(np.intp)]


def _wall(model: Model) -> tuple[Array, Array]:
    """The sum at which a tail steepens most, and a scale for y there.

    A volatile long less a small short is like a log-normal until the long has all but vanished,
    which can be far beyond any draw. The paths of steepest ascent and descent lead there.
    """
    logs, sides = np.tile(model.nu[:, None], 2), np.array([-1.0, 1.0])
    sums, slopes = [], []
    for stride in _STRIDES:
        terms = model.signs[:, None] * np.exp(np.minimum(logs, 300))
        moves = model.times(terms)
        sums.append(terms.sum(axis=0))
        slopes.append(np.sqrt(dots(terms, moves)))
        if len(slopes) > 1 and not (slopes[-1] < slopes[-2]).any():
            break
        logs += moves * (stride * sides / slopes[-1])
    least = np.fmin(slopes, np.inf).argmin()
    wall, slope = np.ravel(sums)[least], np.ravel(slopes)[least]
    # So that y moves as fast there as it does in the body, for each probit.
    return wall, _WALL_SCALE * slope * abs(sums[0][0] - wall) / slopes[0][0]


def _extended(at: Array, x: Array, y: Array) -> Array:
    """Linear interpolation, which continues its end segments."""
    k = x[1:-1].searchsorted(at)
    return y[k] + (at - x[k]) * ((y[k + 1] - y[k]) / (x[k + 1] - x[k]))
