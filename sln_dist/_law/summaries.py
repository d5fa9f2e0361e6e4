"""One-number summaries of the sum: moments, expectations and entropy."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import comb

import numpy as np
from numpy.typing import ArrayLike

from .._numerics.errors import BIAS, Values, is_noisy, joined, ratio_of, stderr
from .._numerics.typing import Array
from .expectation import Expectation, Integral
from .interface import NoIntegralError
from .sum import Sum

_KURTOSIS_BRANCH = 4
_MOST_CANCELLATION = 1e5  # among the parts of a closed form, which still leaves ten digits
_CONVERGED = 1e-12  # a quadrature this close leaves only the last digits of a closed form in doubt
_GAP = 0.9e-4  # the most probability between two values of a user's function, so 1e-4 is found


def exact(value: float | Array) -> Values:
    return Values(np.array(value), np.zeros(np.shape(value)))


def standard_deviation(law: Sum) -> float:
    return float(law.scaled(1.0, law.moments.log_scale + np.log(law.moments.variance()) / 2))


def skewness(law: Sum) -> float:
    return np.nan if law.is_constant else law.sign * law.moments.skewness()


def kurtosis(law: Sum) -> Values:
    if law.is_constant:
        return exact(np.nan)
    rng = np.random.default_rng((law.options.entropy, _KURTOSIS_BRANCH))
    value, error = law.moments.kurtosis(rng)
    return Values(np.array(value), np.array(error), method="sampled" if error else "exact")


def statistic(law: Sum, name: str) -> Values:
    if name in "ms":
        return exact(law.mean if name == "m" else skewness(law))
    if name == "k":
        return kurtosis(law)
    return exact(np.float64(standard_deviation(law)) ** (2 if name == "v" else 1))


def moment(law: Sum, order: int) -> Values:
    """E S^order: a closed form where it is short and does not cancel, else an integral."""
    mean, spread = np.float64(law.mean), np.float64(standard_deviation(law))
    if law.is_constant:
        return exact(mean**order)
    if order <= 4:
        central = [1.0, 0.0, 1.0, skewness(law) if order > 2 else 0.0, 0.0]
        fourth = kurtosis(law) if order == 4 else exact(0.0)
        central[4] = float(fourth.value) + 3
        parts = [
            comb(order, k) * central[k] * spread**k * mean ** (order - k)
            for k in range(order + 1)
            if central[k]
        ]
        error = fourth.stderr * spread**4 if fourth.stderr else fourth.stderr
        return Values(np.array(sum(parts)), error, method=fourth.method)
    if law.moments.has_monomials(order):
        terms = np.concatenate(
            [_binomial_terms(law, order, k) for k in (range(order + 1) if law.offset else [order])]
        )
        if not np.abs(terms).sum() > _MOST_CANCELLATION * abs(terms.sum()):
            return exact(terms.sum())
    one_term = order * (law.log_unit + law.model.nu) + order**2 * law.model.variances / 2
    if np.exp(one_term.max()) == np.inf:
        return exact(np.inf * (law.sign * law.model.signs[one_term.argmax()]) ** order)
    return power(law, order)


def power(law: Sum, order: int, centre: float = 0.0, unit: float = 1.0) -> Values:
    """The mean of ((S − centre) / unit)^order, along the curve."""
    powers = Expectation(
        law.curve, lambda y: ((law.to_x(y) - centre) / unit) ** order, law.options.entropy
    )
    return _values(law, powers.between(-np.inf, np.inf), 1)


def from_moments(name: str, found: list[Values], moments: Callable[[Array], Array]) -> Values:
    """A statistic other than the mean, and the sum of the errors that estimates bring to it.

    `moments` turns their values into the first four moments about any one point.
    """

    def of(values: Array) -> float:
        shift, second, third, fourth = moments(values)
        variance = second - shift**2
        if name in ("v", "std"):
            return variance if name == "v" else np.sqrt(variance)
        if name == "s":
            return (third - 3 * shift * variance - shift**3) / variance**1.5
        return (fourth - shift * (4 * third - 6 * shift * second + 3 * shift**3)) / variance**2 - 3

    values, errors, ratios = np.array([(v.value, v.stderr, v.error_ratio) for v in found], float).T
    value, places = of(values), np.arange(len(found))
    error = sum(abs(of(values + errors * (places == k)) - value) for k in places[errors > 0])
    n, method = max(each.n for each in found), joined(*(each.method for each in found))
    return Values(np.array(value), np.array(error, float), n, method, ratios.max(), n > 0)


def _binomial_terms(law: Sum, order: int, k: int) -> Array:
    """The parts of E S^order that have k random factors."""
    signs, logs = law.moments.monomials(k)
    factor = float(comb(order, k)) * np.float64(law.offset) ** (order - k) * law.sign**k
    return factor * signs * np.exp(logs + k * law.log_unit)


def expect(
    law: Sum,
    function: Callable[[float], float],
    lb: float,
    ub: float,
    conditional: bool,
    breaks: ArrayLike = (),
) -> Values:
    sign = 1 if lb <= ub or conditional else -1
    low, high = np.sort(law.to_y(np.array([lb, ub])))
    if not low < high:
        return exact(np.nan if conditional or np.isnan(high) else 0.0)
    if law.is_constant:
        return exact(sign * float(function(float(law.offset))))
    inner = np.unique(law.to_y(np.asarray(breaks, dtype=np.float64).ravel()))
    edges = low, *inner[(low < inner) & (inner < high)], high
    at, seed = partial(_function_of_y, law, function), law.options.entropy
    mass = Expectation(law.curve, np.ones_like, seed).between(low, high) if conditional else None
    log_gap = np.log(_GAP) + (np.log(mass.vector[0]) + mass.log_unit if mass else 0)
    # The look for divergence goes far beyond any x that the function was written for.
    strict, guarded = partial(at, ArithmeticError), partial(at, Exception)
    expectation = Expectation(law.curve, strict, seed, log_gap=log_gap, guarded=guarded)
    integral = expectation.between(*edges)
    values = _values(law, _given(integral, mass) if mass else integral, sign, _CONVERGED)
    if not integral.size or not np.isfinite(values.value):
        raise NoIntegralError(replace(values, stderr=np.array(np.inf), error_ratio=0.0))
    return values


def _function_of_y(
    law: Sum, function: Callable[[float], float], excused: type[Exception], y: Array
) -> Array:
    """It is nan where the function raises an error that is excused."""
    values = []
    for x in law.to_x(y).tolist():
        try:
            values.append(float(function(x)))
        except excused:
            values.append(np.nan)
    return np.array(values)


def _given(integral: Integral, mass: Integral) -> Integral:
    """The integral over the mass, which may be off by rtol as well."""
    ratio = ratio_of(integral.vector, mass.vector)
    ratio[0] = integral.vector[0] / (total := mass.vector[0])
    ratio[BIAS] = (integral.vector[BIAS] + mass.vector[BIAS] * abs(ratio[0])) / total
    size, unit = integral.size / total + abs(ratio[0]), integral.log_unit - mass.log_unit
    return Integral(ratio, unit, integral.pieces, size, integral.own_error / total)


def entropy(law: Sum) -> Values:
    if law.is_constant:
        return exact(-np.inf)
    log_jacobian = law.coordinate.log_jacobian
    expectation = Expectation(law.curve, log_jacobian, law.options.entropy, minus_log_density=True)
    integral = expectation.between(-np.inf, np.inf)
    integral.size += np.exp(-integral.log_unit)  # a density off by rtol moves ln f by rtol too
    values = _values(law, integral, 1)
    values.value += law.log_unit
    return values


def _values(law: Sum, integral: Integral, sign: int, least_error: float = 0.0) -> Values:
    """The error is held to rtol of the integral's size, since its value may cancel to 0.

    A density that meets rtol everywhere meets that too, so only a curve that falls short warns.
    """
    size, unit = integral.size or 1.0, np.exp(integral.log_unit)
    of_curve, own = stderr(integral.vector / size), integral.own_error / size
    if of_curve == 0 and own < _CONVERGED:
        own = least_error  # no quadrature of an unknown function is exact
    relative = np.fmin(np.hypot(of_curve, own), np.inf)
    value, error = sign * integral.vector[0] * unit, relative * size * unit
    # More work would not change a value that has underflowed, or that is not finite.
    ratio = relative / law.options.rtol if unit > 0 and np.isfinite(value) else 0.0
    noisy = of_curve > own and is_noisy(integral.vector / size)
    return Values(value, error, integral.n, integral.method, ratio, noisy)
