"""Where the mass of each event lies: the points of its boundary that are locally nearest to 0."""

from typing import NamedTuple

import numpy as np

from .._numerics.typing import Array
from .sums import Events, Sums

# A fixed number of steps keeps a mode smooth in the parameters. A search that is still on a flat
# ridge after them ends there, which is where lines are needed too.
_STEPS, _PINNED_STEPS = 10, 3
_FURTHEST = 35.0  # standard deviations, beyond which a mode has no mass that a float can hold
# Over these spreads of a log along the boundary, a term's jump comes to count as a mode. On maps
# of interference that made misses of four errors 10 times rarer. Lighter terms only lose by it.
_LIGHT, _HEAVY = 0.7, 0.9
_SPHERE_STEPS = 5  # for a first quantile, which need only be rough


class Modes(NamedTuple):
    """The last axis has a search for each term of the event, and then a jump for each.

    Many end at the same point. The jump of a light term is the end of its search again.
    """

    points: Array
    normals: Array
    distance: Array  # of the tangent plane there from 0
    miss: Array  # the distance of the point from the boundary, which is negative inside the event
    slope: Array  # of ln(rising side) − ln(falling side) along the normal
    log_size: Array  # of the rising side
    shares: Array  # of each term in its side


def find_modes(events: Events) -> Modes:
    """By the steps of Hasofer and Lind (1974), on the gap between the logs of the two sides.

    The event has several modes only because its rising side is a sum. So one search is made for
    each rising term. It first finds the *jump*, where that term alone passes the falling side, and
    then sees them all. The other terms' searches start from 0.
    """
    root, transposed, count = events.root, events.root.swapaxes(1, 2), events.logs.shape[1]
    is_rising = (events.signs > 0) & (events.logs > -np.inf)
    sides = np.stack([is_rising, ~is_rising], axis=1).astype(float)
    is_hidden = is_rising[:, :, None] & is_rising[:, None] & ~np.eye(count, dtype=bool)
    unit = events.logs.max(axis=1, keepdims=True)
    logs = (events.logs - unit)[:, :, None]
    pinned_logs = np.where(is_hidden, -np.inf, logs)
    rising_root, falling_root = (transposed * sides[:, [side]] for side in (0, 1))
    falling_variances = dots(falling_root, falling_root)[:, None]
    points, found = np.zeros((len(root), root.shape[2], count)), []
    for step in range(_STEPS + 1):
        terms = np.exp((pinned_logs if step < _PINNED_STEPS else logs) + root @ points)
        sizes = sides @ terms
        rising, falling = sizes[:, :1], sizes[:, 1:]
        fall = falling_root @ terms / falling
        gradient = rising_root @ terms / rising - fall
        slope = np.sqrt(dots(gradient, gradient)) + 1e-100
        normals = gradient / slope[:, None]
        along, miss = dots(normals, points), np.log(falling / rising)[:, 0] / slope
        distance = (along + miss).clip(-_FURTHEST, _FURTHEST)
        if step in (_PINNED_STEPS, _STEPS):
            shares, log_size = terms / (sides.swapaxes(1, 2) @ sizes), np.log(rising[:, 0]) + unit
            found.append(Modes(points, normals, distance, miss, slope, log_size, shares))
        # The falling side bends the boundary away from 0, so that a full step would overshoot.
        bend = (falling_variances @ terms / falling)[:, 0] - dots(fall, fall)
        kept = 1 - 1 / (1 + np.abs(distance * bend) / slope)
        points = kept[:, None] * points + (distance - kept * along)[:, None] * normals

    spread = np.sqrt(np.abs(dots(rising_root, rising_root) - dots(rising_root, normals) ** 2))
    heaviness = ((spread - _LIGHT) / (_HEAVY - _LIGHT)).clip(0, 1)

    def joined(jump: Array, end: Array) -> Array:
        share = heaviness if end.ndim == 2 else heaviness[:, None]
        return np.concatenate([end, end + share * (jump - end)], axis=-1)

    return Modes(*map(joined, *found))


def rough_quantiles(sums: Sums, probits: Array) -> tuple[Array, Array]:
    """The long and the short side where the sum is most extreme on the sphere of this radius."""
    root, radius = sums.root, probits[:, None, None]
    transposed = root.swapaxes(1, 2) * sums.signs[:, None]
    at_medians = transposed @ np.exp(sums.logs)[:, :, None]
    directions = _unit(np.concatenate([at_medians, transposed], axis=2))
    for _ in range(_SPHERE_STEPS):
        terms = np.exp(sums.logs[:, :, None] + radius * (slopes := root @ directions))
        directions = _unit(directions + _unit(transposed @ terms))
    best = np.arange(len(root)), slice(None), (radius * sums.signs[:, None] @ terms)[:, 0].argmax(1)
    # What varies across that direction adds to a term's mean. For light terms nothing else is left.
    across = np.square(root).sum(axis=2) - slopes[best] ** 2
    means = terms[best] * np.exp(across.clip(max=_LIGHT**2) / 2)
    return (means * (sums.signs > 0)).sum(axis=1), (means * (sums.signs < 0)).sum(axis=1)


def _unit(vectors: Array) -> Array:
    return vectors / (np.sqrt(dots(vectors, vectors))[:, None] + 1e-300)


def dots(a: Array, b: Array) -> Array:
    return np.einsum("mij,mij->mj", a, b)
