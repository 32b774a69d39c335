"""The interface common to all results, so that generic code need not check their type."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from bayesvol import budgets
from bayesvol.backend import parallel
from bayesvol.backend.jit import Floats
from bayesvol.data.frames import SeriesLike
from bayesvol.data.returns import Returns
from bayesvol.data.units import converted_unit, period_of, periods_in
from bayesvol.display.display import Displayed
from bayesvol.display.findings import Plot
from bayesvol.exceptions import SpecificationError
from bayesvol.model.abilities import JointLikelihood
from bayesvol.model.contract import BoundModel
from bayesvol.model.specification import Specification
from bayesvol.params.values import Values
from bayesvol.results.storage import Contents


class Recipe(NamedTuple):
    """The model, the method ("fit" or "estimate") and the options that produced a result."""

    model: Any
    method: Literal["fit", "estimate"]
    options: Mapping[str, Any]

    @property
    def fitter(self) -> Any:
        """The fitter for `bv.backtest`: the model if the fit is Bayesian, and else a function."""
        return self.model if self.method == "fit" else partial(self.model.estimate, **self.options)


class Scoring(NamedTuple):
    """The options of `bv.compare` that affect one result's criterion."""

    ic: str
    dates: pd.Index
    likelihood: str
    tolerance: float
    seed: int
    executor: parallel.Executor


@dataclass(frozen=True)
class Criterion:
    """A criterion as an expected log predictive density: minus half its deviance form.

    Attributes
    ----------
    elpd
        The term of each observation. A marginal likelihood has a single term.
    parameters
        The effective number of parameters.
    error
        The Monte Carlo error of the sum.
    draws
        The number of draws from which `pareto_k` was estimated.
    stand_in
        The name of the criterion that was computed, if it is not the one that was asked for.
    """

    elpd: Floats
    parameters: float
    error: float
    pareto_k: Floats | None = None
    draws: int = 0
    stand_in: str = ""


class WithoutFamily:
    """A fit of a model whose equations bayesvol does not know."""


NEEDS_FAMILY = (
    "This needs a fit of one of bayesvol's model families, and this fit is of your own PyMC "
    "model, whose equations bayesvol does not know. Use fit.summary(), or pass fit.idata to "
    "ArviZ and PyMC. For forecasts and reports, define the model with bv.extend."
)


def require_family(subject: object) -> None:
    """Raise an error that gives the reason, if `subject` is a fit of a user's own PyMC model."""
    if isinstance(subject, WithoutFamily):
        raise SpecificationError(NEEDS_FAMILY)


class Result(Displayed, ABC):
    """A model, its data, and the resulting inference about its parameters.

    A posterior (`bv.Fit`), a classical fit (`bv.classical.Estimate`) and an updated state
    (`bv.Filtered`) are all results. Any of them can be forecast, updated, refitted and saved.

    Attributes
    ----------
    model, title
        The specification, and a short name.
    returns
        The validated data, as the model's methods take them. `data` gives them as a table.
    converged
        Whether the sampler or the optimiser has converged.
    notes
        Further remarks on the result, as sentences.

    Examples
    --------
    >>> y = bv.datasets.load("sp500").loc["2017":]
    >>> fit = bv.classical.garch(y.loc[:"2018-06"])
    >>> [isinstance(result, bv.Result) for result in (fit, fit.update(y))]
    [True, True]
    >>> fit.update(y).refit().nobs
    502
    """

    if TYPE_CHECKING:  # each may be a field or a property

        @property
        def model(self) -> Specification: ...
        @property
        def returns(self) -> Returns: ...
        @property
        def title(self) -> str: ...
        @property
        def converged(self) -> bool: ...
        @property
        def notes(self) -> Sequence[str]: ...

    @property
    def _bound(self) -> BoundModel[Any]:
        return self.model.family.bound_to(self.returns)

    @property
    def data(self) -> pd.DataFrame:
        """The series, in the caller's unit."""
        return self.returns.frame.copy()

    @property
    def unit(self) -> str | None:
        """The data's unit: "percent" or "decimal" if `bv.returns` or `bv.datasets` made them."""
        return converted_unit(self.returns.frame)

    @property
    @abstractmethod
    def recipe(self) -> Recipe:
        """The model, method and options with which to repeat the fit."""

    @abstractmethod
    def points(self, most: int) -> list[Values]:
        """Return named parameters at up to `most` equally weighted draws, or at the estimates."""

    def uncertain_points(self, most: int, seed: int) -> list[Values]:
        """Return `points`, but for a classical fit draw them from its normal approximation."""
        return self.points(most)

    @abstractmethod
    def volatility(self, *, kind: Any = ..., annualize: bool | float = False) -> pd.DataFrame:
        """Return the volatility of each series by date, in the data's unit.

        With `kind="filtered"`, a value depends on later returns only through the parameters. To
        annualise, set `annualize` to True or to the number of periods in a year.
        """

    @abstractmethod
    def state(self) -> Any:
        """Return the `bv.Filtered` state after the last observation, from which forecasts start."""

    def uncertain_state(self, seed: int) -> Any:
        """Return `state`, with parameter uncertainty added if it would otherwise be omitted."""
        return self.state()

    @abstractmethod
    def save(self, path: str | PathLike[str]) -> None:
        """Write one netCDF file at `path`, which `bv.load` opens.

        An existing file is replaced only once the new one is complete.
        """

    def update(
        self,
        y: SeriesLike,
        *,
        x: SeriesLike = None,
        variance_x: SeriesLike = None,
        realized: SeriesLike = None,
        particles: int = budgets.FILTER_PARTICLES,
        seed: int = 0,
    ) -> Any:
        """Incorporate new returns by filtering, without a refit. This object does not change.

        Each draw of the parameters and the state is propagated and reweighted by its predictive
        density, so a posterior approximates the posterior given all the data. Classical estimates
        stay fixed, and so do the many parameters of factor SV and DCC. Prices, a different unit,
        and skipped or repeated dates cause an error or a warning.

        Parameters
        ----------
        y
            The new observations alone, or a longer series that agrees with those already seen.
        x, variance_x, realized
            The regressors and realized variance of the new observations, if the model has any.
        particles
            The number of particles, if the model has latent states.
        seed
            The random seed of the particle filter.

        Returns
        -------
        Filtered
            The state after the new observations, which can be updated again.
        """
        return self.state().update(
            y, x=x, variance_x=variance_x, realized=realized, particles=particles, seed=seed
        )

    def refit(self, y: SeriesLike = None, *, x: SeriesLike = None, **options: Any) -> "Fitted":
        """Fit the same model again, with the same method and options.

        Parameters
        ----------
        y, x
            The returns and regressors; by default all that this result has seen.
        options
            Keyword arguments of `model.fit`, such as `variance_x` or `seed`, which override the
            original ones.

        Returns
        -------
        Fit or Estimate
            A new fit of the same type as the one that this result came from.
        """
        model, method, original = self.recipe
        if y is None:
            y = self.data
            original = {**original, **self.returns.covariates}
        if x is not None:
            options["x"] = x
        fit = model.fit if method == "fit" else model.estimate
        return fit(y, **{**original, **options})


class Fitted(Result):
    """A result that was fitted to all its data, and so can be checked, ranked and reported."""

    if TYPE_CHECKING:

        @property
        def residuals(self) -> pd.DataFrame: ...

    @property
    @abstractmethod
    def problems(self) -> Sequence[str]:
        """The reasons why the fit has not converged, with advice; empty if it has converged."""

    @property
    def doubts(self) -> Sequence[str]:
        """The notes that are serious enough to be issued as warnings."""
        return ()

    @property
    @abstractmethod
    def heading(self) -> str:
        """A one-line description of the model and the data."""

    @property
    @abstractmethod
    def provenance(self) -> str:
        """The information needed to reproduce the fit."""

    @property
    def messages(self) -> list[str]:
        """The problems and the notes, to show beneath the estimates."""
        return list(self.notes)

    def _contents(self) -> Contents:
        """Return what `save` writes, for a file that holds this fit among others."""
        raise SpecificationError(f"{self.title} cannot be saved as part of another result.")

    def _fitted_to(self, observations: int) -> str:
        """Return the start of `heading`, which names the model and the data."""
        periods = periods_in(self.returns.index, "observations")
        return f"{self.title} fitted to {', '.join(self.returns.names)}: {observations} {periods}"

    @property
    def _unit_notes(self) -> list[str]:
        if self.unit is None:
            return []
        unit = {"percent": "percent", "decimal": "decimals"}[self.unit]
        return [f"The data are in {unit}, with one value {period_of(self.returns.index)}."]

    @property
    def diagnostic_plots(self) -> list[Plot]:
        """The plots that diagnose the estimation."""
        return []

    @property
    def scored_dates(self) -> pd.Index:
        """The dates that have a term in the likelihood."""
        return self.returns.index[self._bound.scored]

    @property
    @abstractmethod
    def fitted_lags(self) -> int:
        """The number of fitted terms that affect each series' residual autocorrelations."""

    @property
    def likelihoods(self) -> tuple[str, ...]:
        """The likelihoods that `bv.compare` can use: any of "integrated" and "conditional"."""
        return ("integrated",)

    def parameter_scores(self) -> Floats | None:
        """Return each observation's score in the free parameters, as (observations, parameters).

        The score is the gradient of the log-likelihood term, by central differences at the
        estimates or the posterior mean. An estimate on a bound is omitted. The result is None
        unless the model's likelihood is exact and fast to evaluate.
        """
        bound = self._bound
        if not isinstance(bound, JointLikelihood):
            return None
        table = self.intervals()
        points = self.points(budgets.MEAN_DRAWS)
        centre = {name: np.mean([p[name] for p in points], axis=0) for name in points[0]}
        stems = table.index.str.replace(r"(?s)\[.*", "", regex=True)
        columns = []
        widths = 1e-4 * table["std_error"].where(table["free"]).to_numpy()
        for name, value in centre.items():
            for unit, width in zip(np.eye(value.size), widths[stems == name], strict=True):
                if width > 0:
                    step = width * unit.reshape(value.shape)
                    above = bound.joint_log_likelihood(centre | {name: value + step})
                    below = bound.joint_log_likelihood(centre | {name: value - step})
                    columns.append((above - below) / (2 * width))
        return np.transpose(columns)[bound.scored] if columns else None

    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """Return a summary table with a row for each parameter."""

    def shown_summary(self) -> pd.DataFrame:
        """Return `summary`, formatted for display."""
        return self.summary()

    @abstractmethod
    def intervals(self, prob: float = 0.95) -> pd.DataFrame:
        """Return each parameter's `estimate`, `std_error`, `median`, `lower` and `upper`.

        For a posterior the first two are its mean and standard deviation. `free` is False for a
        parameter that is fixed.
        """

    @abstractmethod
    def band(self, of: Literal["volatility", "correlation"], prob: float = 0.95) -> pd.DataFrame:
        """Return a volatility or correlation path by date, in columns (statistic, series or pair).

        The statistics are `median`, and for a posterior also `lower` and `upper`.
        """

    @abstractmethod
    def covariance_path(self) -> tuple[pd.Index, Floats]:
        """Return the dates, and the covariance matrices as (observations, series, series)."""

    def each_covariance(self) -> tuple[pd.Index, Iterator[Floats]]:
        """Return `covariance_path`, with the matrices given one at a time to save memory."""
        dates, matrices = self.covariance_path()
        return dates, iter(matrices)

    def mean_correlation(self, prob: float = 0.95) -> pd.DataFrame:
        """Return the mean pairwise correlation by date: its `median`, and any band as in `band`."""

        def of_listed_series(matrix: Floats) -> float:
            inverse = np.nan_to_num(np.diag(matrix) ** -0.5)
            series = np.count_nonzero(inverse)
            matrix = matrix if series == inverse.size else np.nan_to_num(matrix)
            pairs = series * (series - 1)
            return float(inverse @ matrix @ inverse - series) / pairs if pairs else np.nan

        dates, matrices = self.each_covariance()
        return pd.DataFrame({"median": list(map(of_listed_series, matrices))}, dates)

    @abstractmethod
    def criterion(self, name: str, scoring: Scoring) -> Criterion:
        """Return any criterion of `bv.compare` except "lfo". Error messages call the fit `name`."""


def contents_of(fit: Fitted) -> Contents:
    """Return the tree and the record that `fit.save` writes."""
    return fit._contents()
