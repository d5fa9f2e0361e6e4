"""The nodes on which a recursion keeps one term's score, and the sum of the terms after it."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import newton
from scipy.special import expit

from ..._numerics.locks import cached_property
from ..._numerics.typing import Array
from .chain import Chain
from .focus import Focus

# Nodes. An odd number would hardly damp a sawtooth, which then swamps the tail.
STENCIL = 10
# These give about four digits at a fineness of 1, and each further digit takes 1.3 times the last.
# To set them again, vary one at a time on the calibration `chains`.
_SUM_STEP = 0.6  # between sums, in 1 / rate
_SCORE_STEP = 1.2  # the most between scores, in standard deviations given both neighbours
_TERM_STEP = 1.5  # and the most by which they move a term, in standard deviations of the sum
_MARGIN = 4.5  # standard deviations beyond the focus, to which the fineness adds
_MOST_SUMS, _MOST_ENTRIES = 2**15, 2**22  # and of a matrix, with which a recursion takes 200 MB
_MOST_LOG = 650  # of the tilt across a right tail's lattice, which a float must hold


@dataclass(frozen=True)
class Lattice:
    """Each fineness has its own steps and ends, so two lattices share none of their errors."""

    chain: Chain
    focus: Focus
    fineness: float

    @cached_property
    def step(self) -> float:
        """Between sums."""
        return _SUM_STEP / (self.focus.rate * self.fineness)

    @property
    def fits(self) -> bool:
        """In memory and in floats. If it does not, its nodes may be too many to count."""
        low, high = self._sum_ends
        if not (high - low < _MOST_SUMS * self.step and self.focus.tilt * high < _MOST_LOG):
            return False
        scores = np.ptp(self._stretched(self.score_ends))
        return bool(scores * max(scores, len(self.sums)) < _MOST_ENTRIES)

    @cached_property
    def sums(self) -> range:
        """As multiples of the step."""
        low, high = self._sum_ends
        return range(int(low / self.step) - STENCIL, int(high / self.step) + STENCIL)

    @cached_property
    def _sum_ends(self) -> tuple[float, float]:
        """After each term has lost its centre."""
        centre, std = self.focus.centres.sum(), self.focus.std
        margin = min((_MARGIN + self.fineness) * std, centre)
        low, high = self.focus.x - centre
        return min(low, 0) - margin, max(high, 0) + margin

    @cached_property
    def score_ends(self) -> Array:
        focus = self.focus
        reach = np.sqrt((_MARGIN + self.fineness) ** 2 + 2 * np.log(len(focus.centres)))
        return np.array([focus.lowest - reach, focus.highest + np.hypot(focus.depth, reach)])

    @cached_property
    def score_count(self) -> int:
        return int(np.ptp(self._stretched(self.score_ends))) + 2

    @cached_property
    def scores(self) -> tuple[Array, Array]:
        """The nodes and the weights of the trapezoidal rule in the stretched score."""
        u = self._stretched(self.score_ends[:1]) + np.arange(self.score_count)
        start = np.full(len(u), self.score_ends[1])  # the stretch is convex, so this converges
        z = newton(lambda z: self._stretched(z) - u, start, self._density, tol=1e-10, maxiter=200)
        return z, 1 / self._density(z)

    def _stretched(self, z: Array) -> Array:
        """It crowds the nodes where a term is large, since the others blur its step but little.

        A term that has outgrown the lattice needs them no closer.
        """
        even, most, offset, rate = self._stretch
        return even * z + most * np.logaddexp(0, offset + rate * z)

    def _density(self, z: Array) -> Array:
        even, most, offset, rate = self._stretch
        return even + most * rate * expit(offset + rate * z)

    @cached_property
    def _stretch(self) -> tuple[float, float, float, float]:
        chain, focus = self.chain, self.focus
        walls = max(-focus.tilt, 0) * focus.centres * chain.sigma**2
        even = np.sqrt(self.fineness * (chain.precision[0] + walls).max()) / _SCORE_STEP
        rate, length = chain.sigma.max(), len(self.sums) * self.step
        log_largest = (chain.nu + (chain.sigma - rate) * focus.depth).max()
        most = length * self.fineness / (_TERM_STEP * focus.std)
        return even, most, log_largest - np.log(length), rate
