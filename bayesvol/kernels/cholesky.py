"""Batched Cholesky factors of small matrices. NumPy raises for the whole batch if one fails."""

import numpy as np

from bayesvol.backend.jit import Floats, kernel
from bayesvol.kernels.elementary import dot


@kernel
def _cholesky(matrix: Floats) -> Floats:
    root = np.zeros(matrix.shape)
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = root[i, j]
            for n in range(rest.size):  # assigning a slice takes seconds to compile
                rest[n] = matrix[i, j, n]
            for k in range(j):
                left = root[i, k]
                right = root[j, k]
                for n in range(rest.size):
                    rest[n] -= left[n] * right[n]
            for n in range(rest.size):
                rest[n] = np.sqrt(rest[n]) if i == j else rest[n] / root[j, j, n]
    return root


@kernel
def inverse_root(matrix: Floats) -> Floats:
    """Return a lower-triangular R with R'R the inverse of `matrix`; NaN if there is none."""
    size = len(matrix)
    lower = np.zeros((size, size))
    inverse = np.zeros((size, size))
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i, j] - dot(lower[j, :j], lower[i])
            lower[i, j] = np.sqrt(rest) if i == j else rest / lower[j, j]
        for j in range(i + 1):
            rest = 1.0 if i == j else 0.0
            for k in range(j, i):
                rest -= lower[i, k] * inverse[k, j]
            inverse[i, j] = rest / lower[i, i]
    return inverse


def cholesky_of(matrix: Floats) -> Floats:
    """Return the lower Cholesky factors of an array of shape (series, series, particles).

    The factor contains NaN for a particle whose matrix is not positive definite.
    """
    return _cholesky(np.ascontiguousarray(matrix))
