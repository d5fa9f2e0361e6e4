"""The parameters of a sum, and groups of its terms, as the user sees them."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import dia_array

from .._numerics.locks import cached_property
from .._numerics.typing import Array, Indices
from .model import MOST_DENSE_TERMS

Labels = tuple[Hashable, ...]

_LOG_OF_SMALLEST_FLOAT = np.log(np.finfo(np.float64).smallest_subnormal)


@dataclass(frozen=True, eq=False)
class Parameters:
    """The law of ``loc + weights @ X`` with ``ln X ~ N(nu, Sigma)``, in read-only arrays.

    `Sigma` is a matrix, or the vector of the variances of independent terms.
    """

    nu: Array
    Sigma: Array
    weights: Array
    loc: float
    labels: Labels | None

    def __post_init__(self) -> None:
        for array in (self.nu, self.Sigma, self.weights):
            array.flags.writeable = False

    @property
    def variances(self) -> Array:
        return self.Sigma if self.Sigma.ndim == 1 else self.Sigma.diagonal()

    @property
    def is_zero(self) -> NDArray[np.bool_]:
        """Which terms are exactly 0, whatever their weights."""
        return (self.variances == 0) & (self.nu < _LOG_OF_SMALLEST_FLOAT)

    def name(self, term: int | np.integer) -> Hashable:
        """How the user knows a term: by its label, or else by its position."""
        return self.labels[term] if self.labels else int(term)

    def covariances_with(self, term: int | np.integer) -> Array:
        if self.Sigma.ndim == 2:
            return self.Sigma[term]
        return np.where(np.arange(len(self.nu)) == term, self.Sigma, 0.0)

    @cached_property
    def matrix(self) -> Any:
        """`Sigma` as a matrix, which is sparse for more terms than a dense one can hold."""
        if self.Sigma.ndim == 2:
            return self.Sigma
        if (d := len(self.Sigma)) > MOST_DENSE_TERMS:
            return dia_array((self.Sigma[None], [0]), shape=(d, d))
        dense = np.diag(self.Sigma)
        dense.flags.writeable = False
        return dense


@dataclass(frozen=True, eq=False)
class Groups:
    names: Labels  # such as desks, in order of first appearance
    of_term: Indices

    @classmethod
    def of(cls, names: Sequence[Hashable]) -> "Groups":
        """From the name of each term's group."""
        places = {name: place for place, name in enumerate(dict.fromkeys(names))}
        return cls(tuple(places), np.array([places[name] for name in names], dtype=np.intp))

    def totals(self, amounts: Array, axis: int = -1, combine: np.ufunc = np.add) -> Array:
        """Replace the axis of terms by one of groups."""
        order = np.argsort(self.of_term, kind="stable")
        starts = np.searchsorted(self.of_term[order], np.arange(len(self.names)))
        return combine.reduceat(np.take(amounts, order, axis), starts, axis)
