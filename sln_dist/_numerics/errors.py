"""The two forms in which a number travels with its error.

Inside the package a number is an *error vector*: its value, and then its deviations, one for each
replicate. From the curve onward a last one holds its bias. Deviations pass through any calculation
to first order (the delta method), so errors that share random numbers cancel as they should. Their
norm is the standard error, which is all that `Values` keeps for the user.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .typing import Array

BIAS = -1  # where an error vector keeps it
ROUNDING = 2.0**-51
UNRESOLVED = 0.5  # a relative error that rests on too few points to be believed
_UNDERFLOW = 38.5  # the probit beyond which only the log of a probability can be written down
_LEAST_SPREAD = 1e-6  # a control variate of about 1 that varies less than this is only rounding
_MOST_LEVERAGE = 0.85  # of one replicate. Beyond it, a coefficient rests on a single rare draw
_MOST_INFLATION = 2  # of the intercept's error, by controls that are almost collinear
_LEAST_NOISE = 0.06  # the relative error times √n, above which errors are close to normal
_ASTRAY = 5  # errors. A control variate further from its mean owes that to draws not yet seen


def allowed_error(rtol: float, probit: Any) -> Any:
    """The relative error wanted of a probability. Far out, it becomes that of the log."""
    depth = np.maximum(np.abs(probit), _UNDERFLOW)
    return rtol * np.minimum((depth / _UNDERFLOW) ** 6, depth**2 / 10)


def stderr(vectors: Array) -> Any:
    """The standard error of each error vector along the last axis."""
    return np.sqrt(np.einsum("...i,...i", vectors[..., 1:], vectors[..., 1:]))


def is_noisy(vectors: Array) -> Any:
    """Whether the replicates outweigh the bias in each error vector."""
    return stderr(vectors[..., :BIAS]) > np.abs(vectors[..., BIAS])


def mean_of(replicates: Array) -> Array:
    """The error vector of the mean of independent replicates along the last axis."""
    count = replicates.shape[-1]
    mean = replicates.sum(axis=-1, keepdims=True) / count
    return np.concatenate([mean, (replicates - mean) / np.sqrt(count * (count - 1))], axis=-1)


def mapped(vectors: Array, value: Any, derivative: Any) -> Array:
    """The error vectors of a function that has this value and this derivative."""
    result = vectors * np.asarray(derivative)[..., None]
    result[..., 0] = value
    return result


def log_of(vectors: Array, log_unit: Any = 0.0) -> Array:
    return mapped(vectors, np.log(vectors[..., 0]) + log_unit, 1 / vectors[..., 0])


def product_of(a: Array, b: Array) -> Array:
    result = a * b[..., :1] + a[..., :1] * b
    result[..., 0] /= 2
    return result


def ratio_of(a: Array, b: Array) -> Array:
    return (a - mapped(b, 0, 1 / b[..., 0]) * a[..., :1]) / b[..., :1]


def with_bias(vectors: Array, bias: Any) -> Array:
    """An engine's error vectors, with the last deviation that those of the curve have."""
    return np.concatenate([vectors, np.broadcast_to(bias, vectors.shape[:-1])[..., None]], axis=-1)


def widened(vectors: Array, length: int) -> Array:
    """A copy with the deviations of another engine. Any that do not fit join the bias."""
    result = np.zeros((*vectors.shape[:-1], length))
    kept = min(length, vectors.shape[-1]) - 1
    result[..., :kept] = vectors[..., :kept]
    result[..., BIAS] = np.hypot.reduce(np.abs(vectors[..., kept:]), axis=-1)
    return result


def median(values: Array) -> float:
    """The upper one, in a tenth of the time that `np.median` takes on a short array."""
    return float(np.sort(values, axis=None)[values.size // 2])


def controlled(replicates: Array, controls: Array, n: int) -> Array:
    """Replicates less their regression on control variates, whose true means are 0.

    The results are the jackknife's pseudo-values of the intercept. So their mean is free of the
    regression's first-order bias, and their spread counts the noise in its coefficients.

    Where n Sobol' points already do far better than random ones, each replicate's error comes from
    its few outermost points. Regression would leave a part of it too skewed for a sample to show.
    """
    # The lower median, so that a lone threshold is not judged by its noisier stop-loss.
    noise = -median(-replicates.std(axis=1) / abs(replicates.mean(axis=1)))
    if noise * np.sqrt(n / replicates.shape[1]) < _LEAST_NOISE:
        return replicates
    spread = controls.std(axis=1)
    count = replicates.shape[-1]
    useful = (spread > _LEAST_SPREAD) & (abs(controls.mean(axis=1)) < _ASTRAY * spread / count**0.5)
    if not 0 < 5 * useful.sum() <= count:
        return replicates
    design = np.vstack([np.ones(count), controls[useful] / spread[useful, None]])
    inverse = np.linalg.pinv(design, rcond=1e-5)
    coefficients = replicates @ inverse
    leverage = np.einsum("ij,ji->j", design, inverse)
    inflation = np.linalg.norm(inverse[:, 0]) * count**0.5
    if leverage.max() > _MOST_LEVERAGE or inflation > _MOST_INFLATION:
        return controlled(replicates, controls[useful][:-1], n)
    influence = inverse[:, 0] / (1 - leverage)
    return coefficients[:, :1] + (count - 1) * influence * (replicates - coefficients @ design)


@dataclass
class Values:
    value: Array
    stderr: Array
    n: Any = 0
    method: str = "exact"
    error_ratio: Any = 0.0  # the error, as a multiple of what rtol allows
    is_noisy: Any = False  # whether most of the error is sampling noise, which a larger n lessens


def joined(*methods: str) -> str:
    """One name for a result that draws on several estimators."""
    names = {name for method in methods for name in method.split("+")}
    return "+".join(sorted(names - {"exact"})) or "exact"
