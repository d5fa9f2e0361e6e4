"""The distribution of a sum of dependent log-normals, with standard errors."""

from ._estimate import AccuracyWarning, Estimate, EstimateArray
from ._frozen import SumLognormal, sum_lognormal
from ._scenarios import Scenarios
from ._units import from_asian, from_decibels, from_moments, from_portfolio

__all__ = [
    "AccuracyWarning",
    "Estimate",
    "EstimateArray",
    "Scenarios",
    "SumLognormal",
    "from_asian",
    "from_decibels",
    "from_moments",
    "from_portfolio",
    "sum_lognormal",
]
