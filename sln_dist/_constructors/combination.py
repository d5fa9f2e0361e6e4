"""The constructor that adds up distributions."""

from __future__ import annotations

from collections import Counter
from reprlib import repr as short_repr
from typing import Unpack

import numpy as np
from scipy.linalg import block_diag

from .._frozen import SumLognormal
from .._inputs.containers import real_number
from .._inputs.labels import listing
from .._inputs.members import shared_options
from .._inputs.options import OptionKeywords
from .._inputs.terms import check_size
from .._model.parameters import Labels, Parameters
from .._numerics.typing import Array

_ROUNDING = 1e-14  # of an eigenvalue of the correlations, for each term


def combine(
    *dists: SumLognormal, corr: float = 0.0, **options: Unpack[OptionKeywords]
) -> SumLognormal:
    """Return the law of the sum of several distributions, with all their terms.

    Parameters
    ----------
    *dists : SumLognormal
        The parts. To subtract one, pass ``-dist``.
    corr : float, optional
        The correlation of the logs of any two terms from different parts.
    **options
        As in `sum_lognormal`. Those that are not given come from the parts, which must agree.

    Returns
    -------
    SumLognormal
        With the terms of each part in turn. It has labels if every part has.

    Raises
    ------
    ValueError
        If two parts share a label, or if no terms can have these correlations.

    Examples
    --------
    >>> from sln_dist import combine, from_moments, sum_lognormal
    >>> total = combine(sum_lognormal(1.5, std=0.4), from_moments(3, std=1.5))
    >>> print(f"{total.cdf(10):.5f}")
    0.82443
    """
    if not dists:
        raise TypeError("combine needs at least one distribution.")
    for place, dist in enumerate(dists):
        if not isinstance(dist, SumLognormal):
            raise TypeError(
                "combine takes sums of log-normals, each as an argument of its own, as in "
                f"combine(a, b) or combine(*parts); argument {place} is {short_repr(dist)}."
            )
    parts = [dist._parameters for dist in dists]
    if abs(corr := real_number("corr", corr)) > 1:
        raise ValueError(f"corr must lie between -1 and 1; got {corr:g}.")
    if not np.isfinite(loc := sum(part.loc for part in parts)):
        raise ValueError("The loc of the result overflows. Work in larger units.")
    nu, weights = np.hstack([(part.nu, part.weights) for part in parts])
    parameters = Parameters(nu, _covariance(parts, corr), weights, loc, _labels(parts))
    chosen = shared_options(dict(enumerate(dist._options for dist in dists)), dict(options))
    return SumLognormal(parameters, chosen, "")


def _covariance(parts: list[Parameters], corr: float) -> Array:
    variances = np.concatenate([part.variances for part in parts])
    is_joined = bool(corr) and len(parts) > 1
    is_dense = is_joined or any(part.Sigma.ndim == 2 for part in parts)
    check_size("The combined sum", len(variances), dependent=is_dense)
    if not is_dense:
        return variances
    Sigma = block_diag(*(part.matrix for part in parts))
    if is_joined:
        owner, std = np.repeat(range(len(parts)), [len(p.nu) for p in parts]), np.sqrt(variances)
        Sigma += corr * np.outer(std, std) * (owner != owner[:, None])
        unit = np.where(std > 0, std, 1.0)
        if np.linalg.eigvalsh(Sigma / unit / unit[:, None])[0] < -_ROUNDING * len(std):
            raise ValueError(
                f"corr={corr:g} is impossible for these parts: given their own correlations, no "
                "terms can have it between every pair from different parts. Take one closer to 0."
            )
    return Sigma


def _labels(parts: list[Parameters]) -> Labels | None:
    labels = tuple(label for part in parts for label in part.labels or ())
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise ValueError(
            f"The parts share the label {listing(repeated)}. A term that they have in common "
            "belongs in one sum, with the weights added. Otherwise give it another label."
        )
    return labels if all(part.labels for part in parts) else None
