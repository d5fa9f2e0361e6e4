"""Draws of z within the ranges, from a mixture of shifted normals, truncated step by step."""

import numpy as np
from scipy.special import ndtr

from ..._model.ranges import Walk
from ..._numerics.linalg import dots, product
from ..._numerics.normal import log_mass, log_phi, truncated
from ..._numerics.points import normals, uniforms
from ..._numerics.strata import Strata
from ..._numerics.typing import Array, Bits

# How far outside its limits a step's mean may lie, before the step is drawn from the exponential
# law that the normal tends to. Further out, rounding would spoil the normal's density.
_STEEP = 1e3
_SAME_SHIFT = 1.0  # in standard deviations of the steps. Parts that are closer share their steps


class Tilts:
    """Each part shifts the means by its column of `means`: the steps first, then free axes.

    The axes are drawn with their `widths`. The weights make the mean exact whatever the shifts.
    """

    def __init__(
        self, walk: Walk, steps: int, means: Array, shares: Array, widths: Array | float = 1.0
    ) -> None:
        self._walk, self._steps, self._strata = walk, steps, Strata.in_proportion(shares)
        self._widths = np.broadcast_to(widths, len(means) - steps)[:, None]
        self._shifts = means[steps:] / self._widths
        self._of_part, self._step_means = self._shared(means[:steps])
        self._has_choice = len(shares) > 1
        self.dimension = len(means) + self._has_choice
        self.cost = steps * (200 + 120 * self._step_means.shape[1]) + 15 * len(self._widths)
        self.cost += self._has_choice * len(shares) * (12 + len(self._widths) // 15)

    def sample(self, points: Bits, widened: Array | None = None) -> tuple[Array, Array]:
        """Log-weights, and z. The points' scores are first stretched by the factors `widened`.

        That change of variables takes the error away from the few outermost points.
        """
        scores, log_weight = normals(points[self._has_choice :]), np.zeros(points.shape[1])
        if widened is not None and len(own := np.flatnonzero(widened != 1)):
            log_weight += np.log(widened).sum() + (1 - widened[own] ** 2) @ scores[own] ** 2 / 2
            scores[own] *= widened[own, None]
        part = self._strata.pick(uniforms(points[0])) if self._has_choice else np.zeros(1, int)
        steps = _walked(self._walk, self._step_means[:, self._of_part[part]], scores[: self._steps])
        free = scores[self._steps :] + self._shifts[:, part]
        z = np.vstack([steps, free * self._widths])
        logs = log_gains(self._walk, steps, self._step_means[:, :, None])[self._of_part]
        logs += product(self._shifts.T, free)
        logs += (self._strata.log_shares - dots(self._shifts, self._shifts) / 2)[:, None]
        top = logs.max(axis=0)
        log_weight -= top + np.log(np.exp(logs - top).sum(axis=0))
        log_weight += np.log(self._widths).sum() + product((1 - self._widths.T**2) / 2, free**2)[0]
        return np.fmax(log_weight, -np.inf), z

    def _shared(self, means: Array) -> tuple[np.ndarray, Array]:
        """Each distinct walk costs a normal probability for each step of each point."""
        middles, of_part = medians(self._walk, means), np.full(means.shape[1], -1)
        firsts: list[int] = []
        while len(left := np.flatnonzero(of_part < 0)):
            # For two normals, this is the square of the distance between their means.
            gaps = dots(*(each[:, left] - each[:, left[:1]] for each in (means, middles)))
            of_part[left[~(np.abs(gaps) > _SAME_SHIFT**2)]] = len(firsts)
            firsts.append(int(left[0]))
        return of_part, means[:, firsts]


def medians(walk: Walk, means: Array) -> Array:
    """The steps of the middle draw of each walk."""
    return _walked(walk, means, np.zeros(means.shape))


def spreads(walk: Walk, means: Array) -> Array:
    """Roughly the standard deviation of each step of one walk."""
    scores = np.hstack([np.eye(len(means)), -np.eye(len(means))])
    z = _walked(walk, means[:, None], scores)
    return (z.diagonal() - z.diagonal(len(means))) / 2


def log_gains(walk: Walk, z: Array, means: Array) -> Array:
    """ln of the density of each walk over the standard normal one, in a row for each walk.

    `means` has axes of steps, of walks and of z's columns. A step with no room gives nan.
    """
    result = np.zeros((means.shape[1], z.shape[1]))
    for step, mean in enumerate(means):
        low, high = walk.limits(step, z if step else z[:, :1])
        logs = log_phi(z[step] - mean) - log_mass(low - mean, high - mean)
        edge = np.clip(mean, low, high)
        if (is_steep := (rate := np.abs(edge - mean)) > _STEEP).any():
            steep = np.log(rate / -np.expm1(rate * (low - high))) - rate * np.abs(z[step] - edge)
            logs = np.where(is_steep, steep, logs)
        result += np.where(low < high, logs - log_phi(z[step]), np.nan)
    return result


def _walked(walk: Walk, means: Array, scores: Array) -> Array:
    z = np.empty(scores.shape)
    for step, (mean, score) in enumerate(zip(means, scores, strict=True)):
        low, high = walk.limits(step, z)
        # `truncated` counts from the far end. A step that rises with its score suits Sobol' points.
        u = ndtr(np.where(low - mean > mean - high, -score, score))
        draws, edge = mean + truncated(low - mean, high - mean, u), np.clip(mean, low, high)
        if (is_steep := np.abs(rate := edge - mean) > _STEEP).any():
            beyond = np.exp(np.abs(rate) * (low - high))
            draws = np.where(is_steep, edge - np.log(beyond + u * (1 - beyond)) / rate, draws)
        z[step] = np.clip(draws, low, high)
    return z
