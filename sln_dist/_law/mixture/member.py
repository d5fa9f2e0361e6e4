"""One law of a mixture, and what is known of it before any run."""

from typing import Any

import numpy as np
from scipy.special import log_ndtr

from ..._model.bounds import quantile_bounds
from ..._numerics.locks import cached_property
from ..._numerics.typing import Array, Tail

ROUGH_RTOL = 0.03  # for a member that hardly matters. Its error is then still about normal
# Probits, which lie further apart as they go out, to well beyond where probabilities underflow.
_DEPTHS = np.r_[np.arange(0, 8, 0.5), np.geomspace(8, 1e3, 36)]
_PROBITS = np.r_[-_DEPTHS[:0:-1], _DEPTHS]
_LARGE = np.finfo(np.float64).max / 2  # so that differences are floats too
_KNOWN = np.arange(-3.0, 4.0)  # the probits of an engine's rough quantiles
_FAR = 8  # the probit that makes a member negligible beside most others, and is worth a search


class Member:
    def __init__(self, law: Any, weight: float) -> None:
        """`law` is both a `Sum` and a `Law`."""
        self.law, self.weight, self.is_constant = law, weight, law.is_constant

    @cached_property
    def rough(self) -> Any:
        """The same law, from the first stages of the same runs."""
        options = self.law.options
        is_cheap = self.is_closed_form or options.n or options.rtol >= ROUGH_RTOL
        return self.law if is_cheap else self.law.loosened(ROUGH_RTOL)

    @property
    def is_closed_form(self) -> bool:
        return self.law.model.size == 1 and not self.law.model.log_chance

    @cached_property
    def _rough_y(self) -> Array:
        """At the probits. Beyond the engine's, y goes on in a straight line."""
        y = self.law.engine.rough_quantiles(_KNOWN)
        beyond = _PROBITS - _PROBITS.clip(_KNOWN[0], _KNOWN[-1])
        return np.interp(_PROBITS, _KNOWN, y) + beyond * np.diff(y)[np.where(beyond < 0, 0, -1)]

    @property
    def rough_quantiles(self) -> Array:
        return self.law.to_x(self._rough_y).clip(-_LARGE, _LARGE)

    def rough_probits(self, x: Array) -> Array:
        """They are interpolated in y, since a slope in x can overflow."""
        law = self.law
        return (1 if law.is_constant else law.sign) * np.interp(
            law.to_y(x), self._rough_y, _PROBITS
        )

    def log_ceiling(self, x: Array, tail: Tail) -> Array:
        """The most that the tail's probability is proven to be."""
        law = self.law
        outward = 1 if law.own_tail(tail) == "right" else -1
        y, depths = law.to_y(x), self.rough_probits(x) * (1 if tail == "right" else -1)
        passed = (
            np.zeros(len(y), int)
            if self.is_constant
            else self._bounds[outward].searchsorted(outward * y)
        )
        ceilings = np.r_[0, log_ndtr(-_DEPTHS)][passed]
        own = np.flatnonzero((depths > _FAR) & (ceilings > log_ndtr(-_FAR)) & np.isfinite(y))
        ceilings[own[np.isinf(law.cut_at(y[own], _FAR))]] = log_ndtr(-_FAR)
        return np.where(outward * y == np.inf, -np.inf, ceilings)

    def log_density_ceiling(self, x: Array) -> Array:
        """Its mean between two floats is at most the tail over their distance."""
        tails = np.minimum(self.log_ceiling(x, "left"), self.log_ceiling(x, "right"))
        return np.fmax(tails - np.log(np.spacing(np.abs(x))), -np.inf)

    def log_stop_loss_ceiling(self, x: Array, tail: Tail) -> Array:
        """By the inequalities of Cauchy and Schwarz, and of Minkowski."""
        law, model = self.law, self.law.model
        terms = law.log_unit + np.logaddexp.reduce(
            model.nu + model.variances - model.log_chance / 2
        )
        log_norm = np.logaddexp(terms, np.log(np.abs(x - law.offset)))
        return np.fmax(self.log_ceiling(x, tail) / 2 + log_norm, -np.inf)

    @cached_property
    def _bounds(self) -> dict[int, Array]:
        """For each side, how far outward in y the tail is sure to have reached each depth."""
        model = self.law.model.with_coordinate(self.law.coordinate)
        low, high = quantile_bounds(model, -_DEPTHS, _DEPTHS)
        return {-1: np.maximum.accumulate(-low), 1: np.maximum.accumulate(high)}
