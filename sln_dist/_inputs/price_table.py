"""Turn a table of prices, as people keep them, into the prices of the assets held, in order."""

import re
from collections.abc import Hashable, Mapping
from datetime import datetime
from enum import IntEnum
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse

from .._model.parameters import Labels
from .._numerics.typing import Array
from .containers import (
    column_labels,
    index_labels,
    is_table,
    labelled_cells,
    may_have_labels,
    table_columns,
)
from .dates import moment, named_month_date
from .labels import Axis, align, listing, meaning
from .raw_cells import (
    explain_strays,
    is_blank,
    is_number,
    numbers,
    read_cells,
    spells_number,
    strays,
)
from .terms import Terms, check_size

_FEWEST_DATES = 3  # two returns, the fewest that have a sample covariance
# As a share of a column: about half of all returns are negative, and a stray price is one of many.
_NEGATIVE_IN_RETURNS = 0.2
_COMPACT_DATES = 18000101, 22000101  # the numbers that may be dates in ISO's basic format
_NO_HEADER = re.compile(r"|Unnamed: \d+")  # as pandas reads a column that has no name
# The headers under which numbers are years, months or a spreadsheet's days, and no prices.
_DATE_HEADER = re.compile(r"(?i).*dates?|datetime|time(stamp)?|day|week|month|year|period|datum")


class History(NamedTuple):
    """The prices of the assets held: oldest first, and nan where one is missing."""

    labels: Labels | None
    prices: Array  # a row for each date on which any of them has a price


class _Evidence(IntEnum):
    """What suggests that a column holds the dates, from the weakest to the strongest."""

    NONE = 0
    TEXT = 1
    HEADER = 2
    CELLS = 3


class _Table(NamedTuple):
    header: Labels | None
    columns: list[Any]
    dates: Labels | None  # whatever names the rows


def read_history(prices: Any, values: Terms) -> History:
    """Return the columns of `prices` for the positions in `values`, in their order."""
    table = _take_out_dates(_split(prices), values.labels or ())
    labels, places = _held_columns(table, values)
    check_size("prices", len(places), dependent=True)
    columns = [read_cells("prices", table.columns[place]) for place in places]
    length = columns[0].size if table.dates is None else len(table.dates)
    if any(column.shape != (length,) for column in columns):
        raise ValueError(
            "The columns of prices must have one price for each date, and so one length. Put nan "
            "where a price is missing."
        )
    names = labels or tuple(range(len(places)))
    for name, column in zip(names, columns, strict=True):
        if strays(column).any():
            raise ValueError(
                f"prices must hold numbers, but column {name!r} does not. {explain_strays(column)}"
            )
    found = np.column_stack([numbers(column) for column in columns])
    rows = np.flatnonzero(~np.isnan(found).all(axis=1))
    if table.dates is not None:
        rows = rows[_oldest_first([table.dates[row] for row in rows], rows)]
    _check_prices(found[rows], names, [table.dates[r] if table.dates else int(r) for r in rows])
    return History(labels, found[rows])


def _split(prices: Any) -> _Table:
    """The columns of any container."""
    prices = prices.toarray() if issparse(prices) else prices
    if is_table(prices):
        return _Table(*table_columns(prices), index_labels(prices))
    if names := getattr(getattr(prices, "dtype", None), "names", None):
        return _Table(names, [prices[name] for name in names], None)
    if isinstance(prices, Mapping) and not any(map(may_have_labels, prices.values())):
        return _Table(tuple(prices), list(prices.values()), None)
    cells, axes = labelled_cells("prices", prices)
    if cells.ndim == 1 and not isinstance(prices, Mapping):
        name = getattr(prices, "name", None)
        return _Table(None if is_blank(name) else (name,), [cells], next(iter(axes), None))
    if cells.ndim != 2:
        raise ValueError(
            "prices must be a table with a row for each date and a column for each asset, but "
            f"has shape {cells.shape}. Read a file first, as with pandas.read_csv."
        )
    rows, header = axes or (None, None)
    if isinstance(prices, Mapping):  # its keys are the columns, as for pandas
        return _Table(rows, list(cells), header)
    return _Table(header, list(cells.T), rows)


def _take_out_dates(table: _Table, held: Labels) -> _Table:
    """Move the column of dates, if there is one, from among the assets, and drop the empty ones."""
    header = table.header or (None,) * len(table.columns)
    if len(header) > 1 and all(moment(name) for name in header[1:]):
        raise ValueError("prices has dates in its header, but needs a row for each: transpose it.")
    assets = set(map(meaning, held))
    others = [i for i, name in enumerate(header) if not table.header or meaning(name) not in assets]
    if len(header) == len(others) == 1:
        _require_split("header", header[0])
    elif not header and table.dates:  # whole lines were read as the index
        _require_split("first row", table.dates[0])
    evidence = {i: _evidence_of_dates(header[i], table.columns[i]) for i in others}
    dates, dropped = table.dates, {i for i in others if evidence[i] == _Evidence.CELLS}
    to_beat = _evidence_of_dates(None, np.fromiter(dates or (), object))
    if max(evidence.values(), default=to_beat) > to_beat:
        dropped.add(best := max(evidence, key=evidence.__getitem__))
        dates = column_labels(table.columns[best])
    for i in others:
        is_nameless = isinstance(name := header[i], str) and _NO_HEADER.fullmatch(name)
        if is_nameless and all(map(is_blank, column_labels(table.columns[i]))):
            dropped.add(i)
    kept = [i for i in range(len(header)) if i not in dropped]
    return _Table(
        table.header and tuple(header[i] for i in kept), [table.columns[i] for i in kept], dates
    )


def _require_split(part: str, line: Hashable) -> None:
    if separator := re.search(r"[;\t|]", str(line)):
        raise ValueError(
            f"The {part} of prices was not split into columns: {line!r}. Read the file with its "
            f"own separator, as with pandas.read_csv(..., sep={separator[0]!r})."
        )


def _evidence_of_dates(header: Hashable, column: Any) -> _Evidence:
    array = np.asarray(column)
    is_named = isinstance(header, str) and _DATE_HEADER.fullmatch(header.strip())
    # To look at each cell of a large table is slow, and few columns of prices are that large.
    is_small = array.dtype.kind in "biuf" and not (array >= _COMPACT_DATES[0]).any()
    if array.ndim != 1 or (is_small and not is_named):
        return _Evidence.NONE
    if not (cells := [cell for cell in column_labels(column) if not is_blank(cell)]):
        return _Evidence.NONE
    # Most cells and not all, since a file may end in a line of notes.
    if 2 * sum(isinstance(_time(cell), datetime) for cell in cells) > len(cells):
        return _Evidence.CELLS
    if is_named:
        return _Evidence.HEADER
    # 31.01.2024 is no number, though it has only digits and separators.
    if any(is_number(c) or (spells_number(c) and str(c).count(".") < 2) for c in cells):
        return _Evidence.NONE
    return _Evidence.TEXT


def _time(label: Hashable) -> Any:
    """A row's label as a time if it can be read as one, or else as a number if it is one."""
    time: Any = meaning(label)
    if is_number(time) and _COMPACT_DATES[0] <= time < _COMPACT_DATES[1] and time % 1 == 0:
        digits = str(int(time))
        return moment(f"{digits[:4]}-{digits[4:6]}-{digits[6:]}") or time
    return (named_month_date(time) or time) if isinstance(time, str) else time


def _held_columns(table: _Table, values: Terms) -> tuple[Labels | None, list[int]]:
    """The labels of the assets that are held, and their places among the columns."""
    header, count = table.header, len(table.columns)
    about = f" Its columns are {listing(header)}." if header else ""
    if header and values.labels:
        known = set(map(meaning, header))
        if missing := [label for label in values.labels if meaning(label) not in known]:
            raise ValueError(
                f"prices has no column for {listing(missing)}, which values holds.{about} It needs "
                "the assets' names as its header, in the same case. Skip any lines above the "
                "header, and pivot a table that has a row for each date and asset."
            )
        axes = [Axis("values", values.labels, False), Axis("the columns of prices", header, True)]
        labels, (_, places) = align(axes, ())
        return labels, places
    if not count or (values["values"].ndim and values.count != count):
        raise ValueError(
            f"prices has {count} columns besides any dates, and values has {values.count} "
            f"positions.{about} Give a row for each date and a column for each position, or "
            "label both."
        )
    if header:
        align([Axis("the columns of prices", header, False)], ())  # refuses repeats
    return header or values.labels, list(range(count))


def _oldest_first(dates: list[Hashable], rows: np.ndarray) -> list[int]:
    """The order of the rows in time."""
    for date, row in zip(dates, rows, strict=True):
        if is_blank(date):
            raise ValueError(f"Row {row} of prices, counted from 0, has prices but no date.")
    times = list(map(_time, dates))
    if all(map(is_number, times)):
        # Falling numbers may be years, newest first; or the row numbers of a table that was
        # reversed to have the oldest first.
        if faults := [i for i, (a, b) in enumerate(pairwise(times)) if not a < b]:
            a, b = dates[faults[0] : faults[0] + 2]
            fault = f"{a!r} is repeated" if a == b else f"{b!r} comes after {a!r}"
            raise ValueError(
                f"The order of the dates in prices cannot be told: its rows are numbered, and "
                f"{fault}. Give real dates, or put the oldest row first and number the rows "
                "afresh, as with reset_index(drop=True)."
            )
        return list(range(len(times)))
    for date, time in zip(dates, times, strict=True):
        if not isinstance(time, datetime):
            raise ValueError(
                f"The order of the dates in prices cannot be told from {date!r}. Write dates as "
                "2024-01-31, or convert them with pandas.to_datetime and their format, such as "
                "'%d/%m/%Y' if the day comes first or '%m/%d/%Y' if the month does. Drop any row "
                "that is not a date, such as a total."
            )
    if len({time.tzinfo is None for time in times}) > 1:
        raise ValueError(
            "The order of the dates in prices cannot be told, since only some have a time zone."
        )
    order = sorted(range(len(times)), key=times.__getitem__)
    for i, j in pairwise(order):
        if times[i] == times[j]:
            raise ValueError(f"The date {dates[j]} is repeated in prices. Keep one row for each.")
    return order


def _check_prices(prices: Array, names: Labels, dates: list[Hashable]) -> None:
    counts = np.sum(~np.isnan(prices), axis=0)
    if (np.sum(prices < 0, axis=0) > np.maximum(_NEGATIVE_IN_RETURNS * counts, 1)).any():
        raise ValueError(
            "prices has many negative entries, so it looks like returns. Give the prices "
            "themselves: (1 + returns).cumprod(), after a first row of ones."
        )
    if (faults := np.argwhere((prices <= 0) | np.isinf(prices))).size:
        row, column = faults[0]
        raise ValueError(
            f"prices must be positive and finite, but column {names[column]!r} has "
            f"{prices[row, column]:g} in row {dates[row]}. Make a missing price nan; and if these "
            "are returns, give the prices themselves."
        )
    if (complete := np.sum(~np.isnan(prices).any(axis=1))) < _FEWEST_DATES:
        raise ValueError(
            f"prices needs at least {_FEWEST_DATES} dates on which every asset held has a price, "
            f"and has {complete}. Column {names[counts.argmin()]!r} has the fewest prices: "
            f"{counts.min()}."
        )
