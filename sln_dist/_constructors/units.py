"""Warn of input that is valid, but is far more likely to be in the wrong units than meant."""

from collections.abc import Sequence

import numpy as np

from .._inputs.terms import Terms
from .._methods.warnings import warn
from .._model.parameters import Parameters
from .._numerics.typing import Array

_LOG_OF_LARGEST_FLOAT = np.log(np.finfo(np.float64).max)
# A median of e^50 may come from a change of units, and a log-variance of 9 from a wild term.
# Together they look like the real scale, if the spread is also a usual share of the mean.
_LARGE_NU, _LARGE_VARIANCE, _USUAL_SHARE = 50.0, 9.0, 0.02
_LARGEST_LOG_STD = 12.0  # the 10% and 90% points of such a term are 13 orders of magnitude apart
_LARGEST_VOLATILITY = 3.0  # 300% a year is beyond any traded asset, and 3% is below nearly all
_LARGEST_RATE = 1.5  # more than a fourfold growth in one unit of time
_LONGEST_YEARS, _LARGEST_SPREAD = 80.0, 2.0  # a lifetime, and the shares' volatility over one
_LARGEST_STD_DB = 52.0  # the same spread as `_LARGEST_LOG_STD`
_LARGEST_MEAN_DB = 400.0  # the Sun radiates 296 dBm


def check_logs(terms: Terms, parameters: Parameters, spread: str) -> None:
    """`spread` names the argument that set the variances."""
    nu, variances = parameters.nu, parameters.variances
    if not (np.count_nonzero(nu > _LARGE_NU) or np.count_nonzero(variances > _LARGE_VARIANCE)):
        return
    is_wide = (
        (nu > _LARGE_NU) & (variances > _LARGE_VARIANCE) & (variances**0.5 > _USUAL_SHARE * nu)
    )
    if (suspects := is_wide | (nu > _LOG_OF_LARGEST_FLOAT)).any():
        _warn(
            terms,
            suspects,
            f"nu reaches {nu[suspects].max():g}",
            f"nu and {spread} describe the logs of the terms. For the means and spreads of the "
            "terms themselves, use from_moments.",
        )
    elif spread == "std" and (suspects := terms["std"] > _LARGEST_LOG_STD).any():
        _warn(
            terms,
            suspects,
            f"std reaches {terms['std'].max():g}",
            "If that is in percent, give a fraction: 0.2 for 20%. If it is the spread of the term "
            "itself, use from_moments; if it is in decibels, from_decibels.",
        )


def check_decibels(terms: Terms) -> None:
    levels, spreads = terms["mean_db"], terms["std_db"]
    if (suspects := levels > _LARGEST_MEAN_DB).any():
        advice = "If that is a linear power, give 10 log10 of it."
        _warn(terms, suspects, f"mean_db reaches {levels.max():g} dB", advice)
    elif (suspects := spreads > _LARGEST_STD_DB).any():
        advice = "If that is a variance, give its square root."
        _warn(terms, suspects, f"std_db reaches {spreads.max():g} dB", advice)


def check_prices(
    terms: Terms, volatility: Array, rates: Sequence[str], time: str, longest: float
) -> None:
    """`rates` names the arguments that are growth rates, and `time` the one that is `longest`."""
    # The drift of a volatile asset is large even if its median stays put.
    limit = _LARGEST_RATE + volatility**2 / 2
    sizes = {"volatility": volatility} | {name: np.abs(terms[name]) for name in rates}
    suspects = {"volatility": volatility > _LARGEST_VOLATILITY}
    suspects |= {name: sizes[name] >= limit for name in rates}
    for name, is_suspect in suspects.items():
        if np.count_nonzero(is_suspect):
            size = sizes[name].max()
            advice = f"If that is in percent, give a fraction: {size / 100:g} for {size:g}%."
            if name not in terms:
                name, advice = "The volatility in cov", "If cov is in percent, divide it by 100²."
            _warn(terms, is_suspect, f"{name} reaches {size:g}, or {100 * size:,.0f}%,", advice)
            return
    if longest > _LONGEST_YEARS and volatility.max() * np.sqrt(longest) > _LARGEST_SPREAD:
        warn(
            f"{time} reaches {longest:g}, with a volatility of {volatility.max():g} for each unit "
            "of it. If that is in days and the volatility is annual, give it in years."
        )


def _warn(terms: Terms, suspects: np.ndarray, finding: str, advice: str) -> None:
    where = f" for {terms.describe(np.flatnonzero(suspects))}" if suspects.ndim else ""
    warn(f"{finding}{where}".rstrip(",") + f". {advice}")
