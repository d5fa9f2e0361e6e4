"""The independent parts of a sum, and the steps that combine them."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..._numerics.locks import cached_property
from ..._numerics.typing import Array
from .inversion import RAYS, Inversion


@dataclass(eq=False)
class Part:
    """A random variable. Unless it is signed, its density is that of its log."""

    log_mean: float  # of the sum of the sizes of its terms
    log_variance: float
    height: int = 0  # how many steps must come before it, one after another
    copies: int = 0  # how often it occurs in the whole sum
    terms: list[int] = field(default_factory=list)  # those that are in none of its operands

    @property
    def rounding(self) -> float:
        """The error that the rounding of its log makes in its log-density, a few scores out."""
        log_width = min(self.log_variance / 2 - self.log_mean, 0)
        return 4 * math.ulp(1 + abs(self.log_mean)) * math.exp(-log_width)


class LogNormal(Part):
    """exp(nu + sigma Z)."""

    def __init__(self, nu: float, variance: float) -> None:
        log_mean = nu + variance / 2
        super().__init__(log_mean, 2 * log_mean + _log_expm1(variance))
        self.nu, self.sigma = nu, math.sqrt(variance)


class Pool(Part):
    """Many independent log-normals, added all at once through their Laplace transforms.

    They come sorted, so that equal ones are neighbours.
    """

    def __init__(self, terms: list[int], nu: Array, variances: Array) -> None:
        log_means = nu + variances / 2
        top = log_means.max()
        means = np.exp(log_means - top)
        log_variance = 2 * top + np.log(means**2 @ np.expm1(variances))
        super().__init__(top + np.log(means.sum()), log_variance, terms=terms)
        self._nu, self._sigma = nu, np.sqrt(variances)
        self.kinds = 1 + np.count_nonzero((np.diff(nu) != 0) | (np.diff(variances) != 0))

    @cached_property
    def inversions(self) -> list[Inversion]:
        """One for each grid."""
        return [Inversion(self._nu, self._sigma, ray) for ray in RAYS]


class Step(Part):
    first: Part
    second: Part


class Sum(Step):
    """first + second."""

    def __init__(self, first: Part, second: Part) -> None:
        super().__init__(
            np.logaddexp(first.log_mean, second.log_mean),
            np.logaddexp(first.log_variance, second.log_variance),
            max(first.height, second.height) + 1,
        )
        self.first, self.second = first, second


class Difference(Sum):
    """first − second, which is signed."""


class Product(Step):
    """(constant + first) · second, where second = exp(sigma Z)."""

    def __init__(self, log_constant: float, first: Part, variance: float) -> None:
        log_mean = np.logaddexp(log_constant, first.log_mean) + variance / 2
        spreads = first.log_variance + 2 * variance, 2 * log_mean + _log_expm1(variance)
        super().__init__(log_mean, np.logaddexp(*spreads), first.height + 1)
        self.log_constant, self.first, self.second = log_constant, first, LogNormal(0, variance)
        self.sigma = math.sqrt(variance)


class SignedProduct(Product):
    """A product with no constant, whose first operand is signed."""


def _log_expm1(x: float) -> float:
    return x + math.log(-math.expm1(-x))
