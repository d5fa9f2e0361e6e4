"""Read the cells of an array: numbers, blanks, and anything else that stands in a number's place.

What is no number is kept until it is known to be needed, so that an error can quote it, and so
that it does no harm in a part of a table that is cut away.
"""

import re
from collections.abc import Callable
from decimal import Decimal
from numbers import Real
from reprlib import repr as short_repr
from typing import Any

import numpy as np
from scipy.sparse import issparse

from .._numerics.typing import Array

# float64 with nan for each blank; or of type object, if any cell is neither a number nor blank.
Cells = np.ndarray

_NESTED = (list, tuple, np.ma.MaskedArray)
_MISSING = ("NoneType", "NAType", "NaTType", "MaskedConstant")  # by name, as pandas is optional
# Digits with what spreadsheets put around them: a sign or brackets, separators, a currency or %.
_SPELLED_NUMBER = re.compile(r"[-+−(\s$€£¥]*[.,]?\d[\d.,'’\s]*(?:[eE][-+]?\d+)?[)\s%$€£¥-]*")
_PLAIN_NUMBER = re.compile(r"\s*-?\d*\.?\d+(?:[eE][-+]?\d+)?\s*")


def read_cells(name: str, value: Any) -> Cells:
    """Return a copy of the cells of `value`."""
    advice = ""
    try:
        array = np.asarray(value := unmasked(value.toarray() if issparse(value) else value))
        if array.dtype.kind in "mMV":
            advice = " Give dates and durations as numbers, such as years from today."
            raise TypeError("dates, durations and records have no unit-free value")
        if array.dtype.kind in "biuf":
            return np.array(array, dtype=np.float64, order="C")
        cells = np.array(value, dtype=object, order="C")
        if set(map(type, cells.flat)) <= {float, int, type(None)}:  # spares a look at each cell
            return cells.astype(np.float64)
        cells[where(is_blank, cells)] = np.nan
        are_numbers = where(is_number, cells)
        cells[are_numbers] = cells[are_numbers].astype(np.float64)
        return cells.astype(np.float64) if are_numbers.all() else cells
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(
            f"{name} must be a number or a rectangular array of numbers; got {short_repr(value)}."
            + advice
        ) from error


def numbers(cells: Cells) -> Array:
    """Return the cells as float64, with nan wherever there is no real number."""
    if cells.dtype != object:
        return cells
    return np.where(where(is_number, cells), cells, np.nan).astype(np.float64)


def strays(cells: Cells) -> np.ndarray:
    """Return where the cells hold neither a number nor a blank."""
    return ~where(is_number, cells) if cells.dtype == object else np.zeros(cells.shape, bool)


def explain_strays(cells: Cells) -> str:
    """Quote what stands in a number's place, or say nothing if all are numbers."""
    if not (found := cells[strays(cells)].tolist()):
        return ""
    # One bad cell makes a file's whole column text, so quote the cell that is the cause.
    cell = min(found, key=lambda x: (bool(_PLAIN_NUMBER.fullmatch(str(x))), not spells_number(x)))
    kind = "text" if isinstance(cell, str) else "not a real number"
    return f"{short_repr(cell)} is {kind}. Convert it to a number, or to nan if it is missing."


def is_number(cell: Any) -> bool:
    # NumPy's durations count as integers, but have no unit-free value.
    return isinstance(cell, float | Real | Decimal) and not isinstance(cell, np.timedelta64)


def is_plain_number(cell: Any) -> bool:
    """A quick test, for most of the numbers that convert to a float as they are."""
    return isinstance(cell, float) or (type(cell) is int and abs(cell) < 2**63)


def is_missing(cell: Any) -> bool:
    if isinstance(cell, float | np.floating | np.datetime64):
        return bool(cell != cell)
    return type(cell).__name__ in _MISSING


def is_blank(cell: Any) -> bool:
    return not cell.strip() if isinstance(cell, str) else is_missing(cell)


def spells_number(cell: Any) -> bool:
    return isinstance(cell, str) and _SPELLED_NUMBER.fullmatch(cell) is not None


def where(test: Callable[[Any], bool], cells: np.ndarray) -> np.ndarray:
    """Return which of the cells pass `test`."""
    return np.fromiter(map(test, cells.flat), bool, cells.size).reshape(cells.shape)


def unmasked(value: Any) -> Any:
    """`value` with a blank for each masked cell or Arrow null, where NumPy may show a number."""
    if hasattr(value, "to_pylist"):
        if hasattr(value, "column_names"):
            return np.transpose(unmasked(value.columns))
        return value.to_pylist() if value.null_count else value
    if isinstance(value, np.ma.MaskedArray):
        if value.dtype.kind in "mMV":
            return value
        cells = value.data if value.dtype.kind in "biuf" else value.data.astype(object)
        return np.where(np.ma.getmaskarray(value), np.nan, cells)
    kinds = set(map(type, value)) if isinstance(value, list | tuple) else ()
    if any(issubclass(kind, _NESTED) or hasattr(kind, "to_pylist") for kind in kinds):
        return list(map(unmasked, value))
    return value
