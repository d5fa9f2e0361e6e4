"""Decide from the arguments' labels which terms there are, and where each argument has them."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from .._model.parameters import Labels
from .dates import moment

_MOST_LISTED = 6  # names in one error message
# As numbers are written to files. Python would also convert the tickers "NAN" and "INF".
_NUMBER = re.compile(r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?|inf)")


class Axis(NamedTuple):
    """The labels of a vector, or of one side of a matrix."""

    place: str  # how an error message names it
    labels: Labels
    may_cover_more: bool


def align(axes: Sequence[Axis], unlabelled: Sequence[str]) -> tuple[Labels, list[list[int]]]:
    """Return the terms' labels, in the first axis's order, and their positions along each axis.

    The first axis that may not cover more says which terms there are. `unlabelled` names the
    arguments that can only be matched by position.
    """
    for place, labels, _ in axes:
        if len(set(labels)) < len(labels):
            repeated = [label for label, count in Counter(labels).items() if count > 1]
            raise ValueError(
                f"Labels are repeated in {place}: {listing(repeated)}. Give each term its own."
            )
    leader = next((axis for axis in axes if not axis.may_cover_more), axes[0])
    found = [_positions(leader, axis) for axis in axes]
    order = sorted(range(len(leader.labels)), key=found[0].__getitem__)
    positions = [[along[i] for i in order] for along in found]
    for axis, along in zip(axes, positions, strict=True):
        if unlabelled and along != sorted(along):
            names = " and ".join(unlabelled)
            raise ValueError(
                f"The order of {names} is ambiguous, since {axes[0].place} and {axis.place} list "
                f"their labels in different orders. Label {names} too, or use one order throughout."
            )
    return tuple(axes[0].labels[i] for i in positions[0]), positions


def meaning(label: Hashable) -> Hashable:
    """A form that a label shares with its text, since a file's header is always read as text."""
    if isinstance(label, str):
        label = label.strip()
        if _NUMBER.fullmatch(label):
            return int(label) if label.lstrip("+-").isdigit() else float(label)
    return moment(label) or label


def listing(names: Sequence[Hashable]) -> str:
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(map(repr, names[:_MOST_LISTED])) + more


def _positions(leader: Axis, axis: Axis) -> list[int]:
    """Where `axis` has each of the leader's labels."""
    wanted, present = leader.labels, axis.labels
    if not set(wanted) <= set(present):
        loose = tuple(map(meaning, wanted)), tuple(map(meaning, present))
        if all(len(set(labels)) == len(labels) for labels in loose):
            wanted, present = loose
    position = {label: i for i, label in enumerate(present)}
    unmatched = [leader.labels[i] for i, label in enumerate(wanted) if label not in position]
    # Labels that only count from 0 are no names, so a matrix that is larger is a mistake.
    are_counters = all(labels == tuple(range(len(labels))) for labels in (wanted, present))
    may_be_cut = axis.may_cover_more and not leader.may_cover_more
    if not may_be_cut or are_counters or len(present) <= len(wanted):
        unmatched += [
            axis.labels[i] for i in sorted(map(position.__getitem__, {*present} - {*wanted}))
        ]
    if unmatched:
        advice = "Use the same labels throughout"
        if may_be_cut and not are_counters:
            advice = f"Give {axis.place} every label of {leader.place} (it may have more)"
        raise ValueError(
            f"The labels of {leader.place} and {axis.place} differ: only one of them has "
            f"{listing(unmatched)}. {advice}, or pass plain arrays to match by position."
        )
    return [position[label] for label in wanted]
