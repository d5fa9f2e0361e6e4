"""Recognise a sum whose logs, in the order given, each depend on the one before alone."""

from dataclasses import dataclass

import numpy as np

from ..._model.model import Model
from ..._numerics.typing import Array

_MOST_MISMATCH = 1e-12  # of a correlation
_DECIMALS = 14  # of the links, so that those which differ by rounding share a kernel
# With fewer independent terms in effect, their sum is too skewed for an even lattice, and most of
# its variance lies along a few axes, which sampling covers well.
_LEAST_TERMS = 5


@dataclass(frozen=True, eq=False)
class Chain:
    """ln Xᵢ = nuᵢ + sigmaᵢ Zᵢ, for standard normal Z. Zᵢ and Zᵢ₊₁ have the correlation linksᵢ."""

    nu: Array
    sigma: Array
    links: Array
    mismatch: float  # the most that a correlation of the model differs from the chain's
    means: Array  # of the terms
    std: float  # of their sum

    @property
    def spread(self) -> float:
        """The σ of the log-normal with the sum's mean and variance."""
        return float(np.sqrt(np.log1p((self.std / self.means.sum()) ** 2)))

    @property
    def precision(self) -> tuple[Array, Array]:
        """That of the scores: its diagonal, and the entries beside it."""
        beside = -self.links / (1 - self.links**2)
        pulls = np.r_[0, -self.links * beside, 0]
        return 1 + pulls[:-1] + pulls[1:], beside


def chain_of(model: Model) -> Chain | None:
    """If the model is a long one of positive terms, with no negative link."""
    if not model.is_positive or model.size < _LEAST_TERMS or model.covariance.ndim == 1:
        return None
    sigma = np.sqrt(model.variances)
    links = np.round(model.Sigma.diagonal(1) / sigma[1:] / sigma[:-1], _DECIMALS)
    if links.min() < 0 or links.max() >= 1:
        return None
    mismatch, row = 10.0**-_DECIMALS, np.ones(1)
    for i, link in enumerate(links, 1):
        row = np.r_[link * row, 1]
        mismatch = max(
            mismatch, np.abs(model.Sigma[i, : i + 1] / sigma[: i + 1] / sigma[i] - row).max()
        )
        if mismatch > _MOST_MISMATCH:
            return None
    means, growth = np.exp(model.nu + model.variances / 2), np.expm1(model.Sigma)
    std = float(np.sqrt(means @ growth @ means))
    if not _LEAST_TERMS * std**2 < (means @ np.sqrt(growth.diagonal())) ** 2 < np.inf:
        return None
    return Chain(model.nu, sigma, links, mismatch, means, std)
