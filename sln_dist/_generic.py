"""The `rv_continuous` behind a frozen sum, for libraries that reach for `.dist`."""

from typing import Any

import numpy as np
from scipy.stats import rv_continuous, uniform

# scipy gives the class of its frozen distributions no public name.
ScipyFrozen: Any = type(uniform())


def _plain(name: str) -> Any:
    return lambda self, x: np.asarray(getattr(self._frozen, name)(x))


class sum_lognormal_gen(rv_continuous):
    """One particular sum of log-normals, with no shape parameters. Its values are plain floats."""

    def __init__(self, frozen: Any, **settings: Any) -> None:
        self._frozen = frozen
        super().__init__(**settings)

    def _updated_ctor_param(self) -> dict[str, Any]:
        return {**super()._updated_ctor_param(), "frozen": self._frozen}

    def _shape_info(self) -> list[Any]:
        return []

    _pdf, _cdf, _sf, _ppf, _isf = map(_plain, ("pdf", "cdf", "sf", "ppf", "isf"))
    _logpdf, _logcdf, _logsf = map(_plain, ("logpdf", "logcdf", "logsf"))

    def _rvs(self, size: Any = None, random_state: Any = None) -> Any:
        return self._frozen.rvs(size, random_state)

    def _stats(self, moments: str = "mvsk") -> tuple[float | None, ...]:
        return tuple(float(self._frozen.stats(m)) if m in moments else None for m in "mvsk")

    def _munp(self, n: Any) -> Any:
        return np.vectorize(lambda order: float(self._frozen.moment(order)), otypes="d")(n)[()]

    def _entropy(self) -> float:
        return float(self._frozen.entropy())
