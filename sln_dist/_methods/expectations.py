"""Moments and other expectations, as in scipy."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal, overload

import numpy as np

from .._estimate import AccuracyWarning, Estimate
from .._inputs import arguments
from .._law.interface import NoIntegralError
from .base import FrozenLaw
from .warnings import warn

_NOTHING_SEEN = (
    "func was 0 wherever it was tried, so no error can be vouched for. If it has a narrow window, "
    "mark the ends with points, or with lb and ub."
)
_NO_MEAN = (
    "The integral of func does not converge, or func overflows or is undefined where it counts. "
    "Use lb and ub to leave out a tail or a pole."
)


class Expectations(FrozenLaw):
    def mean(self) -> Estimate:
        """Return the mean of the sum.

        Returns
        -------
        Estimate
            A closed form, so its `stderr` is 0.

        Examples
        --------
        >>> from sln_dist import sum_lognormal
        >>> dist = sum_lognormal([0, 0], std=0.5, corr=0.3)
        >>> print(f"{dist.mean():.4f}")
        2.2663
        """
        return self.stats("m")

    def var(self) -> Estimate:
        """Return the variance of the sum.

        Returns
        -------
        Estimate
            A closed form, so its `stderr` is 0.

        Examples
        --------
        >>> from sln_dist import sum_lognormal
        >>> dist = sum_lognormal([0, 0], std=0.5, corr=0.3)
        >>> print(f"{dist.var():.4f}")
        0.9294
        """
        return self.stats("v")

    def std(self) -> Estimate:
        """Return the standard deviation of the sum.

        Returns
        -------
        Estimate
            A closed form, so its `stderr` is 0.

        Examples
        --------
        >>> from sln_dist import sum_lognormal
        >>> dist = sum_lognormal([0, 0], std=0.5, corr=0.3)
        >>> print(f"{dist.std():.4f}")
        0.9641
        """
        return self._one(self._law.statistic, "std")

    @overload
    def stats(self, moments: Literal["mv"] = ...) -> tuple[Estimate, Estimate]: ...
    @overload
    def stats(self, moments: Literal["m", "v", "s", "k"]) -> Estimate: ...
    @overload
    def stats(self, moments: str) -> Any: ...
    def stats(self, moments: str = "mv") -> Any:
        """Return any of the mean, the variance, the skewness and the excess kurtosis.

        Parameters
        ----------
        moments : str
            Some of the letters "m", "v", "s" and "k".

        Returns
        -------
        Estimate or tuple of Estimate
            One for each letter, in the order "mvsk". They are closed forms, except that the
            kurtosis of more than about 450 terms is estimated.

        Examples
        --------
        >>> from sln_dist import sum_lognormal
        >>> dist = sum_lognormal([0, 0], std=0.5, corr=0.3)
        >>> skewness, kurtosis = dist.stats("sk")
        >>> print(f"{skewness:.3f} {kurtosis:.3f}")
        1.367 3.524
        """
        if not (isinstance(moments, str) and set(moments) <= set("mvsk")):
            raise ValueError(f"moments must be made of the letters 'mvsk'; got {moments!r}.")
        found = tuple(self._one(self._law.statistic, m) for m in "mvsk" if m in moments)
        return found[0] if len(found) == 1 else found

    def moment(self, order: int) -> Estimate:
        """Return the mean of a power of the sum.

        Parameters
        ----------
        order : int
            The power, 0 or more.

        Returns
        -------
        Estimate
            A closed form, unless a high order of many terms makes that too long to add up.

        Examples
        --------
        >>> from sln_dist import sum_lognormal
        >>> dist = sum_lognormal([0, 0], std=0.5, corr=0.3)
        >>> print(f"{dist.moment(3):.3f}")
        19.184
        """
        return self._one(self._law.moment, arguments.order_of_moment(order))

    def entropy(self) -> Estimate:
        """Return the differential entropy of the sum.

        Returns
        -------
        Estimate
            The mean of ``-logpdf(S)``, in nats.

        Examples
        --------
        >>> from sln_dist import sum_lognormal
        >>> dist = sum_lognormal([0, 0], std=0.5, corr=0.3)
        >>> print(f"{dist.entropy():.2f}")
        1.26
        """
        return self._one(self._law.entropy)

    def expect(
        self,
        func: Callable[[float], float] | None = None,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
        **kwds: Any,
    ) -> Estimate:
        """Return the mean of ``func(S)``, counting only ``lb < S < ub``.

        Parameters
        ----------
        func : callable, optional
            A function of one float. By default the identity.
        lb, ub : float, optional
            The limits of the integral. By default the ends of the support.
        conditional : bool
            Whether to divide by the probability of ``lb < S < ub``.
        **kwds
            ``points=[...]`` marks jumps or narrow features of `func`, as for
            `scipy.integrate.quad`. Its `epsabs`, `epsrel` and `limit` have no effect.

        Returns
        -------
        Estimate
            Its error includes that of the integration. It is infinite, with an `AccuracyWarning`,
            if the integral does not converge or if `func` was 0 wherever it was tried.

        Notes
        -----
        `func` is called about 15,000 times, which finds any window that holds a probability of
        1e-4. A narrower one can be missed: mark its ends with `points`, or with `lb` and `ub`.

        Some calls are as far out as `lb`, `ub` and floats allow, to see whether `func` outgrows
        the tail. Every exponential does, so ``exp(a * S)`` has no mean if ``a * S`` is unbounded.

        Examples
        --------
        >>> from sln_dist import sum_lognormal
        >>> dist = sum_lognormal([0, 0], std=0.5, corr=0.3)
        >>> print(f"{dist.expect(lambda s: min(s, 3)):.3f}")
        2.113
        """
        if unknown := sorted(kwds.keys() - {"points", "epsabs", "epsrel", "limit"}):
            raise TypeError(f"expect does not take {unknown[0]!r}. Build it into func instead.")
        if func is None and lb is None and ub is None:
            return self.mean()
        if not (func is None or callable(func)):
            raise TypeError(f"func must be a function of one number; got {func!r}.")
        low = -np.inf if lb is None else arguments.number("lb", lb)
        high = np.inf if ub is None else arguments.number("ub", ub)
        breaks = () if kwds.get("points") is None else arguments.points("points", kwds["points"])
        function = float if func is None else func
        try:
            return self._one(self._law.expect, function, low, high, conditional, breaks)
        except NoIntegralError as failure:
            values = failure.values
        warn(_NO_MEAN if values.value else _NOTHING_SEEN, AccuracyWarning)
        return self._estimate(values, ())
