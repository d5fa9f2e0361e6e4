"""Where the mass of a far tail lies: at its design points, and along the ridges between them."""

from collections.abc import Iterator

import numpy as np

from ...._numerics.linalg import shares
from ...._numerics.locks import cached_property
from ...._numerics.typing import Array, Indices
from ..event import Event
from ..lines.axes import MOST_CURVATURE
from .design_points import Search
from .rays import FAR, Rays

_SPACING = 2.0  # between neighbouring rays, in standard deviations
_UNDERSAMPLED = 0.7  # log of the weight above which a ray needs lines of its own
_NEGLIGIBLE = -16.0  # log of a ray's importance, relative to the main one's
_MOST_SECTORS = 32  # whose arcs are followed; further ones have little mass
_BROAD = 0.3  # the largest term's share of the sum, below which a ray is a sector's and no jump
_CLEARLY_CLOSER = 0.3  # standard deviations, by which a ridge must beat the main ray to replace it
_RAREST_JUMP = 6.5  # the score beyond which a jump across the lines has no mass to speak of
_MANY = 48  # covering rays, beyond which a pilot run on them takes tenths of a second
_ANGLES = 3, 24  # the fewest and the most rays on one arc
_BATCH_ELEMENTS = 256  # of terms times rays, up to which NumPy's overhead is most of their time


class Ridges:
    """The main ray, and the rays on the ridges around it that its own lines would undersample.

    With `means`, a ray also counts for the part of any term's mean that it holds.
    """

    def __init__(self, event: Event, means: bool = False) -> None:
        self._search = search = Search(event.as_right_tail(), lifted=True)
        self._means = means
        jumps = search.jumps(np.arange(event.model.size))
        points, strays = search.climb(jumps)
        self.main = points[[0]]
        found = [points, *self._to_sectors(points, jumps)]
        if len(terms := self._nonlinear_terms(strays)):
            found += self._to_jumps(jumps[terms], terms)
        ridges = Rays.joined(*map(self._that_matter, found))
        if ridges.t.min() < self.main.t[0] - _CLEARLY_CLOSER:
            self.main = ridges[[int(ridges.t.argmin())]]
        self._neglected = ridges[_undersampled(ridges, self.main)[0]].apart(_SPACING / 1.5)

    @property
    def is_reached(self) -> bool:
        """With terms of both signs and a singular Sigma, every ray may miss the boundary."""
        return bool(self.main.t[0] < FAR)

    @property
    def is_lone(self) -> bool:
        """Whether lines along the main ray reach all that matters."""
        return not len(self._neglected)

    @cached_property
    def covering_rays(self) -> Rays:
        """Few rays, whose lines between them reach all the others."""

        def is_new(rays: Rays, origins: Rays) -> np.ndarray:
            return (rays.distances(origins) > _SPACING) & _undersampled(rays, origins)

        return Rays.joined(self.main, self._neglected.thinned(is_new))

    @cached_property
    def mass_shares(self) -> Array:
        """Those of the covering rays, roughly, on average over the tails and their densities.

        Where one way into the tail gives way to another, the steeper holds more of the density.
        """
        logs = self._log_importance(rays := self.covering_rays)
        if len(logs) > 1:
            hazards = np.abs(np.gradient(rays.depths, axis=0)) * np.maximum(rays.depths, 1)
            logs = np.vstack([logs, logs + np.log(hazards + 1e-300)])
        return shares(logs.T).mean(axis=1)

    @cached_property
    def points(self) -> Array:
        """A row of z for each covering ray, where it meets the boundary."""
        return (self.covering_rays.weights * self.covering_rays.t).T @ self._search.model.A

    @property
    def are_many(self) -> bool:
        return len(self.covering_rays) > _MANY

    @property
    def lead(self) -> float:
        """The largest term's share of the sum, on average over the tail."""
        return float(self.covering_rays.shares.max(axis=0) @ self.mass_shares)

    def _log_importance(self, rays: Rays) -> Array:
        """Over that of the main ray, in a row for each threshold."""
        logs = rays.log_parts(self.main)
        if self._means:
            logs = np.maximum(logs, np.minimum(logs + self._moves(rays).max(axis=0), 0))
        return logs

    def _moves(self, rays: Rays) -> Array:
        """Of each term's log, from where the main ray meets the boundary to where these do."""
        return rays.b * rays.t.clip(max=1e6) - self.main.b * self.main.t

    def _that_matter(self, rays: Rays) -> Rays:
        return rays[self._log_importance(rays).max(axis=0) >= _NEGLIGIBLE]

    def _nonlinear_terms(self, strays: np.ndarray) -> Indices:
        """The terms whose own rise could matter more than the main ray's curvature says."""
        model, tilt = self._search.model, self.main.tilts[:, 0]
        sigma = np.sqrt(np.maximum(model.variances - self.main.b[:, 0] ** 2, 0))
        rise = _RAREST_JUMP * sigma / np.sqrt(1 - np.minimum(tilt * sigma**2, MOST_CURVATURE))
        gain = tilt * (np.expm1(rise) - rise - rise**2 / 2)
        return np.flatnonzero((strays | (gain > 1)) & (model.signs > 0))

    def _to_jumps(self, jumps: Rays, terms: Indices) -> Iterator[Rays]:
        """For each term, the best rays along which it takes a growing part of the climb."""
        yield jumps
        search, angles = self._search, self._angles()[::-1]
        # Each angle starts from the last. With few terms, several go at once and share that start.
        batch = max(min(_BATCH_ELEMENTS // (len(terms) * search.model.size), len(angles) // 4), 1)
        rays, columns = jumps, np.arange(len(terms))
        for some in np.split(angles, range(batch, len(angles), batch)):
            which, angle = np.tile(columns, len(some)), some.repeat(len(terms))
            rays = rays[which - len(terms)]
            own = np.arange(search.model.size)[:, None] == terms[which]
            for _ in range(2):
                rest = search.normalised(self._others(rays, own))
                weights = np.sin(angle) * jumps.weights[:, which] + np.cos(angle) * rest
                rays = search.follow(weights, rays.t)
            yield self._that_matter(rays)

    def _to_sectors(self, points: Rays, jumps: Rays) -> Iterator[Rays]:
        """Arcs from the main ray to the other design points, and to the terms that follow each."""
        search, main = self._search, self.main
        followers = search.follow(self._others(jumps, np.eye(len(jumps), dtype=bool)), jumps.t)
        far = Rays.joined(followers, points[points.shares.max(axis=0) < _BROAD])
        if len(far := far[(far.distances(main)[0] > _SPACING) & (far.t < FAR)].apart(_SPACING)):
            yield (far := far[list(range(min(len(far), _MOST_SECTORS)))])
            angles = self._angles()
            arcs = (
                np.cos(angles) * main.weights[..., None] + np.sin(angles) * far.weights[..., None]
            )
            yield search.follow(arcs.reshape(len(arcs), -1), main.t[0])

    def _others(self, rays: Rays, own: np.ndarray) -> Array:
        """The terms' shares on each ray, without its own term."""
        others = np.where(own, 0, rays.shares + 1e-200 * self._search.signs)
        return others / np.abs(others).sum(axis=0)

    def _angles(self) -> Array:
        count = int(np.clip(np.ceil(self.main.t[0] * np.pi / 2 / _SPACING), *_ANGLES))
        return np.arange(1, count + 1) / (count + 1) * np.pi / 2


def _undersampled(rays: Rays, origins: Rays) -> np.ndarray:
    return rays.log_weights(origins) > _UNDERSAMPLED
