"""All that the public methods know of a distribution.

A new kind of distribution is a class with these members, behind a subclass of the public methods.
Arguments are checked and flat, and may hold nan or ±inf. Values are in the user's units, and each
depends on its own argument alone. The caller has turned off NumPy's warnings.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._model.parameters import Groups, Parameters
from .._numerics.errors import Values
from .._numerics.typing import Array, Tail

Baseline = float | Literal["mean"]  # from which each X is measured


@dataclass
class Sample:
    logs: Array  # of the terms' sizes, with a column for each draw
    exact: bool
    acceptance_rate: float
    effective_size: float


class NoIntegralError(ArithmeticError):
    """The function has no finite mean, or was 0 wherever it was tried."""

    def __init__(self, values: Values) -> None:
        self.values = values


class Law(Protocol):
    @property
    def support(self) -> tuple[float, float]: ...

    @property
    def size(self) -> int:
        """The most terms that one draw takes."""

    def tail(self, x: Array, tail: Tail) -> Values: ...
    def log_tail(self, x: Array, tail: Tail) -> Values: ...
    def density(self, x: Array) -> Values: ...
    def log_density(self, x: Array) -> Values: ...
    def quantile(self, p: Array, tail: Tail) -> Values: ...
    def stop_loss(self, x: Array, tail: Tail) -> Values: ...
    def expected_shortfall(self, q: Array, right: np.ndarray) -> Values: ...
    def draws(self, count: int, rng: Any) -> Array: ...
    def moment(self, order: int) -> Values: ...
    def entropy(self) -> Values: ...

    def statistic(self, name: str) -> Values:
        """One of scipy's "m", "v", "s" and "k", or "std"."""

    def expect(
        self, f: Callable[[float], float], lb: float, ub: float, given: bool, breaks: ArrayLike, /
    ) -> Values:
        """The mean of f(S) between the limits, or given that S is between them.

        It raises `NoIntegralError` where no error can be vouched for.
        """

    # The rest speak of the terms.

    @property
    def parameters(self) -> Parameters:
        """The public methods read only the terms' number and labels."""

    def components(self, q: Array, groups: Groups | None, baseline: Baseline) -> Values: ...
    def contributions(
        self, q: Array, right: np.ndarray, groups: Groups | None, baseline: Baseline
    ) -> Values: ...
    def scenarios(self, x: float, tail: Tail, count: int, exact: bool, state: Any) -> Sample: ...
    def most_likely_logs(self, x: float) -> Array: ...
