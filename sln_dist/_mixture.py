"""A mixture of distributions, as users get it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from . import _pickling
from ._frozen import SumLognormal
from ._inputs.containers import real_number
from ._inputs.members import read_members, shared_options
from ._inputs.options import OptionKeywords, Options, parse_options
from ._inputs.typing import Vector
from ._law.mixture.blend import FULL_SHARE
from ._law.mixture.member import Member
from ._law.mixture.terms import MixtureLaw
from ._methods.base import FrozenLaw
from ._methods.draws import Draws
from ._methods.expectations import Expectations
from ._methods.risk import RiskMeasures
from ._model.parameters import Labels, Parameters
from ._numerics.typing import Array
from ._within import Within


# OpenTURNS knows a frozen scipy distribution by the name of its class.
class rv_continuous_frozen(Draws, Expectations, RiskMeasures):
    """The law of a sum that comes from one of several distributions, from `mixture`.

    It has the methods of a `SumLognormal`, but no gradients, parameters or arithmetic.

    Examples
    --------
    >>> from sln_dist import mixture, sum_lognormal
    >>> mixture([0, sum_lognormal([0, 0], std=0.5)], [0.9, 0.1])
    <sum_lognormal: a mixture of 2>
    """

    def __init__(self, members: list[Any], weights: Array, options: Options) -> None:
        super().__init__(options)
        self._members, self._weights = members, weights

    def _new_law(self, options: Options) -> Any:
        if len(self._members) == 1:
            return self._members[0]._new_law(options)
        # About half of the members take a full run for any one value.
        patience = 2 / len(self._members)
        own = replace(options, rtol=FULL_SHARE * options.rtol, patience=patience)
        laws = (member._new_law(own) for member in self._members)
        return MixtureLaw(list(map(Member, laws, self._weights)), options)

    @property
    def labels(self) -> Labels | None:
        """The terms' names, if every member has the same ones; otherwise None."""
        first, *others = (member.labels for member in self._members)
        return first if all(own == first for own in others) else None

    def __repr__(self) -> str:
        return self._described(f"a mixture of {len(self._members)}")

    def __reduce__(self) -> Any:
        options = _pickling.pack_options(self._options, self.random_state)
        return _unpickle, (_FORMAT, self._members, self._weights, *options)


Mixture = rv_continuous_frozen
_FORMAT = 1

Part = SumLognormal | Within | Mixture | float


def mixture(
    dists: Iterable[Part], weights: Vector | None = None, **options: Unpack[OptionKeywords]
) -> Mixture:
    """Return the law of a sum that comes from ``dists[k]`` with probability ``weights[k]``.

    Regimes, a random volatility, uncertain parameters and a loss that occurs only with some
    probability are all mixtures.

    Parameters
    ----------
    dists : sequence or dict
        Up to 10,000 distributions of this library. A number stands for that constant.
    weights : array_like or dict, optional
        Their probabilities, which must add up to 1. By default they are equal. Labelled ones are
        matched to the keys of a dict of `dists`.
    **options
        As in `sum_lognormal`. Those that are not given come from the members, which must agree.

    Returns
    -------
    Mixture
        A frozen `scipy.stats` distribution, whose values carry their standard errors.

    Notes
    -----
    At a constant member the cdf jumps, and the density is infinite. A quantile is the least x at
    which the cdf reaches q, and a shortfall counts the part of the jump that lies in its tail.

    Methods that speak of terms need all members to have the same terms. `most_likely_scenario` is
    that of the member which is likeliest to give the threshold.

    Examples
    --------
    >>> from sln_dist import mixture, sum_lognormal
    >>> calm = sum_lognormal([0, 0], std=[0.2, 0.3], corr=0.5, weights=[60, 40])
    >>> either = mixture([calm, calm.replace(Sigma=2.5**2 * calm.Sigma)], [0.9, 0.1])
    >>> print(f"{calm.ppf(0.01):.2f} {either.ppf(0.01):.2f}")
    62.33 52.69
    """
    given, chances = read_members(dists, weights)
    stated = {k: dist._options for k, dist in enumerate(given) if isinstance(dist, FrozenLaw)}
    members, shares = list[Any](), list[float]()
    for place, (dist, chance) in enumerate(zip(given, chances, strict=True)):
        if not isinstance(dist, FrozenLaw):
            dist = _constant(dist, place)
        members += dist._members if isinstance(dist, Mixture) else [dist]
        shares += list(chance * dist._weights) if isinstance(dist, Mixture) else [chance]
    kept = np.flatnonzero(shares)
    chosen = shared_options(stated, dict(options))
    return Mixture([members[k] for k in kept], np.array(shares)[kept], chosen)


def _constant(given: Any, place: int) -> SumLognormal:
    if not isinstance(given, int | float | np.integer | np.floating):
        raise TypeError(
            "dists must hold distributions of this library, or numbers; "
            f"member {place} is {given!r:.60}."
        )
    loc, none = real_number(f"Member {place} of dists", given), np.zeros(0)
    return SumLognormal(Parameters(none, none, none, loc, None), parse_options(), "")


def _unpickle(version: int, *state: Any) -> Mixture:
    """Stored pickles name this function: do not move it."""
    _pickling.check_format("mixture", version, _FORMAT)
    members, weights, *options = state
    return Mixture(members, weights, _pickling.unpack_options(*options))
