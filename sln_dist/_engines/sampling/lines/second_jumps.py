"""A second term that jumps while a ray's own does.

There are too many pairs of terms to give each a ray. Yet left to chance, a pair is met so
seldom and with such a weight that most runs come out low, with a small error.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...._numerics.linalg import dots
from ...._numerics.normal import log_phi, mills
from ...._numerics.typing import Array, Indices
from ..mass.rays import Rays

# Normal scores of a term across the lines. Below these, ordinary sampling serves.
_SCORES, _STEP = np.linspace(2.0, 6.5, 10, retstep=True)


class SecondJumps:
    """With a small chance, a line is shifted so that one term is high on it.

    The arrays have a row for each term and a column for each ray. Any chances and sizes give
    the same mean, so a rough fit will do.
    """

    def __init__(
        self, nu: Array, A: Array, rays: Rays, u: Array, widths: Array, dtype: Any
    ) -> None:
        b, squares = rays.b, widths**2
        variances = A**2 @ squares - 2 * b * (A @ (squares * u)) + b**2 * dots(squares, u**2)
        sigma = np.sqrt(np.maximum(variances, 1e-300))
        mass, moment = np.zeros((2, *b.shape))
        for score, gain in zip(_SCORES, _unfitted_gains(nu, rays, sigma), strict=True):
            extra = gain * (np.exp(log_phi(score)) * _STEP)
            mass += extra
            moment += extra * score
        chances, size = mass / (1 + 2 * mass.sum(axis=0)), moment / (mass + 1e-300)
        self._A, self._edges = A, np.cumsum(chances, axis=0)
        self._tilt = (size / np.maximum(sigma, 1e-9)).astype(dtype)
        self._level = (np.log(chances + 1e-30) - size**2 / 2).astype(dtype)

    def shift(self, normals: Array, ray: Indices, pick: Array, u: Array, widths: Array) -> None:
        """Move, in place, the normal scores of the lines whose uniform `pick` falls on a jump."""
        lines = np.flatnonzero(pick < self._edges[-1, ray])
        ray, u = ray[lines], u[:, lines]
        term = (pick[lines] >= self._edges[:, ray]).sum(axis=0)
        own = self._A[term].T
        normals[:, lines] += self._tilt[term, ray] * widths[:, lines] * (own - u * dots(own, u))

    def log_ratio(self, ray: Indices, moves: Array) -> Array:
        """The log-density of lines that move the terms' logs so, over that without jumps."""
        ratios = self._tilt.take(ray, axis=1)
        ratios *= moves
        ratios += self._level.take(ray, axis=1)
        return np.log(1 - self._edges[-1, ray] + np.exp(ratios, out=ratios).sum(axis=0))


def _unfitted_gains(nu: Array, rays: Rays, sigma: Array) -> Iterator[Array]:
    """At each score of a term, by what fraction a line's mass exceeds the Gaussian fit."""
    b, t, shares = rays.b, rays.t, rays.shares
    # Treat the sum as a constant and a part that rises exponentially along the line.
    slope = dots(shares, b)
    rate = dots(np.abs(shares), b * b) / slope
    rising, largest = np.minimum(slope / rate, 1), shares.max(axis=0)
    unmoved = np.minimum(np.exp(nu + b * t - rays.log_size), shares)
    lean, tail_length = shares / slope, mills(t)
    for score in _SCORES:
        move = sigma * score
        term = unmoved * np.exp(move)
        still_needed = 1 - (term - shares) / rising
        fall = -np.log(still_needed) / rate
        fitted = lean * move * (1 + move / 2)
        log_gain = (fall - fitted) / tail_length - fall**2 / 2
        # A term that outgrows the ray's largest one belongs to another ray.
        counts = (term < largest * still_needed) & (log_gain > 1e-3) & (slope > 0) & (shares > 0)
        yield np.where(counts, np.expm1(np.minimum(log_gain, 30)), 0)
