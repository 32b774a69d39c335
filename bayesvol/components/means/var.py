"""The vector autoregression, as the mean of several series."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesvol.backend.jit import Floats
from bayesvol.components.means.regressors import COEF, WIDTH, regressor_sizes
from bayesvol.data.calendars.ragged import own_counts
from bayesvol.data.returns import Returns, check_fittable
from bayesvol.data.screening.regression import check_mean
from bayesvol.exceptions import DataError
from bayesvol.params.parameters import REAL, DataShape, Matrix, Parameter, ScaledPrior
from bayesvol.params.priors import Prior

CRITERIA = ("bic", "hqic", "aic")
_MOST_CHOSEN_LAGS = 10


class Stopgap(NamedTuple):
    """The forecast that stands in for a missing value, where that value is needed as a lag.

    It is that of the series' own first-order autoregression: nearly the last value for a level, and
    nearly the mean for a return. It does not depend on the VAR's coefficients.
    """

    means: Floats
    autocorrelations: Floats

    @classmethod
    def of(cls, data: Returns) -> "Stopgap":
        """Return the rule that the sample moments of `data` give."""
        means = np.nanmean(data.values, axis=0)
        e = data.values - means
        products = np.nansum(e[1:] * e[:-1], axis=0)
        squares = np.nansum((e[1:] ** 2 + e[:-1] ** 2) / 2, axis=0)
        return cls(means, np.clip(products / squares.clip(min=1e-300), 0, 1))

    def filled(self, y: Floats, last: Floats) -> Floats:
        """Return `y` without gaps, given the `last` values. The series are on the last axis."""
        return np.where(np.isnan(y), self.means + self.autocorrelations * (last - self.means), y)


def lagged_values(data: Returns) -> Floats:
    """Return the series as they serve as lags, with each missing value filled by `Stopgap`."""

    def filled() -> Floats:
        stopgap = Stopgap.of(data)
        values = np.vstack([stopgap.means, data.values])
        for t in np.flatnonzero(np.isnan(values).any(axis=1)):
            values[t] = stopgap.filled(values[t], values[t - 1])
        return values[1:]

    return data.derived("lagged values", filled)


@dataclass(frozen=True)
class VAR:
    """The mean y_t = const + sum AR_k y_{t-k} + coef x_t + e_t, for k from 1 to `order`."""

    order: int = 1
    const: bool = True

    @property
    def equation(self) -> str:
        """The equation in plain text."""
        terms = ["const"] if self.const else []
        terms += [f"ar{lag} y[t-{lag}]" for lag in range(1, self.order + 1)]
        return "y[t] = " + " + ".join([*terms, "e[t]"])

    def design(self, y: Floats, x: Floats | None = None) -> Floats:
        """Return the design matrix, with a row for each observation after the first `order`.

        Its columns are the constant, the series at each lag, and the regressors, which are the rows
        of `x`. `y` may have leading axes, for a batch of samples.
        """
        *batch, length, _ = y.shape
        rows = *batch, length - self.order
        lagged = [y[..., self.order - 1 - k : length - 1 - k, :] for k in range(self.order)]
        regressors = [] if x is None else [np.broadcast_to(x.T[self.order :], (*rows, len(x)))]
        return np.concatenate([np.ones((*rows, int(self.const))), *lagged, *regressors], axis=-1)

    def responses(self, data: Returns) -> Floats:
        """Return the series as they are explained: NaN at each one's first `order` observations."""
        return np.where(own_counts(data.values) > self.order, data.values, np.nan)

    def terms(self, data: Returns) -> list[str]:
        """Return a name for each column of the design matrix."""
        terms = ["const"] if self.const else []
        terms += [f"lag {k + 1} of {name}" for k in range(self.order) for name in data.names]
        return terms + ([] if data.regressors is None else list(data.regressors))

    def exogenous_parameters(self, shape: DataShape) -> tuple[list[Parameter], list[Parameter]]:
        """Return `const` and `coef`, each in a list that is empty if the mean has no such term."""
        series = shape.series
        count = shape.regressors
        text = f"Normal(mu=0, sigma={WIDTH} sd(y), widened for terms whose mean is far from 0)"
        const = Parameter("const", REAL, ScaledPrior(text, self._const_priors), "series", series)
        coef = Matrix("coef", REAL, COEF, "series", series * count, False, "regressor", count)
        return [const] if self.const else [], [coef] if count else []

    def least_squares(self, y: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the constants, the matrices as (lag, equation, series), and the residuals."""
        x = self.design(y)
        series = y.shape[1]
        coefficients = np.linalg.solve(x.T @ x, x.T @ y[self.order :])
        const = coefficients[0] if self.const else np.zeros(series)
        matrices = coefficients[self.const :].reshape(self.order, series, series).mT
        return const, matrices, y[self.order :] - x @ coefficients

    @staticmethod
    def chosen_order(data: Returns, criterion: str, const: bool) -> int:
        """Return the order, up to 10, that an information criterion prefers by least squares."""
        from statsmodels.tsa import api

        y = lagged_values(data)
        most = max(1, min(_MOST_CHOSEN_LAGS, len(data) // (10 * len(data.names))))
        model = api.VAR(y / y.std(axis=0), data.x.T if len(data.x) else None)
        try:
            VAR(most, const).check(data)
            return int(model.select_order(most, "c" if const else "n").selected_orders[criterion])
        except ValueError:  # a singular matrix, or too few observations
            raise DataError(
                f"The order cannot be chosen by {criterion}, because with up to {most} lag(s) the "
                "observations are too few or the lags explain a series exactly. Pass a number."
            ) from None

    def check(self, data: Returns) -> None:
        """Raise an error if the data cannot identify the terms of the mean."""
        if self.order or len(data.x):
            before = [(self.order, 0), (0, 0)]
            y = lagged_values(data)
            design = np.pad(self.design(y, data.x), before, constant_values=np.nan)
            check_mean(Returns(pd.DataFrame(y, data.index, data.names)), design.T, self.terms(data))

    def advise(self, data: Returns) -> None:
        """Warn of unsuitable data. Levels are suitable if there are lags."""
        check_fittable(data, levels=self.order > 0)

    @staticmethod
    def expected(const: Floats, matrices: Floats, past: Floats) -> Floats:
        """Return the next conditional mean, given `past` as (lag, series, draw)."""
        return const + np.einsum("lijn,ljn->in", matrices, past)

    def _const_priors(self, data: Returns) -> list[Prior]:
        """Return the priors of the constants, which offset the means of all the other terms."""
        sd = np.nanstd(data.values, axis=0)
        squares = (np.nanmean(data.values, axis=0) / sd) ** 2
        offset = squares.sum() if self.order else squares
        offset = offset + ((data.x_means / regressor_sizes(data)) ** 2).sum()
        return [Prior("Normal", mu=0, sigma=x) for x in WIDTH * sd * np.sqrt(1 + offset)]
