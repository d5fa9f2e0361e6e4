"""The sum as users get it: its parameters, its gradients, and new distributions from it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, Literal, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _generic, _pickling
from ._estimate import Estimate, EstimateArray
from ._gradient import Gradient
from ._inputs import arguments, naming, replacing
from ._inputs.containers import real_number
from ._inputs.options import OptionKeywords, Options
from ._inputs.typing import Matrix, Vector
from ._methods.base import Number
from ._methods.draws import Draws
from ._methods.expectations import Expectations
from ._methods.risk import RiskMeasures
from ._model import algebra
from ._model.parameters import Labels, Parameters
from ._numerics.typing import Tail
from ._risk import gradients
from ._sum_law import SumLaw
from ._within import Within

Differentiable = Literal["cdf", "sf", "ppf", "isf", "expected_shortfall", "stop_loss"]


# OpenTURNS knows a frozen scipy distribution by the name of its class.
class rv_continuous_frozen(Draws, Expectations, RiskMeasures):
    """The law of ``S = loc + Σ weights[i] X[i]``, where ``ln X ~ N(nu, Sigma)``.

    Build one with `sum_lognormal` or a ``from_`` constructor. It is a frozen `scipy.stats`
    distribution whose values carry their standard errors, and beyond scipy's methods it has:

    - risk measures: `expected_shortfall`, `stop_loss`, `components`, `contributions`, `gradient`;
    - scenarios for the terms: `rvs_conditional`, `most_likely_scenario`;
    - new distributions from this one: `given`, `replace`, `trade`, `subtotal`, `marginal`,
      `relative_to`, and arithmetic with a number, as in ``-dist`` or ``2 * dist + 1``. These keep
      the options, the terms and their labels, so they chain. A *term* is a label, or a position
      if there are none;
    - its law given ranges for some terms: `within`.

    Attributes
    ----------
    nu, Sigma, weights : ndarray
        The parameters, read-only. `nu` and `Sigma` describe the logs, whichever constructor
        was used.
    loc : float
        The constant.
    labels : tuple or None
        The terms' names, if any argument was labelled.

    Examples
    --------
    >>> from sln_dist import sum_lognormal
    >>> dist = sum_lognormal([0, 0], std=0.5, corr=0.3)
    >>> dist
    <sum_lognormal: 2 terms, mean 2.2663, std 0.964055>
    >>> p = dist.sf(10)
    >>> print(f"{p:.2e}", p.stderr < 1e-3 * p)
    6.56e-05 True
    """

    def __init__(self, parameters: Parameters, options: Options, origin: str) -> None:
        super().__init__(options)
        self._parameters, self._origin = parameters, origin

    def _new_law(self, options: Options) -> SumLaw:
        return SumLaw(self._parameters, options)

    @property
    def nu(self) -> NDArray[np.float64]:
        """The means of the logs of the terms."""
        return self._parameters.nu

    @property
    def Sigma(self) -> NDArray[np.float64]:
        """The covariance matrix of the logs. Beyond 5,000 terms it is a sparse array."""
        return self._parameters.matrix

    @property
    def weights(self) -> NDArray[np.float64]:
        """The multiplier of each term."""
        return self._parameters.weights

    @property
    def loc(self) -> float:
        """The constant that is added to the sum."""
        return self._parameters.loc

    @property
    def labels(self) -> Labels | None:
        """The terms' names, in the order that every result follows; None if they have none."""
        return self._parameters.labels

    @overload
    def gradient(
        self, name: Differentiable, x: Number, *, tail: Tail | None = ...
    ) -> Gradient[Estimate]: ...
    @overload
    def gradient(
        self, name: Differentiable, x: ArrayLike, *, tail: Tail | None = ...
    ) -> Gradient[EstimateArray]: ...
    def gradient(
        self, name: Differentiable, x: ArrayLike, *, tail: Tail | None = None
    ) -> Gradient[Any]:
        """Return the derivatives of ``dist.name(x)`` in `nu`, `Sigma`, `weights` and `loc`.

        Parameters
        ----------
        name : {"cdf", "sf", "ppf", "isf", "expected_shortfall", "stop_loss"}
            The method whose value is differentiated.
        x : array_like
            That method's own argument.
        tail : {"left", "right"}, optional
            As for `expected_shortfall` or `stop_loss`. The other methods take none.

        Returns
        -------
        Gradient
            Its attributes hold the derivatives, with their errors.

        Examples
        --------
        >>> from sln_dist import from_portfolio
        >>> book = from_portfolio({"oil": 50, "gas": 30, "gold": 20}, 0.05, [0.3, 0.4, 0.15], 0.3)
        >>> marginal = book.gradient("ppf", 0.01).weights  # for one more unit of each position
        >>> print(marginal.round(2))
        [0.56 0.51 0.87]
        """
        if not (isinstance(name, str) and name in gradients.NAMES):
            raise ValueError(f"name must be one of {gradients.NAMES}; got {name!r}.")
        if tail is not None and name not in ("expected_shortfall", "stop_loss"):
            raise ValueError(f"tail must be left out for {name!r}, which takes none; got {tail!r}.")
        points = arguments.points("x", x)
        if tail is None and name != "expected_shortfall":
            tail = "left" if name in ("cdf", "ppf") else "right"
        rights = arguments.right_tails(points.ravel(), tail)
        return Gradient(self, name, points, ["right" if right else "left" for right in rights])

    def given(self, values: Vector) -> SumLognormal:
        """Return the law of the sum given the values of some terms, as in a stress test.

        The other terms move too, as far as they are correlated with these.

        Parameters
        ----------
        values : dict or Series
            ``{term: value}``, where a term is a label, or a position if there are no labels. A
            value is that of X, without its weight: under `from_portfolio`, a growth factor.

        Returns
        -------
        SumLognormal
            With the same terms, labels and options. The given terms have no variance.

        Raises
        ------
        ValueError
            If a term is unknown, a value is not positive, or a singular `Sigma` rules it out.

        Examples
        --------
        >>> from sln_dist import from_portfolio
        >>> book = from_portfolio({"oil": 50, "gas": 30, "gold": 20}, 0.05, [0.3, 0.4, 0.15], 0.3)
        >>> shocked = book.given({"oil": 0.7})  # oil falls 30%
        >>> print(f"{book.ppf(0.05):.1f} {shocked.ppf(0.05):.1f}")
        70.4 66.5
        """
        terms, known = naming.read_values(self._parameters, values)
        return self._with(algebra.given, terms, np.log(known))

    def within(self, ranges: Mapping[Any, Sequence[float | None]]) -> Within:
        """Return the law of the sum given that some terms lie in ranges, as in a stress test.

        The other terms move too, as far as they are correlated with these.

        Parameters
        ----------
        ranges : dict
            ``{term: (low, high)}``, for up to 50 terms, held or not. The ends are values of X,
            without its weight. `low` may be 0 or None, and `high` may be inf or None.

        Returns
        -------
        Within
            With the same terms, labels and options. Its `probability` is the chance of the ranges.

        Raises
        ------
        ValueError
            If a term is unknown, a range is empty, or a singular `Sigma` rules the ranges out.

        Examples
        --------
        >>> from sln_dist import from_portfolio
        >>> book = from_portfolio({"oil": 50, "gas": 30, "gold": 20}, 0.05, [0.3, 0.4, 0.15], 0.3)
        >>> slump = book.within({"oil": (0, 0.7), "gas": (0, 0.8)})  # falls of at least 30% and 20%
        >>> print(f"{slump.probability:.3f} {slump.ppf(0.05):.1f}")
        0.058 55.4
        """
        return Within(self._parameters, naming.read_ranges(self._parameters, ranges), self._options)

    def replace(
        self,
        *,
        nu: Vector | None = None,
        Sigma: Matrix | None = None,
        weights: Vector | None = None,
        loc: float | None = None,
        **options: Unpack[OptionKeywords],
    ) -> SumLognormal:
        """Return the distribution with some parameters or options changed, and the rest kept.

        Parameters
        ----------
        nu, weights : array_like or dict, optional
            As in `sum_lognormal`. A dict or a Series changes only the terms that it names.
        Sigma : array_like or dict, optional
            As in `sum_lognormal`, so a plain vector makes the terms independent. A dict or a
            Series changes the variances of the terms that it names, and keeps their correlations.
            A labelled matrix changes the covariances among the terms that it names.
        loc : float, optional
            The constant.
        **options
            Any of the options of `sum_lognormal`, such as `rtol`.

        Returns
        -------
        SumLognormal
            With the same terms and labels.

        Notes
        -----
        With `nu` kept, a larger variance keeps a term's median and raises its mean. New
        `weights` leave `loc` as it is, so to buy or sell a position, use `trade`.

        Examples
        --------
        >>> from sln_dist import from_portfolio
        >>> book = from_portfolio({"oil": 50, "gas": 30, "gold": 20}, 0.05, [0.3, 0.4, 0.15], 0.3)
        >>> wilder = book.replace(Sigma={"oil": 0.5**2})  # oil's volatility is 50%
        >>> print(f"{book.ppf(0.05):.1f} {wilder.ppf(0.05):.1f}")
        70.4 62.6
        """
        parameters = replacing.parameters_with(self._parameters, nu, Sigma, weights, loc)
        return SumLognormal(parameters, replacing.options_with(self._options, dict(options)), "")

    def trade(self, amounts: Vector) -> SumLognormal:
        """Return the distribution after buying or selling some positions for cash.

        Each amount is added to its term's weight, and their sum is taken from `loc`. So a profit
        and loss stays one, and a portfolio's value counts the cash that was spent or raised.

        Parameters
        ----------
        amounts : dict or Series
            ``{term: amount}``, where a term is a label, or a position if there are no labels. An
            amount is money at today's prices, and is negative for a sale.

        Returns
        -------
        SumLognormal
            With the same terms, labels and options.

        Notes
        -----
        A unit of weight costs 1, as under `from_prices` and `from_portfolio`, where each X is a
        growth factor. If each X is a price, set `weights` and `loc` with `replace`.

        Examples
        --------
        >>> from sln_dist import from_portfolio
        >>> book = from_portfolio({"oil": 50, "gas": 30, "gold": 20}, 0.05, [0.3, 0.4, 0.15], 0.3)
        >>> sold = book.trade({"gas": -30})  # sell the gas, and keep the cash
        >>> print(sold.weights, sold.loc, f"{sold.ppf(0.05):.1f}")
        [50.  0. 20.] 30.0 79.6
        """
        terms, bought = naming.read_numbers(self._parameters, amounts, "amounts")
        return self._with(algebra.trade, terms, bought)

    def subtotal(self, terms: Iterable[Hashable] | Hashable, *, loc: float = 0.0) -> SumLognormal:
        """Return the law of the sum of some of the terms, such as one desk's positions.

        Parameters
        ----------
        terms : sequence
            Labels, or positions if there are no labels. One term may be given by itself.
        loc : float
            The constant of the new sum. This sum's own is left out.

        Returns
        -------
        SumLognormal
            With the same terms, labels and options. The other terms have a weight of 0, so its
            scenarios hold them too, and can be valued on the whole sum.

        See Also
        --------
        marginal : One term without its weight, such as an index that is not held.

        Examples
        --------
        >>> from sln_dist import from_portfolio
        >>> book = from_portfolio({"oil": 50, "gas": 30, "gold": 20}, 0.05, [0.3, 0.4, 0.15], 0.3)
        >>> energy = book.subtotal(["oil", "gas"], loc=-80)  # its profit and loss
        >>> print(energy.weights, f"{energy.ppf(0.05):.1f}")
        [50. 30.  0.] -28.4
        """
        chosen = naming.read_selection(self._parameters, terms)
        return self._with(algebra.subtotal, chosen, real_number("loc", loc))

    def marginal(self, term: Hashable) -> SumLognormal:
        """Return the law of one term's X, whatever its weight: in a portfolio, its growth factor.

        Parameters
        ----------
        term : label or int
            A label, or a position if there are no labels. Its weight may be 0.

        Returns
        -------
        SumLognormal
            With the same terms, labels and options. This term has a weight of 1 and the others
            of 0, so its scenarios hold them all, and can be valued on the whole sum.

        Examples
        --------
        >>> from sln_dist import from_portfolio
        >>> book = from_portfolio({"oil": 50, "gas": 30, "index": 0}, 0.05, [0.3, 0.4, 0.15], 0.3)
        >>> print(f"{book.marginal('index').cdf(0.8):.3f}")  # the chance of a fall of 20% or more
        0.040
        """
        (place,) = naming.read_terms(self._parameters, [term], "term")
        return self._with(algebra.marginal, place)

    def relative_to(self, term: Hashable) -> SumLognormal:
        """Return the law of the sum divided by one term's X, such as a benchmark or a signal.

        Parameters
        ----------
        term : label or int
            A label, or a position if there are no labels. Its weight does not enter the divisor,
            and may be 0.

        Returns
        -------
        SumLognormal
            With the same terms, labels and options, where each X is now a ratio. A `loc` other
            than 0 is divided too: it becomes the weight of one more term, the last, which is
            labelled "loc" if there are labels.

        Examples
        --------
        >>> from sln_dist import from_portfolio
        >>> book = from_portfolio({"oil": 50, "gas": 30, "gold": 20}, 0.05, [0.3, 0.4, 0.15], 0.3)
        >>> in_gold = book.relative_to("gold")
        >>> print(f"{in_gold.cdf(100):.3f}")  # the chance of doing worse than holding only gold
        0.541
        """
        (place,) = naming.read_terms(self._parameters, [term], "term")
        return self._with(algebra.relative_to, place)

    __array_ufunc__ = None  # so that a NumPy number on the left leaves the arithmetic to us

    def __neg__(self) -> SumLognormal:
        return self._affine(times=-1)

    def __add__(self, number: Number) -> SumLognormal:
        return self._affine(plus=number)

    def __sub__(self, number: Number) -> SumLognormal:
        return -(-self + number)

    def __rsub__(self, number: Number) -> SumLognormal:
        return self._affine(times=-1, plus=number)

    def __mul__(self, number: Number) -> SumLognormal:
        return self._affine(times=number)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, number: Number) -> SumLognormal:
        return self._affine(over=number)

    def _affine(self, **operands: Any) -> SumLognormal:
        numbers = {role: _operand(operand) for role, operand in operands.items()}
        if numbers.get("over") == 0:
            raise ZeroDivisionError("A distribution cannot be divided by 0.")
        return self._with(algebra.affine, **numbers)

    def _with(self, change: Callable[..., Parameters], *args: Any, **kwargs: Any) -> SumLognormal:
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            parameters = change(self._parameters, *args, **kwargs)
        # What the constructor said of this sum, such as its worth today, need not hold of that one.
        return SumLognormal(parameters, self._options, "")

    def __repr__(self) -> str:
        about = [f"{len(self.nu)} term{'s' * (len(self.nu) > 1)}"]
        about += [f"mean {self.mean():.6g}", f"std {self.std():.6g}"]
        return self._described(*about, origin=self._origin)

    def __reduce__(self) -> Any:
        state = _pickling.pack(self._parameters, self._options, self._origin, self.random_state)
        return _unpickle, state


SumLognormal = rv_continuous_frozen


def _operand(given: Any) -> float:
    if isinstance(given, _generic.ScipyFrozen):
        raise TypeError(
            "Arithmetic cannot join two distributions, since their dependence is unknown. For "
            "their sum, use combine(a, b, corr=...), and for their difference combine(a, -b)."
        )
    if not isinstance(given[()] if isinstance(given, np.ndarray) else given, Real):
        raise TypeError(f"Arithmetic on a distribution needs one real number; got {given!r:.60}.")
    return real_number("The number in arithmetic on a distribution", given)


def _unpickle(*state: Any) -> SumLognormal:
    """Rebuild a pickled distribution. Stored pickles name this function: do not move it."""
    return SumLognormal(*_pickling.unpack(*state))
