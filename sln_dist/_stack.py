"""Many distributions that answer together, as the public type. Stored pickles name it."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from math import prod
from numbers import Integral
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from ._engines.monte_carlo import replicates_for
from ._estimate import EstimateArray, estimate
from ._inputs import arguments
from ._inputs.by_member import points_by_member
from ._inputs.labels import listing
from ._inputs.options import Options, Seed
from ._inputs.typing import Vector
from ._members import Question, answer
from ._methods.base import FrozenLaw
from ._methods.draws import _MOST_VALUES, Size
from ._methods.warnings import warn_if_short
from ._model.parameters import Labels
from ._numerics.locks import cached_property
from ._numerics.typing import Tail
from ._pickling import check_format, pack_options, unpack_options

_PICKLE_FORMAT = 1


class Stack:
    """Many distributions, which answer together and far sooner than one by one.

    Build one with `stack`. The members are the last axis of each result, and an argument
    broadcasts against that axis, as against the parameters of a scipy distribution. An argument
    with labels, such as a dict, a Series or a table's columns, is matched with `labels`.

    Each method means what it does for one distribution. There is no curve, so values agree with
    each other, and with the member's own, only within their errors.

    `len`, iteration and indexing give the members, and a slice gives a stack. An integer is a
    position, unless some label is an integer.

    Examples
    --------
    >>> from sln_dist import stack, sum_lognormal
    >>> both = stack({"calm": sum_lognormal([0, 0], 0.04), "wild": sum_lognormal([0, 0, 0], 1)})
    >>> both
    <stack of 2: 'calm', 'wild'>
    >>> both.cdf([[2], [3], [4]]).shape, both["wild"] is both[1]
    ((3, 2), True)
    """

    def __init__(
        self, members: tuple[FrozenLaw, ...], labels: Labels | None, options: Options
    ) -> None:
        self._members, self._labels, self._options = members, labels, options

    @property
    def labels(self) -> Labels | None:
        """The members' names, in the order that every result follows; None if they have none."""
        return self._labels

    def pdf(self, x: Vector) -> EstimateArray:
        """Return each member's density.

        Parameters
        ----------
        x : array_like or dict
            Values of the sums.

        Returns
        -------
        EstimateArray
            The density at x.

        Examples
        --------
        >>> from sln_dist import stack, sum_lognormal
        >>> both = stack([sum_lognormal([0, 0], 0.25), sum_lognormal([0, 1], 1)])
        >>> both.pdf(3).round(2)
        array([0.23, 0.15])
        """
        return self._ask("density", "x", x)

    def logpdf(self, x: Vector) -> EstimateArray:
        """Return the log of each member's density.

        Parameters
        ----------
        x : array_like or dict
            Values of the sums.

        Returns
        -------
        EstimateArray
            Its `stderr` is that of the log.

        Examples
        --------
        >>> from sln_dist import stack, sum_lognormal
        >>> both = stack([sum_lognormal([0, 0], 0.25), sum_lognormal([0, 1], 1)])
        >>> both.logpdf(3).round(2)
        array([-1.47, -1.87])
        """
        return self._ask("log_density", "x", x)

    def cdf(self, x: Vector) -> EstimateArray:
        """Return the probability that each member is at most x.

        Parameters
        ----------
        x : array_like or dict
            Values of the sums.

        Returns
        -------
        EstimateArray
            P(S ≤ x).

        Examples
        --------
        >>> from sln_dist import stack, sum_lognormal
        >>> both = stack([sum_lognormal([0, 0], 0.25), sum_lognormal([0, 1], 1)])
        >>> both.cdf([2, 5]).round(2)
        array([0.44, 0.57])
        """
        return self._ask("tail", "x", x, "left")

    def logcdf(self, x: Vector) -> EstimateArray:
        """Return ln P(S ≤ x) for each member.

        Parameters
        ----------
        x : array_like or dict
            Values of the sums.

        Returns
        -------
        EstimateArray
            Its `stderr` is that of the log.

        Examples
        --------
        >>> from sln_dist import stack, sum_lognormal
        >>> both = stack([sum_lognormal([0, 0], 0.25), sum_lognormal([0, 1], 1)])
        >>> both.logcdf(0.5).round(1)
        array([-10.5,  -6.3])
        """
        return self._ask("log_tail", "x", x, "left")

    def sf(self, x: Vector) -> EstimateArray:
        """Return the probability that each member exceeds x.

        Parameters
        ----------
        x : array_like or dict
            Values of the sums.

        Returns
        -------
        EstimateArray
            P(S > x).

        Examples
        --------
        >>> from sln_dist import stack, sum_lognormal
        >>> both = stack([sum_lognormal([0, 0], 0.25), sum_lognormal([0, 1], 1)])
        >>> both.sf([2, 5]).round(2)
        array([0.56, 0.43])
        """
        return self._ask("tail", "x", x, "right")

    def logsf(self, x: Vector) -> EstimateArray:
        """Return ln P(S > x) for each member.

        Parameters
        ----------
        x : array_like or dict
            Values of the sums.

        Returns
        -------
        EstimateArray
            Its `stderr` is that of the log.

        Examples
        --------
        >>> from sln_dist import stack, sum_lognormal
        >>> both = stack([sum_lognormal([0, 0], 0.25), sum_lognormal([0, 1], 1)])
        >>> both.logsf(50).round(1)
        array([-32.5,  -6.2])
        """
        return self._ask("log_tail", "x", x, "right")

    def ppf(self, q: Vector) -> EstimateArray:
        """Return each member's quantile.

        Parameters
        ----------
        q : array_like or dict
            Probabilities of the left tail.

        Returns
        -------
        EstimateArray
            The x with P(S ≤ x) = q.

        Examples
        --------
        >>> from sln_dist import stack, sum_lognormal
        >>> both = stack([sum_lognormal([0, 0], 0.25), sum_lognormal([0, 1], 1)])
        >>> both.ppf(0.01).round(2)
        array([0.92, 0.76])
        """
        return self._ask("quantile", "q", q, "left")

    def isf(self, q: Vector) -> EstimateArray:
        """Return the inverse of `sf` for each member.

        Parameters
        ----------
        q : array_like or dict
            Probabilities of the right tail.

        Returns
        -------
        EstimateArray
            The x with P(S > x) = q.

        Examples
        --------
        >>> from sln_dist import stack, sum_lognormal
        >>> both = stack([sum_lognormal([0, 0], 0.25), sum_lognormal([0, 1], 1)])
        >>> both.isf(0.01).round(1)
        array([ 5. , 30.4])
        """
        return self._ask("quantile", "q", q, "right")

    def stop_loss(self, x: Vector, *, tail: Tail = "right") -> EstimateArray:
        """Return each member's mean excess over x: an undiscounted call.

        Parameters
        ----------
        x : array_like or dict
            Retentions, or strikes.
        tail : {"right", "left"}
            "left" gives the mean of ``max(x - S, 0)``, which is a put.

        Returns
        -------
        EstimateArray
            By default the mean of ``max(S - x, 0)``.

        Examples
        --------
        >>> from sln_dist import stack, sum_lognormal
        >>> both = stack([sum_lognormal([0, 0], 0.25), sum_lognormal([0, 1], 1)])
        >>> both.stop_loss([2, 5]).round(2)
        array([0.46, 2.35])
        """
        return self._ask("stop_loss", "x", x, arguments.tail_name(tail))

    def expected_shortfall(self, q: Vector, *, tail: Tail | None = None) -> EstimateArray:
        """Return each member's mean beyond its ``ppf(q)``.

        Parameters
        ----------
        q : array_like or dict
            The level of the quantile, as for `ppf`.
        tail : {"left", "right"}, optional
            Below the quantile or above it. By default the left for q < 0.5, else the right.

        Returns
        -------
        EstimateArray
            A value of each sum.

        Examples
        --------
        >>> from sln_dist import stack, sum_lognormal
        >>> both = stack([sum_lognormal([0, 0], 0.25), sum_lognormal([0, 1], 1)])
        >>> both.expected_shortfall(0.01).round(2)
        array([0.82, 0.61])
        """
        side = None if tail is None else arguments.tail_name(tail)
        return self._ask("expected_shortfall", "q", q, side)

    def mean(self) -> EstimateArray:
        """Return each member's mean.

        Returns
        -------
        EstimateArray
            The means.

        Examples
        --------
        >>> from sln_dist import stack, sum_lognormal
        >>> both = stack([sum_lognormal([0, 0], 0.25), sum_lognormal([0, 1], 1)])
        >>> both.mean().round(2)
        array([2.27, 6.13])
        """
        return self._ask("statistic", "", 0.0, "m")

    def var(self) -> EstimateArray:
        """Return each member's variance.

        Returns
        -------
        EstimateArray
            The variances.

        Examples
        --------
        >>> from sln_dist import stack, sum_lognormal
        >>> both = stack([sum_lognormal([0, 0], 0.25), sum_lognormal([0, 1], 1)])
        >>> both.var().round(2)
        array([ 0.73, 39.18])
        """
        return self._ask("statistic", "", 0.0, "v")

    def std(self) -> EstimateArray:
        """Return each member's standard deviation.

        Returns
        -------
        EstimateArray
            The standard deviations.

        Examples
        --------
        >>> from sln_dist import stack, sum_lognormal
        >>> both = stack([sum_lognormal([0, 0], 0.25), sum_lognormal([0, 1], 1)])
        >>> both.std().round(2)
        array([0.85, 6.26])
        """
        return self._ask("statistic", "", 0.0, "std")

    def rvs(self, size: Size | None = None, random_state: Seed = None) -> NDArray[np.float64]:
        """Return random draws of the members, independent of each other.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result, which as in scipy ends with the number of members. By default
            one draw of each.
        random_state : int, Generator or RandomState, optional
            Seeds these draws. By default the stack's `seed` does.

        Returns
        -------
        ndarray
            The draws.

        Examples
        --------
        >>> from sln_dist import stack, sum_lognormal
        >>> both = stack([sum_lognormal([0, 0], 0.25), sum_lognormal([0, 1], 1)])
        >>> both.rvs((5, 2)).shape
        (5, 2)
        """
        count = len(self)
        shape = arguments.sample_shape(count if size is None else size, _MOST_VALUES)
        if shape[-1:] != (count,):
            raise ValueError(
                f"size must end with the number of members, as in {(*shape, count)}; got {size!r}."
            )
        rng = self._random_state if random_state is None else arguments.generator(random_state)
        draws = np.empty((prod(shape[:-1]), count))
        with np.errstate(all="ignore"):
            for column, member in zip(draws.T, self._members, strict=True):
                column[:] = member._new_law(self._options).draws(len(draws), rng)
        return draws.reshape(shape)

    @cached_property
    def _random_state(self) -> Any:
        return arguments.generator(self._options.seed)

    def _ask(self, method: str, name: str, given: Any, setting: Any = None) -> EstimateArray:
        """`method` is that of a `Law`, and `name` that of the argument."""
        points = points_by_member(name, given, len(self), self._labels)
        table = points.reshape(-1, len(self))
        values = answer(Question(method, setting), self._members, table, self._options)
        warn_if_short(values, self._options, self._name_members)
        value, error, n = (a.reshape(points.shape) for a in (values.value, values.stderr, values.n))
        dof = replicates_for(self._options) - 1 if n.any() else np.inf
        return estimate(value, error, method=values.method, n=n, dof=dof, labels=self._labels)

    def _name_members(self, is_short: np.ndarray) -> str:
        places = np.flatnonzero(is_short.any(axis=0)).tolist()
        names = listing([self._labels[place] for place in places] if self._labels else places)
        return f"The stack falls short for {len(places):,} of its members: {names}. At worst: "

    def __len__(self) -> int:
        return len(self._members)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._members)

    @overload
    def __getitem__(self, key: slice) -> Stack: ...
    @overload
    def __getitem__(self, key: Hashable) -> Any: ...
    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice):
            if not (members := self._members[key]):
                raise ValueError(f"A stack needs at least one member, and {key} holds none.")
            return Stack(members, self._labels and self._labels[key], self._options)
        places, takes_positions = self._places
        if isinstance(key, Integral) and takes_positions:
            if not -len(self) <= int(key) < len(self):
                raise IndexError(f"There is no member {key} in a stack of {len(self):,}.")
            return self._members[int(key)]
        if not isinstance(key, Hashable) or key not in places:
            known = (
                f"The labels are {listing(self._labels)}" if self._labels else "It has no labels"
            )
            raise KeyError(f"The stack has no member {key!r:.60}. {known}.")
        return self._members[places[key]]

    @cached_property
    def _places(self) -> tuple[dict[Hashable, int], bool]:
        """Those of the labels, and whether an integer is a position."""
        places = {label: place for place, label in enumerate(self._labels or ())}
        return places, not any(isinstance(label, Integral) for label in places)

    def __repr__(self) -> str:
        names = f": {listing(self._labels)}" if self._labels else ""
        return f"<stack of {', '.join([f'{len(self):,}{names}', *self._options.stated])}>"

    def __reduce__(self) -> Any:
        options = pack_options(self._options, self._random_state)
        return _unpickle, (_PICKLE_FORMAT, self._members, self._labels, *options)


def _unpickle(version: int, *state: Any) -> Stack:
    """Rebuild a pickled stack. Stored pickles name this function: do not move or rename it."""
    check_format("stack", version, _PICKLE_FORMAT)
    members, labels, *options = state
    return Stack(members, labels, unpack_options(*options))
