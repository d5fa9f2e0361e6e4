"""The sum given ranges for some of its terms, as users get it."""

from __future__ import annotations

from typing import Any

import numpy as np

from . import _pickling
from ._estimate import Estimate
from ._inputs.options import Options
from ._law.summaries import exact
from ._law.within import require_sampling
from ._methods.draws import Draws
from ._methods.expectations import Expectations
from ._methods.risk import RiskMeasures
from ._model.parameters import Labels, Parameters
from ._model.ranges import Ranges, binding
from ._sum_law import RangedLaw, SumLaw


# OpenTURNS knows a frozen scipy distribution by the name of its class.
class rv_continuous_frozen(Draws, Expectations, RiskMeasures):
    """The law of a sum given that some terms lie in ranges, from `SumLognormal.within`.

    It has the methods of a `SumLognormal`, but no gradients, parameters or arithmetic. Its moments
    are estimates too, and every error covers the sampling of the ranges.

    Examples
    --------
    >>> from sln_dist import from_portfolio
    >>> book = from_portfolio({"oil": 50, "gas": 30, "gold": 20}, 0.05, [0.3, 0.4, 0.15], 0.3)
    >>> book.within({"oil": (None, 0.7)})
    <sum_lognormal: 3 terms, within {'oil': (0, 0.7)}>
    """

    def __init__(self, parameters: Parameters, ranges: Ranges, options: Options) -> None:
        super().__init__(options)
        require_sampling(options)
        self._parameters, self._ranges = parameters, ranges
        with np.errstate(all="ignore"):
            self._binding = binding(parameters, ranges)

    def _new_law(self, options: Options) -> SumLaw:
        if not len(self._binding.terms):
            return SumLaw(self._parameters, options)
        return RangedLaw(self._parameters, self._binding, options)

    @property
    def probability(self) -> Estimate:
        """The chance that all the terms lie in their ranges, with its error."""
        law = self._law
        return self._one(lambda: law.probability if isinstance(law, RangedLaw) else exact(1.0))

    @property
    def labels(self) -> Labels | None:
        """The terms' names, in the order that every result follows; None if they have none."""
        return self._parameters.labels

    def __repr__(self) -> str:
        size, name = len(self._parameters.nu), self._parameters.name
        ranges = (f"{name(k)!r}: ({a:g}, {b:g})" for k, a, b in zip(*self._ranges, strict=True))
        return self._described(f"{size} term{'s' * (size > 1)}", f"within {{{', '.join(ranges)}}}")

    def __reduce__(self) -> Any:
        whole = _pickling.pack(self._parameters, self._options, "", self.random_state)
        return _unpickle, (_FORMAT, whole, tuple(self._ranges))


Within = rv_continuous_frozen
_FORMAT = 1


def _unpickle(version: int, *state: Any) -> Within:
    """Stored pickles name this function: do not move it."""
    _pickling.check_format("distribution within ranges", version, _FORMAT)
    whole, ranges = state
    parameters, options, _ = _pickling.unpack(*whole)
    return Within(parameters, Ranges(*ranges), options)
