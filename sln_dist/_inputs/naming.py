"""Read arguments that name terms: by label, or by position if the sum has no labels."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence, ValuesView
from functools import cache
from numbers import Integral
from reprlib import repr as short_repr
from typing import Any

import numpy as np

from .._model.parameters import Groups, Parameters
from .._model.ranges import Ranges
from .._numerics.typing import Array, Indices
from .arguments import number
from .containers import column_labels
from .labels import listing, meaning
from .terms import Terms, check_size

# A sequence, a dict or a Series. No narrower type takes in pandas without importing it.
GroupNames = Iterable[Hashable]

_MOST_RANGES = 50  # each is a step of every draw, and an equation of every search
_NARROWEST = 1e-11  # relative width, of which rounding the ends still leaves four digits
_USE_GIVEN = "For an exact value, use given({term: value})."


def places(parameters: Parameters, keys: Iterable[Any]) -> Indices:
    """The position of the term that each key names, or -1 if it names none."""
    size, labels = len(parameters.nu), parameters.labels
    exact = {label: place for place, label in enumerate(labels or ())}

    @cache  # and only when needed, since dates as text are slow to read
    def loose() -> dict[Hashable, int]:
        """A number or a date matches its text, as it does in a constructor's arguments."""
        meanings = {meaning(label): place for label, place in exact.items()}
        return meanings if len(meanings) == size else {}

    def place(key: Any) -> int:
        if labels is None:
            is_position = isinstance(key, Integral) and not isinstance(key, bool)
            return int(key) % size if is_position and -size <= key < size else -1
        if not _is_hashable(key):
            return -1
        found = exact[key] if key in exact else loose().get(meaning(key), -1)
        # True equals 1, so a mask would otherwise pass for a list of labels.
        return found if found >= 0 and _is_flag(key) == _is_flag(labels[found]) else -1

    return np.array([place(key) for key in keys], dtype=np.intp)


def read_terms(parameters: Parameters, keys: Sequence[Any], name: str) -> Indices:
    """The positions of distinct terms, which the argument `name` gives as `keys`."""
    found = places(parameters, keys)
    if unknown := [key for key, place in zip(keys, found, strict=True) if place < 0]:
        raise ValueError(
            f"{name} has {listing(unknown)}, but the sum has no such term. {_rule(parameters)}"
        )
    _require_once(parameters, found, name)
    return found


def read_selection(parameters: Parameters, given: Any) -> Indices:
    """Some terms, or one. A tuple that is a label is that one term."""
    if isinstance(given, Mapping):  # its values, which may be a mask, would be ignored
        raise TypeError(f"terms must be a list of terms, and not a dict; got {short_repr(given)}.")
    is_one = isinstance(given, str) or not np.iterable(given) or places(parameters, [given])[0] >= 0
    if is_one:
        return read_terms(parameters, [given], "terms")
    keys = column_labels(given) if getattr(given, "ndim", None) == 1 else list(given)
    return read_terms(parameters, keys, "terms")


def read_numbers(parameters: Parameters, given: Any, name: str) -> tuple[Indices, Array]:
    """The terms that the argument `name` names, and its number for each."""
    if isinstance(given, Mapping) and not given:
        return read_terms(parameters, [], name), np.zeros(0)
    terms = Terms(**{name: given})
    if terms.labels is None:
        raise TypeError(
            f"{name} must be a dict or a Series, as in {{term: value}}; got {short_repr(given)}."
        )
    return read_terms(parameters, terms.labels, name), terms[name]


def read_values(parameters: Parameters, given: Any) -> tuple[Indices, Array]:
    """The terms that `given` names, and its positive value for each."""
    for key, value in given.items() if isinstance(given, Mapping) else ():
        if _is_pair(value):
            raise ValueError(
                f"values has the range {short_repr(value)} for {key!r}, and given takes exact "
                "values. For ranges, use within({term: (low, high)})."
            )
    found, values = read_numbers(parameters, given, "values")
    if (faults := found[values <= 0]).size:
        raise ValueError(
            f"values must be positive, but is not for {_describe(parameters, faults)}. A term is "
            "log-normal: for a fall of 30% in a position, give the growth factor 0.7."
        )
    return found, values


def read_ranges(parameters: Parameters, given: Any) -> Ranges:
    if not (isinstance(given, Mapping) or (hasattr(given, "iloc") and given.ndim == 1)):
        raise TypeError(
            f"ranges must be a dict, as in {{term: (low, high)}}; got {short_repr(given)}."
        )
    if len(given) > _MOST_RANGES:
        raise ValueError(f"ranges has {len(given)} terms; at most {_MOST_RANGES} are supported.")
    check_size("A sum with ranges", len(parameters.nu), dependent=True)
    keys, pairs = _keys_and_entries(given)
    terms = read_terms(parameters, keys or [], "ranges")
    names = (f"The range of {_describe(parameters, [term])}" for term in terms)
    return Ranges(terms, *np.reshape(list(map(_read_range, names, pairs)), (-1, 2)).T)


def _read_range(name: str, given: Any) -> tuple[float, float]:
    if not _is_pair(given):
        raise ValueError(f"{name} must be (low, high); got {short_repr(given)}. {_USE_GIVEN}")
    low, high = (
        unbounded if end is None else number(f"Each end of t{name[1:]}", end)
        for end, unbounded in zip(given, (0.0, np.inf), strict=True)
    )
    if -np.inf < low < 0 or high <= 0:
        raise ValueError(
            f"{name} must not be negative; got ({low:g}, {high:g}). A term is log-normal: for a "
            "fall of at least 30% in a position, give the growth factors (0, 0.7)."
        )
    if not low < high * (1 - _NARROWEST):
        remedy = "Give low first." if low > high else _USE_GIVEN
        raise ValueError(f"{name} is empty; got ({low:g}, {high:g}). {remedy}")
    return max(low, 0.0), high


def _is_pair(given: Any) -> bool:
    if isinstance(given, list | tuple):
        return len(given) == 2
    return getattr(given, "shape", None) == (2,)


def read_groups(parameters: Parameters, given: Any) -> Groups | None:
    """`given` has a group's name for each term, in order or by term. The latter may cover more."""
    if given is None:
        return None
    keys, names = _keys_and_entries(given)
    size = len(parameters.nu)
    if keys is not None:
        found = places(parameters, keys)
        _require_once(parameters, found[found >= 0], "groups")
        by_place = dict(zip(found.tolist(), names, strict=True))
        names = [by_place.get(place) for place in range(size)]
    elif len(names) != size:
        raise ValueError(f"groups has {len(names)} names, but there are {size} terms.")
    if lacking := [place for place, name in enumerate(names) if not _is_name(name)]:
        raise ValueError(
            f"groups has no name for {_describe(parameters, lacking)}. Give a group's name for "
            f"each term: as a list in the terms' order, or as {{term: group}}. {_rule(parameters)}"
        )
    return Groups.of(names)


def _keys_and_entries(given: Any) -> tuple[list[Any] | None, list[Any]]:
    if isinstance(given, Mapping):
        return list(given), list(given.values())
    if getattr(given, "coords", None) and given.ndim == 1:  # xarray
        given = given.to_series()
    if hasattr(given, "iloc") and given.ndim == 1:
        return list(column_labels(given.index)), given.tolist()
    if isinstance(given, Sequence | ValuesView | Iterator) and not isinstance(given, str | bytes):
        return None, list(given)
    if np.ndim(given) == 1:
        return None, list(column_labels(given))
    raise TypeError(
        "groups must be a sequence, a dict or a Series, with a group's name for each term; "
        f"got {short_repr(given)}."
    )


def _require_once(parameters: Parameters, found: Indices, name: str) -> None:
    if repeated := [place for place, count in Counter(found.tolist()).items() if count > 1]:
        raise ValueError(f"{name} names {_describe(parameters, repeated)} more than once.")


def _describe(parameters: Parameters, terms: Iterable[int]) -> str:
    """Name some terms for an error message."""
    names = [parameters.name(term) for term in terms]
    return f"term{'s' * (len(names) > 1)} {listing(names)}"


def _rule(parameters: Parameters) -> str:
    if parameters.labels:
        return f"The terms are labelled {listing(parameters.labels)}."
    return f"The terms have no labels, so they go by position: 0 to {len(parameters.nu) - 1}."


def _is_flag(key: Any) -> bool:
    return isinstance(key, bool | np.bool_)


def _is_hashable(key: Any) -> bool:
    try:
        hash(key)
    except TypeError:
        return False
    return True


def _is_name(name: Hashable) -> bool:
    """None, nan and the missing values of pandas are not."""
    return name is not None and _is_hashable(name) and _is_flag(same := name == name) and same
