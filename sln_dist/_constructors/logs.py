"""The constructor that takes the parameters of the logs, and the step that ends all others."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

from .._frozen import SumLognormal
from .._inputs.covariance import read_correlation, read_covariance
from .._inputs.options import Method, Seed, Workers, parse_options
from .._inputs.terms import Terms, assemble
from .._inputs.typing import Matrix, Vector
from .._model.parameters import Parameters
from .._numerics.workers import progress_bar
from . import units

# The members of a stack have thousands of equal options, which are parsed and held once.
_IMMUTABLE = {type(None), bool, int, float, str}
_shared_options = lru_cache(maxsize=16, typed=True)(parse_options)


def sum_lognormal(
    nu: Vector,
    Sigma: Matrix | None = None,
    *,
    std: Vector | None = None,
    corr: Matrix | None = None,
    weights: Vector | None = None,
    loc: float = 0.0,
    rtol: float | None = None,
    method: Method = "auto",
    n: int | None = None,
    qmc: bool = True,
    seed: Seed = None,
    workers: Workers = None,
    progress: bool = False,
) -> SumLognormal:
    """Return the law of ``S = loc + Σ weights[i] X[i]``, where ``ln X ~ N(nu, Sigma)``.

    Nothing is estimated until a value is asked for. Arguments with labels, such as dicts and
    pandas objects, are matched by name, and one number applies to every term.

    Parameters
    ----------
    nu : float or array_like, shape (d,)
        The means of the logs.
    Sigma : float or array_like, shape (d, d) or (d,), optional
        The covariance matrix of the logs, which may be singular, or the variances of independent
        terms. There may be up to 5,000 terms, or 100,000 without a matrix.
    std : float or array_like, shape (d,), optional
        The standard deviations of the logs. Give either this or `Sigma`.
    corr : float or array_like, shape (d, d), optional
        With `std`, the correlations of the logs, or one for every pair. The default is 0. One
        triangle of the matrix is enough, and with 100 on its diagonal it is in percent.
    weights : float or array_like, shape (d,), optional
        A multiplier of either sign for each term; 1 by default.
    loc : float, optional
        A constant that is added to the sum.
    rtol : float, optional
        The target for the relative standard error of the density, and of the smaller of the cdf
        and the sf. An estimate that misses it comes with an `AccuracyWarning`. By default a run
        aims for 0.1%, and settles for up to 1% where that would take over about a second.
    method : {"auto", "convolution", "sampling", "sequential", "tilted", "stratified"}
        The first three give one smooth distribution. "convolution" needs no sampling, but suits
        only some `Sigma`, such as independent terms or equal covariances. "sampling" suits any.
        "auto" chooses between the two, or adds up a long autoregression by recursion. The others
        are the estimators of [1]_, run afresh at each point: "sequential" and "tilted" for the
        left tail, and "stratified" for the right.
    n : int, optional
        A fixed sample size for each run, instead of `rtol`.
    qmc : bool, optional
        Whether to use randomised Sobol' points rather than pseudo-random ones.
    seed : int, Generator, RandomState or SeedSequence, optional
        Seeds the estimates and `rvs`. Without it, estimates repeat from run to run and `rvs`
        follows scipy's default.
    workers : int or map-like callable, optional
        A number of threads, -1 for every core, or a function such as ``Pool.map``. By default
        large runs use threads. It never changes a result.
    progress : bool, optional
        Whether long runs show a progress bar. This needs tqdm.

    Returns
    -------
    SumLognormal
        A frozen `scipy.stats` distribution, whose values carry their standard errors.

    See Also
    --------
    from_moments : From the means and covariances of the terms themselves, not of their logs.
    from_quantiles : From two quantiles of each term.
    from_decibels : From levels in decibels.
    from_prices : A portfolio, from a table of past prices.
    from_portfolio : A portfolio or a basket, from drifts and volatilities.
    from_asian : The average of one price over time.

    References
    ----------
    .. [1] Z. I. Botev, R. Salomone and D. Mackinlay, "Accurate Computation of the Distribution of
           Sums of Dependent Log-Normals with Applications to the Black-Scholes Model".

    Examples
    --------
    >>> from sln_dist import sum_lognormal
    >>> dist = sum_lognormal([0, 0], [[1, 0.5], [0.5, 1]])
    >>> p = dist.sf(100)
    >>> print(f"{p:.2e}", p.relative_error < 1e-3)
    9.58e-06 True
    """
    if (Sigma is None) == (std is None) or (Sigma is not None and corr is not None):
        raise ValueError("Give either Sigma, or std with an optional corr.")
    weights = 1.0 if weights is None else weights
    if Sigma is not None:
        terms = Terms(nu=nu, Sigma=Sigma, weights=weights, matrix="Sigma", logs="nu")
        covariance = read_covariance(terms, "Sigma")
    else:
        corr = 0.0 if corr is None else corr
        terms = Terms(nu=nu, std=std, corr=corr, weights=weights, matrix="corr", logs="nu")
        covariance = read_correlation(terms, "corr", terms.spreads("std"))
    parameters = assemble(terms, terms.vector("nu"), covariance, loc)
    units.check_logs(terms, parameters, "std" if Sigma is None else "Sigma")
    options = dict(rtol=rtol, method=method, n=n, qmc=qmc, seed=seed, workers=workers)
    return freeze(parameters, "", **options, progress=progress)


def freeze(parameters: Parameters, origin: str, /, **options: Any) -> SumLognormal:
    """The distribution for a constructor that takes `sum_lognormal`'s options as keywords."""
    is_shared = set(map(type, options.values())) <= _IMMUTABLE
    if (parsed := (_shared_options if is_shared else parse_options)(**options)).progress:
        progress_bar()  # so that a missing tqdm shows now, and not deep into a long job
    return SumLognormal(parameters, parsed, origin)
