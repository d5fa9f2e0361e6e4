"""Values of all the terms at once, which say how they were made."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any
from zlib import crc32

import numpy as np
from numpy.typing import ArrayLike

from ._annotated import AnnotatedArray, data_frame, have_dask_pickle
from ._model.parameters import Labels
from ._pickling import check_format

if TYPE_CHECKING:
    from pandas import DataFrame  # type: ignore[import-untyped, unused-ignore]

_PICKLE_FORMAT = 2  # 1 had no labels and no number: it calls the class itself


class Scenarios(AnnotatedArray):
    """Values of the terms, along the last axis, from `rvs_conditional` or `most_likely_scenario`.

    Copies and pickles keep the attributes. Arithmetic, reductions and indexing give plain arrays.

    Attributes
    ----------
    labels : tuple or None
        The terms' names, if they have any. It is None once the values are changed in place.
    exact : bool
        Whether the draws are independent and follow the conditional law exactly. This and the
        next two describe a sample, so the most likely scenario does not have them.
    acceptance_rate : float
        The share of the proposals that were accepted. Exact and resampled draws have different
        proposals, so their rates do not compare.
    effective_size : float
        The number of independent draws that these are worth.

    Examples
    --------
    >>> from sln_dist import sum_lognormal
    >>> dist = sum_lognormal({"oil": 0.0, "gas": 1.0}, std=0.3)
    >>> draws = dist.rvs_conditional(2, size=100, random_state=1, exact=True)
    >>> draws.shape, draws.labels, draws.exact
    ((100, 2), ('oil', 'gas'), True)
    """

    exact: bool
    acceptance_rate: float
    effective_size: float
    _labels: Labels | None = None
    # Of the values that were labelled. A write, such as a sort, may move them between columns.
    _labelled: tuple[Any, ...]

    def __new__(
        cls,
        draws: ArrayLike,
        *,
        exact: bool,
        acceptance_rate: float,
        effective_size: float,
        labels: Sequence[Hashable] | None = None,
    ) -> Scenarios:
        self = labelled(draws, labels, cls)
        self.exact = bool(exact)
        self.acceptance_rate = float(acceptance_rate)
        self.effective_size = float(effective_size)
        return self

    @property
    def labels(self) -> Labels | None:
        """The terms' names, or None."""
        return self._labels if self._labels and self._labelled == self._fingerprint() else None

    def to_frame(self) -> DataFrame:
        """Return the scenarios as a table. This needs pandas.

        Returns
        -------
        pandas.DataFrame
            A row for each scenario and a column for each term.

        Examples
        --------
        >>> from sln_dist import sum_lognormal
        >>> dist = sum_lognormal({"oil": 0.0, "gas": 1.0}, std=0.3)
        >>> table = dist.rvs_conditional(2, size=100, random_state=1).to_frame()
        >>> print(len(table), (table["oil"] + table["gas"] <= 2).all())
        100 True
        """
        rows = int(np.prod(self.shape[:-1]))
        return data_frame(np.asarray(self).reshape(rows, self.shape[-1]), None, self.labels)

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self)[key]

    def copy(self, order: Any = "C") -> Any:
        """Return a copy with the same attributes."""
        duplicate = super().copy(order)
        vars(duplicate).update(vars(self))
        return duplicate

    def _fingerprint(self) -> tuple[Any, ...]:
        return self.shape, self.dtype, crc32(np.ascontiguousarray(self).data)

    def _of_sample(self) -> dict[str, Any]:
        """The attributes of a sample: none if NumPy derived this array, as by `.T`."""
        names = ("exact", "acceptance_rate", "effective_size")
        return {name: getattr(self, name) for name in names if hasattr(self, name)}

    def __reduce__(self) -> Any:
        if not vars(self):
            return np.asarray(self).__reduce__()
        return _unpickle, (_PICKLE_FORMAT, np.asarray(self), self.labels, self._of_sample())

    def __repr__(self) -> str:
        if not vars(self):
            return super().__repr__()
        opening = "Scenarios("
        indent = " " * len(opening)
        text = np.array2string(np.asarray(self), separator=", ", prefix=opening)
        text += self._labels_line(indent)
        if sample := ", ".join(f"{name}={value!r}" for name, value in self._of_sample().items()):
            text += f",\n{indent}{sample}"
        return f"{opening}{text})"


def labelled(
    values: ArrayLike, labels: Sequence[Hashable] | None, kind: type[Scenarios] = Scenarios
) -> Scenarios:
    """Scenarios that are no sample."""
    have_dask_pickle(kind)
    scenarios = np.asarray(values, dtype=np.float64).view(kind)
    scenarios._labels = None if labels is None else tuple(labels)
    if labels is not None:
        if scenarios.shape[-1:] != (len(labels),):
            raise ValueError(
                f"labels has {len(labels)} names, but the draws have shape {scenarios.shape}."
            )
        scenarios._labelled = scenarios._fingerprint()
    return scenarios


def _unpickle(version: int, *state: Any) -> Scenarios:
    """Rebuild pickled scenarios. Stored pickles name this function: do not move or rename it."""
    check_format("array of scenarios", version, _PICKLE_FORMAT)
    values, labels, of_sample = state
    scenarios = labelled(values, labels)
    vars(scenarios).update(of_sample)
    return scenarios
