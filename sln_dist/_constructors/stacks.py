"""The constructor of a stack."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from reprlib import repr as short_repr
from typing import Any, Unpack

from .._inputs.containers import index_labels
from .._inputs.labels import Axis, align
from .._inputs.members import shared_options
from .._inputs.options import OptionKeywords
from .._methods.base import FrozenLaw
from .._model.parameters import Labels
from .._stack import Stack


def stack(dists: Iterable[Any] | Mapping[Any, Any], **options: Unpack[OptionKeywords]) -> Stack:
    """Return many distributions as one object, whose methods answer for all of them at once.

    It suits many small models with a few values each: a book of options, a map or a backtest.
    For many values of one model, its own methods are faster.

    Parameters
    ----------
    dists : sequence or dict
        Distributions of this library, of any sizes. The keys of a dict, or the index of a
        Series, become the stack's `labels`.
    **options
        `rtol`, `method`, `n`, `qmc`, `seed`, `workers` and `progress`, as in `sum_lognormal`.
        Those that are left out come from the members, which must agree on them. The members
        share their random numbers, so with a fixed `n` a difference between two is smooth.

    Returns
    -------
    Stack
        Its results have the members along their last axis.

    Examples
    --------
    >>> from sln_dist import from_portfolio, stack
    >>> spreads = {rho: from_portfolio([80, -72], 0, [0.25, 0.2], rho) for rho in (0.0, 0.4, 0.8)}
    >>> calls = stack(spreads).stop_loss(4)
    >>> print(calls.labels, calls.round(1))
    (0.0, 0.4, 0.8) [11.9  9.8  6.9]
    """
    members, labels = _read_members(dists)
    stated = dict(zip(labels or range(len(members)), (m._options for m in members), strict=True))
    return Stack(members, labels, shared_options(stated, dict(options)))


def _read_members(dists: Any) -> tuple[tuple[FrozenLaw, ...], Labels | None]:
    if not isinstance(dists, Iterable) or isinstance(dists, str):
        advice = " For a stack of one, give [dist]." * isinstance(dists, FrozenLaw)
        raise TypeError(
            f"dists must be a sequence or a dict of distributions; got {short_repr(dists)}.{advice}"
        )
    if isinstance(dists, Mapping):
        members, labels = tuple(dists.values()), tuple(dists)
    else:
        members = tuple(dists)
        labels = dists.labels if isinstance(dists, Stack) else index_labels(dists)  # type: ignore[assignment]
    if not members:
        raise ValueError("dists is empty. A stack needs at least one distribution.")
    for place, member in enumerate(members):
        if not isinstance(member, FrozenLaw):
            raise TypeError(
                f"dists must hold distributions of sln_dist, but member "
                f"{labels[place] if labels else place!r} is {short_repr(member)}, of type "
                f"{type(member).__name__}."
            )
    if labels and len(set(labels)) < len(labels):
        align([Axis("dists", labels, False)], ())  # which names the repeats
    return members, labels
