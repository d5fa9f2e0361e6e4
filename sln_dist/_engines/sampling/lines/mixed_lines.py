"""The line estimator for a tail that is reached in several ways."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from ...._numerics.driver import weighted
from ...._numerics.linalg import LARGEST_TILED, dots, product, shares
from ...._numerics.normal import quantile
from ...._numerics.points import normals, uniforms
from ...._numerics.strata import Strata
from ...._numerics.typing import Array, Bits, Indices
from .. import costs
from ..crossings.roots import LineSums, side_masks
from ..event import Event
from ..line_estimator import HEAVY_VARIANCE, LineEstimator, Parts, WeightedDraws, by_point
from ..mass.ridges import Ridges
from .axes import MOST_CURVATURE, principal_axes
from .second_jumps import SecondJumps

_DEFENCE = 0.05  # of the effort, spread more evenly than the mass
_CUT_TOLERANCE = 0.03  # of a step, which leaves a cut good to five digits
_MOST_LOG_ODDS = 70  # whose sums single precision can hold
_BEHIND, _AHEAD = -6.0, 3.0  # of the origin and of the ray's own crossing, past most of the mass


class MixedLines(LineEstimator):
    """One family of lines for each ray, with the tail split smoothly among the rays.

        P(S > x) = Σᵣ E[πᵣ(Z); S > x],    πᵣ = mᵣ qᵣ / Σₖ mₖ qₖ,

    with mᵣ a ray's rough mass and qᵣ its Gaussian: the balance heuristic of Veach and Guibas
    (1995). A line is cut where it rises through the thresholds, and one point is drawn in each
    stretch. That point's own sum says which tails it is in, so a line may cross again.
    """

    def __init__(self, event: Event, ridges: Ridges, dtype: Any) -> None:
        super().__init__(event)
        self._right, self.dtype, rays = event.as_right_tail(), dtype, ridges.covering_rays
        model, u, b, t, tilts = self._right.model, rays.weights, rays.b, rays.t, rays.tilts
        u, count, mass = model.A.T @ u, len(t), shares(rays.log_mass)
        effort = ridges.mass_shares
        effort = effort + _DEFENCE * np.sqrt(effort) / np.sqrt(effort).sum()
        self.dimension = model.rank + 3
        self.cost = costs.line_along_rays(model, len(event.x), count, dtype)
        self.uses_blas_threads |= count * (2 * model.rank + 1) > LARGEST_TILED
        self.heavy_terms = model.variances > HEAVY_VARIANCE
        # Beyond this, the stop-loss comes from much further out than the probability does.
        self._has_stop_loss = 2 * np.sqrt(model.variances.max()) < rays.depths[-1].min()
        self.epsilon = float(np.finfo(dtype).eps)
        self.rounding = self.epsilon * float(np.exp(rays.log_size[0]))

        # The axes are shared, and suit the mean curvature; each ray has its own widths.
        loadings = model.A * np.sqrt(np.abs(tilts) @ mass)[:, None]
        lean, bend = model.A.T @ (tilts * b), dots(tilts, b * b)
        cross = (lean - bend * u / 2) * mass @ u.T
        axes = principal_axes(model.A.T * (tilts @ mass) @ model.A - cross - cross.T, loadings)
        self.A, self.u, lean = model.A @ axes, axes.T @ u, axes.T @ lean
        curvature = (self.A**2).T @ tilts - 2 * lean * self.u + bend * self.u**2
        # Terms that only vanish narrow an axis less than their curvature says.
        self.precision = np.where(
            curvature > 0, 1 - np.minimum(curvature, MOST_CURVATURE), np.sqrt(1 + abs(curvature))
        )
        self.b, self.t, self.nu = b, t, model.nu[:, None]
        # Single precision halves the cost of the split, and any split gives the same mean.
        self.kind: type[np.floating] = np.float32 if t.max() < 100 else np.float64

        self.strata = Strata.in_proportion(effort)
        self.widths = self.precision**-0.5
        self.line_precision = dots(self.precision, self.u**2)
        log_volume = np.log(self.widths).sum(axis=0)
        self.log_volume = log_volume + np.log(self.line_precision) / 2
        centres = self.u * self.t
        level = np.log(mass + 1e-12) - log_volume - dots(self.precision, centres**2) / 2
        linear, square = (self.precision * centres).T, (1 - self.precision).T / 2
        self._log_densities: Array = np.hstack([linear, square]).astype(self.kind)
        along = [np.tile(level[:, None], count), linear @ self.u, square @ self.u**2]
        self._along: Array = np.array(along, dtype=self.kind)
        self.masks = side_masks(model.signs)
        self.can_fall = bool(min(b.min(), model.signs.min()) < 0)
        self.jumps = SecondJumps(self.nu, self.A, rays, self.u, self.widths, dtype)
        for name in ("A", "b", "nu", "u", "widths"):
            setattr(self, name, getattr(self, name).astype(dtype))

    def __str__(self) -> str:
        return f"lines along {len(self.t)} rays"

    def unreached(self, n: float) -> float:
        # A point seldom crosses to another ray's part, but then loses all of its weight.
        return 0.5 / n

    def parts(self, points: Bits) -> Parts:
        count, size = points.shape[1], len(self.event.x)
        found = [
            (log_weight, level, sums) for log_weight, level, _, sums in self._stretches(points)
        ]
        log_weight, level, sums = map(np.concatenate, zip(*found, strict=True))
        units = np.full(size + 1, -1e300)
        np.maximum.at(units, level, log_weight)
        line, weight = np.tile(np.arange(count), len(found)), np.exp(log_weight - units[level])
        masses = np.bincount(level * count + line, weight, (size + 1) * count).reshape(-1, count)
        excess = np.where((level == size) & (weight > 0), weight * (sums - self._right.x[-1]), 0)
        loss = np.bincount(line, excess) if self._has_stop_loss else np.full(count, np.nan)
        for k in range(size - 1, 0, -1):  # each tail holds all the levels above it
            unit = max(units[k], units[k + 1])
            masses[k] = np.exp(units[k : k + 2] - unit) @ masses[k : k + 2]
            units[k] = unit
        rows = slice(1, None) if self.tail == "right" else slice(None, 0, -1)
        zeros = np.zeros((size, count))
        return Parts(units[rows], masses[rows], zeros, units[-1], loss[None], zeros[:0])

    def draw(self, points: Bits, levels: range) -> WeightedDraws:
        found = []
        for log_weight, level, logs, _ in self._stretches(points):
            level = level if self.tail == "right" else len(self.event.x) - level
            kept = np.flatnonzero((levels.start <= level) & (level < levels.stop))
            kept = kept[log_weight[kept] > -np.inf]
            found.append((kept, level[kept], log_weight[kept], logs[:, kept]))
        return WeightedDraws(*map(np.hstack, zip(*found, strict=True)))

    def term_parts(self, points: Bits) -> Parts:
        draws = self.draw(points, self.tail_levels)
        sizes = np.vstack([np.ones(len(draws.point)), np.exp(draws.logs)])
        units, values = weighted(draws.log_weight, sizes)
        mass, means = np.split(by_point(values, draws.point, points.shape[1]), [1])
        return Parts(units[:1], mass, 0 * mass, units[0], means, mass[:0])

    def _stretches(self, points: Bits) -> Iterator[tuple[Array, Indices, Array, Array]]:
        """For each stretch of the lines: a point's log-weight, level, logs and sum."""
        pick, along, jump = uniforms(points[[0, 1, -1]])
        ray = self.strata.pick(pick)
        direction, b = self.u.take(ray, axis=1), self.b.take(ray, axis=1)
        widths, centre = self.widths.take(ray, axis=1), self.t[ray]
        scores = normals(points[2:-1], self.dtype)
        self.jumps.shift(scores, ray, jump, direction, widths)
        z = widths * scores
        z -= direction * dots(direction, z)
        lengthwise = dots(scores / widths, direction) ** 2 / self.line_precision[ray]
        log_weight = (self.log_volume - self.strata.log_shares)[ray]
        log_weight += (dots(scores, scores) - lengthwise - dots(z, z)) / 2
        logs = product(self.A, z)
        log_weight -= self.jumps.log_ratio(ray, logs)
        logs += self.nu

        claims, cuts = self._claims(z, ray), self._cuts(logs, b, centre)
        ends = [np.zeros(len(ray))] * self.can_fall + list(log_ndtr(-cuts))
        for near, far in zip(ends, [*ends[1:], np.full(len(ray), -np.inf)], strict=True):
            part = -np.expm1(far - near)  # of the mass beyond the near end
            log_mass, t = near + np.log(part), -quantile(near + np.log1p(part * (along - 1)))
            t = np.where(np.isfinite(t + log_mass), t, 0)
            moved = b * t.astype(self.dtype)
            moved += logs
            sums = np.einsum("i,ij", self._right.model.signs.astype(self.dtype), np.exp(moved))
            log_part = -np.log(_odds(claims, t).sum(axis=0))
            total = log_weight + log_part + log_mass
            yield np.fmax(total, -np.inf), np.searchsorted(self._right.x, sums), moved, sums

    def _cuts(self, logs: Array, b: Array, guess: Array) -> Array:
        """Where each line rises through each threshold.

        Every cut is solved. One that is late leaves a part of its tail at the far end of the
        stretch before, where no point may ever fall, and then no replicate shows the loss.
        """
        roots = _roots(LineSums(logs, b, self.masks), self._right.x, self._right.y, guess)
        # A line that never crosses a threshold is cut where it has little mass left.
        roots = np.where(np.isfinite(roots), roots, np.where(roots < 0, _BEHIND, guess + _AHEAD))
        return np.maximum.accumulate(roots)

    def _claims(self, z: Array, ray: Indices) -> Array:
        """Each ray's log-density along each line, as a quadratic in t: (power, ray, line)."""
        z, direction = z.astype(self.kind, copy=False), self.u.astype(self.kind).take(ray, axis=1)
        claims = self._along.take(ray, axis=2)
        claims[0] += product(self._log_densities, np.vstack([z, z * z]))
        claims[1] += product(self._log_densities[:, len(z) :], 2 * z * direction)
        claims -= claims[:, ray, np.arange(len(ray))][:, None]
        return claims


def _roots(lines: LineSums, x: Array, y: Array, guess: Array) -> Array:
    """A row for each threshold. Each root leads to the guess for the next."""
    roots: list[Array] = []
    for k, level in enumerate(x):
        root = replace(lines, x=level).root(guess, tolerance=_CUT_TOLERANCE)
        stride = (y[k + 1] - y[k]) / (y[k] - y[k - 1]) if 0 < k < len(x) - 1 else 0
        ahead = root + (root - roots[-1]) * stride if stride else root
        guess = np.where(np.isfinite(ahead), ahead, guess)
        roots.append(root)
    return np.array(roots)


def _odds(claims: Array, t: Array) -> Array:
    """Each ray's claim on the point at t of each line, over that of the line's own ray."""
    t = t.astype(claims.dtype)
    odds = claims[2] * t
    odds += claims[1]
    odds *= t
    odds += claims[0]
    return np.exp(np.clip(odds, -_MOST_LOG_ODDS, _MOST_LOG_ODDS, out=odds), out=odds)
