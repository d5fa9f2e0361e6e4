"""Read dates and times, whichever package or file they come from."""

import re
from collections.abc import Hashable, Sequence
from datetime import date, datetime, time, timezone
from itertools import takewhile
from typing import Any

import numpy as np
from dateutil.parser import parse

from .._numerics.typing import Array

_FIELDS = ("day", "month", "year")
_YEAR_FIRST = re.compile(r"\s*\d{4}[-/.]\d\d?\b")
_COMPACT = re.compile(r"\s*((?:18|19|2[01])\d\d)(\d\d)(\d\d)?(?:\.0)?\s*")  # 20240131, or 202401
# dateutil makes a date even of "51,2", so it gets only text with a word or with a date's parts.
_FIRST_NUMBER = re.compile(r"(?i)(?=\s*\d{4}[-/]\d|.*\d([-/. ])\d\d?\1\d|.*[a-z]{3})\D*(\d+)")
_NO_YEAR = datetime(1, 1, 1)  # for the fields that a text leaves out, in place of today's


def moment(label: Any) -> datetime | None:
    """The time that a label stands for, to the microsecond. Text must begin with its year."""
    label = getattr(label, "start_time", label)  # a pandas Period
    if isinstance(label, np.datetime64):
        label = label.astype("datetime64[us]").item()
    if isinstance(label, str):
        return _parse(label, "year") if _YEAR_FIRST.match(label) else None
    if isinstance(label, datetime):
        # A fixed offset, since two times of one named zone are compared by the clock on the wall,
        # which repeats an hour each autumn.
        offset = label.utcoffset()
        zone = None if offset is None else timezone(offset)
        return datetime.combine(label.date(), label.time(), zone)
    return datetime.combine(label, time()) if isinstance(label, date) else None


def may_be_date(label: Hashable) -> bool:
    return bool(_sure_date(label)) or any(_parse(label, first) for first in _FIELDS)


def seconds(dates: Sequence[Hashable]) -> Array:
    """The time from the first of a table's dates to each. They share one order of their fields."""
    sure: list[Any] = list(map(_sure_date, dates))
    rest = [label for label, known in zip(dates, sure, strict=True) if not known]
    readings = {tuple(takewhile(bool, (_parse(x, first) for x in rest))) for first in _FIELDS}
    if (count := max(map(len, readings))) < len(rest):
        raise ValueError(
            f"The order of the dates in prices cannot be told from {rest[count]!r}. Write every "
            "date in one form, such as 2024-01-31, and drop any row that has none, such as a total."
        )
    chosen, *rivals = (reading for reading in readings if len(reading) == count)
    if rivals:
        doubtful = next(x for x, a, b in zip(rest, chosen, rivals[0], strict=True) if a != b)
        raise ValueError(
            f"The dates in prices, such as {doubtful!r}, fit more than one order of day, month and "
            "year. Convert them with pandas.to_datetime and their format, such as '%d/%m/%Y' if "
            "the day comes first or '%m/%d/%Y' if the month does."
        )
    found = iter(chosen)
    times: list[Any] = [known or next(found) for known in sure]
    if len({each.tzinfo is None for each in times}) > 1:
        raise ValueError(
            "The order of the dates in prices cannot be told, since only some have a time zone."
        )
    return np.array([(each - times[0]).total_seconds() for each in times])


def _sure_date(label: Hashable) -> datetime | None:
    parts = _COMPACT.fullmatch(str(label)) if not isinstance(label, date) else None
    return moment("-".join(filter(None, parts.groups())) if parts else label)


def _parse(text: Any, first: str) -> datetime | None:
    """The date in `text`, if it has a year and its first number can be the field `first`."""
    if not (number := isinstance(text, str) and _FIRST_NUMBER.match(text)):
        return None
    order: dict[str, Any] = {"dayfirst": first == "day", "yearfirst": first == "year"}
    try:
        # Only a stated offset counts, since a name such as "CST" stands for several zones.
        found: Any = moment(parse(text, default=_NO_YEAR, tzinfos=lambda _, shift: shift, **order))
    except (ValueError, ArithmeticError):
        return None
    # dateutil takes the order as a hint, and tries another where it does not fit.
    fits = int(number[2]) in (field := getattr(found, first), field % 100)
    return found if fits and found.year != _NO_YEAR.year else None
