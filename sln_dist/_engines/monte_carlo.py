"""What all Monte Carlo estimators have in common."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .._inputs.options import Options
from .._model.model import Model
from .._numerics.driver import Driver, weighted
from .._numerics.linalg import LARGEST_TILED
from .._numerics.points import REPLICATES, Stream, uniforms
from .._numerics.typing import Array, Bits, Tail
from .._numerics.workers import Workers


class Estimator(ABC):
    """An `Integrand` whose mean is the probability of one tail."""

    name: str
    tail: Tail
    dimension: int
    cost: float

    def __init__(self, model: Model) -> None:
        self.uses_blas_threads = model.A.size > LARGEST_TILED

    def unreached(self, n: float) -> Any:
        """The share of the tail that is known to lie where n points are unlikely to go."""
        return 0.0

    @abstractmethod
    def weigh(self, points: Bits) -> tuple[Array, Array]:
        """As for any `Integrand`."""


class PointEstimator(Estimator):
    """The paper's form: one threshold, with a density. `nu` is shifted to make that threshold 1."""

    score: Array  # from `push_out`

    def __init__(self, model: Model, log_x: float) -> None:
        super().__init__(model)
        self.nu = (model.nu - log_x)[:, None]

    @abstractmethod
    def scores(self, u: Array) -> tuple[Array, Array]:
        """(log_weight, z): points in the tail whose mean weight is its probability."""

    def weigh(self, points: Bits) -> tuple[Array, Array]:
        """Rows for the tail's probability and for the density of ln S."""
        log_weight, z = self.scores(uniforms(points))
        values = np.array([np.ones(len(log_weight)), np.einsum("i,ij", self.score, z)])
        return weighted(log_weight, values)


def replicates_for(options: Options) -> int:
    """The usual number of replicates, or the nearest that divides a fixed sample size."""
    if (n := options.n) is None:
        return REPLICATES
    divisors = [count for count in range(20, 65) if n % count == 0]
    return min(divisors, key=lambda k: abs(k - REPLICATES), default=min(n, REPLICATES))


def driver_for(options: Options) -> Driver:
    stream = Stream((options.entropy,), options.qmc, replicates_for(options))
    return Driver(stream, Workers(options.workers, options.progress))


def fixed_count(options: Options, driver: Driver) -> int | None:
    """Points of each replicate, if the sample size is fixed."""
    return options.n and -(-options.n // driver.stream.replicates)
