"""Risk measures, and their split among the terms."""

from __future__ import annotations

from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from .._estimate import Estimate, EstimateArray
from .._inputs import arguments
from .._inputs.naming import GroupNames, read_groups
from .._law.interface import Baseline
from .._numerics.typing import Tail
from .base import FrozenLaw, Number


class RiskMeasures(FrozenLaw):
    @overload
    def expected_shortfall(self, q: Number, *, tail: Tail | None = ...) -> Estimate: ...
    @overload
    def expected_shortfall(self, q: ArrayLike, *, tail: Tail | None = ...) -> EstimateArray: ...
    def expected_shortfall(
        self, q: ArrayLike, *, tail: Tail | None = None
    ) -> Estimate | EstimateArray:
        """Return the mean of the sum beyond ``ppf(q)``, also called CVaR or tail value at risk.

        Parameters
        ----------
        q : array_like
            The level of the quantile, as for `ppf`: 0.01 for the worst 1% of a portfolio's
            values, and 0.995 for the worst 0.5% of an insurer's losses.
        tail : {"left", "right"}, optional
            Below the quantile or above it. By default the left for q < 0.5, else the right.

        Returns
        -------
        Estimate or EstimateArray
            A value of the sum, so for a profit and loss it is negative in the left tail. Its
            error is at most `rtol` times its distance from the quantile.

        Notes
        -----
        In the right tail, q rounds to 1 beyond a probability p of about 1e-16. Further out, use
        ``x + stop_loss(x) / p`` with ``x = isf(p)``.

        References
        ----------
        R. T. Rockafellar and S. Uryasev (2000), Optimization of conditional value-at-risk.

        Examples
        --------
        >>> from sln_dist import from_portfolio
        >>> book = from_portfolio({"oil": 50, "gas": 30, "gold": 20}, 0.05, [0.3, 0.4, 0.15], 0.3)
        >>> print(f"{book.ppf(0.01):.1f} {book.expected_shortfall(0.01):.1f}")
        60.8 56.7
        """
        levels = arguments.points("q", q)
        right = arguments.right_tails(levels.ravel(), tail)
        return self._map(self._law.expected_shortfall, "q", levels, right)

    @overload
    def stop_loss(self, x: Number, *, tail: Tail = ...) -> Estimate: ...
    @overload
    def stop_loss(self, x: ArrayLike, *, tail: Tail = ...) -> EstimateArray: ...
    def stop_loss(self, x: ArrayLike, *, tail: Tail = "right") -> Estimate | EstimateArray:
        """Return the mean excess of the sum over x: a stop-loss premium, or an undiscounted call.

        Parameters
        ----------
        x : array_like
            Retentions, or strikes.
        tail : {"right", "left"}
            "right" for the mean of ``max(S - x, 0)``, and "left" for that of ``max(x - S, 0)``,
            which is a put.

        Returns
        -------
        Estimate or EstimateArray
            The mean at each x.

        Examples
        --------
        >>> from sln_dist import from_asian
        >>> average = from_asian(100, 0.0, 0.2, [0.25, 0.5, 0.75, 1.0])
        >>> print(f"{average.stop_loss(110):.2f} {average.stop_loss(110, tail='left'):.2f}")
        2.08 12.08
        """
        return self._map(self._law.stop_loss, "x", x, arguments.tail_name(tail))

    def components(
        self, q: ArrayLike, *, groups: GroupNames | None = None, baseline: Baseline = 0
    ) -> EstimateArray:
        """Split the quantile ``ppf(q)`` among the terms, as for component value at risk.

        A term's component is the mean of ``weights[i] * (X[i] - baseline)`` given that the sum is
        at the quantile. For a portfolio that is what the position is then worth, or with
        ``baseline=1`` its profit and loss: minus its share of the value at risk.

        Parameters
        ----------
        q : array_like
            The level of the quantile, as for `ppf`: 0.01 for the worst 1% of a portfolio's
            values, and 0.995 for the worst 0.5% of an insurer's losses.
        groups : sequence or mapping, optional
            A group's name for each term: in the terms' order, or as a dict or Series by label,
            which may cover more. The result then has a total for each group, in the order in
            which the groups first appear among the terms. Its errors count the correlations.
        baseline : float or "mean", optional
            What each X is measured from: 1 for the profit and loss of a growth factor, and "mean"
            for its own mean. The errors do not depend on it.

        Returns
        -------
        EstimateArray
            With a last axis of terms or groups, which `labels` names. It adds up to ``ppf(q)``
            less the sum's value at the baseline, which by default is `loc`. Without `groups` or
            `baseline` it is ``gradient("ppf", q).nu``.

        Examples
        --------
        >>> from sln_dist import from_portfolio
        >>> book = from_portfolio({"oil": 50, "gas": 30, "gold": 20}, 0.05, [0.3, 0.4, 0.15], 0.3)
        >>> print(book.components(0.01).round(1))
        [28.1 15.2 17.4]
        >>> by_desk = book.components(0.01, groups=["energy", "energy", "metals"])
        >>> print(by_desk.labels, by_desk.round(1))
        ('energy', 'metals') [43.3 17.4]

        Each desk's share of the 99% value at risk is its loss, which keeps its error. With pandas,
        ``losses.to_frame()`` is a table of both.

        >>> losses = -book.components(0.01, groups=["energy", "energy", "metals"], baseline=1)
        >>> print(losses.round(1))
        [36.7  2.6]
        """
        levels, grouping = arguments.points("q", q), read_groups(self._law.parameters, groups)
        with np.errstate(all="ignore"):
            values = self._law.components(levels.ravel(), grouping, arguments.baseline(baseline))
        return self._estimate_of_terms(values, levels.shape, grouping)

    def contributions(
        self,
        q: ArrayLike,
        *,
        tail: Tail | None = None,
        groups: GroupNames | None = None,
        baseline: Baseline = 0,
    ) -> EstimateArray:
        """Split the expected shortfall among the terms.

        A term's contribution is the mean of ``weights[i] * (X[i] - baseline)`` given that the sum
        is beyond ``ppf(q)``.

        Parameters
        ----------
        q : array_like
            The level of the quantile, as for `ppf`: 0.01 for the worst 1% of a portfolio's
            values, and 0.995 for the worst 0.5% of an insurer's losses.
        tail : {"left", "right"}, optional
            Below the quantile or above it. By default the left for q < 0.5, else the right.
        groups : sequence or mapping, optional
            A group's name for each term, as in `components`.
        baseline : float or "mean", optional
            What each X is measured from, as in `components`.

        Returns
        -------
        EstimateArray
            With a last axis of terms or groups, which `labels` names. It adds up to
            ``expected_shortfall(q, tail=tail)`` less the sum's value at the baseline, which by
            default is `loc`.

        Notes
        -----
        The target for a term's relative error is `rtol`, and looser for a small term: one that is
        a fraction f of the average contribution has the target ``rtol / sqrt(f)``. Both are
        judged at a baseline of 0.

        Examples
        --------
        >>> from sln_dist import from_portfolio
        >>> book = from_portfolio({"oil": 50, "gas": 30, "gold": 20}, 0.05, [0.3, 0.4, 0.15], 0.3)
        >>> parts = book.contributions(0.01)
        >>> print(parts.labels, parts.round(1))
        ('oil', 'gas', 'gold') [25.8 13.9 16.9]
        """
        levels, grouping = arguments.points("q", q), read_groups(self._law.parameters, groups)
        right, origin = arguments.right_tails(levels.ravel(), tail), arguments.baseline(baseline)
        with np.errstate(all="ignore"):
            values = self._law.contributions(levels.ravel(), right, grouping, origin)
        return self._estimate_of_terms(values, levels.shape, grouping)
