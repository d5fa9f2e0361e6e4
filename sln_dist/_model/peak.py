"""The peak of the density at 0, where the long and the short side of a sum cancel."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._numerics.typing import Array
from .coordinate import AsinhCoordinate, Coordinate

_SHARP = 0.55  # the standard deviation of the log of the width, from which it is close to a cusp
# Beyond this probit the peak is a kink, where a side that shrinks gives way to one that jumps.
_IN_TAIL, _SHARP_IN_TAIL = 2.5, 0.25
_SHOULDER = 2.0  # in y, from the usual width of the peak to where the law has left it
_LEAST_SPREAD = 1e-4  # of the sides' variances, since even a perfect hedge parts at second order


class Peak(NamedTuple):
    """A mixture of bumps whose widths are about log-normal."""

    log_width: float  # the mean of their logs
    sigma: float  # and their standard deviation
    depth: float  # roughly the size of the probit at 0

    @property
    def is_sharp(self) -> bool:
        return self.sigma > (_SHARP if self.depth < _IN_TAIL else _SHARP_IN_TAIL)

    def coordinate(self, score: float = 2.0) -> AsinhCoordinate:
        """One that resolves the bumps down to so many standard deviations below the mean.

        Further down the probit is so flat in y that a sampled slope is mostly noise.
        """
        return AsinhCoordinate(self.log_width - score * self.sigma)

    def half_width(self, coordinate: Coordinate) -> float:
        """In y."""
        return self.log_width - float(coordinate.log_jacobian(np.array(0.0))) + _SHOULDER


def peak_at_zero(
    nu: Array, variances: Array, signs: Array, times_covariance: Callable[[Array], Array]
) -> Peak:
    """From taking each side as one log-normal.

    Given that the sides are equal, their common size is again log-normal. S spreads in proportion
    to that size, so the draws in which both sides are small make the peak narrow.
    """
    # The largest of n scores is near √(2 ln n). An ordinary draw misses the mean of a wider term.
    counts = np.where(signs > 0, (signs > 0).sum(), (signs < 0).sum())
    logs = nu + np.minimum(variances, np.maximum(2 * np.log(counts), 1)) / 2
    sides = np.where(signs[:, None] == [1, -1], logs[:, None], -np.inf)
    log_sizes = np.logaddexp.reduce(sides)
    shares = np.exp(sides - log_sizes)
    covariance, difference = shares.T @ times_covariance(shares), np.array([1, -1])
    spread = max(difference @ covariance @ difference, _LEAST_SPREAD * covariance.trace(), 1e-300)
    lean = covariance[0] @ difference / spread
    mean = log_sizes[0] - np.clip(lean, 0, 1) * (difference @ log_sizes)
    variance = max(covariance[0, 0] - lean**2 * spread, 0)
    # A draw adds to the density in inverse proportion to its size, which shifts the mean.
    log_width = mean - variance + np.log(spread) / 2
    depth = abs(difference @ log_sizes) / np.sqrt(spread)
    return Peak(float(log_width), float(np.sqrt(variance)), float(depth))
