"""The lower end of a sum, which only a singular Sigma can move from 0 or from −inf."""

import numpy as np
from scipy.optimize import linprog, minimize

from .._numerics.linalg import shares, square_root
from .._numerics.typing import Array

_STARTS = 32  # of the search for the least value of a signed sum, which has local minima
_PROBES = 1024  # further points, the lowest of which is a start too: a deep dip can be narrow
FAR = 60.0  # a log that has risen by this much has left every scale of the model behind


def infimum(nu: Array, A: Array, signs: Array) -> float:
    """inf over z of Σ signs · exp(nu + A z)."""
    if A.shape[0] == A.shape[1]:
        return 0.0 if signs.min() > 0 else -np.inf
    if signs.min() > 0:
        stuck = stuck_terms(A)
        return _least_positive(nu[stuck], A[stuck]) if stuck.any() else 0.0
    if any(can_outgrow(row, A[signs > 0]) for row in A[signs < 0]):
        return -np.inf
    return _least_signed(nu, A, signs)


def stuck_terms(A: Array) -> np.ndarray:
    """The terms that no direction lowers without raising another, as in e^Z + e^−Z."""
    d, rank = A.shape
    rows = A / np.linalg.norm(A, axis=1, keepdims=True)
    if (rows @ rows.mean(axis=0)).min() > 1e-6:
        return np.zeros(d, dtype=bool)
    # Maximise the sum of the falls, each counted up to 1.
    falls = linprog(
        np.r_[np.zeros(rank), -np.ones(d)],
        A_ub=np.hstack([rows, np.eye(d)]),
        b_ub=np.zeros(d),
        bounds=[(-1e6, 1e6)] * rank + [(0, 1)] * d,
    )
    # Without a solution, 0 is still a lower bound.
    return falls.x[rank:] < 0.5 if falls.success else np.zeros(d, dtype=bool)


def _least_positive(nu: Array, A: Array) -> float:
    """Newton's method. In the span of stuck terms alone, the minimum is attained and unique."""
    A = square_root(A @ A.T)

    def log_sum(z: Array) -> Array:
        return np.logaddexp.reduce(nu[:, None] + A @ z)

    z, ridge = np.zeros((A.shape[1], 1)), 1e-14 * np.diag(np.sum(A**2, axis=0))
    for _ in range(500):
        p = shares(nu[:, None] + A @ z)
        step = np.linalg.solve(A.T @ (p * A) + ridge, A.T @ p)
        trials = z - step * 2.0 ** np.arange(6, -12, -1)
        values = log_sum(trials)
        if values.min() >= log_sum(z)[0]:
            break
        z = trials[:, [values.argmin()]]
    return float(np.exp(log_sum(z)[0]))


def can_outgrow(short: Array, longs: Array) -> bool:
    """Whether a term rises faster than all the longs somewhere: it does, unless its loadings lie
    in the convex hull of theirs and 0."""
    if short @ short > (1 + 1e-9) * max((longs @ short).max(), 0):
        return True
    ones, scale = np.ones((1, len(longs))), np.linalg.norm(short)
    return not linprog(0 * ones[0], ones, [1.0], longs.T / scale, short / scale).success


def _least_signed(nu: Array, A: Array, signs: Array) -> float:
    """The least local minimum, or −inf if a descent runs away."""
    A = A / np.abs(A).max()

    def height(z: Array) -> tuple[float, Array]:
        terms = signs * np.exp(np.minimum(nu + A @ z, 3 * FAR))
        return np.arcsinh(terms.sum()), terms @ A / np.hypot(1, terms.sum())

    rng, least = np.random.default_rng(0), np.inf
    starts, probes = (
        rng.normal(size=(count, A.shape[1])) * np.geomspace(0.1, reach, count)[:, None]
        for count, reach in ((_STARTS, 10), (_PROBES, FAR / 2))
    )
    for start in [*starts, min(probes, key=lambda z: height(z)[0])]:
        # Any point is an upper bound, so a descent that ends in a loss of precision counts too.
        z = minimize(height, start, jac=True, method="BFGS", options={"gtol": 1e-13}).x
        terms = signs * np.exp(np.minimum(nu + A @ z, 3 * FAR))
        if terms.sum() < -1e-13 * np.abs(terms).sum() and np.abs(terms).max() > np.exp(FAR):
            return -np.inf
        # Where the sides cancel to the last digits, as in (X − Y)², the rest is rounding.
        least = min(least, terms.sum() * (abs(terms.sum()) > 1e-13 * np.abs(terms).sum()))
    if not stuck_terms(A).any():
        least = min(least, 0.0)  # every term can vanish at once
    return float(least)
