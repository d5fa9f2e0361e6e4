"""A mixture's probabilities, quantiles and means."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri, ndtri_exp

from ..._inputs.options import Options
from ..._numerics.errors import ROUNDING, Values, joined
from ..._numerics.locks import cached_property
from ..._numerics.normal import log_phi
from ..._numerics.typing import Array, Tail
from ..interface import NoIntegralError
from ..sum import LOG_OF_ZERO, exponential, inside
from ..summaries import exact, from_moments
from .blend import Blend, blend
from .member import Member
from .quantiles import Grid

_MOST_PARTS = 2**20  # members times points in one batch, which bounds the memory
_CLEAR = 5  # errors, by which a level must lie inside a jump of the cdf for its quantile to be sure
_ENTROPY_BRANCH, _ENTROPY_STRATA = 6, 4096
_ENTROPY_DEPTH = 6.0  # in probits. The rest adds less than 1e-7


class MixedSum:
    """The methods take flat arrays."""

    def __init__(self, members: list[Member], options: Options) -> None:
        self.members, self.options = members, options
        self.weights = np.array([member.weight for member in members])
        self.size = max(member.law.size for member in members)
        ends = np.array([member.law.support for member in members])
        self.support = ends[:, 0].min(), ends[:, 1].max()
        self.atoms = ends[[member.is_constant for member in members], 0]

    @cached_property
    def _grid(self) -> Grid:
        return Grid(self.members)

    def tails(self, x: Array, tail: Tail, least: float = -np.inf) -> Blend:
        """Members whose logs are proven to lie below `least` count as 0."""
        ceilings = np.array([member.log_ceiling(x, tail) for member in self.members])
        return self._blend(x, lambda law, x: law.log_tail(x, tail), ceilings, least)

    def densities(self, x: Array, least: float = -np.inf) -> Blend:
        """Without the atoms."""
        ceilings = np.array([member.log_density_ceiling(x) for member in self.members])
        return self._blend(x, lambda law, x: law.log_density(x), ceilings, least)

    def log_tail(self, x: Array, tail: Tail, least: float = -np.inf) -> Values:
        """Only the smaller tail is added up, so that the two add up to 1."""

        def finite(x: Array) -> Values:
            logs = self._smaller_tail(x, least)
            is_other = (x < self._grid.median) != (tail == "left")
            other = np.log1p(-np.exp(logs.value)) + 0.0
            error = exponential(logs).stderr / np.exp(other)
            logs.stderr = np.where(is_other, np.where(logs.stderr == 0, 0, error), logs.stderr)
            return replace(logs, value=np.where(is_other, other, logs.value))

        return inside(x, finite, *((-np.inf, 0.0) if tail == "left" else (0.0, -np.inf)))

    def tail(self, x: Array, tail: Tail) -> Values:
        return exponential(self.log_tail(x, tail, LOG_OF_ZERO))

    def log_density(self, x: Array, least: float = -np.inf) -> Values:
        logs = inside(x, lambda x: self._total(x, self.densities, least), -np.inf, -np.inf)
        is_atom = np.isin(x, self.atoms)
        logs.value[is_atom], logs.stderr[is_atom], logs.error_ratio[is_atom] = np.inf, 0, 0
        return logs

    def density(self, x: Array) -> Values:
        return exponential(self.log_density(x, LOG_OF_ZERO))

    def quantile(self, p: Array, tail: Tail) -> Values:
        def finite(wanted: Array) -> Values:
            x, is_end = self._root(wanted, tail)
            logs = self._smaller_tail(x)
            log_density = self._total(x, self.densities).value
            blur = ROUNDING * (1 + np.abs(logs.value))
            error = np.exp(logs.value - log_density) * (logs.stderr + blur) + ROUNDING * np.abs(x)
            # Inside a jump of the cdf, its error does not move the quantile.
            own = np.flatnonzero(is_end)
            for edge in x[own], np.nextafter(x[own], -np.inf):
                doubt = exponential(self._smaller_tail(edge)).stderr / np.exp(log_phi(wanted[own]))
                is_near = np.abs(self._probit(edge) - wanted[own]) < _CLEAR * doubt
                is_end[own] &= ~(is_near & (doubt > _CLEAR * ROUNDING))
            error = np.where(is_end | np.isinf(x), 0, np.fmin(error, np.inf))
            ratio = np.where(error > 2 * ROUNDING * np.abs(x), logs.error_ratio, 0)
            return replace(logs, value=x, stderr=error, error_ratio=ratio)

        return inside(ndtri(p) if tail == "left" else -ndtri(p), finite, *self.support)

    def stop_loss(self, x: Array, tail: Tail) -> Values:
        def ask(law: Any, x: Array) -> Values:
            found = law.stop_loss(x, tail)
            error = np.where(found.stderr == 0, 0, found.stderr / found.value)
            return replace(found, value=np.log(found.value), stderr=error)

        def losses(x: Array, least: float) -> Blend:
            ceilings = np.array([member.log_stop_loss_ceiling(x, tail) for member in self.members])
            return self._blend(x, ask, ceilings, least)

        ends = (-np.inf, np.inf) if tail == "left" else (np.inf, -np.inf)
        return exponential(inside(x, lambda x: self._total(x, losses, LOG_OF_ZERO), *ends))

    def expected_shortfall(self, q: Array, right: np.ndarray) -> Values:
        """As x ± stop-loss / p, which counts the right part of an atom at x."""
        p = np.where(right, 1 - q, q)
        x = inside(ndtri(q), lambda z: exact(self._root(z, "left")[0]), *self.support).value
        result = Values(x.copy(), np.where(np.isnan(x), np.nan, 0), *_blanks(len(q)))
        for tail, sign in (("left", -1), ("right", 1)):
            own = np.flatnonzero((right == (sign > 0)) & (p > 0) & (p < 1))
            loss = self.stop_loss(x[own], tail)  # type: ignore[arg-type]
            loss.value, loss.stderr = x[own] + sign * loss.value / p[own], loss.stderr / p[own]
            _put(result, own, loss)
        if (p == 1).any():
            _put(result, p == 1, self.statistic("m"))
        return result

    def draws(self, count: int, rng: Any) -> Array:
        picks, result = rng.choice(len(self.weights), count, p=self.weights), np.empty(count)
        sizes = np.bincount(picks, minlength=len(self.weights))
        found = (member.law.draws(size, rng) for member, size in zip(self.members, sizes, strict=True) if size)
        result[np.argsort(picks, kind="stable")] = np.hstack([[], *found])
        return result

    def moment(self, order: int) -> Values:
        return _mean([member.law.moment(order) for member in self.members], self.weights)

    def statistic(self, name: str) -> Values:
        if name == "m":
            return _mean([member.law.statistic("m") for member in self.members], self.weights)
        names = ["m", "std", "s", "k"][: {"s": 3, "k": 4}.get(name, 2)]
        found = [member.law.statistic(own) for own in names for member in self.members]

        def about_mean(statistics: Array) -> Array:
            table = np.zeros((4, len(self.members)))
            table.flat[: len(statistics)] = statistics
            mean, std, skewness, kurtosis = table
            gap = mean - self.weights @ mean
            third, fourth = np.where(std > 0, [skewness * std**3, (kurtosis + 3) * std**4], 0)
            fourth += 4 * gap * third + 6 * (gap * std) ** 2 + gap**4
            third += 3 * gap * std**2 + gap**3
            return np.array([gap, std**2 + gap**2, third, fourth]) @ self.weights

        return from_moments(name, found, about_mean)

    def expect(
        self, f: Callable[[float], float], lb: float, ub: float, given: bool, breaks: ArrayLike, /
    ) -> Values:
        weights, errors = self._chances(*sorted([lb, ub])) if given else (self.weights, 0 * self.weights)
        if not len(own := np.flatnonzero(weights > 0)):
            return exact(np.nan)
        found, is_blank = [], []
        for k in own:
            try:
                found.append(self.members[k].law.expect(f, lb, ub, given, breaks))
            except NoIntegralError as failure:
                # A function may well be 0 wherever one member has its mass.
                is_blank.append(not failure.values.value)
                found.append(exact(0.0) if is_blank[-1] else failure.values)
        result = _mean(found, weights[own])
        if not all(is_blank) or (is_blank and not result.value):
            raise NoIntegralError(replace(result, stderr=np.array(np.inf), error_ratio=0.0))
        gaps = np.abs([each.value - result.value for each in found])
        return replace(result, stderr=result.stderr + errors[own] @ gaps)

    def entropy(self) -> Values:
        """The mean of −ln f over two random quantiles in each stratum, whose difference is noise."""
        if len(self.atoms):
            return exact(-np.inf)
        rng = np.random.default_rng((self.options.entropy, _ENTROPY_BRANCH))
        width = 2 * _ENTROPY_DEPTH / _ENTROPY_STRATA
        z = width * (np.arange(_ENTROPY_STRATA) + rng.random((2, _ENTROPY_STRATA))).ravel()
        z -= _ENTROPY_DEPTH
        logs = self.log_density(self._root(z, "left")[0])
        weights = np.exp(log_phi(z))
        weights /= weights.sum()
        value = -weights @ logs.value
        noise = np.linalg.norm(np.subtract(*(weights * (logs.value + value)).reshape(2, -1)))
        error = np.hypot(noise, weights @ (logs.stderr * np.abs(logs.value + value + 1)))
        return Values(value, error, logs.n.max(), logs.method, weights @ logs.error_ratio)

    def _chances(self, low: float, high: float) -> tuple[Array, Array]:
        """Of each member, given that low < S ≤ high, and their errors."""
        logs, errors = np.empty((2, len(self.members)))
        for k, member in enumerate(self.members):
            ends = [member.law.log_tail(np.array([low, high]), tail) for tail in ("left", "right")]
            own = min(ends, key=lambda each: each.value.max())
            top = own.value.max()
            sizes = np.exp(own.value - top)
            logs[k] = np.fmax(np.log(member.weight * np.ptp(sizes)) + top, -np.inf)
            errors[k] = np.fmax(sizes @ own.stderr / np.ptp(sizes), 0)
        chances = np.exp(logs - np.logaddexp.reduce(logs))
        return chances, chances * errors

    def _blend(self, x: Array, ask: Any, ceilings: Array, least: float) -> Blend:
        ceilings[ceilings < least] = -np.inf
        return blend(self.members, x, ask, ceilings, self.options.rtol)

    def _total(self, x: Array, parts: Callable[[Array, float], Blend], least: float = -np.inf) -> Values:
        result, length = Values(*np.zeros((2, len(x))), *_blanks(len(x))), _MOST_PARTS // len(self.members)
        for start in range(0, len(x), length):
            own = slice(start, start + length)
            _put(result, own, parts(x[own], least).log_total(self.options.rtol))
        return result

    def _smaller_tail(self, x: Array, least: float = -np.inf) -> Values:
        result, is_left = Values(*np.zeros((2, len(x))), *_blanks(len(x))), x < self._grid.median
        _put(result, is_left, self._total(x[is_left], lambda x, least: self.tails(x, "left", least), least))
        _put(result, ~is_left, self._total(x[~is_left], lambda x, least: self.tails(x, "right", least), least))
        return replace(result, value=result.value.clip(max=0))

    def _probit(self, x: Array) -> Array:
        return np.where(x < self._grid.median, 1, -1) * ndtri_exp(self._smaller_tail(x).value)

    def _root(self, wanted: Array, tail: Tail) -> tuple[Array, np.ndarray]:
        # A level close to 1 has lost digits, and must still match the weights that add up to it.
        level = ndtr(wanted if tail == "left" else -wanted)
        rounding = 4 * ROUNDING * (1 + np.abs(wanted) + level / np.exp(log_phi(wanted)))
        return self._grid.least_reaching(self._probit, wanted, np.fmin(rounding, 1e-6))


def _blanks(count: int) -> tuple[Any, ...]:
    """The rest of `Values` that are still to be filled in."""
    return np.zeros(count, np.int64), "exact", np.zeros(count), np.zeros(count, bool)


def _put(whole: Values, places: Any, part: Values) -> None:
    for name in ("value", "stderr", "n", "error_ratio", "is_noisy"):
        getattr(whole, name)[places] = getattr(part, name)
    whole.method = joined(whole.method, part.method)


def _mean(found: list[Values], weights: Array) -> Values:
    """Of one value for each member. Each is held to rtol by its share of the error."""
    value, errors, ratios = np.array([[v.value, v.stderr, v.error_ratio] for v in found], float).T
    errors, worst = weights * errors, int(np.argmax(weights * errors))
    ratio = errors @ ratios / errors.sum() if 0 < errors.sum() < np.inf else ratios[worst]
    n, method = max(each.n for each in found), joined(*(each.method for each in found))
    return Values(weights @ value, errors.sum(), n, method, ratio, found[worst].is_noisy)
