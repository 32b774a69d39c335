"""How probable is it that the volatility is explosive?"""

from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats

from bayesvol.core.precision import bootstrap_error, rounded
from bayesvol.core.values import Values, law_of, nu_of
from bayesvol.estimation.estimate import Estimate
from bayesvol.families.bivariate.model import BivariateSV
from bayesvol.families.garch.long_run import Weights
from bayesvol.families.garch.model import GARCH
from bayesvol.families.questions import (
    Subject,
    caveated,
    draws_of,
    frequency,
    has_converged,
    normal_draws,
    spread,
)
from bayesvol.families.sv.model import SV
from bayesvol.inference.fit import Fit
from bayesvol.kernels.decay import half_life
from bayesvol.options import tail_offset, whole

_MOST_DRAWS, _NORMAL_DRAWS = 20_000, 4000
_FEWEST_FOR_ODDS = 100
_SIGNS = {"weak": 1, "strict": -1, "fourth_moment": 1}  # the side on which each condition holds
_SCALARS = [*_SIGNS, "half_life", "mean_h", "variance_h"]


@dataclass(frozen=True, eq=False, repr=False)
class Stationarity:
    """Measures of the variance's stationarity. For a fit, each number is the posterior median.

    For a classical fit they are those at the estimates, while the probabilities and the intervals
    come from draws of the estimates' robust normal approximation.

    Attributes
    ----------
    weak
        1 - alpha E z^2 - beta: positive if the variance has a finite mean.
    strict
        E ln(beta + alpha z^2), or the top Lyapunov exponent: negative unless it is explosive.
    fourth_moment
        1 - E(beta + alpha z^2)^2: positive if the variance has a finite variance.
    prob_weak, prob_strict, prob_fourth_moment
        The probability that each condition holds.
    half_life
        The periods until the expected effect of a shock has halved.
    autocovariance
        Of h, from lag 1.
    conditions
        For each condition: the `probability` and its `mc_error`, the posterior `odds_against` it on
        the 99% HPD interval, rounded as far as its `odds_mc_error` calls for, and the measure's
        rank correlation with nu and the strict measure.
    draws
        The measures and the parameters at each draw.

    Notes
    -----
    For SV, with r the largest root of the log-variance, weak is 1 - r, strict is ln r, and h is
    the log-variance. All three conditions then coincide.
    """

    weak: float
    strict: float
    fourth_moment: float
    prob_weak: float
    prob_strict: float
    prob_fourth_moment: float
    half_life: float
    mean_h: float
    variance_h: float
    autocovariance: pd.Series
    conditions: pd.DataFrame
    draws: xr.Dataset
    verdict: str
    converged: bool = True

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """The median and central interval of each measure, beside `conditions`."""
        return spread(self.draws[_SCALARS].to_dataarray("measure"), prob).join(self.conditions)

    def __repr__(self) -> str:
        return (
            f"{self.verdict}\n{self.summary().to_string(float_format='{:.4g}'.format, na_rep='')}"
        )

    def _repr_html_(self) -> str:
        table = self.summary().to_html(float_format="{:.4g}".format, na_rep="")
        return f"<p>{escape(self.verdict)}</p>{table}"


def stationarity(
    subject: Subject, params: Mapping[str, Any] | None = None, *, lags: int = 20, seed: int = 0
) -> Stationarity:
    """Weak and strict stationarity of a fit, or of a model at `params`.

    Parameters
    ----------
    subject
        A fit of `GARCH`, `SV` or `BivariateSV`, a fit by `classical.garch`, or a model.
    lags
        Of the autocovariances.
    seed
        For the Lyapunov exponent beyond one lag, which is simulated, and for a classical fit's
        draws.
    """
    if isinstance(subject, GARCH) and subject.ar:  # the mean plays no part
        params = {} if params is None else dict(params)
        if not any(str(name).partition("[")[0] == "ar" for name in params):
            params["ar"] = 0.0
    model, points = draws_of(subject, params, _MOST_DRAWS, GARCH, SV, BivariateSV)
    lags = whole("lags", lags, 1, 10_000)

    def measures(points: list[Values]) -> xr.Dataset:
        if isinstance(model, GARCH):
            return _of_garch(model, points, lags, np.random.default_rng(seed))
        return _of_log_variance(points, lags)

    with np.errstate(all="ignore"):
        draws = central = measures(points)
        if isinstance(subject, Estimate):
            draws = measures(normal_draws(subject, _NORMAL_DRAWS, seed))
        conditions = pd.DataFrame({name: _condition(draws, name) for name in _SIGNS}).T
    medians = spread(central[_SCALARS].to_dataarray("measure"), 0.5)["median"].to_dict()
    probabilities = conditions["probability"].add_prefix("prob_").to_dict()
    if not isinstance(subject, Fit):
        verdict = _at_point(medians["weak"] > 0, medians["strict"] < 0)
        if isinstance(subject, Estimate) and isinstance(model, GARCH):
            verdict += (
                " That is at the estimates. By their normal approximation, P(explosive) = "
                f"{1 - probabilities['prob_strict']:.2f} and P(finite mean) = "
                f"{probabilities['prob_weak']:.2f}."
            )
    elif isinstance(model, GARCH):
        verdict = _of_posterior(probabilities["prob_weak"], probabilities["prob_strict"])
    else:
        verdict = (
            f"The log-variance is stationary with probability {probabilities['prob_weak']:.3f}, "
            f"under priors that keep each series' own roots below 1; its largest root is about "
            f"{1 - medians['weak']:.3f}, and a shock halves in {medians['half_life']:.3g} periods."
        )
    return Stationarity(
        **medians,
        **probabilities,
        autocovariance=spread(central["autocovariance"], 0.5)["median"].rename("autocovariance"),
        conditions=conditions,
        draws=draws,
        verdict=caveated(verdict, subject),
        converged=has_converged(subject),
    )


def _of_garch(
    model: GARCH, points: list[Values], lags: int, rng: np.random.Generator
) -> xr.Dataset:
    omega, alpha, gamma, beta = map(np.array, zip(*map(law_of, points), strict=True))
    alpha = alpha if model.p else np.zeros((omega.size, 1))
    gamma, nu = gamma if model.leverage else 0 * alpha, np.array([nu_of(p) for p in points])
    weights = Weights(omega, alpha, gamma, beta, nu, tail_offset(model.errors))
    found = {"weak": weights.weak(), "strict": weights.strict(rng), **weights.dynamics(lags)}
    found |= {"alpha": (alpha + gamma / 2).sum(axis=1), "beta": beta.sum(axis=1), "nu": nu}
    return _dataset(found, lags).assign_attrs(offset=weights.offset)


def _of_log_variance(points: list[Values], lags: int) -> xr.Dataset:
    from statsmodels.tsa.arima_process import arma_acovf

    roots, covariances = [], np.full((len(points), lags + 1), np.nan)
    for i, p in enumerate(points):
        if p["mu"].ndim:
            cross = np.array([[0, p.get("phi12", 0)], [p.get("phi21", 0), 0]], float)
            roots.append(np.abs(np.linalg.eigvals(np.diag(p["phi"]) + cross)).max())
        else:
            ar, ma = np.hstack([1, -p.get("phi", np.empty(0))]), np.hstack([1, p.get("theta", ())])
            roots.append(np.abs(np.roots(ar)).max(initial=0))
            covariances[i] = arma_acovf(ar, ma, lags + 1, float(p["sigma"]) ** 2)
    r = np.array(roots)
    found = {
        "weak": 1 - r,
        "strict": np.log(r),
        "fourth_moment": 1 - r**2,
        "half_life": half_life(r),
    }
    found |= {"mean_h": np.array([np.nan if p["mu"].ndim else p["mu"] for p in points])}
    found |= {"variance_h": covariances[:, 0], "autocovariance": covariances[:, 1:]}
    return _dataset(found | {"nu": np.array([nu_of(p) for p in points])}, lags)


def _dataset(found: Values, lags: int) -> xr.Dataset:
    variables = {name: (("draw", "lag")[: x.ndim], x) for name, x in found.items()}
    return xr.Dataset(variables, {"lag": np.arange(1, lags + 1)})


def _condition(draws: xr.Dataset, name: str) -> dict[str, float]:
    margin = _SIGNS[name] * draws[name].values
    probability, error = frequency(margin > 0) if not np.isnan(margin).any() else (np.nan, np.nan)
    ranks = draws[[name, "nu", "strict"]].to_dataframe().rank().corr()
    odds = _odds(margin)
    odds_error = float(bootstrap_error(_odds, margin)) if margin.size >= _FEWEST_FOR_ODDS else 0.0
    return {
        "probability": probability,
        "mc_error": error,
        "odds_against": rounded(odds, odds_error),
        "odds_mc_error": rounded(odds_error, odds_error) if np.isfinite(odds) else np.nan,
        "corr_nu": ranks.loc[name, "nu"],
        "corr_strict": ranks.loc[name, "strict"],
    }


def _odds(margin: np.ndarray) -> float:
    """(P0 / length0) / (P1 / length1), the lengths being the HPD interval's two sides of zero."""
    if np.isnan(margin).any():
        return np.nan
    probability, margin = float(np.mean(margin > 0)), margin[np.isfinite(margin)]
    if probability in (0, 1):
        return 0.0 if probability else np.inf
    if margin.size < _FEWEST_FOR_ODDS:
        return np.nan
    lower, upper = array_stats.hdi(margin, 0.99)
    if not lower < 0 < upper:
        return 0.0 if lower >= 0 else np.inf
    return ((1 - probability) / -lower) / (probability / upper)


def _at_point(weak: bool, strict: bool) -> str:
    if weak:
        return (
            "The variance is weakly and strictly stationary: shocks fade, and its mean is finite."
        )
    if strict:
        return (
            "The variance is strictly but not weakly stationary: shocks fade, yet it has no mean."
        )
    return "The variance is explosive: it is neither strictly nor weakly stationary."


def _of_posterior(weak: float, strict: float) -> str:
    def odds(p: float) -> str:
        return "probably" if p > 0.8 else "probably not" if p < 0.2 else "perhaps"

    return (
        f"The variance is {odds(1 - strict)} explosive, P(explosive) = {1 - strict:.3f}, and its "
        f"long-run mean is {odds(weak)} finite, P(finite) = {weak:.3f}."
    )
