"""Eighteen reference models, their exact values and some published option prices.

The first twelve models are the paper's. The other six are large, hedged or have several modes.
`values.csv` comes from a separate implementation of the quadrature, and is good to 1e-7.
"""

import csv
import json
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .quadrature import (
    BrownianSum,
    CommonFactor,
    Grid,
    Independent,
    Repeated,
    Term,
    TwoGroups,
    equicorrelated,
    sector,
)

FOLDER = Path(__file__).parent
DECIBEL = np.log(10) / 10


def _asian(spot, rate, volatility, maturity, dates):
    times = np.linspace(0, maturity, dates + 1)[1:]
    return BrownianSum(np.log(spot) + (rate - volatility**2 / 2) * times, volatility, times)


def _iid(count, nu, sigma):
    return Repeated(Term(nu, sigma), count)


STRUCTURES = {
    "growing_variance_20": Independent(Term(0, np.sqrt(k)) for k in range(1, 21)),
    "growing_mean_10": Independent(Term(k - 10, np.sqrt(k)) for k in range(1, 11)),
    "spread_mean_50": equicorrelated(50, 0.25, 0.25, nu=np.linspace(0, 0.25, 50)),
    "dominant_4": TwoGroups(
        Term(4, 0), Independent([Term(4, 1), _iid(2, 4, np.sqrt(0.5))]), loadings=(1, 2)
    ),
    "rho50_32": equicorrelated(32, 1, 0.5),
    "iid_30": _iid(30, 0, 0.25),
    "rho90_10": equicorrelated(10, 0.25, 0.9),
    "rho90_30": equicorrelated(30, 0.25, 0.9),
    "rho50_60": equicorrelated(60, 1, 0.5),
    "rho20_10": equicorrelated(10, 0.25, 0.2),
    "iid_5": _iid(5, 0, 1),
    "asian_88": _asian(spot=50, rate=0.07, volatility=0.25, maturity=1 / 3, dates=88),
    "rho30_500": equicorrelated(500, 0.4, 0.3),
    "sectors_24": CommonFactor(
        Independent([sector(12, 0, 0.15, 0.1), sector(8, 0.5, 0.3, 0.2), sector(4, -1, 0.6, 0.3)]),
        0.15,
    ),
    "hedged_10": TwoGroups(_iid(6, 0, 0.25), _iid(4, 0.3, 0.2), loadings=(0.4, -0.32)),
    "opposed_2": TwoGroups(Term(0, 0.3), Term(0, 0.3), loadings=(0.9, -0.9)),
    "one_wild_21": CommonFactor(Independent([_iid(20, 0, 0.1), Term(-4, 1.2)]), 0.05),
    "shadowing_18": CommonFactor(
        Independent([_iid(6, 0, 8 * DECIBEL), _iid(12, -10 * DECIBEL, 8 * DECIBEL)]), 4 * DECIBEL
    ),
}

MODELS = {name: (structure.nu, structure.Sigma) for name, structure in STRUCTURES.items()}


class Value(NamedTuple):
    """A row of `values.csv`."""

    model: str
    function: str  # cdf, sf, pdf, ppf, isf, es_left or es_right
    argument: float  # for es_left and es_right, the tail's probability
    value: float
    printed: float | None  # the paper's figure, which is not always right
    printed_error_percent: float | None


def load_values(model=None):
    """The rows of `values.csv`: all of them, or one model's."""
    with open(FOLDER / "values.csv", newline="", encoding="utf-8") as file:
        _header, *rows = csv.reader(file)
    return [
        Value(name, function, *(float(figure) if figure else None for figure in figures))
        for name, function, *figures in rows
        if model in (None, name)
    ]


def load_prices():
    """Basket options, each with its model, its source and `calls` as [strike, price] pairs."""
    return json.loads((FOLDER / "prices.json").read_text(encoding="utf-8"))


@cache
def law(model):
    """A reference model's exact law, down to 1e-30 or to its rarest row in `values.csv`."""
    tails = [row.value for row in load_values(model) if row.function in ("cdf", "sf")]
    return STRUCTURES[model].law(Grid(smallest=min([Grid.smallest, *tails])))
