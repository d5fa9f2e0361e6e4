"""Read arguments that hold a value for each term, and line them up by label or by position."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse

from .._model.model import MOST_DENSE_TERMS
from .._model.parameters import Labels, Parameters
from .._numerics.typing import Array
from .containers import labelled_cells, real_number
from .labels import Axis, align, listing, meaning
from .layouts import mirror, pad_triangle, refuse_pairs
from .raw_cells import Cells, explain_strays, is_plain_number, numbers, strays

MOST_TERMS = 100_000  # the largest sum of independent terms whose time and accuracy are tested
# Stands for ln 0, since gradients subtract two sets of parameters. Its exponential is exactly 0,
# even after the log of the largest weight is added.
LOG_OF_ZERO = -1500.0
_FILL_IN = "Replace whatever is nan, infinite, masked or missing with a number."
_FOR_MANY = " For many distributions, build one from each row, and pass them all to stack."


class _Argument(NamedTuple):
    name: str
    values: Cells
    axes: tuple[Axis, ...]  # one for each dimension; empty if there are no labels


class Terms:
    """Arguments as finite float64 copies, with their terms in one order.

    Each keyword is a vector, or one number for every term. The one that `matrix` names may also
    be a square matrix, or one triangle of it. The one that `logs` names may hold -inf, the log of
    a term that is zero. Labelled arguments take the order of the first. If that has labels, those
    that `wide` names may cover more terms than it, as a matrix always may.
    """

    def __init__(
        self,
        *,
        matrix: str | None = None,
        logs: str | None = None,
        wide: Sequence[str] = (),
        **given: Any,
    ) -> None:
        arguments: list[_Argument] = []
        for name, value in given.items():
            is_wide = name in wide and bool(arguments[0].axes)
            arguments.append(_read(name, value, name == matrix, is_wide))
        self.labels, cells = _line_up(arguments)
        self.count = _common_count(cells)
        self.labelled = {argument.name for argument in arguments if argument.axes}
        self._arrays = {name: self._numbers(name, cells[name], name == logs) for name in cells}

    def _numbers(self, name: str, cells: Cells, is_log: bool) -> Array:
        values = numbers(cells)
        if np.count_nonzero(np.isfinite(values)) == values.size:
            return values
        if values.ndim == 2 and (blank := np.isnan(values)).any() and not strays(cells).any():
            values = mirror(values, blank, labelled=name in self.labelled)
        if not (is_number := values < np.inf if is_log else np.isfinite(values)).all():
            remedy = explain_strays(cells) or _FILL_IN
            self.require(is_number, name, "must be real and finite", remedy)
        return values

    def __getitem__(self, name: str) -> Array:
        """Return an argument as it was given: a number, a vector or a matrix."""
        return self._arrays[name]

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def vector(self, name: str) -> Array:
        """Return an argument with a value for each term."""
        values = self[name]
        return values if values.ndim else np.full(self.count, values)

    def spreads(self, name: str) -> Array:
        """Return an argument that holds standard deviations, with a value for each term."""
        self.require(self[name] >= 0, name, "must be non-negative", "It is a standard deviation.")
        return self.vector(name)

    def describe(self, positions: Iterable[int]) -> str:
        """Name some terms for an error message."""
        names = [self.labels[i] if self.labels else int(i) for i in positions]
        return f"term{'s' * (len(names) > 1)} {listing(names)}"

    def require(self, holds: Any, name: str, rule: str, remedy: str) -> None:
        """Raise an error that names the terms at fault, unless `holds` is true throughout."""
        if np.count_nonzero(holds) == holds.size:  # several times as fast as `all`
            return
        where = f", but is not for {self.describe(_culprits(~holds))}" if holds.ndim else ""
        raise ValueError(f"{name} {rule}{where}. {remedy}")


def check_size(name: str, count: int, *, dependent: bool) -> None:
    """Refuse more terms than are supported."""
    if dependent and count > MOST_DENSE_TERMS:
        raise ValueError(
            f"{name} has {count:,} terms, and at most {MOST_DENSE_TERMS:,} correlated ones are "
            f"supported. Merge terms that move together, or drop the smallest. Up to "
            f"{MOST_TERMS:,} independent terms can be given by a vector of spreads, with no matrix."
        )
    if count > MOST_TERMS:
        raise ValueError(
            f"{name} has {count:,} terms, and at most {MOST_TERMS:,} are supported. "
            "Put the mean of the smallest in loc, and drop them."
        )


def _read(name: str, value: Any, may_be_matrix: bool, may_cover_more: bool) -> _Argument:
    if _is_plain(value):
        return _Argument(name, np.array(value, np.float64), ())
    if issparse(value) and may_be_matrix and name != "corr" and _is_diagonal(value):
        value = value.diagonal()
    # Look at the size first: converting a huge matrix would already exhaust the memory.
    _check_shape(name, _shape(value), may_be_matrix)
    value = value.toarray() if issparse(value) else value
    values, labels = labelled_cells(name, pad_triangle(value) if may_be_matrix else value)
    if may_be_matrix:
        refuse_pairs(name, values, labels)
    _check_shape(name, values.shape, may_be_matrix)
    if values.ndim == 2 and 1 in values.shape:
        labels = labels[:1] if values.shape[-1] == 1 else labels[1:]
        values = values.ravel()
    if values.ndim > 1 and not (may_be_matrix and values.shape == (len(values),) * 2):
        kinds = "a number, a vector or a square matrix" if may_be_matrix else "a number or a vector"
        # Text is the likelier cause: a column of it may have been taken for labels, or not taken.
        if cause := explain_strays(values):
            raise ValueError(f"{name} must be {kinds}, but holds more than numbers. {cause}")
        advice = _FOR_MANY * (values.ndim > 2 or not may_be_matrix)
        raise ValueError(f"{name} must be {kinds}, but has shape {values.shape}.{advice}")
    if values.size == 0:
        raise ValueError(f"{name} is empty. A sum needs at least one term.")
    if not (known := next(filter(None, labels), None)):
        return _Argument(name, values, ())
    if values.ndim == 1:
        return _Argument(name, values, (Axis(name, known, may_cover_more),))
    # A matrix with labels on one side only, as from polars' `corr`, has one order on both. So has
    # one whose rows pandas has merely numbered.
    rows, columns = (own or known for own in labels)
    if rows == tuple(range(len(rows))) and set(map(meaning, columns)) != set(rows):
        rows = columns
    sides = {"rows": rows, "columns": columns}
    axes = (Axis(f"the {side} of {name}", own, may_cover_more=True) for side, own in sides.items())
    return _Argument(name, values, tuple(axes))


def _is_plain(value: Any) -> bool:
    """Whether this is a number or a vector that needs no reading. A stack has thousands."""
    if type(value) is np.ndarray:
        return value.dtype == np.float64 and value.ndim == 1 and 0 < len(value) <= MOST_TERMS
    if type(value) is list:
        return 0 < len(value) <= MOST_TERMS and all(map(is_plain_number, value))
    return is_plain_number(value)


def _is_diagonal(sparse: Any) -> bool:
    is_square = sparse.shape == (sparse.shape[0],) * 2
    return is_square and sparse.count_nonzero() == np.count_nonzero(sparse.diagonal())


def _shape(value: Any) -> tuple[int, ...]:
    """The shape, as far as it shows without converting anything."""
    if isinstance(value, Sequence) and not isinstance(value, str):
        first = value[0] if value else None
        is_row = isinstance(first, Sequence | Mapping) and not isinstance(first, str)
        return (len(value), len(first)) if is_row else (len(value), *getattr(first, "shape", ()))  # type: ignore[arg-type]
    return tuple(getattr(value, "shape", ()))


def _check_shape(name: str, shape: tuple[int, ...], may_be_matrix: bool) -> None:
    # A table may have a column of labels beside its numbers, so its shorter side counts.
    if len(shape) == 2 and min(shape) > MOST_DENSE_TERMS and not may_be_matrix:
        raise ValueError(f"{name} must be a number or a vector, but has shape {shape}.{_FOR_MANY}")
    check_size(name, min(shape) if len(shape) == 2 else 1, dependent=True)
    check_size(name, max(shape, default=1), dependent=False)


def _line_up(arguments: list[_Argument]) -> tuple[Labels | None, dict[str, Cells]]:
    arrays = {name: values for name, values, _ in arguments}
    if not (axes := [axis for argument in arguments for axis in argument.axes]):
        return None, arrays
    unlabelled = [name for name, values, own in arguments if values.ndim and not own]
    labels, positions = align(axes, unlabelled)
    along = iter(positions)
    for name, values, own in arguments:
        if own:
            arrays[name] = values[np.ix_(*(next(along) for _ in own))]
    return labels, arrays


def _common_count(arrays: dict[str, Cells]) -> int:
    counts = {name: len(values) for name, values in arrays.items() if values.ndim}
    if len(set(counts.values())) > 1:
        sizes = ", ".join(f"{name} has {count}" for name, count in counts.items())
        raise ValueError(
            f"The arguments disagree on the number of terms: {sizes}. "
            "Give one value for each term, or a single number for all of them."
        )
    return next(iter(counts.values()), 1)


def _culprits(faults: np.ndarray) -> np.ndarray:
    """Return the terms with the most faults: one bad row of a matrix touches every column."""
    counts = faults if faults.ndim == 1 else (faults | faults.T).sum(axis=0)
    return np.flatnonzero(counts > counts.max() / 2)


def assemble(
    terms: Terms, nu: Array, Sigma: Array, loc: float, *, weights: str = "weights"
) -> Parameters:
    """Complete `nu` and a valid `Sigma` with the argument in `terms` that holds the weights.

    A term whose `nu` is -inf is exactly zero. It keeps its place and its weight.
    """
    if np.count_nonzero(is_zero := nu == -np.inf):
        nu = np.where(is_zero, LOG_OF_ZERO, nu)
        Sigma = np.where(is_zero if Sigma.ndim == 1 else is_zero | is_zero[:, None], 0.0, Sigma)
    return Parameters(nu, Sigma, terms.vector(weights), real_number("loc", loc), terms.labels)
