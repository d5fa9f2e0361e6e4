"""What every engine provides: a model in, and estimates at thresholds out.

An engine is built from a `Model` and the `Options`, and works in the model's units. A result must
depend on its arguments alone, never on what was asked before. Each estimate is an *error vector*
along its last axis: the value, then one deviation for each of the engine's replicates.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar

from .._model.coordinate import Thresholds
from .._model.model import Model
from .._numerics.run import RATE
from .._numerics.typing import Array, Tail

# Of the error that is allowed: where two bands blend, biases add up and not just their squares.
BLEND_SHARE = 0.5**0.5

Result = TypeVar("Result")
# A result's error over the error that is wanted. An engine refines until this is at most 1, or
# until its work limit.
ErrorRatio = Callable[[Result], float]


@dataclass(frozen=True, eq=False)
class TailEstimates:
    """The law at the thresholds of one band, with a row for each."""

    tail: Tail  # which one `log_probability` and `log_stop_loss` describe
    log_probability: Array
    bias: Array  # a bound on the relative error that the replicates do not show
    n: int
    method: str
    # That of y, within the same `bias`. Without it, the curve differentiates the probabilities.
    log_density: Array | None = None
    # At the outermost threshold in the tail. If None or nan, the curve integrates further outward.
    log_stop_loss: Array | None = None
    effort: float = 1.0  # as a multiple of that behind the engine's first result
    work: float = 0.0  # of its own run, as a share of the work limit
    total_work: float = 0.0  # with that of the runs which lost to it
    rate: float = RATE  # the power of the work at which its error should fall
    prefers_halves: bool = False  # whether the engine would serve them at far less cost


class Goal(Protocol):
    """What the estimates of a band are wanted for."""

    @property
    def needs_stop_loss(self) -> bool: ...

    def error_ratio(self, found: TailEstimates) -> float:
        """As any `ErrorRatio`."""

    def is_futile(self, found: TailEstimates) -> bool:
        """Whether these estimates show that other thresholds are needed, so work should stop."""


@dataclass(frozen=True)
class TermMeans:
    """The mean of each signed term given an event, with a row for each term.

    A term whose mean the engine cannot vouch for gets nan.
    """

    means: Array
    bias: Array  # a bound on the absolute error that the replicates do not show
    n: int
    method: str
    slopes: Array | None = None  # rough d means / dy, which carry a quantile's error into them


@dataclass(frozen=True)
class TermProducts:
    """f(x) E[U Uᵀ | S = x], or its derivative in x, over the density f(x).

    U holds the signed terms and then 1. There is a row for each entry of the upper triangle.
    """

    products: Array
    bias: Array  # a bound on the absolute error that the replicates do not show
    log_density: Array  # of S, from the same sample
    n: int
    method: str


@dataclass(frozen=True)
class LocalScale:
    """How fast the law changes near a threshold."""

    hazard: float  # the rate in y at which the smaller tail falls
    radius: float  # the distance in y over which the probit stays close to a polynomial
    to_cusp: float  # and that to a cusp of the density, which no polynomial shows. It may be inf


class Engine(Protocol):
    model: Model
    replicates: int  # the deviations in each error vector; 0 for an engine that does not sample
    nodes: tuple[int, ...]  # the numbers of thresholds to try in a band, before it is halved
    has_cheap_bands: bool  # whether one more band costs little once another is built

    def rough_quantiles(self, probits: Array) -> Array:
        """The y where the cdf is about Φ(probits), for probits within ±3. They place the bands."""

    def rough_tails(self, at: Thresholds) -> TailEstimates:
        """The cheapest estimates across one band. They lead the way to a far quantile."""

    def tails(self, at: Thresholds, goal: Goal, allowance: float) -> TailEstimates:
        """Estimates across one band, refined until they meet the goal or are futile.

        The runs may take the `allowance`, a share of the work limit.
        """

    def term_means(
        self, y: float, tail: Tail | None, error_ratio: ErrorRatio[TermMeans], scale: LocalScale
    ) -> TermMeans:
        """The terms' means given that S is in this tail at y, or for no tail that it is at y."""

    def term_products(
        self, y: float, order: int, error_ratio: ErrorRatio[TermProducts], scale: LocalScale
    ) -> TermProducts:
        """Their products at y, or for order 1 the derivatives. These may have more replicates."""
