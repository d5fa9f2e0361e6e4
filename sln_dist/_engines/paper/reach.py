"""How much of the right tail lies where the stratified sampler's points are unlikely to go.

One tilt for each term serves one design point. Where "all terms rise" competes with "one term
jumps", the sampler misses one of the two, and no sample variance shows that. So a small defensive
sample is drawn along every ridge from the one to the other, to see the weight that the sampler
would give each of its points.
"""

import numpy as np
from scipy.special import logsumexp

from ..._model.model import Model
from ..._numerics.linalg import dots, shares
from ..._numerics.typing import Array

_LEADERS = 64  # the likeliest terms to jump, whose ridges are sampled
_STOPS = 16  # between no jump and a jump to the threshold, which puts them about a score apart
_CENTRES = 256  # the likeliest of these are kept
_POINTS = 2048  # enough to tell a share of a few percent from none
_NEWTON_STEPS = 6  # the weights allow for a centre that lies off the boundary
_MOST_CURVATURE = 0.6  # beyond this, a second term jumps and the variance means nothing
_TEMPERING = 0.5  # a centre's chance is known only roughly, so unlikely ones get more than theirs


class DefensiveSample:
    """Weighted points in the event Σ exp(nu + A z) > 1.

    The sampler draws z ~ N(tilts[:, k], I) in a share exp(log_shares[k]) of its points, and
    keeps those where term k is the largest.
    """

    def __init__(self, model: Model, nu: Array, tilts: Array, log_shares: Array) -> None:
        centres, variances = _on_ridges(model, nu, np.argsort(dots(tilts, tilts))[:_LEADERS])
        kept = np.argsort(dots(centres, centres))[:_CENTRES]
        centres = np.hstack([tilts, centres[:, kept]])
        variances = np.r_[np.ones(model.size), variances[kept]][:, None]
        half_squares = dots(centres, centres)[:, None] / 2
        chances = shares(-_TEMPERING * half_squares[:, 0])

        rng = np.random.default_rng(0)  # it enters no estimate, so needs no seed of its own
        picked = rng.choice(len(chances), _POINTS, p=chances)
        z = rng.standard_normal((model.rank, _POINTS)) * np.sqrt(variances[picked, 0])
        z += centres[:, picked]
        logs = nu[:, None] + model.A @ z
        hit = logsumexp(logs, axis=0) > 0
        z, leader = z[:, hit], logs.argmax(axis=0)[hit]
        # The density of each part of the mixture, over the standard normal one.
        log_ratios = (centres.T @ z - half_squares + (variances - 1) * dots(z, z) / 2) / variances
        log_ratios -= model.rank / 2 * np.log(variances)

        log_weights = -np.logaddexp.reduce(log_ratios + np.log(chances)[:, None])
        log_total = np.logaddexp.reduce(log_weights)
        self._masses = np.exp(log_weights - log_total)
        own = -log_ratios[leader, np.arange(len(leader))] - log_shares[leader]
        self._log_sampler_weights = own - (log_total - np.log(_POINTS))  # over the probability

    def unreached(self, n: float) -> float:
        """The share of the tail where one point would outweigh a whole run of n.

        Such a region has a share s of the tail only if fewer than s of the n points land there.
        """
        return float(self._masses[self._log_sampler_weights > np.log(n)].sum())


def _on_ridges(model: Model, nu: Array, leaders: np.ndarray) -> tuple[Array, Array]:
    """Points on the boundary where one term jumps part of the way, and all rise for the rest.

    With them comes the variance of z around each, which the boundary's curvature takes above 1.
    """
    jumps = (model.A[leaders] * (-nu[leaders] / model.variances[leaders])[:, None]).T
    z = (jumps[:, :, None] * np.linspace(0, 1, _STOPS)).reshape(model.rank, -1)
    leader, column = np.repeat(leaders, _STOPS), np.arange(z.shape[1])
    # Given the leader, the other terms are at their conditional means.
    explained = (model.A @ model.A[leader].T) ** 2 / model.variances[leader]
    logs = nu[:, None] + model.A @ z + (model.variances[:, None] - explained) / 2
    others = logs.copy()
    others[leader, column] = -np.inf
    rise, axis = model.A.T @ shares(others), model.A[leader].T
    rise -= axis * dots(axis, rise) / model.variances[leader]
    slopes, distance = model.A @ rise, np.zeros(len(column))
    for _ in range(_NEWTON_STEPS):
        moved = logs + slopes * distance
        step = logsumexp(moved, axis=0) / dots(shares(moved), slopes)
        distance = np.maximum(distance - step, 0)
    z += rise * distance
    curvature = distance * dots(shares(others), model.variances[:, None] - explained) / model.rank
    found = np.isfinite(dots(z, z))
    return z[:, found], 1 / (1 - np.minimum(curvature[found], _MOST_CURVATURE))
