"""Proven bounds on the quantiles of any model, and so on both of its tails.

Each comes from a region of z with a known least probability, on all of which S is at most some x.
That x bounds a quantile from above. The same for −S bounds it from below.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtri, ndtri_exp

from .._numerics.linalg import dots, shares
from .._numerics.typing import Array
from .model import Model

_ROUNDING = 1e-13  # of a log, as a share of 1 plus its size. Each bound is moved outward by it
_LARGEST_PROBIT = 1e100  # whose square is still a float
_BISECTIONS = 60  # of the asinh of a probit up to that, which leave only rounding
# The search for weights: the most steps, the share that starts spread evenly, and a limit that
# keeps a hedge's rounding small. Wherever it ends, the bound holds.
_MOST_STEPS, _LEAST_START, _MOST_LOG_WEIGHT = 60, 0.1, 9.0
_MOST_HEDGED = 4  # long terms, each of which takes a search of its own
_MOST_MULTIPLE = 100.0  # of a range's slack, for the same reason
_LEAST_REACH = 1e-2  # of a log, within which a term is bounded by a parabola
_MARGINS = np.geomspace(1e-3, 1, 40)  # the best of these multiples is close to the best of all
# A lattice takes a few milliseconds. With more axes its cells would be too wide to be of use.
_MOST_AXES, _MOST_POINTS, _MOST_ENTRIES = 3, 2**15, 2**21

# The logs of the most that the long side, and of the least that the short side, is in a region.
Sides = tuple[Array, Array | float]


def quantile_bounds(model: Model, low: Array, high: Array) -> tuple[Array, Array]:
    """The least y at which the cdf can be Φ(low), and the greatest at which it can be Φ(high)."""
    return _bound(model, -low, -1), _bound(model, high, 1)


def probit_bounds(model: Model, y: Array) -> tuple[Array, Array]:
    """The least and the greatest probit of the cdf at each y."""

    def least(side: int) -> Array:
        safe = np.full(len(y), -np.arcsinh(_LARGEST_PROBIT))
        for step in -safe[0] / 2.0 ** np.arange(_BISECTIONS):
            safe += step * (side * (_bound(model, np.sinh(safe + step), side) - y) <= 0)
        return np.sinh(safe)

    return least(1), -least(-1)


def far_end(model: Model, depth: float, side: int) -> float:
    """A y beyond which that side's tail is below Φ(−depth). A search makes it a close one."""
    signs, probit = side * model.signs, _unconditional(model, depth)
    regions = [*_fitted_half_spaces(model, signs, probit), _ball(model, signs, probit)]
    if model.covariance.ndim == 2 and model.rank <= _MOST_AXES:
        regions.append(_lattice(model, signs, probit))
    return float(_bound(model, np.array([depth]), side, regions)[0])


def _unconditional(model: Model, probits: Any) -> Any:
    """Given an event, a tail's chance is at most its plain one over that of the event."""
    return -ndtri_exp(log_ndtr(-probits) + model.log_chance) if model.log_chance else probits


def _bound(model: Model, probits: Array, side: int, more: Iterable[Sides] = ()) -> Array:
    """The y of an x with P(side · S ≤ side · x) ≥ Φ(probits)."""
    probits = _unconditional(model, probits)
    signs, coordinate, ends = side * model.signs, model.coordinate, []
    regions = [*_half_spaces(model, signs, probits), *more]
    if signs.max() > 0 > probits.min():  # the half-spaces of several terms leave no far tail
        regions += [_box(model, signs, probits, ray) for ray in _rays(model, signs, probits)]
    for log_long, log_short in regions:
        slack = _ROUNDING * (1 + np.abs(np.maximum(log_long, log_short)))
        top = np.maximum(log_long + slack, log_short - slack)
        x = side * (np.exp(log_long + slack - top) - np.exp(log_short - slack - top))
        if coordinate.origin:
            unit = np.maximum(top, np.log(abs(coordinate.origin)))
            x, top = x * np.exp(top - unit) - coordinate.origin * np.exp(-unit), unit
        ends.append(side * coordinate.to_y(x, -top))
    return side * np.fmin.reduce(ends, initial=np.inf)


def _half_spaces(model: Model, signs: Array, probits: Array) -> Iterator[Sides]:
    """No long term passes the score t, and the short side is above 0, or above the score −t.

    Each of these fails with the chance Φ(−t), and the chances at most add up. The short side is
    above its largest term, and by Jensen's inequality above Π (Xᵢ / wᵢ)^wᵢ for any weights that
    add up to 1. Both are log-normal.
    """
    is_long, nu, sigma = signs > 0, model.nu[:, None], np.sqrt(model.variances)[:, None]
    if longs := int(is_long.sum()):
        yield _log_sum(nu[is_long] + sigma[is_long] * _score(probits, longs)), -np.inf
    if is_long.all():
        return
    logs = nu + signs[:, None] * sigma * (t := _score(probits, longs + 1))
    log_long, logs[is_long] = _log_sum(logs[is_long]), -np.inf
    # The terms' shares suit a tail, and those at the medians suit many terms in the body.
    weights = shares(np.hstack([logs, np.where(is_long[:, None], -np.inf, nu)]))
    means = dots(weights, nu - np.log(weights + 1e-300))
    spreads = _deviations(model, weights, model.times(weights))
    jensen = np.maximum(means[:-1] - spreads[:-1] * t, means[-1] - spreads[-1] * t)
    yield log_long, np.maximum(jensen, logs.max(axis=0))


def _fitted_half_spaces(model: Model, signs: Array, probit: float) -> Iterator[Sides]:
    """Jensen's inequality with the best weights, which allow for the terms' hedging each other.

    Let ln G = Σ vᵢ ln(Xᵢ / |vᵢ|), which is normal, with v < 0 for the short terms. If v adds up to
    −1, the short side is above 1 / G. If it adds up to 0 with v = 1 for one long term, that term is
    below G times the short side. If it adds up to 1 with a lone long term, the sum is below G.
    Within ranges, ln G is at most itself plus any multiples of their slack, and that is normal too.
    """
    is_long, sigma = signs > 0, np.sqrt(model.variances)
    rows, with_logs, room = model.walls
    if is_long.all():
        return
    own = np.flatnonzero(is_long).tolist()
    longs = len(own)

    def least_log(score: float, total: int, long: int = 0) -> Array:
        """That G can be at this score. The search is over the logs of the shorts' weights,
        and over those multiples."""

        def height(point: Array) -> tuple[float, Array]:
            multiples, logs = np.split(point, [len(room)])
            sizes = np.exp(logs) if total > 0 else shares(logs)
            v = np.zeros(len(signs))
            v[long] = 1 + sizes.sum() if total > 0 else 1 + total
            v[~is_long] = -sizes
            moves, means = model.times(v[:, None]), model.nu - np.log(np.abs(v) + 1e-300)
            pushes = rows @ (multiples @ rows) - v @ with_logs
            variance = _deviations(model, v[:, None], moves)[0] ** 2
            variance += multiples @ (pushes - v @ with_logs)
            variance += _ROUNDING * np.sum((multiples @ np.abs(rows)) ** 2)
            spread = np.sqrt(np.abs(variance))
            slopes = means + score * (moves[:, 0] - with_logs @ multiples) / spread
            rest = slopes[long] if total > 0 else sizes @ slopes[~is_long]
            rounding = _ROUNDING * np.abs(v) @ (np.abs(means) + score * sigma)
            gradient = np.r_[room + score * pushes / spread, sizes * (rest - slopes[~is_long])]
            return v @ means + multiples @ room + score * spread + rounding, gradient

        start = np.log(shares(model.nu[~is_long]) + _LEAST_START / len(signs))
        limits = [(0, _MOST_MULTIPLE)] * len(room) + [(None, _MOST_LOG_WEIGHT)] * len(start)
        start = np.r_[0 * room, start]
        found = minimize(height, start, jac=True, bounds=limits, options={"maxiter": _MOST_STEPS})
        return np.array([height(found.x)[0]])

    t = _score(np.array([probit]), longs + 1)
    log_short = -least_log(t[0], -1)
    yield _log_sum((model.nu + sigma * t)[is_long, None]), log_short
    if longs == 1:
        yield least_log(probit, 1, own[0]), -np.inf
    if 0 < longs <= _MOST_HEDGED and model.covariance.ndim == 2:
        log_ratios = [least_log(t[0], 0, long) for long in own]
        log_ratio = _log_sum(np.vstack(log_ratios))
        if log_ratio[0] < 0:
            yield log_ratio + log_short, log_short


def _ball(model: Model, signs: Array, probit: float) -> Sides:
    """The sum's greatest value on a ball about 0, from a parabola beside each term.

    It is close for a calm sum, whose many terms cannot all reach a far score at once.
    """
    is_dense, sizes = model.covariance.ndim == 2, np.exp(model.nu - (unit := model.nu.max()))
    radius = _radius(probit, model.rank if is_dense else model.size)
    # (exp(v) − 1 − v) / v² rises with v. Moving the reach outward keeps it from cancelling.
    reach = signs * (radius * np.sqrt(model.variances) + _LEAST_REACH)
    bends = signs * sizes * (np.expm1(reach) - reach) / reach**2
    if not np.isfinite(gross := np.abs(bends) @ model.variances):
        return np.array([np.inf]), -np.inf
    curvatures, slopes = bends * model.variances, signs * sizes * np.sqrt(model.variances)
    if is_dense:
        curvatures, axes = np.linalg.eigh(model.A.T * bends @ model.A)
        slopes = signs * sizes @ model.A @ axes
    # Any multiple of radius² − |z|² may be added. One above all the curvatures leaves a peak.
    margins = gross * _ROUNDING + np.linalg.norm(slopes) / radius * _MARGINS
    multiples = curvatures.max(initial=0) + margins
    peaks = slopes**2 @ (0.25 / (multiples - curvatures[:, None]))
    rise = (multiples * radius**2 + peaks).min(keepdims=True)
    return unit + np.log(sizes @ (signs > 0) + rise), unit + np.log(sizes @ (signs < 0))


def _lattice(model: Model, signs: Array, probit: float) -> Sides:
    """The sum's greatest value on a lattice over a ball, plus what it can gain within a cell.

    Only the short terms bend it downward. This sees a hedge that fails only beyond the ball.
    """
    A, radius, walls = model.A, _radius(probit, model.rank), model.walls
    count = int(min(_MOST_POINTS, _MOST_ENTRIES / model.size) ** (1 / model.rank))
    ticks, step = np.linspace(-radius, radius, count, retstep=True)
    z = np.reshape(np.meshgrid(*[ticks] * model.rank), (model.rank, -1))
    is_near = dots(z, z) <= (radius + step * np.sqrt(model.rank)) ** 2
    if len(walls.room):
        room = walls.room + step * np.abs(walls.rows).sum(axis=1)
        is_near &= (walls.rows @ z <= room[:, None]).all(axis=0)
    terms = np.exp((model.nu - (unit := model.nu.max()))[:, None] + A @ z[:, is_near])
    bends = step**2 / 8 * model.variances * np.exp(step * np.abs(A).sum(axis=1)) * (signs < 0)
    top = ((signs + bends + _ROUNDING * (1 + radius * np.abs(A).sum(axis=1))) @ terms).max(
        initial=-np.inf
    )
    top += np.finfo(np.float64).tiny * model.size  # for terms that have underflowed
    return unit + np.log(np.maximum([top], 0)), unit + np.log(np.maximum(-top, 0))


def _radius(probit: float, axes: int) -> float:
    """Of a ball that z leaves with a chance of at most Φ(−probit) (Laurent and Massart, 2000)."""
    u = -log_ndtr(-probit)
    return float(np.sqrt(axes + 2 * np.sqrt(axes * u) + 2 * u))


def _score(probits: Array, events: int) -> Array:
    """The t at which so many chances Φ(−t) add up to Φ(−probits)."""
    return probits if events == 1 else -ndtri_exp(log_ndtr(-probits) - np.log(events))


def _box(model: Model, signs: Array, probits: Array, ray: Array) -> Sides:
    """The worst corner of a box of logs, centred far along the ray.

    The box about the medians has at least the product of its edges' chances (Šidák, 1967), which
    is made 1 / e. Moved by z, a symmetric set keeps at least exp(−|z|² / 2) of its probability.
    """
    half_width = ndtri((1 + np.exp(-1 / model.size)) / 2) * np.sqrt(model.variances)
    squares = -2 * (log_ndtr(probits) + 1)
    distance = np.sqrt(np.where(squares >= 0, squares, np.nan))  # else the box is too small
    logs = (model.nu + signs * half_width)[:, None] - ray * distance
    return _log_sum(logs[signs > 0]), _log_sum(logs[signs < 0])


def _rays(model: Model, signs: Array, probits: Array) -> list[Array]:
    """The moves of the logs for a unit of z: to raise all terms alike, or those that lead."""
    sigma = np.sqrt(model.variances)[:, None]
    leading = shares(model.nu[:, None] + signs[:, None] * sigma * probits)
    weights = signs[:, None] * np.hstack([1 / sigma, leading])
    moves = model.times(weights)
    moves /= _deviations(model, weights, moves)
    return [moves[:, :1], moves[:, 1:]]


def _deviations(model: Model, weights: Array, moves: Array) -> Array:
    """That of weights · ln X for each column, given Sigma @ weights. A perfect hedge keeps one."""
    return np.sqrt(np.maximum(dots(weights, moves), 0) + _ROUNDING * model.variances @ weights**2)


def _log_sum(logs: Array) -> Array:
    top = logs.max(axis=0, initial=-np.inf)
    return top + np.log(np.exp(logs - top).sum(axis=0))
