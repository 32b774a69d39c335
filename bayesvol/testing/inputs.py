"""Checks of a model's inputs: covariates, missing values, units, and row and column order."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

import bayesvol as bv
from bayesvol.data.units import mark, unit_of
from bayesvol.exceptions import DataError, DataWarning, collected
from bayesvol.model.checks import checked_data
from bayesvol.testing.subject import CheckedSample, Subject, require, require_close, skip_if

_VALUE = 1e6
_QUIET = 1 / 40  # the size of a pegged currency's returns relative to a floating currency's
_TRADING_DAYS = 252


def regressors(subject: Subject) -> None:
    """Check that a regressor of the mean is either accepted or explicitly refused."""
    _try_covariate(subject, "x")


def variance_regressors(subject: Subject) -> None:
    """Check that a regressor of the variance is either accepted or explicitly refused."""
    _try_covariate(subject, "variance_x")


def gaps(subject: Subject) -> None:
    """Check that missing returns are either explicitly refused, or carried through every update.

    Two updates must equal one, and a date that the model skips must change no forecast.
    """
    y = subject.sample.y.copy()
    y.iloc[len(y) // 2, 0] = np.nan
    _try_sample(subject, subject.sample._replace(y=y))

    new = subject.new.rows(0, 5).apply(pd.DataFrame.copy)
    new.y.iloc[1] = np.nan
    new.y.iloc[[2, 4], 0] = np.nan
    future = subject.future(1, skipped=5)
    once = subject.updated(subject.result, new)
    expected = bv.risk(once, **future)["VaR"]
    require(np.isfinite(expected), f"The VaR after a gap is {expected.tolist()}.")
    is_scored = new.y.index.isin(once.log_scores.index)
    require(is_scored == new.y.notna().any(axis=1), "The log scores are not those of the returns.")
    twice = subject.updated(subject.updated(subject.result, new.rows(0, 3)), new.rows(3))
    require_close(bv.risk(twice, **future)["VaR"], expected, "VaR after a gap, in steps", rel=1e-9)
    traits = subject.result.model.family.traits
    if traits.skips_gaps and not traits.latent_paths:
        without = subject.updated(subject.result, new.apply(lambda x: x.drop(index=x.index[1])))
        require_close(bv.risk(without, **future)["VaR"], expected, "VaR without a gap", rel=1e-9)


def units(subject: Subject) -> None:
    """Check that decimal and percent returns give the same VaR, and the same loss in money."""
    _require_default_priors(subject)
    is_percent = unit_of(subject.sample.y) == "percent"
    factor, unit = (0.01, "decimal") if is_percent else (100, "percent")
    other = subject.fit(subject.sample.scaled(factor, unit).fitted)
    subject.require_maximum(other)
    _require_same_risk(subject, other, "VaR in the other unit", factor)
    _require_same_risk(subject, other, "VaR in money from the other unit", value=_VALUE)


def unit_of_a_column(subject: Subject) -> None:
    """Check that series selected from a table keep its unit, even the least volatile ones."""
    _require_default_priors(subject)
    unit = str(unit_of(subject.sample.y))
    quiet = subject.sample.scaled(_QUIET, unit)
    volatile = [subject.sample.y.add_suffix(f" {i}") for i in range(8)]
    table = pd.concat([quiet.y, *volatile], axis="columns", sort=False)
    mark(table, unit)
    result = subject.fit(quiet._replace(y=table[list(quiet.y)]).fitted)
    decimals = 0.01 if unit == "percent" else 1.0
    expected = _VALUE * decimals * subject.risk(result)["VaR"]
    actual = subject.risk(result, value=_VALUE)["VaR"]
    require_close(actual, expected, "VaR in money of a quiet series", rel=0.02)


def unit_of_new_covariates(subject: Subject) -> None:
    """Check that an update and a forecast warn if a new row of a covariate is in another unit."""
    skip_if(not subject.sample.covariates)
    first = subject.new.rows(0, 1)
    for name, fitted in subject.sample.fitted.covariates.items():
        annualised = {name: _TRADING_DAYS * (0 * first.covariates[name] + fitted.abs().mean())}
        new = first._replace(covariates=first.covariates | annualised)
        # After the warning, a filter may also lose track of so wild a value, and say so.
        with collected() as warnings, suppress(DataError):
            subject.updated(subject.result, new)
        _require_unit_warning(warnings, "An update", name)
        if name in first.regressors:
            with collected() as warnings:
                subject.risk(**annualised)
            _require_unit_warning(warnings, "A VaR", name)


def order(subject: Subject) -> None:
    """Check that the order of rows, of new data's columns and of named weights does not matter."""
    fitted = subject.sample.fitted
    new = subject.new.rows(0, 3)
    backwards = fitted.apply(lambda table: table[::-1])
    expected = subject.risk()["VaR"]
    require_close(subject.risk(subject.fit(backwards))["VaR"], expected, "Rows reversed", rel=1e-9)

    covariates = {name: x.iloc[:, ::-1] for name, x in new.covariates.items()}
    reordered = CheckedSample(new.y.iloc[::-1, ::-1], covariates)
    actual = subject.updated(subject.result, reordered).log_scores.iloc[-3:]
    expected = subject.updated(subject.result, new).log_scores.iloc[-3:]
    require_close(actual, expected, "Log scores of new data in another order", rel=1e-9)

    weights = {name: i + 1.0 for i, name in enumerate(fitted.y)}
    actual = subject.risk(weights=dict(reversed(weights.items())))["VaR"]
    expected = subject.risk(weights=list(weights.values()))["VaR"]
    require_close(actual, expected, "VaR of named weights in another order", rel=1e-9)


def order_of_series(subject: Subject) -> None:
    """Check that a classical fit gives each series the same VaR when their order is reversed."""
    fitted = subject.sample.fitted
    is_asymmetric = bool(getattr(subject.model, "zero", ()))  # restrictions name series by position
    skip_if(subject.kind != "classical" or fitted.y.shape[1] == 1 or is_asymmetric)
    other = subject.fit(fitted._replace(y=fitted.y.iloc[:, ::-1]))
    subject.require_maximum(other)
    is_flagged = any("several maxima" in doubt for doubt in subject.result.doubts)
    # Such a fit has warned that it may have found another maximum.
    skip_if(is_flagged and other.loglik != subject.result.loglik)
    actual = subject.risk(other)["VaR"].iloc[::-1]
    require_close(actual, subject.risk()["VaR"], "Series reversed", rel=subject.tolerance)


def _try_covariate(subject: Subject, name: str) -> None:
    sample = subject.sample
    if name not in sample.covariates:
        noise = np.random.default_rng(len(name)).standard_normal(len(sample.y))
        added = {name: pd.DataFrame({"noise": noise}, sample.y.index)}
        _try_sample(subject, sample._replace(covariates=sample.covariates | added))


def _try_sample(subject: Subject, sample: CheckedSample) -> None:
    if subject.kind != "classical":  # a fit would compile another model
        checked_data(subject.model, sample.y, **sample.covariates)
        return
    settings: dict[str, Any] = {"start": -2, "refit": 2, "executor": 1, "progress": False}
    run = bv.backtest(subject.fitter, sample.y, **sample.covariates, **settings)
    require(np.isfinite(run.forecasts["VaR"]), "A backtest on these data has no VaR.")


def _require_default_priors(subject: Subject) -> None:
    skip_if(getattr(subject.model, "priors", None))  # user-specified priors are tied to one unit


def _require_same_risk(
    subject: Subject, other: Any, what: str, factor: float = 1.0, **options: Any
) -> None:
    expected = subject.risk(**options)
    actual = subject.risk(other, **options) / factor
    error = np.hypot(expected["mc_error"], actual["mc_error"])
    require_close(actual["VaR"], expected["VaR"], what, rel=subject.tolerance, error=error)


def _require_unit_warning(warnings: list[Any], operation: str, covariate: str) -> None:
    has_warned = any(isinstance(warning, DataWarning) for warning in warnings)
    require(has_warned, f"{operation} took {covariate} in another unit without a warning.")
