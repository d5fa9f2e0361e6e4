"""Turn what the user gave into the clean parameters of a sum of log-normals."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from ._covariance import read_covariance
from ._terms import Labels, Terms, real_number
from ._typing import Array


@dataclass(frozen=True, eq=False)
class Parameters:
    """The law of ``loc + weights @ X`` with ``ln X ~ N(nu, Sigma)``, in read-only arrays."""

    nu: Array
    Sigma: Array
    weights: Array
    loc: float
    labels: Labels | None

    def __post_init__(self) -> None:
        for array in (self.nu, self.Sigma, self.weights):
            array.flags.writeable = False


def parse(nu: ArrayLike, Sigma: ArrayLike, weights: ArrayLike | None, loc: float) -> Parameters:
    """Check, align and copy the arguments of `sum_lognormal`. Its own output passes unchanged."""
    terms = Terms(nu=nu, Sigma=Sigma, weights=1.0 if weights is None else weights, matrix="Sigma")
    return assemble(terms, terms.vector("nu"), read_covariance(terms, "Sigma"), loc, spread="Sigma")


def assemble(
    terms: Terms, nu: Array, Sigma: Array, loc: float, *, spread: str, weights: str = "weights"
) -> Parameters:
    """Complete a valid `nu` and `Sigma` with the weights in `terms`, and check the whole.

    `spread` and `weights` name the user's arguments that set the variances and the weights.
    """
    terms.require(
        terms[weights] >= 0,
        weights,
        "must be non-negative",
        "Differences of log-normals are not supported; a fixed amount of either sign goes in loc.",
    )
    amounts = terms.vector(weights)
    if not Sigma.diagonal()[amounts > 0].any():
        raise ValueError(
            f"The sum is a constant, not a distribution: every term has a zero in {spread} or in "
            f"{weights}. At least one term must be positive in both."
        )
    return Parameters(nu, Sigma, amounts, real_number("loc", loc), terms.labels)
