"""The stop-loss of a chain's sum, from its last term back to its first.

With Cᵢ(z, r) the mean by which the terms from i on add up to beyond r, given that Zᵢ = z,

    Cᵢ(z, r) = E[Cᵢ₊₁(Zᵢ₊₁, r − Xᵢ(z)) | Zᵢ = z].

The mean is a matrix product, and the shift in r an interpolation. That is local, so unlike a
Fourier transform it keeps the relative accuracy of a tail. Each term counts from its centre, and
what is kept is C · exp(θr). The tail and the density are the first two derivatives of C.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import BSpline, make_interp_spline

from ..._numerics.linalg import product
from ..._numerics.normal import log_phi
from ..._numerics.typing import Array, Indices
from .lattice import STENCIL, Lattice

_HALF = STENCIL // 2
_TAPS = np.arange(-_HALF, _HALF)
_LAGRANGE = np.linalg.inv(np.vander(_TAPS.astype(float)))  # each tap's polynomial, in a column
_ABSCISSAE, _WEIGHTS = np.polynomial.legendre.leggauss(STENCIL)
_BATCH = 64  # terms whose shifts are prepared at once, which bounds the memory
_KERNELS = 8  # that are kept, enough for the gaps in a calendar
_TINY, _NEGLIGIBLE = 1e-30, 1e-280  # at which C is scaled up, and a kernel's entry is dropped


class Shift(NamedTuple):
    """What one term does to r, with a row for each score."""

    size: Array  # of the term, less its centre
    excess: Array  # of that over the lattice's whole length
    nearest: Indices  # to the rest of the shift, in steps
    stencil: Array


def work(lattice: Lattice) -> float:
    """In the units of `Integrand.cost`. To fit it again, time a few dozen recursions."""
    scores = lattice.score_count
    return lattice.chain.nu.size * (2.5e4 + scores * len(lattice.sums) * (11 + scores / 16))


def log_stop_loss(lattice: Lattice) -> BSpline | None:
    """As a function of x, between the focus's thresholds. None if ripples reach down to 0."""
    chain, focus, (z, weights) = lattice.chain, lattice.focus, lattice.scores
    r, count = lattice.step * np.array(lattice.sums), len(lattice.sums)

    @lru_cache(_KERNELS)
    def kernel(link: float) -> Array:
        spread = np.sqrt(1 - link**2)
        entries = np.exp(log_phi((z - link * z[:, None]) / spread)) * (weights / spread)
        return np.where(entries > _NEGLIGIBLE, entries, 0)

    # Each row has room on both sides for the longest shift.
    room, rows = count + STENCIL, np.arange(len(z))
    padded, moved = np.zeros((len(z), count + 2 * room)), np.empty((len(z), count + STENCIL - 1))
    windows = sliding_window_view(padded, moved.shape[1], axis=1)
    taps, inner = sliding_window_view(moved, count, axis=1), padded[:, room:-room]
    below = r[0] - lattice.step * np.arange(room, 0, -1)
    inner[:], means, log_unit = _of_no_terms(lattice), 0 * z, 0.0
    for link, shift in zip([*chain.links[::-1], 0.0], _shifts(lattice), strict=True):
        if focus.tail == "right":  # the sum is sure to exceed so low an r
            gaps = (means + shift.excess)[:, None] - below
            np.multiply(gaps, np.exp(focus.tilt * below), out=padded[:, :room])
            means = product(kernel(link), (means + shift.size)[:, None])[:, 0]
        moved[:] = windows[rows, room - _HALF + shift.nearest]
        losses = np.einsum("ik,ikj->ij", shift.stencil, taps)
        if (top := losses.max()) < _TINY:
            losses /= top
            log_unit += np.log(top)
        inner[:] = product(kernel(link), losses)

    x = r + focus.centres.sum()
    first, last = x.searchsorted(focus.x)
    kept = slice(first - _HALF - 1, last + _HALF + 1)
    logs = (np.log(inner[0]) + log_unit - focus.tilt * r)[kept]
    return make_interp_spline(x[kept], logs, k=STENCIL - 1) if np.isfinite(logs).all() else None


def _shifts(lattice: Lattice) -> Iterator[Shift]:
    """For each term, from the last."""
    chain, focus, step = lattice.chain, lattice.focus, lattice.step
    longest = (len(lattice.sums) + _HALF) * step
    for terms in np.array_split(np.arange(len(chain.nu))[::-1, None], len(chain.nu) // _BATCH + 1):
        sizes = np.exp(chain.nu[terms] + chain.sigma[terms] * lattice.scores[0])
        sizes -= focus.centres[terms]
        clipped = np.clip(sizes, -longest, longest)
        nearest, stencils = _stencils(-clipped / step)
        stencils *= np.exp(focus.tilt * clipped)[..., None]
        yield from map(Shift, sizes, sizes - clipped, nearest, stencils)


def _stencils(places: Array) -> tuple[Indices, Array]:
    """The node nearest each place, and the weights of the taps about it that interpolate there."""
    nearest = np.ceil(places)
    weights = np.vander((places - nearest).ravel(), STENCIL) @ _LAGRANGE
    return nearest.astype(np.intp), weights.reshape(*places.shape, STENCIL)


def _of_no_terms(lattice: Lattice) -> Array:
    """The kink at r = 0, as the weights that integrate it against a smooth density."""
    focus, count = lattice.focus, len(lattice.sums)
    # The cells are halves of a step, since the stencil changes midway between two nodes.
    lengths = np.arange(0, count, 0.5)[:, None] + (_ABSCISSAE + 1) / 4
    places = -lengths if focus.tail == "right" else lengths
    nearest, stencils = _stencils(places)
    heights = _WEIGHTS / 4 * lattice.step * lengths * np.exp(focus.tilt * lattice.step * places)
    nodes = nearest[..., None] + _TAPS - lattice.sums.start
    inside = (nodes >= 0) & (nodes < count)
    return np.bincount(nodes[inside], (stencils * heights[..., None])[inside], count)
