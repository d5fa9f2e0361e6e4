"""The log of the Laplace transform of many independent log-normals, along a ray.

A term's transform is L(s) = E exp(−e^(w + σZ)) with w = ln s + nu. So on a mesh in ln |s|, a
change of nu is a shift, and ln L is smooth in σ. Interpolation in both puts any number of terms
onto a few hundred points of (nu, σ), and the sum of their ln L is then a few convolutions.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from numpy.typing import NDArray
from scipy.special import expm1, lambertw, log1p

from ...._numerics.normal import LOG_ROOT_2PI
from ...._numerics.typing import Array, Indices

Complex = NDArray[np.complexfloating[Any, Any]]

# A term with less sigma is narrow. Its median is taken out, or rounding would hide its spread.
NARROW = 0.5
LAST_SCORE = 8.6  # where the normal density falls below rounding
# Where |W| times the bend stays below this even at the last score, so many terms of the power
# series are exact to rounding.
SERIES_RADIUS, SERIES_TERMS = 0.5, 10
_OFFSETS = np.arange(-5, 7)  # Lagrange interpolation through 12 points of a mesh
_LAGRANGE = 1 / np.prod(_OFFSETS[:, None] - _OFFSETS + np.eye(len(_OFFSETS)), axis=1)
_HALF_DERIVATIVE = [(-1) ** (k + 1) * math.comb(12, 6 + k) / (924 * k) for k in range(1, 7)]
_DERIVATIVE = np.r_[np.negative(_HALF_DERIVATIVE[::-1]), 0, _HALF_DERIVATIVE]  # of order 12


class Ray(NamedTuple):
    """The points s = exp(k · step + i (π/2 + lean)), for whole k."""

    lean: float
    step: float
    sigmas: int  # how many stand in for all those within a factor 2

    def logs(self, start: int, stop: int) -> Complex:
        return np.arange(start, stop) * self.step + 1j * (np.pi / 2 + self.lean)


class Group(NamedTuple):
    """Terms that are interpolated between the same few sigmas."""

    terms: Indices
    sigma_weights: Array  # a row for each of those sigmas
    cells: Indices  # of the mesh in nu, a row for each term
    cell_weights: Array
    tables: list[Complex]  # ln L for each sigma, from the first cell and the first s onward


class LogTransform:
    """ln E exp(−s Σ (Xᵢ − centreᵢ)) at the points `start` to `stop` of a ray."""

    def __init__(self, nu: Array, sigma: Array, ray: Ray, start: int, stop: int) -> None:
        self.s, self._step = np.exp(ray.logs(start, stop)), ray.step
        self.centres = np.where(sigma < NARROW, np.exp(nu), 0)
        self.values = np.zeros(stop - start, complex)
        self._groups = []
        spare = len(_DERIVATIVE) // 2
        for terms, sigmas, sigma_weights in _alike(sigma, ray.sigmas):
            cells, cell_weights = stencil(nu[terms] / ray.step)
            low, high = int(cells.min()), int(cells.max())
            cells -= low
            ends, is_narrow = (start + low - spare, stop + high + spare), sigma[terms[0]] < NARROW
            tables = [self._table(ray, *ends, s, is_narrow) for s in sigmas]
            for table, weights in zip(tables, sigma_weights, strict=True):
                counts = np.bincount(cells.ravel(), (cell_weights * weights[:, None]).ravel())
                self.values += np.correlate(table[spare:-spare], counts)
            self._groups.append(Group(terms, sigma_weights, cells, cell_weights, tables))

    @staticmethod
    def _table(ray: Ray, start: int, stop: int, sigma: float, is_narrow: bool) -> Array:
        return (_narrow if is_narrow else _wide)(ray, start, stop, sigma)

    def gradient(self, weights: Complex) -> Array:
        """Im Σ weights · ∂ values / ∂ nuᵢ for each term, at fixed centres over e^nu."""
        gradient = np.zeros(len(self.centres))
        for group in self._groups:
            for table, shares in zip(group.tables, group.sigma_weights, strict=True):
                slopes = np.correlate(table, _DERIVATIVE / self._step)
                at_cells = np.correlate(slopes, weights.conj()).imag
                gradient[group.terms] += shares * np.einsum(
                    "ij,ij->i", at_cells[group.cells], group.cell_weights
                )
        return gradient


def stencil(positions: Array) -> tuple[Indices, Array]:
    """For each position, a row of the whole numbers around it, and their Lagrange weights."""
    below = np.floor(positions)
    distances = (positions - below).clip(1e-100, 1 - 1e-16)[:, None] - _OFFSETS
    weights = distances.prod(axis=1, keepdims=True) / distances * _LAGRANGE
    return below.astype(np.intp)[:, None] + _OFFSETS, weights


def _alike(sigma: Array, count: int) -> Iterator[tuple[Indices, Array, Array]]:
    """Groups of terms, each with at most `count` sigmas and the weights that interpolate them.

    The sigmas come sorted.
    """
    # A group's sigmas are within a factor 2, and so are its factors exp(σ² / 2) of the mean.
    bins = np.floor(np.log2(sigma / NARROW)) + np.floor(sigma**2 / np.log(4))
    for start, stop in pairwise(_run_edges(bins)):
        terms, edges = np.arange(start, stop), _run_edges(sigma[start:stop])
        if len(edges) - 1 <= count:
            for low, high in pairwise(edges):
                yield terms[low:high], sigma[terms[[low]]], np.ones((1, high - low))
        else:
            least, most = np.log(sigma[[start, stop - 1]])
            centre, half = (most + least) / 2, (most - least) / 2
            half = max(half, 1e-6)  # sigmas that differ only by rounding
            nodes, positions = chebpts1(count), (np.log(sigma[terms]) - centre) / half
            weights = np.linalg.solve(*(chebvander(x, count - 1).T for x in (nodes, positions)))
            yield terms, np.exp(centre + half * nodes), weights


def _run_edges(values: Array) -> list[int]:
    """Where each run of equal values starts, and where the last one stops."""
    return [0, *((values[1:] != values[:-1]).nonzero()[0] + 1).tolist(), len(values)]


def _narrow(ray: Ray, start: int, stop: int, sigma: float) -> Complex:
    """ln L(s) + s for nu = 0, integrated through the saddle point. With W e^W = σ² s,

        L(s) = exp(−(W² + 2W) / 2σ²) · E exp(−W (e^σZ − 1 − σZ) / σ²).

    See Asmussen, Jensen and Rojas-Nandayapa (2016).
    """
    w = lambertw(np.exp(ray.logs(start, stop) + 2 * np.log(sigma)), tol=1e-12)
    spacing = 0.7 / (1 + 2 * sigma)  # the more sigma, the faster the integrand turns
    z = np.arange(-LAST_SCORE, LAST_SCORE, spacing)
    weights = np.exp(-(z**2) / 2)
    weights /= weights.sum()
    bend = (np.expm1(sigma * z) - sigma * z) / sigma**2
    # Most of the ray lies so near 0 that a short power series of the mean is exact.
    near = np.searchsorted(np.abs(w), SERIES_RADIUS / bend.max())
    orders = np.arange(1, SERIES_TERMS + 1)
    series = (-bend) ** orders[:, None] @ weights / orders.cumprod()
    mean_less_1 = np.concatenate(
        [np.polyval(series[::-1], w[:near]) * w[:near], expm1(-w[near:, None] * bend) @ weights]
    )
    return w * (expm1(w) - w / 2) / sigma**2 + log1p(mean_less_1)


def _wide(ray: Ray, start: int, stop: int, sigma: float) -> Complex:
    """ln L(s) for nu = 0, integrated along Im σZ = −2 lean, where exp(−s e^σZ) decays."""
    left = math.ceil(LAST_SCORE * sigma / ray.step)
    right = left + math.ceil(sigma**2 / ray.step)  # the mean comes from around Z = σ
    z = (np.arange(-left, right + 1) * ray.step - 2j * ray.lean) / sigma
    weights = np.exp(-(z**2) / 2 - LOG_ROOT_2PI) * (ray.step / sigma)
    less_1 = expm1(-np.exp(ray.logs(start - left, stop + right) - 2j * ray.lean))
    logs = log1p(np.correlate(less_1, weights.conj()))
    turns = np.rint((logs.imag[1:] - logs.imag[:-1]) / (2 * np.pi)).cumsum()
    logs.imag[1:] -= 2 * np.pi * turns
    np.maximum(logs.real, -(LAST_SCORE**2) / 2, out=logs.real)  # below this, L is only rounding
    return logs
