"""The pieces built so far, as arrays that a whole vector of points can index."""

import numpy as np

from .._numerics.chebyshev import GRID
from .._numerics.errors import Values, allowed_error, is_noisy, joined, stderr
from .._numerics.typing import Array, Indices
from .piece import Piece, log_density_of, tail_error
from .repairs import UNKNOWN

STEPS = len(GRID) - 1


class Table:
    def __init__(self, pieces: list[Piece], rtol: float) -> None:
        self.pieces = pieces = sorted(pieces, key=lambda piece: piece.low)
        self.low, self.half, self.middle = (
            np.array([getattr(piece, name) for piece in pieces])
            for name in ("low", "half", "middle")
        )
        # The last entry serves index -1, a key below every piece.
        self.high = np.array([piece.high for piece in pieces] + [-np.inf])
        self.last_probit = np.array([piece.probits[-1] for piece in pieces] + [-np.inf])
        self.n = np.array([piece.n for piece in pieces], dtype=np.int64)
        self.is_noisy = np.array([is_noisy(p.on_grid[0]).all() for p in pieces], dtype=bool)
        self.methods = sorted({piece.method for piece in pieces})
        # In powers of t. Leading zeros change no digit of the pieces of lower degree.
        self.powers = np.zeros((max((p.basis.size for p in pieces), default=2), len(pieces)))
        for column, piece in zip(self.powers.T, pieces, strict=True):
            column[: piece.basis.size] = piece.basis.to_powers @ piece.coefficients[:, 0]
        self.slope_powers = self.powers[1:] * np.arange(1, len(self.powers))[:, None] / self.half
        grids = [piece.on_grid for piece in pieces] or [(np.empty((0, 2)),) * 2]
        probit, slope = map(np.vstack, zip(*grids, strict=True))
        self.probits, self.probit_error = probit[:, 0].copy(), stderr(probit)
        self.first_probit = self.probits[:: len(GRID)].copy()
        self.density_error = stderr(log_density_of(probit, slope))
        allowed = allowed_error(rtol, self.probits)
        self.tail_ratio = tail_error(probit) / allowed
        self.density_ratio = self.density_error / allowed

    def find(self, y: Array) -> tuple[Indices, np.ndarray]:
        index = np.searchsorted(self.low, y, side="right") - 1
        return index, y < self.high[index]

    def find_probit(self, probit: Array) -> tuple[Indices, np.ndarray]:
        index = np.searchsorted(self.first_probit, probit, side="right") - 1
        return index, probit < self.last_probit[index]

    def coordinate(self, y: Array, index: Indices) -> Array:
        return (y - self.middle[index]) / self.half[index]

    @staticmethod
    def polynomial(powers: Array, index: Indices, t: Array) -> Array:
        if len(t) == 1:  # Python's own floats are faster for one point, and round alike
            value, point = 0.0, t.item()
            for coefficient in powers[::-1, index[0]].tolist():
                value = value * point + coefficient
            return np.array([value])
        result = powers[-1].take(index)
        for row in powers[-2::-1]:
            result *= t
            result += row.take(index, mode="wrap")
        return result

    @staticmethod
    def lookup(index: Indices, t: Array, *columns: Array) -> list[Array]:
        position = (t + 1) * (STEPS / 2)
        step = np.minimum(position.astype(np.intp), STEPS - 1)
        above = position - step
        step += index * len(GRID)
        return [column[step] * (1 - above) + column[step + 1] * above for column in columns]

    def values(self, index: Indices, value: Array, error: Array, ratio: Array) -> Values:
        methods = self.methods
        if len(methods) > 1:
            methods = [self.pieces[i].method for i in np.flatnonzero(np.bincount(index))]
        error[~(ratio < UNKNOWN**0.5)] = np.inf
        return Values(value, error, self.n[index], joined(*methods), ratio, self.is_noisy[index])
