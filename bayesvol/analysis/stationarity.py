"""Weak and strict stationarity of the variance, and the probability of each."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesvol import budgets
from bayesvol.analysis import subjects
from bayesvol.analysis.subjects import Subject
from bayesvol.backend.jit import Floats
from bayesvol.backend.startup import array_stats
from bayesvol.data.units import periods_in
from bayesvol.display.display import Display, Displayed
from bayesvol.model import abilities
from bayesvol.model.long_run import SCALARS, response_half_lives
from bayesvol.model.model import ParametricModel
from bayesvol.options import whole
from bayesvol.results.precision import (
    bootstrap_error,
    frequency,
    rounded,
    significant,
    spread,
    written_probability,
)
from bayesvol.results.result import Result

_FEWEST_FOR_ODDS = 100
_UNKNOWN = "It is not known whether the variance is stationary."
_WANTED = (
    "bv.GARCH or bv.SV or bv.BivariateSV or bv.MSGARCH (for spillovers, see bv.spillover_checks)"
)
_SHOWN_DECIMALS = {"corr_nu": 2, "corr_strict": 2}
HALF_LIFE_ASSUMPTION = (
    "A half-life assumes that the volatility does vary, around a constant level. The half-life is "
    "not identified if volatility is nearly constant, and is biased upwards by a break in the "
    "level of volatility."
)
# The side of zero on which each condition holds.
_SIGNS = {"weak": 1, "strict": -1, "fourth_moment": 1, "median": 1}


@dataclass(frozen=True, eq=False, repr=False)
class Stationarity(Displayed):
    """Stationarity measures of the variance process, as posterior medians for a Bayesian fit.

    For a classical fit the measures are evaluated at the estimates, and the probabilities and
    intervals come from draws of the estimator's normal approximation, with robust covariance.

    Attributes
    ----------
    weak
        1 - alpha E z^2 - beta: positive if the variance has a finite mean.
    strict
        E ln(beta + alpha z^2), or the top Lyapunov exponent: negative unless it is explosive.
    fourth_moment
        1 - E(beta + alpha z^2)^2: positive if the variance has a finite variance.
    median
        1 - the median of beta + alpha z^2: positive if a high variance is more likely to fall than
        to rise. This measure is available for GARCH(1,1), with or without leverage.
    prob_weak, prob_strict, prob_fourth_moment, prob_median
        The probability that each condition holds.
    half_life
        ln 0.5 / ln r in periods, where r is the largest root: the rate at which a shock decays in
        the long run. With moving-average terms, several lags or two series, a shock may halve
        much sooner; the verdict of an SV posterior gives that time for each series.
    mean_h, variance_h
        The unconditional mean and variance of h. For GARCH, h is the variance, so they are in the
        second and fourth powers of the data's unit. For SV, h is the natural logarithm of the
        variance, so `mean_h` is `mu`, and `variance_h` has no unit. They are NaN for two series.
    autocovariance
        The autocovariances of h, from lag 1.
    conditions
        For each condition: the `probability` and its `mc_error`, the posterior `odds_against` it on
        the 99% HPD interval, rounded according to their `odds_mc_error`, and the measure's
        rank correlation with nu and the strict measure.
    draws
        The measures and the parameters at each draw.
    boundary
        For GARCH, the region boundaries that `bv.plot.stationarity_regions` plots.

    Notes
    -----
    The formulas above are those of GARCH(1,1); docs/garch.md has those of the other recursions. A
    measure for which there is no theoretical result is NaN, and the verdict says so.

    For SV, with r the largest root of the log-variance, weak is 1 - r, strict is ln r, and h is
    the log-variance. The first three conditions then coincide.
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
    boundary: Any = None
    median: float = np.nan
    prob_median: float = np.nan

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Return the median and central interval of each measure, joined to `conditions`."""
        return spread(self.draws[SCALARS].to_dataarray("measure"), prob).join(self.conditions)

    def _display(self) -> Display:
        table = self.summary().dropna(how="all").round(_SHOWN_DECIMALS)
        probabilities = map(written_probability, table["probability"], table["mc_error"])
        table["probability"] = list(probabilities)
        table["mc_error"] = [rounded(error, error) for error in table["mc_error"]]
        return Display(
            "Stationarity of the variance",
            verdict=self.verdict,
            tables=[table],
            notes=[
                "The strict condition holds where its measure is negative, and the others where "
                "theirs is positive. Intervals are at the 95% level. The half-life is that of the "
                "largest root, in periods."
            ],
        )


def stationarity(
    subject: Subject, params: Mapping[str, Any] | None = None, *, lags: int = 20, seed: int = 0
) -> Stationarity:
    """Assess the weak and strict stationarity of a fit, or of a model at `params`.

    Parameters
    ----------
    subject
        A result of `GARCH`, `MSGARCH`, `SV` or `BivariateSV`, Bayesian or classical, or such a
        model.
    params
        The value of each parameter, by name, if `subject` is a model.
    lags
        The number of lags of the autocovariances.
    seed
        The random seed for the Lyapunov exponent, which is simulated for more than one lag, and for
        a classical fit's draws.

    Returns
    -------
    Stationarity
        The measures, the probability that each condition holds, and a `verdict`. Half-lives are in
        periods. For GARCH, h is the variance in the square of the data's unit; for SV, it is the
        logarithm of that variance.

    References
    ----------
    Kleibergen, F. and van Dijk, H. K. (1993). Non-stationarity in GARCH models: a Bayesian
    analysis. Journal of Applied Econometrics 8, S41-S61.

    Nelson, D. B. (1990). Stationarity and persistence in the GARCH(1, 1) model. Econometric
    Theory 6, 318-334.

    Examples
    --------
    >>> found = bv.stationarity(bv.GARCH(), {"omega": 0.1, "alpha": 0.3, "beta": 0.72})
    >>> round(found.weak, 2), found.strict < 0
    (-0.02, True)
    """
    if isinstance(subject, ParametricModel) and isinstance(subject.family, abilities.LongRunTheory):
        params = subjects.with_zeros(params, subject.family.mean_parameters)
    family: Any
    family, points = subjects.family_and_points(
        subject, params, budgets.PROBABILITY_DRAWS, abilities.LongRunTheory, _WANTED
    )
    lags = whole("lags", lags, 1, 10_000)
    seed = whole("seed", seed)
    is_posterior = len(points) > 1
    is_estimate = isinstance(subject, Result) and not is_posterior
    with np.errstate(all="ignore"):
        central, boundary, remark = family.long_run(points, lags, np.random.default_rng(seed))
        draws = central
        if isinstance(subject, Result) and is_estimate:
            normal_draws = subject.uncertain_points(budgets.NORMAL_PROBABILITY_DRAWS, seed)
            draws, boundary, _ = family.long_run(normal_draws, lags, np.random.default_rng(seed))
        conditions = pd.DataFrame({name: _condition(draws, name) for name in _SIGNS}).T
    medians = spread(central[SCALARS].to_dataarray("measure"), 0.5)["median"].to_dict()
    probabilities = conditions["probability"].add_prefix("prob_").to_dict()
    if not is_posterior:
        verdict = _at_point(medians["weak"], medians["strict"])
        if is_estimate and not family.traits.latent_paths:
            verdict += _of_estimates(conditions)
    elif not family.traits.latent_paths:
        verdict = _of_posterior(conditions)
    else:
        stationary = written_probability(*conditions.loc["weak", ["probability", "mc_error"]])
        verdict = (
            f"The log-variance is stationary with probability {stationary}, under priors that keep "
            f"each series' own roots below 1; its largest root is about {1 - medians['weak']:.3f}. "
        ) + " ".join(half_life_sentences(cast(Result, subject)))
    return Stationarity(
        **medians,
        **probabilities,
        autocovariance=spread(central["autocovariance"], 0.5)["median"].rename("autocovariance"),
        conditions=conditions,
        draws=draws,
        verdict=subjects.caveated(f"{verdict} {remark}".strip(), subject),
        converged=subjects.has_converged(subject),
        boundary=boundary,
    )


def half_life_sentences(result: Result, half_lives: Floats | None = None) -> list[str]:
    """Describe the half-life of a shock to each series' log-variance, from its impulse response.

    `half_lives` are the `response_half_lives` of the result's points, if they are at hand.
    """
    if half_lives is None:
        half_lives = response_half_lives(result.points(budgets.RESPONSE_DRAWS))
    coords = {"series": result.returns.names}

    def summarised(values: Floats) -> pd.DataFrame:
        return spread(xr.DataArray(values, coords, ["draw", "series"]), 0.95)

    draws = centre = summarised(half_lives)
    if len(half_lives) == 1:  # a point estimate
        draws = summarised(response_half_lives(result.uncertain_points(budgets.RESPONSE_DRAWS, 0)))
    table = draws.assign(median=centre["median"]).map(significant)
    periods = periods_in(result.returns.index)
    return [
        f"A shock to the log-variance of {name} has a half-life of {median:g} {periods} (95% "
        f"interval {lower:g} to {upper:g})."
        for name, (median, lower, upper) in table.iterrows()
    ]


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
    """Return the posterior odds against a positive `margin`, (P0 / length0) / (P1 / length1).

    P0 and P1 are the probabilities that the condition fails and holds, and the lengths are those of
    the parts of the 99% HPD interval below and above zero.
    """
    if np.isnan(margin).any():
        return np.nan
    probability = float(np.mean(margin > 0))
    margin = margin[np.isfinite(margin)]
    if probability in (0, 1):
        return 0.0 if probability else np.inf
    if margin.size < _FEWEST_FOR_ODDS:
        return np.nan
    lower, upper = array_stats.hdi(margin, 0.99)
    if not lower < 0 < upper:
        return 0.0 if lower >= 0 else np.inf
    return ((1 - probability) / -lower) / (probability / upper)


def _at_point(weak: float, strict: float) -> str:
    """Return the verdict for one value of the weak and strict measures; either may be NaN."""
    if weak > 0:
        return (
            "The variance is weakly and strictly stationary: shocks decay, and its mean is finite."
        )
    if strict >= 0:
        return "The variance is explosive: it is neither strictly nor weakly stationary."
    if np.isnan(strict) and np.isnan(weak):
        return _UNKNOWN
    if np.isnan(strict):
        return "The variance is not weakly stationary: its mean is infinite."
    if np.isnan(weak):
        return "The variance is strictly stationary: shocks decay."
    return (
        "The variance is strictly but not weakly stationary: shocks decay, yet its mean is "
        "infinite."
    )


def _of_estimates(conditions: pd.DataFrame) -> str:
    weak, weak_error = conditions.loc["weak", ["probability", "mc_error"]]
    strict, strict_error = conditions.loc["strict", ["probability", "mc_error"]]
    events = {"explosive": (1 - strict, strict_error), "finite mean": (weak, weak_error)}
    statements = [_stated(name, *event) for name, event in events.items() if not np.isnan(event[0])]
    if not statements:
        return ""
    return (
        " This holds at the point estimates. Under their asymptotic normal distribution, "
        f"{' and '.join(statements)}."
    )


def _of_posterior(conditions: pd.DataFrame) -> str:
    def odds(p: float) -> str:
        return "probably" if p > 0.8 else "probably not" if p < 0.2 else "perhaps"

    weak, weak_error = conditions.loc["weak", ["probability", "mc_error"]]
    strict, strict_error = conditions.loc["strict", ["probability", "mc_error"]]
    explosive = f"The variance is {odds(1 - strict)} explosive: "
    explosive += _stated("explosive", 1 - strict, strict_error)
    finite = f"long-run mean is {odds(weak)} finite: {_stated('finite', weak, weak_error)}."
    if np.isnan(strict):
        return _UNKNOWN if np.isnan(weak) else f"The variance's {finite}"
    return f"{explosive}." if np.isnan(weak) else f"{explosive}. Its {finite}"


def _stated(event: str, probability: float, error: float) -> str:
    """Format a probability, such as "P(finite) = 0.930" or "P(finite) > 0.999"."""
    text = written_probability(probability, error)
    return f"P({event}) {text}" if text.startswith(("<", ">")) else f"P({event}) = {text}"
