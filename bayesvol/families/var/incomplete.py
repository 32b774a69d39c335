"""Maximum likelihood for a normal multivariate regression whose responses have gaps."""

from collections.abc import Iterator

import numpy as np
import scipy

from bayesvol.backend import parallel
from bayesvol.backend.jit import Floats
from bayesvol.inference.mle.likelihood import inverse_of

_MOST_ITERATIONS = 20_000
_TOLERANCE = 1e-9  # of a step in the fitted values or the covariance, in standard deviations


def regression_scores(
    design: Floats, solved: Floats, precision: Floats, derivatives: Floats
) -> Floats:
    """Return each observation's score in the coefficients by equation, and in other parameters.

    `precision` is that of the observed shocks, on each date or on all, and `solved` holds its
    products with those shocks. `derivatives` are those of the covariance in the other parameters.
    """
    surprises = (solved[:, :, None] * solved[:, None] - precision).reshape(len(solved), -1)
    of_mean = (solved[:, :, None] * design[:, None]).reshape(len(solved), -1)
    return np.hstack([of_mean, surprises @ derivatives.reshape(len(derivatives), -1).T / 2])


class IncompleteRegression:
    """The regression of `y`, which has NaN where it is missing, on the complete `design`."""

    def __init__(self, design: Floats, y: Floats) -> None:
        self.design = design
        self.y = y
        self.is_observed, pattern_of = np.unique(~np.isnan(y), axis=0, return_inverse=True)
        self.pattern_of = pattern_of.ravel()

    def maximum(self) -> tuple[Floats, Floats, bool]:
        """Return the coefficients by the EM algorithm, the covariance, and whether it converged."""
        sizes = np.linalg.norm(self.design, axis=0)
        basis, triangle = np.linalg.qr(self.design / sizes)
        counts = np.bincount(self.pattern_of)
        y = np.where(np.isnan(self.y), np.nanmean(self.y, axis=0), self.y)
        fitted = basis @ (basis.T @ y)
        covariance = np.diag(np.nanmean((self.y - fitted) ** 2, axis=0))
        is_converged = False
        for _ in range(_MOST_ITERATIONS):
            parallel.stop_if_cancelled()
            gains = covariance @ self._precisions(covariance)
            e = np.nan_to_num(self.y - fitted)
            y = fitted + np.einsum("tij,tj->ti", gains[self.pattern_of], e)
            unexplained = np.tensordot(counts, covariance - gains @ covariance, axes=1)
            earlier = fitted, covariance
            fitted = basis @ (basis.T @ y)
            covariance = ((y - fitted).T @ (y - fitted) + unexplained) / len(y)
            covariance = (covariance + covariance.T) / 2
            sd = np.sqrt(np.diag(covariance))
            steps = (fitted - earlier[0]) / sd, (covariance - earlier[1]) / np.outer(sd, sd)
            if is_converged := bool(max(np.abs(x).max() for x in steps) < _TOLERANCE):
                break
        return np.linalg.solve(triangle, basis.T @ y) / sizes[:, None], covariance, is_converged

    def covariances(
        self, rows: Floats, covariance: Floats, derivatives: Floats
    ) -> dict[str, Floats]:
        """Return the covariance matrices of the coefficients by equation, and of other parameters.

        `derivatives` are those of the shocks' `covariance` in the other parameters.
        """
        precisions = self._precisions(covariance)
        by_date = precisions[self.pattern_of]
        solved = np.einsum("tij,tj->ti", by_date, np.nan_to_num(self.y - self.design @ rows))
        scores = regression_scores(self.design, solved, by_date, derivatives)
        information = sum(self._information(precisions, derivatives))
        units = np.sqrt(np.outer(np.diag(information), np.diag(information)))
        inverse = inverse_of(information / units) / units
        outer = scores.T @ scores
        opg = inverse_of(outer / units) / units if len(scores) > len(outer) else np.nan * outer
        return {"hessian": inverse, "opg": opg, "qml": inverse @ outer @ inverse}

    def _information(self, precisions: Floats, derivatives: Floats) -> Iterator[Floats]:
        for i, precision in enumerate(precisions):
            x = self.design[self.pattern_of == i]
            ratios = precision @ derivatives
            of_covariance = len(x) / 2 * np.einsum("aij,bji->ab", ratios, ratios, optimize=True)
            yield scipy.linalg.block_diag(np.kron(precision, x.T @ x), of_covariance)

    def _precisions(self, covariance: Floats) -> Floats:
        """Return the inverse of each pattern's block of `covariance`, with zeros around it."""
        mask = self.is_observed[:, :, None] & self.is_observed[:, None]
        return np.linalg.inv(np.where(mask, covariance, np.diag(np.diag(covariance)))) * mask
