"""The boundary S = x in the space of z, and the way from any point to a design point on it.

With P and N the positive and negative parts of S − x, the boundary is where the gap ln P − ln N is
zero. The method of multipliers (Hestenes, 1969; Powell, 1969) minimises

    |z|² / 2 − multiplier · gap + penalty · gap² / 2

by Newton's method, for a rising penalty. It need not start on the boundary, which near an end of
the support can be too small for a ray to hit. Conjugate gradients find each step with no Hessian.
"""

from typing import NamedTuple

import numpy as np

from .._numerics.typing import Array
from .model import Model

_EPSILON = 4 * np.finfo(np.float64).eps  # what a few operations lose to rounding
_STIFFNESS = 10.0  # the penalty's first curvature, over that of |z|² / 2, and its factor of growth
_MOST_STEPS = 500  # ten are usual. At an end of the support each digit of the gap takes several
_MOST_CONJUGATE_STEPS = 200  # a step that is cut short still leads downhill
_RESIDUAL = 1e-4  # of a step's equations, as a share of the gradient


class Point(NamedTuple):
    z: Array
    gap: float
    rounding: float  # of the gap
    shares: Array  # of each term in P, and in a second row in N


class Boundary:
    """That of the model's sum at x = sign · exp(log_size)."""

    def __init__(self, model: Model, sign: float, log_size: float) -> None:
        self.model, self.sign, self.log_size = model, sign, log_size
        self._root = np.sqrt(model.variances) if model.covariance.ndim == 1 else model.A
        self.rank = self._root.shape[-1]
        # The threshold is a last term, which does not move.
        is_in_side = np.append(model.signs, -sign) == np.array([[1], [-1]])
        self._nu_by_side = np.where(is_in_side, np.append(model.nu, log_size), -np.inf)
        self.medians = self.at(np.zeros(self.rank))

    @classmethod
    def of(cls, model: Model, x: float) -> "Boundary":
        return cls(model, np.sign(x), np.log(abs(x)))

    def moves(self, z: Array) -> Array:
        """A z, which is ln X − nu."""
        return self._root * z if self._root.ndim == 1 else self._root @ z

    def direction(self, weights: Array) -> Array:
        """Aᵀ weights."""
        return self._root * weights if self._root.ndim == 1 else weights @ self._root

    def at(self, z: Array) -> Point:
        moves = self.moves(z)
        logs = self._nu_by_side.copy()
        logs[:, :-1] += moves
        top = logs.max(axis=1)
        terms = np.exp(logs - top[:, None])
        totals = terms.sum(axis=1)
        shares = terms[:, :-1] / totals[:, None]
        gap = top[0] - top[1] + np.log(totals[0] / totals[1])
        rounding = _EPSILON * (1 + np.abs(top).max() + (shares @ np.abs(moves)).sum())
        return Point(z, gap, rounding, shares)

    def design_point(self, start: Array, radius: float = np.inf) -> Point | None:
        """A local minimum of |z| on the boundary, if one is found within the radius."""
        point = self.at(start)
        normal = self.normal(point)
        multiplier, penalty = start @ normal / (normal @ normal), _STIFFNESS / (normal @ normal)

        def lagrangian(point: Point) -> float:
            return point.z @ point.z / 2 - (multiplier - penalty * point.gap / 2) * point.gap

        for _ in range(_MOST_STEPS):
            force = multiplier - penalty * point.gap
            step, gain = self._newton_step(point, force, penalty)
            if not np.isfinite(gain):
                break
            height = lagrangian(point)
            noise = abs(force) * point.rounding + _EPSILON * abs(height)
            length = 1.0
            while not lagrangian(trial := self.at(point.z + length * step)) <= height + noise:
                if (length := length / 2) < _EPSILON:
                    return None
            point = trial
            if gain <= noise + penalty * point.gap**2 / _STIFFNESS:
                if gain <= noise and abs(point.gap) <= point.rounding:
                    return self._projected(point) if point.z @ point.z < radius**2 else None
                # Its minimum lies below |z|² / 2 at the design point that it leads to.
                if lagrangian(point) - gain > radius**2 / 2:
                    break
                multiplier, penalty = multiplier - penalty * point.gap, penalty * _STIFFNESS
        return None

    def _projected(self, point: Point) -> Point:
        """Closer to the boundary, if it can be: the gap's rounding is only an upper bound."""
        normal = self.normal(point)
        trial = self.at(point.z - point.gap / (normal @ normal) * normal)
        return trial if abs(trial.gap) < abs(point.gap) else point

    def normal(self, point: Point) -> Array:
        """The gradient of the gap."""
        return self.direction(point.shares[0] - point.shares[1])

    def _newton_step(self, point: Point, force: float, penalty: float) -> tuple[Array, float]:
        """The step, and about twice what it should gain.

        Each residual is preconditioned by the Hessian that a flat boundary would give.
        """
        (longs, shorts), normal = point.shares, self.normal(point)
        square = normal @ normal
        downhill = force * normal - point.z

        def hessian_times(v: Array) -> Array:
            moves = self.moves(v)
            bend = longs * (moves - longs @ moves) - shorts * (moves - shorts @ moves)
            return v - force * self.direction(bend) + penalty * (normal @ v) * normal

        def preconditioned(v: Array) -> Array:
            along = (normal @ v) / (square or 1.0) * normal
            return v - along + along / (1 + penalty * square)

        step, residual = np.zeros(self.rank), downhill
        direction = preconditioned(residual)
        size = first = residual @ direction
        for _ in range(_MOST_CONJUGATE_STEPS):
            if not size > _RESIDUAL**2 * first:
                break
            image = hessian_times(direction)
            curvature = direction @ image
            # Where it is negative, Newton's own step would lead up to a saddle.
            step += size / abs(curvature) * direction
            if curvature < 0:
                break
            residual = residual - size / curvature * image
            scaled = preconditioned(residual)
            size, last = residual @ scaled, size
            direction = scaled + size / last * direction
        return step, float(step @ downhill)
