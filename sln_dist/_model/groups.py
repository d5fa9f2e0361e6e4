"""A partition of the terms into named groups, such as desks."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from .._numerics.typing import Array, Indices
from .parameters import Labels


@dataclass(frozen=True, eq=False)
class Groups:
    names: Labels  # in order of first appearance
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
