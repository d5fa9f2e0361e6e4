"""What a mixture says of the terms that its members have in common."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._model.groups import Groups
from ..._model.parameters import Parameters
from ..._numerics.errors import ROUNDING, Values, joined
from ..._numerics.typing import Array, Tail
from ..interface import Baseline, Sample
from .blend import Blend
from .law import MixedSum

_LEVELS = 1e-300, 1 - ROUNDING  # between which a member's quantile can be asked for


class MixtureLaw(MixedSum):
    """A term's mean in an event is that in each member, weighted by the member's part of it."""

    @property
    def parameters(self) -> Parameters:
        first, *others = (member.law.parameters for member in self.members)
        if any((len(own.nu), own.labels) != (len(first.nu), first.labels) for own in others):
            raise ValueError(
                "This needs every member of the mixture to have the same terms, in the same order. "
                "For a constant c that has the terms of dist, use 0 * dist + c."
            )
        return first

    def components(self, q: Array, groups: Groups | None, baseline: Baseline) -> Values:
        def at(x: float, level: float, right: bool) -> tuple[Blend, Any]:
            parts = self.densities(np.array([x]))
            if x in self.atoms:
                parts.parts[:, 0], parts.errors[:] = self.weights * self._is_at(x), 0
            return parts, lambda law, own: law.components(own, groups, origin)

        origin = 0 if baseline == "mean" else baseline
        return self._split(q, None, groups, baseline, at)

    def contributions(
        self, q: Array, right: np.ndarray, groups: Groups | None, baseline: Baseline
    ) -> Values:
        def at(x: float, level: float, right: bool) -> tuple[Blend, Any]:
            parts = self.tails(np.array([x]), "right" if right else "left")
            if x in self.atoms:  # as much of them as fills the tail
                is_at, own = self._is_at(x), parts.parts[:, 0]
                own *= np.where(is_at, 0, np.exp(parts.log_unit))
                parts.errors *= np.exp(parts.log_unit)
                missing = max((1 - level if right else level) - own.sum(), 0)
                own += missing * self.weights * is_at / (self.weights @ is_at)
                parts.errors[:, 0] += parts.errors.sum() * self.weights * is_at / (self.weights @ is_at)
            return parts, lambda law, own: law.contributions(own, np.array([right]), groups, origin)

        origin = 0 if baseline == "mean" else baseline
        return self._split(q, right, groups, baseline, at)

    def scenarios(self, x: float, tail: Tail, count: int, exact: bool, state: Any) -> Sample:
        size, chances = len(self.parameters.nu), self.tails(np.array([x]), tail).parts[:, 0]
        if not chances.any():  # then every member has the reason
            return self.members[0].law.scenarios(x, tail, count, exact, state)
        picks = state.choice(len(chances), count, p=chances / chances.sum())
        logs, proposed, variance, is_exact = np.empty((size, count)), 0.0, 0.0, True
        for k in np.unique(picks):
            own = np.flatnonzero(picks == k)
            found = self.members[k].law.scenarios(x, tail, len(own), exact, state)
            logs[:, own], is_exact = found.logs, is_exact and found.exact
            proposed += len(own) / found.acceptance_rate
            variance += len(own) ** 2 / found.effective_size
        return Sample(logs, is_exact, count / proposed if count else 1.0, count**2 / (variance or 1))

    def most_likely_logs(self, x: float) -> Array:
        """Those of the member that is likeliest to give this sum."""
        parts = self._is_at(x) * self.weights
        if not parts.any():
            parts = self.densities(np.array([x])).parts[:, 0]
        return self.members[int(parts.argmax())].law.most_likely_logs(x)

    def _is_at(self, x: float) -> np.ndarray:
        return np.array([own.is_constant and own.law.offset == x for own in self.members])

    def _split(
        self,
        q: Array,
        right: np.ndarray | None,
        groups: Groups | None,
        baseline: Baseline,
        at: Callable[[float, float, bool], tuple[Blend, Any]],
    ) -> Values:
        """A row for each q. For no tail, the event is that S is at the quantile."""
        shape = len(q), len(groups.names if groups else self.parameters.nu)
        result = Values(*np.full((2, *shape), np.nan), np.zeros(shape, np.int64), "exact", np.zeros(shape), True)
        quantiles = self.quantile(q, "left")
        totals = quantiles if right is None else self.expected_shortfall(q, right)
        for row, (x, level) in enumerate(zip(quantiles.value, q, strict=True)):
            is_right = right is not None and bool(right[row])
            if right is not None and level == (0 if is_right else 1):
                result.value[row], result.stderr[row] = self._means(groups, 0 if baseline == "mean" else baseline)
                continue
            parts, ask = at(x, level, is_right) if np.isfinite(x) else (None, None)
            if not (parts and len(own := np.flatnonzero(parts.parts[:, 0] > 0))):
                continue
            shares, doubts = (a[own, 0] / parts.parts.sum() for a in (parts.parts, parts.errors))
            laws = [self.members[k].rough if parts.is_rough[k, 0] else self.members[k].law for k in own]
            levels = [law.tail(np.array([x]), "left").value for law in laws]
            if right is None:
                levels = [level.clip(*_LEVELS) for level in levels]
            else:  # a member may lie wholly in the tail, or have less there than a level can show
                levels = [np.clip(level, *((0, _LEVELS[1]) if is_right else (_LEVELS[0], 1))) for level in levels]
            found = [ask(law, level) for law, level in zip(laws, levels, strict=True)]
            means, errors, ratios = (np.vstack([getattr(each, name) for each in found]) for name in ("value", "stderr", "error_ratio"))
            mean = shares @ means
            # The members' own totals add up to the mixture's only within their errors.
            sums = [
                law.quantile(level, "left") if right is None else law.expected_shortfall(level, np.array([is_right]))
                for law, level in zip(laws, levels, strict=True)
            ]
            miss = totals.value[row] - shares @ [each.value[0] for each in sums]
            spread = shares @ errors + doubts @ np.abs(means - mean)
            portions = np.where(spread > 0, spread / spread.sum(), 0)
            result.value[row] = mean + portions * miss
            result.stderr[row] = spread + portions * (abs(miss) + quantiles.stderr[row])
            result.error_ratio[row] = np.fmax(shares @ (errors * ratios) / (shares @ errors), 0)
            result.n[row] = max(each.n.max(initial=0) for each in found)
            result.method = joined(result.method, *(each.method for each in found))
        if baseline == "mean":
            means, errors = self._means(groups, 0)
            result.value, result.stderr = result.value - means, result.stderr + errors
        return result

    def _means(self, groups: Groups | None, baseline: Baseline) -> Array:
        """Those of the weighted terms overall, and their errors."""
        whole = np.ones(1), np.zeros(1, bool), groups, baseline
        found = [member.law.contributions(*whole) for member in self.members]
        return np.tensordot(self.weights, [(each.value[0], each.stderr[0]) for each in found], 1)
