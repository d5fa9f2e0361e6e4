"""The distribution of a sum of dependent log-normals, with standard errors.

Each constructor returns a `SumLognormal`, a frozen `scipy.stats` distribution whose values have a
``.stderr``. Choose it by what you know of the terms:

==============  ===========================================================
sum_lognormal   the means and covariances of their logs
from_moments    their own means and covariances
from_quantiles  two quantiles of each
from_decibels   their levels in decibels
from_prices     a portfolio's positions, and a table of past prices
from_portfolio  a portfolio's positions, with their drifts and volatilities
from_asian      the times at which one price is averaged
combine         several distributions, which are added up
==============  ===========================================================

`stack` holds thousands of them, and answers for all at once.
`mixture` gives the law of a sum that comes from one of several distributions.
"""

from ._constructors.amounts import from_decibels, from_moments, from_quantiles
from ._constructors.combination import combine
from ._constructors.history import from_prices
from ._constructors.logs import sum_lognormal
from ._constructors.prices import from_asian, from_portfolio
from ._constructors.stacks import stack
from ._estimate import AccuracyWarning, Estimate, EstimateArray
from ._frozen import SumLognormal
from ._gradient import Gradient
from ._mixture import Mixture, mixture
from ._scenarios import Scenarios
from ._stack import Stack
from ._within import Within

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "Estimate",
    "EstimateArray",
    "Gradient",
    "Mixture",
    "Scenarios",
    "Stack",
    "SumLognormal",
    "Within",
    "combine",
    "from_asian",
    "from_decibels",
    "from_moments",
    "from_portfolio",
    "from_prices",
    "from_quantiles",
    "mixture",
    "stack",
    "sum_lognormal",
]
