"""Warn of prices that are valid, but more likely to show a fault in the table than the market."""

from collections.abc import Hashable

import numpy as np

from .._inputs.labels import listing
from .._inputs.price_table import History
from .._methods.warnings import warn
from .._numerics.typing import Array, Indices

# Two exchanges' holidays differ on about one day in twenty, and that should pass in silence.
_MANY_LOST = 0.1
# Prices are correlated with those of the date before, by nearly 1, and returns are not. With fewer
# dates than this, a short random walk is too often below the bound.
_LOW_AUTOCORRELATION, _ENOUGH_DATES = 0.3, 30
_FAR_OUT = 10  # times the median size of an asset's returns: nearly 7 standard deviations
# Splits of 2 for 1 and of 3 for 2, less that day's own move. Real shares do move by the second
# now and then, so it counts only where it makes this share of the asset's squared returns.
_LARGE_JUMP, _SMALL_JUMP, _MUCH_OF_VARIANCE = np.log(1.8), np.log(1.4), 0.25
# As shares of the returns. Holidays and coarse ticks scatter fewer unchanged prices than the first
# over a share's history, and never put as many as the second in a row.
_MANY_UNCHANGED, _LONG_RUN = 0.25, 0.1
_FEW_UNCHANGED = 5  # so many may be chance, however short the table
_FEW_TICKS = 2.5  # a price whose usual change is within this many ticks often rounds to none


def warn_of_lost_dates(history: History, used: int) -> None:
    if used < (1 - _MANY_LOST) * (dates := len(history.prices)):
        gaps = np.isnan(history.prices).sum(axis=0)
        worst = gaps.argmax()
        warn(
            f"Only {used} of the {dates} dates in prices are used, since the others lack a price "
            f"for some asset held: {gaps[worst]} of them for column {_name(history, worst)!r}. A "
            "return across a short gap counts as one period. To accept that, drop those rows first."
        )


def warn_of_growth_factors(logs: Array) -> None:
    """1 + returns is positive, and so passes for prices. So does a pegged rate, which is one."""
    logs = logs[:, np.ptp(logs, axis=0) > 0]
    if len(logs) < _ENOUGH_DATES or not logs.size:
        return
    moves = logs - logs.mean(axis=0)
    autocorrelation = np.sum(moves[1:] * moves[:-1], axis=0) / np.sum(moves**2, axis=0)
    is_near_one = np.abs(logs.mean(axis=0)) < logs.std(axis=0)
    if (is_near_one & (autocorrelation < _LOW_AUTOCORRELATION)).all():
        warn(
            "prices scatters about 1 with no memory from date to date, so it looks like "
            "1 + returns. If so, give its cumulative product."
        )


def warn_of_jumps(history: History, returns: Array, ends: Indices) -> None:
    """`ends` has the row of the history on which each return ends."""
    found = []
    for asset in np.flatnonzero(np.abs(returns).max(axis=0) > _SMALL_JUMP):
        sizes = np.abs(returns[:, asset])
        weighty = np.sqrt(_MUCH_OF_VARIANCE * sizes @ sizes)
        limit = max(np.clip(weighty, _SMALL_JUMP, _LARGE_JUMP), _FAR_OUT * np.median(sizes))
        if (jumps := np.flatnonzero(sizes > limit)).size:
            with np.errstate(over="ignore"):
                found.append((asset, np.exp(returns[jumps[0], asset]), ends[jumps[0]]))
    if found:
        asset, factor, row = found[0]
        warn(
            f"In prices, column {_name(history, asset)!r} changes by a factor of {factor:.3g} in "
            f"row {history.dates[row]}, far beyond its usual moves.{_others(history, found)} If "
            "that is a split or a change of units, adjust the prices: it counts as a real return."
        )


def warn_of_unchanged_prices(history: History, changes: Array) -> None:
    """A gap that was filled with a neighbouring price gives returns of 0, which hide risk."""
    counts, found = np.sum(changes == 0, axis=0), []
    is_risky = (changes > 0).any(axis=0) & (changes < 0).any(axis=0)  # unlike cash
    for asset in np.flatnonzero(is_risky & (counts > _FEW_UNCHANGED)):
        moved = np.flatnonzero(changes[:, asset])
        run = np.diff(moved, prepend=-1, append=len(changes)).max() - 1
        is_long = run > max(_LONG_RUN * len(changes), _FEW_UNCHANGED)
        if is_long or counts[asset] > _MANY_UNCHANGED * len(changes):
            sizes = np.abs(changes[moved, asset])
            if np.median(sizes) / _FEW_TICKS > sizes.min():
                found.append((asset, counts[asset], run))
    if found:
        asset, count, run = found[0]
        warn(
            f"In prices, column {_name(history, asset)!r} is unchanged in {count} of its "
            f"{len(changes)} steps, up to {run} in a row.{_others(history, found)} If gaps were "
            "filled, as before a listing or between time zones, that understates the risk. Leave "
            "them as nan, with one row for each date."
        )


def _name(history: History, asset: np.integer) -> Hashable:
    return history.labels[asset] if history.labels else int(asset)


def _others(history: History, found: list[tuple]) -> str:
    names = [_name(history, asset) for asset, *_ in found[1:]]
    return f" The same kind of fault shows in {listing(names)}." if names else ""
