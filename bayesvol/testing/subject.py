"""The subject of each conformance check: a model, an estimation method and a sample."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

import bayesvol as bv
from bayesvol.backend import parallel
from bayesvol.data.returns import Returns
from bayesvol.data.units import mark
from bayesvol.evaluation.backtesting import fitters
from bayesvol.exceptions import DataError
from bayesvol.model.checks import checked_data
from bayesvol.params.values import Values

type Kind = Literal["bayesian", "classical", "fixed"]

HELD_OUT = 10  # observations after the origin
PARTICLES = 2000
PATHS = 4000
_SHORT_RUN = {"draws": 150, "tune": 150, "chains": 2, "seed": 0, "cores": None}
_PRIOR_DRAWS = 500
_CANDIDATES = 20
_MARGIN = 5.0  # a constant variance itself loses 1.4
_MOST_VOLATILE = 10.0  # relative to the sample's; a backtest rejects far larger forecasts
_PRIOR_QUANTILE = 0.7  # above the median, at which leverage and loadings would be zero


class NotApplicableError(Exception):
    """The exception that a check raises if it does not apply to the subject."""


def skip_if(condition: object) -> None:
    """End the check as not applicable if `condition` holds."""
    if condition:
        raise NotApplicableError


def require(condition: Any, message: str) -> None:
    """Fail the check unless `condition` holds throughout. Unlike `assert`, it is never skipped."""
    if not np.all(condition):
        raise AssertionError(message)


def require_close(found: Any, expected: Any, what: str, *, rel: float, error: Any = 0.0) -> None:
    """Fail unless the values agree to `rel`, plus five times their Monte Carlo `error`."""
    found = np.asarray(found, float)
    expected = np.asarray(expected, float)
    with np.errstate(invalid="ignore"):
        is_close = np.abs(found - expected) <= rel * np.abs(expected) + 5 * np.asarray(error)
    require(is_close | (found == expected), f"{what}: {found.ravel()} for {expected.ravel()}.")


class CheckedSample(NamedTuple):
    """Returns and their covariates, which are keyed by the name of the argument that takes them."""

    y: pd.DataFrame
    covariates: dict[str, pd.DataFrame]

    def apply(self, change: Callable[[pd.DataFrame], pd.DataFrame]) -> "CheckedSample":
        """Return the sample with `change` applied to the returns and to each covariate."""
        covariates = {name: change(x) for name, x in self.covariates.items()}
        return CheckedSample(change(self.y), covariates)

    def rows(self, start: int | None, stop: int | None = None) -> "CheckedSample":
        return self.apply(lambda table: table.iloc[start:stop])

    def scaled(self, factor: float, unit: str) -> "CheckedSample":
        """Return the sample with its returns multiplied by `factor`, and marked as in `unit`."""
        y = factor * self.y
        mark(y, unit)
        factors = {"realized": factor**2}
        covariates = {name: factors.get(name, 1) * x for name, x in self.covariates.items()}
        return CheckedSample(y, covariates)

    @property
    def fitted(self) -> "CheckedSample":
        """The observations that are not withheld from the fit."""
        return self.rows(None, -HELD_OUT)

    @property
    def regressors(self) -> dict[str, Any]:
        """The covariates that a forecast needs."""
        return {name: x for name, x in self.covariates.items() if name != "realized"}


@dataclass(frozen=True, eq=False)
class Subject:
    """One kind of result of one model, on which the checks are run.

    Attributes
    ----------
    model
        A specification, or a function that returns a classical fit.
    kind
        The kind of result: a short Bayesian run, a classical fit, or the filter at fixed
        parameters.
    sample
        The data, whose last `HELD_OUT` observations are withheld from the fit.
    """

    model: Any
    kind: Kind
    sample: CheckedSample
    executor: parallel.Executor
    _results: dict[Hashable, Any] = field(default_factory=dict)

    @property
    def new(self) -> CheckedSample:
        return self.sample.rows(-HELD_OUT)

    @cached_property
    def result(self) -> Any:
        """The result on the sample's `fitted` observations."""
        return self.fit(self.sample.fitted)

    @property
    def tolerance(self) -> float:
        """The relative difference to allow between the VaRs of fits to equivalent data.

        Rounding changes a sampler's trajectory, so a posterior needs more than its stated error.
        """
        return 0.02 if self.kind == "bayesian" else 0.005

    def require_maximum(self, *others: Any) -> None:
        """Skip the check if a classical fit has not converged, which would explain any mismatch."""
        skip_if(self.kind == "classical" and not all(x.converged for x in (self.result, *others)))

    def fit(self, sample: CheckedSample) -> Any:
        """Return the result on `sample`, which is cached for the same data."""
        tables = {"y": sample.y, **sample.covariates}
        key = tuple((k, *x, *x.index[[0, -1]], x.to_numpy().tobytes()) for k, x in tables.items())
        if key not in self._results:
            self._results[key] = self._fit(sample)
        return self._results[key]

    def risk(self, result: Any = None, horizon: int = 1, **options: Any) -> pd.DataFrame:
        """Return `bv.risk` on the first of the `new` dates, by default of `result`."""
        result = self.result if result is None else result
        return bv.risk(result, horizon=horizon, **self.future(horizon) | options)

    def future(self, horizon: int, skipped: int = 0) -> dict[str, Any]:
        """Return the arguments of a forecast of the `new` dates, after the `skipped` ones."""
        ahead = self.new.rows(skipped, skipped + horizon)
        return {"dates": ahead.y.index, "paths": PATHS, "executor": 1, **ahead.regressors}

    def updated(self, result: Any, sample: CheckedSample) -> Any:
        return result.update(sample.y, **sample.covariates, particles=PARTICLES)

    def backtest(self, sample: CheckedSample, others: Any = (), **options: Any) -> Any:
        """Return a backtest of the `new` dates from one fit, alongside any `others`."""

        # A backtest passes `realized` only to a function that names it.
        def fitter(y: Any, realized: Any = None, **covariates: Any) -> Any:
            if realized is not None:
                covariates["realized"] = realized
            return self.fit(CheckedSample(y, covariates))

        settings: dict[str, Any] = {"start": -HELD_OUT, "refit": HELD_OUT, "level": 0.99}
        settings |= {"particles": PARTICLES, "executor": 1, "progress": False}
        settings |= sample.covariates | options
        return bv.backtest({"subject": fitter, **dict(others)}, sample.y, **settings)

    @property
    def fitter(self) -> Any:
        """The model, in the form that `bv.backtest` takes."""
        is_specification = hasattr(self.model, "estimate")
        return self.model.estimate if is_specification and self.kind == "classical" else self.model

    def _fit(self, sample: CheckedSample) -> Any:
        if self.kind != "fixed":
            return fitters.fit_with(self.fitter, sample.y, sample.covariates, _SHORT_RUN)
        returns = checked_data(self.model, sample.y, **sample.covariates)
        key = "parameters", returns.values.tobytes(), returns.x.tobytes()
        if key in self._results:
            return self._filter(sample, self._results[key])
        # Each observation's log score under a constant variance, less a generous margin.
        floor = -np.nansum(np.log(np.nanstd(returns.values, axis=0)) + _MARGIN)
        for point in _central_draws(self.model, returns):
            self._results[key] = point
            with suppress(DataError):
                state = self._filter(sample, point)
                ratios = state.volatility().iloc[-1] / np.nanstd(returns.values, axis=0)
                if state.log_scores.mean() > floor and ratios.max() < _MOST_VOLATILE:
                    return state
        return self._filter(sample, point)

    def _filter(self, sample: CheckedSample, point: Values) -> Any:
        return self.model.filter(sample.y, point, **sample.covariates, particles=PARTICLES)


def _central_draws(model: Any, returns: Returns) -> list[Values]:
    """Return the most central draws of the prior, which are valid and scale with the data's unit.

    With many parameters, even the most central one may be too far from the data for a filter.
    """
    from bayesvol.inference.graphs.joint_prior import JointPrior

    points = JointPrior(model.family.bound_to(returns)).draw(_PRIOR_DRAWS, np.random.default_rng(0))
    table = pd.DataFrame([np.hstack([x.ravel() for x in p.values()]) for p in points])
    distances = ((table.rank(pct=True) - _PRIOR_QUANTILE) ** 4).sum(axis="columns")
    return [points[i] for i in np.argsort(distances.to_numpy(), kind="stable")[:_CANDIDATES]]
