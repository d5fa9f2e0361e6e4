"""The shifts that lead a walk into the ranges, and on into a tail of the sum.

They solve the saddle-point equations of Botev (2017), "The normal law under linear restrictions".
Take each range alone, as a truncated unit normal with some mean, its *site*. The truncation moves
that mean by a *force*. At the saddle, z is the sum of the forces along their rows and of a pull
along the tail's normal, each range's value is its truncated mean, and z lies on the boundary.
With no ranges, this is the search for a design point of Hasofer and Lind (1974).
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._model.ranges import Walk
from ..._numerics.linalg import dots
from ..._numerics.normal import truncated_moments
from ..._numerics.typing import Array

# How far each column of z is inside a tail, and the gradient of that.
Depth = Callable[[Array], tuple[Array, Array]]

_MOST_STEPS = 120  # ten are usual. Next to an end of the support, each doubles the forces
_LEAST_VARIANCE = 1e-13  # of a truncated normal. With less, the equations would be all rounding
_SLOWER, _FASTER = 0.5, 1.3  # the change of pace after a step that turns back, and after any other


class Saddles(NamedTuple):
    """A column for each."""

    z: Array
    sites: Array
    pull: Array  # the multiple of the gradient of the depth

    def means(self, walk: Walk) -> Array:
        """The shifts, which leave to each step the forces of its own ranges."""
        means = self.z.copy()
        forces = (
            truncated_moments(walk.low[:, None], walk.high[:, None], self.sites)[0] - self.sites
        )
        np.subtract.at(means, walk.step_of, forces)
        return means


def centre(walk: Walk) -> Saddles:
    """That of the ranges alone. It is solved closely, since it bounds the weights of draws."""
    start = Saddles(np.zeros((walk.root.shape[1], 1)), np.zeros((len(walk.rows), 1)), np.zeros(1))
    *_, last = path(walk, start, lambda z: (np.ones(1), 0 * z), 1e-9)
    return last


def path(walk: Walk, start: Saddles, depth: Depth, tolerance: float) -> Iterator[Saddles]:
    """Newton's steps, which leave out the boundary's curvature and so slow down if they swing."""
    (z, sites, pull), rows = start, walk.rows
    gram, pace, last = rows @ rows.T, np.ones(len(pull)), np.zeros(z.shape)
    for _ in range(_MOST_STEPS):
        means, variances = truncated_moments(walk.low[:, None], walk.high[:, None], sites)
        variances = variances.clip(_LEAST_VARIANCE, 1)
        forces, grips, (inside, normal) = means - sites, 1 - variances, depth(z)
        # The change of the sites, and the new z, are each one part plus the pull times another.
        matrices = gram * grips.T[:, None, :] + np.eye(len(rows)) * variances.T[:, None, :]
        sides = np.stack([gram @ forces - means, rows @ normal[: walk.steps]])
        shift, per_pull = np.linalg.solve(matrices, sides.T).T
        aim, along = np.zeros(z.shape), normal.copy()
        aim[: walk.steps] = rows.T @ (forces - grips * shift)
        along[: walk.steps] -= rows.T @ (grips * per_pull)
        pull = np.fmax(-(inside + dots(normal, aim - z)) / np.abs(dots(normal, along)), 0)
        move, shift = aim + pull * along - z, shift + pull * per_pull
        sizes = np.sqrt(dots(move, move) + dots(shift * grips, shift * variances))
        pace = np.where(dots(move, last) < 0, _SLOWER * pace, np.minimum(_FASTER * pace, 1))
        # A force goes as one over the distance to its range's end, so a full step can overshoot.
        length = np.fmin(pace, ((2 + 0.9 * np.abs(forces)) / np.abs(grips * shift)).min(axis=0))
        yield Saddles(z, sites, pull)
        if not (pace * sizes > tolerance).any():
            return
        is_sound = np.isfinite(sizes)
        z, sites = (np.where(is_sound, a + length * b, a) for a, b in ((z, move), (sites, shift)))
        last = move
