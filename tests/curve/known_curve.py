"""A curve whose probit is a known cubic, so that its parts can be tested without an engine."""

from types import SimpleNamespace

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.stats import norm

from sln_dist._curve.band import Band
from sln_dist._curve.piece import Piece
from sln_dist._numerics.chebyshev import GRID

PROBIT = Polynomial([0.1, 1, 0.05, 0.02])  # rises everywhere
RTOL = 1e-3


def density(y, probit=PROBIT):
    return norm.pdf(probit(y)) * probit.deriv()(y)


def quantile(probit):
    roots = (PROBIT - probit).roots()
    return roots[np.abs(roots.imag).argmin()].real


def piece_of(low, high, probit=PROBIT, deviation=0.0, bias=0.0, n=0, method="exact"):
    """It has one replicate, which lies higher by `deviation`."""
    series = probit.convert(domain=[low, high], kind=Chebyshev).coef
    coefficients = np.column_stack([series, deviation * np.eye(len(series))[0]])
    return Piece(low, high, coefficients, np.full(len(GRID), bias), 0 * GRID, n, method)


class Fitter:
    """Stands in for `BandFitter`. With `noise`, each band lies off the curve by its own amount."""

    options, stop_loss = SimpleNamespace(rtol=RTOL), False
    engine = SimpleNamespace(
        model=SimpleNamespace(sharp_peak=None, variances=np.ones(1), signs=np.ones(1)),
        rough_quantiles=lambda probits: 0.9 * probits,
    )

    def __init__(self, widest=np.inf, noise=0.0, **errors):
        self.widest, self.noise, self.errors, self.fitted = widest, noise, errors, []

    def rough_probits(self, span):
        y = np.linspace(span.low, span.high, 5)
        return y, PROBIT(y)

    def probit_at_seam(self, below, above):
        return piece_of(*above[:2], PROBIT, **self.errors).on_grid[0][0]

    def fit(self, span):
        self.fitted.append(span)
        if span.high - span.low > self.widest:
            return span.halves()
        probit = PROBIT + self.noise * np.sin(1000 * span.low)
        return Band(span, piece_of(span.low, span.high, probit, **self.errors), None)
