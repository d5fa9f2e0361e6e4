"""The search for design points: the likeliest points of S = x (Hasofer and Lind, 1974).

All terms can rise together, or one sector, or one term can jump. A design point that is missed
shows in no sample variance, so the search starts from every term. Each ray from the origin turns
toward the normal where it meets the boundary, as in Rackwitz and Fiessler's (1978) iteration.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...._model.boundary import Boundary
from ...._model.model import Model
from ...._numerics.linalg import dots, shares
from ...._numerics.typing import Array, Indices
from ..crossings.roots import LineSums, gap, side_masks
from ..event import Event
from .rays import BEYOND, FAR, Rays

_MERGED = 0.3  # the distance, in standard deviations, within which two rays have become one
_SETTLED = 2e-3  # what a turn may still gain in the log of a ray's mass
# Of terms times rays, beyond which a turn costs by the ray. Those that have settled then rest, and
# the more there are, the sooner: in a field, hundreds creep along one level ridge.
_BATCH_ELEMENTS = 2**13
_MOST_TURNS = 40  # most searches settle in four
_DAMPED = 0.8  # the longest stride where terms hold the sum back, and so make a turn overshoot
_BENDS = 0.3, 1.5, 30  # toward the ray that cannot miss: slightly, then more, then all but fully
_LIFTED_SHARE = 0.05  # of the sum, that one term's lift may add to it
_CANCELLED = 1e-12  # of its terms' variances, below which that of a direction may be rounding
_HEDGED = 0.8  # a short term's slope along a long one's ray, over that one's own
_MOST_FOLDS = 4  # each takes milliseconds. With many longs, no one of them passes all the shorts
_MOST_ELEMENTS = 2**18  # of terms times rays that are followed at once


class Search:
    """Rays into a right tail.

    If `lifted`, the variance left across a ray lifts each term, as it does the mean of a
    log-normal. The rays then lead to where the mass lies, which in many dimensions is far from
    the likeliest point.
    """

    def __init__(self, event: Event, *, lifted: bool) -> None:
        self.event, self.model = event, event.model
        self.nu, self.signs = event.model.nu[:, None], event.model.signs[:, None]
        self._masks = side_masks(event.model.signs)
        self._most_lift = _lift_variances(event.model)[:, None] if lifted else 0.0

    def jumps(self, terms: Indices) -> Rays:
        """The rays along which each of these terms leads the way."""
        return self.reaching(self.signs * (np.arange(self.model.size)[:, None] == terms))

    def reaching(self, weights: Array) -> Rays:
        """As `follow`, but rays that miss are bent toward raising each long and no short."""
        rays = self.follow(weights)
        if rays.t.max() < FAR:
            return rays
        model = self.model
        sure: Array = model.signs / np.sqrt(model.variances)
        if model.covariance.ndim == 2:
            sure = np.linalg.lstsq(model.Sigma, sure * model.variances, rcond=1e-12)[0]
        sure = self.normalised(sure[:, None])
        for bend in _BENDS:
            if (misses := rays.t == FAR).any():
                bent = self.follow(rays.weights[:, misses] + bend * sure)
                rays = Rays.joined(rays[~misses], bent)[misses.argsort(kind="stable").argsort()]
        return rays

    def normalised(self, weights: Array) -> Array:
        """Scaled so that each direction Aᵀ weights has a length of 1."""
        return weights / self._lengths(weights, self.model.times(weights))

    def follow(self, weights: Array, start: Array | float = 0.0) -> Rays:
        """The rays in the directions Aᵀ weights, from a guess at where they meet the boundary."""
        model, count = self.model, weights.shape[1]
        start = np.where(start < FAR, start, np.zeros(count))
        if count > (most := max(_MOST_ELEMENTS // model.size, 16)):
            cuts = (slice(at, at + most) for at in range(0, count, most))
            return Rays.joined(*(self.follow(weights[:, cut], start[cut]) for cut in cuts))
        b = model.times(weights)
        length = self._lengths(weights, b)
        b /= length
        lift = np.clip(model.variances[:, None] - b * b, 0, self._most_lift) / 2
        # The tilt toward the tail narrows the terms that hold the sum back.
        lift /= 1 + 2 * lift * np.maximum(-weights / length * start, 0)
        t, terms, log_size = self._meet(lift, b, start)
        # A term that is much of the sum already is not lifted: its further rise is another ray.
        if (lift > (most_lift := np.log1p(_LIFTED_SHARE / terms)) + 0.02).any():
            t, terms, log_size = self._meet(np.minimum(lift, most_lift), b, np.where(t < FAR, t, 0))
        depths = np.maximum(t + self._steps(terms, log_size, b), 0)
        return Rays(weights / length, b, t, self.signs * terms, log_size, depths)

    def climb(self, starts: Rays) -> tuple[Rays, np.ndarray]:
        """The design points, likeliest first, and which starts end up away from the first.

        The ray on which all terms move together is always among the starts.
        """
        lift = np.minimum(self._most_lift, self.model.variances[:, None]) / 2
        rays = Rays.joined(starts, self.reaching(self.signs * shares(self.nu + lift)))
        if not self.model.is_positive:
            deepest = max(rays.t.min(), rays.depths[:, rays.t.argmin()].max())
            rays = Rays.joined(rays, *self._to_folds(np.hypot(deepest, BEYOND)))
        stride, source = np.ones(len(rays)), np.arange(len(rays))
        longest = 1.0 if self.model.is_positive else _DAMPED
        resting: list[tuple[Rays, Indices]] = []
        for _ in range(_MOST_TURNS):
            turns = self.normalised(rays.shares) - rays.weights
            trials = self.follow(rays.weights + stride * turns, rays.t)
            gain = -(np.minimum(rays.t, 1e6) ** 2) * dots(turns, rays.b) * stride
            better = trials.t <= rays.t
            rays = trials.where(better, rays)
            stride = np.where(better, np.minimum(1.3 * stride, longest), stride / 3)
            kept, is_best = _apart_from_best(rays)
            batches = len(rays) * self.model.size / _BATCH_ELEMENTS
            is_settled = gain < _SETTLED * max(batches, 1) + 1e-15 * rays.t**2
            is_done = is_settled[kept].all() and batches <= 1
            if batches > 1 and (rests := kept & is_settled & ~is_best).any():
                resting.append((rays[rests], source[rests]))
                kept &= ~rests
            if not kept.all():
                rays, source, stride = rays[kept], source[kept], stride[kept]
            if is_done:
                break
        found, sources = zip((rays, source), *resting, strict=True)
        rays = Rays.joined(*found)
        kept, is_best = _apart_from_best(rays)
        strays = np.concatenate(sources)[kept & ~is_best]
        return rays[kept].apart(2 * _MERGED), np.isin(np.arange(len(starts)), strays)

    def _to_folds(self, radius: float) -> Iterator[Rays]:
        """The rays to the design points that Newton's method finds from the medians.

        In a tight hedge the nearest part of a tail is a thin fold, which all other rays can miss.
        Each hedged long term has one of its own, where it alone passes the short side.
        """
        model, nearest, middle = self.model, self.event.x.min(), self.event.middle
        sums = [(model, -np.inf)]
        if nearest < 0 or (model.signs > 0).sum() > 1:
            for term in _hedged_longs(model, radius):
                is_kept = (model.signs < 0) | (np.arange(model.size) == term)
                sums.append((replace(model, nu=np.where(is_kept, model.nu, -np.inf)), 0.0))
        for own, least in sums:
            # A fold recedes fast, and can hold all the mass at one threshold and none at the next.
            first, last = (Boundary.of(own, max(x, least)) for x in (nearest, middle))
            point = first.design_point(first.medians.z, radius)
            if point and (point := last.design_point(point.z)):
                normal = point.shares[0] - point.shares[1]
                yield self.follow(normal[:, None], float(np.linalg.norm(point.z)))

    def _lengths(self, weights: Array, b: Array) -> Array:
        """Of the directions Aᵀ weights. One that a perfect hedge cancels stays short: a miss."""
        rounding = _CANCELLED * (self.model.variances @ weights**2)
        return np.sqrt(np.maximum(dots(weights, b), rounding) + 1e-300)

    def _meet(self, lift: Array, b: Array, start: Array) -> tuple[Array, Array, Array]:
        """Where rays meet the boundary, the terms there over the larger side, and its log."""
        lines = LineSums(self.nu + lift, b, self._masks, self.event.middle)
        # A signed sum can rise behind the origin too, where an open search could end up.
        t = np.maximum(np.fmin(lines.root(start, below=0.0), FAR), 0)
        logs = lines.logs + b * np.where(t < FAR, t, 4)
        top = logs.max(axis=0)
        terms = np.exp(logs - top)
        size = (self._masks @ terms).max(axis=0)
        return t, terms / size, top + np.log(size)

    def _steps(self, terms: Array, log_size: Array, b: Array) -> Array:
        """How much further each ray meets each threshold than the middle one, to second order."""
        sides = np.array([self._masks @ (terms * b**k) for k in range(3)])[:, :, None]
        x = self.event.x[:, None] * np.exp(-log_size)
        height, rise, bend = gap(sides.repeat(len(x), axis=2), x)
        height -= height[len(x) // 2]
        rise = np.maximum(rise, 1e-300)
        steps = -2 * height / (rise + np.sqrt(np.maximum(rise**2 - 2 * height * bend, 0)))
        return np.nan_to_num(steps).clip(-FAR / 2, FAR / 2)  # nan on a ray that misses


def _apart_from_best(rays: Rays) -> tuple[np.ndarray, np.ndarray]:
    """Which rays have not merged into the likeliest, or are it; and which is."""
    is_best = np.arange(len(rays)) == rays.t.argmin()
    return (rays.distances(rays[is_best])[0] > _MERGED) | is_best, is_best


def _hedged_longs(model: Model, radius: float) -> Indices:
    """Those that a short term keeps up with, and that may yet pass the short side within a radius.

    By Jensen's inequality that side is above a log-normal, which bounds the distance from below.
    """
    longs, shorts = np.flatnonzero(model.signs > 0), np.flatnonzero(model.signs < 0)
    if model.covariance.ndim == 1:
        return longs[:0]
    across, variances = model.Sigma[np.ix_(longs, shorts)], model.variances[longs]
    parts = shares(model.nu[shorts])
    spreads = variances - 2 * across @ parts + parts @ model.Sigma[np.ix_(shorts, shorts)] @ parts
    depths = (np.logaddexp.reduce(model.nu[shorts]) - model.nu[longs]) / np.sqrt(np.abs(spreads))
    own = np.flatnonzero((across.max(axis=1) > _HEDGED * variances) & (depths < radius))
    return longs[own[np.argsort(depths[own])[:_MOST_FOLDS]]]


def _lift_variances(model: Model) -> Array:
    """Those that lift the terms. In a hedge, what all longs or all shorts share mostly cancels."""
    if model.is_positive:
        return model.lift_variances
    is_short = (model.signs < 0).astype(np.intp)
    in_side = is_short[:, None] == np.arange(2)
    parts = np.where(in_side, shares(np.where(in_side, model.nu[:, None], -np.inf)), 0)
    covariances = model.times(parts)
    shared = 2 * covariances[np.arange(model.size), is_short] - dots(parts, covariances)[is_short]
    return np.clip(model.variances - shared, 0, model.lift_variances)
