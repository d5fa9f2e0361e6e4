"""Rays to a high threshold, and how well lines along one of them reach the others."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from ...._numerics.linalg import dots
from ...._numerics.normal import mills
from ...._numerics.typing import Array
from ..lines.axes import MOST_CURVATURE

FAR = 1e100  # the t of a ray that never meets the boundary
BEYOND = 5.0  # a point this far beside a design point has 4e-6 of its density
_BATCH = 64  # rays that are compared with all the others at once


@dataclass(frozen=True)
class Rays:
    """Rays z = t u from the origin, one in each column, and where they meet the boundary."""

    weights: Array  # u = Aᵀ weights
    b: Array  # A u
    t: Array
    shares: Array  # of the signed terms at the boundary, in the larger of the sum's two sides
    log_size: Array  # of that side
    depths: Array  # t for each of the event's thresholds, in rows. `t` is for the middle one

    @classmethod
    def joined(cls, *parts: "Rays") -> "Rays":
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.hstack, fields))

    def __getitem__(self, which: np.ndarray | list[int]) -> "Rays":
        kept = np.arange(len(self))[which]  # `take` is faster than an index
        return Rays(*(field.take(kept, axis=-1) for field in vars(self).values()))

    def where(self, is_own: np.ndarray, others: "Rays") -> "Rays":
        """These where `is_own`, and elsewhere the others."""
        pairs = zip(vars(self).values(), vars(others).values(), strict=True)
        return self if is_own.all() else Rays(*(np.where(is_own, *pair) for pair in pairs))

    def __len__(self) -> int:
        return len(self.t)

    @property
    def log_mass(self) -> Array:
        return log_ndtr(-self.t)

    def log_parts(self, main: "Rays") -> Array:
        """The log of each ray's mass over the main one's, in a row for each threshold."""
        return log_ndtr(-self.depths) - log_ndtr(-main.depths)

    @property
    def tilts(self) -> Array:
        """θ X at the boundary, for the tilt exp(θS) that puts the mass there."""
        slope = dots(self.shares, self.b)
        # Where hedged terms leave a ray almost level, the tilts must stay finite.
        slope = np.maximum(slope, 0.2 * np.abs(dots(self.shares, np.abs(self.b))))
        return self.shares / (mills(self.t) * np.maximum(slope, 1e-300))

    def distances(self, origins: "Rays") -> Array:
        """A row for each origin: at the boundary, or further out if that is close by."""
        radius, own = np.maximum(self.t, 2.0), np.maximum(origins.t, 2.0)[:, None]
        cosine = origins.weights.T @ self.b
        return np.sqrt((radius - own) ** 2 + 2 * radius * own * np.maximum(1 - cosine, 0))

    def log_weights(self, origins: "Rays") -> Array:
        """The log-weight of an origin's line through each boundary point, over its usual weight.

        There is a row for each origin.
        """
        t, tilts = self.t, origins.tilts
        along = t * (origins.weights.T @ self.b)
        # Lines are spread wider where the boundary curves: by Σ tilt · (b t - origin's b along)².
        stretch = t * (t * (tilts.T @ self.b**2) - 2 * along * ((tilts * origins.b).T @ self.b))
        stretch += along**2 * dots(tilts, origins.b**2)[:, None]
        stretch = np.minimum(stretch, MOST_CURVATURE * (t * t - along * along))
        return log_ndtr(-along) - origins.log_mass[:, None] - stretch / 2

    def apart(self, spacing: float) -> "Rays":
        """The likeliest first, without those that lie this close to a likelier one."""
        return self.thinned(lambda rays, origins: rays.distances(origins) > spacing)

    def thinned(self, is_new: Callable[["Rays", "Rays"], np.ndarray]) -> "Rays":
        """The likeliest first, without those that add nothing to a likelier one.

        `is_new(rays, origins)` has a row for each origin.
        """
        if len(self) < 2:
            return self
        free, kept = np.argsort(self.t, kind="stable"), []
        while len(free):
            novel, alive = is_new(self[free], self[free[:_BATCH]]), np.ones(len(free), dtype=bool)
            for index, row in enumerate(novel):
                if alive[index]:
                    kept.append(free[index])
                    alive &= row
            free = free[_BATCH:][alive[_BATCH:]]
        return self[kept]
