"""The mean of one series: a constant, ARMA terms, regressors and a volatility premium.

`kernels.mean` computes its residuals. With no terms at all it is the zero mean.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal, cast

import numpy as np
import pandas as pd

from bayesvol.backend.jit import Floats
from bayesvol.components.means.regressors import COEF, WIDTH
from bayesvol.data.returns import Returns, check_fittable
from bayesvol.data.screening.regression import check_mean, mean_terms
from bayesvol.data.units import is_level
from bayesvol.exceptions import SpecificationError
from bayesvol.kernels.decay import typical_log_variance
from bayesvol.kernels.mean import Regression
from bayesvol.options import one_of
from bayesvol.params.parameters import (
    REAL,
    Parameter,
    Polynomial,
    ScaledPrior,
    element_names,
    lag_terms,
    lagged,
)
from bayesvol.params.priors import Prior, Scale
from bayesvol.params.values import Values

type InMean = bool | Literal["sd", "variance"]

NAMES = ("const", "ar", "coef", "ma")
_PACF_PRIOR = Prior("Beta", alpha=2, beta=2, on="unit")


def premium_form(in_mean: object) -> InMean:
    """Return the validated option `in_mean`. True stands for the standard deviation."""
    chosen = one_of("in_mean", in_mean, (False, True, "sd", "variance"))
    return cast(InMean, "sd" if chosen is True else chosen)


@dataclass(frozen=True)
class ARMAX:
    """The ARMAX mean equation, with an optional volatility premium.

        y_t = const + sum ar_i y_{t-i} + x_t'coef + in_mean v_t + e_t + sum ma_j e_{t-j}

    x_t holds the regressors, and v_t is the conditional standard deviation or variance of the shock
    e_t. If the mean is `stationary`, the priors of `ar` apply to its partial autocorrelations.
    """

    const: bool = True
    ar: int = 0
    ma: int = 0
    in_mean: InMean = False
    stationary: bool = True

    covariates: ClassVar = ("x",)

    def parameters(self, regressors: int) -> list[Parameter]:
        """Return whichever of const, ar, coef, ma and in_mean the mean includes."""
        if self.stationary:
            ar = Polynomial.of("ar", self.ar, 1, _PACF_PRIOR, _PACF_PRIOR)
        else:
            ar = lagged("ar", self.ar, REAL, Prior("Normal", mu=0, sigma=1))
        return [
            *([Parameter("const", REAL, _CONST)] if self.const else []),
            *ar,
            *([Parameter("coef", REAL, COEF, "regressor", regressors)] if regressors else []),
            *Polynomial.of("ma", self.ma, -1, _PACF_PRIOR, _PACF_PRIOR),
            *([Parameter("in_mean", REAL, _PREMIUM[self.in_mean])] if self.in_mean else []),
        ]

    def equation(self, sd: str, variance: str) -> str:
        """Return the equation in plain text, given the notation for the sd and the variance."""
        terms = ["const"] if self.const else []
        terms += lag_terms("ar", self.ar, "y[t-{}]")
        if self.in_mean:
            terms.append(f"in_mean {sd if self.in_mean == 'sd' else variance}")
        return "y[t] = " + " + ".join([*terms, "e[t]", *lag_terms("ma", self.ma, "e[t-{}]")])

    def premium(self, coefficient: Any, volatility: Floats) -> Floats:
        """Return the volatility-in-mean term."""
        return coefficient * (volatility**2 if self.in_mean == "variance" else volatility)

    def check_names(self, others: list[str]) -> None:
        """Raise an error if a name in `others` is repeated, or is reserved for the mean."""
        names = [*(x.name for x in self.parameters(1)), *others]
        names += [name for name in ("ma", "in_mean") if not getattr(self, name)]
        names += ["y", "variance_coef"]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise SpecificationError(f"The name {repeated[0]!r} is taken. Rename that parameter.")

    def regression(self, data: Returns) -> Regression:
        """Return the regression for the mean of `data`, without the volatility premium."""
        return Regression(data.values[:, 0], data.x, self.const, self.ar, self.ma)

    def least_squares(self, data: Returns) -> tuple[Floats, Floats]:
        """Return the regression's coefficients and their approximate standard errors."""
        key = "least squares", self.const, self.ar, self.ma
        return data.derived(key, self.regression(data).least_squares)

    def pilot_shocks(self, data: Returns) -> Floats:
        """Return the least-squares residuals as a column, median-centred if there is a constant."""
        e = self.regression(data).residuals(self.least_squares(data)[0])
        return (e - np.nanmedian(e) if self.const else e)[:, None]

    def typical_level(self, data: Returns) -> float:
        """Return the log of the typical squared residual."""
        return float(typical_log_variance(self.pilot_shocks(data))[0])

    def scored(self, data: Returns) -> np.ndarray:
        """Return whether each observation has a residual."""
        regression = self.regression(data)
        return ~np.isnan(regression.residuals(np.zeros(regression.size)))

    def check(self, data: Returns) -> None:
        """Raise an error if the data cannot identify the terms of the mean."""
        regression = self.regression(data)._replace(ma=0)
        design = regression.slopes(np.zeros(regression.size))
        check_mean(data, design, mean_terms(data, self.const, self.ar))

    def advise(self, data: Returns) -> None:
        """Warn of unsuitable data. A level is suitable if the mean removes its autocorrelation."""
        follows_level = self.ar > 0
        if not follows_level and data.regressors is not None and is_level(data.frame):
            follows_level = not is_level(pd.DataFrame(self.pilot_shocks(data)))
        check_fittable(data, levels=follows_level)

    def labels(self, data: Returns) -> list[str]:
        """Return the names of the regression's coefficients."""
        labels = ["const"] if self.const else []
        labels += element_names("ar", self.ar)
        if data.regressors is not None:
            labels += [f"coef[{name}]" for name in data.regressors]
        return labels + element_names("ma", self.ma)

    def by_name(self, data: Returns, coefficients: Floats) -> Values:
        """Split a vector with the layout of the regression's coefficients by parameter name."""
        parts = self.regression(data).split(coefficients)
        return dict(zip(NAMES, map(np.asarray, parts), strict=True))

    def initial_values(
        self, data: Returns, coefficients: Floats, errors: Floats, prior_of_const: Any
    ) -> tuple[Values, Values]:
        """Return pilot estimates and standard errors by name, in the sampler's parameterisation."""
        values = self.by_name(data, coefficients)
        scales = self.by_name(data, errors)
        if len(data.x) and any(getattr(x, "on", None) == "centred" for x in prior_of_const):
            values["const"] = values["const"] + data.x_means @ values["coef"]
            centred = self.regression(data)._replace(x=data.x - data.x_means[:, None])
            scales["const"] = np.asarray(centred.least_squares()[1][0])
        if self.in_mean:
            unit = 1 if self.in_mean == "sd" else np.nanstd(self.pilot_shocks(data))
            values["in_mean"] = np.zeros(())
            # The premium's term varies little, so it is nearly collinear with the constant.
            scales["in_mean"] = 5 / np.sqrt(len(data)) / unit
            scales["const"] = 5 * scales["const"]
        return values, scales


def _const_priors(data: Returns) -> list[Prior]:
    """Return the default prior of the constant.

    With regressors it applies to the intercept of the centred regression, because a prior on const
    itself would depend on the regressors' origin.
    """
    rms = float(np.sqrt(np.nanmean(data.values**2)))
    on: Scale = None if data.regressors is None else "centred"
    return [Prior("Normal", mu=0, sigma=WIDTH * rms, on=on)]


def _premium_priors(data: Returns) -> list[Prior]:
    return [Prior("Normal", mu=0, sigma=0.5 / float(np.nanstd(data.values)))]


_CONST = ScaledPrior(f"Normal(mu=0, sigma={WIDTH} x the root mean square of y)", _const_priors)
_PREMIUM: dict[InMean, Prior | ScaledPrior] = {
    "sd": Prior("Normal", mu=0, sigma=0.5),
    "variance": ScaledPrior("Normal(mu=0, sigma=0.5 / sd(y))", _premium_priors),
}
