"""The operations under which a sum of log-normals stays one. They keep its terms and labels."""

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack, solve_triangular

from .._numerics.typing import Array, Indices
from .model import MOST_DENSE_TERMS
from .parameters import Parameters

_EPS = np.finfo(np.float64).eps
# The share of a term's variance below which it counts as none, for a few terms and for each one
# more. They are those at which the estimators take a matrix for singular.
_NO_VARIANCE, _NO_VARIANCE_PER_TERM = 1e-13, 2e-15
_ROUNDINGS = 16  # times eps: what a sum of products may lose, relative to the size of its terms
# A term with no variance left may be given its one value, to nine digits, or to within this many
# of the standard deviations that were taken for none.
_SAME_LOG, _SAME_DEVIATIONS = 1e-9, 5


def given(parameters: Parameters, terms: Indices, logs: Array) -> Parameters:
    """Condition on the logs of some terms."""
    if parameters.Sigma.ndim == 1:
        nu, Sigma, rounding = parameters.nu.copy(), parameters.Sigma.copy(), np.zeros(len(terms))
        nu[terms] = np.where(Sigma[terms] > 0, logs, nu[terms])
        Sigma[terms] = 0
    else:
        nu, Sigma, rounding = _regressed(parameters, terms, logs)
        Sigma[terms], Sigma[:, terms] = 0, 0
        Sigma, rounding = _without_noise(Sigma, rounding), rounding[terms]
    misses = np.abs(nu[terms] - logs) > _SAME_LOG + _SAME_DEVIATIONS * rounding
    if misses.any():
        term, log = terms[misses][0], logs[misses][0]
        cause = "is fixed by the others" if parameters.variances[term] else "has no variance"
        raise ValueError(
            f"These values are impossible: term {parameters.name(term)!r} {cause}, so it is "
            f"{np.exp(nu[term]):.12g} and cannot be {np.exp(log):.12g}. Leave it out of values."
        )
    nu[terms] = logs
    return replace(parameters, nu=nu, Sigma=Sigma)


def subtotal(parameters: Parameters, terms: Indices, loc: float) -> Parameters:
    weights = np.zeros(len(parameters.nu))
    weights[terms] = parameters.weights[terms]
    return replace(parameters, weights=weights, loc=loc)


def marginal(parameters: Parameters, term: int) -> Parameters:
    weights = np.zeros(len(parameters.nu))
    weights[term] = 1
    return replace(parameters, weights=weights, loc=0.0)


def trade(parameters: Parameters, terms: Indices, amounts: Array) -> Parameters:
    """Buy these amounts, and pay for them out of `loc`."""
    weights = parameters.weights.copy()
    weights[terms] += amounts
    return _reweighted(parameters, weights, parameters.loc - float(amounts.sum()))


def relative_to(parameters: Parameters, term: int) -> Parameters:
    """S / X for one term's X, whose log is taken from every other."""
    if parameters.is_zero[term]:
        raise ValueError(f"Cannot divide by term {parameters.name(term)!r}, which is exactly 0.")
    variance = parameters.variances[term]
    if variance and parameters.Sigma.ndim == 1 and len(parameters.nu) > MOST_DENSE_TERMS:
        raise ValueError(
            f"Dividing by term {parameters.name(term)!r} makes all {len(parameters.nu):,} terms "
            f"correlated, and at most {MOST_DENSE_TERMS:,} correlated ones are supported."
        )
    if parameters.loc:
        parameters = _with_loc_as_term(parameters)
    Sigma, is_zero = parameters.Sigma, parameters.is_zero
    if variance:
        shared, sigma = parameters.covariances_with(term), np.sqrt(parameters.variances)
        Sigma = (np.diag(Sigma) if Sigma.ndim == 1 else Sigma) - np.add.outer(shared, shared)
        Sigma += variance
        Sigma[is_zero], Sigma[:, is_zero] = 0, 0
        Sigma = _without_noise(Sigma, _rounding(sigma, sigma + sigma[term]))
    nu = np.where(is_zero, parameters.nu, parameters.nu - parameters.nu[term])
    return replace(parameters, nu=nu, Sigma=Sigma)


def affine(
    parameters: Parameters, *, times: float = 1.0, over: float = 1.0, plus: float = 0.0
) -> Parameters:
    """S · times / over + plus."""
    # Adding a zero also turns −0 into 0.
    weights, loc = parameters.weights * times / over + 0.0, parameters.loc * times / over + plus
    return _reweighted(parameters, weights, loc)


def _reweighted(parameters: Parameters, weights: Array, loc: float) -> Parameters:
    if not (np.isfinite(weights).all() and np.isfinite(loc)):
        raise ValueError("The weights or loc of the result overflow. Work in larger units.")
    return replace(parameters, weights=weights, loc=loc)


def _with_loc_as_term(parameters: Parameters) -> Parameters:
    """The same sum, with a last term that is 1 and has the weight `loc`."""
    if "loc" in (labels := parameters.labels or ()):
        raise ValueError(
            "loc has to become a term that is labelled 'loc', and a term has that label already. "
            "Give that term another label, or make the constant a term of your own."
        )
    return Parameters(
        np.append(parameters.nu, 0.0),
        np.pad(parameters.Sigma, (0, 1)),
        np.append(parameters.weights, parameters.loc),
        0.0,
        (*labels, "loc") if labels else None,
    )


def _regressed(parameters: Parameters, terms: Indices, logs: Array) -> tuple[Array, Array, Array]:
    """The conditional mean and covariance of the logs, and the latter's `_rounding`.

    Only terms that are free of each other are used. The means of the others then say what those
    must be.
    """
    Sigma, sigma = parameters.Sigma, np.sqrt(parameters.variances)
    rounding = _rounding(sigma, sigma)
    root, free = _pivoted_root(Sigma[np.ix_(terms, terms)], rounding[terms])
    if not len(free):
        return parameters.nu.copy(), Sigma.copy(), rounding
    lower, pivots = root[free], terms[free]
    loadings = solve_triangular(lower, Sigma[pivots], lower=True)
    scores = solve_triangular(lower, logs[free] - parameters.nu[pivots], lower=True)
    slopes = solve_triangular(lower, loadings, lower=True, trans="T")
    rounding = _rounding(sigma, sigma + sigma[pivots] @ np.abs(slopes))
    return parameters.nu + scores @ loadings, Sigma - loadings.T @ loadings, rounding


def _rounding(sigma: Array, reach: Array) -> Array:
    """The standard deviation that cannot be told from none, in a combination of logs.

    `sigma` is that of the term's own log, and `reach` the sum of those of the combination's parts.
    """
    share = _NO_VARIANCE + _NO_VARIANCE_PER_TERM * len(sigma)
    return np.hypot(np.sqrt(share) * sigma, np.sqrt(_ROUNDINGS * _EPS) * reach)


def _without_noise(Sigma: Array, rounding: Array) -> Array:
    """Give back the zeros and the rank that a difference of covariances has lost to rounding.

    Noise would turn a constant into a random term, a tree into a matrix that must be sampled, and
    a bounded sum into an unbounded one.
    """
    root, free = _pivoted_root(Sigma, rounding)
    if len(free) < np.count_nonzero(Sigma.diagonal() > rounding**2):
        Sigma = root @ root.T
    is_constant = Sigma.diagonal() <= rounding**2
    Sigma[is_constant], Sigma[:, is_constant] = 0, 0
    Sigma[np.abs(Sigma) <= np.outer(rounding, rounding)] = 0
    return Sigma


def _pivoted_root(Sigma: Array, rounding: Array) -> tuple[Array, Indices]:
    """Cholesky's factor, with a column for each term that has more than `rounding` left; and those.

    The rows of those terms, in that order, are a lower triangle.
    """
    if not (Sigma.diagonal() > rounding**2).any():  # LAPACK keeps any positive first pivot
        return np.zeros((len(Sigma), 0)), np.zeros(0, dtype=np.intp)
    unit = np.where(rounding > 0, rounding, 1.0)
    packed, order, rank, _ = lapack.dpstrf(Sigma / unit / unit[:, None], tol=1.0, lower=1)
    root = np.empty((len(Sigma), rank))
    root[order - 1] = np.tril(packed[:, :rank])
    return root * unit[:, None], order[:rank] - 1
