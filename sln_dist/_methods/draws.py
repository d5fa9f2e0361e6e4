"""Draws of the sum, and scenarios for its terms."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self, overload

import numpy as np
from numpy.typing import NDArray

from .._generic import sum_lognormal_gen
from .._inputs import arguments
from .._inputs.options import Seed
from .._numerics.locks import cached_property
from .._numerics.typing import Tail
from .._scenarios import Scenarios, labelled
from .probabilities import Probabilities
from .warnings import warn

Size = int | np.integer | Sequence[int]

_MOST_VALUES = 10**9  # in one result, which then takes 8 GB
_MOST_TERMS_DRAWN = 10**11  # for one call, which then takes half an hour or more


class Draws(Probabilities):
    @cached_property
    def _random_state(self) -> Any:
        return arguments.generator(self._options.seed)

    @cached_property
    def dist(self) -> Any:
        """The underlying `rv_continuous`. It has no shape parameters, and gives plain floats."""
        return sum_lognormal_gen(
            self, a=self.a, b=self.b, name="sum_lognormal", seed=self._random_state
        )

    @property
    def random_state(self) -> Any:
        """The generator that draws use unless they are given one."""
        return self.dist.random_state if "dist" in vars(self) else self._random_state

    @random_state.setter
    def random_state(self, seed: Any) -> None:
        self.dist.random_state = arguments.generator(seed)

    @overload
    def rvs(self, size: None = ..., random_state: Seed = ...) -> float: ...
    @overload
    def rvs(self, size: Size, random_state: Seed = ...) -> NDArray[np.float64]: ...
    def rvs(self, size: Size | None = None, random_state: Seed = None) -> Any:
        """Return random draws of the sum.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result. By default one draw.
        random_state : int, Generator or RandomState, optional
            Seeds these draws. By default the distribution's own `random_state` is used.

        Returns
        -------
        float or ndarray
            Independent draws.

        Examples
        --------
        >>> from sln_dist import sum_lognormal
        >>> dist = sum_lognormal([0, 0], std=0.5, corr=0.3)
        >>> dist.rvs((2, 3), random_state=1).shape
        (2, 3)
        """
        most = min(_MOST_VALUES, _MOST_TERMS_DRAWN // max(self._law.size, 1))
        shape, rng = arguments.sample_shape(size, most), self._generator(random_state)
        with np.errstate(all="ignore"):
            return self._law.draws(int(np.prod(shape)), rng).reshape(shape)[()]

    def rvs_conditional(
        self,
        threshold: float,
        size: Size | None = None,
        *,
        tail: Tail = "left",
        random_state: Seed = None,
        exact: bool = False,
    ) -> Scenarios:
        """Return draws of the terms X given that the sum is in a tail, however rare that is.

        Parameters
        ----------
        threshold : float
            A value of the sum. For a profit and loss, a loss is negative.
        size : int or tuple of int, optional
            The number of draws. By default one.
        tail : {"left", "right"}
            "left" for S ≤ `threshold`, and "right" for S > `threshold`.
        random_state : int, Generator or RandomState, optional
            Seeds these draws. By default the distribution's own `random_state` is used.
        exact : bool
            By default the draws are exact, by rejection, where that is affordable. Otherwise they
            are resampled from weighted draws, and moved so that none repeats. True insists on
            exact draws, and raises `ValueError` at once if they would take more than about half
            a minute.

        Returns
        -------
        Scenarios
            Of shape ``size + (d,)``, without the weights: the sums are ``loc + X @ weights``.
            Its attribute `exact` says how the draws were made.

        Warns
        -----
        UserWarning
            If the sum is a constant, as is a `subtotal` of terms with no weight.

        References
        ----------
        Z. I. Botev, R. Salomone and D. Mackinlay, Accurate computation of the distribution of sums
        of dependent log-normals with applications to the Black-Scholes model.

        Examples
        --------
        >>> from sln_dist import from_portfolio
        >>> book = from_portfolio({"oil": 50, "gas": 30, "gold": 20}, 0.05, [0.3, 0.4, 0.15], 0.3)
        >>> growth = book.rvs_conditional(50, size=1000, random_state=1)
        >>> print(growth.shape, (growth @ book.weights <= 50).all())
        (1000, 3) True
        """
        x, side = arguments.number("threshold", threshold), arguments.tail_name(tail)
        if not isinstance(exact, bool | np.bool_):
            raise ValueError(f"exact must be True or False; got {exact!r}.")
        most = _MOST_VALUES // max(self._law.size, 1)
        shape, rng = arguments.sample_shape(size, most), self._generator(random_state)
        with np.errstate(all="ignore"):
            found = self._law.scenarios(x, side, int(np.prod(shape)), bool(exact), rng)
            if self.a == self.b:
                warn(
                    f"The sum is the constant {self.a:g}, so the threshold selects "
                    "nothing and these draws are unconditional. To condition on a term whose "
                    "weight is 0, use marginal(term)."
                )
            return Scenarios(
                np.exp(found.logs.T).reshape(*shape, len(found.logs)),
                exact=found.exact,
                acceptance_rate=found.acceptance_rate,
                effective_size=found.effective_size,
                labels=self._law.parameters.labels,
            )

    def most_likely_scenario(self, threshold: float) -> Scenarios:
        """Return the likeliest values of the terms that give this sum: a reverse stress test.

        Among all X with S = `threshold`, it is the one whose logs have the highest density. In
        reliability analysis it is called the design point. Where several tie, it is one of them.

        Parameters
        ----------
        threshold : float
            A value of the sum. For a profit and loss, a loss is negative.

        Returns
        -------
        Scenarios
            Of shape ``(d,)``, without the weights: ``loc + X @ weights`` is `threshold`. A term
            with no weight takes its likeliest value given the others.

        Raises
        ------
        ValueError
            If `threshold` is outside the support, or at an end that the sum only approaches.

        Notes
        -----
        Nothing is sampled, so the result has no standard error. With positive weights, and a
        threshold below the sum of the terms' medians, there is one local optimum. Otherwise there
        can be many, and the result is the best that a search from many starts finds.

        The likeliest scenario need not be a typical one. `components` gives the mean of all the
        scenarios at a quantile.

        References
        ----------
        A. M. Hasofer and N. C. Lind (1974), Exact and invariant second-moment code format.

        Examples
        --------
        >>> from sln_dist import from_portfolio
        >>> book = from_portfolio({"oil": 50, "gas": 30, "gold": 20}, 0.05, [0.3, 0.4, 0.15], 0.3)
        >>> growth = book.most_likely_scenario(60)
        >>> print(growth.labels, growth.round(2), f"{growth @ book.weights:.1f}")
        ('oil', 'gas', 'gold') [0.55 0.49 0.87] 60.0
        """
        x = arguments.number("threshold", threshold)
        with np.errstate(all="ignore"):
            return labelled(np.exp(self._law.most_likely_logs(x)), self._law.parameters.labels)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__ = {name: value for name, value in vars(self).items() if name != "dist"}
        twin._random_state = self.random_state
        return twin

    def _generator(self, random_state: Seed) -> Any:
        return self.random_state if random_state is None else arguments.generator(random_state)
