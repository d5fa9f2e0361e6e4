"""The standard normal law, in forms that keep their accuracy far into the tails."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx, log_ndtr, ndtri, ndtri_exp

from .typing import Array

LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)

_CELLS = 2**15
_EDGE = 128  # cells at each end where a straight line is not close enough
_MILLS_CELLS = 2**12
_FALL = 30  # of a log-density, beyond which its mass is rounding
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)  # which give ten digits over that fall


def log_phi(z: ArrayLike) -> Array:
    """Log-density."""
    return -0.5 * np.square(z) - LOG_ROOT_2PI


def mills(z: ArrayLike) -> Array:
    """P(Z > z) / φ(z)."""
    return np.sqrt(np.pi / 2) * erfcx(np.multiply(z, np.sqrt(0.5)))


def quantile(log_p: Array) -> Array:
    """The z with ln P(Z ≤ z) = log_p, where rounding may have left log_p at or above 0."""
    return ndtri_exp(np.minimum(log_p, -1e-300))


def log_mass(lower: Array, upper: Array) -> Array:
    """ln P(lower < Z < upper); -inf for an empty interval."""
    flip = lower > -upper
    near = log_ndtr(np.where(flip, -lower, upper))
    far = log_ndtr(np.where(flip, -upper, lower))
    return np.where(lower < upper, near + np.log(-np.expm1(far - near)), -np.inf)


def truncated(lower: Array, upper: Array, u: Array) -> Array:
    """The u-quantile of Z given lower < Z < upper, counted from the end further from 0."""
    flip = lower > -upper
    far = log_ndtr(np.where(flip, -upper, lower))
    z = quantile(np.logaddexp(far, np.log(u) + log_mass(lower, upper)))
    return np.where(flip, -z, z)


def truncated_moments(lower: Array, upper: Array, mean: Array | float) -> tuple[Array, Array]:
    """The mean and the variance of mean + Z, given that it lies between the limits.

    They come from quadrature, since the closed forms cancel in a narrow or remote interval.
    """
    depth = (edge := np.clip(mean, lower, upper)) - mean
    reach = 2 * _FALL / (np.sqrt(depth**2 + 2 * _FALL) + np.abs(depth))
    low, high = np.maximum(lower - edge, -reach), np.minimum(upper - edge, reach)
    moves = low[..., None] + (high - low)[..., None] * (_NODES + 1) / 2
    weights = _WEIGHTS * np.exp(-moves * (depth[..., None] + moves / 2))
    weights /= weights.sum(axis=-1, keepdims=True)
    move = (weights * moves).sum(axis=-1)
    return edge + move, (weights * (moves - move[..., None]) ** 2).sum(axis=-1)


def _chords() -> tuple[Array, Array]:
    """A line through each cell of the quantile function, with the cell's own mean."""
    knots = ndtri(np.arange(2 * _EDGE, 2 * (_CELLS - _EDGE) + 1) / (2 * _CELLS))
    left, middle, right = knots[:-2:2], knots[1::2], knots[2::2]
    slope = (right - left) * _CELLS
    centre = (np.arange(_EDGE, _CELLS - _EDGE) + 0.5) / _CELLS
    intercept = (left + 4 * middle + right) / 6 - slope * centre
    return np.pad(intercept, _EDGE, constant_values=np.inf), np.pad(slope, _EDGE)


_INTERCEPT, _SLOPE = _chords()


def scores(u: Array) -> Array:
    """Normal quantiles of u in (0, 1), four times as fast as `ndtri`.

    A score is off by 2e-6 at most, and the errors average to zero within each cell of the
    table, so the bias in the mean of a smooth function is below 1e-12.
    """
    cell = (u * _CELLS).astype(np.intp)
    z = _SLOPE.take(cell, mode="wrap")
    z *= u
    z += _INTERCEPT.take(cell, mode="wrap")
    edge = np.flatnonzero(z == np.inf)
    z.put(edge, ndtri(u.take(edge)))
    return z


def _mills_chords() -> tuple[Array, Array]:
    """Lines through the cells of (1 + z) mills(z), which is smooth in v = 1 / (1 + z)."""
    v = np.arange(1, 2 * _MILLS_CELLS + 3) / (2 * _MILLS_CELLS)
    knots = np.r_[1.0, mills(1 / v - 1) / v] * np.exp(-LOG_ROOT_2PI)
    left, middle, right = knots[:-2:2], knots[1::2], knots[2::2]
    slope = (right - left) * _MILLS_CELLS
    return (left + 4 * middle + right) / 6 - slope * v[::2], slope


_MILLS = np.array(_mills_chords(), np.float32)


def scaled_tail(z: Array) -> Array:
    """P(Z > z) exp(z² / 2) for z ≥ 0. In single precision a table is faster than `erfcx`."""
    if z.dtype == np.float64:
        return erfcx(z * np.sqrt(0.5)) / 2
    intercept, slope = _MILLS
    v = 1 / (1 + z)
    cell = (v * _MILLS_CELLS).astype(np.intp)
    result = slope.take(cell, mode="clip")
    result *= v
    result += intercept.take(cell, mode="clip")
    result *= v
    return result
