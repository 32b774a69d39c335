"""The result of a Bayesian fit."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from os import PathLike
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesvol import budgets
from bayesvol.backend import parallel
from bayesvol.backend.jit import Floats
from bayesvol.data.calendars.periods import annualizer
from bayesvol.data.returns import Returns
from bayesvol.display.display import Display
from bayesvol.display.findings import Plot
from bayesvol.exceptions import SpecificationError
from bayesvol.inference.filtering.filtered import Filtered, Verdict
from bayesvol.inference.filtering.filtered_volatility import filtered_bands
from bayesvol.inference.graphs.extension import Extension
from bayesvol.inference.mcmc import marginal, pointwise
from bayesvol.inference.mcmc.arviz_tree import arviz_tree
from bayesvol.inference.mcmc.posterior import Posterior, merged_paths, points_of
from bayesvol.inference.mcmc.settings import Settings
from bayesvol.inference.mcmc.summaries import summary_of, verdict_of
from bayesvol.inference.mcmc.tails import has_heavy_tail
from bayesvol.model.abilities import PriorCritic, covariance_of
from bayesvol.model.model import ParametricModel
from bayesvol.model.specification import record_of
from bayesvol.options import one_of, whole
from bayesvol.params.priors import Entry, decode, encode
from bayesvol.params.values import Values
from bayesvol.results import bands, criteria, storage
from bayesvol.results.precision import shown_posterior
from bayesvol.results.result import Criterion, Fitted, Recipe, Scoring


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Fitted):
    """The posterior of a model, with the data and priors behind it.

    It is returned by `model.fit`, `bv.sample` or `bv.load`.

    Attributes
    ----------
    model
        The model specification.
    idata
        The ArviZ tree: posterior, sample_stats, log_likelihood, observed_data, constant_data.
        Paths that were thinned are in the group `paths`, and not in the posterior; for PyMC's
        functions, use `idata_with_paths`. For ArviZ's model comparisons, use `to_arviz`.
    priors
        The prior of each element of each parameter, with defaults set from the data.
    settings, versions
        The settings of the run that was kept, and the versions of bayesvol and its dependencies.

    Examples
    --------
    >>> fit = bv.GARCH().fit(bv.datasets.load("sp500").loc["2017":], seed=1, progress=False)
    >>> fit.converged, list(fit.summary().index)
    (True, ['const', 'omega', 'alpha', 'beta'])
    """

    model: ParametricModel
    idata: xr.DataTree
    priors: Mapping[str, Sequence[Entry]]
    returns: Returns
    settings: Settings
    versions: Mapping[str, str]
    _memo: dict[Any, Any] = field(default_factory=dict)
    _extension: Extension = field(default_factory=Extension)

    @classmethod
    def from_file(cls, model: ParametricModel, saved: storage.Saved) -> Self:
        """Return the fit that `save` wrote."""
        record = saved.record
        return cls(
            model=model,
            idata=saved.tree,
            priors=decode(record["model"]["fitted_priors"]),
            returns=saved.returns,
            settings=Settings(**record["settings"]),
            versions=record["versions"],
            _extension=Extension.from_record(record.get("extension", {})),
        )

    @property
    def title(self) -> str:
        """The title of the model."""
        return self.model.title

    @property
    def parameters(self) -> xr.DataTree:
        """The ArviZ tree with only the parameters, for functions that use every variable.

        `az.plot_trace(fit.idata)` would ask for a panel for every date of a latent path.
        """
        groups = {
            "posterior": self._draws.reported[[*self.priors, *self._extension.parameters]],
            "sample_stats": self.idata["sample_stats"].to_dataset(),
        }
        return xr.DataTree.from_dict(groups)

    @property
    def idata_with_paths(self) -> xr.DataTree:
        """The ArviZ tree at the draws whose paths were kept, with the paths in the posterior.

        Pass this to PyMC's functions. Given a posterior without its paths,
        `pm.sample_posterior_predictive` would draw them from their prior.
        """
        return merged_paths(self.idata, self.draws_with_paths("idata_with_paths")["draw"])

    def to_arviz(
        self, draws: int | None = None, *, seed: int = 0, executor: parallel.Executor = None
    ) -> xr.DataTree:
        """Return a tree for ArviZ's comparisons, Bayes factors, sensitivity checks and plots.

        In `idata` the log-likelihood of an SV model is conditional on its latent paths, which
        favours over-fitted models. Here the paths are integrated out, as in `bv.compare`.

        Parameters
        ----------
        draws
            The approximate number of draws. By default it is all of them, or 1,000 if the model has
            latent paths.
        seed
            The random seed. The same seed gives the same result.
        executor
            A number of cores, a `concurrent.futures` executor or a Dask client; by default every
            core.

        Returns
        -------
        DataTree
            The `posterior` of the free parameters, with `sample_stats` and `log_prior`; the
            `log_likelihood` terms ln p(y_t | past, parameters); a draw of each observation from
            that same distribution, as `posterior_predictive`; the `observed_data` that have a
            likelihood; and draws of the `prior`, if it is proper. For whole simulated samples, use
            `bv.posterior_predictive`.

        Examples
        --------
        >>> fit = bv.GARCH().fit(bv.datasets.load("sp500").loc["2017":], seed=1, progress=False)
        >>> fit.to_arviz()["posterior_predictive"]["y"].shape
        (4, 1000, 502)
        """
        draws = None if draws is None else whole("draws", draws, 1)
        return arviz_tree(self._draws, draws, whole("seed", seed), executor)

    def on_scored_dates(self, idata: xr.DataTree) -> xr.DataTree:
        """Return `idata` with every group restricted to the dates that have a log-likelihood.

        Missing values and the first `ar` observations have none. ArviZ's functions that pair the
        log-likelihood with the data, such as `az.loo_pit`, need the same dates in both.

        Parameters
        ----------
        idata
            This fit's tree, with any groups that PyMC has added, such as `posterior_predictive`.
        """
        dates = self.returns.time[self._bound.scored]
        groups = {name: node.to_dataset() for name, node in idata.children.items()}
        groups = {name: x.sel(time=dates) if "time" in x.dims else x for name, x in groups.items()}
        return xr.DataTree.from_dict(groups)

    @property
    def added_terms(self) -> list[str]:
        """The names of the terms that were added to the model in PyMC, for a fit by `bv.sample`."""
        return list(self._extension.terms)

    @property
    def seed(self) -> int:
        """The seed that reproduces these draws."""
        return self.settings.seed

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """One-step forecast errors divided by their forecast scale, at the posterior mean."""
        self._extension.require_own_likelihood("The residuals")
        values = self._bound.residuals(self._draws.mean_point, np.random.default_rng(self.seed))
        return pd.DataFrame(values, self.returns.index, self.returns.names).dropna(how="all")

    @property
    def problems(self) -> list[str]:
        """The convergence problems of the run, with advice; empty if it has converged."""
        return self._draws.diagnosis.problems

    @property
    def runs(self) -> int:
        """The number of times that the sampler ran. The draws are from the best run."""
        return self.settings.runs

    @property
    def notes(self) -> list[str]:
        """Further remarks on the fit, such as that the sampler was rerun."""
        notes = []
        if terms := self._extension.terms:
            notes.append(f"The model was extended in PyMC by {', '.join(terms)}.")
        notes += self.settings.notes
        if heavy := self._heavy_tails:
            notes.append(
                f"The posterior of {', '.join(heavy)} has a tail so heavy that its mean or sd may "
                "be infinite. Read the median and the interval instead."
            )
        if isinstance(family := self.model.family, PriorCritic):
            notes += family.prior_notes(self.priors, self.chains())
        return notes

    @property
    def converged(self) -> bool:
        """Whether R-hat is at most 1.01, ESS at least 400 and divergences at most 0.5%."""
        return not self.problems

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Return each parameter's prior, mean, median, sd, central interval and diagnostics.

        There is one row for each parameter. `tail` is "heavy" where the posterior mean or standard
        deviation may be infinite, whatever the number of draws.
        """
        notes = {p.name: p.note for p in self._bound.parameters}
        elements = {
            label: (_prior_text(prior, notes.get(label.partition("[")[0], "")), draws)
            for label, (prior, draws) in self._draws.elements.items()
        }
        table = summary_of(elements, prob).join(self._draws.diagnostics)
        return table.assign(tail=np.where(table.index.isin(self._heavy_tails), "heavy", ""))

    def volatility(
        self,
        prob: float = 0.95,
        *,
        kind: Literal["smoothed", "filtered"] = "smoothed",
        annualize: bool | float = False,
    ) -> pd.DataFrame:
        """Return the volatility of each series on each date, in the data's unit.

        It is the factor that multiplies the errors: their standard deviation, unless they are
        "t-scale".

        Parameters
        ----------
        prob
            The probability of the central credible band.
        kind
            A latent volatility is "smoothed" by all the returns, or "filtered" by those up to each
            date, at the posterior mean of the parameters. For GARCH the two are the same.
        annualize
            True annualises by the data's calendar; a number gives the periods per year.

        Returns
        -------
        DataFrame
            Columns are (statistic, series), with statistics mean, median, lower and upper.
        """
        factor = annualizer(self.returns.frame, annualize)
        is_filtered = one_of("kind", kind, ("smoothed", "filtered")) == "filtered"
        if is_filtered and self.model.family.traits.latent_paths:
            self._extension.require_own_likelihood("The filtered volatility")
            point = self._draws.mean_point
            statistics = filtered_bands(self.model, self.returns, point, prob, self.seed)
        else:
            statistics = self._bands("volatility", prob)
        return factor * bands.by_series(statistics, self.returns.index, self.returns.names)

    def correlation(self, prob: float = 0.95, *, pair: Sequence[str] | None = None) -> pd.DataFrame:
        """Return the correlation of two series' errors on each date.

        Parameters
        ----------
        prob
            The probability of the central credible band.
        pair
            The names of two series, if the fit has more than two.

        Returns
        -------
        DataFrame
            The mean, median, lower and upper bound, with a row for each date.
        """
        names = self.returns.names
        if pair is not None:
            places = [names.index(one_of("pair", name, names)) for name in np.ravel(pair).tolist()]
            if len(places) != 2 or places[0] == places[1]:
                raise SpecificationError(f"pair={pair!r} must name two different series.")
        if len(names) == 2:
            return self.mean_correlation(prob)
        if not self.model.family.traits.is_wide:
            raise SpecificationError("A correlation path needs a model of two series.")
        if pair is None:
            raise SpecificationError(
                f"This fit has {len(names)} series. Pass pair={tuple(names[:2])!r} or the like; or "
                "use bv.correlation(fit, date) or bv.mean_correlation(fit)."
            )
        draws = self.draws_with_paths("A pair's correlation")
        correlations = covariance_of(self._bound).correlation(draws, places)
        return pd.DataFrame(bands.of_draws(correlations, prob), self.returns.index)

    def mean_correlation(self, prob: float = 0.95) -> pd.DataFrame:
        if len(self.returns.names) != 2 and not self.model.family.traits.is_wide:
            return super().mean_correlation(prob)
        statistics = self._bands("correlation", prob)
        columns = {name: np.resize(x, len(self.returns)) for name, x in statistics.items()}
        return pd.DataFrame(columns, self.returns.index)

    def save(self, path: str | PathLike[str]) -> None:
        """Write one netCDF file at `path`, which `bv.load` and ArviZ both open.

        A file that is already there is replaced only once the new one is complete.
        """
        tree, record = self._contents()
        storage.write(path, tree, self.returns, record)

    def _contents(self) -> storage.Contents:
        record: dict[str, Any] = {
            "result": "posterior",
            "model": record_of(self.model) | {"fitted_priors": encode(self.priors)},
            "settings": asdict(self.settings),
            "versions": dict(self.versions),
        }
        if not self.settings.later_runs:  # which release 0.3 does not know
            del record["settings"]["later_runs"]
        if self._extension.terms:
            record["extension"] = asdict(self._extension)
        return storage.Contents(self.idata, record)

    def chains(self) -> dict[str, Floats]:
        """Return the (chain, draw) array of each free scalar, by its label."""
        return self._draws.chains

    def prior_draws(self, size: int, seed: int = 0) -> dict[str, Floats]:
        """Return `size` prior draws of each scalar in `chains`. The prior must be proper."""
        size = whole("size", size, 1, budgets.MOST_DRAWS)
        points = self._draws.joint_prior().draw(size, np.random.default_rng(whole("seed", seed)))
        blocks = [np.reshape([p[name] for p in points], (size, -1)) for name in self.priors]
        columns = dict(zip(self._draws.elements, np.hstack(blocks).T, strict=True))
        return {label: columns[label] for label in self._draws.diagnostics.index}

    def points_with_paths(self, most: int) -> list[Values]:
        """Return up to `most` draws with their latent paths, which the fit must have kept."""
        return points_of(self.draws_with_paths("This"), most)

    # The interface common to all results

    @property
    def recipe(self) -> Recipe:
        self._extension.require_own_model("A refit")
        return Recipe(self.model, "fit", self.settings.as_given())

    @property
    def heading(self) -> str:
        run = f"{self.settings.chains} chains of {self.settings.draws} draws"
        return f"{self._fitted_to(len(self.returns))}, {run}"

    @property
    def provenance(self) -> str:
        settings = self.settings
        runs = ""
        if self.runs > 1:
            runs = f"in the {'best' if settings.later_runs else 'last'} of {self.runs} runs "
        versions = ", ".join(f"{name} {number}" for name, number in self.versions.items())
        sampler = f"seed {settings.seed}, method {settings.method}, {runs}{settings.describe()}"
        return f"{sampler}; {versions}"

    @property
    def messages(self) -> list[str]:
        return [*(f"Not converged. {problem}" for problem in self.problems), *self.notes]

    @property
    def diagnostic_plots(self) -> list[Plot]:
        if self.model.family.traits.is_wide:  # its prior has too many dimensions to sample or plot
            return [Plot("trace", self), Plot("rank", self)]
        return [Plot(name, self) for name in ("trace", "rank", "prior_posterior")]

    @property
    def fitted_lags(self) -> int:
        return self.model.family.fitted_lags(list(self._draws.diagnostics.index))

    @property
    def likelihoods(self) -> tuple[str, ...]:
        return ("integrated",) if self.settings.paths == 0 else ("integrated", "conditional")

    def points(self, most: int) -> list[Values]:
        return points_of(self._draws.parameters, most)

    def state(self) -> Filtered:
        if "state" not in self._memo:
            traits = self.model.family.traits
            draws = self._draws.thinned if traits.latent_paths else self._draws.reported
            draws = draws[[*self.priors, *traits.latent_paths]]
            last = draws.isel(time=slice(-traits.state_length, None), missing_dims="ignore")
            recipe = None if self._extension.terms else self.recipe
            warnings = self._extension.forecast_warnings
            verdict = Verdict(self.title, recipe, self.converged, warnings, warnings)
            points = points_of(last, budgets.FORECAST_DRAWS)
            self._memo["state"] = Filtered.after(self, verdict, points)
        return self._memo["state"]

    def intervals(self, prob: float = 0.95) -> pd.DataFrame:
        levels = [0.5, *bands.interval(prob)]
        rows = {
            label: [draws.mean(), draws.std(ddof=1), *np.quantile(draws, levels)]
            for label, (_, draws) in self._draws.elements.items()
        }
        columns = ["estimate", "std_error", "median", "lower", "upper"]
        table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
        return table.assign(free=table.index.isin(self._draws.diagnostics.index))

    def band(self, of: Literal["volatility", "correlation"], prob: float = 0.95) -> pd.DataFrame:
        if of == "volatility":
            return self.volatility(prob)
        if self.model.family.traits.is_wide and len(self.returns.names) > 2:
            return pd.concat({"all pairs": self.mean_correlation(prob)}, axis=1).swaplevel(axis=1)
        pair = " and ".join(self.returns.names)
        return pd.concat({pair: self.correlation(prob)}, axis="columns").swaplevel(axis="columns")

    def covariance_path(self) -> tuple[pd.Index, Floats]:
        bound = covariance_of(self._bound)
        covariances = bound.mean_covariance(self.draws_with_paths("A covariance"))
        known = ~np.isnan(covariances).any(axis=(1, 2))
        return self.returns.index[known], covariances[known]

    def criterion(self, name: str, scoring: Scoring) -> Criterion:
        ic, dates, likelihood, tolerance, seed, executor = scoring
        if ic == "marginal":
            marginal.check_possible(name, self._draws, len(dates))
            value, error = marginal.log_marginal(self._draws, tolerance / 2, seed, executor)
            return Criterion(np.array([value]), np.nan, error)
        key = ic, likelihood, tolerance, seed, self.returns.index.isin(dates).tobytes()
        if key not in self._memo:
            if likelihood == "conditional":
                terms = pointwise.conditional(self._draws)
            else:
                terms = pointwise.integrated(self._draws, tolerance, seed, executor)
            self._memo[key] = criteria.criterion(ic, terms.on(dates))
        return self._memo[key]

    def _display(self) -> Display:
        return Display(
            self.heading,
            warnings=[f"Not converged. {problem}" for problem in self.problems],
            verdict=self._verdict,
            equations=self.model.equations(),
            tables=[self.shown_summary()],
            notes=[*self.notes, *self._unit_notes],
        )

    @property
    def _verdict(self) -> str:
        if not self.converged or self._draws.diagnostics.empty:
            return ""
        if self.settings.method == "importance":
            return (
                "Converged: the importance weights pass the Pareto k and effective sample size "
                "checks."
            )
        return verdict_of(self._draws.diagnostics)

    @cached_property
    def _draws(self) -> Posterior:
        return Posterior(
            self.model,
            self.idata,
            self.priors,
            self.returns,
            self.settings,
            self._extension,
            self._memo,
        )

    @cached_property
    def _heavy_tails(self) -> list[str]:
        return [
            label
            for label, (prior, draws) in self._draws.elements.items()
            if not isinstance(prior, float) and has_heavy_tail(label, prior, draws)
        ]

    def draws_with_paths(self, purpose: str) -> xr.Dataset:
        """Return the draws whose paths were kept; if none were, the error names `purpose`."""
        return self._draws.with_paths(purpose)

    def _bands(self, name: str, prob: float) -> dict[str, Floats]:
        if "bands" in self.idata.children and name in self.idata["bands"].data_vars:
            return bands.of_summary(self.idata["bands"].to_dataset(), name, prob)
        if (key := ("bands", name, prob)) not in self._memo:
            self._memo[key] = bands.of_draws(self._draws.along_time(name), prob)
        return {statistic: x.copy() for statistic, x in self._memo[key].items()}

    def shown_summary(self) -> pd.DataFrame:
        return shown_posterior(self.summary().drop(columns="tail"))


def _prior_text(prior: Entry | str, note: str) -> str:
    return f"fixed at {prior:g}" if isinstance(prior, float) else f"{prior}{note}"


def posterior_of(fit: Fit) -> Posterior:
    """Return the draws behind a fit."""
    return fit._draws
