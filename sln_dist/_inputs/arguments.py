"""Check the arguments of the distribution's methods."""

from math import prod
from numbers import Integral, Real
from operator import index
from typing import Any, Literal

import numpy as np

from .._numerics.typing import Array, Tail
from .raw_cells import is_missing, unmasked, where

# The functions of `np.random` are the methods of NumPy's global generator.
_GLOBAL_GENERATOR = np.random.random.__self__  # type: ignore[attr-defined]


def points(name: str, given: Any) -> Array:
    """Any real numbers, nan and infinities included. One that is masked or missing is nan."""
    try:
        array = np.asarray(unmasked(given))
        if array.dtype == object:
            array = np.where(where(is_missing, array), np.nan, array)
            # NumPy would convert text, and the point in "1.500" may mark thousands.
            if text := [cell for cell in array.flat if isinstance(cell, str | bytes)]:
                array = np.asarray(given := text[0])
        if array.dtype.kind in "biufO" and given is not None:
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        pass
    raise TypeError(f"{name} must be a real number or an array of them; got {given!r:.60}.")


def number(name: str, given: Any) -> float:
    array = points(name, given)
    if array.size != 1 or np.isnan(array).any():
        raise ValueError(f"{name} must be one number; got {given!r:.60}.")
    return float(array.item())


def baseline(given: Any) -> float | Literal["mean"]:
    if isinstance(given, str) and given == "mean":
        return "mean"
    if isinstance(given, str) or not np.isfinite(level := number("baseline", given)):
        raise ValueError(f"baseline must be one finite number or 'mean'; got {given!r:.60}.")
    return level


def tail_name(given: Any) -> Tail:
    if not (isinstance(given, str) and given in ("left", "right")):
        raise ValueError(f"tail must be 'left' or 'right'; got {given!r}.")
    return "left" if given == "left" else "right"


def right_tails(q: Array, tail: Any) -> np.ndarray:
    return q >= 0.5 if tail is None else np.full(len(q), tail_name(tail) == "right")


def order_of_moment(given: Any) -> int:
    if not (isinstance(given, Real) and float(given).is_integer() and float(given) >= 0):
        raise ValueError(f"order must be a whole number, 0 or more; got {given!r}.")
    return int(float(given))


def sample_shape(size: Any, most: int) -> tuple[int, ...]:
    try:
        shape = () if size is None else tuple(map(index, size if np.ndim(size) else [size]))
    except TypeError:
        raise TypeError(f"size must be an integer or a tuple of them; got {size!r}.") from None
    if any(length < 0 for length in shape):
        raise ValueError(f"size must not be negative; got {size!r}.")
    if prod(shape) > most:
        raise ValueError(
            f"size must be at most {most:,} draws in all for this sum; got {size!r}. "
            "Draw them in batches."
        )
    return shape


def generator(given: Any) -> Any:
    """The generator that scipy would use for this `random_state`, or one for a larger seed."""
    if given is None or given is np.random:
        return _GLOBAL_GENERATOR
    if isinstance(given, np.random.Generator | np.random.RandomState):
        return given
    if isinstance(given, np.random.SeedSequence):
        return np.random.default_rng(given)
    if isinstance(given, Integral) and (seed := int(given)) >= 0:
        return np.random.RandomState(seed) if seed < 2**32 else np.random.default_rng(seed)
    raise ValueError(
        "random_state must be None, a non-negative integer, or a NumPy Generator or "
        f"RandomState; got {given!r}."
    )
