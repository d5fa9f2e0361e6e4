"""Take the numbers and the labels out of whatever holds them.

pandas, xarray, polars and Arrow are recognised by their attributes, so none need be installed.
"""

from collections.abc import Hashable, Iterable, Mapping
from itertools import chain
from math import isfinite
from reprlib import repr as short_repr
from typing import Any

import numpy as np
from scipy.sparse import issparse

from .._model.parameters import Labels
from .labels import meaning
from .raw_cells import (
    Cells,
    explain_strays,
    is_blank,
    is_missing,
    is_number,
    is_plain_number,
    numbers,
    read_cells,
    spells_number,
)

Axes = tuple[Labels | None, ...]  # the labels along each axis, or empty if there are none at all


def real_number(name: str, value: Any) -> float:
    """Return `value` as one finite float."""
    if is_plain_number(value) and isfinite(value):
        return float(value)
    cells = read_cells(name, value)
    if cells.size != 1 or not np.isfinite(number := numbers(cells).item()):
        message = f"{name} must be one finite real number; got {short_repr(value)}."
        raise ValueError(f"{message} {explain_strays(cells)}".rstrip())
    return number


def labelled_cells(name: str, value: Any) -> tuple[Cells, Axes]:
    """Return a copy of the cells of `value`, and their labels."""
    if isinstance(value, Mapping) and not issparse(value):  # a DOK array is a dict
        return _stack(name, list(value.values()), _labels(value))
    if isinstance(value, list | tuple) and value and may_have_labels(value[0]):
        return _stack(name, value, None)
    if is_table(value):
        return _table(name, value)
    if hasattr(value, "iloc"):
        return read_cells(name, value), (index_labels(value),)
    if hasattr(value, "coords") and hasattr(value, "dims"):
        return read_cells(name, value), tuple(_coordinate(value, dim) for dim in value.dims)
    return read_cells(name, value), ()


def may_have_labels(value: Any) -> bool:
    return isinstance(value, Mapping) or hasattr(value, "iloc") or hasattr(value, "dims")


def is_table(value: Any) -> bool:
    """Whether `value` is a data frame of pandas or polars, or an Arrow table."""
    return hasattr(value, "shape") and hasattr(value, "columns") and len(value.shape) == 2


def table_columns(table: Any) -> tuple[Labels, list[Any]]:
    """Return a table's header, and its columns as its own package holds them."""
    if hasattr(table, "iloc"):
        return _labels(table.columns.tolist()), [column for _, column in table.items()]
    if hasattr(table, "column_names"):
        return tuple(table.column_names), table.columns
    return tuple(table.columns), table.get_columns()


def index_labels(value: Any) -> Labels | None:
    """Return the labels of the rows of a pandas object, or None for any other."""
    return _labels(value.index.tolist()) if hasattr(value, "iloc") else None


def column_labels(column: Any) -> Labels:
    """Return a column as Python's own objects.

    NumPy would turn times in nanoseconds into integers, and drop their zones.
    """
    array = np.asarray(column)
    convert = getattr(column, "to_pylist", None) or getattr(column, "to_list", None)
    if array.dtype.kind not in "mM":
        return _labels(convert() if convert else array.tolist())
    try:
        if convert and len(set(times := convert())) >= len(np.unique(array)):
            return _labels(times)
    except ValueError:
        pass
    return _labels(array)  # Python's own times end at microseconds, and cannot tell these apart


def _labels(given: Iterable[Hashable]) -> Labels:
    # One stand-in for all that is missing, since nan equals nothing and pd.NA cannot be compared.
    return tuple(None if is_missing(label) else label for label in given)


def _stack(name: str, rows: Any, keys: Labels | None) -> tuple[Cells, Axes]:
    """Numbers, or rows that each have their own labels. What a row does not name is blank."""
    if not any(map(may_have_labels, rows)):
        cells = read_cells(name, rows)
        return cells, (keys, None)[: cells.ndim]
    values, axes = zip(*(labelled_cells(name, row) for row in rows), strict=True)
    labels = [own[0] if len(own) == 1 else None for own in axes]
    if all(own == labels[0] for own in labels):
        cells = read_cells(name, values)
        return cells, (keys, labels[0])[: cells.ndim]
    named = [own for own in labels if own is not None and len(set(own)) == len(own)]
    if len(named) < len(rows):
        raise ValueError(f"Either all entries of {name} have labels, without repeats, or none has.")
    position = {label: i for i, label in enumerate(dict.fromkeys(chain.from_iterable(named)))}
    cells = np.full((len(rows), len(position)), np.nan, np.result_type(*{v.dtype for v in values}))
    for row, given, own in zip(cells, values, named, strict=True):
        row[[position[label] for label in own]] = given
    return cells, (keys, tuple(position))


def _coordinate(array: Any, dim: Any) -> Labels | None:
    """The labels of an xarray dimension: its index, or else the only coordinate along it."""
    along = [key for key, coordinate in array.coords.items() if coordinate.dims == (dim,)]
    if dim not in along and len(along) != 1:
        return None
    return _labels(array[dim if dim in along else along[0]].to_index().tolist())


def _table(name: str, table: Any) -> tuple[Cells, Axes]:
    """A table. Unless it has an index of its own, one of its columns may hold the rows' labels."""
    header, columns = table_columns(table)
    rows = index_labels(table)
    is_indexed = rows is not None and (table.index.name or table.index.dtype.kind != "i")
    place = None if is_indexed else _label_column(header, columns, is_sure=rows is None)
    if place is not None:
        rows = column_labels(columns[place])
        header = header[:place] + header[place + 1 :]
        columns = columns[:place] + columns[place + 1 :]
    cells = [read_cells(name, column) for column in columns]
    return np.column_stack(cells) if cells else np.empty((0, 0)), (rows, header)


def _label_column(header: Labels, columns: list[Any], *, is_sure: bool) -> int | None:
    """Which column holds the rows' labels, if any does.

    `is_sure` says that the table has no other place for labels, so that any text will do.
    """
    if len(columns) < 2:
        return None
    names = set(map(meaning, header)) if len(columns[0]) == len(columns) - 1 > 1 else None
    with_text = []
    for place, column in enumerate(columns):
        is_numeric = np.asarray(column).dtype.kind in "biufc"
        if is_numeric and not names:
            continue
        labels = column_labels(column)
        if not all(isinstance(label, Hashable) for label in labels):
            continue
        if names and set(map(meaning, labels)) == names - {meaning(header[place])}:
            return place  # even numbers are labels, if they repeat the header
        filled = [label for label in labels if not is_blank(label)]
        if not is_numeric and filled and not is_number(filled[0]):
            if len(filled) > 1 and not any(is_number(x) or spells_number(x) for x in filled):
                return place
            with_text.append(place)
    return with_text[0] if is_sure and with_text else None
