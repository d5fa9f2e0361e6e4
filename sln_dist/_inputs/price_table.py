"""Turn a table of prices, as people keep them, into the prices of the assets held, in order."""

import re
from collections.abc import Hashable, Mapping, Sequence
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
from .dates import may_be_date, moment, seconds
from .labels import Axis, align, listing, meaning
from .raw_cells import explain_strays, is_blank, is_number, read_cells, spells_number
from .terms import Terms, check_size

_FEWEST_DATES = 3  # two returns, the fewest that have a sample covariance
_LEAST_COMPACT_DATE = 18000101
_SAMPLED_CELLS = 20  # enough to tell a column of dates from any other, and parsing is slow
_NO_HEADER = re.compile(r"|Unnamed: \d+")  # as pandas reads a column that has no name


class History(NamedTuple):
    """The prices of the assets held: oldest first, and nan where one is missing."""

    labels: Labels | None
    prices: Array  # a row for each date on which any of them has a price
    dates: list[Hashable]  # as the table names its rows
    clock: Array  # the time of each row, in any unit


class _Table(NamedTuple):
    header: Labels | None
    columns: list[Any]
    dates: Labels | None  # whatever names the rows


def read_history(prices: Any, values: Terms) -> History:
    """Return the columns of `prices` for the positions in `values`, in their order."""
    table = _take_out_dates(_split(prices), values.labels or ())
    labels, places = _held_columns(table, values)
    check_size("prices", len(places), dependent=True)
    names = labels or tuple(range(len(places)))
    columns = [read_cells("prices", table.columns[place]) for place in places]
    all_dates = range(columns[0].size) if table.dates is None else table.dates
    for name, column in zip(names, columns, strict=True):
        if column.shape != (len(all_dates),):
            raise ValueError(
                "The columns of prices must have one price for each date, and so one length. Put "
                "nan where a price is missing."
            )
        if cause := explain_strays(column):
            raise ValueError(f"prices must hold numbers, but column {name!r} does not. {cause}")
    found = np.column_stack(columns)
    rows = np.flatnonzero(~np.isnan(found).all(axis=1))
    dates = [all_dates[row] for row in rows]
    if blank := [row for row in rows if is_blank(all_dates[row])]:
        raise ValueError(f"Row {blank[0]} of prices, counted from 0, has prices but no date.")
    if _are_dates(dates) or not all(is_number(meaning(date)) for date in dates):
        clock = seconds(dates)
    else:
        clock = _rising_numbers(dates)
        for place in sorted(set(range(len(table.columns))) - set(places)):
            _refuse_hidden_times(table, place, rows)
    order = np.argsort(clock, kind="stable")
    history = History(labels, found[rows[order]], [dates[i] for i in order], clock[order])
    _check_prices(history, names)
    _check_dates(history, names)
    return history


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
    """Move any columns of dates from among the assets, and drop the nameless empty ones."""
    header = table.header or (None,) * len(table.columns)
    if len(header) > 1 and all(moment(name) for name in header[1:]):
        raise ValueError("prices has dates in its header, but needs a row for each: transpose it.")
    assets, dates, kept = set(map(meaning, held)), table.dates, []
    for place, (name, column) in enumerate(zip(header, table.columns, strict=True)):
        is_held = table.header and meaning(name) in assets
        is_nameless = isinstance(name, str) and _NO_HEADER.fullmatch(name)
        if not is_held and _holds_dates(column):
            dates = dates if _are_dates(dates or ()) else column_labels(column)
        elif is_held or not (is_nameless and all(map(is_blank, column_labels(column)))):
            kept.append(place)
    return _Table(
        table.header and tuple(header[i] for i in kept), [table.columns[i] for i in kept], dates
    )


def _holds_dates(column: Any) -> bool:
    array = np.asarray(column)
    is_small = array.dtype.kind in "biuf" and not (array >= _LEAST_COMPACT_DATE).any()
    return array.ndim == 1 and not is_small and _are_dates(column_labels(column))


def _are_dates(cells: Sequence[Hashable]) -> bool:
    """Most of them and not all, since a file may end in a line of notes."""
    filled = [cell for cell in cells if not is_blank(cell)]
    sample = filled[:: len(filled) // _SAMPLED_CELLS + 1]
    return 2 * sum(map(may_be_date, sample)) > len(sample)


def _held_columns(table: _Table, values: Terms) -> tuple[Labels | None, list[int]]:
    """The labels of the assets that are held, and their places among the columns."""
    header, count = table.header, len(table.columns)
    if header and values.labels:
        known = set(map(meaning, header))
        if not (missing := [label for label in values.labels if meaning(label) not in known]):
            columns = Axis("the columns of prices", header, True)
            labels, (_, places) = align([Axis("values", values.labels, False), columns], ())
            return labels, places
        fault = f"no column for {listing(missing)}, which values holds"
    elif count == values.count:
        if header:
            align([Axis("the columns of prices", header, False)], ())  # refuses repeats
        return header or values.labels, list(range(count))
    else:
        given = f"has {values.count} positions" if values["values"].ndim else "is one number"
        fault = f"{count} columns besides any dates, and values {given}"
    advice = "It needs a row for each date, and one header line with a column for each asset."
    if header and isinstance(header[-1], tuple):
        advice = "They have more than one level. Pick one kind of price, as with prices['Close']."
    elif count > values.count and not values.labels:
        example = "{'one column': 100, 'another': 50}" if header else f"[100] * {count}"
        advice = f"Name the positions, as in values={example}, or give only the columns held."
    about = f" Its columns are {listing(header)}." if header else ""
    if not count and table.dates:  # whole lines may have been read as the index
        about = f" Its first row is named {table.dates[0]!r}."
    raise ValueError(f"prices has {fault}.{about} {advice}")


def _rising_numbers(dates: list[Hashable]) -> Array:
    """Falling ones may be years, newest first, or the row numbers of a table that was reversed."""
    clock = np.array(list(map(meaning, dates)), float)
    if (faults := np.flatnonzero(~(clock[:-1] < clock[1:]))).size:
        a, b = dates[faults[0] : faults[0] + 2]
        raise ValueError(
            f"The order of the dates in prices cannot be told: its rows are numbered, and {b!r} "
            f"comes after {a!r}. Give real dates, or put the oldest row first and number the rows "
            "afresh, as with reset_index(drop=True)."
        )
    return clock


def _refuse_hidden_times(table: _Table, place: int, rows: np.ndarray) -> None:
    """With no real dates, a column that is not held may be what tells the order of the rows."""
    array = np.asarray(table.columns[place])
    if array.ndim != 1 or (array.dtype.kind in "biuf" and (array[1:] > array[:-1]).any()):
        return  # most prices rise somewhere, and a look at each cell is slow
    cells = column_labels(table.columns[place])
    cells = tuple(cells[row] for row in rows[rows < len(cells)] if not is_blank(cells[row]))
    times = np.array(list(filter(is_number, map(meaning, cells))), float)
    is_text = not any(is_number(cell) or spells_number(cell) for cell in cells)
    if is_text and 2 * len(set(map(str, cells))) > len(rows):
        doubt = f"differs from row to row, like dates in an unknown form: {cells[0]!r}"
    elif len(times) >= _FEWEST_DATES and (times[1:] <= times[:-1]).all() and times[-1] < times[0]:
        doubt = "always falls, like times with the newest first"
    else:
        return
    raise ValueError(
        "The order of the rows in prices cannot be told: it has no real dates, and column "
        f"{(table.header or ())[place]!r} {doubt}. If that holds times, convert it to dates, as "
        "with pandas.to_datetime. If not, drop it."
    )


def _check_prices(history: History, names: Labels) -> None:
    if (faults := np.argwhere((history.prices <= 0) | np.isinf(history.prices))).size:
        row, column = faults[0]
        raise ValueError(
            f"prices must be positive and finite, but column {names[column]!r} has "
            f"{history.prices[row, column]:g} in row {history.dates[row]}. Make a missing price "
            "nan. If the table looks like returns, give the prices: (1 + returns).cumprod()."
        )


def _check_dates(history: History, names: Labels) -> None:
    if (repeats := np.flatnonzero(np.diff(history.clock) == 0)).size:
        raise ValueError(
            f"The date {history.dates[repeats[0]]} is repeated in prices. Keep one row for each, "
            "and pivot a table that has a row for each date and asset."
        )
    is_known = ~np.isnan(history.prices)
    if (complete := is_known.all(axis=1).sum()) >= _FEWEST_DATES:
        return
    counts = is_known.sum(axis=0)
    cause = f"Column {names[counts.argmin()]!r} has the fewest prices: {counts.min()}."
    if counts.min() >= _FEWEST_DATES:
        stamps = [history.dates[row] for row in is_known.argmax(axis=0)]
        hours = [(time := moment(stamp)) and time.timetz() for stamp in stamps]
        if other := next((i for i, hour in enumerate(hours) if hour != hours[0]), None):
            cause = (
                f"Columns {names[0]!r} and {names[other]!r} are stamped at different hours, as "
                f"in {stamps[0]} and {stamps[other]}. For daily prices, keep only each one's own "
                "date before joining them, as with index.tz_localize(None).normalize()."
            )
    raise ValueError(
        f"prices needs at least {_FEWEST_DATES} dates on which every asset held has a price, "
        f"and has {complete}. {cause}"
    )
