"""The constructor that estimates a portfolio's parameters from past prices."""

from __future__ import annotations

from typing import Unpack

import numpy as np

from .._frozen import SumLognormal
from .._inputs.containers import real_number
from .._inputs.options import OptionKeywords
from .._inputs.price_table import read_history
from .._inputs.terms import Terms
from .._inputs.typing import Table, Vector
from .._model.parameters import Parameters
from .._numerics.typing import Array
from . import price_checks
from .logs import freeze
from .prices import describe_portfolio, read_horizon

# In usual steps. Weekends and holidays stay below it in daily prices, and a return across more
# would weigh on the variance like that many.
_LONGEST_STEP = 10
_LEAST_OLDER = 1e-6  # the weight of all returns but the last. With less, a covariance is rounding


def from_prices(
    prices: Table,
    values: Vector,
    horizon: float = 1,
    *,
    halflife: float | None = None,
    loc: float = 0.0,
    **options: Unpack[OptionKeywords],
) -> SumLognormal:
    """Build the future value of a portfolio from a table of past prices.

    Parameters
    ----------
    prices : DataFrame, dict of columns or array_like, shape (dates, assets)
        Prices at regular dates, adjusted for splits and dividends. The dates may be the index or
        a column, as dates or as text such as "2024-01-31" or "31 Jan 2024", in any order. Without
        dates, the first row is the oldest. Only the dates on which every asset held has a price
        are used, and a return across more than ten usual steps is left out. All prices must be in
        one currency, so invert an exchange rate that is quoted the other way round: for yen held
        by a dollar investor, pass 1 / USDJPY.
    values : float or array_like, shape (d,)
        What each position is worth today. A short position is negative. If it has labels, as a
        dict or a Series does, they pick the columns of `prices`. One number needs a table with
        one column of prices.
    horizon : float, optional
        How far ahead to look, in rows of `prices`: 10 is ten trading days if the prices are daily.
    halflife : float, optional
        A return that is this many rows older counts half as much, in the means and the
        covariances. By default all count alike.
    loc : float, optional
        A fixed amount added at the horizon. Minus the sum of `values` gives the profit and loss.
    **options
        `rtol`, `method`, `n`, `qmc`, `seed`, `workers` and `progress`, as in `sum_lognormal`.

    Returns
    -------
    SumLognormal
        The law of the value at the horizon. Its weights are `values`, so each X is a growth factor.

    Warns
    -----
    UserWarning
        If over a tenth of the dates are lost to missing prices, if a price jumps as at a split, if
        many prices are unchanged as when gaps were filled, or if they look like 1 + returns.

    See Also
    --------
    from_portfolio : The same, from your own drifts and covariances.
    SumLognormal.components, SumLognormal.contributions : VaR and shortfall by position or desk.
    SumLognormal.given : The law after a shock to some of the prices.

    Notes
    -----
    With r the log returns from each date that is used to the next::

        nu = horizon mean(r)
        Sigma = horizon cov(r)

    where the sample covariance divides by the number of returns less one. With `halflife` both
    are weighted, as by pandas' ``ewm``. Standard errors cover the computation only, and not the
    uncertainty of these two estimates.

    Examples
    --------
    >>> from sln_dist import from_prices
    >>> prices = {
    ...     "date": ["2024-01-31", "2024-02-29", "2024-03-28", "2024-04-30", "2024-05-31"],
    ...     "bank": [50.0, 52.1, 49.8, 51.5, 53.0],
    ...     "miner": [20.0, 19.2, 18.1, 20.3, 20.9],
    ... }
    >>> pnl = from_prices(prices, {"bank": 700, "miner": 300}, horizon=3, loc=-1000)
    >>> print(f"99% value at risk over three months: {-pnl.ppf(0.01):.0f}")
    99% value at risk over three months: 130
    """
    horizon, positions = read_horizon(horizon), Terms(values=values)
    history = read_history(prices, positions)
    complete = np.flatnonzero(~np.isnan(history.prices).any(axis=1))
    steps = np.diff(history.clock[complete])
    is_usual = steps <= _LONGEST_STEP * np.median(steps)
    starts, ends = complete[:-1][is_usual], complete[1:][is_usual]
    logs = np.log(history.prices)
    returns = logs[ends] - logs[starts]
    counts = None if halflife is None else _decay(ends[-1] - ends, halflife)
    with np.errstate(over="ignore", under="ignore"):
        nu = horizon * np.average(returns, axis=0, weights=counts)
        Sigma = horizon * np.atleast_2d(np.cov(returns, rowvar=False, aweights=counts))
    if not (np.isfinite(nu).all() and np.isfinite(Sigma).all()):
        raise ValueError(f"horizon is too long for finite parameters; got {horizon:g}.")
    weights = np.full(len(nu), positions["values"])
    Sigma = np.tril(Sigma) + np.tril(Sigma, -1).T  # NumPy does not promise exact symmetry
    parameters = Parameters(nu, Sigma, weights, real_number("loc", loc), history.labels)
    price_checks.warn_of_lost_dates(history, len(complete))
    price_checks.warn_of_growth_factors(logs[complete])
    price_checks.warn_of_jumps(history, returns, ends)
    price_checks.warn_of_unchanged_prices(history, history.prices[ends] - history.prices[starts])
    return freeze(parameters, describe_portfolio(parameters, horizon), **options)


def _decay(ages: np.ndarray, given: float) -> Array:
    """How much returns of these ages count."""
    if (halflife := real_number("halflife", given)) <= 0:
        raise ValueError(f"halflife must be a positive number of rows, or None; got {halflife:g}.")
    with np.errstate(over="ignore", under="ignore"):
        counts = 0.5 ** (ages / halflife)
    if counts[:-1].sum() < _LEAST_OLDER:
        raise ValueError(
            f"halflife is so short that only the last return counts; got {halflife:g} rows."
        )
    return counts
