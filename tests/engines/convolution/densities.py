"""Building and reading the piecewise log-densities."""

import numpy as np

from sln_dist._engines.convolution.density import Densities
from sln_dist._engines.convolution.grid import Reach, twin_grids
from sln_dist._engines.convolution.parts import LogNormal

GRID = twin_grids(9, Reach(12.0, 12.0))[0]


def normal(mean, sigma):
    """The density of a log-normal's log."""
    return LogNormal(mean, sigma**2, np.array([0]), np.array([mean])).densities([GRID])[0]


def evaluate(density, y):
    return Densities([density])(y, density.edges[1:-1].searchsorted(y))
