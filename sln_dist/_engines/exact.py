"""One term, whose law is known in closed form. It is also the shortest example of an engine."""

import numpy as np
from scipy.special import log_ndtr

from .._model.coordinate import Thresholds
from .._model.model import Model
from .._numerics.normal import log_phi
from .._numerics.typing import Array, Tail
from .interface import ErrorRatio, Goal, LocalScale, TailEstimates, TermMeans, TermProducts


class ExactEngine:
    replicates = 0
    nodes: tuple[int, ...] = (2,)  # the probit is a straight line
    has_cheap_bands = True

    def __init__(self, model: Model) -> None:
        self.model = model
        self._nu, self._sigma = float(model.nu[0]), float(np.sqrt(model.variances[0]))

    def rough_quantiles(self, probits: Array) -> Array:
        return self._nu + self._sigma * probits

    def tails(self, at: Thresholds, goal: Goal, allowance: float) -> TailEstimates:
        return self.rough_tails(at)

    def rough_tails(self, at: Thresholds) -> TailEstimates:
        z = (at.y - self._nu) / self._sigma
        tail: Tail = "left" if z.sum() < 0 else "right"
        log_probability = log_ndtr(z if tail == "left" else -z)
        return TailEstimates(tail, log_probability[:, None], np.zeros(len(z)), 0, "exact")

    def term_means(
        self, y: float, tail: Tail | None, error_ratio: ErrorRatio[TermMeans], scale: LocalScale
    ) -> TermMeans:
        log_mean, z = y, (y - self._nu) / self._sigma
        if tail is not None:
            sign = 1 if tail == "left" else -1
            log_mean = self._nu + self._sigma**2 / 2
            log_mean += log_ndtr(sign * (z - self._sigma)) - log_ndtr(sign * z)
        return TermMeans(np.exp([[log_mean]]), np.zeros(1), 0, "exact")

    def term_products(
        self, y: float, order: int, error_ratio: ErrorRatio[TermProducts], scale: LocalScale
    ) -> TermProducts:
        x, z = np.exp(y), (y - self._nu) / self._sigma
        powers = np.array([2, 1, 0])
        products = x**powers * (1 if order == 0 else (powers - 1 - z / self._sigma) / x)
        log_density = np.array([log_phi(z) - np.log(self._sigma) - y])
        return TermProducts(products[:, None], np.zeros(3), log_density, 0, "exact")
