"""Constructors for terms that are known by their moments, quantiles or levels in decibels."""

from __future__ import annotations

from typing import Unpack

import numpy as np
from scipy.special import ndtri

from .._frozen import SumLognormal
from .._inputs.covariance import IndefiniteError, read_correlation, read_covariance, repair
from .._inputs.options import OptionKeywords
from .._inputs.raw_cells import numbers, read_cells
from .._inputs.terms import Terms, assemble
from .._inputs.typing import Matrix, Vector
from .._numerics.typing import Array
from . import units
from .logs import freeze

_LOG_PER_DECIBEL = np.log(10) / 10
_NEGATIVE_TERM = "Give that of X, not of ln X. A term that is subtracted takes a negative weight."


def from_moments(
    mean: Vector,
    cov: Matrix | None = None,
    *,
    std: Vector | None = None,
    corr: Matrix | None = None,
    weights: Vector | None = None,
    loc: float = 0.0,
    **options: Unpack[OptionKeywords],
) -> SumLognormal:
    """Build a sum of log-normals from the moments of the terms themselves, not of their logs.

    Parameters
    ----------
    mean : float or array_like, shape (d,)
        The mean of each term. A term with a mean of 0 and no spread is exactly zero.
    cov : float or array_like, shape (d, d) or (d,), optional
        The covariance matrix of the terms, or the variances of independent ones.
    std : float or array_like, shape (d,), optional
        The standard deviation of each term. Give either this or `cov`.
    corr : float or array_like, shape (d, d), optional
        With `std`, the correlations of the terms, or one for every pair. The default is 0.
    weights : float or array_like, shape (d,), optional
        A multiplier of either sign for each term; 1 by default.
    loc : float, optional
        A constant that is added to the sum.
    **options
        `rtol`, `method`, `n`, `qmc`, `seed`, `workers` and `progress`, as in `sum_lognormal`.

    Returns
    -------
    SumLognormal
        The law of ``loc + weights @ X``.

    Raises
    ------
    ValueError
        If no log-normals have these moments.

    Notes
    -----
    ::

        Sigma[i, j] = ln(1 + cov[i, j] / (mean[i] mean[j]))
        nu[i] = ln(mean[i]) − Sigma[i, i] / 2

    Not every covariance matrix gives a valid Sigma. Two log-normals cannot have a correlation
    near −1 unless both are narrow, nor near 1 unless their ``std / mean`` are alike. Moments that
    miss by no more than rounding could explain are repaired.

    Examples
    --------
    >>> from sln_dist import from_moments
    >>> claims = from_moments([100, 50], std=[30, 40], corr=0.25)
    >>> print(f"{claims.mean():.0f} {claims.var():.0f}")
    150 3100
    """
    if (cov is None) == (std is None) or (cov is not None and corr is not None):
        raise ValueError("Give either cov, or std with an optional corr.")
    weights = 1.0 if weights is None else weights
    if cov is not None:
        terms = Terms(mean=mean, cov=cov, weights=weights, matrix="cov")
    else:
        corr = 0.0 if corr is None else corr
        terms = Terms(mean=mean, std=std, corr=corr, weights=weights, matrix="corr")
    terms.require(terms["mean"] >= 0, "mean", "must be non-negative", _NEGATIVE_TERM)
    Sigma = _log_covariance(
        terms,
        _relative_covariance(terms, "std" if cov is None else "cov"),
        "corr" if cov is None else "cov",
    )
    nu = _log(terms.vector("mean")) - _variances(Sigma) / 2
    origin = "terms given by their means and covariances"
    return freeze(assemble(terms, nu, Sigma, loc), origin, **options)


def _relative_covariance(terms: Terms, spread: str) -> Array:
    """The covariance of the terms over their means, from the argument "cov" or "std"."""
    means = terms.vector("mean")
    scale = np.where(means > 0, means, 1.0)
    given = read_covariance(terms, "cov", scale) if spread == "cov" else terms.spreads("std")
    terms.require(
        (means > 0) | (_variances(given) == 0),
        spread,
        "must be 0 where the mean is 0",
        "A term that is never negative and has a mean of 0 cannot vary.",
    )
    with np.errstate(over="ignore"):
        relative = given / scale
        if spread == "cov":
            relative /= scale if given.ndim == 1 else scale[:, None]
    terms.require(
        np.isfinite(relative), spread, "must be finite relative to the mean", "Check its units."
    )
    return relative if spread == "cov" else read_correlation(terms, "corr", relative)


def _log_covariance(terms: Terms, relative: Array, dependence: str) -> Array:
    """Sigma = ln(1 + relative), or an error that blames the argument `dependence`."""
    terms.require(
        relative > -1,
        dependence,
        "must be consistent with E[XY] > 0",
        "So negative a correlation is unattainable for log-normals: move it towards 0.",
    )
    Sigma = np.log1p(relative)
    try:
        return Sigma if Sigma.ndim == 1 else repair(Sigma, terms, dependence)
    except IndefiniteError as error:
        raise ValueError(
            f"No log-normals have these moments: the correlations of {error.culprits} in "
            f"{dependence} are unattainable for terms this skewed. Move them towards 0, or reduce "
            "the spreads relative to the means."
        ) from None


def from_quantiles(
    low: Vector,
    high: Vector,
    corr: Matrix = 0.0,
    *,
    levels: tuple[float, float] = (0.1, 0.9),
    weights: Vector | None = None,
    loc: float = 0.0,
    **options: Unpack[OptionKeywords],
) -> SumLognormal:
    """Build a sum of log-normals from two quantiles of each term, as experts give them.

    Parameters
    ----------
    low, high : float or array_like, shape (d,)
        The quantiles of each term at `levels`. Where they are equal, the term is that constant.
    corr : float or array_like, shape (d, d), optional
        The correlations of the *logs*, or one for every pair.
    levels : pair of float, optional
        The probabilities that a term is below `low`, and below `high`: 10% and 90% by default.
    weights : float or array_like, shape (d,), optional
        A multiplier of either sign for each term; 1 by default.
    loc : float, optional
        A constant that is added to the sum.
    **options
        `rtol`, `method`, `n`, `qmc`, `seed`, `workers` and `progress`, as in `sum_lognormal`.

    Returns
    -------
    SumLognormal
        The law of ``loc + weights @ X``.

    Notes
    -----
    With a and b the standard normal quantiles at `levels`::

        std[i] = ln(high[i] / low[i]) / (b − a)
        nu[i] = ln(low[i]) − a std[i]

    Examples
    --------
    >>> from sln_dist import from_quantiles
    >>> cost = from_quantiles([5, 12, 30], [200, 600, 900])
    >>> print(f"{cost.mean():.0f}")
    757
    """
    pair = numbers(read_cells("levels", levels))
    if pair.shape != (2,) or not 0 < pair[0] < pair[1] < 1:
        raise ValueError(
            "levels must be two rising probabilities between 0 and 1, such as (0.05, 0.95); "
            f"got {levels!r}."
        )
    weights = 1.0 if weights is None else weights
    terms = Terms(low=low, high=high, corr=corr, weights=weights, matrix="corr")
    lows, highs = terms.vector("low"), terms.vector("high")
    terms.require(lows >= 0, "low", "must be non-negative", _NEGATIVE_TERM)
    terms.require(highs >= lows, "high", "must be at least low", "Check which is which.")
    terms.require(
        (lows > 0) | (highs == 0),
        "low",
        "must be positive unless high is 0 too",
        "A lower limit of 0 is usually a rounded one: give the median and the upper limit instead, "
        "as with levels=(0.5, 0.9). A term that is 0 with some probability is not log-normal.",
    )
    a, b = ndtri(pair)
    std = np.subtract(_log(highs), _log(lows), out=np.zeros(terms.count), where=lows > 0) / (b - a)
    parameters = assemble(terms, _log(lows) - a * std, read_correlation(terms, "corr", std), loc)
    origin = f"terms given by their quantiles at {pair[0]:g} and {pair[1]:g}"
    return freeze(parameters, origin, **options)


def from_decibels(
    mean_db: Vector,
    std_db: Vector,
    corr: Matrix = 0.0,
    *,
    weights: Vector | None = None,
    loc: float = 0.0,
    **options: Unpack[OptionKeywords],
) -> SumLognormal:
    """Build the total of powers whose levels in decibels are jointly normal.

    Parameters
    ----------
    mean_db, std_db : float or array_like, shape (d,)
        The mean and the standard deviation of each level, in dB.
    corr : float or array_like, shape (d, d), optional
        The correlations of the levels, or one for every pair.
    weights : float or array_like, shape (d,), optional
        A linear gain for each power.
    loc : float, optional
        A constant linear power, such as a noise floor.
    **options
        `rtol`, `method`, `n`, `qmc`, `seed`, `workers` and `progress`, as in `sum_lognormal`.

    Returns
    -------
    SumLognormal
        The law of the total power in linear units: milliwatts, if the levels are in dBm.

    Notes
    -----
    A level of L dB is a power of ``10 ** (L / 10)``. With c = ln(10) / 10::

        nu[i] = c mean_db[i]
        Sigma[i, j] = c² corr[i, j] std_db[i] std_db[j]

    Examples
    --------
    >>> from sln_dist import from_decibels
    >>> interference = from_decibels([0, -3, -10], std_db=6, corr=0.5)
    >>> print(f"{interference.mean():.3f}")
    4.158
    """
    weights = 1.0 if weights is None else weights
    terms = Terms(
        mean_db=mean_db, std_db=std_db, corr=corr, weights=weights, matrix="corr", logs="mean_db"
    )
    Sigma = read_correlation(terms, "corr", _LOG_PER_DECIBEL * terms.spreads("std_db"))
    parameters = assemble(terms, _LOG_PER_DECIBEL * terms.vector("mean_db"), Sigma, loc)
    units.check_decibels(terms)
    return freeze(parameters, "total linear power of levels given in dB", **options)


def _log(amounts: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(amounts)


def _variances(covariance: Array) -> Array:
    return covariance if covariance.ndim == 1 else covariance.diagonal()
