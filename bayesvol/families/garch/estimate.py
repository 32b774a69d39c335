"""The GARCH family by maximum likelihood."""

from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from bayesvol.data.frames import SeriesLike
from bayesvol.data.series import Returns, Zeros, unbroken_returns
from bayesvol.estimation.estimate import Estimate
from bayesvol.estimation.inference import inference
from bayesvol.estimation.ratios import lr_test
from bayesvol.exceptions import SpecificationError
from bayesvol.families.garch.model import GARCH
from bayesvol.families.garch.search import climb
from bayesvol.laws.choice import Errors
from bayesvol.laws.normal import constant_variance_loglik
from bayesvol.laws.student import Student
from bayesvol.variances.choice import Variance
from bayesvol.variances.loops import STARTS


class GARCHEstimate(Estimate):
    """A maximum-likelihood fit of `bv.GARCH`."""

    model: GARCH

    @cached_property
    def variance(self) -> pd.Series:
        """h_t on each date, in the square of the data's unit."""
        h = self.model._variances(self.returns, self._point)[1]
        return pd.Series(h, self.returns.index, name=self.returns.names[0]).iloc[self.model.ar :]

    def volatility(self) -> pd.DataFrame:
        return self.variance.to_frame() ** 0.5

    def lr_tests(self) -> pd.DataFrame:
        """Likelihood-ratio tests of normal errors and of constant variance, where they apply."""
        model, nested = self.model, {}
        if isinstance(model._law, Student):
            nested["normal errors"] = replace(model, errors="normal")
        if model.p:
            nested["constant variance"] = replace(model, p=0, q=0, leverage=False, variance="garch")
        tests = {name: lr_test(estimate(x, self.returns), self) for name, x in nested.items()}
        return pd.DataFrame.from_dict({name: vars(x) for name, x in tests.items()}, orient="index")

    def _normal_draws(self, size: int, rng: np.random.Generator) -> pd.DataFrame:
        table = super()._normal_draws(size, rng)
        # On the log scale: dropping omega's negative draws would shift alpha and beta.
        if (omega := self.params.get("omega", 0.0)) > 0:
            table["omega"] = omega * np.exp((table["omega"] / omega - 1).clip(-10, 10))
        return table


def garch(
    y: SeriesLike,
    p: int = 1,
    q: int = 1,
    *,
    ar: int = 0,
    const: bool = True,
    errors: Errors = "normal",
    leverage: bool = False,
    start: Literal["first", "presample", "omega"] = "presample",
    x: SeriesLike = None,
    zeros: Zeros = "keep",
    variance: Variance = "garch",
) -> GARCHEstimate:
    """Fit the model of `bv.GARCH` by maximum likelihood, from several starts.

    alpha + beta is free to pass 1.

    Parameters
    ----------
    y
        Returns of one series, in any unit, without gaps.
    p, q, ar, const, errors, leverage, variance
        As for `bv.GARCH`.
    start
        As for `bv.GARCH`. The default here is that of the benchmark of Fiorentini, Calzolari and
        Panattoni: the presample variance and squared residual are the mean squared residual.
    x
        Regressors of the mean, one column each.
    zeros
        "gap" treats exact zeros as stale prices, and drops them and the returns that follow them.

    Returns
    -------
    Estimate
        In the unit of `y`. It also has the `variance` of each date, and `lr_tests()`.

    Examples
    --------
    >>> fit = bv.classical.garch(bv.datasets.load("dem-gbp"))
    >>> fit.params.round(3).to_dict()
    {'const': -0.006, 'omega': 0.011, 'alpha': 0.153, 'beta': 0.806}
    """
    model = GARCH(p, q, ar, const, errors, leverage, start, variance=variance)
    return estimate(model, unbroken_returns(y, series=1, x=x, zeros=zeros))


def estimate(model: GARCH, returns: Returns) -> GARCHEstimate:
    """The fit of `model` to `returns`, which have no gaps."""
    model._advise(returns)
    model._check_data(returns)
    law, recursion = model._law, model._recursion
    search, peak = climb(model._regression(returns), recursion, law, STARTS[model.start])
    values = search.parts(search.natural(peak.x))
    point = model._mean_values(returns, values.mean)
    point |= recursion.by_name(values.recursion) | law.by_name(values.law)

    searched = peak.loglik - search.e.size * np.log(search.unit)
    if (
        np.isfinite(searched)
        and abs(model.conditional_scores(returns, point).sum() - searched) > 1e-3
    ):
        raise SpecificationError(
            f"The recursion {recursion.name!r} gives another likelihood in another unit. Its "
            "method rescaled must say how each parameter changes with the returns' variance."
        )

    labels = model._mean_labels(returns)
    labels += [label for part in (recursion, law) for x in part.parameters() for label in x.labels]
    # Other errors stop short of the normal, and "omega" starts far from a constant variance.
    nests = model.errors == "normal" and model.start != "omega"
    baseline = constant_variance_loglik(search.e.size, np.ones((1, 1))) if nests else -np.inf
    doubts, remarks = search.on_bounds(peak.x)
    found = inference(search.likelihood, peak, labels, search.natural, doubts, baseline, remarks)
    title = f"{recursion.title} with {law.name} errors"
    return GARCHEstimate.announced(title, model, returns, found, point)
