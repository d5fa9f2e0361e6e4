"""A mixture's probabilities, quantiles and means."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import entr, ndtr, ndtri, ndtri_exp

from ..._inputs.options import Options
from ..._numerics.errors import ROUNDING, Values, joined
from ..._numerics.linalg import shares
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
_BENT = 0.1  # the change of the log-density across a quantile's error, from which it is not linear
_CLEAR = 3  # errors of the cdf, over which such a quantile's own is judged
_ENTROPY_BRANCH, _ENTROPY_STRATA = 6, 1024
_ENTROPY_DEPTH = 6.0  # in probits. The rest adds less than 1e-8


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

    def tails(self, x: Array, tail: Tail, cut: bool = False) -> Blend:
        """With `cut`, a member that is proven to round to 0 is left out."""
        ceilings = np.array([member.log_ceiling(x, tail) for member in self.members])
        return self._blend(x, lambda law, x: law.log_tail(x, tail, cut), ceilings, cut)

    def densities(self, x: Array, cut: bool = False) -> Blend:
        """Without the atoms."""
        ceilings = np.array([member.log_density_ceiling(x) for member in self.members])
        return self._blend(x, lambda law, x: law.log_density(x, cut), ceilings, cut)

    def log_tail(self, x: Array, tail: Tail, cut: bool = False) -> Values:
        """Only the smaller tail is added up, so that the two add up to 1."""

        def finite(x: Array) -> Values:
            logs = self._smaller_tail(x, cut)
            is_other = (x < self._grid.median) != (tail == "left")
            other = np.log1p(-np.exp(logs.value)) + 0.0
            error = exponential(logs).stderr / np.exp(other)
            logs.stderr = np.where(is_other, np.where(logs.stderr == 0, 0, error), logs.stderr)
            return replace(logs, value=np.where(is_other, other, logs.value))

        return inside(x, finite, *((-np.inf, 0.0) if tail == "left" else (0.0, -np.inf)))

    def tail(self, x: Array, tail: Tail) -> Values:
        return exponential(self.log_tail(x, tail, cut=True))

    def log_density(self, x: Array, cut: bool = False) -> Values:
        logs = inside(x, lambda x: self._total(x, self.densities, cut=cut), -np.inf, -np.inf)
        is_atom = np.isin(x, self.atoms)
        logs.value[is_atom], logs.stderr[is_atom], logs.error_ratio[is_atom] = np.inf, 0, 0
        return logs

    def density(self, x: Array) -> Values:
        return exponential(self.log_density(x, cut=True))

    def quantile(self, p: Array, tail: Tail) -> Values:
        def finite(wanted: Array) -> Values:
            x = self._root(wanted, tail)
            logs, log_density = self._smaller_tail(x), self._total(x, self.densities).value
            doubt = logs.stderr + ROUNDING * (1 + np.abs(logs.value))
            error = np.exp(logs.value - log_density) * doubt
            # At a jump of the cdf, or between two far modes, its slope says nothing of the error.
            own = np.flatnonzero(np.isfinite(x + error))
            beside = self._total((x[own] + np.outer([-1, 1], error[own])).ravel(), self.densities)
            is_bent = ~np.isin(np.arange(len(x)), own) | np.isin(x, self._grid.ends)
            is_bent[own] |= ~(abs(beside.value.reshape(2, -1) - log_density[own]) < _BENT).all(
                axis=0
            )
            if len(own := np.flatnonzero(is_bent & np.isfinite(x))):
                x[own], error[own] = self._bracketed(x[own], wanted[own], tail)
            ratio = np.where(error > 2 * ROUNDING * np.abs(x), logs.error_ratio, 0)
            error = np.where((error == 0) | np.isinf(x), 0, error + ROUNDING * np.abs(x))
            return replace(logs, value=x, stderr=error, error_ratio=ratio)

        return inside(ndtri(p) if tail == "left" else -ndtri(p), finite, *self.support)

    def stop_loss(self, x: Array, tail: Tail) -> Values:
        def ask(law: Any, x: Array) -> Values:
            found = law.stop_loss(x, tail)
            error = np.where(found.stderr == 0, 0, found.stderr / found.value)
            return replace(found, value=np.log(found.value), stderr=error)

        def losses(x: Array) -> Blend:
            ceilings = np.array([member.log_stop_loss_ceiling(x, tail) for member in self.members])
            return self._blend(x, ask, ceilings, cut=True)

        ends = (-np.inf, np.inf) if tail == "left" else (np.inf, -np.inf)
        return exponential(inside(x, lambda x: self._total(x, losses), *ends))

    def expected_shortfall(self, q: Array, right: np.ndarray) -> Values:
        """As x ± stop-loss / p, which counts the right part of an atom at x."""
        p = np.where(right, 1 - q, q)
        x = inside(ndtri(q), lambda z: exact(self._root(z)), *self.support).value
        put(result := blank(len(q)), p == 0, exact(x[p == 0]))
        for tail, sign in (("left", -1), ("right", 1)):
            own = np.flatnonzero((right == (sign > 0)) & (p > 0) & (p < 1))
            loss = self.stop_loss(x[own], tail)  # type: ignore[arg-type]
            loss.value, loss.stderr = x[own] + sign * loss.value / p[own], loss.stderr / p[own]
            put(result, own, loss)
        if (p == 1).any():
            put(result, p == 1, self.statistic("m"))
        return result

    def draws(self, count: int, rng: Any) -> Array:
        picks, result = rng.choice(len(self.weights), count, p=self.weights), np.empty(count)
        sizes = np.bincount(picks, minlength=len(self.weights))
        found = (
            member.law.draws(size, rng)
            for member, size in zip(self.members, sizes, strict=True)
            if size
        )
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
        weights, errors = (
            self._chances(*sorted([lb, ub])) if given else (self.weights, 0 * self.weights)
        )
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
        """That within a member, plus that of the choice of one, less what S leaves of the latter.

        The last is sampled at two quantiles in each stratum, whose difference shows its noise.
        """
        if len(self.atoms):
            return exact(-np.inf)
        rng = np.random.default_rng((self.options.entropy, _ENTROPY_BRANCH))
        strata = (np.arange(_ENTROPY_STRATA) + rng.random((2, _ENTROPY_STRATA))) / _ENTROPY_STRATA
        z = _ENTROPY_DEPTH * (2 * strata.ravel() - 1)
        found, weights = self.densities(self._root(z)), shares(log_phi(z))
        chances, errors = np.fmax([found.parts, found.errors] / found.parts.sum(axis=0), 0)
        left = entr(chances).sum(axis=0)
        noise = np.linalg.norm(np.subtract(*(weights * (left - weights @ left)).reshape(2, -1)))
        bias = weights @ np.abs(entr(chances + errors) + errors * (1 - left) - entr(chances)).sum(
            axis=0
        )
        result = _mean([member.law.entropy() for member in self.members], self.weights)
        result.value += entr(self.weights).sum() - weights @ left
        return replace(result, stderr=np.hypot(noise, result.stderr + bias))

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

    def _blend(self, x: Array, ask: Any, ceilings: Array, cut: bool) -> Blend:
        ceilings[cut & (ceilings < LOG_OF_ZERO)] = -np.inf
        return blend(self.members, x, ask, ceilings, self.options.rtol)

    def _total(self, x: Array, parts: Callable[..., Blend], **settings: Any) -> Values:
        result, length = blank(len(x)), _MOST_PARTS // len(self.members)
        for own in (slice(start, start + length) for start in range(0, len(x), length)):
            put(result, own, parts(x[own], **settings).log_total(self.options.rtol))
        return result

    def _smaller_tail(self, x: Array, cut: bool = False) -> Values:
        result, is_left = blank(len(x)), x < self._grid.median
        for tail, own in (("left", is_left), ("right", ~is_left)):
            put(result, own, self._total(x[own], self.tails, tail=tail, cut=cut))
        return replace(result, value=result.value.clip(max=0))

    def _probit(self, x: Array) -> Array:
        return np.where(x < self._grid.median, 1, -1) * ndtri_exp(self._smaller_tail(x).value)

    def _root(self, wanted: Array, tail: Tail = "left") -> Array:
        return self._grid.least_reaching(self._probit, wanted, _rounding(wanted, tail))

    def _bracketed(self, x: Array, wanted: Array, tail: Tail) -> tuple[Array, Array]:
        """The quantiles, with errors from how far they move with the cdf's."""
        rounding, ends = _rounding(wanted, tail), np.r_[self._grid.ends, np.inf]

        def doubt(x: Array) -> Array:
            return exponential(self._smaller_tail(x)).stderr / np.exp(log_phi(wanted))

        shift = _CLEAR * (doubt(x) + rounding)
        low, high = (self._root(wanted + sign * shift, tail) for sign in (-1, 1))
        # Where a member's support ends, the cdf may rise by less than its rounding.
        end = ends[ends.searchsorted(x)]
        x = np.where(end <= high, end, x)
        is_exact = (x == end) & (doubt(x) < rounding)
        return x, np.where(is_exact, 0, np.maximum(x - low, high - x) / _CLEAR)


def _rounding(probit: Array, tail: Tail) -> Array:
    """A level close to 1 has lost digits, and must still match the weights that add up to it."""
    level = ndtr(probit if tail == "left" else -probit)
    return np.fmin(4 * ROUNDING * (1 + np.abs(probit) + level / np.exp(log_phi(probit))), 1e-6)


def blank(*shape: int) -> Values:
    """They are nan until others are `put` in."""
    value, error = np.full((2, *shape), np.nan)
    n, is_noisy = np.zeros(shape, np.int64), np.zeros(shape, bool)
    return Values(value, error, n, "exact", np.zeros(shape), is_noisy)


def put(whole: Values, places: Any, part: Values) -> None:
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
