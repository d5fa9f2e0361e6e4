"""The sum in the user's units: the one place where x is tied to the curve's y."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np
from scipy.special import ndtri

from .._curve.band import BandFitter
from .._curve.curve import Curve
from .._curve.time_values import TimeValues
from .._engines.choice import engine_for
from .._engines.interface import Engine
from .._engines.paper.method import METHODS as PAPER_METHODS
from .._engines.paper.method import PaperMethod
from .._engines.sampling.engine import SamplingEngine
from .._inputs.options import Options
from .._model.bounds import far_end
from .._model.coordinate import Coordinate
from .._model.parameters import Parameters
from .._model.pilot import Pilot
from .._model.reduction import reduced
from .._numerics.errors import ROUNDING, Values
from .._numerics.locks import cached_property
from .._numerics.typing import Array, Tail
from .pointwise import Pointwise

LOG_OF_ZERO = -746  # the exponential of anything less rounds to 0


class Sum:
    """S = offset + sign · exp(log_unit) · (the model's sum). The methods take flat arrays."""

    def __init__(self, parameters: Parameters, options: Options) -> None:
        self.parameters, self.options, self.size = parameters, options, len(parameters.nu)
        parts = reduced(parameters)
        self.model, self.moments, self.random, self.sign, self.log_unit, self.fixed_terms = parts
        self.offset = parameters.loc + self.fixed_terms.sum()
        self.is_constant = not self.random.any()
        self._cuts: dict[tuple[int, int], float] = {}

    @cached_property
    def engine(self) -> Engine:
        return engine_for(self.model, self.options)

    @cached_property
    def coordinate(self) -> Coordinate:
        """On the whole line, the engine has a say in it."""
        return (self.model if np.isfinite(self.model.lower) else self.engine.model).coordinate

    @cached_property
    def _origin(self) -> Array:
        return self.offset + self.sign * self.scaled(self.coordinate.origin)

    @cached_property
    def sampler(self) -> SamplingEngine:
        """For conditional draws, whatever the engine."""
        return SamplingEngine(self.engine.model, self.options)

    @cached_property
    def curve(self) -> Curve:
        return Curve(BandFitter(self.engine, self.options, self.log_unit, stop_loss=False))

    @cached_property
    def time_values(self) -> TimeValues:
        """On a curve that reads the same runs, but needs no density and so can stop them sooner."""
        fitter = BandFitter(self.engine, self.options, self.log_unit, stop_loss=True)
        return TimeValues(Curve(fitter))

    @cached_property
    def _probabilities(self) -> Curve | Pointwise:
        if self.options.method in PAPER_METHODS and self.model.size > 1:
            return Pointwise(PaperMethod(self.model, self.options))
        return self.curve

    def loosened(self, rtol: float) -> Self:
        """With curves of its own, which stop this law's runs at a looser target."""
        twin = copy(self)
        twin.engine, twin.options = self.engine, replace(self.options, rtol=rtol, leeway=1.0)
        for name in ("curve", "time_values", "_probabilities"):
            vars(twin).pop(name, None)
        return twin

    @property
    def support(self) -> tuple[float, float]:
        if np.isinf(self.model.lower):
            return -np.inf, np.inf
        low, high = np.sort(self.to_x(np.array([-np.inf, np.inf])))
        return low, high

    @property
    def mean(self) -> float:
        moments = self.moments
        return float(self.offset + self.sign * self.scaled(moments.mean, moments.log_scale))

    @property
    def term_means(self) -> Array:
        """Those of the model's terms, with their weights."""
        return self.sign * self.scaled(self.model.signs, self.moments.log_means)

    @property
    def mean_errors(self) -> Array:
        """The error of `mean`, and then those of `term_means`. Closed forms have none."""
        return np.zeros(1 + self.model.size)

    def scaled(self, amount: Array | float, log_factor: Array | float = 0.0) -> Array:
        """amount · exp(log_factor), from the model's unit to the user's."""
        return np.where(amount == 0, 0.0, amount * np.exp(self.log_unit + log_factor))

    def to_y(self, x: Array) -> Array:
        """Infinite at and beyond the ends of the support."""
        if self.is_constant:
            return np.where(x >= self.offset, np.inf, np.where(np.isnan(x), np.nan, -np.inf))
        return self.coordinate.to_y(self.sign * (x - self._origin), self.log_unit)

    def to_x(self, y: Array) -> Array:
        if self.is_constant:
            return np.where(np.isnan(y), np.nan, self.offset)
        return self._origin + self.sign * self.coordinate.from_y(y, self.log_unit)

    def log_jacobian(self, y: Array) -> Array:
        """ln |dx/dy|."""
        return self.coordinate.log_jacobian(y) + self.log_unit

    def own_tail(self, tail: Tail) -> Tail:
        """The model's tail that is this one of S, and the other way round."""
        return tail if self.sign > 0 else "left" if tail == "right" else "right"

    def cut_off(self, y: Array, log_factor: float = 0.0, shift: float = 0.0) -> Array:
        """y, but infinite where the smaller tail times exp(log_factor) is proven to round to 0.

        That still holds if the tail's probit moves inward by `shift`.
        """
        depth = math.ceil(math.sqrt(2 * (max(log_factor, 0) - LOG_OF_ZERO)) + shift)
        return self.cut_at(y, depth)

    def cut_at(self, y: Array, depth: int) -> Array:
        """y, but infinite where the smaller tail is proven to be below Φ(−depth)."""
        if self.is_constant:
            return y
        for side, usual in zip((-1, 1), self._usual_range, strict=True):
            if (np.isfinite(y) & (side * y > side * usual)).any():
                if (depth, side) not in self._cuts:
                    model = self.model.with_coordinate(self.coordinate)
                    self._cuts[depth, side] = far_end(model, depth, side)
                end = max(side * self._cuts[depth, side], side * usual)
                y = np.where(side * y > end, side * np.inf, y)
        return y

    @cached_property
    def _usual_range(self) -> Array:
        """Of y, within which no bound is worth its search."""
        is_pointwise = isinstance(self._probabilities, Pointwise)  # which needs no engine
        quantiles = Pilot(self.model).quantiles if is_pointwise else self.engine.rough_quantiles
        return quantiles(np.array([-3.0, 3.0]))

    def log_tail(self, x: Array, tail: Tail, cut: bool = False) -> Values:
        """With `cut`, it is −inf where its exponential is proven to round to 0."""
        y, own = self.to_y(x), self.own_tail(tail)
        ends = (-np.inf, 0.0) if own == "left" else (0.0, -np.inf)
        y = self.cut_off(y) if cut else y
        return inside(y, lambda y: self._probabilities.log_tail(y, own), *ends)

    def tail(self, x: Array, tail: Tail) -> Values:
        return exponential(self.log_tail(x, tail, cut=True))

    def log_density(self, x: Array, cut: bool = False) -> Values:
        values, sign = self._signed_log_density(x, cut)
        return replace(values, value=np.where(sign < 0, np.nan, values.value))

    def density(self, x: Array) -> Values:
        values, sign = self._signed_log_density(x, cut=True)
        values = exponential(values)
        values.value *= sign
        return values

    def quantile(self, p: Array, tail: Tail) -> Values:
        """The x whose given tail has probability p."""
        values = self.y_quantile(p, tail, self._probabilities.quantile)
        x = self.to_x(values.value)
        error = (
            np.where(values.stderr > 0, np.exp(self.log_jacobian(values.value)), 0) * values.stderr
        )
        # Next to an end of the support, x is known to the last digit however rough y is.
        ratio = np.where(error > ROUNDING * np.abs(x), values.error_ratio, 0)
        error = np.where(values.stderr > 0, np.maximum(error, ROUNDING * np.abs(x)), values.stderr)
        return replace(values, value=x, stderr=error, error_ratio=ratio)

    def y_quantile(self, p: Array, tail: Tail, quantile: Callable[[Array], Values]) -> Values:
        probit = ndtri(p) if self.own_tail(tail) == "left" else -ndtri(p)
        return inside(probit, quantile, -np.inf, np.inf)

    def _signed_log_density(self, x: Array, cut: bool) -> tuple[Values, Array]:
        y, sign = self.to_y(x), np.ones(len(x))
        if cut:  # its mean between two floats is at most the tail over their distance
            step = np.fmin.reduce(np.spacing(np.abs(x)), where=x != 0, initial=1.0)
            y = self.cut_off(y, -np.log(step))

        def log_density(finite: Array) -> Values:
            values, sign[np.isfinite(y)] = self._probabilities.log_density(finite)
            values.value -= self.log_jacobian(finite)
            return values

        values = inside(y, log_density, -np.inf, -np.inf)
        if self.is_constant:
            values.value[x == self.offset] = np.inf
        return values, sign


def inside(keys: Array, evaluate: Callable[[Array], Values], low: float, high: float) -> Values:
    """`evaluate` at the finite keys, the exact limits at -inf and inf, and nan at nan."""
    finite = np.isfinite(keys)
    if finite.all():
        return evaluate(keys)
    found = evaluate(keys[finite])
    value = np.where(keys < 0, low, np.where(keys > 0, high, np.nan))
    error = np.where(np.isnan(keys), np.nan, 0)
    n, ratio, is_noisy = (np.zeros(len(keys), dtype) for dtype in (int, float, bool))
    value[finite], error[finite] = found.value, found.stderr
    n[finite], ratio[finite], is_noisy[finite] = found.n, found.error_ratio, found.is_noisy
    return Values(value, error, n, found.method if finite.any() else "exact", ratio, is_noisy)


def exponential(logs: Values) -> Values:
    value = np.exp(logs.value)
    error = np.where(logs.stderr == 0, 0, value * logs.stderr)
    # An error of over 1 in the log is a factor, which can lift even a value that rounds to 0.
    if (is_factor := logs.stderr > 1).any():
        error[is_factor] = np.fmin(np.exp(logs.value + logs.stderr), np.inf)[is_factor]
    error[logs.value + 5 * logs.stderr < LOG_OF_ZERO] = 0
    # A value that rounds to 0 or to 1 is right whatever its relative error.
    ratio = np.where(error > ROUNDING * value, logs.error_ratio, 0)
    return replace(logs, value=value, stderr=error, error_ratio=ratio)
