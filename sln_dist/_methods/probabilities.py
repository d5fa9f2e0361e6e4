"""The density, the two tails and their inverses, as in scipy."""

from __future__ import annotations

from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from .._estimate import Estimate, EstimateArray
from .._inputs import arguments
from .base import FrozenLaw, Number


class Probabilities(FrozenLaw):
    @overload
    def pdf(self, x: Number) -> Estimate: ...
    @overload
    def pdf(self, x: ArrayLike) -> EstimateArray: ...
    def pdf(self, x: ArrayLike) -> Estimate | EstimateArray:
        """Return the density of the sum.

        Parameters
        ----------
        x : array_like
            Values of the sum.

        Returns
        -------
        Estimate or EstimateArray
            The density at each x.

        Examples
        --------
        >>> from sln_dist import sum_lognormal
        >>> dist = sum_lognormal([0, 0], std=0.5, corr=0.3)
        >>> print(f"{dist.pdf(2):.3f}")
        0.488
        """
        return self._map(self._law.density, "x", x)

    @overload
    def logpdf(self, x: Number) -> Estimate: ...
    @overload
    def logpdf(self, x: ArrayLike) -> EstimateArray: ...
    def logpdf(self, x: ArrayLike) -> Estimate | EstimateArray:
        """Return the log of the density, which stays finite where the density underflows.

        Parameters
        ----------
        x : array_like
            Values of the sum.

        Returns
        -------
        Estimate or EstimateArray
            Its `stderr` is that of the log, which is about the relative error of the density.

        Examples
        --------
        >>> from sln_dist import sum_lognormal
        >>> dist = sum_lognormal([0, 0], std=0.5, corr=0.3)
        >>> print(f"{dist.logpdf(2):.2f}")
        -0.72
        """
        return self._map(self._law.log_density, "x", x)

    @overload
    def cdf(self, x: Number) -> Estimate: ...
    @overload
    def cdf(self, x: ArrayLike) -> EstimateArray: ...
    def cdf(self, x: ArrayLike) -> Estimate | EstimateArray:
        """Return the probability that the sum is at most x.

        Parameters
        ----------
        x : array_like
            Values of the sum.

        Returns
        -------
        Estimate or EstimateArray
            P(S ≤ x). The smaller of this and ``sf(x)`` has a relative error of at most `rtol`.

        Examples
        --------
        >>> from sln_dist import sum_lognormal
        >>> dist = sum_lognormal([0, 0], std=0.5, corr=0.3)
        >>> p = dist.cdf(0.5)
        >>> print(f"{p:.2e}", p.stderr < 1e-3 * p)
        2.18e-04 True
        """
        return self._map(self._law.tail, "x", x, "left")

    @overload
    def logcdf(self, x: Number) -> Estimate: ...
    @overload
    def logcdf(self, x: ArrayLike) -> EstimateArray: ...
    def logcdf(self, x: ArrayLike) -> Estimate | EstimateArray:
        """Return ln P(S ≤ x), which stays finite where the probability underflows.

        Parameters
        ----------
        x : array_like
            Values of the sum.

        Returns
        -------
        Estimate or EstimateArray
            Its `stderr` is that of the log, which is about the relative error of the cdf.

        Examples
        --------
        >>> from sln_dist import sum_lognormal
        >>> dist = sum_lognormal([0, 0], std=0.5, corr=0.3)
        >>> print(dist.cdf(1e-9), f"{dist.logcdf(1e-9):.1f}")
        0.0 -1417.4
        """
        return self._map(self._law.log_tail, "x", x, "left")

    @overload
    def sf(self, x: Number) -> Estimate: ...
    @overload
    def sf(self, x: ArrayLike) -> EstimateArray: ...
    def sf(self, x: ArrayLike) -> Estimate | EstimateArray:
        """Return the probability that the sum exceeds x.

        Parameters
        ----------
        x : array_like
            Values of the sum.

        Returns
        -------
        Estimate or EstimateArray
            P(S > x), which keeps its relative accuracy where ``1 - cdf(x)`` would round to 0.

        Examples
        --------
        >>> from sln_dist import sum_lognormal
        >>> dist = sum_lognormal([0, 0], std=0.5, corr=0.3)
        >>> for p in dist.sf([10, 100]):
        ...     print(f"{p:.2e}")
        6.56e-05
        8.51e-20
        """
        return self._map(self._law.tail, "x", x, "right")

    @overload
    def logsf(self, x: Number) -> Estimate: ...
    @overload
    def logsf(self, x: ArrayLike) -> EstimateArray: ...
    def logsf(self, x: ArrayLike) -> Estimate | EstimateArray:
        """Return ln P(S > x), which stays finite where the probability underflows.

        Parameters
        ----------
        x : array_like
            Values of the sum.

        Returns
        -------
        Estimate or EstimateArray
            Its `stderr` is that of the log, which is about the relative error of the sf.

        Examples
        --------
        >>> from sln_dist import sum_lognormal
        >>> dist = sum_lognormal([0, 0], std=0.5, corr=0.3)
        >>> print(dist.sf(1e9), f"{dist.logsf(1e9):.1f}")
        0.0 -862.9
        """
        return self._map(self._law.log_tail, "x", x, "right")

    @overload
    def ppf(self, q: Number) -> Estimate: ...
    @overload
    def ppf(self, q: ArrayLike) -> EstimateArray: ...
    def ppf(self, q: ArrayLike) -> Estimate | EstimateArray:
        """Return the quantile: the inverse of `cdf`.

        For a profit and loss, ``-dist.ppf(0.01)`` is the 99% value at risk.

        Parameters
        ----------
        q : array_like
            Probabilities of the left tail. One outside [0, 1] gives nan.

        Returns
        -------
        Estimate or EstimateArray
            The x with P(S ≤ x) = q.

        Examples
        --------
        >>> from sln_dist import sum_lognormal
        >>> dist = sum_lognormal([0, 0], std=0.5, corr=0.3)
        >>> print(dist.ppf([0.01, 0.99]).round(2))
        [0.81 5.39]
        """
        return self._map(self._law.quantile, "q", q, "left")

    @overload
    def isf(self, q: Number) -> Estimate: ...
    @overload
    def isf(self, q: ArrayLike) -> EstimateArray: ...
    def isf(self, q: ArrayLike) -> Estimate | EstimateArray:
        """Return the inverse of `sf`. Use it where ``ppf(1 - q)`` would round.

        Parameters
        ----------
        q : array_like
            Probabilities of the right tail. One outside [0, 1] gives nan.

        Returns
        -------
        Estimate or EstimateArray
            The x with P(S > x) = q.

        Examples
        --------
        >>> from sln_dist import sum_lognormal
        >>> dist = sum_lognormal([0, 0], std=0.5, corr=0.3)
        >>> print(f"{dist.isf(1e-20):.1f}")
        111.7
        """
        return self._map(self._law.quantile, "q", q, "right")

    def median(self) -> Estimate:
        """Return the median of the sum.

        Returns
        -------
        Estimate
            ``ppf(0.5)``.

        Examples
        --------
        >>> from sln_dist import sum_lognormal
        >>> dist = sum_lognormal([0, 0], std=0.5, corr=0.3)
        >>> print(f"{dist.median():.2f}")
        2.08
        """
        return self.ppf(0.5)

    @overload
    def interval(self, confidence: Number) -> tuple[Estimate, Estimate]: ...
    @overload
    def interval(self, confidence: ArrayLike) -> tuple[EstimateArray, EstimateArray]: ...
    def interval(self, confidence: ArrayLike) -> tuple[Any, Any]:
        """Return the range that holds the sum with a given probability, and leaves equal tails.

        Parameters
        ----------
        confidence : array_like
            Probabilities, from 0 to 1.

        Returns
        -------
        low, high : Estimate or EstimateArray
            The quantiles at the two ends.

        Examples
        --------
        >>> from sln_dist import sum_lognormal
        >>> dist = sum_lognormal([0, 0], std=0.5, corr=0.3)
        >>> low, high = dist.interval(0.9)
        >>> print(f"{low:.2f} to {high:.2f}")
        1.07 to 4.08
        """
        level = arguments.points("confidence", confidence)
        if ((level < 0) | (level > 1)).any():
            raise ValueError(f"confidence must be between 0 and 1 inclusive; got {confidence!r}.")
        return self.ppf((1 - level) / 2), self.isf((1 - level) / 2)

    def support(self) -> tuple[float, float]:
        """Return the ends of the range of values that the sum can take.

        With positive weights it runs from `loc` up, and with both signs over the whole line.
        Constant terms or a singular `Sigma` can move the ends.

        Returns
        -------
        a, b : float
            The ends, which may be infinite.

        Examples
        --------
        >>> from sln_dist import sum_lognormal
        >>> print(*sum_lognormal([0, 0], std=0.5, loc=3).support())
        3.0 inf
        """
        with np.errstate(all="ignore"):
            return self._law.support

    @property
    def a(self) -> float:
        """The lower end of the support."""
        return self.support()[0]

    @property
    def b(self) -> float:
        """The upper end of the support."""
        return self.support()[1]
