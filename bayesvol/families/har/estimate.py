"""The classical fit of a HAR model: least squares, then maximum likelihood for the returns."""

from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd
import scipy

from bayesvol.backend.jit import Floats
from bayesvol.backend.parallel import interruptible, one_blas_thread
from bayesvol.data.returns import Returns
from bayesvol.exceptions import DataError
from bayesvol.families.har.definition import HARDefinition
from bayesvol.families.har.sample import sample_of
from bayesvol.inference.mle.estimate import Estimate
from bayesvol.inference.mle.likelihood import Likelihood, differenced
from bayesvol.inference.mle.optimise import maximise
from bayesvol.inference.mle.standard_errors import Inference, inference
from bayesvol.model.specification import Specification
from bayesvol.params.labels import element_labels, labels_of

_STEP = 1e-5  # for central differences, in coordinates of order one
_METHOD = (
    "The regression is fitted by least squares, and its robust standard errors are White's. Those "
    "of the returns' equation treat the fitted regression as known."
)


class HAREstimate(Estimate):
    """A classical fit of `bv.HAR`."""

    @property
    def provenance(self) -> str:
        return "refit by least squares and maximum likelihood; no random seed is needed"


@interruptible
def estimate(model: Specification, data: Returns) -> HAREstimate:
    """Fit a HAR `model` to its checked `data`."""
    family = cast(HARDefinition, model.family)
    bound = family.bound_to(data)
    bound.advise()
    with one_blas_thread:
        first, log_fitted = _least_squares(family, data)
        second = _of_returns(family, data, log_fitted)
    # The parameters of the mean come first, then the regression's, and then the rest.
    in_mean = len(family.mean.labels(data))
    in_first = len(first.params)
    positions = np.arange(in_first + len(second.params))
    order = np.r_[in_first + positions[:in_mean], :in_first, positions[in_first + in_mean :]]
    values = np.concatenate([first.params, second.params])[order]
    covariances = {
        kind: scipy.linalg.block_diag(matrix, second.covariances[kind])[np.ix_(order, order)]
        for kind, matrix in first.covariances.items()
    }
    params = pd.Series(values, element_labels(bound.parameters, labels_of(data)), name="estimate")
    notes = *second.notes, *first.notes
    results = Inference(params, covariances, second.converged, notes, second.doubts, values.size)
    pieces = np.split(values, np.cumsum([x.size for x in bound.parameters])[:-1])
    point = {x.name: y.reshape(x.shape) for x, y in zip(bound.parameters, pieces, strict=True)}
    return HAREstimate.announced(model.title, model, data, results, point)


def _least_squares(family: HARDefinition, data: Returns) -> tuple[Inference, Floats]:
    """Return the regression's coefficients followed by sigma_u, and its fitted values in logs."""
    _, terms, log_measure = sample_of(family, data)
    observed = np.isfinite(log_measure)
    target = (log_measure if family.log else np.exp(log_measure))[observed]
    units = np.sqrt(np.mean(terms[:, observed] ** 2, axis=1))
    design = terms[:, observed].T / np.where(units > 0, units, 1)
    if np.linalg.matrix_rank(design) < len(terms):
        raise DataError(
            "The terms of the HAR regression are collinear. Check that the realized variance "
            "varies, and that no regressor repeats one of its averages."
        )
    projection = np.linalg.pinv(design) / units[:, None]
    coefficients = projection @ target
    fitted = coefficients @ terms
    errors = target - fitted[observed]
    log_fitted = family.log_fitted(fitted, terms)
    u = (log_measure - log_fitted)[observed]
    sd = u.std()

    robust = (projection * errors**2) @ projection.T
    usual = projection @ projection.T * (errors @ errors) / (errors.size - len(terms))
    blocks = {
        "hessian": (usual, sd**2 / 2 / u.size),
        "opg": (usual @ np.linalg.solve(robust, usual), sd**6 / np.var(u**2) / u.size),
        "qml": (robust, np.var((u - u.mean()) ** 2) / (4 * sd**2) / u.size),
    }
    covariances = {kind: scipy.linalg.block_diag(*parts) for kind, parts in blocks.items()}
    notes = [_METHOD]
    if not family.log and (floored := int(np.sum(np.exp(log_fitted) > fitted * (1 + 1e-9)))):
        notes.append(
            f"On {floored} dates the fitted realized variance is negative or nearly zero, and a "
            "tenth of its longest average is used instead. log=True needs no such limit."
        )
    params = pd.Series(np.append(coefficients, sd))
    return Inference(params, covariances, True, tuple(notes), (), params.size), log_fitted


def _of_returns(family: HARDefinition, data: Returns, log_fitted: Floats) -> Inference:
    """Return the estimates of the mean's coefficients, xi, phi and the error distribution."""
    lags = family.traits.lags
    distribution = family.distribution
    regression = family.mean.regression(data)
    pilot, errors = family.mean.least_squares(data)
    steps = errors * np.sqrt(len(data))  # the coordinates are of order one
    level = np.log(np.var(regression.residuals(pilot)[lags:]))
    centre = log_fitted[lags:].mean()
    size = pilot.size

    def natural(x: Any) -> Any:
        xi = level + x[size] - x[size + 1] * centre
        shape = distribution.from_search(x[size + 2 :])
        return np.concatenate([pilot + steps * x[:size], [xi, x[size + 1]], shape])

    @np.errstate(all="ignore")
    def pointwise(x: Floats) -> Floats:
        values = natural(x)
        e = regression.residuals(values[:size])[lags:]
        h = np.exp(values[size] + values[size + 1] * log_fitted[lags:])
        return distribution.shock_kernel.at(e, h, values[size + 2 :])[0] + level / 2

    lower, upper = (
        np.append(np.full(size + 2, end), bounds)
        for end, bounds in zip((-np.inf, np.inf), distribution.search_bounds(), strict=True)
    )
    terms = partial(differenced, pointwise, lower, upper, step=_STEP)
    likelihood = Likelihood(terms, lower, upper, kinked=lower.size * distribution.has_cusp)
    shape = distribution.to_search(np.array(distribution.start(), float))
    maximum = maximise(likelihood, [np.concatenate([np.zeros(size), [-0.2, 1.0], shape])])
    reached = (mask[size + 2 :] for mask in likelihood.bounds_reached(maximum.x))
    warnings, remarks = distribution.on_bounds(*reached)
    labels = [str(i) for i in range(lower.size)]
    return inference(likelihood, maximum, labels, natural, warnings, remarks=remarks)
