"""One of the paper's methods: that estimator at each point, with no curve in between."""

from collections.abc import Callable
from functools import cache
from operator import attrgetter

import numpy as np
from scipy.optimize import brentq

from .._engines.paper.method import PaperMethod, PointEstimate
from .._engines.paper.sequential import push_out
from .._model.pilot import Pilot
from .._numerics.errors import Values, allowed_error, stderr
from .._numerics.typing import Array, Tail

Error = Callable[[PointEstimate], float]

_MARGIN = 0.9  # of rtol
_BLIND = 0.7  # the relative error of a run that met the event with two points or fewer
_TAIL_ERROR: Error = attrgetter("tail_error")
_DENSITY_ERROR: Error = attrgetter("density_error")


class Pointwise:
    """Has the same methods as `Curve`."""

    def __init__(self, method: PaperMethod) -> None:
        self._method, self._options = method, method.options

    def log_tail(self, y: Array, tail: Tail) -> Values:
        found = [self._estimate(point, _TAIL_ERROR) for point in y]
        logs = [each.log_probability(tail) for each in found]
        return self._values(found, [v[0] for v in logs], list(map(stderr, logs)), _TAIL_ERROR)

    def log_density(self, y: Array) -> tuple[Values, Array]:
        """The log of the size of the density of y, and its sign: a push-out can be negative."""
        if np.isnan(push_out(self._method.model.A)).any():
            raise ValueError(
                f"method={self._options.method!r} has no density for this singular Sigma: its "
                "push-out estimator needs a direction that scales all terms alike. "
                "Use method='auto'."
            )
        found = [self._estimate(point, _DENSITY_ERROR) for point in y]
        logs = [np.fmax(each.log_tail[0] + np.log(abs(each.hazard[0])), -np.inf) for each in found]
        signs = np.array([-1.0 if each.hazard[0] < 0 else 1.0 for each in found])
        return self._values(found, logs, list(map(_DENSITY_ERROR, found)), _DENSITY_ERROR), signs

    def quantile(self, probit: Array) -> Values:
        roots = [self._root(g) for g in probit]
        errors = [stderr(found.probit) / slope for _, found, slope in roots]
        return self._values([r[1] for r in roots], [r[0] for r in roots], errors, _TAIL_ERROR)

    def _root(self, probit: float) -> tuple[float, PointEstimate, float]:
        """Where the estimate reaches the probit, the estimate there, and its slope."""
        low, centre, high = Pilot(self._method.model).quantiles(np.array([-1.0, 0.0, 1.0]))
        width = max((high - low) / 2, 1e-13)

        @cache
        def miss(y: float) -> float:
            return float(np.clip(self._estimate(y, None).probit[0] - probit, -1e6, 1e6))

        # Pilot runs find the place; full runs on the same random numbers then settle it.
        y = _crossing(miss, centre, width, 1e-3 * width)
        step = 0.1 * width
        slope = max((miss(y + step) - miss(y - step)) / (2 * step), 1e-3 / width)
        full = cache(lambda y: self._estimate(y, _TAIL_ERROR))
        noise = max(np.fmin(stderr(full(y).probit), 1.0), 1e-10) / slope
        reach = abs(np.clip(full(y).probit[0] - probit, -1, 1)) / slope + noise
        y = _crossing(
            lambda y: np.clip(full(y).probit[0] - probit, -1e6, 1e6), y, 1.5 * reach, 0.01 * noise
        )
        return y, full(y), slope

    def _estimate(self, y: float, error: Error | None) -> PointEstimate:
        """One that is accurate in the given respect, or else a pilot's."""
        return self._method.estimate(
            float(y), lambda found: self._ratio(found, error) / _MARGIN if error else 0.0
        )

    def _ratio(self, found: PointEstimate, error: Error) -> float:
        allowed = allowed_error(self._options.rtol, min(abs(found.probit[0]), 1e30))
        return float(np.fmin(error(found) / allowed, np.inf))

    def _values(
        self, found: list[PointEstimate], values: list[float], errors: list[float], error: Error
    ) -> Values:
        blind = np.array([each.tail_error > _BLIND for each in found], dtype=bool)
        ratios = [self._ratio(each, error) for each in found]
        stated, ratio = (np.where(np.isnan(a) | blind, np.inf, a) for a in (errors, ratios))
        n = np.array([each.n for each in found], dtype=np.int64)
        return Values(np.array(values), stated, n, self._options.method, ratio)


def _crossing(rising: Callable[[float], float], start: float, step: float, xtol: float) -> float:
    """A root of a rising function, bracketed by steps that double."""
    step = -step if rising(start) > 0 else step
    for _ in range(60):
        if (rising(start + step) > 0) == (step > 0):
            root, search = brentq(
                rising, start, start + step, xtol=xtol, full_output=True, disp=False
            )
            if search.converged:
                return float(root)
            break
        start, step = start + step, 2 * step
    raise ValueError("This method cannot resolve that quantile; use method='auto'.")
