"""The definition of a HAR model: its regressors and its parameters."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.components import variance_regressors
from bayesvol.components.distributions.base import ErrorLaw
from bayesvol.components.means.armax import ARMAX
from bayesvol.data.returns import Returns
from bayesvol.exceptions import SpecificationError
from bayesvol.model.contract import Description, Family, Traits
from bayesvol.params.parameters import POSITIVE, REAL, DataShape, Parameter, ScaledPrior
from bayesvol.params.priors import Prior
from bayesvol.params.values import Values

FLOOR = 0.1
"""The least fitted value of the model in levels, as a share of the longest average."""

COEFFICIENTS = ("omega", "beta", "gamma", "variance_coef")
"""The parameters of the regression, in the order of its terms."""


@dataclass(frozen=True, eq=False)
class HARDefinition(Family):
    """The components of a HAR model. `bv.HAR` describes the options."""

    mean: ARMAX
    distribution: ErrorLaw
    periods: tuple[int, ...]
    log: bool
    leverage: bool
    quarticity: bool

    def __post_init__(self) -> None:
        if self.log and self.quarticity:
            raise SpecificationError(
                "quarticity=True corrects the model in levels for measurement error, so it does "
                "not go with log=True."
            )
        self.mean.check_names([x.name for x in self._variance_parameters(0)])

    @cached_property
    def traits(self) -> Traits:
        covariates = [*self.mean.covariates, *variance_regressors.COVARIATES, "realized"]
        return Traits(lags=self.periods[-1], covariates=covariates, skips_gaps=True)

    def describe(self) -> Description:
        name = ("log-HAR" if self.log else "HAR") + ("Q" if self.quarticity else "")
        parts = ["leverage"] if self.leverage else []
        title = f"{name} ({', '.join([*parts, f'{self.distribution.name} errors'])})"
        terms = ["omega", "sum_k beta[k] A[k, t]"]
        averaged = "ln realized" if self.log else "realized"
        lengths = ", ".join(map(str, self.periods))
        definitions = [f"A[k, t] = the mean of {averaged} over the last {lengths} periods"]
        if self.leverage:
            terms.append("sum_k gamma[k] N[k, t]")
            fall = "max(-the mean of y over those periods, 0)"
            scaled = f"asinh({fall} / exp(A[{len(self.periods)}, t] / 2))"
            definitions.append(f"N[k, t] = {scaled if self.log else fall}")
        if self.quarticity:
            terms.append("variance_coef[1] sqrt(quarticity[t-1]) realized[t-1]")
        measure = "realized[t] = m[t] exp(sigma_u u[t] - sigma_u^2 / 2)"
        equations = [
            self.mean.equation("sqrt(h[t])", "h[t]"),
            f"e[t] = sqrt(h[t]) z[t],  z ~ {self.distribution.description}",
            f"ln h[t] = xi + phi {'m[t]' if self.log else 'ln m[t]'}",
            "ln realized[t] = m[t] + sigma_u u[t]" if self.log else measure,
            f"m[t] = {' + '.join(terms)}",
        ]
        return Description(title, [*equations, *definitions])

    def parameters(self, shape: DataShape) -> list[Parameter]:
        variance_parameters = self._variance_parameters(shape.variance_regressors)
        return [*self.mean.parameters(shape.regressors), *variance_parameters]

    def typical_level(self, data: Returns) -> float:
        """Return the mean of the log realized variance."""
        return float(np.nanmean(data.log_realized))

    def in_unit(self, params: Mapping[str, Any], log_variance: Any) -> dict[str, Any]:
        """Return the two intercepts, after every log-variance is raised by `log_variance`."""
        omega = params["omega"] * math.e**log_variance
        if self.log:
            omega = params["omega"] + (1 - params["beta"].sum()) * log_variance
        return {"omega": omega, "xi": params["xi"] + (1 - params["phi"]) * log_variance}

    def terms(self, measures: Floats, y: Floats, x: Floats, centre: Floats) -> Floats:
        """Return the terms of the regression, with a row for each and a column for each case.

        `measures` and `y` have a row for each lag, newest first, and the measures are logs if the
        model is. `x` has a row for each regressor of the variance, whose means are `centre`.
        """
        averages = np.array([measures[:k].mean(axis=0) for k in self.periods])
        rows = [np.ones(measures.shape[1]), *averages]
        if self.leverage:
            falls = np.array([np.maximum(-y[:k].mean(axis=0), 0) for k in self.periods])
            # In logs an unscaled fall would feed back on itself, and simulated paths would explode.
            rows += list(np.arcsinh(falls * np.exp(-averages[-1] / 2)) if self.log else falls)
        regressors = list((x - centre[:, None]) * rows[0])
        if self.quarticity and regressors:
            regressors[0] = np.sqrt(x[0]) * measures[0]
        return np.array([*rows, *regressors])

    def coefficients(self, params: Values) -> Floats:
        """Return the coefficients of the `terms` as one vector."""
        return np.concatenate([np.ravel(params[name]) for name in COEFFICIENTS if name in params])

    def log_fitted(self, fitted: Floats, terms: Floats) -> Floats:
        """Return m in logs, given the regression's `fitted` values and its `terms`."""
        return fitted if self.log else np.log(np.fmax(fitted, FLOOR * terms[len(self.periods)]))

    def log_measure_mean(self, log_fitted: Any, sigma_u: Any) -> Any:
        """Return the conditional mean of the log realized variance."""
        return log_fitted if self.log else log_fitted - sigma_u**2 / 2

    def _variance_parameters(self, regressors: int) -> list[Parameter]:
        size = len(self.periods)
        scale = "" if self.log else " x the typical realized volatility"
        of_gamma = ScaledPrior(f"Normal(mu=0, sigma=0.5{scale})", self._leverage_priors)
        coefficients = variance_regressors.parameters(regressors)
        if not self.log:
            text = "Normal(mu=0, sigma=2 x the typical realized variance / sd(x))"
            prior = ScaledPrior(text, self._priors_in_levels)
            coefficients = [replace(parameter, default=prior) for parameter in coefficients]
        return [
            Parameter("omega", REAL, Prior("Normal", mu=0, sigma=0.5, on="standard")),
            Parameter("beta", REAL, Prior("Normal", mu=0.9 / size, sigma=0.3), "period", size),
            *([Parameter("gamma", REAL, of_gamma, "period", size)] if self.leverage else []),
            *coefficients,
            Parameter("sigma_u", POSITIVE, Prior("LogNormal", mu=-0.5, sigma=0.5)),
            Parameter("xi", REAL, Prior("Normal", mu=0.3, sigma=1, on="standard")),
            Parameter("phi", REAL, Prior("Normal", mu=1, sigma=0.3)),
            *self.distribution.parameters(),
        ]

    def _leverage_priors(self, data: Returns) -> list[Prior]:
        unit = 1.0 if self.log else math.exp(self.typical_level(data) / 2)
        return [Prior("Normal", mu=0, sigma=0.5 * unit)] * len(self.periods)

    def _priors_in_levels(self, data: Returns) -> list[Prior]:
        widths = 2 * math.exp(self.typical_level(data)) / data.centred_variance_x.std(axis=1)
        if self.quarticity:
            widths[0] = 0.5 / np.sqrt(data.variance_x[0]).mean()
        return [Prior("Normal", mu=0, sigma=width) for width in widths]
