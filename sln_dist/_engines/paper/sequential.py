"""The left-tail estimators of Botev, Salomone and Mackinlay (2019), section 2."""

import numpy as np
from scipy.linalg import qr
from scipy.optimize import brentq
from scipy.special import entr, log_ndtr

from ..._model.model import Model
from ..._model.saddle import find_saddle
from ..._numerics.linalg import dots, shares
from ..._numerics.normal import mills, quantile
from ..._numerics.typing import Array
from ..monte_carlo import PointEstimator

_STARTS = 16  # the terms likeliest to reach x alone, from which a search above the medians starts
_MOST_ASCENTS = 500  # each gains a fixed share of what is left, which is small on a flat ridge
_AT_MEDIANS = 1e-9  # in ln x. So close below their sum, the medians' shares are the best weights


class Sequential(PointEstimator):
    """Draw each term in turn from its conditional law, cut off at the room that is left.

    With ln(X / x) = ν + L z and L lower triangular, S ≤ x holds if every zⱼ is below

        αⱼ = (ln(1 − Σᵢ<ⱼ Xᵢ / x) − νⱼ − Σᵢ<ⱼ Lⱼᵢ zᵢ) / Lⱼⱼ.

    For a tilt μ, zⱼ is N(μⱼ, 1) cut off at αⱼ, and P(S ≤ x) = E exp(|μ|²/2 − μ·z) Πⱼ Φ(αⱼ − μⱼ).
    Here μ = 0.
    """

    name = "sequential"
    tail = "left"

    def __init__(self, model: Model, log_x: float) -> None:
        super().__init__(model, log_x)
        self.dimension = model.size
        self.cost = model.size * (55 + model.size / 10)
        self.uses_blas_threads = False
        # The relative error vanishes in the tail if a term that drags all others comes first.
        leads = (model.Sigma >= model.variances[:, None]).all(axis=1)
        self.order = np.argsort(~leads, kind="stable")
        self.nu = self.nu[self.order]
        self.L = _cholesky(model.A[self.order])
        self.score = push_out(self.L)
        self.tilt: Array = np.zeros(model.size)

    def unreached(self, n: float) -> float:
        # Under a dominant term nearly all weights are equal, and n points may see no other.
        return 0.1 / n

    def draw(self, u: Array) -> tuple[Array, Array]:
        """(log_weight, ln(X / x))."""
        log_weight, z = self.scores(u)
        return log_weight, (self.nu + self.L @ z)[np.argsort(self.order)]

    def scores(self, u: Array) -> tuple[Array, Array]:
        z = np.log(u)
        room, log_weight = np.ones(u.shape[1]), np.full(u.shape[1], self.tilt @ self.tilt / 2)
        for j, (row, tilt) in enumerate(zip(self.L, self.tilt, strict=True)):
            centre = self.nu[j] + np.einsum("i,ij", row[:j], z[:j])
            log_mass = log_ndtr((np.log(room) - centre) / row[j] - tilt)
            z[j] = tilt + quantile(np.maximum(log_mass, -1e100) + z[j]) if row[j] else 0.0
            room = np.maximum(room - np.exp(centre + row[j] * z[j]), 1e-300)
            log_weight += log_mass - tilt * z[j]
        return np.where(np.isnan(log_weight), -np.inf, log_weight), z


class Tilted(Sequential):
    """The same walk, with the shift of the means that minimises a bound on the second moment."""

    name = "tilted"

    def __init__(self, model: Model, log_x: float) -> None:
        super().__init__(model, log_x)
        # The paper's program separates: its weights give the deepest half-space, and its tilt
        # is c times the unit normal of that, where c² + ln Φ(-depth - c) is least.
        weights, depth = jensen_bound(model, log_x)
        normal = weights[self.order] @ self.L
        if np.isfinite(depth):
            c = brentq(lambda c: 2 * c - 1 / mills(depth + c), 0, abs(depth) + 2)
            self.tilt = -c * normal / np.linalg.norm(normal)


def jensen_bound(model: Model, log_x: float) -> tuple[Array, float]:
    """The weights w for which the half-space {w·ln(X / w) ≤ ln x} begins deepest, and that depth.

    By Jensen's inequality the half-space holds {S ≤ x}, whatever the weights.
    """
    nu = model.nu - log_x
    if np.logaddexp.reduce(nu) > _AT_MEDIANS:
        weights = shares(find_saddle(model, log_x, spread=False).log_tilt)[:, None]
    else:
        # The medians lie in the event, and each way out of it is a local optimum. Taking the
        # shares at the half-space's nearest point never lowers its depth.
        leaders = np.argsort(-nu / np.sqrt(model.variances))[:_STARTS]
        weights = np.column_stack([shares(nu), np.arange(model.size)[:, None] == leaders])
        for _ in range(_MOST_ASCENTS):
            depths, moves = _depths(model, nu, weights)
            weights, before = shares(nu[:, None] - np.nan_to_num(depths * moves)), weights
            if np.abs(weights - before).max() < 1e-7:
                break
    depths = _depths(model, nu, weights)[0]
    return weights[:, depths.argmax()], depths.max()


def _depths(model: Model, nu: Array, weights: Array) -> tuple[Array, Array]:
    """For each column of weights: its depth, and the move of ln X along its unit normal."""
    normals = model.A.T @ weights
    spreads = np.sqrt(dots(normals, normals))
    depths = np.where(spreads > 0, (nu @ weights + entr(weights).sum(axis=0)) / spreads, -np.inf)
    return depths, model.A @ normals / spreads


def push_out(A: Array) -> Array:
    """The v for which the density of ln S is E[v·z; S ≤ x]; nan if no v scales all terms."""
    v = np.linalg.lstsq(A, -np.ones(len(A)), rcond=None)[0]
    return v if np.allclose(A @ v, -1, rtol=1e-7) else np.full_like(v, np.nan)


def _cholesky(A: Array) -> Array:
    """Lower triangular L with L Lᵀ = A Aᵀ. A term that the earlier ones fix has a zero column."""
    if A.shape[0] == A.shape[1]:
        L = qr(A.T, mode="r")[0].T
        return L * np.where(L.diagonal() < 0, -1.0, 1.0)
    L, rest = np.zeros((len(A), len(A))), A.copy()
    for j in range(len(A)):
        if (length := np.linalg.norm(rest[j])) > 1e-8 * np.linalg.norm(A[j]):
            axis = rest[j] / length
            L[j:, j] = rest[j:] @ axis
            rest[j:] -= np.outer(L[j:, j], axis)
    return L
