"""Validation of a user's data and parameter values against a family's declarations."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from bayesvol.data.covariates import COVARIATES, REGRESSORS
from bayesvol.data.frames import SeriesLike, rows_of
from bayesvol.data.returns import (
    Returns,
    Zeros,
    as_returns,
    refuse_gaps,
    several_series,
    unbroken_returns,
)
from bayesvol.data.variance_data import check_variance_data, with_variance_data
from bayesvol.exceptions import DataError, SpecificationError
from bayesvol.model.contract import Family
from bayesvol.model.specification import Specification
from bayesvol.options import nearest
from bayesvol.params.constraints import require
from bayesvol.params.labels import Labels, by_parameter, gathered
from bayesvol.params.parameters import DataShape, Parameter
from bayesvol.params.values import Values

REALIZED_MODELS = " Use bv.GARCH(variance='heavy'), bv.SV(realized='dependent') or bv.HAR()."


def checked_data(
    model: Specification, y: SeriesLike, *, zeros: Zeros = "keep", **covariates: SeriesLike
) -> Returns:
    """Return the data after checking that they suit the model. A covariate of None is absent."""
    traits = model.family.traits
    supplied = [name for name, table in covariates.items() if table is not None]
    if "realized" in traits.covariates and "realized" not in supplied:
        raise SpecificationError(f"{model.title} needs a realized variance, as realized=.")
    _check_covariates(model, supplied, REGRESSORS)
    x = covariates.get("x")
    if traits.allows_gaps and not traits.skips_gaps:
        data = as_returns(y, series=traits.series, x=x, zeros=zeros)
    elif traits.series == 1:
        data = unbroken_returns(y, series=1, x=x, zeros=zeros, ragged=traits.skips_gaps)
    else:
        data = several_series(y, zeros, x, ragged=traits.skips_gaps)
    if set(supplied) - {"x"}:
        data = with_variance_data(data, rows_of(y), covariates)
    check_variance_data(data)
    if not traits.allows_gaps:
        refuse_gaps(data)
    model.family.bound_to(data).check()
    if traits.series not in (None, len(data.names)):
        raise DataError(
            f"This model takes {traits.series} series, but the data have {len(data.names)}."
        )
    return data


def checked_values(
    model: Specification, params: Mapping[str, Any], labels: Labels | None = None
) -> Values:
    """Return a user's `params` as an array of the right shape for each parameter.

    `labels` names the series and the regressors of the data. Without it, as in a calculation on the
    parameters alone, the coefficients of the variance regressors are dropped.
    """
    family = model.family
    labels = labels or {}
    zeros = family.traits.zeros
    params = {name: x for name, x in dict(params).items() if name not in zeros or np.any(x)}
    if "variance_regressor" not in labels:
        params = {k: x for k, x in params.items() if str(k).partition("[")[0] != "variance_coef"}
    counts = {name: len(labels.get(kind.dim, ())) for name, kind in REGRESSORS.items()}
    known = counts if "variance_regressor" in labels else ["x"]
    _check_covariates(model, [name for name, count in counts.items() if count], known)
    series = len(labels.get("series", ())) or implied_shape(family, params).series
    parameters = family.parameters(DataShape(series, *counts.values()))
    params = gathered(params, parameters, labels)
    refuse_unknown(model, params, "params", parameters)
    values = {x.name: x.value(params, family.priors) for x in parameters}
    require(family.constraints, values)
    return values


def implied_shape(family: Family, params: Mapping[str, Any] | None = None) -> DataShape:
    """Return the shape with the fewest series that fits the lists in the priors and `params`."""
    if family.traits.series is not None:
        return DataShape(family.traits.series)
    sizes = {name: len(x) for name, x in family.priors.items() if isinstance(x, tuple)}
    sizes |= {name: _size(x) for name, x in by_parameter(params or {}).items()}
    series = 2
    pairs = zip(*(family.parameters(DataShape(n)) for n in (series, series + 1)), strict=True)
    needed = {x.name: sizes.get(x.name, 0) for x, wider in pairs if wider.size > x.size}
    while any(x.size < needed.get(x.name, 0) for x in family.parameters(DataShape(series))):
        series += 1
    return DataShape(series)


def declared_parameters(family: Family) -> list[Parameter]:
    """Return the parameters as far as they are known without data."""
    series = implied_shape(family).series
    counts = []
    for kind in REGRESSORS.values():
        prior = family.priors.get(kind.coefficient, ())
        size = len(prior) if isinstance(prior, tuple) else 0
        while family.traits.series is None and size > series and size % series:
            series += 1  # each series has a coefficient for each regressor
        counts.append(max(size // series, 1))
    return family.parameters(DataShape(series, *counts))


def refuse_unknown(
    model: Specification, given: Mapping[str, Any], argument: str, parameters: list[Parameter]
) -> None:
    """Raise an error if `given` has a key that is not the name of one of the `parameters`."""
    known = [parameter.name for parameter in parameters]
    if unknown := [name for name in given if name not in known]:
        raise SpecificationError(
            f"{argument} names {unknown[0]!r}, but {model.title} has only {', '.join(known)}."
            + nearest(unknown[0], known)
        )


def refuse_priors(family: Family) -> None:
    """Raise an error if there are priors, which a classical fit would ignore."""
    if family.priors:
        raise SpecificationError(
            "A fit by maximum likelihood takes no priors or fixed parameters. Use the method fit."
        )


def _check_covariates(model: Specification, given: Collection[str], known: Collection[str]) -> None:
    """Reject covariates that the model does not take, and priors for absent ones in `known`."""
    for name, kind in COVARIATES.items():
        if name in given and name not in model.family.traits.covariates:
            advice = "" if kind.coefficient else REALIZED_MODELS
            raise SpecificationError(f"{model.title} takes no {kind.words}.{advice}")
        if name in known and name not in given and kind.coefficient in model.family.priors:
            raise SpecificationError(
                f"The model has a prior for {kind.coefficient}. Pass its regressors as {name}=."
            )


def _size(value: Any) -> int:
    return np.array(list(value.values()) if isinstance(value, Mapping) else value, object).size
