"""The ways in which a symmetric matrix is written down: in full, as a triangle, or pair by pair."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._numerics.typing import Array
from .containers import Axes, may_have_labels
from .raw_cells import Cells, numbers, spells_number, strays

# Far more than rounding leaves between an entry and its mirror image, as a share of the largest.
_GROSS_ASYMMETRY = 0.01


def pad_triangle(value: Any) -> Any:
    """Return short rows that make a triangle with blanks filled in, and anything else as it is."""
    if not isinstance(value, Mapping | list | tuple):
        return value
    rows = list(value.values() if isinstance(value, Mapping) else value)
    if len(rows) < 2 or not all(map(_is_plain_row, rows)):
        return value
    d, lengths = len(rows), list(map(len, rows))
    if lengths == list(range(1, d + 1)):
        rows = [[*row, *[np.nan] * (d - len(row))] for row in rows]
    elif lengths == list(range(d, 0, -1)):
        rows = [[*[np.nan] * (d - len(row)), *row] for row in rows]
    else:
        return value
    return dict(zip(value, rows, strict=True)) if isinstance(value, Mapping) else rows


def _is_plain_row(row: Any) -> bool:
    is_row = isinstance(row, list | tuple) or getattr(row, "ndim", 0) == 1
    return is_row and not may_have_labels(row)


def is_half(blank: np.ndarray, *, labelled: bool) -> bool:
    """Whether the blanks of a matrix fill one of its triangles.

    Labels may have put the terms in another order, so then each pair need only have a blank.
    """
    below = np.tri(len(blank), k=-1, dtype=bool)
    sides = [blank | blank.T] if labelled else [blank, blank.T]
    return any(side[below].all() for side in sides)


def mirror(matrix: Array, blank: np.ndarray, *, labelled: bool) -> Array:
    """Return half a matrix with its blanks taken from the other half, and any other as it is."""
    return np.where(blank, matrix.T, matrix) if is_half(blank, labelled=labelled) else matrix


def refuse_pairs(name: str, cells: Cells, axes: Axes) -> None:
    """Name the cause if a matrix was given as rows of (i, j, value), which no valid one is like."""
    if _are_pair_keys(name, cells, axes) or _are_pair_rows(name, cells, axes):
        raise ValueError(
            f"{name} looks like a list of pairs, with rows of (i, j, value), but must be a square "
            "matrix with a row and a column for each term. Start from its diagonal "
            f"{'of ones ' * (name == 'corr')}and set [i, j] and [j, i] for each pair; with pandas, "
            "pivot or unstack the table."
        )


def _are_pair_keys(name: str, cells: Cells, axes: Axes) -> bool:
    # Variances may well be labelled by two things, but correlations are never a vector.
    keys = next(iter(axes), None) if name == "corr" and cells.shape[1:] in ((), (1,)) else None
    return bool(keys) and all(isinstance(key, tuple) and len(key) == 2 for key in keys or ())


def _are_pair_rows(name: str, cells: Cells, axes: Axes) -> bool:
    if cells.ndim != 2 or not cells.size:
        return False
    rows, columns = axes or (None, None)
    if cells.shape[1] == 2 and rows:  # the first of the three columns was taken for labels
        return _are_names(cells[:, 0]) and (len(cells) > 2 or bool(strays(cells[:, 0]).all()))
    if cells.shape[1] != 3 or not (_are_names(cells[:, :2]) and (cells[:, 0] != cells[:, 1]).any()):
        return False
    if strays(cells[:, :2]).all() or len(cells) not in (1, 3):
        return True
    if len(cells) == 1:
        return name == "corr"  # otherwise it is three variances
    # Three pairs make a square themselves, and must be told from a matrix of whole numbers.
    values = numbers(cells)
    is_reordered = rows != columns and set(rows or ()) == set(columns or ())
    return bool(
        np.isfinite(values).all()
        and (len(np.unique(values[:, :2])) <= 3 or (values[:, 2] % 1).any())
        and np.abs(values / 2 - values.T / 2).max() > _GROSS_ASYMMETRY * np.abs(values).max() / 2
        and not is_half(values == 0, labelled=bool(rows and columns and rows == columns))
        and not is_reordered
    )


def _are_names(cells: Cells) -> bool:
    """Whether the cells could all name terms: as text, or as positions."""
    if cells.dtype != object and not all(cell.is_integer() for cell in cells[:1].flat):
        return False  # the quick answer for nearly every matrix
    if strays(cells).all():
        return all(isinstance(cell, str) and not spells_number(cell) for cell in cells.flat)
    values = numbers(cells)
    return bool((np.isfinite(values) & (values >= 0) & (values == np.floor(values))).all())
