"""The random part of the sum, in the form that the engines use."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr

from .._numerics.linalg import product, square_root
from .._numerics.locks import cached_property
from .._numerics.points import Stream, normals
from .._numerics.typing import Array
from .coordinate import Coordinate, LogCoordinate
from .peak import Peak, peak_at_zero
from .support import infimum

MOST_DENSE_TERMS = 5000  # beyond this, a matrix with d² entries is too slow to factorise
PILOT_DRAWS = 2048  # enough to place the 1% point within a tenth of a standard deviation


class Walls(NamedTuple):
    """Inequalities rows · z ≤ room, on which a model is conditioned."""

    rows: Array
    with_logs: Array  # the covariance of rows · z with the logs, in a row for each term
    room: Array


@dataclass(frozen=True, eq=False)
class Model:
    """S = Σ signs · exp(nu + A z) for standard normal z. Every term has a positive variance."""

    nu: Array
    covariance: Array  # of the logs: a matrix, or the variances of independent terms
    signs: Array
    # What the scale and the signs leave unchanged, and so is shared with models derived by those.
    _matrices: dict[str, Any] = field(default_factory=dict, repr=False)
    _fitted: Coordinate | None = field(default=None, repr=False)
    log_chance: float = 0.0  # at most that of any event on which a subclass conditions

    @classmethod
    def of(cls, nu: Array, covariance: Array) -> "Model":
        """A sum of positive terms."""
        return cls(nu, covariance, np.ones(len(nu)))

    def scaled(self, log_factor: float) -> "Model":
        return replace(self, nu=self.nu + log_factor, _fitted=None)

    def mirrored(self) -> "Model":
        """The model of −S."""
        return replace(self, signs=-self.signs, _fitted=None)

    def with_coordinate(self, coordinate: Coordinate) -> "Model":
        return replace(self, _fitted=coordinate)

    @property
    def size(self) -> int:
        return len(self.nu)

    @property
    def rank(self) -> int:
        return self.A.shape[1]

    @property
    def is_positive(self) -> bool:
        return bool(self.signs.min() > 0)

    @property
    def variances(self) -> Array:
        return self.covariance if self.covariance.ndim == 1 else self.covariance.diagonal()

    @property
    def Sigma(self) -> Array:
        if self.covariance.ndim == 2:
            return self.covariance
        if self.size > MOST_DENSE_TERMS:
            raise ValueError(
                f"This needs the covariance as a matrix, which is limited to {MOST_DENSE_TERMS:,} "
                f"terms; the sum has {self.size:,}. Only convolution and plain draws go further."
            )
        if "Sigma" not in self._matrices:
            self._matrices["Sigma"] = np.diag(self.covariance)
        return self._matrices["Sigma"]

    @property
    def A(self) -> Array:
        if "A" not in self._matrices:
            self._matrices["A"] = square_root(self.Sigma)
        return self._matrices["A"]

    @property
    def walls(self) -> Walls:
        return Walls(np.zeros((0, 0)), np.zeros((self.size, 0)), np.zeros(0))

    @property
    def draw_cost(self) -> float:
        """The work for one unconditional draw, in the units of `Integrand.cost`."""
        return 10 * self.rank + self.size * (2 + self.rank / 25)

    @cached_property
    def mean(self) -> float:
        return float(self.signs @ np.exp(self.nu + self.variances / 2))

    @cached_property
    def lower(self) -> float:
        """inf S. With a singular Sigma it can be above 0, or finite despite negative terms."""
        if self.covariance.ndim == 1 or self.signs.max() < 0:
            return 0.0 if self.is_positive else -np.inf
        if self.is_positive and self.covariance.min() >= 0:
            return 0.0
        return infimum(self.nu, self.A, self.signs)

    @cached_property
    def coordinate(self) -> Coordinate:
        if self._fitted:
            return self._fitted
        if np.isfinite(self.lower):
            return LogCoordinate(self.lower)
        return self.peak.coordinate()

    @cached_property
    def peak(self) -> Peak:
        """For a sum with terms of both signs."""
        return peak_at_zero(self.nu, self.variances, self.signs, self.times)

    @property
    def sharp_peak(self) -> Peak | None:
        return self.peak if np.isinf(self.lower) and self.peak.is_sharp else None

    def times(self, columns: Array) -> Array:
        """Sigma @ columns, which for independent terms needs no matrix."""
        if self.covariance.ndim == 1:
            return self.covariance[:, None] * columns
        return self.covariance @ columns

    @property
    def pilot_moves(self) -> Array:
        """Plain draws of ln X − nu, the same for every seed. They only steer the work."""
        if "pilot" not in self._matrices:
            points = Stream((0,), replicates=1).points(self.rank, 0, PILOT_DRAWS)
            self._matrices["pilot"] = product(self.A, normals(points, np.float32).astype(float))
        return self._matrices["pilot"]

    @property
    def lift_variances(self) -> Array:
        """How much of each variance lifts the sum in an ordinary draw.

        A heavy term owes most of its mean to jumps that dwarf the spread of its side. This
        is the variance that would give it the mean that it has without them.
        """
        if self.variances.max() <= 1:
            return np.ones(self.size)
        if "lift" not in self._matrices:
            logs, sigma = self.pilot_moves[:, :512] + self.nu[:, None], np.sqrt(self.variances)
            log_spread = np.empty(self.size)
            for side in (self.signs == sign for sign in np.unique(self.signs)):
                median, upper = np.sort(logsumexp(logs[side], axis=0))[[256, 430]]
                log_spread[side] = upper + np.log(max(-2 * np.expm1(median - upper), 1e-16))
            cut = np.minimum(np.logaddexp(0, log_spread - self.nu), 10 * sigma + sigma**2)
            log_mean = np.logaddexp(
                sigma**2 / 2 + np.log(ndtr(cut / sigma - sigma)), cut + np.log(ndtr(-cut / sigma))
            )
            self._matrices["lift"] = np.maximum(2 * log_mean, 1.0)
        return self._matrices["lift"]
