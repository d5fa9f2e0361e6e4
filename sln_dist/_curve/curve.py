"""The law of y as one smooth curve, built piece by piece as it is asked for."""

from collections.abc import Callable

import numpy as np
from scipy.special import log_ndtr

from .._model.bounds import probit_bounds, quantile_bounds
from .._numerics.chebyshev import GRID
from .._numerics.errors import Values
from .._numerics.locks import Lock
from .._numerics.normal import log_phi, mills
from .._numerics.typing import Array, Indices, Tail
from .band import Band, BandFitter
from .cells import cells_for
from .partition import Partition
from .piece import Piece
from .table import STEPS, Table

_NEWTON_STEPS = 4  # from within one step of the grid, which leaves only rounding
_ROUGH = 0.05  # a relative error that leaves room to stray from the proven bounds
_EMPTY = Table([], 1.0)


class Curve:
    """The methods take and return flat arrays of finite numbers."""

    def __init__(self, fitter: BandFitter) -> None:
        self.engine, self._rtol = fitter.engine, fitter.options.rtol
        self._partition, self._lock = Partition(fitter, cells_for(fitter.engine)), Lock()
        self._table = _EMPTY

    def bands_at(self, y: float) -> tuple[list[Band], float, float]:
        with self._lock:
            return self._partition.bands_at(y)

    def piece_at(self, y: float) -> Piece:
        with self._lock:
            return self._partition.piece_at(y)

    def piece_beyond(self, piece: Piece, tail: Tail) -> Piece:
        return self.piece_at(piece.high if tail == "right" else np.nextafter(piece.low, -np.inf))

    def log_tail(self, y: Array, tail: Tail) -> Values:
        table, index = self._filled(y, Table.find, self._partition.piece_at)
        t = table.coordinate(y, index)
        g = table.polynomial(table.powers, index, t)
        error, ratio = table.lookup(index, t, table.probit_error, table.tail_ratio)
        if (is_rough := ratio * self._rtol > _ROUGH).any():
            g[is_rough] = g[is_rough].clip(*probit_bounds(self.engine.model, y[is_rough]))
        g = g if tail == "left" else -g
        return table.values(index, log_ndtr(g), error / mills(-g), ratio)

    def log_density(self, y: Array) -> tuple[Values, float]:
        """The log of the density of y, and its sign."""
        table, index = self._filled(y, Table.find, self._partition.piece_at)
        t = table.coordinate(y, index)
        g = table.polynomial(table.powers, index, t)
        slope = table.polynomial(table.slope_powers, index, t)
        error, ratio = table.lookup(index, t, table.density_error, table.density_ratio)
        return table.values(index, log_phi(g) + np.log(slope), error, ratio), 1.0

    def quantile(self, probit: Array) -> Values:
        table, index = self._filled(probit, Table.find_probit, self._partition.piece_reaching)
        half = table.half[index]
        step = np.searchsorted(table.probits, probit, side="right") - 1
        step = np.clip(step, index * len(GRID), index * len(GRID) + STEPS - 1)
        start, below = GRID[step % len(GRID)], table.probits[step]
        rise = np.maximum(table.probits[step + 1] - below, 1e-300)
        t = start + (probit - below) / rise * (2 / STEPS)
        slope = table.polynomial(table.slope_powers, index, t)
        for count in range(_NEWTON_STEPS):
            if count == 1:  # after this the slope changes too little to matter
                slope = table.polynomial(table.slope_powers, index, t)
            change = (table.polynomial(table.powers, index, t) - probit) / (slope * half)
            t = np.minimum(np.maximum(t - change, start), start + 2 / STEPS)
        error, ratio = table.lookup(index, t, table.probit_error, table.tail_ratio)
        y = table.middle[index] + half * t
        if (is_rough := ratio * self._rtol > _ROUGH).any():
            rough = probit[is_rough]
            y[is_rough] = y[is_rough].clip(*quantile_bounds(self.engine.model, rough, rough))
        return table.values(index, y, error / slope, ratio)

    def _filled(
        self,
        keys: Array,
        find: Callable[[Table, Array], tuple[Indices, np.ndarray]],
        build: Callable[[float], Piece],
    ) -> tuple[Table, Indices]:
        """A table that has a piece for every key, and the index of each one's piece."""
        table = self._table
        index, found = find(table, keys)
        if found.all():
            return table, index
        missing = keys[~found]
        # The table is replaced whole, so other threads and Ctrl-C never see half of a change.
        with self._lock:
            while len(missing := missing[~find(self._table, missing)[1]]):
                piece = build(float(missing[0]))
                if piece not in self._table.pieces:
                    self._table = Table([*self._table.pieces, piece], self._rtol)
                missing = missing[1:]
            table = self._table
        return table, find(table, keys)[0]
