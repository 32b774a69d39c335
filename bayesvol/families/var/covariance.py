"""The covariance of a VAR's shocks, D exp(Psi + q tanh(Psi)) D, where D = diag(exp(h / 2)).

Psi is symmetric with a zero diagonal, and exp and tanh are matrix functions. Every covariance
matrix has exactly one such form with q = 0, and any h, q and Psi give a valid one. Reordering the
series only reorders h and Psi, and rescaling a series only shifts its h. For two series the
correlation is tanh(psi + q tanh(psi)), so psi generalises Fisher's z.

A positive q spreads the eigenvalues, which usually strengthens the correlations. The tanh bounds
its effect on each eigenvalue, so that two nearly collinear series do not decide q alone.
"""

import numpy as np
import scipy

from bayesvol.backend.jit import Floats

_MOST_ITERATIONS = 2000
_TOLERANCE = 1e-13


def symmetric(psi: Floats) -> Floats:
    """Return Psi, from its upper triangle along the last axis."""
    series = round((1 + (1 + 8 * psi.shape[-1]) ** 0.5) / 2)
    rows, columns = np.triu_indices(series, 1)
    matrix = np.zeros((*psi.shape[:-1], series, series))
    matrix[..., rows, columns] = matrix[..., columns, rows] = psi
    return matrix


def spectrum(psi: Floats) -> tuple[Floats, Floats]:
    """Return the eigenvalues and the eigenvectors of Psi."""
    values, vectors = np.linalg.eigh(symmetric(psi))
    return values, np.ascontiguousarray(vectors)


def eigenvalues(values: Floats, q: Floats | float) -> Floats:
    """Return the eigenvalues of exp(Psi + q tanh(Psi)), from those of Psi along the last axis."""
    return np.exp(values + np.expand_dims(q, -1) * np.tanh(values))


def roots(h: Floats, q: Floats | float, values: Floats, vectors: Floats) -> Floats:
    """Return a square root of each covariance matrix. Leading axes are broadcast."""
    along = np.sqrt(eigenvalues(values, q))
    return np.exp(h / 2)[..., None] * vectors * along[..., None, :]


def covariances(h: Floats, q: Floats | float, psi: Floats) -> Floats:
    """Return the covariance matrices. Leading axes are broadcast."""
    root = roots(h, q, *spectrum(psi))
    return root @ root.mT


def variances(h: Floats, q: Floats | float, psi: Floats) -> Floats:
    """Return the diagonals of `covariances`, for one `psi`."""
    values, vectors = spectrum(psi)
    return np.exp(h) * (eigenvalues(values, q) @ vectors.T**2)


def decomposed(covariance: Floats) -> tuple[Floats, Floats]:
    """Return the h and psi of a covariance matrix, at q = 0.

    h minimises the sum of squares of the matrix logarithm of D^-1 covariance D^-1. That function is
    convex, and its curvature is bounded by the spread of the logarithm's eigenvalues.
    """
    h = np.log(np.diag(covariance))
    for _ in range(_MOST_ITERATIONS):
        scale = np.exp(-h / 2)
        values, vectors = np.linalg.eigh(covariance * np.outer(scale, scale))
        logs = np.log(values)
        logarithm = (vectors * logs) @ vectors.T
        if np.abs(np.diag(logarithm)).max() < _TOLERANCE:
            break
        h = h + np.diag(logarithm) / (1 + np.ptp(logs) / 4)
    return h, logarithm[np.triu_indices(len(h), 1)]


def derivatives(h: Floats, psi: Floats) -> Floats:
    """Return the covariance's derivatives in each element of h and then of psi, at q = 0."""
    values, vectors = spectrum(psi)
    half_gaps = np.subtract.outer(values, values) / 2
    ratios = np.divide(np.sinh(half_gaps), half_gaps, np.ones_like(half_gaps), where=half_gaps != 0)
    differences = np.exp(np.add.outer(values, values) / 2) * ratios  # divided differences of exp
    directions = vectors.T @ symmetric(np.eye(psi.size)) @ vectors
    in_psi = vectors @ (directions * differences) @ vectors.T * np.exp(np.add.outer(h, h) / 2)
    rows = np.eye(h.size)[:, :, None] * covariances(h, 0.0, psi) / 2
    return np.concatenate([rows + rows.mT, in_psi])


def information_basis(psi: Floats) -> tuple[Floats, Floats]:
    """Return the eigenvalues and eigenvectors of one observation's Fisher information about h.

    A common shift of h is always an eigenvector, and it is the first column.
    """
    values, vectors = spectrum(psi)
    series = values.size
    products = ((vectors * np.exp(values)) @ vectors.T) * ((vectors * np.exp(-values)) @ vectors.T)
    information = (np.eye(series) + products) / 4
    contrasts = scipy.linalg.helmert(series).T
    of_contrasts, rotation = np.linalg.eigh(contrasts.T @ information @ contrasts)
    basis = np.column_stack([np.full(series, series**-0.5), contrasts @ rotation])
    return np.append(0.5, of_contrasts), basis
