"""Linear algebra on the small matrices of a fit, where calling NumPy costs more than the sums."""

import numba
import numpy as np

from iscat_bayes.common.arrays import Array

CHUNK = 128  # values of each row that are multiplied at once, so that all rows stay in the cache


def inverse(precision: Array) -> Array:
    """Of a matrix whose rows have very different units, and that may be nearly singular."""
    return _inverse(np.ascontiguousarray(precision, float))


@numba.njit(cache=True, error_model="numpy")
def _inverse(precision: Array) -> Array:
    """By Gauss-Jordan elimination, which needs no exchange of rows for a positive matrix."""
    n, result = len(precision), precision.copy()
    for i in range(n):
        result[i, i] += 1e-10 * max(result[i, i], 1e-200)
    pivot = np.empty(n)
    for i in range(n):
        size, result[i, i] = result[i, i], 1
        for j in range(n):
            pivot[j] = result[i, j] / size
        for row in range(n):
            factor, result[row, i] = result[row, i], 0
            for j in range(n):
                result[row, j] -= factor * pivot[j]
        for j in range(n):
            result[i, j] = pivot[j]
    return result


@numba.njit(cache=True)
def cholesky(covariance: Array) -> Array:
    """The lower triangular root. A slight excess keeps a nearly singular covariance positive."""
    root = np.zeros(covariance.shape)
    for i in range(len(root)):
        for j in range(i + 1):
            rest = covariance[i, j] * (1 + 1e-10 * (i == j))
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            if i == j and rest <= 0:
                raise np.linalg.LinAlgError("The covariance is not positive.")
            root[i, j] = rest**0.5 if i == j else rest / root[j, j]
    return root


def square_root(covariance: Array) -> Array:
    """R with R R' = covariance, which may be singular; or a stack of them."""
    sd = np.sqrt(np.maximum(np.linalg.diagonal(covariance), 0))[..., None]
    unit = np.where(sd > 0, sd, 1)
    values, vectors = np.linalg.eigh(covariance / (unit * unit.mT))
    return sd * (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ vectors.mT


@numba.njit(cache=True, fastmath=True)
def gram(rows: Array, picked: Array) -> Array:
    """The products of the picked float32 rows with each other, summed in float64."""
    n = len(picked)
    part, sums = np.zeros((n + 3, CHUNK)), np.zeros((n + 3, n + 3))
    for start in range(0, rows.shape[1], CHUNK):
        size = min(CHUNK, rows.shape[1] - start)
        for i in range(n):
            row = rows[picked[i], start:]
            for k in range(size):
                part[i, k] = row[k]
        for i in range(n):
            for j in range(0, i + 1, 4):  # four sums at once keep the processor busy
                a = b = c = d = 0.0
                for k in range(size):
                    a += part[i, k] * part[j, k]
                    b += part[i, k] * part[j + 1, k]
                    c += part[i, k] * part[j + 2, k]
                    d += part[i, k] * part[j + 3, k]
                for k, total in enumerate((a, b, c, d)):
                    sums[i, j + k] += total
    result = np.empty((n, n))
    for i in range(n):
        for j in range(i + 1):
            result[i, j] = result[j, i] = sums[i, j]
    return result
