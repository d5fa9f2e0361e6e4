"""Matrix work shared by the model and the estimators."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack, solve_triangular

from .typing import Array

# OpenBLAS starts its own threads for a product with more multiplications than this.
_SERIAL_PRODUCT = 2**19 - 1
_LARGEST_TILE = _SERIAL_PRODUCT // 32
LARGEST_TILED = 4 * _LARGEST_TILE


def block_columns(rows: int) -> int:
    """Few enough for a block to stay in the processor's cache, and enough for a fast product."""
    return min(max(2**16 // rows, 512), 8192)


def product(matrix: NDArray[Any], columns: NDArray[Any]) -> NDArray[Any]:
    """matrix @ columns, in tiles that BLAS runs on the calling thread if the matrix is small.

    Our threads and those of BLAS would otherwise compete for the same cores.
    """
    count = columns.shape[1]
    if len(matrix) == 1 or not matrix.size:  # BLAS starts threads sooner for a vector
        return np.einsum("ki,ij->kj", matrix, columns)
    if matrix.size > LARGEST_TILED or matrix.size * count <= _SERIAL_PRODUCT:
        return matrix @ columns
    height = min(max(_LARGEST_TILE // matrix.shape[1], 1), len(matrix))
    width = 1 << (_SERIAL_PRODUCT // matrix[:height].size).bit_length() - 1
    tiled = count - count % width
    result = np.empty((len(matrix), count), dtype=columns.dtype)

    def tiles(array: NDArray[Any]) -> NDArray[Any]:
        return array[:, :tiled].reshape(len(array), -1, width).swapaxes(0, 1)

    for top in range(0, len(matrix), height):
        rows = slice(top, top + height)
        np.matmul(matrix[rows], tiles(columns), out=tiles(result[rows]))
        np.matmul(matrix[rows], columns[:, tiled:], out=result[rows, tiled:])
    return result


def dots(a: NDArray[Any], b: NDArray[Any]) -> NDArray[Any]:
    """The dot product of each column of a with the same column of b."""
    return np.einsum("ij,ij->j", a, b)


def shares(logs: Array) -> Array:
    """exp(logs), scaled to sum to 1 along the first axis. A leaner `softmax`."""
    result = np.exp(logs - logs.max(axis=0))
    result /= result.sum(axis=0)
    return result


def solve_lower(lower: Array, columns: Array) -> Array:
    """lower⁻¹ columns. Waking the threads of scipy's own BLAS pays only for a large matrix."""
    if len(lower) < 400:
        return np.linalg.inv(lower) @ columns
    return solve_triangular(lower, columns, lower=True, check_finite=False)


def square_root(covariance: Array, sigma: Array | None = None) -> Array:
    """A with A Aᵀ = covariance, and as many columns as the covariance has rank.

    `sigma` is the scale of each row's rounding, if that is not its own standard deviation.
    """
    sigma = np.sqrt(np.diag(covariance)) if sigma is None else sigma
    scale = np.where(sigma > 0, sigma, 1.0)
    # The correlation matrix makes the rank independent of each term's scale.
    correlation = covariance / scale / scale[:, None]
    tolerance = 1e-13 + 2e-15 * len(sigma)
    packed, order, rank, _ = lapack.dpstrf(correlation, tol=tolerance, lower=1)
    rank *= correlation.diagonal().max() > tolerance  # LAPACK keeps any positive first pivot
    root = np.empty((len(sigma), rank))
    root[order - 1] = np.tril(packed[:, :rank])
    return root * sigma[:, None]
