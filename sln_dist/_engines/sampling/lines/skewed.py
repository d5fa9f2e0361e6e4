"""Lines for a positive sum's left tail that no Gaussian fits, as with large variances."""

from typing import Any

import numpy as np
from scipy.linalg import qr
from scipy.special import ndtri

from ...._model.saddle import precision
from ...._numerics.linalg import dots, product, shares
from ...._numerics.normal import LOG_ROOT_2PI
from ...._numerics.points import normals
from ...._numerics.typing import Array, Bits, Indices
from .. import costs
from ..crossings.sweep import ParallelLines
from ..event import Event
from .gaussian import Aim

_PIECES = 160
_KNOTS, _PIECE = np.linspace(-5.0, 5.0, _PIECES + 1, retstep=True)  # normal scores
_GRID = np.linspace(-3.0, 3.0, 241)[:, None]
_RARE = 2.0  # the score beyond which these lines, which have no jumps, cover a term's mean badly
_SAMPLED_WITH = "slope", "intercept", "to_z", "to_logs", "mode", "base", "ladder", "ladder_growth"


class SkewedLines(ParallelLines):
    """Draw z from a product fit q to the law tilted by exp(-θS), and take the line through it.

    Each axis follows one term as closely as the correlations allow, and has its own skewed
    law. For independent terms the fit is exact. The density of the line itself has no closed
    form, so 1 / q(line) is replaced by k(t | line) / q(z). That has the same mean for every
    density k, and little variance when k is the tilted law along the line.
    """

    name = "skewed lines"

    def __init__(self, event: Event, aim: Aim, dtype: Any) -> None:
        model, tilt = event.model, -aim.tilt
        self.u, self.b, self.centre = aim.direction, model.A @ aim.direction, aim.centre
        self.dimension, self.dtype = model.rank, dtype
        self.cost = costs.skewed_line(model, dtype)
        self.theta = float(tilt.sum()) / event.middle
        covariance = np.linalg.inv(precision(model, tilt))
        self.leaders = _leaders(model.A, tilt)
        own = model.A[self.leaders]
        self.to_z = np.linalg.solve(own, _termwise_root(own @ covariance @ own.T))
        self.to_logs = model.A @ self.to_z
        self.log_volume = float(np.linalg.slogdet(self.to_z)[1] + LOG_ROOT_2PI)
        self.mode = -(tilt @ model.A)[:, None]
        self.base = model.nu[:, None] + model.A @ self.mode
        # A term's mean lies at the score σ, unless the tilt stops the term sooner.
        sigma = np.linalg.norm(self.to_logs, axis=1)
        self.heavy_terms = (sigma > _RARE) & (tilt < np.exp(-_RARE * sigma))

        knots = self._axis_quantiles()
        slopes = np.diff(knots, axis=1) / _PIECE
        self.slope = slopes.ravel()
        self.intercept = (knots[:, :-1] - slopes * _KNOTS[:-1]).ravel()

        reach = 7 * np.sqrt(self.u @ covariance @ self.u)
        self.rung = float(max(1 / np.sqrt(1 + tilt @ self.b**2), reach / 20))
        self.ladder = self.rung * np.arange(np.ceil(2 * reach / self.rung))[:, None]
        self.ladder_growth = np.exp(self.ladder * self.b)
        self.bottom = self.centre - 0.9 * float(reach)
        for name in _SAMPLED_WITH:
            setattr(self, name, getattr(self, name).astype(dtype))

    def _axis_quantiles(self) -> Array:
        """Each axis's mean-field law: exact in its own term, to second order in the others."""
        places = self.leaders, np.arange(len(self.leaders))
        own, others = self.to_logs[places], self.to_logs**2
        others[places] = 0
        log_wall = np.log(self.theta) + self.base[:, 0] + others.sum(axis=1) / 2
        tilt = np.exp(log_wall)
        tilt[self.leaders] *= np.exp(own**2 / 2)
        stiffness = dots(self.to_z, self.to_z) + tilt @ others
        # Fine near the centre, and out to where the tail has ended on its softer side.
        reach = np.clip(7 / np.sqrt(stiffness), 8, 40)
        grid = np.sinh(_GRID) / np.sinh(_GRID[-1]) * reach
        logs = np.log(np.cosh(_GRID)) - stiffness * grid**2 / 2
        logs -= np.exp(np.minimum(log_wall[self.leaders] + own * grid, 50))
        lean = tilt[self.leaders] * own
        for _ in range(3):  # keep the means where the Gaussian fit has them
            mass = shares(logs + lean * grid)
            mean = dots(mass, grid)
            lean -= np.clip(mean / (dots(mass, grid**2) - mean**2), -0.5, 0.5)
        mass = shares(logs + lean * grid)
        levels = ndtri(np.clip(np.cumsum(mass, axis=0) - mass / 2, 1e-15, 1 - 1e-15))
        return np.array([np.interp(_KNOTS, *pair) for pair in zip(levels.T, grid.T, strict=True)])

    def sample(self, points: Bits) -> tuple[Array, Array]:
        # Not the table's scores. The weight steps at each knot, so their errors would not cancel,
        # and those of like terms would add up.
        scores = normals(points).astype(self.dtype, copy=False)
        piece = np.clip((scores - float(_KNOTS[0])) / float(_PIECE), 0, _PIECES - 1).astype(np.intp)
        piece += _PIECES * np.arange(len(piece))[:, None]
        slope = self.slope.take(piece, mode="wrap")
        axes = slope * scores
        axes += self.intercept.take(piece, mode="wrap")
        z = product(self.to_z, axes)
        z += self.mode
        y = product(self.to_logs, axes)
        y += self.base
        t = product(self.u[None, :].astype(self.dtype), z)[0]
        log_weight = np.log(slope, out=slope).sum(axis=0) + self.log_volume
        log_weight += (dots(scores, scores) - dots(z, z) + t * t) / 2
        y -= np.outer(self.b.astype(self.dtype), t - self.centre)
        return log_weight + self._log_kernel(y, t), y

    def _log_kernel(self, y: Array, t: Array) -> Array:
        """ln k(t | line), for k ∝ φ(t) exp(-θS) within a window.

        Dividing by a sum over a ladder of points through t, rather than by an integral, makes
        k integrate to exactly 1 however coarse the ladder is.
        """
        own, lowest = np.divmod(t - self.bottom, self.rung)
        lowest += self.bottom
        moves = np.outer(self.b.astype(self.dtype), lowest - self.centre)
        sums = product(self.ladder_growth, np.exp(y + moves))
        weights = shares(-((lowest + self.ladder) ** 2) / 2 - self.theta * sums)
        kernel = np.where(np.arange(len(sums))[:, None] == own, weights, 0).sum(axis=0)
        return np.log(np.nan_to_num(kernel) / self.rung)  # nan where every sum overflows


def _leaders(A: Array, tilt: Array) -> Indices:
    """A term for each axis: all of them, or for a singular Sigma those that bend the fit most."""
    if A.shape[0] == A.shape[1]:
        return np.arange(len(A))
    weighted = A.T * np.sqrt(tilt / tilt.max() + 1e-6)
    return np.sort(qr(weighted, mode="r", pivoting=True)[1][: A.shape[1]])


def _termwise_root(covariance: Array) -> Array:
    """The square root of a covariance that is closest to diagonal."""
    sigma = np.sqrt(covariance.diagonal())
    values, vectors = np.linalg.eigh(covariance / sigma / sigma[:, None])
    return sigma[:, None] * (vectors * np.sqrt(np.maximum(values, 1e-15))) @ vectors.T
