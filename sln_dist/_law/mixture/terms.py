"""What a mixture says of the terms that its members have in common."""

from typing import Any

import numpy as np

from ..._model.parameters import Groups, Parameters
from ..._numerics.errors import ROUNDING, Values, joined
from ..._numerics.typing import Array, Tail
from ..interface import Baseline, Sample
from .law import MixedSum, blank, put

_LOWEST, _HIGHEST = (
    1e-300,
    1 - ROUNDING,
)  # levels at which a member's quantile is inside its support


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
        return self._split(q, [None] * len(q), groups, baseline)

    def contributions(
        self, q: Array, right: np.ndarray, groups: Groups | None, baseline: Baseline
    ) -> Values:
        return self._split(q, ["right" if own else "left" for own in right], groups, baseline)

    def scenarios(self, x: float, tail: Tail, count: int, exact: bool, state: Any) -> Sample:
        size, chances = len(self.parameters.nu), self.tails(np.array([x]), tail).parts[:, 0]
        if not chances.any():
            raise ValueError(
                f"threshold leaves nothing to draw: the {tail} tail at {x:g} has probability 0, "
                "since the support is ({:g}, {:g}).".format(*self.support)
            )
        picks = state.choice(len(chances), count, p=chances / chances.sum())
        logs, proposed, repeats, is_exact = np.empty((size, count)), 0.0, 0.0, True
        for k in np.unique(picks):
            own = np.flatnonzero(picks == k)
            found = self.members[k].law.scenarios(x, tail, len(own), exact, state)
            logs[:, own], is_exact = found.logs, is_exact and found.exact
            proposed += len(own) / found.acceptance_rate
            repeats += len(own) ** 2 / found.effective_size
        return Sample(logs, is_exact, count / proposed if count else 1.0, count**2 / (repeats or 1))

    def most_likely_logs(self, x: float) -> Array:
        """Those of the member that is likeliest to give this sum."""
        _ = self.parameters
        return self.members[int(self._event(x, 0.0, None)[0].argmax())].law.most_likely_logs(x)

    def _split(
        self, q: Array, tails: list[Tail | None], groups: Groups | None, baseline: Baseline
    ) -> Values:
        """A row for each q. For no tail, the event is that S is at the quantile."""
        result = blank(len(q), len(groups.names if groups else self.parameters.nu))
        origin, quantiles = 0 if baseline == "mean" else baseline, self.quantile(q, "left")
        for row, (level, tail) in enumerate(zip(q, tails, strict=True)):
            x, error = quantiles.value[row], quantiles.stderr[row]
            if level == {"left": 1, "right": 0, None: np.nan}[tail]:
                put(result, row, self._means(groups, origin))
            elif np.isfinite(x):
                put(result, row, self._given(x, error, level, tail, (groups, origin)))
        if baseline == "mean":
            means = self._means(groups, 0)
            result.value, result.stderr = result.value - means.value, result.stderr + means.stderr
        return result

    def _given(
        self, x: float, error: float, q: float, tail: Tail | None, settings: tuple[Any, ...]
    ) -> Values:
        """Each member is asked at the level that it has at x, whose error is `error`."""
        parts, doubts, laws = self._event(x, 1 - q if tail == "right" else q, tail)
        if not len(own := np.flatnonzero(parts > 0)):  # an end that the sum only approaches
            return Values(np.array(np.nan), np.array(np.nan))
        shares, doubts, found, totals = parts[own] / parts.sum(), doubts[own] / parts.sum(), [], []
        right = np.array([tail == "right"])
        for law in (laws[k] for k in own):
            level = law.tail(np.array([x]), "left").value
            level = level.clip(_LOWEST * (tail != "right"), 1 if tail == "left" else _HIGHEST)
            if tail:
                found.append(law.contributions(level, right, *settings))
                totals.append(law.expected_shortfall(level, right).value[0])
            else:
                found.append(law.components(level, *settings))
                totals.append(law.quantile(level, "left").value[0])
        means, errors, ratios = np.hstack([(v.value, v.stderr, v.error_ratio) for v in found])
        mean = shares @ means
        spread = shares @ errors + doubts @ np.abs(means - mean)
        # The members' totals add up to the mixture's only within their errors.
        total = self.expected_shortfall(np.array([q]), right).value[0] if tail else x
        miss, portions = total - shares @ totals, np.fmax(spread / spread.sum(), 0)
        ratio = np.fmax(shares @ (errors * ratios) / (shares @ errors), 0)
        n, method = max(v.n.max(initial=0) for v in found), joined(*(v.method for v in found))
        spread += portions * (abs(miss) + error)
        return Values(mean + portions * miss, spread, n, method, ratio, n > 0)

    def _event(self, x: float, p: float, tail: Tail | None) -> tuple[Array, Array, list[Any]]:
        """Each member's part in the tail of chance p, or at x; its error; and the law to ask."""
        found = self.tails(np.array([x]), tail) if tail else self.densities(np.array([x]))
        parts, errors = found.parts[:, 0], found.errors[:, 0]
        atoms = self.weights * [own.is_constant and own.law.offset == x for own in self.members]
        if atoms.any():  # they are all that is at x, and fill what is left of a tail
            unit = np.exp(found.log_unit[0]) * (atoms == 0) * bool(tail)
            parts, errors, atoms = parts * unit, errors * unit, atoms / atoms.sum()
            parts += atoms * (max(p - parts.sum(), 0) if tail and p else 1)
            errors += atoms * errors.sum()
        pairs = zip(self.members, found.is_rough[:, 0], strict=True)
        return parts, errors, [own.rough if is_rough else own.law for own, is_rough in pairs]

    def _means(self, groups: Groups | None, baseline: Baseline) -> Values:
        """Those of the weighted terms overall."""
        whole = np.ones(1), np.zeros(1, bool), groups, baseline
        found = [member.law.contributions(*whole) for member in self.members]
        return Values(*np.tensordot(self.weights, [(v.value[0], v.stderr[0]) for v in found], 1))
