"""The right-tail estimator of Botev, Salomone and Mackinlay (2019), section 3.3."""

import numpy as np
from scipy.optimize import lsq_linear, nnls

from ..._model.model import Model
from ..._numerics.driver import Driver, weighted
from ..._numerics.linalg import dots, product, shares
from ..._numerics.normal import scores
from ..._numerics.points import uniforms
from ..._numerics.strata import Strata
from ..._numerics.typing import Array, Bits, Indices
from ..monte_carlo import PointEstimator
from .reach import DefensiveSample
from .sequential import push_out

# The missed mass is known only roughly. Past this share, it is no error bar.
_MOST_UNREACHED = 0.05


class Stratified(PointEstimator):
    """One stratum for each term being the largest, each sampled with its own shift of the means.

        P(S > x) = Σₖ E[exp(|μₖ|²/2 − μₖ·z); S > x, Xₖ = max X],    z ~ N(μₖ, I)

    The paper allots points by P(Xₖ > x), which starves strata that matter. Here a pilot run
    allots them, above a floor for every stratum.
    """

    name = "stratified"
    tail = "right"

    def __init__(self, model: Model, log_x: float, pilot: Driver) -> None:
        super().__init__(model, log_x)
        self.dimension = model.rank + 1
        self.cost = 20 + model.size * (8 + model.rank / 25)
        self.A, self._stream = model.A, pilot.stream
        self.score = -push_out(model.A)
        self.tilts = np.array([_tilt(model, self.nu[:, 0], k) for k in range(model.size)]).T
        self.strata = Strata.in_proportion(np.ones(model.size))
        spreads = np.sqrt(pilot.run(_SecondMoments(self), 0, 32 * model.size).means.mean(axis=1))
        if spreads.any():
            self.strata = Strata.in_proportion(spreads / spreads.sum() + 0.1 / model.size)
        self._defensive = DefensiveSample(model, self.nu[:, 0], self.tilts, self.strata.log_shares)

    def unreached(self, n: float) -> float:
        share = self._defensive.unreached(n)
        return share if share <= _MOST_UNREACHED else np.inf

    def scores(self, u: Array) -> tuple[Array, Array]:
        log_weight, _, z, _ = self.sample(u)
        return log_weight, z

    def sample(self, u: Array) -> tuple[Array, Array, Array, Indices]:
        stratum = self.strata.pick(self._evenly(u[0]))
        tilt = self.tilts.take(stratum, axis=1)
        z = scores(u[1:]) + tilt
        y = self.nu + product(self.A, z)
        hit = (np.exp(y).sum(axis=0) > 1) & (y.argmax(axis=0) == stratum)
        log_weight = dots(tilt, tilt / 2 - z) - self.strata.log_shares[stratum]
        return np.where(hit, log_weight, -np.inf), y, z, stratum

    def _evenly(self, u: Array) -> Array:
        """Each replicate's points in equal steps, which fixes the strata's sizes up to rounding.

        Sobol' points are so already.
        """
        if self._stream.qmc:
            return u
        rows = u.reshape(self._stream.replicates, -1)
        return ((np.arange(rows.shape[1]) + rows[:, :1]) / rows.shape[1]).ravel()


class _SecondMoments:
    def __init__(self, estimator: Stratified) -> None:
        self.estimator = estimator
        self.dimension, self.cost = estimator.dimension, estimator.cost

    def weigh(self, points: Bits) -> tuple[Array, Array]:
        log_weight, y, _, stratum = self.estimator.sample(uniforms(points))
        return weighted(2 * log_weight, 1.0 * (np.arange(len(y))[:, None] == stratum))


def _tilt(model: Model, nu: Array, k: int) -> Array:
    """The shortest shift that lifts the sum to x with term k in the lead.

    Each round replaces the convex constraint on the sum by its tangent, and solves the
    least-distance problem that is left by non-negative least squares (Lawson and Hanson).
    """
    A, others = model.A, np.arange(model.size) != k
    log_means = nu + model.variances / 2
    base = np.where(others, log_means, nu)
    lead = np.column_stack([A[k] - A[others], log_means[others] - log_means[k]])
    target = np.r_[np.zeros(model.rank), 1.0]
    tilt = -nu[k] / model.variances[k] * A[k]
    for _ in range(30):
        logs = base + A @ tilt
        normal = shares(logs) @ A
        constraints = np.vstack([np.r_[normal, normal @ tilt - np.logaddexp.reduce(logs)], lead]).T
        constraints /= np.maximum(np.linalg.norm(constraints, axis=0), 1e-300)
        residual = constraints @ _non_negative_fit(constraints, target) - target
        if residual[-1] > -1e-12:  # this term can never lead
            break
        tilt, previous = -residual[:-1] / residual[-1], tilt
        if np.linalg.norm(tilt - previous) < 0.02:
            break
    return tilt


def _non_negative_fit(matrix: Array, target: Array) -> Array:
    """The x ≥ 0 that minimises |matrix x − target|.

    The last iterate serves if neither solver converges: any tilt leaves the estimator unbiased,
    and the defensive sample shows a poor one.
    """
    try:
        return nnls(matrix, target, maxiter=30 * matrix.shape[1])[0]
    except RuntimeError:  # out of iterations
        return lsq_linear(matrix, target, bounds=(0, np.inf), method="bvls", tol=1e-14).x
