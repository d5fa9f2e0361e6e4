"""The weighted sum of a positive value over the members, with work only where it counts.

A member is left out where a proven bound shows it to be negligible. It is taken roughly where that
is good enough for the total, and otherwise in full. Members share their random numbers, so their
errors are added up, which is right for similar members and a bound for any.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from ..._numerics.errors import Values, allowed_error, joined
from ..._numerics.typing import Array
from .member import Member

# Shares of rtol: for the members that are taken in full, for the rough ones, and for the rest.
FULL_SHARE, _ROUGH_SHARE, _LEFT_OUT_SHARE = 0.9, 0.09, 0.01
# A rough value counts as having at least this error, over rtol. So the members that matter are
# always taken in full, and keep any digits that come for free.
_LEAST_ROUGHNESS = 3
# A member needs no rough value first if its rough quantiles, within the probits that they know,
# give it this much of an even share. That is five times the share from which it is taken in full.
_SURE_SHARE, _KNOWN_DEPTH = 5 * _ROUGH_SHARE / _LEAST_ROUGHNESS, 4

Question = Callable[[Any, Array], Values]  # the log of a law's value at each x


@dataclass
class Blend:
    """Each member's weighted part, in a row of units of exp(log_unit)."""

    log_unit: Array
    parts: Array
    errors: Array
    is_rough: np.ndarray
    n: np.ndarray
    is_noisy: np.ndarray
    method: str

    def log_total(self, rtol: float) -> Values:
        total, error = self.parts.sum(axis=0), self.errors.sum(axis=0)
        log, error = self.log_unit + np.log(total), np.where(error == 0, 0, error / total)
        ratio = error / allowed_error(rtol, np.sqrt(2 * np.abs(log)))
        # An error of over 1 in the log is a factor.
        error = np.where(error > 1, 1 + np.log(error), error)
        is_noisy = self.is_noisy[self.errors.argmax(axis=0), np.arange(len(log))]
        return Values(log, error, self.n.max(axis=0), self.method, ratio, is_noisy)


def blend(members: list[Member], x: Array, ask: Question, ceilings: Array, rtol: float) -> Blend:
    """`ceilings` has a row of bounds on the logs for each member."""
    log_weights = np.log([[member.weight] for member in members])
    ceilings, methods = ceilings + log_weights, []
    n, is_noisy = np.zeros(ceilings.shape, np.int64), np.zeros(ceilings.shape, bool)

    def asked(wanted: np.ndarray, rough: bool) -> Array:
        """The logs of the parts and of their errors."""
        logs = np.full((2, *wanted.shape), -np.inf)
        for k in np.flatnonzero(wanted.any(axis=1)):
            own = wanted[k]
            found = ask(members[k].rough if rough else members[k].law, x[own])
            error = np.where(found.stderr > 1, found.stderr, np.log(found.stderr))
            logs[:, k, own] = log_weights[k] + [found.value, found.value + error]
            n[k, own], is_noisy[k, own] = found.n, found.is_noisy
            methods.append(found.method)
        logs[1] = np.fmin(logs[1], ceilings)
        return logs

    is_full = _sure_to_matter(members, x) & (ceilings > -np.inf)
    is_first = (np.arange(len(members))[:, None] == ceilings.argmax(axis=0)) & ~is_full.any(axis=0)
    is_first |= np.array([[member.is_closed_form] for member in members]) & ~is_full
    logs = np.maximum(
        asked(is_full, rough=False), asked(is_first & (ceilings > -np.inf), rough=True)
    )
    is_first |= is_full
    counts = ceilings > logs[0].max(axis=0) + np.log(_LEFT_OUT_SHARE * rtol / len(members))
    logs = np.maximum(logs, asked(counts & ~is_first, rough=True))
    logs[1] = np.where(is_asked := counts | is_first, logs[1], ceilings)

    unit = logs[0].max(axis=0).clip(-1e300, 1e300)
    rough = np.exp(logs - unit)
    allowed = _ROUGH_SHARE * rtol * rough[0].sum(axis=0) / len(members)
    need = np.maximum(rough[1], _LEAST_ROUGHNESS * rtol * rough[0]) / allowed
    # The full value takes over by degrees, so that the total has no step.
    share = np.fmax(2 * need - 1, 0).clip(max=1) * (is_asked & ~is_full)
    share[[member.rough is member.law for member in members]] = 0
    full = asked(share > 0, rough=False)
    logs = np.logaddexp(full + np.log(share), np.where(share < 1, logs + np.log1p(-share), -np.inf))
    unit = logs[0].max(axis=0).clip(-1e300, 1e300)
    parts, errors = np.exp(logs - unit)
    return Blend(unit, parts, errors, (share == 0) & ~is_full, n, is_noisy, joined(*methods))


def _sure_to_matter(members: list[Member], x: Array) -> np.ndarray:
    probits = np.array([member.rough_probits(x) for member in members])
    weights = np.array([[member.weight] for member in members])
    left, right = weights * ndtr(probits), weights * ndtr(-probits)
    total = np.minimum(left.sum(axis=0), right.sum(axis=0))
    return (np.minimum(left, right) > _SURE_SHARE * total / len(members)) & (
        abs(probits) < _KNOWN_DEPTH
    )
