"""Where a tail holds its mass within the ranges, and a few shifts that cover all of it."""

import numpy as np

from ..._model.ranges import Walk
from ..._numerics.linalg import dots, shares
from ..._numerics.typing import Array, Indices
from ..sampling.event import Event
from .search import Saddles, path
from .tilts import log_gains, medians

_MOST_PARTS = 256  # of a mixture, and terms whose jumps start a search
_CLOSE = 0.02  # in standard deviations, at which a search ends
_STOPS = {1, 2, 4, 8}  # a search's steps that are kept too. They lie on ridges between the saddles
_FEW_AXES = 4  # free ones. With more, their noise lifts the sum well above its value at their means
_OFF_BOUNDARY = 3.0  # in the log of the mass, for each step: how far a search may end from it
# A point gets a part of its own if its weight would be so many times the usual one, and would add
# this much to the relative variance.
_HIGH_WEIGHT, _FELT = 3.0, 1e-4
HEAVY = 0.4  # the variance from which a term's rare jump can outweigh the spread of the others
_SEEN, _NEVER = 2.0, 5.5  # the scores between which a jump is too rare to be drawn, and yet counts
_JUMPS_SHARE = 0.25  # of the points
_WIDEST, _REACH = 1.5, 3  # an axis's width; and the widths out at which its softer side is judged


class Survey:
    """Searches from the centre of the ranges, and from a jump of each term that leads outward."""

    def __init__(self, event: Event, walk: Walk, A: Array, centre: Saddles) -> None:
        """`A` has the rows of the walk's root for the event's terms."""
        self._event, self.walk, self.A, self._centre = event, walk, A, centre.z
        self._signs = event.outward * event.model.signs
        self._nu = (event.model.nu + self._lifts(event.model.nu + A @ centre.z[:, 0]))[:, None]
        starts = np.hstack([np.tile(centre.z, 3), self._jumps()])
        count = starts.shape[1]
        x = event.outward * np.r_[event.middle, event.x[[0, -1]], [event.middle] * (count - 3)]
        start = Saddles(starts, np.tile(centre.sites, count), np.zeros(count))
        stops = []
        for step, last in enumerate(path(walk, start, lambda z: self._depth(z, x)[:2], _CLOSE)):
            stops += [last] * (step in _STOPS and count > 3)
        found = Saddles(*map(np.hstack, zip(last, *stops, strict=True)))
        self.means, repeats = found.means(walk), 1 + len(stops)
        # A search that has not ended may be outside the ranges, or far from its own shift's draws.
        middles = np.vstack(
            [medians(walk, steps := self.means[: walk.steps]), self.means[walk.steps :]]
        )
        gaps = np.abs(dots(steps, (found.z - middles)[: walk.steps]))
        is_typical = walk.holds(found.z) & (gaps < _OFF_BOUNDARY * walk.steps)
        self._z = np.where(is_typical, found.z, middles)
        inside, normals, tilts = self._depth(self._z, np.tile(x, repeats))

        # A point's weight under its own shift is about the mass around it.
        misses = np.fmax(found.pull * -inside, 0)
        logs = np.fmax(-self._own_gains(len(starts), np.arange(len(misses))) - misses, -np.inf)
        is_sound = misses[:count] < _OFF_BOUNDARY * (1 + walk.steps)
        self._ranks = ranks = np.where(is_sound, logs[:count], -np.inf)
        ranks[1:3] = -np.inf
        best = int(ranks.argmax())
        # The thresholds at the ends have only the search from the centre to compare with.
        tops = np.r_[logs[best], logs[1:3] + logs[best] - logs[0], [logs[best]] * (count - 3)]
        self._log_masses = np.fmax(logs - np.tile(tops, repeats), -np.inf).clip(max=0)
        self._log_masses[best], self._best = 0, best

        units = normals / np.fmax(np.linalg.norm(normals, axis=0), 1e-300)
        facing = np.where(units[:, best] @ units < 0, -1, 1)
        self.normal = np.nan_to_num(units) @ (facing * np.exp(self._log_masses))
        self.saddle = Saddles(*(each[..., best] for each in found))
        self.shift = self.means[:, best]
        self.tilt = tilts[:, best]  # each term's part in the gradient at that saddle

    def leading(self, count: int) -> Array:
        """The z at which the likeliest searches for the middle threshold ended."""
        return self._z[:, np.argsort(-self._ranks, kind="stable")[:count]]

    def covering(self, line: Array, means: bool) -> tuple[Array, Array, float]:
        """Shifts for lines in this direction, their shares, and the mass that they leave out.

        `means` asks that the terms' means in the tail be covered too.
        """
        steps = self.walk.steps - bool(line[: self.walk.steps].any())
        own = np.flatnonzero(self._log_masses > np.log(_FELT) - 2 * np.log(_MOST_PARTS))
        own = np.r_[self._best, own[own != self._best]]
        shifts, z = (a[:, own] - np.outer(line, line @ a[:, own]) for a in (self.means, self._z))
        free, masses = shifts[self.walk.steps :], self._log_masses[own]
        needs = masses + self._own_gains(steps, own) + dots(free, free) / 2
        chosen, covered, pick = [], np.full(len(own), -np.inf), 0
        for _ in range(_MOST_PARTS):
            chosen.append(pick)
            gains = log_gains(self.walk, z[:steps], shifts[:steps, pick, None, None])[0]
            gains += free[:, pick] @ (free - free[:, [pick]] / 2)
            covered = np.logaddexp(covered, masses[pick] + gains)
            excess = needs - covered
            is_bare = (excess > np.log(_HIGH_WEIGHT)) & (excess + masses > np.log(_FELT))
            if not is_bare.any():
                break
            pick = int(np.where(is_bare, masses, -np.inf).argmax())
        unreached = np.exp(masses[is_bare]).sum() / np.exp(masses[chosen]).sum()
        jumps = self._rare_jumps(means)
        parts = (1 - _JUMPS_SHARE) * (shares(masses[chosen]) + shares(masses[chosen] / 2)) / 2
        parts = np.r_[parts, np.full(jumps.shape[1], _JUMPS_SHARE) / jumps.shape[1]]
        return np.hstack([shifts[:, chosen], shifts[:, :1] + jumps]), parts, float(unreached)

    def widths(self, axes: Array) -> Array:
        """The standard deviation with which to draw along each of these free axes.

        Where terms only vanish, the mass is much wider than its curvature says, and a narrow
        normal would give the weights infinite variance. So an axis goes by its softer side.
        """
        z, pull = self.saddle.z[:, None], self.saddle.pull
        x = np.array([self._event.outward * self._event.middle])
        (depth,), normal, _ = self._depth(z, x)
        bends = pull * self.tilt @ (self.A @ axes) ** 2
        widths = np.fmax(1 - bends, _WIDEST**-2) ** -0.5
        for _ in range(2 * bool((bends < 0).any())):
            moves = np.hstack([axes, -axes]) * np.tile(_REACH * widths, 2)
            rises = pull * (
                self._depth(z + moves, x.repeat(len(moves.T)))[0] - depth - normal[:, 0] @ moves
            )
            seen = 2 * rises.reshape(2, -1).max(axis=0) / (_REACH * widths) ** 2
            widths = np.where(bends < 0, (1 - np.fmax(seen, bends).clip(max=0)) ** -0.5, widths)
        return widths

    def _own_gains(self, steps: int, own: Indices) -> Array:
        """At some points, ln of the density under each one's own shift over the normal one."""
        walked = min(steps, self.walk.steps)
        free = self.means[walked:steps, own]
        gains = log_gains(self.walk, self._z[:walked, own], self.means[:walked, None, own])[0]
        return gains + dots(free, free) / 2

    def _depth(self, z: Array, x: Array) -> tuple[Array, Array, Array]:
        """ln(outward side / inward side) of S − x, its gradient, and the terms' parts in that."""
        logs = np.vstack([self._nu + self.A @ z, np.log(np.abs(x))])
        signs = np.vstack([np.tile(self._signs[:, None], len(x)), -np.sign(x)])
        depth, tilts = np.zeros(len(x)), np.zeros(logs.shape)
        for sign in (1, -1):
            side = np.where(signs == sign, logs, -np.inf)
            sizes = np.exp(side - (top := side.max(axis=0)))
            depth += sign * (top + np.log(total := sizes.sum(axis=0)))
            tilts += sign * sizes / total
        return depth, self.A.T @ tilts[:-1], tilts[:-1]

    def _lifts(self, logs: Array) -> Array:
        """To second order, a side gains half of each term's variance about the side's own move."""
        free, lifts = self.A[:, self.walk.steps :], np.zeros(len(logs))
        for sign in (1, -1) if free.shape[1] > _FEW_AXES else ():
            if (side := (self._signs == sign) & free.any(axis=1)).any():
                own = free[side] - shares(logs[side]) @ free[side]
                lifts[side] = np.minimum(dots(own.T, own.T), 1) / 2
        return lifts

    def _jumps(self) -> Array:
        """The z at which one term alone reaches the threshold, and half the way there."""
        logs = (self._nu + self.A @ self._centre)[:, 0]
        missing = self._event.outward * self._event.middle - self._signs @ np.exp(logs)
        scores, rays = self._scores(logs, max(missing, self._spread(logs)))
        own = np.flatnonzero((self._signs > 0) & (len(self.A.T) > 1 or len(self.A) > 1))
        own = own[np.argsort(scores[own])[:_MOST_PARTS]]
        return self._centre + np.hstack([rays[:, own] * scores[own] * part for part in (1, 0.5)])

    def _rare_jumps(self, means: bool) -> Array:
        """Those of heavy terms from the main saddle, which a sample would seldom or never show."""
        logs, sigma = self._nu[:, 0] + self.A @ self.saddle.z, np.linalg.norm(self.A, axis=1)
        scores, rays = self._scores(logs, self._spread(logs))
        is_rare = (sigma**2 > HEAVY) & (scores > _SEEN) & (scores < _NEVER)
        jumps = (rays * scores)[:, is_rare]
        return np.hstack([jumps, self.A[sigma > 1].T]) if means else jumps

    def _spread(self, logs: Array) -> float:
        return float(np.linalg.norm((self._signs * np.exp(logs)) @ self.A))

    def _scores(self, logs: Array, growth: float) -> tuple[Array, Array]:
        """How far along its own ray each term grows by so much, and those rays."""
        sigma = np.linalg.norm(self.A, axis=1)
        return np.logaddexp(0, np.log(growth) - logs) / sigma, self.A.T / sigma
