"""Tell a covariance matrix that rounding has damaged from a wrong one, and repair the first.

Everything is judged on the correlation scale, so the units of each term do not matter.
"""

import numpy as np

from .._numerics.typing import Array
from .layouts import is_half, mirror
from .terms import Terms, check_size

_EPS = np.finfo(np.float64).eps
# The error that rounding may leave in a correlation: that of a covariance printed to four
# significant digits, or to four decimals at the size of annual returns.
_ROUNDING = 3e-3
_MAX_REPAIR = 1e-2  # the furthest that a repair may move any correlation
# Where the entries visibly end at a decimal place, their own rounding is allowed for, up to that
# of a correlation with two decimals. One decimal is a chosen figure, and is not moved that far.
_COARSEST_STEP = 0.01
_MAX_COARSE_REPAIR = 2 * _COARSEST_STEP  # repairs of such rounding move by up to about 1.5 steps
_OFF_GRID = 1e-6  # of an entry's size: room for a matrix that has been through float32
_LARGEST_STD = 1e150  # its square is still a float
# What cancellation leaves in the place of a zero, as a share of the largest variance. One
# subtraction leaves a few ulps. Conditioning with an inverse fills a whole row, and stayed below
# the second bound for over 99% of random matrices with correlations up to 0.99.
_DUST, _ROW_NOISE = 8 * _EPS, 1e-10
_LEAST_PERCENT = 2.0  # a "correlation" this large is no rounded 1
_CHECK_ENTRIES = "Check those entries, or give them to more digits."
_CHOLESKY = (
    "One triangle is all zeros, so it could be a Cholesky factor L, or half of the matrix. For a "
    "factor, pass L @ L.T; for half a matrix, put nan in place of those zeros."
)


class IndefiniteError(ValueError):
    """No random variables have these covariances. `culprits` names the terms at fault."""

    def __init__(self, message: str, culprits: str = "") -> None:
        super().__init__(message)
        self.culprits = culprits


def read_covariance(terms: Terms, name: str, units: Array | float = 1.0) -> Array:
    """Return an argument that is a covariance matrix, or is the variances of independent terms.

    `units` is as in `repair`.
    """
    given = terms[name]
    if given.ndim == 2:
        return repair(given, terms, name, units)
    if (given < 0).any():
        with np.errstate(over="ignore"):
            relative = given / units / units
        is_valid = relative >= -_DUST * max(relative.max(), 0.0)
        terms.require(is_valid, name, "must be a non-negative variance", "Check its sign.")
    return np.maximum(terms.vector(name), 0.0)


def read_correlation(terms: Terms, name: str, std: Array) -> Array:
    """Return the covariance matrix for `std` and an argument that is one correlation or a matrix.

    For a correlation of 0 it is the vector of variances. Terms with no spread have no
    correlations, so theirs are ignored.
    """
    terms.require(std < _LARGEST_STD, "The spread", "must have a finite square", "Check its units.")
    corr = terms[name]
    if corr.ndim and (np.abs(np.atleast_2d(corr).diagonal() / 100 - 1) <= _ROUNDING).any():
        corr = corr / 100
    if corr.ndim == 2:
        corr = _full_correlations(corr, std > 0, terms, name)
    elif corr.size > 1:
        raise ValueError(f"{name} must be one number or a square matrix, not a vector.")
    elif corr.item() == 0:
        return std**2
    else:
        check_size(f"A sum with {name}={corr.item():g}", terms.count, dependent=True)
        count = int(np.count_nonzero(std))
        lowest = -1 / max(count - 1, 1)
        if not lowest - 4 * _EPS <= corr.item() <= 1 + 4 * _EPS:
            is_percent = abs(corr.item()) >= _LEAST_PERCENT
            advice = " If that is in percent, give a fraction." if is_percent else ""
            raise ValueError(
                f"{name} must lie between {lowest:.4g} and 1 to hold for every pair of {count} "
                f"random terms; got {corr.item():g}.{advice}"
            )
    covariance = corr * (std[:, None] * std)
    covariance.flat[:: len(std) + 1] = variances = std**2
    # One correlation in that range gives a valid matrix, unless a variance has underflowed.
    is_valid = corr.ndim < 2 and variances.min() > _LARGEST_STD**-2
    return covariance if is_valid else repair(covariance, terms, name)


def _full_correlations(corr: Array, is_random: np.ndarray, terms: Terms, name: str) -> Array:
    """Check what only holds of correlations, and fill in a triangle of zeros."""
    terms.require(
        (np.abs(corr.diagonal() - 1) <= _ROUNDING) | ~is_random,
        name,
        "must be 1 on its diagonal",
        "In percent, it is 100 for every term. If it is a covariance matrix, divide it by the "
        "standard deviations.",
    )
    terms.require(
        (np.abs(corr) < _LEAST_PERCENT) | ~np.outer(is_random, is_random),
        name,
        "must be between -1 and 1",
        "If it is in percent, put 100 on its diagonal.",
    )
    # A Cholesky factor with ones on its diagonal has no other entries, so it is not mistaken.
    return mirror(corr, corr == 0, labelled=name in terms.labelled)


def repair(matrix: Array, terms: Terms, name: str, units: Array | float = 1.0) -> Array:
    """Return `matrix` made symmetric and positive semi-definite, with its variances kept.

    A matrix that is so already, to float64 precision, keeps every bit; so does any result of this
    function. Otherwise a term whose whole row is noise becomes constant, judged in each term's
    own `units`. Damage that rounding cannot explain is an error.
    """
    try:
        return _repair_correlations(matrix, terms, name)
    except ValueError:
        with np.errstate(over="ignore"):
            is_noise = _noise_rows(matrix / units / np.reshape(units, (-1, 1)))
        if not is_noise.any():
            raise
    return _repair_correlations(np.where(is_noise | is_noise[:, None], 0.0, matrix), terms, name)


def _noise_rows(matrix: Array) -> np.ndarray:
    """Return which terms have only rounding noise in place of a variance and covariances of 0."""
    variances = matrix.diagonal()
    if not 0 < (largest := variances.max()) < np.inf:
        return np.zeros(len(matrix), bool)
    sizes = np.abs(matrix)
    np.fill_diagonal(sizes, 0.0)
    covariances = np.maximum(sizes.max(axis=0), sizes.max(axis=1))
    return np.where(
        covariances > 0,
        np.maximum(covariances, np.abs(variances)) <= _ROW_NOISE * largest,
        (-_DUST * largest <= variances) & (variances < 0),
    )


def _repair_correlations(matrix: Array, terms: Terms, name: str) -> Array:
    variances = matrix.diagonal()
    terms.require(variances >= 0, name, "must be non-negative on its diagonal", _CHECK_ENTRIES)
    std = np.sqrt(variances)
    scale = std[:, None] * std

    if np.count_nonzero(matrix != matrix.T):
        symmetric = np.abs(matrix / 2 - matrix.T / 2) <= _ROUNDING / 2 * scale  # cannot overflow
        is_triangle = is_half(matrix == 0, labelled=name in terms.labelled)
        remedy = _CHOLESKY if is_triangle else _CHECK_ENTRIES
        terms.require(symmetric, name, "must be symmetric", remedy)
        matrix = (matrix + matrix.T) / 2

    if np.count_nonzero(std) < len(std):
        constant = scale == 0
        terms.require(
            ~constant | (matrix == 0),
            name,
            "must be 0 between two terms if either has no variance",
            _CHECK_ENTRIES,
        )
        scale[constant] = 1.0
    corr = matrix / scale

    if _is_semidefinite(corr):
        return matrix
    matrix = _nearby_correlations(corr, matrix, terms, name) * np.outer(std, std)
    np.fill_diagonal(matrix, variances)
    return matrix


def _is_semidefinite(corr: Array) -> bool:
    # The shift lets singular matrices pass, whose zero eigenvalues float64 scatters about zero.
    shifted = corr.copy()
    shifted.flat[:: len(corr) + 1] = 1 + 64 * len(corr) * _EPS
    try:
        np.linalg.cholesky(shifted)
    except np.linalg.LinAlgError:
        return False
    return True


def _nearby_correlations(corr: Array, covariance: Array, terms: Terms, name: str) -> Array:
    """Return valid correlations that are close to `corr`, if rounding explains the difference."""
    np.fill_diagonal(corr, 1.0)
    eigenvalues, eigenvectors = np.linalg.eigh(corr)
    # Independent errors in the entries move an eigenvalue by about sqrt(d) times their size.
    if eigenvalues[0] >= -_ROUNDING * np.sqrt(len(corr)):
        repaired = _correlations(eigenvalues, eigenvectors)
        if np.abs(repaired - corr).max() <= _MAX_REPAIR:
            return repaired
    # Errors of at most E move vᵀ corr v by at most |v|ᵀ E |v|.
    loadings = np.abs(eigenvectors[:, eigenvalues < 0])
    reach = np.sum(loadings * (_rounding_errors(corr, covariance) @ loadings), axis=0)
    if (eigenvalues[eigenvalues < 0] + reach >= -64 * len(corr) * _EPS).all():
        repaired = _correlations(eigenvalues - _surplus(eigenvalues), eigenvectors)
        if np.abs(repaired - corr).max() <= _MAX_COARSE_REPAIR:
            return repaired
    culprits = terms.describe(np.flatnonzero(loadings[:, 0] >= loadings[:, 0].max() / 3))
    raise IndefiniteError(
        f"{name} is not positive semi-definite, by more than rounding explains: the correlations "
        f"of {culprits} are impossible together (smallest eigenvalue {eigenvalues[0]:.2g}). "
        f"{_CHECK_ENTRIES} If they were estimated pair by pair, take the nearest valid matrix, "
        "as from statsmodels.stats.correlation_tools.corr_nearest or cov_nearest.",
        culprits,
    )


def _correlations(eigenvalues: Array, eigenvectors: Array) -> Array:
    """Return the correlation matrix that is left when the negative eigenvalues are set to 0."""
    factor = eigenvectors * np.sqrt(np.maximum(eigenvalues, 0.0))
    factor /= np.linalg.norm(factor, axis=1, keepdims=True)
    product = factor @ factor.T
    return (product + product.T) / 2


def _surplus(eigenvalues: Array) -> float:
    """Return what to take from every eigenvalue, so that the positive ones sum to the trace.

    Rounding scatters the zero eigenvalues both ways. To drop only the negative ones would add
    variance, and scaling that away would weaken every correlation.
    """
    surpluses = np.cumsum(eigenvalues[::-1]) - len(eigenvalues)
    return float(np.max(surpluses / np.arange(1, len(eigenvalues) + 1)))


def _rounding_errors(corr: Array, covariance: Array) -> Array:
    """Return how far each correlation may be off, given the decimals that either matrix shows."""
    errors = np.full(corr.shape, _last_decimal(corr, _COARSEST_STEP) / 2)
    variances = covariance.diagonal()
    # Correlations and standard deviations that were typed in also multiply to a short decimal.
    if not errors.any():
        step = _last_decimal(covariance, 10 ** np.floor(np.log10(variances.max())))
        relative = step / 2 / np.where(variances > 0, variances, np.inf)
        of_variances = np.abs(corr) * np.add.outer(relative, relative) / 2
        errors = np.minimum(np.sqrt(np.outer(relative, relative)) + of_variances, _COARSEST_STEP)
    np.fill_diagonal(errors, 0.0)
    return errors


def _last_decimal(matrix: Array, step: float) -> float:
    """Return the largest of step, step / 10, … that every entry is a multiple of, or 0."""
    tolerance = _OFF_GRID * np.abs(matrix).max()
    while step > 10 * tolerance:  # any number is that close to a finer grid
        if np.abs(matrix - step * np.round(matrix / step)).max() <= tolerance:
            return step
        step /= 10
    return 0.0
