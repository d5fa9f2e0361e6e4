"""Ranges for some terms, and the order in which to draw the logs so that they stay inside.

This is the separation of variables of Genz (1992). Write ln X = nu + root · z. Each range bounds
one coordinate of z, its *step*, given the ones before it. Those after the last step are free.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from .._numerics.linalg import square_root
from .._numerics.normal import log_mass, truncated_moments
from .._numerics.typing import Array, Indices
from . import algebra
from .parameters import Parameters

_NO_VARIANCE = 1e-12  # the share of a term's variance that is left only by rounding
_SAME_LOG = 1e-9  # as in `given`: a constant term may lie this far outside its range
_LEAST_ROOM = 1e-13  # in standard deviations. Ranges that leave less only touch


class Ranges(NamedTuple):
    """low < X < high for each of the terms."""

    terms: Indices
    low: Array
    high: Array


@dataclass(frozen=True, eq=False)
class Walk:
    """low < rows · z < high. A row is 1 at its step, and 0 after it."""

    terms: Indices  # the ranged ones, a row for each. The first of them lead one step each
    rows: Array
    low: Array
    high: Array
    step_of: Indices  # under a singular Sigma, several rows may share one
    kept: np.ndarray  # which terms `root` has a row for: those that are ranged or held
    root: Array

    @property
    def steps(self) -> int:
        return self.rows.shape[1]

    def limits(self, step: int, z: Array) -> tuple[Array, Array]:
        """Those of one coordinate, given the earlier ones in each column. They may be equal."""
        own = self.step_of == step
        shift = self.rows[own, :step] @ z[:step]
        low = (self.low[own, None] - shift).max(axis=0)
        return low, np.maximum((self.high[own, None] - shift).min(axis=0), low)

    def holds(self, z: Array) -> np.ndarray:
        values = (self.rows @ z[: self.steps]).T
        return np.logical_and.reduce((self.low <= values) & (values <= self.high), axis=1)

    def leaders(self) -> "Walk":
        """With one range for each step."""
        names = "terms", "rows", "low", "high", "step_of"
        return replace(self, **{name: getattr(self, name)[: self.steps] for name in names})

    def inequalities(self) -> tuple[Array, Array]:
        """(G, h) such that the ranges are G z ≤ h."""
        G, h = np.vstack([self.rows, -self.rows]), np.r_[self.high, -self.low]
        return np.pad(G, [(0, 0), (0, self.root.shape[1] - self.steps)])[h < np.inf], h[h < np.inf]


def binding(parameters: Parameters, ranges: Ranges) -> Ranges:
    """The ranges that may fail. It is an error if they must."""
    terms, low, high = ranges
    is_fixed, nu = parameters.variances[terms] == 0, parameters.nu[terms]
    fails = is_fixed & ((nu < np.log(low) - _SAME_LOG) | (nu > np.log(high) + _SAME_LOG))
    if fails.any():
        term = terms[fails][0]
        raise ValueError(
            f"The range of term {parameters.name(term)!r} is impossible: it has no variance, and "
            f"is always {np.exp(parameters.nu[term]):.12g}."
        )
    ranges = Ranges(*(each[~is_fixed & ((low > 0) | (high < np.inf))] for each in ranges))
    if len(ranges.terms):
        _require_room(parameters, walk_through(parameters, ranges))
    return ranges


def walk_through(
    parameters: Parameters,
    ranges: Ranges,
    held: np.ndarray | None = None,
    order: Sequence[int] = (),
) -> Walk:
    """The steps go to the terms in this order, and by default to the least likely range first."""
    kept = np.isin(np.arange(len(parameters.nu)), ranges.terms) | (False if held is None else held)
    Sigma, places = parameters.matrix[np.ix_(kept, kept)], (kept.cumsum() - 1)[ranges.terms]
    low, high = np.log(ranges[1:]) - parameters.nu[ranges.terms]
    root, typical, leaders = np.zeros((len(Sigma), 0)), np.zeros(0), list[int]()
    step_of, left = np.full(len(places), -1), Sigma.diagonal()[places]
    while len(open_ := np.flatnonzero(step_of < 0)):
        ends = ((end - root[places] @ typical) / np.sqrt(left) for end in (low, high))
        a, b = (end[open_] for end in ends)
        wanted = [k for term in order for k in np.flatnonzero(ranges.terms[open_] == term)]
        k = wanted[0] if wanted else log_mass(a, b).argmin()
        leaders.append(row := int(open_[k]))
        column = (Sigma[places[row]] - root @ root[places[row]]) / np.sqrt(left[row])
        column[places[step_of >= 0]] = 0
        root = np.column_stack([root, column])
        typical = np.r_[typical, truncated_moments(a[k], b[k], 0.0)[0]]
        left = left - column[places] ** 2
        left[row] = 0
        step_of[open_[left[open_] <= _NO_VARIANCE * Sigma.diagonal()[places[open_]]]] = (
            len(typical) - 1
        )

    first = np.r_[leaders, np.setdiff1d(np.arange(len(places)), leaders)]
    slopes = root[places, step_of]
    low, high = np.sort([low / slopes, high / slopes], axis=0)
    own = ranges.terms, root[places] / slopes[:, None], low, high, step_of
    if len(Sigma) > len(places):
        sub = Parameters(np.zeros(len(Sigma)), Sigma, np.zeros(len(Sigma)), 0.0, None)
        rest = algebra.given(sub, places[leaders], np.zeros(len(leaders))).Sigma.copy()
        rest[places], rest[:, places] = 0, 0
        root = np.hstack(
            [root, square_root(rest, np.sqrt(Sigma.diagonal()) * (rest.diagonal() > 0))]
        )
    terms, rows, low, high, step_of = (each[first] for each in own)
    return Walk(terms, rows, low, high, step_of, kept, root)


def _require_room(parameters: Parameters, walk: Walk) -> None:
    """By the largest ball inside the ranges. Its multipliers show which of them clash."""
    if len(walk.terms) == walk.steps:
        return
    G, h = walk.inequalities()
    ball = linprog(
        np.r_[np.zeros(walk.steps), -1],
        np.column_stack([G, np.linalg.norm(G, axis=1)]),
        h,
        bounds=[(None, None)] * walk.steps + [(None, 1)],
    )
    if ball.success and ball.x[-1] < _LEAST_ROOM:
        terms = np.tile(walk.terms, 2)[np.isfinite(np.r_[walk.high, walk.low])]
        names = map(parameters.name, np.unique(terms[ball.ineqlin.marginals != 0]))
        raise ValueError(
            f"The ranges of terms {', '.join(map(repr, names))} are impossible together: Sigma is "
            "singular, and ties these terms to each other."
        )
