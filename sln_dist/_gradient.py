"""The derivatives of a value in the parameters, as the user gets them."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Generic, cast

import numpy as np

from ._estimate import EstimateArray
from ._law.sum import Sum
from ._methods.base import FrozenLaw
from ._model.model import MOST_DENSE_TERMS
from ._model.parameters import Parameters
from ._numerics.errors import BIAS, Values, joined, widened
from ._numerics.typing import Array, Indices, Tail
from ._pickling import check_format
from ._risk.gradients import Derivatives, entries, require_few_terms
from ._risk.results import Results

if TYPE_CHECKING:
    from typing_extensions import TypeVar

    # What one number for each point is. The default lets users write plain `Gradient`.
    _PerPoint = TypeVar("_PerPoint", default=Any)
else:
    from typing import TypeVar

    _PerPoint = TypeVar("_PerPoint")

_PICKLE_FORMAT = 1


class Gradient(Generic[_PerPoint]):
    """The derivatives of one method's values, with errors. Get one from ``dist.gradient``.

    Each attribute is computed when it is first read. An array of points adds leading axes. An
    entry's error is at most ``10 * rtol`` times the largest entry of the same attribute.

    Attributes
    ----------
    nu : EstimateArray
        The derivative in the mean of each term's log. For a quantile these are its `components`,
        and for a shortfall its `contributions`.
    weights : EstimateArray
        The derivative in each weight, even one of 0.
    Sigma : EstimateArray
        The symmetric G for which the value changes by ``(G * dSigma).sum()``, so a covariance
        counts twice. It is limited to 1,000 terms.
    loc : Estimate or EstimateArray
        The derivative in `loc`.
    labels : tuple or None
        The terms' names, in the order of the entries.

    Examples
    --------
    >>> from sln_dist import sum_lognormal
    >>> dist = sum_lognormal([0, 0], std=0.5, corr=0.3)
    >>> gradient = dist.gradient("sf", [3, 4, 5])
    >>> gradient.nu.shape, gradient.Sigma.stderr.shape
    ((3, 2), (3, 2, 2))
    """

    def __init__(self, dist: FrozenLaw, name: str, x: Array, tails: list[Tail]) -> None:
        self._dist, self._name, self._x, self._tails = dist, name, x.copy(), tails
        self._law = cast(Sum, dist._law)
        self.labels = self._law.parameters.labels
        with np.errstate(all="ignore"):
            self._points = [
                Derivatives(self._law, name, point, tail)
                for point, tail in zip(x.ravel().tolist(), tails, strict=True)
            ]

    @property
    def nu(self) -> EstimateArray:
        """The derivative in the mean of each term's log."""
        return self._of_terms("nu")

    @property
    def weights(self) -> EstimateArray:
        """The derivative in each weight, even one of 0."""
        return self._of_terms("weights")

    @property
    def loc(self) -> _PerPoint:
        """The derivative in `loc`."""
        return self._dist._estimate(self._entries("loc", ()), self._x.shape)

    @property
    def Sigma(self) -> EstimateArray:
        """The symmetric G with ``dV = (G * dSigma).sum()``."""
        size = len(self._law.parameters.nu)
        require_few_terms(size)
        upper = self._entries("Sigma", (size * (size + 1) // 2,))
        place = np.zeros((size, size), dtype=np.intp)
        place[np.triu_indices(size)] = np.arange(size * (size + 1) // 2)
        place = np.maximum(place, place.T)
        by_entry = ("value", "stderr", "n", "error_ratio", "is_noisy")
        square = replace(upper, **{name: getattr(upper, name)[:, place] for name in by_entry})
        return self._dist._estimate(square, (*self._x.shape, size, size), self.labels)

    def change(self, other: FrozenLaw) -> _PerPoint:
        """Return the first-order change in the value on moving to the parameters of `other`.

        Build `other` with one input slightly changed, and divide by that change, to get the
        sensitivity to any input of any constructor.

        Parameters
        ----------
        other : SumLognormal
            It must have as many terms, and the same labels in any order if both have labels. If
            its `Sigma` differs, there may be at most 1,000 terms.

        Returns
        -------
        Estimate or EstimateArray
            The change at each point. Its error counts the correlations of the derivatives.

        Examples
        --------
        >>> from sln_dist import from_asian
        >>> times = [0.25, 0.5, 0.75, 1.0]
        >>> call = from_asian(100, 0.0, 0.2, times).gradient("stop_loss", 100)
        >>> print(f"delta {call.change(from_asian(100.01, 0.0, 0.2, times)) / 0.01:.2f}")
        delta 0.52
        """
        if not isinstance(parameters := getattr(other, "_parameters", None), Parameters):
            raise TypeError(f"other must be a sum of log-normals; got {other!r:.60}.")
        steps = _steps(self._law.parameters, parameters)
        with np.errstate(all="ignore"):
            changes = [self._change(point, steps) for point in self._points]
            return self._dist._estimate(Results.stacked(changes, ()).values(np.inf), self._x.shape)

    def _change(self, point: Derivatives, steps: dict[str, Array]) -> Results:
        total = Results.zeros(self._law)
        for name, step in steps.items():
            found: Results = getattr(point, name)
            moved = np.flatnonzero(step)
            vectors = np.atleast_2d(found.vectors)[moved]
            part = step[moved] @ vectors
            part[BIAS] = np.abs(step[moved]) @ np.abs(vectors[:, BIAS])
            length = max(len(part), len(total.vectors))
            part = widened(part, length) + widened(total.vectors, length)
            total = Results(
                part, np.maximum(total.n, found.n.max()), joined(total.method, found.method)
            )
        return total

    def _of_terms(self, name: str) -> EstimateArray:
        values = self._entries(name, self._law.random.shape)
        return self._dist._estimate_of_terms(values, self._x.shape, None)

    def _entries(self, name: str, shape: tuple[int, ...]) -> Values:
        with np.errstate(all="ignore"):
            found, allowed = entries(self._law, [getattr(p, name) for p in self._points], shape)
            return found.values(allowed)

    def __repr__(self) -> str:
        return f"<gradient of {self._name}({self._x}) of {self._dist!r}>"

    def __reduce__(self) -> Any:
        return _unpickle, (_PICKLE_FORMAT, self._dist, self._name, self._x, self._tails)


def _steps(own: Parameters, other: Parameters) -> dict[str, Array]:
    """The change in each parameter that has one, laid out as its derivatives are."""
    order = _order(own, other)
    steps = {
        "nu": other.nu[order] - own.nu,
        "weights": other.weights[order] - own.weights,
        "loc": np.array([other.loc - own.loc]),
    }
    if own.Sigma.ndim + other.Sigma.ndim > 2 or (other.variances[order] != own.variances).any():
        if len(order) > MOST_DENSE_TERMS:
            require_few_terms(len(order))
        change = other.matrix[np.ix_(order, order)] - own.matrix
        steps["Sigma"] = (2 * change - np.diag(change.diagonal()))[np.triu_indices(len(order))]
    return {name: step for name, step in steps.items() if step.any()}


def _order(own: Parameters, other: Parameters) -> Indices:
    """Where each of our terms is among the other's."""
    if len(own.nu) != len(other.nu):
        raise ValueError(f"other must have {len(own.nu)} terms too; it has {len(other.nu)}.")
    if own.labels is None or other.labels is None:
        return np.arange(len(own.nu))
    places = {label: place for place, label in enumerate(other.labels)}
    if missing := [label for label in own.labels if label not in places]:
        raise ValueError(f"other must have the same labels; it lacks {missing[0]!r}.")
    return np.array([places[label] for label in own.labels])


def _unpickle(version: int, *state: Any) -> Gradient:
    """Rebuild a pickled gradient. Stored pickles name this function: do not move or rename it."""
    check_format("gradient", version, _PICKLE_FORMAT)
    return Gradient(*state)
