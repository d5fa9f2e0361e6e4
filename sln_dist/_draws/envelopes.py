"""Proposals for exact rejection sampling from a tail.

Each has a bound that holds by construction, whatever an optimiser made of its parameters:
a poor fit costs time, never exactness.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import log_ndtr

from .._engines.paper.sequential import Tilted, jensen_bound
from .._engines.sampling.event import Event
from .._engines.sampling.mass.ridges import Ridges
from .._model.model import Model
from .._numerics.linalg import dots, product, shares
from .._numerics.normal import mills, quantile
from .._numerics.typing import Array

_MOST_SEQUENTIAL_TERMS = 250  # beyond this, fitting the walk takes longer than it can save


class Proposal(ABC):
    log_bound: float  # a proposal is kept with mean odds P(tail) / exp(log_bound)
    cost: float

    @abstractmethod
    def propose(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        """(log_odds, logs), with a column for each proposal. An envelope's odds are ≤ 1."""


def envelopes(event: Event) -> Iterator[Proposal]:
    """The cheapest to set up come first."""
    yield Unconditional(event)
    model = event.model
    if not model.is_positive:
        yield from _signed_envelopes(event)
    elif event.tail == "left":
        weights, depth = jensen_bound(model, np.log(event.middle))
        if np.isfinite(depth):
            yield HalfSpaces(event, -weights[None, :] @ model.A, np.array([depth]))
        if model.rank == model.size <= _MOST_SEQUENTIAL_TERMS:
            yield MinimaxWalk(model, np.log(event.middle))
    else:
        yield HalfSpaces(event, model.A, _quotas(model.nu - np.log(event.middle), model.variances))
        yield Paraboloid(event)


def _signed_envelopes(event: Event) -> Iterator[Proposal]:
    """S > x needs the longs alone to pass x, since the shorts only lower it."""
    right = event.as_right_tail()
    model, longs = right.model, right.model.signs > 0
    if right.middle > 0 and longs.any():
        quotas = _quotas(model.nu[longs] - np.log(right.middle), model.variances[longs])
        yield HalfSpaces(event, model.A[longs], quotas)


class Unconditional(Proposal):
    log_bound = 0.0

    def __init__(self, event: Event) -> None:
        self.event, self.nu, self.A = event, event.model.nu[:, None], event.model.A
        self.cost = event.model.draw_cost

    def propose(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        return self._judged(0.0, rng.standard_normal((self.A.shape[1], count)))

    def _judged(self, log_odds: Array | float, z: Array) -> tuple[Array, Array]:
        logs = product(self.A, z)
        logs += self.nu
        return np.where(self.event.holds(logs), log_odds, -np.inf), logs


class HalfSpaces(Unconditional):
    """Half-spaces that cover the tail between them, each at its depth along its normal.

    Draw from one, chosen by its mass, and divide the odds by the number that hold the point.
    """

    def __init__(self, event: Event, normals: Array, depths: Array) -> None:
        super().__init__(event)
        self.normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
        self.depths, self.log_masses = depths, log_ndtr(-depths)
        self.log_bound = np.logaddexp.reduce(self.log_masses)
        self.cost += 60 + event.model.rank * (3 + len(depths) / 25)

    def propose(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        chosen = rng.choice(len(self.depths), count, p=shares(self.log_masses))
        normal = self.normals.T.take(chosen, axis=1)
        t = -quantile(self.log_masses[chosen] - rng.standard_exponential(count))
        z = rng.standard_normal(normal.shape)
        normal *= t - dots(normal, z)
        z += normal
        holders = (product(self.normals, z) > self.depths[:, None]).sum(axis=0)
        return self._judged(-np.log(np.maximum(holders, 1)), z)


def _quotas(nu: Array, variances: Array) -> Array:
    """Scores at which the terms add up to at most 1, so that S > 1 needs one to pass its own."""
    sigma = np.sqrt(variances)

    def log_sum(score: float) -> float:
        return float(np.logaddexp.reduce(nu + sigma * score))

    low, high = ((-np.log(2 * len(nu)) - nu) / sigma).min(), ((1 - nu) / sigma).min()
    score = brentq(log_sum, low, high)
    return score - log_sum(score) / sigma


class Paraboloid(Unconditional):
    """The Gaussian ∝ φ(z) exp(θ q(z)), for a quadratic q that lies above ln(S / x) everywhere.

    The Hessian of log-sum-exp is at most half the centring matrix (Böhning, 1992).
    """

    def __init__(self, event: Event) -> None:
        super().__init__(event)
        model, main = event.model, Ridges(event).main
        touch = model.A.T @ main.weights[:, 0] * main.t[0]
        logs = model.nu - np.log(event.middle) + model.A @ touch
        centred = model.A - model.A.mean(axis=0)
        curvature, axes = np.linalg.eigh(centred.T @ centred / 2)
        self.A, touch = model.A @ axes, touch @ axes
        gradient = shares(logs) @ self.A
        self.curvature = curvature = np.maximum(curvature, 0)
        self.slope = gradient - curvature * touch
        self.height = np.logaddexp.reduce(logs) - gradient @ touch + curvature @ touch**2 / 2

        def log_bound(theta: float) -> float:
            precision = 1 - theta * curvature
            spread = theta**2 * self.slope**2 / precision - np.log(precision)
            return float(theta * self.height + spread.sum() / 2)

        steepest = 1 / max(curvature.max(), self.slope @ self.slope / abs(2 * self.height))
        fit = minimize_scalar(lambda part: log_bound(part * steepest), bounds=(0, 0.999))
        self.theta, self.log_bound = fit.x * steepest, fit.fun
        self.cost += 3 * model.rank

    def propose(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        precision = (1 - self.theta * self.curvature)[:, None]
        z = rng.standard_normal((len(precision), count))
        z /= np.sqrt(precision)
        z += self.theta * self.slope[:, None] / precision
        q = self.height + np.einsum("i,ij", self.slope, z)
        q += np.einsum("i,ij,ij->j", self.curvature / 2, z, z)
        return self._judged(-self.theta * q, z)


class MinimaxWalk(Proposal):
    """The paper's sampler, with the tilt of Botev (2017) that makes its bound least.

    The log-weight ψ(z; tilt) is concave in z. So instead of searching for its maximum, take a
    point and solve for the tilt that makes it stationary: it is then the maximum exactly.
    """

    def __init__(self, model: Model, log_x: float) -> None:
        self.walk = walk = Tilted(model, log_x)
        self.cost, self._log_x = walk.cost, log_x
        self.log_bound, tilt, step = np.inf, walk.tilt, 0.5
        aim = best = tilt
        for _ in range(40):
            trial = tilt + step * (aim - tilt)
            stationary, log_bound = self._made_stationary(*self._mean_path(trial))
            if log_bound < self.log_bound:
                settled = self.log_bound - log_bound < 2e-3 * step
                tilt, aim, best, self.log_bound = trial, stationary, stationary, log_bound
                step = min(1.3 * step, 0.7)
                if settled:
                    break
            elif (step := step / 3) < 1e-4:
                break
        walk.tilt = best

    def propose(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        log_weight, logs = self.walk.draw(1 - rng.random((self.walk.dimension, count)))
        return log_weight - self.log_bound, logs + self._log_x

    def _mean_path(self, tilt: Array) -> tuple[Array, Array, Array, Array]:
        """Take each step at its mean: z, its upper limits, the terms and the room before each."""
        L, nu = self.walk.L, self.walk.nu[:, 0]
        z, limits, terms, rooms = np.zeros((4, len(L)))
        room = 1.0
        for j, row in enumerate(L):
            centre = nu[j] + row @ z
            rooms[j], limits[j] = room, (np.log(room) - centre) / row[j]
            z[j] = tilt[j] - 1 / mills(tilt[j] - limits[j])
            terms[j] = np.exp(centre + row[j] * z[j])
            room -= terms[j]
        return z, limits, terms, rooms

    def _made_stationary(
        self, z: Array, limits: Array, terms: Array, rooms: Array
    ) -> tuple[Array, float]:
        """The tilt for which ψ has no gradient at z, and ψ there."""
        L = self.walk.L
        tilt, pressure, squeeze = np.zeros(len(L)), np.zeros(len(L)), 0.0
        for j in reversed(range(len(L))):
            pressure[j] = squeeze * terms[j]
            tilt[j] = -pressure @ L[:, j]
            hazard = 1 / mills(tilt[j] - limits[j]) / L[j, j]
            pressure[j] += hazard
            squeeze += hazard / rooms[j]
        return tilt, float(tilt @ (tilt / 2 - z) + log_ndtr(limits - tilt).sum())
