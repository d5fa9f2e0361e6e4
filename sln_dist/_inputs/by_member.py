"""Read an argument of a stack, whose last axis is that of the members."""

from typing import Any

import numpy as np

from .._model.parameters import Labels
from .._numerics.typing import Array
from . import arguments
from .containers import is_table, labelled_cells, may_have_labels, table_columns
from .labels import Axis, align


def points_by_member(name: str, given: Any, count: int, labels: Labels | None) -> Array:
    """Real numbers, broadcast against the members. Labels on both sides are matched."""
    own = getattr(given, "labels", None)  # as a result of ours has
    if is_table(given):
        own, columns = table_columns(given)
        given = np.stack([arguments.points(name, column) for column in columns], axis=-1)
    elif isinstance(given, dict):
        own, given = tuple(given), np.moveaxis(arguments.points(name, [*given.values()]), 0, -1)
        if labels is None:
            labels = tuple(range(count))
    elif may_have_labels(given[0] if isinstance(given, list | tuple) and given else given):
        given, axes = labelled_cells(name, given)
        own = axes[-1] if axes else None
    points = arguments.points(name, given)
    if labels and own and own != labels:
        _, (_, places) = align([Axis("the stack", labels, False), Axis(name, own, True)], ())
        points = points[..., places]
    if points.shape[-1:] not in ((), (1,), (count,)):
        raise ValueError(
            f"{name} has shape {points.shape}, but its last axis must have one value for each of "
            f"the {count:,} members, or one for all. For a grid, give {name}[:, None]."
        )
    return np.broadcast_to(points, (*points.shape[:-1], count))
