"""Trial lines: the rough tail and density on a line through any point, to fit proposals by."""

import numpy as np
from scipy.special import log_ndtr

from ...._numerics.linalg import product
from ...._numerics.normal import log_phi
from ...._numerics.typing import Array
from ..crossings.roots import gap, side_masks
from ..event import Event

_MOST_ELEMENTS = 2**20  # of the lines that are held at once


class Trial:
    """Lines of slope b into the tail, near the one whose logs are `base` at t = centre."""

    def __init__(self, event: Event, b: Array, centre: float, base: Array) -> None:
        self._event, self._centre, self._base = event, centre, base[:, None]
        masks = side_masks(event.model.signs)
        self._to_sides = np.vstack([masks, masks * b])
        # A jump does most where the terms that hold the sum back are low, so those get no lift.
        is_lifted = (event.model.signs == event.outward) | event.is_convex
        self._most_lift = (event.model.lift_variances * is_lifted)[:, None]
        self._x = event.x[[0, len(event.x) // 2, -1], None]

    def log_masses(self, moves: Array, scores: Array, variances: Array) -> Array:
        """For lines whose logs move by each column of `moves`, times each score in its column.

        The result's axes are quantity, score and column. The quantities are the tail at the first,
        middle and last threshold, and if those differ the density at each, up to a factor. The
        `variances` that a move leaves lift the terms, as they do the mean of a log-normal. A
        crossing is from one step of Newton's.
        """
        model, x = self._event.model, self._x
        if moves.shape[1] > (most := max(_MOST_ELEMENTS // (model.size * len(scores)), 1)):
            parts = (slice(at, at + most) for at in range(0, moves.shape[1], most))
            return np.dstack([self.log_masses(moves[:, p], scores[:, p], variances) for p in parts])
        lift = np.clip(variances[:, None] - moves**2, 0, self._most_lift) / 2
        terms = np.exp(np.minimum((self._base + lift)[:, None] + scores * moves[:, None], 600))
        sides = product(self._to_sides, terms.reshape(model.size, -1))
        sides = sides.reshape(2, len(sides) // 2, 1, scores.size).repeat(len(x), axis=2)
        height, rise = self._event.outward * gap(sides, x)
        rise = np.fmax(rise, 1e-300)
        t = np.nan_to_num(self._centre - height / rise).clip(-1e9, 1e9)  # a side can be 0
        # The gap moves with x in inverse proportion to the side on which x stands.
        side = np.abs(x) + (np.where(x < 0, *sides[0]) if len(sides[0]) > 1 else 0)
        log_density = log_phi(t) - np.log(rise) - np.log(side)
        rows = [log_ndtr(-t), log_density][: 1 + (len(self._event.x) > 1)]
        return np.vstack(rows).reshape(-1, *scores.shape)
