"""A piece of the probit curve g(y) = Φ⁻¹(cdf): a polynomial with its errors.

A log-normal's probit is a straight line, and that of a sum bends gently even in its far tails.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from .._numerics.errors import stderr
from .._numerics.locks import cached_property
from .._numerics.normal import mills
from .._numerics.typing import Array

GRID = np.linspace(-1.0, 1.0, 33)  # where errors are tabulated, in the piece's own coordinate
_TAYLOR_TERMS = 6  # up to the first that a fourth-order difference for g″ leaves out
_CLEAR = 3  # errors, by which such a term must stand clear of noise
_UNDERFLOW = 38.5  # the probit beyond which only the log of a probability can be written down


def allowed_error(rtol: float, probit: Any) -> Any:
    """The relative error wanted of a probability. Far out, it becomes that of the log."""
    depth = np.maximum(np.abs(probit), _UNDERFLOW)
    return rtol * np.minimum((depth / _UNDERFLOW) ** 6, depth**2 / 10)


class Basis:
    """Chebyshev polynomials on [−1, 1], and the nodes at which they interpolate best."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.nodes = np.sin(np.pi * np.linspace(-0.5, 0.5, size))
        self.gaps = np.gradient(self.nodes)
        self.on_nodes = self.at(self.nodes)
        self._fit = np.linalg.inv(self.on_nodes)
        self.derivative = np.vstack([chebyshev.chebder(np.eye(size)), np.zeros(size)])
        self.on_grid = self.at(GRID)

    @cached_property
    def to_powers(self) -> Array:
        rows = map(chebyshev.cheb2poly, np.eye(self.size))
        return np.array([np.pad(row, (0, self.size - len(row))) for row in rows]).T

    def at(self, t: Any) -> Array:
        """A faster `chebvander`: Tₙ₊ₖ = 2 Tₙ Tₖ − Tₙ₋ₖ doubles the rows at each step."""
        rows, n = np.empty((self.size, *np.shape(t))), 1
        rows[0], rows[1] = 1, t
        while (k := min(n, self.size - 1 - n)) > 0:
            rows[n + 1 : n + 1 + k] = 2 * rows[n] * rows[1 : k + 1] - rows[n - k : n][::-1]
            n += k
        return rows.transpose(*range(1, rows.ndim), 0)

    def coefficients(self, values: Array) -> Array:
        # The level is kept out of the product, whose rounding it would swamp.
        result = self._fit @ (values - values[self.size // 2])
        result[0] += values[self.size // 2]
        return result


basis = cache(Basis)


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

    def straightened(self) -> "Piece":
        """A chord, which keeps the cdf monotone where noise has the upper hand."""
        chord, (first, last) = self.coefficients.copy(), self.probits[[0, -1]]
        chord[:, 0] = 0
        chord[:2, 0] = (last + first) / 2, max((last - first) / 2, 1e-300)
        miss = np.abs(self.probits - self.basis.on_grid @ chord[:, 0])
        slope_miss = np.abs(self.on_grid[1][:, 0] - chord[1, 0] / self.half)
        biases = self.bias + miss, self.slope_bias + slope_miss
        return Piece(self.low, self.high, chord, *biases, self.n, self.method)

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
