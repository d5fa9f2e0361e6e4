"""What a distribution holds, and the one way in which its methods hand out values."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._engines.monte_carlo import replicates_for
from .._estimate import Estimate, EstimateArray, estimate
from .._inputs import arguments
from .._inputs.options import Options
from .._law.interface import Law
from .._model.parameters import Groups, Labels
from .._numerics.errors import Values
from .._numerics.locks import cached_property
from .warnings import warn_if_short

if TYPE_CHECKING:  # a base of unknown type would let every misspelt attribute pass
    ScipyFrozen = object
else:
    from .._generic import ScipyFrozen

Number = float | np.integer | np.floating  # an argument that gives a scalar result


class FrozenLaw(ScipyFrozen):
    """A subclass supplies the law, and may wait with that until it is needed."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self.args: tuple[()] = ()
        self.kwds: dict[str, Any] = {}

    @cached_property
    def _law(self) -> Law:
        with np.errstate(all="ignore"):
            return self._new_law(self._options)

    def _new_law(self, options: Options) -> Law:
        raise NotImplementedError

    def _described(self, *facts: str, origin: str = "") -> str:
        """For `repr`, with the options that are not the defaults."""
        facts += tuple(self._options.stated)
        return f"<sum_lognormal{origin and f' ({origin})'}: {', '.join(facts)}>"

    def _map(
        self, function: Callable[..., Values], name: str, given: ArrayLike, *settings: Any
    ) -> Estimate | EstimateArray:
        points = arguments.points(name, given)
        with np.errstate(all="ignore"):
            return self._estimate(function(points.ravel(), *settings), points.shape)

    def _one(self, function: Callable[..., Values], *settings: Any) -> Estimate:
        with np.errstate(all="ignore"):
            return self._estimate(function(*settings), ())

    def _estimate_of_terms(
        self, values: Values, shape: tuple[int, ...], groups: Groups | None
    ) -> EstimateArray:
        labels = self._law.parameters.labels if groups is None else groups.names
        return self._estimate(values, (*shape, len(labels or self._law.parameters.nu)), labels)

    def _estimate(
        self, values: Values, shape: tuple[int, ...], labels: Labels | None = None
    ) -> Any:
        value, error, n = (np.reshape(a, shape) for a in (values.value, values.stderr, values.n))
        warn_if_short(values, self._options)
        dof = replicates_for(self._options) - 1 if n.any() or values.method == "sampled" else np.inf
        return estimate(value, error, method=values.method, n=n, dof=dof, labels=labels)
