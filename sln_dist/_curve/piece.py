"""A piece of the probit curve g(y) = Φ⁻¹(cdf): a polynomial with its errors.

A log-normal's probit is a straight line, and that of a sum bends gently even in its far tails.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._numerics.chebyshev import GRID, Basis, basis
from .._numerics.errors import BIAS, stderr
from .._numerics.locks import cached_property
from .._numerics.normal import mills
from .._numerics.typing import Array

_TAYLOR_TERMS = 6  # up to the first that a fourth-order difference for g″ leaves out
_CLEAR = 3  # errors, beyond which a value stands clear of its noise


@dataclass(frozen=True, eq=False)
class Piece:
    """g on [low, high), as a Chebyshev series in t = (y − middle) / half."""

    low: float
    high: float
    coefficients: Array  # error vectors, without the bias
    bias: Array  # of g, on the grid
    slope_bias: Array  # of dg/dy, on the grid
    n: int
    method: str

    @property
    def half(self) -> float:
        return (self.high - self.low) / 2

    @property
    def middle(self) -> float:
        return (self.high + self.low) / 2

    @property
    def basis(self) -> Basis:
        return basis(len(self.coefficients))

    @cached_property
    def slope_coefficients(self) -> Array:
        return self.basis.derivative @ self.coefficients / self.half

    def coordinate(self, y: Any) -> Any:
        return (y - self.middle) / self.half

    def at(self, y: Array) -> tuple[Array, Array]:
        """The error vectors of g and of dg/dy."""
        t = self.coordinate(y)
        biases = (np.interp(t, GRID, bias) for bias in (self.bias, self.slope_bias))
        return self._vectors(self.basis.at(t), *biases)

    @cached_property
    def on_grid(self) -> tuple[Array, Array]:
        return self._vectors(self.basis.on_grid, self.bias, self.slope_bias)

    @property
    def probits(self) -> Array:
        return self.on_grid[0][:, 0]

    @property
    def is_rising(self) -> bool:
        slopes = self.on_grid[1][:, 0]
        return bool(slopes.min() > 0 and (np.abs(np.diff(slopes)) < slopes[1:]).all())

    def radius(self, y: float) -> float:
        """That of the Taylor series of g at y, by the root test on the terms clear of noise."""
        row, series, terms = self.basis.at(self.coordinate(y)), self.coefficients, []
        for order in range(1, _TAYLOR_TERMS + 1):
            series = self.basis.derivative @ series / order
            terms.append(row @ series)
        slope, higher = terms[0], np.array(terms[1:])
        sizes = np.maximum(np.abs(higher[:, 0]) - _CLEAR * stderr(higher), 0) / abs(slope[0])
        return float(self.half / np.max(sizes ** (1 / np.arange(1, _TAYLOR_TERMS))))

    def chord(self) -> "Piece":
        """A chord, which keeps the cdf monotone where noise has the upper hand."""
        chord, (first, last) = self.coefficients.copy(), self.probits[[0, -1]]
        chord[:, 0] = 0
        chord[:2, 0] = (last + first) / 2, max((last - first) / 2, 1e-300)
        miss = np.abs(self.probits - self.basis.on_grid @ chord[:, 0])
        slope_miss = np.abs(self.on_grid[1][:, 0] - chord[1, 0] / self.half)
        biases = self.bias + miss, self.slope_bias + slope_miss
        return Piece(self.low, self.high, chord, *biases, self.n, self.method)

    def through(self, end: float, wanted: Array) -> "Piece":
        """Stretched in g, so that at this end it has the wanted error vector.

        Its other end stays. The slope changes by one small factor, however flat the piece is.
        """
        near, far = (-1, 0) if end == self.high else (0, -1)
        own = self.on_grid[0]
        shares = self.coefficients[:, 0] - own[far, 0] * np.eye(self.basis.size)[0]
        shares /= (rise := own[near, 0] - own[far, 0])
        shift = (wanted - own[near])[:BIAS]
        # The shift's bias spreads in the same way. Its own size bounds it, but for its noise.
        bias = min(wanted[BIAS] + own[near, BIAS], abs(shift[0]) + _CLEAR * stderr(shift))
        return replace(
            self,
            coefficients=self.coefficients + np.outer(shares, shift),
            bias=self.bias + bias * (self.probits - own[far, 0]) / rise,
            slope_bias=self.slope_bias + bias * np.abs(self.on_grid[1][:, 0] / rise),
        )

    def _vectors(self, rows: Array, bias: Array, slope_bias: Array) -> tuple[Array, Array]:
        return (
            np.column_stack([rows @ self.coefficients, bias]),
            np.column_stack([rows @ self.slope_coefficients, slope_bias]),
        )


def tail_error(probit: Array) -> Array:
    """The relative error of the smaller tail, from the probit's error vectors."""
    return stderr(probit) / mills(np.abs(probit[..., 0]))


def log_density_of(probit: Array, slope: Array) -> Array:
    """The error vectors of ln(φ(g) g′)."""
    g = probit[:, :1]
    result = slope / slope[:, :1] - g * probit
    result[:, 0] = np.log(slope[:, 0] / np.sqrt(2 * np.pi)) - g[:, 0] ** 2 / 2
    result[:, -1] = np.abs(slope[:, -1] / slope[:, 0]) + np.abs(g[:, 0] * probit[:, -1])
    return result
