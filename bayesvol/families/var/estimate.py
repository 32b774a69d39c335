"""The least-squares fit of a VAR, which maximises its normal likelihood."""

from functools import cached_property

import numpy as np
import pandas as pd
import scipy

from bayesvol.backend.jit import Floats
from bayesvol.components.means.var import VAR, lagged_values
from bayesvol.data.returns import Returns
from bayesvol.exceptions import DataError
from bayesvol.families.var import covariance
from bayesvol.families.var.family import BoundVAR, VARFamily
from bayesvol.families.var.incomplete import IncompleteRegression, regression_scores
from bayesvol.inference.mle.likelihood import inverse_of
from bayesvol.inference.mle.multivariate import MultivariateEstimate
from bayesvol.inference.mle.standard_errors import Inference
from bayesvol.model.specification import Specification
from bayesvol.params.labels import element_labels, labels_of
from bayesvol.params.parameters import DataShape
from bayesvol.params.shrinkage import Tightness


class VAREstimate(MultivariateEstimate):
    """A VAR fitted by least squares. It is made by `bv.classical.var`."""

    @cached_property
    def residual_covariance(self) -> pd.DataFrame:
        """The covariance of the residuals, without a correction for degrees of freedom."""
        matrix = covariance.covariances(self._point["mu"], 0.0, self._point["psi"])
        return pd.DataFrame(matrix, self.returns.names, self.returns.names)

    @property
    def provenance(self) -> str:
        return "refit by least squares; no random seed is needed"

    def _matrices(self) -> Floats:
        return np.tile(self.residual_covariance.to_numpy(), (self.nobs, 1, 1))


def estimate(model: Specification, family: VARFamily, data: Returns) -> VAREstimate:
    """Fit a VAR with a constant covariance and normal errors to its validated `data`."""
    mean = family.mean
    bound = BoundVAR(family, data)
    bound.check_size()
    mean.advise(data)
    series = len(data.names)
    terms = len(mean.terms(data))
    if len(data) - mean.order < terms + series:
        raise DataError(
            f"Least squares needs {terms + series + mean.order} observations for {series} series "
            f"and {mean.order} lags, but the data have {len(data)}. Use fewer lags, or bv.VAR, "
            "whose prior allows more coefficients than observations."
        )
    mean.check(data)
    design = mean.design(lagged_values(data), data.x)
    y = mean.responses(data)[mean.order :]
    converged = True
    if np.isnan(data.values).any():
        _check_overlap(data, y, terms + series)
        regression = IncompleteRegression(design, y)
        rows, matrix, converged = regression.maximum()
        mu, psi = covariance.decomposed(matrix)
        matrices = regression.covariances(rows, matrix, covariance.derivatives(mu, psi))
    else:
        rows = _least_squares(mean, data)
        e = y - design @ rows
        mu, psi = covariance.decomposed(e.T @ e / len(e))
        matrices = _covariances(design, e, mu, psi)

    of_mean = family.mean_parameters_of(DataShape(series, len(data.x)))
    ends = np.cumsum([x.size // series for x in of_mean], dtype=int)
    blocks = np.split(np.arange(rows.size).reshape(series, terms), ends, axis=1)
    point = {
        x.name: rows.T.flat[at].reshape(x.shape) for x, at in zip(of_mean, blocks, strict=False)
    }
    point |= {"mu": mu, "psi": psi}
    estimated = [x for x in bound.parameters if not isinstance(x, Tightness)]
    params = np.hstack([point[x.name].ravel() for x in estimated])
    order = np.hstack([*map(np.ravel, blocks), np.arange(rows.size, params.size)])
    labelled = pd.Series(params, element_labels(estimated, labels_of(data)), name="estimate")
    root = family.vector_autoregression([point]).largest_root[0]
    remark = f"The largest root is {root:.3f}, so the fitted system is not stationary."
    problems = () if converged else ("The EM algorithm did not converge; leave out short series.",)
    found = Inference(
        params=labelled,
        covariances={kind: x[np.ix_(order, order)] for kind, x in matrices.items()},
        converged=converged,
        notes=(*problems, remark) if root >= 1 else problems,
        doubts=problems,
        free=params.size,
    )
    point |= {x.name: np.ones(()) for x in bound.parameters if isinstance(x, Tightness)}
    return VAREstimate.announced(model.title, model, data, found, point)


def _least_squares(mean: VAR, data: Returns) -> Floats:
    """Return the coefficients, with a row for each column of the design matrix."""
    from statsmodels.tsa import api

    if not mean.terms(data):
        return np.empty((0, len(data.names)))
    # The solver truncates small singular values, so every column is brought to one scale.
    y_unit = np.sqrt(np.mean(data.values**2, axis=0))
    x_unit = np.sqrt(np.mean(data.x**2, axis=1))
    exog = data.x.T / x_unit if len(data.x) else None
    fit = api.VAR(data.values / y_unit, exog).fit(mean.order, trend="c" if mean.const else "n")
    const, coef, lags = np.split(fit.params, [mean.const, mean.const + len(data.x)])
    lags = lags / np.tile(y_unit, mean.order)[:, None]
    return np.vstack([const, lags, coef / x_unit[:, None]]) * y_unit


def _check_overlap(data: Returns, y: Floats, fewest: int) -> None:
    """Raise an error if two series share too few observations to identify their parameters."""
    observed = 1.0 * ~np.isnan(y)
    shared = observed.T @ observed
    if shared.min() < fewest:
        pair = dict.fromkeys(repr(data.names[i]) for i in divmod(shared.argmin(), len(shared)))
        raise DataError(
            f"Only {shared.min():.0f} observations include {' and '.join(pair)}, and a classical "
            f"fit needs {fewest}. Leave out the shorter series, or use bv.VAR."
        )


def _covariances(design: Floats, e: Floats, mu: Floats, psi: Floats) -> dict[str, Floats]:
    """Return the covariance matrices of the coefficients by equation, then mu and psi."""
    matrix = covariance.covariances(mu, 0.0, psi)
    precision = covariance.covariances(-mu, 0.0, -psi)
    derivatives = covariance.derivatives(mu, psi)
    ratios = precision @ derivatives
    information = len(e) / 2 * np.einsum("aij,bji->ab", ratios, ratios, optimize=True)
    scores = regression_scores(design, e @ precision, precision, derivatives)
    root = np.linalg.inv(np.linalg.qr(design, mode="r")) if design.size else design[:0]
    inverse = scipy.linalg.block_diag(np.kron(matrix, root @ root.T), inverse_of(information))
    influences = scores @ inverse
    outer = inverse_of(scores.T @ scores) if len(e) > len(inverse) else np.nan * inverse
    return {"hessian": inverse, "opg": outer, "qml": influences.T @ influences}
