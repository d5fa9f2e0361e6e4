"""Constructors for prices that are geometric Brownian motions: portfolios and averages."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np

from .._frozen import SumLognormal
from .._inputs.containers import labelled_cells, real_number
from .._inputs.covariance import read_correlation, read_covariance
from .._inputs.options import OptionKeywords
from .._inputs.raw_cells import explain_strays, numbers
from .._inputs.terms import Terms, assemble, check_size
from .._inputs.typing import Matrix, Vector
from .._model.parameters import Parameters
from .._numerics.typing import Array
from . import units
from .logs import freeze

# A total variance may fall by this share of itself: the float error in a forward variance of 0.
_ROUNDING = 1e-12


def from_portfolio(
    values: Vector,
    drift: Vector,
    volatility: Vector | None = None,
    corr: Matrix | None = None,
    horizon: float = 1.0,
    *,
    cov: Matrix | None = None,
    loc: float = 0.0,
    **options: Unpack[OptionKeywords],
) -> SumLognormal:
    """Build the future value of a portfolio whose prices are geometric Brownian motions.

    Parameters
    ----------
    values : float or array_like, shape (d,)
        What each position is worth today. A short position is negative. If it has labels, as a
        dict or a Series does, the other labelled arguments may cover more assets.
    drift : float or array_like, shape (d,)
        The continuously compounded growth rate of each position's *expected* value.
    volatility : float or array_like, shape (d,), optional
        The standard deviation of each log return over one unit of time: 0.2 for 20%, 0 for cash.
        Give either this and `corr`, or `cov`.
    corr : float or array_like, shape (d, d), optional
        The correlations of the log returns, or one for every pair.
    horizon : float, optional
        How far ahead to look, in the unit of time of the other arguments.
    cov : array_like, shape (d, d) or (d,), optional
        The covariance matrix of the log returns over one unit of time, or the variances of
        independent ones.
    loc : float, optional
        A fixed amount added at the horizon. Minus the sum of `values` gives the profit and loss.
    **options
        `rtol`, `method`, `n`, `qmc`, `seed`, `workers` and `progress`, as in `sum_lognormal`.

    Returns
    -------
    SumLognormal
        The law of the value at the horizon. Its weights are `values`, so each X is a growth factor.

    See Also
    --------
    from_prices : The same, estimated from a table of past prices.

    Notes
    -----
    ::

        cov[i, j] = corr[i, j] volatility[i] volatility[j]
        nu[i] = (drift[i] − cov[i, i] / 2) horizon
        Sigma = cov horizon

    so a position has the mean ``value * exp(drift * horizon)``. If you have the mean *log* return
    m, the drift is ``m + volatility**2 / 2``.

    Examples
    --------
    >>> from sln_dist import from_portfolio
    >>> values = {"shares": 600, "bonds": 300, "cash": 100}
    >>> volatility = {"shares": 0.2, "bonds": 0.1, "cash": 0}
    >>> pnl = from_portfolio(values, 0.05, volatility, corr=0.3, loc=-1000)
    >>> print(f"mean {pnl.mean():.1f}, 99% value at risk {-pnl.ppf(0.01):.0f}")
    mean 51.3, 99% value at risk 222
    """
    if any((given is None) == (cov is None) for given in (volatility, corr)):
        raise ValueError("Give either volatility and corr, or cov. For independence, corr is 0.")
    horizon, wide = read_horizon(horizon), ("drift", "volatility", "cov")
    if cov is None:
        terms = Terms(
            values=values, drift=drift, volatility=volatility, corr=corr, matrix="corr", wide=wide
        )
        spreads = terms.spreads("volatility")
        nu, _ = _log_growth(terms, terms["drift"], spreads, horizon, "drift")
        Sigma = read_correlation(terms, "corr", spreads * np.sqrt(horizon))
    else:
        terms = Terms(values=values, drift=drift, cov=cov, matrix="cov", wide=wide)
        covariance = read_covariance(terms, "cov")
        spreads = np.sqrt(covariance if covariance.ndim == 1 else covariance.diagonal())
        nu, _ = _log_growth(terms, terms["drift"], spreads, horizon, "drift")
        Sigma = covariance * horizon
    parameters = assemble(terms, nu, Sigma, loc, weights="values")
    shown = terms["volatility"] if cov is None else spreads
    units.check_prices(terms, shown, ("drift",), "horizon", horizon)
    return freeze(parameters, describe_portfolio(parameters, horizon), **options)


def read_horizon(given: Any) -> float:
    if (horizon := real_number("horizon", given)) < 0:
        raise ValueError(f"horizon must be non-negative; got {horizon:g}.")
    return horizon


def describe_portfolio(parameters: Parameters, horizon: float) -> str:
    return f"portfolio worth {parameters.weights.sum():g} over a horizon of {horizon:g}"


def from_asian(
    spot: float,
    rate: Vector,
    volatility: Vector,
    times: Vector,
    *,
    dividend: Vector = 0.0,
    past_fixings: Vector = (),
    weights: Vector | None = None,
    loc: float = 0.0,
    **options: Unpack[OptionKeywords],
) -> SumLognormal:
    """Build the arithmetic average of a Black-Scholes price, under the risk-neutral measure.

    Parameters
    ----------
    spot : float
        The price today.
    rate : float or array_like, shape (d,)
        The continuously compounded interest rate, or the zero rate to each of `times`.
    volatility : float or array_like, shape (d,)
        The standard deviation of the log return over one unit of time: 0.2 for 20%. A vector
        holds the implied volatility to each of `times`.
    times : array_like, shape (d,)
        The times from today of the remaining fixings. One at time 0 is known: it is `spot`.
        It may be empty if there are `past_fixings`.
    dividend : float or array_like, shape (d,), optional
        The continuous dividend yield, or the foreign interest rate, in the form of `rate`.
    past_fixings : array_like, optional
        The prices already fixed, which count in the average like any other.
    weights : float or array_like, shape (d,), optional
        The weight of each of `times`, for an average that is not equally weighted. They are not
        rescaled to add up to 1. Put the weighted sum of any past fixings in `loc`.
    loc : float, optional
        A constant added to the average.
    **options
        `rtol`, `method`, `n`, `qmc`, `seed`, `workers` and `progress`, as in `sum_lognormal`.

    Returns
    -------
    SumLognormal
        The law of the average, not discounted. Each X is the price at one of `times`.

    Notes
    -----
    ::

        nu[i] = ln(spot) + (rate[i] − dividend[i] − volatility[i]² / 2) times[i]
        Sigma[i, j] = min(volatility[i]² times[i], volatility[j]² times[j])

    With m fixings in all, each weight is 1 / m, and ``sum(past_fixings) / m`` is added to `loc`.
    A call with strike K that pays at time T is worth ``exp(-rate * T) * stop_loss(K)``, and a
    put the same with ``tail="left"``. That product is a plain float, so discount the ``.stderr``
    of `stop_loss` separately.

    Examples
    --------
    >>> from sln_dist import from_asian
    >>> average = from_asian(100, 0.05, 0.2, times=[0.25, 0.5], past_fixings=[96, 98])
    >>> print(f"{average.mean():.2f}")
    99.45

    The price of a call at 100 that pays at the last fixing:

    >>> import numpy as np
    >>> print(f"{np.exp(-0.05 * 0.5) * average.stop_loss(100):.2f}")
    1.97
    """
    if (spot := real_number("spot", spot)) <= 0:
        raise ValueError(f"spot must be positive; got {spot:g}.")
    cells = labelled_cells("past_fixings", past_fixings)[0]
    past = numbers(cells).ravel()
    if (faults := np.flatnonzero(~(np.isfinite(past) & (past > 0)))).size:
        message = f"past_fixings must be positive prices, but entry {faults[0]} is not."
        raise ValueError(f"{message} {explain_strays(cells)}".rstrip())
    if weights is not None and past.size:
        raise ValueError("With weights, put the weighted sum of past_fixings in loc instead.")
    remaining = labelled_cells("times", times)[0].size
    if not (fixings := remaining + past.size):
        raise ValueError("times is empty, and so is past_fixings. An average needs a fixing.")
    check_size("times", remaining, dependent=True)
    loc = real_number("loc", loc) + past.sum() / fixings
    noun = "fixing" if fixings == 1 else "fixings"
    origin = f"Black-Scholes average of {fixings} {noun} from a spot of {spot:g}"
    if not remaining:
        nothing = np.empty(0)
        return freeze(Parameters(nothing, nothing, nothing, loc, None), origin, **options)

    terms = Terms(
        times=times,
        weights=1 / fixings if weights is None else weights,
        rate=_flat_or_curve("rate", rate),
        volatility=_flat_or_curve("volatility", volatility),
        dividend=_flat_or_curve("dividend", dividend),
    )
    if terms.count != remaining:
        raise ValueError(f"times is one number, but the other arguments have {terms.count} values.")
    t = terms.vector("times")
    terms.require(t >= 0, "times", "must be non-negative", "Give past prices as past_fixings.")
    drift = terms["rate"] - terms["dividend"]
    growth, variances = _log_growth(terms, drift, terms.spreads("volatility"), t, "rate")
    _check_curves(terms, variances)
    parameters = assemble(terms, np.log(spot) + growth, np.minimum.outer(variances, variances), loc)
    units.check_prices(terms, terms["volatility"], ("rate", "dividend"), "times", t.max())
    return freeze(parameters, origin, **options)


def _log_growth(
    terms: Terms, drift: Array, volatility: Array, time: Array | float, name: str
) -> tuple[Array, Array]:
    """The mean and the variance of each log return. `name` is the argument behind `drift`."""
    with np.errstate(over="ignore", invalid="ignore"):
        variances = volatility**2 * time
        means = drift * time - variances / 2
    for values, argument in ((variances, "cov" if "cov" in terms else "volatility"), (means, name)):
        terms.require(
            np.isfinite(values), argument, "must be finite over this time", "Check its units."
        )
    return means, variances


def _flat_or_curve(name: str, given: Any) -> Any:
    """One value holds at all times, even if it comes in an array."""
    cells = labelled_cells(name, given)[0]
    return cells.item() if cells.size == 1 else given


def _check_curves(terms: Terms, variances: Array) -> None:
    """Refuse term structures that no single price can follow."""
    order = np.argsort(terms.vector("times"), kind="stable")
    times, variances = terms.vector("times")[order], variances[order]
    is_repeat = (np.diff(times) == 0) & (times[1:] > 0)
    for name in ("rate", "dividend", "volatility"):
        if (faults := np.flatnonzero(is_repeat & (np.diff(terms.vector(name)[order]) != 0))).size:
            raise ValueError(f"{name} has two different values for the time {times[faults[0]]:g}.")
    if (faults := np.flatnonzero(np.diff(variances) < -_ROUNDING * variances[1:])).size:
        i = faults[0]
        raise ValueError(
            f"volatility implies a negative forward variance between the times {times[i]:g} and "
            f"{times[i + 1]:g}: volatility² × time falls from {variances[i]:.4g} to "
            f"{variances[i + 1]:.4g}. Give implied volatilities from today, not forward ones."
        )
