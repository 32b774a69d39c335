"""The mean equation that the families of one series share. See `kernels.mean`."""

from collections.abc import Mapping

import numpy as np
import pytensor.tensor as pt

from bayesvol.core.parameters import REAL, Parameter, Polynomial, Scaled
from bayesvol.core.priors import Prior, Scale
from bayesvol.core.values import Values
from bayesvol.data.regression import check_mean, mean_terms
from bayesvol.data.series import Returns, check_fittable
from bayesvol.families.base import Model
from bayesvol.inference.inputs import data
from bayesvol.inference.ops import Kernel, Tensor, WithAdjoint
from bayesvol.kernels.jit import Floats
from bayesvol.kernels.mean import Regression, residuals, residuals_adjoint, series_from_shocks

NAMES = ("const", "ar", "coef", "ma")
MILD = Prior("Beta", alpha=2, beta=2, on="unit")
_WIDTH = 2.5  # of the default priors, in units of the data


class OneSeries(Model):
    """A family of one series with this mean equation."""

    const: bool
    ar: int
    ma: int

    @property
    def _lags(self) -> int:
        return self.ar

    def _regression(self, returns: Returns) -> Regression:
        return Regression(returns.values[:, 0], returns.x, self.const, self.ar, self.ma)

    def _rough_shocks(self, returns: Returns) -> Floats:
        regression = self._regression(returns)
        e = regression.residuals(regression.least_squares()[0])
        return (e - self.const * np.nanmedian(e))[:, None]

    def _is_centred(self, returns: Returns) -> bool:
        """Whether the prior of const is that of the constant at the regressors' means."""
        if not self.const or returns.regressors is None:
            return False
        (prior,) = self._priors_on(returns, "const")
        return isinstance(prior, Prior) and prior.on == "centred"

    def _variables(self, returns: Returns) -> dict[str, Tensor]:
        return self._added(self._parameters(len(returns.x)), returns)

    def _added(self, parameters: list[Parameter], returns: Returns) -> dict[str, Tensor]:
        """Add `parameters`, of which any const is the first, to the PyMC model."""
        if not self._is_centred(returns):
            return {p.name: p.variable(self.priors, returns) for p in parameters}
        const, *others = parameters
        found = {p.name: p.variable(self.priors, returns) for p in others}
        shift = (data("regressor_means", returns.x_means) * found["coef"]).sum()
        return found | {"const": const.variable_less(self.priors, returns, shift)}

    def _rough_mean(
        self, returns: Returns, coefficients: Floats, errors: Floats
    ) -> tuple[Values, Values]:
        """A rough fit and its standard errors by name, with const as the sampler moves it."""
        regression = self._regression(returns)
        values, sizes = by_name(regression, coefficients), by_name(regression, errors)
        if self._is_centred(returns):
            values["const"] = values["const"] + returns.x_means @ values["coef"]
            centred = regression._replace(x=returns.x - returns.x_means[:, None])
            sizes["const"] = np.asarray(centred.least_squares()[1][0])
        return values, sizes

    def _scored(self, returns: Returns) -> np.ndarray:
        regression = self._regression(returns)
        return ~np.isnan(regression.residuals(np.zeros(regression.size)))

    def _check_data(self, returns: Returns) -> None:
        regression = self._regression(returns)._replace(ma=0)
        check_mean(
            returns,
            regression.slopes(np.zeros(regression.size)),
            mean_terms(returns, self.const, self.ar),
        )

    def _advise(self, returns: Returns) -> None:
        check_fittable(returns, levels=self.ar > 0)


def stationary_ar(order: int) -> list[Parameter]:
    """The parameter `ar`, kept stationary."""
    return Polynomial.of("ar", order, 1, MILD, MILD)


def intercept(present: bool) -> list[Parameter]:
    """The parameter `const`, if there is one."""

    def prior(returns: Returns) -> list[Prior]:
        # With regressors, a prior on const itself would depend on where they have their origin.
        size = float(np.sqrt(np.nanmean(returns.values**2)))
        on: Scale = None if returns.regressors is None else "centred"
        return [Prior("Normal", mu=0, sigma=_WIDTH * size, on=on)]

    text = f"Normal(mu=0, sigma={_WIDTH} x the root mean square of y)"
    return [Parameter("const", REAL, Scaled(text, prior))] * present


def slopes(count: int) -> list[Parameter]:
    """The parameter `coef`, if there are regressors."""

    def prior(returns: Returns) -> list[Prior]:
        return [Prior("Normal", mu=0, sigma=_WIDTH * unit) for unit in _slope_units(returns)]

    default = Scaled(f"Normal(mu=0, sigma={_WIDTH} sd(y) / sd(x))", prior)
    return [Parameter("coef", REAL, default, "regressor", count)] * (count > 0)


def _slope_units(returns: Returns) -> Floats:
    spread, size = np.nanstd(returns.x, axis=1), np.abs(returns.x_means)
    return np.nanstd(returns.values) / np.where(spread > 1e-12 * size, spread, size)


def equation(const: bool, ar: int, ma: int, shock: str) -> str:
    """The mean equation in plain text."""
    terms = ["const"] * const + lags("ar", ar, "y[t-{}]") + [f"{shock}[t]"]
    return "y[t] = " + " + ".join(terms + lags("ma", ma, shock + "[t-{}]"))


def lags(name: str, order: int, term: str) -> list[str]:
    """The terms of a lag polynomial in plain text."""
    return [f"{name}{f'[{i}]' * (order > 1)} {term.format(i)}" for i in range(1, order + 1)]


def by_name(regression: Regression, vector: Floats) -> Values:
    """A vector laid out like the regression's coefficients, by parameter."""
    return dict(zip(NAMES, map(np.asarray, regression.split(vector)), strict=True))


def tensors(p: Mapping[str, Tensor]) -> list[Tensor]:
    """const, ar, coef and ma as the kernels take them."""
    vectors = [pt.atleast_1d(pt.as_tensor(p.get(name, np.empty(0)))) for name in NAMES[1:]]
    return [pt.as_tensor(p.get("const", np.float64(0))), *vectors]


def symbolic_shocks(y: Tensor, x: Tensor, *mean: Tensor) -> Tensor:
    """The residuals."""
    op = WithAdjoint(
        residuals, 1, adjoint=residuals_adjoint, reads=[0, 1, 3, 5, -1], varying=[2, 3, 4, 5]
    )
    return op(y, x, *mean)


def symbolic_series(e: Tensor, x: Tensor, first: Tensor, *mean: Tensor) -> Tensor:
    """The series that shocks `e` drive from its `first` values, in PyMC."""
    return Kernel(series_from_shocks, [1])(e, x, *mean, first)


def first_values(returns: Returns, ar: int) -> Floats:
    """The values that predictive draws start from."""
    return np.nan_to_num(returns.values[:ar, 0], nan=np.nanmean(returns.values))
