"""Conditional draws that say how they were made."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._annotated import AnnotatedArray


class Scenarios(AnnotatedArray):
    """Draws of the terms given a tail event, with the terms along the last axis.

    The attributes describe the whole sample. Copies and pickles keep them; arithmetic,
    reductions and indexing give plain arrays.

    Attributes
    ----------
    exact : bool
        Whether the draws are independent and follow the conditional law exactly.
    acceptance_rate : float
        The share of the proposals that were accepted.
    effective_size : float
        The number of independent draws that these are worth.
    """

    exact: bool
    acceptance_rate: float
    effective_size: float

    def __new__(
        cls, draws: ArrayLike, *, exact: bool, acceptance_rate: float, effective_size: float
    ) -> "Scenarios":
        self = np.asarray(draws, dtype=np.float64).view(cls)
        self.exact = bool(exact)
        self.acceptance_rate = float(acceptance_rate)
        self.effective_size = float(effective_size)
        return self

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self)[key]

    def copy(self, order: Any = "C") -> Any:
        """Return a copy with the same attributes."""
        duplicate = super().copy(order)
        vars(duplicate).update(vars(self))
        return duplicate

    def _attributes(self) -> dict[str, Any]:
        """Return the constructor's keywords: none if NumPy derived this array, as by `.T`."""
        names = ("exact", "acceptance_rate", "effective_size")
        return {name: getattr(self, name) for name in names if hasattr(self, name)}

    def __reduce__(self) -> Any:
        draws, attributes = np.asarray(self), self._attributes()
        return (partial(Scenarios, **attributes), (draws,)) if attributes else draws.__reduce__()

    def __repr__(self) -> str:
        attributes = ", ".join(f"{name}={value!r}" for name, value in self._attributes().items())
        if not attributes:
            return super().__repr__()
        draws = np.array2string(np.asarray(self), separator=", ", prefix="Scenarios(")
        return f"Scenarios({draws},\n          {attributes})"
