"""Read the arguments of a distribution that is made of others."""

from collections.abc import Iterable, Mapping
from itertools import islice
from reprlib import repr as short_repr
from typing import Any

import numpy as np

from .._numerics.typing import Array
from .options import Options, parse_options
from .replacing import options_with
from .terms import Terms

_MOST_MEMBERS = 10_000  # each takes milliseconds for every value
_ROUNDING = 5e-3  # of the weights' sum, which they are divided by


def read_members(dists: Any, weights: Any) -> tuple[list[Any], Array]:
    """The members of a mixture, and their probabilities."""
    if isinstance(dists, str) or not isinstance(dists, Iterable):
        raise TypeError(f"dists must be a sequence of distributions; got {short_repr(dists)}.")
    members = list(
        islice(dists.values() if isinstance(dists, Mapping) else dists, _MOST_MEMBERS + 1)
    )
    if not 0 < len(members) <= _MOST_MEMBERS:
        raise ValueError(f"dists must have from 1 to {_MOST_MEMBERS:,} members.")
    if weights is None:
        return members, np.full(len(members), 1 / len(members))
    terms = Terms(weights=weights)
    if terms.labels and (isinstance(dists, Mapping) or hasattr(dists, "iloc")):
        terms = Terms(dists=dict.fromkeys(dists.keys(), 0), weights=weights)  # type: ignore[attr-defined]
    if len(chances := np.atleast_1d(terms["weights"])) != len(members):
        raise ValueError(f"weights has {len(chances)} entries, but dists has {len(members)}.")
    if chances.min() < 0:
        raise ValueError(
            f"weights must not be negative, since they are probabilities; got {chances.min():g} "
            f"for member {chances.argmin()}."
        )
    if chances.max() > 2 or abs(chances.sum() - 1) > _ROUNDING:
        raise ValueError(
            "weights must add up to 1, since they are probabilities; got "
            f"{sum(chances.tolist()):g}. If they are proportions, divide them by their sum."
        )
    return members, chances / chances.sum()


def shared_options(members: Mapping[Any, Options], given: dict[str, Any]) -> Options:
    """The given options, and for the rest those on which the members agree. Keys name them."""
    parse_options(**given | {"seed": None})  # for its errors, without drawing from a generator
    key, first = next(iter(members.items()), (0, parse_options()))
    expected = _comparable(first)
    for other, own in members.items():
        for name, value in () if own is first else _comparable(own).items():
            if name not in given and value != expected[name]:
                raise ValueError(
                    f"The distributions disagree on {name}: member {key!r} has "
                    f"{first.keywords[name]!r}, and member {other!r} has {own.keywords[name]!r}. "
                    f"Pass {name}=, and it holds for all."
                )
    return options_with(first, given)


def _comparable(options: Options) -> dict[str, Any]:
    """Two seeds agree if they give the same estimates."""
    return options.keywords | {"seed": options.entropy}
