"""Moments of the sum in closed form."""

from itertools import chain, combinations_with_replacement
from math import comb

import numpy as np
from scipy.special import gammaln

from .._numerics.linalg import shares
from .._numerics.typing import Array
from .model import Model

_MOST_PRODUCTS = 4e10  # multiplications for the one sum of the kurtosis that takes d⁴
_LEAST_CLIQUES = 32  # that are sampled beyond that, for an error that is itself known
_MOST_FACTORS = 4_000_000  # in all the monomials of a raw moment


class Moments:
    """Of S in units of exp(log_scale), the sum of the sizes of the terms' means.

    With p those means and C = exp(Sigma) − 1, the k-th cumulant is a sum over the connected graphs
    on k terms, with a factor p for a vertex and C for an edge. Unlike differences of raw moments,
    this keeps its accuracy for tiny variances.
    """

    def __init__(self, model: Model) -> None:
        self._model, self._is_independent = model, model.covariance.ndim == 1
        self.log_means = model.nu + model.variances / 2
        self.log_scale = float(np.logaddexp.reduce(self.log_means))
        self._p = model.signs * shares(self.log_means)
        self.mean = 1.0 if model.is_positive else float(self._p.sum())

    def _graph_factors(self) -> tuple[Array, Array]:
        return self._p, np.expm1(self._model.covariance)

    def variance(self) -> np.float64:
        # A NumPy float, because powers of Python's raise an error on overflow.
        p, C = self._graph_factors()
        variance = p**2 @ C if self._is_independent else p @ C @ p
        return np.float64(np.inf if np.isnan(variance) else np.maximum(variance, 0))

    def cancels(self, tolerance: float) -> bool:
        """Whether the sum keeps no more than this share of its terms' own variances."""
        return bool(
            self.variance() < tolerance * self._p**2 @ np.expm1(self._model.variances) < np.inf
        )

    def skewness(self) -> float:
        p, C = self._graph_factors()
        if self._is_independent:
            return self._standardised(p**3 @ (C**2 * (3 + C)), 3)
        paths, triangles = p @ (C @ p) ** 2, p @ ((C * p) @ C * C) @ p
        return self._standardised(3 * paths + triangles, 3)

    def kurtosis(self, rng: np.random.Generator) -> tuple[float, float]:
        """The excess kurtosis and its standard error, which is 0 up to about 450 terms."""
        p, C = self._graph_factors()
        if self._is_independent:
            return self._standardised(p**4 @ (C**3 * (16 + C * (15 + C * (6 + C)))), 4), 0.0
        arm, bridge = C @ p, (C * p) @ C
        trees = 4 * p @ arm**3 + 12 * (p * arm) @ C @ (p * arm)
        cycles, paws = 3 * p @ bridge**2 @ p, 12 * (p * arm) @ (bridge * C) @ p
        diamonds = 6 * p @ (bridge**2 * C) @ p

        def clique(term: int) -> float:
            q = p * C[term]
            return float(q @ ((C * q) @ C * C) @ q)

        affordable = max(int(_MOST_PRODUCTS / len(p) ** 3), _LEAST_CLIQUES)
        if affordable >= len(p):
            cliques, error = p @ [clique(term) for term in range(len(p))], 0.0
        else:
            odds = np.abs(p) * (np.abs(C) @ np.abs(p)) ** 3 + (p**4 * C.diagonal() ** 6)
            odds /= odds.sum()
            picked = rng.choice(len(p), affordable, p=odds)
            terms, repeats = np.unique(picked, return_inverse=True)
            draws = np.array([clique(k) * p[k] / odds[k] for k in terms.tolist()])[repeats]
            cliques, error = draws.mean(), draws.std(ddof=1) / np.sqrt(affordable)
        kurtosis = self._standardised(trees + cycles + paws + diamonds + cliques, 4)
        return kurtosis, self._standardised(error, 4) if np.isfinite(kurtosis) else 0.0

    def _standardised(self, cumulant: Array | float, order: int) -> float:
        # Overflow, from a sigma above about 10, can leave nan where it met a zero or itself.
        if not np.isfinite(cumulant):
            return np.inf * self._model.signs[self._model.variances.argmax()] ** order
        return float(cumulant / self.variance() ** (order / 2))

    def has_monomials(self, order: int) -> bool:
        """Whether the multinomial expansion of this power is short enough to sum."""
        return comb(self._model.size + order - 1, order) * order <= _MOST_FACTORS

    def monomials(self, order: int) -> tuple[Array, Array]:
        """The signs and the logs of the sizes of the parts of E S^order, in the model's unit."""
        model = self._model
        if order == 0:
            return np.ones(1), np.zeros(1)
        monomials = chain.from_iterable(combinations_with_replacement(range(model.size), order))
        terms = np.fromiter(monomials, dtype=np.intp).reshape(-1, order).T
        logs = gammaln(order + 1) + self.log_means[terms].sum(axis=0)
        for j in range(order):
            logs += model.Sigma[terms[:j], terms[j]].sum(axis=0)
            logs -= np.log((terms[: j + 1] == terms[j]).sum(axis=0))
        return model.signs[terms].prod(axis=0), logs
