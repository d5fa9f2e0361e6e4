"""Parallel lines through a Gaussian, with jumps: ln X = base + b (t − centre) + root · ε."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...._model.model import Model
from ...._model.saddle import precision
from ...._numerics.linalg import product, shares
from ...._numerics.points import normals
from ...._numerics.typing import Array, Bits
from .. import costs
from ..crossings.sweep import ParallelLines
from ..event import Event
from ..mass.rays import BEYOND
from ..mass.trial import Trial
from .axes import MOST_CURVATURE, WIDENING, count_few_axes, is_led_by_one_axis, principal_axes
from .controls import LogWeight, controls_for
from .jumps import Jumps, Targets

_TURNS = 8  # of the search for the direction of plain lines, which gains little after that
_GRAZING = 0.1  # the cosine below which a line counts as running along the boundary
_MOST_COVERED = 64.0  # a term's variance on widened axes. With more, its mean lies beyond the draws
_STEEPENING = 3.0  # enough to put that axis among the first, which Sobol' points cover best
_MILD = 0.07  # the most curvature that plain lines follow, for each probit of depth
_INWARD = 0.6  # probits inside a band's middle, at which they do. So the median's band has none
_REACH = 3  # widths out, at which the softer side of an axis is judged


class Aim(NamedTuple):
    """Where lines pass and where they point, in the space of the standard normal z."""

    normal: Array  # of the boundary: a unit vector into the tail
    depth: float  # the lines pass around depth · normal
    direction: Array  # a unit vector
    tilt: Array  # θ times each signed term there, for the tilt exp(θS) that leads to the tail
    targets: Targets | None = None  # further points that the lines must reach

    @classmethod
    def at_design_point(cls, model: Model, tilt: Array) -> "Aim":
        """The point z = Aᵀ tilt.

        Terms that hold the sum back make the event convex. Of all directions through it, the lines
        take that which meets the least of this curvature: along the normal they would graze the
        boundary wherever terms hedge each other.
        """
        point = tilt @ model.A
        if not (depth := float(np.linalg.norm(point))):  # a perfect hedge prefers no direction
            point = model.A[np.abs(tilt).argmax()]
        direction = normal = _unit(point)
        if tilt.min() < 0:
            direction = _unit(np.linalg.solve(precision(model, np.maximum(-tilt, 0)), normal))
        return cls(normal, depth, direction, tilt)

    @classmethod
    def through_body(cls, model: Model, gradients: Array, depth: float) -> "Aim":
        """From the signed terms at points all over the boundary, whose normals are Aᵀ terms.

        The variance of the density goes as the mean of 1 / cos, for the angle between the lines
        and the normals. So the direction is the one that makes that least. Liu and Owen (2023)
        also take it from gradients; the mean one alone would graze where terms hedge each other.
        """
        normals = product(model.A.T, gradients)
        lengths = np.maximum(np.linalg.norm(normals, axis=0), 1e-300)
        normals /= lengths
        direction = _unit(normals.sum(axis=1) + 1e-9 * model.A[0])
        for turn in range(_TURNS):
            lean = normals @ np.maximum(direction @ normals, _GRAZING) ** -2
            direction = _unit(direction + _unit(lean + 1e-9 * direction) / (2 + turn))
        return cls(direction, depth, direction, (gradients / lengths).mean(axis=1))

    @property
    def centre(self) -> float:
        """The t at which lines pass the point."""
        return self.depth * float(self.normal @ self.direction)

    def offsets(self, points: Array) -> Array:
        """Where the line through each row meets the tangent plane, in that plane's basis."""
        along = (points @ self.normal - self.depth) / (self.normal @ self.direction)
        return _tangent_plane(points - np.outer(along, self.direction), self.normal)


class GaussianLines(ParallelLines):
    """On the tangent plane, the lines' offsets are normal: near standard, or `fitted` in full.

    The fit gives an axis of curvature κ the variance 1 / (1 − κ), as in Breitung's (1984)
    second-order approximation. A line's weight is the standard normal density of its offset over
    the sampled one, so the mean is exact whatever the fit. `means` asks that the terms' means in
    the tail be covered too.
    """

    def __init__(
        self, event: Event, aim: Aim, dtype: Any, *, fitted: bool, qmc: bool, means: bool
    ) -> None:
        model, (normal, depth, direction, tilt, targets) = event.model, aim
        self.name = "fitted lines" if fitted else "plain lines"
        self.b, self.centre, self.dtype = model.A @ direction, aim.centre, dtype
        plane = _tangent_plane(model.A, normal)
        axes = principal_axes(_bending(plane, self.b, tilt), plane * np.sqrt(np.abs(tilt))[:, None])
        # Oblique lines start on the tangent plane, and slide to where t is at the centre.
        slide = _tangent_plane(direction[None, :], normal)[0] @ axes
        base, across = model.nu + depth * (model.A @ normal), plane @ axes
        trial, root = Trial(event, self.b, self.centre, base), across - np.outer(self.b, slide)
        curvature = tilt @ across**2
        if fitted:
            widths = _widths(trial, root, slide, curvature, self.centre)
        else:
            widths = _mild_widths(curvature, depth)
        self.few_axes = count_few_axes(curvature, across)
        if qmc:
            widths[: self.few_axes or int(is_led_by_one_axis(curvature, fitted))] *= WIDENING
        root, slide, stretch = root * widths, slide * widths, (1 - widths**2) / 2
        self.base, self._root = base[:, None].astype(dtype), root.astype(dtype)
        self._is_weighted = fitted or bool((widths != 1).any())
        self._slide, self._stretch = (a[None].astype(dtype) for a in (slide, stretch))
        cosine = normal @ direction
        self._log_volume = float(np.log(widths).sum() + np.log(cosine))
        self._log_volume -= float(depth**2 * np.sum((normal - cosine * direction) ** 2) / 2)
        self._moments = self._log_weight_moments(root, stretch, slide)

        covariance = root @ root.T
        self._controls = controls_for(event, self, covariance, self._moments)
        if targets:
            targets = targets._replace(points=aim.offsets(targets.points) @ axes / widths)
        self._jumps = Jumps(root, _opposing_shares(event, base), targets, dtype)
        is_covered = qmc and self.few_axes == len(axes) and covariance.max() <= _MOST_COVERED
        if len(axes) and (targets or not is_covered):
            self._fit_jumps(event, trial, covariance, means)
        self.heavy_terms, self.unreached = np.zeros(model.size, bool), self._jumps.unseen
        self.dimension = len(widths) + 2 * bool(self._jumps.count)
        self.cost = self._jumps.cost + costs.gaussian_line(model, dtype)

    def sample(self, points: Bits) -> tuple[Array, Array]:
        return self._sample(points)[1:]

    def sample_with_controls(self, points: Bits) -> tuple[Array, Array, Callable[[Array], Array]]:
        """The control variates have known means under the Gaussian, without the jumps."""
        log_jump_weight, log_weight, logs = self._sample(points)

        def controls(terms: Array) -> Array:
            rows = self._controls(terms, log_weight - log_jump_weight - self._moments.mean)
            weight = np.exp(log_jump_weight)
            return np.vstack([weight, 1 + weight * np.vstack(rows)])

        return log_weight, logs, controls

    def log_weight(self, scores: Array) -> Array:
        """That of the Gaussian alone, for a column of ε for each line."""
        if not self._is_weighted:
            return np.zeros(scores.shape[1], self.dtype)
        slide, spread = product(self._slide, scores)[0], product(self._stretch, scores * scores)[0]
        return self._log_volume + spread + slide * (self.centre + slide / 2)

    def _log_weight_moments(self, root: Array, stretch: Array, slide: Array) -> LogWeight:
        """It is a quadratic in the scores, which weighting by a term shifts by its row of root."""
        length, slid = slide @ slide, root @ slide
        squares = stretch @ stretch + stretch @ slide**2 + length**2 / 4
        return LogWeight(
            mean=float(self._log_volume + stretch.sum() + length / 2),
            variance=float(2 * squares + self.centre**2 * length),
            shifts=root**2 @ stretch + slid * (self.centre + slid / 2),
        )

    def _fit_jumps(self, event: Event, trial: Trial, covariance: Array, means: bool) -> None:
        variances = covariance.diagonal()

        def log_masses(directions: Array, moves: Array, scores: Array) -> Array:
            # Along a jump, the Gaussian's log-weight is a parabola.
            still, up, down = (self.log_weight(sign * directions) for sign in (0, 1, -1))
            log_weights = scores * (up - down + scores * (up + down - 2 * still)) / 2
            return trial.log_masses(moves, scores, variances) + log_weights

        # Unless the terms' means are wanted, each counts by its part of the stop-loss.
        parts = self.base[:, 0] + variances / 2 - np.log(np.ptp(event.x) or 1.0)
        weights = np.zeros(len(parts)) if means else np.minimum(parts, 0)
        may_jump = (variances > 1e-6 * variances.max()) & (
            means | (event.model.signs == event.outward)
        )
        top = np.hypot(self.centre, BEYOND) + np.sqrt(variances.max())
        self._jumps.fit(covariance, np.flatnonzero(may_jump), log_masses, top, weights)

    def _sample(self, points: Bits) -> tuple[Array, Array, Array]:
        scores = self._jumps.shifted(normals(points, self.dtype), points)
        logs = product(self._root, scores)
        log_jump_weight = self._jumps.log_weight(logs, scores)
        logs += self.base
        return log_jump_weight, log_jump_weight + self.log_weight(scores), logs


def _bending(plane: Array, b: Array, tilt: Array) -> Array:
    """The boundary's curvature, with more along the axis that changes the lines' steepness.

    The density goes as 1 / steepness. Where long and short terms cancel, their common size is such
    an axis, and yet does not bend the boundary.
    """
    curvature, steepening = plane.T * tilt @ plane, (tilt * b) @ plane
    weight = np.copysign(_STEEPENING, steepening @ curvature @ steepening)
    return curvature + weight * np.outer(steepening, steepening)


def _opposing_shares(event: Event, logs: Array) -> Array:
    """Of the terms that hold the sum back, in all that the others must overcome."""
    if event.is_convex or event.model.is_positive:
        return np.zeros(len(logs))
    logs = np.where(event.model.signs == event.outward, -np.inf, logs)
    return shares(np.r_[logs, np.log(np.maximum(event.outward * event.middle, 0))])[:-1]


def _unit(vector: Array) -> Array:
    return vector / np.linalg.norm(vector)


def _tangent_plane(rows: Array, normal: Array) -> Array:
    """The rows in an orthonormal basis of the plane across the normal, by one reflection."""
    mirror = normal.copy()
    mirror[0] += np.copysign(1, normal[0])
    return rows[:, 1:] - np.outer(rows @ mirror, mirror[1:] / abs(mirror[0]))


def _mild_widths(curvature: Array, depth: float) -> Array:
    """For plain lines, from the curvature at a depth of 1.

    Many slight curvatures add up to much of the variance. A large one belongs to an axis that
    Sobol' points and the jumps cover well, and fades, since a fit there would misdirect the jumps.
    """
    own, most = max(depth - _INWARD, 0) * curvature, min(_MILD * max(depth, 1), MOST_CURVATURE)
    return 1 / np.sqrt(1 - own / (1 + (own / (2 * most)) ** 2))


def _widths(trial: Trial, root: Array, slide: Array, curvature: Array, centre: float) -> Array:
    """The standard deviation with which to sample each axis.

    Where terms only vanish, the target is much wider than its curvature says, and a narrow
    Gaussian would have infinite variance. So narrow axes go by trial lines on their softer side.
    """
    widths = 1 / np.sqrt(1 - np.minimum(curvature, MOST_CURVATURE))
    if not (is_narrow := curvature < 0).any():
        return widths
    for _ in range(2):
        scores = np.outer([0, -_REACH, _REACH], widths)
        slid = scores * slide
        logs = trial.log_masses(root, scores, 0 * root[:, 0])[1] + slid * (centre + slid / 2)
        seen = 2 * (logs[1:].max(axis=0) - logs[0]) / scores[2] ** 2
        widths = np.where(
            is_narrow, 1 / np.sqrt(1 - np.clip(seen, curvature, MOST_CURVATURE)), widths
        )
    return widths
