"""Sums of one size in arrays, and the events that they pass their thresholds.

In this folder the first axis of every array is that of the sums. A sum that cannot be vouched for
is given nan, which carries through to its result.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._model.parameters import Parameters
from .._numerics.typing import Array

_Rows = TypeVar("_Rows", bound=tuple[Any, ...])


class Sums(NamedTuple):
    """S = offset + Σ signs · exp(logs + root @ Z), where Z is standard normal."""

    offset: Array
    signs: Array
    logs: Array  # -inf for a term that is not random, which has joined the offset
    root: Array

    @property
    def means(self) -> Array:
        """Those of the terms, with their signs."""
        return self.signs * np.exp(self.logs + np.square(self.root).sum(axis=2) / 2)


class Events(NamedTuple):
    """That Σ signs · exp(logs + root @ Z) > 0, where the last term is the threshold.

    The terms of positive sign are *rising*, and the others *falling*. No event holds Z = 0.
    """

    side: Array  # 1 where this is the sum's right tail, and -1 where it is the left
    signs: Array
    logs: Array
    root: Array


def take(arrays: _Rows, rows: Any) -> _Rows:
    return type(arrays)(*(array[rows] for array in arrays))


def gathered(models: Sequence[Parameters]) -> Sums:
    nu, weights = np.array([p.nu for p in models]), np.array([p.weights for p in models])
    Sigma = np.array([p.Sigma if p.Sigma.ndim == 2 else np.diag(p.Sigma) for p in models])
    logs, signs = nu + np.log(np.abs(weights)), np.where(weights < 0, -1.0, 1.0)
    sigma = np.sqrt(Sigma.diagonal(axis1=1, axis2=2)) * (weights != 0)
    fixed = np.where(sigma > 0, 0, signs * np.exp(logs)).sum(axis=1)
    scale = np.where(sigma > 0, sigma, np.inf)
    corr = Sigma / scale[:, :, None] / scale[:, None]
    np.einsum("mii->mi", corr)[:] = 1
    # The symmetric root exists for a singular matrix, and changes smoothly with it.
    values, vectors = np.linalg.eigh(corr)
    root = sigma[:, :, None] * (vectors * np.sqrt(values.clip(0))[:, None]) @ vectors.swapaxes(1, 2)
    offset = np.array([p.loc for p in models]) + fixed
    return Sums(offset, signs, np.where(sigma > 0, logs, -np.inf), root)


def events_at(sums: Sums, x: Array) -> Events:
    """The tail beyond each x, as seen from the sum of the terms' medians."""
    room = (x - sums.offset)[:, None]
    signs = np.hstack([sums.signs, np.where(room < 0, 1.0, -1.0)])
    logs = np.hstack([sums.logs, np.log(np.abs(room))])
    at_medians = (signs * np.exp(logs - logs.max(axis=1, keepdims=True))).sum(axis=1)
    side = np.where(at_medians > 0, -1.0, 1.0)
    root = np.concatenate([sums.root, np.zeros_like(sums.root[:, :1])], axis=1)
    return Events(side, side[:, None] * signs, logs, root)
