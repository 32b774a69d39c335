"""The result of a backtest, with its summaries and tests."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from os import PathLike
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesvol.backend.jit import Floats
from bayesvol.data.dates import label
from bayesvol.display.display import Display, Displayed
from bayesvol.display.findings import counted
from bayesvol.evaluation.backtesting import accuracy, backtest_file, losses, scores, validation
from bayesvol.evaluation.backtesting.pooling import POOL, with_pool
from bayesvol.exceptions import DataError, ReliabilityWarning, SpecificationError, warn
from bayesvol.options import one_of, probability, whole
from bayesvol.portfolio.positions import MONEY

type Score = Literal["log_score", "qlike", "quantile", "fz0"]

_SCORES = ("log_score", "qlike", "quantile", "fz0")


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Displayed):
    """Out-of-sample forecasts and their scores. Tests use the dates that every model forecast.

    Attributes
    ----------
    forecasts
        The forecasts by model and target date, with their `origin`: the joint `log_score` of all
        the series; by series, the `realised` return, `mean`, `variance`, `pit` and `qlike`; and by
        level, `VaR` and `ES` as positive losses. They are NaN where no fit could make them. A
        backtest with a `proxy` holds its sum over each horizon. After `pool`, each member also has
        its `weight`.
    windows
        A row for each fit: the numbers of observations `fitted` and `forecast`, whether it
        `converged`, the `effective_draws` left at its end, the `mc_error` of its summed log score,
        its `warnings`, the `error` that made it fail, if any, and how many forecasts an earlier fit
        then `carried`.
    data
        The series, from the first origin on.
    horizon
        The number of returns that each forecast sums. Its target is the date of the last one.
    settings
        The design of the backtest: the `positions` of each portfolio by series, the definition of
        a return that was `given` or inferred for positions in money, the `window` (None if it
        expands), `refit`, `seed`, `particles`, `carry_forward`, and the `options` of the Bayesian
        fits as text. It is empty for a file that did not record them.

    Examples
    --------
    >>> y = bv.datasets.load("sp500").loc["2017":]
    >>> run = bv.backtest(bv.classical.garch, y, start=-100, refit=50, progress=False)
    >>> list(run.summary().columns)
    ['dates', 'log_score', 'mc_error', 'qlike', 'pit_p_value', 'converged']
    """

    forecasts: xr.Dataset
    windows: pd.DataFrame
    data: pd.DataFrame
    _tails: Floats | None = None  # see `evaluation.backtesting.tails`; by model, target and series
    horizon: int = 1
    settings: Mapping[str, Any] = field(default_factory=dict, kw_only=True)

    has_densities: ClassVar[bool] = True

    @property
    def failures(self) -> pd.Series:
        """The error message of each window that failed."""
        return self.windows["error"][self.windows["error"] != ""]

    def to_frame(self) -> pd.DataFrame:
        """Return the forecasts by (model, series, origin, target), in columns such as `VaR 99%`."""
        flat = self.forecasts.drop_dims("level").drop_vars("origin")
        dates = self.data.index
        for level in self.forecasts["level"].values:
            at_level = self.forecasts.sel(level=level, drop=True).drop_vars("origin")
            for name in ("VaR", "ES"):
                flat[f"{name} {100 * level:g}%"] = at_level[name]
        table = flat.to_dataframe(["model", "series", "target"]).droplevel("target")
        positions = np.resize(np.arange(len(dates) - self.horizon), len(table))
        origins = dates[positions].rename("origin")
        targets = dates[positions + self.horizon].rename("target")
        table = table.set_index([origins, targets], append=True)
        return table[["realised", *table.columns.drop("realised")]]

    def summary(self) -> pd.DataFrame:
        """Return a table of scores with a row for each model, best first.

        It has the summed `log_score` and its `mc_error`, the mean `qlike` (lower is better), and
        the `pit_p_value` of the Kolmogorov-Smirnov test that the probability integral transforms
        (PITs) are uniform. For several series it is the smallest p-value times their number
        (Bonferroni).
        """
        common = self._common_on_every_date
        rows = {}
        for name in common["model"].values.tolist():
            forecasts = common.sel(model=name)
            rows[name] = {
                "dates": int(forecasts["log_score"].count()),
                "log_score": float(forecasts["log_score"].sum()),
                "mc_error": self._mc_error(name),
                "qlike": float(forecasts["qlike"].mean()),
                "pit_p_value": validation.pit_p_value(forecasts["pit"].values, self.horizon),
                "converged": self.has_converged(name),
            }
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
        return table.sort_values("log_score", ascending=False)

    def _mc_error(self, model: str) -> float:
        """Return the Monte Carlo error of the summed log score of `model`."""
        return (self.windows.xs(model)["mc_error"] ** 2).sum() ** 0.5

    def risk_tests(self) -> pd.DataFrame:
        """Return the VaR `exceedances`, the number `expected` and tests, by (model, series, level).

        `kupiec` tests their number, `independence` (Christoffersen) their clustering, `coverage`
        both, and `shortfall` (Du and Escanciano) how far into the tail they reach.
        Each has a p-value, such as `kupiec_p`. Overlapping forecasts are split into `horizon`
        non-overlapping subsamples, and the smallest p-value is multiplied by their number
        (Bonferroni). `es_ratio` is the mean of the exceedances' losses divided by their ES, and
        `es_p` is the p-value of a one-sided t test that it is no more than 1.

        The first three p-values are the usual chi-squared approximations. `binomial_p`,
        `exact_independence_p` and `exact_coverage_p` are their exact counterparts, and should be
        preferred. A `ReliabilityWarning` names any rejection that comes only from an approximation
        that is poor at this sample size.
        """
        table = self._risk_tests()
        unreliable = {
            name: validation.EXACT_P_VALUES[name]
            for (*_, level), row in table.iterrows()
            for name in validation.unreliable_rejections(row, level, self.horizon)
        }
        for name, exact in unreliable.items():
            warn(
                f"{name}_p is below 0.05, but {exact} is not. With so few exceedances the "
                f"chi-squared approximation rejects a correct VaR too often, so use {exact}.",
                ReliabilityWarning,
            )
        return table

    def _risk_tests(self) -> pd.DataFrame:
        return self._by_level(
            lambda hits, pit, ratios, level: validation.risk_tests(
                hits, pit, level, self.horizon, ratios
            )
        )

    def traffic_light(self, dates: int = validation.BASEL_DATES) -> pd.DataFrame:
        """Return the Basel zones by (model, series, level), over the last `dates` forecasts.

        If forecasts overlap, only the non-overlapping subsample that ends with the last is counted.

        Returns
        -------
        DataFrame
            The `exceedances`, the `probability` of at most that many under a correct model, the
            `zone`, and for 250 one-step forecasts at 99% the `plus_factor`. `most_exceedances` and
            `worst_zone` are the worst over all rolling windows of the same length.
        """
        size = whole("dates", dates, 1)
        return self._by_level(
            lambda hits, _, __, level: validation.traffic_light(hits, level, size, self.horizon)
        )

    def exceedances(self) -> pd.DataFrame:
        """List the losses that exceeded the VaR, on the dates that `risk_tests` uses.

        Returns
        -------
        DataFrame
            By (model, series, level, target): the `loss`, and the `VaR` and `ES` that were forecast
            for it. The Basel framework calls these exceptions.

        Examples
        --------
        >>> y = bv.datasets.load("sp500").loc["2017":]
        >>> run = bv.backtest(bv.classical.garch, y, start=-100, refit=50, progress=False)
        >>> list(run.exceedances().columns)
        ['loss', 'VaR', 'ES']
        """
        dates = self.data.index[self.horizon :]
        dated = self._common_on_every_date.assign_coords(target=np.arange(len(dates)))
        dims = ["model", "series", "level", "target"]
        table = dated[["realised", "VaR", "ES"]].to_dataframe(dims)
        table["loss"] = -table["realised"]
        table = table[table["loss"] > table["VaR"]]
        targets = dates[table.index.get_level_values("target")].rename("target")
        return table[["loss", "VaR", "ES"]].droplevel("target").set_index(targets, append=True)

    def quantile_loss(self) -> pd.DataFrame:
        """Return the mean quantile (tick) loss of each model's VaR, best first.

        The loss of one forecast is (p - I)(r + VaR), where r is the realised return or profit, p is
        1 minus the level, and I is 1 for an exceedance and 0 otherwise. The true VaR minimises its
        expectation, so it penalises a VaR that is too high as well as one that is too low.

        Returns
        -------
        DataFrame
            A row for each model and a column for each level, in the unit of the VaR and averaged
            over the series. The rows are sorted by the highest level, and then by the log score.

        Examples
        --------
        >>> y = bv.datasets.load("sp500").loc["2017":]
        >>> run = bv.backtest(bv.classical.garch, y, start=-100, refit=50, progress=False)
        >>> run.quantile_loss().columns.tolist()
        [0.95, 0.99]
        """
        return self._mean_losses(losses.quantile_losses)

    def fz0_loss(self) -> pd.DataFrame:
        """Return the mean FZ0 loss of each model's VaR and expected shortfall, best first.

        The loss of one forecast is max(L - VaR, 0) / (p ES) + VaR / ES + ln ES - 1, where L is the
        realised loss and p is 1 minus the level. The true VaR and ES together minimise its
        expectation. Differences between models do not depend on the unit.

        Returns
        -------
        DataFrame
            A row for each model and a column for each level, as for `quantile_loss`.

        Examples
        --------
        >>> y = bv.datasets.load("sp500").loc["2017":]
        >>> run = bv.backtest(bv.classical.garch, y, start=-100, refit=50, progress=False)
        >>> run.fz0_loss().columns.tolist()
        [0.95, 0.99]
        """
        return self._mean_losses(losses.fz0_losses)

    def _mean_losses(self, loss: Callable[[xr.Dataset], xr.DataArray]) -> pd.DataFrame:
        table = pd.DataFrame(self._losses(loss).mean("target").to_pandas())
        by_log_score = table.loc[self.summary().index]
        return by_log_score.sort_values(table.columns.max(), kind="stable")

    def _losses(self, loss: Callable[[xr.Dataset], xr.DataArray]) -> xr.DataArray:
        """Return the losses by (model, target, level), where every model has one."""
        values = loss(self.common)
        values = values.where(values.notnull().all("model")).mean("series")
        return values.dropna("target").transpose("model", "target", "level")

    def save(self, path: str | PathLike[str]) -> None:
        """Write one netCDF file at `path`, which `bv.load` opens.

        An existing file is replaced only once the new one is complete.
        """
        backtest_file.write(path, vars(self))

    def _by_level(self, row: Callable[..., dict[str, Any]]) -> pd.DataFrame:
        """Tabulate `row` of the exceedances, PITs, ratios of loss to ES, and the level."""
        common = self._common_on_every_date
        rows = []
        keys = pd.MultiIndex.from_product([common.indexes[d] for d in ("model", "series", "level")])
        for model, series, level in keys:
            forecasts = common.sel(model=model, series=series, level=level)
            is_known = (forecasts["realised"] + forecasts["VaR"]).notnull()
            hits = (forecasts["realised"] < -forecasts["VaR"]).where(is_known)
            ratios = -forecasts["realised"] / forecasts["ES"].where(forecasts["ES"] > 0)
            pit = forecasts["pit"].where(is_known)
            rows.append(row(hits.values, pit.values, ratios.values, level))
        return pd.DataFrame(rows, keys)

    @property
    def _common_on_every_date(self) -> xr.Dataset:
        """The `common` forecasts padded with NaN, so that positions still show which overlap."""
        return self.common.reindex(target=self.forecasts["target"].values)

    def diebold_mariano(self, score: Score = "log_score", lags: int | None = None) -> pd.DataFrame:
        """Return the Diebold-Mariano test of each pair of models, with the better model first.

        `advantage` is the mean difference in score per observation. The scores "quantile" and "fz0"
        are `quantile_loss` and `fz0_loss` at the highest level. They need at least five expected
        exceedances among non-overlapping forecasts, because with fewer the test favours whichever
        VaR is lowest.

        By default the long-run variance is estimated from cosine transforms, and the statistic has
        a t distribution with few degrees of freedom and is corrected for skewness. That controls
        the test's size when forecasts overlap. `lags` selects the Newey-West variance with that
        many lags instead, which over-rejects in short samples; a warning is issued if only that
        version rejects.

        The test needs at least 12 forecasts, and at least 8 for each step of the horizon.
        """
        table = self._gains(score)
        if lags is not None:
            lags = whole("lags", lags, 0, len(table) - 1)
        rows = {}
        for pair in combinations(table.mean().sort_values(ascending=False).index, 2):
            with np.errstate(invalid="ignore"):
                differences = (table[pair[0]] - table[pair[1]]).to_numpy()
                default = accuracy.diebold_mariano(differences, self.horizon)
                test = default if lags is None else scores.diebold_mariano(differences, lags)
                rows[pair] = differences.mean(), *test
            if test[1] < scores.SIZE <= default[1]:
                warn(
                    f"With lags={lags}, {pair[0]} is significantly better than {pair[1]} at the 5% "
                    "level, but that test can reject too often. Without lags= the p-value is "
                    f"{default[1]:.2g}.",
                    ReliabilityWarning,
                )
        index = pd.MultiIndex.from_tuples(rows, names=["better", "worse"])
        return pd.DataFrame(list(rows.values()), index, ["advantage", "statistic", "p_value"])

    @property
    def why_not_compared(self) -> str:
        """The reason the sample is too short for `diebold_mariano` and `confidence_set`, or ""."""
        try:
            accuracy.degrees_of_freedom(self.common.sizes["target"], self.horizon)
        except DataError as error:
            return str(error)
        return ""

    def confidence_set(
        self,
        level: float = 0.9,
        score: Score = "log_score",
        *,
        replications: int = 5000,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Return the model confidence set of Hansen, Lunde and Nason.

        The set contains the best model with probability `level`. It uses the range of the
        `diebold_mariano` statistics, and simulates its distribution `replications` times, allowing
        for sampling error in their variances. Like that test, it needs at least 12 forecasts, and
        at least 8 for each step of the horizon.

        Returns
        -------
        DataFrame
            By model, best first: the mean `score` (higher is better, so a loss is negated), the
            `p_value`, and whether it is `included`.
        """
        size = 1 - probability("level", level)
        table = self._gains(score)
        replications = whole("replications", replications, 100)
        seed = whole("seed", seed)
        # The test divides by the sd of each pair's difference, which must be finite and non-zero.
        finite = table.loc[:, np.isfinite(table).all()]
        representatives = {
            a: next(b for b in finite if finite[a].equals(finite[b])) for a in finite
        }
        distinct = finite[list(dict.fromkeys(representatives.values()))]
        p_values = pd.Series(1.0, distinct.columns)
        if distinct.shape[1] > 1:
            gains = distinct.to_numpy()
            p_values[:] = accuracy.confidence_set(gains, self.horizon, replications, seed)
        result = table.mean().to_frame("score").rename_axis("model")
        result["p_value"] = [
            p_values[representatives[name]] if name in representatives else 0.0 for name in table
        ]
        result["included"] = result["p_value"] > size
        return result.sort_values("score", ascending=False)

    def pool(
        self,
        models: Sequence[str] | None = None,
        *,
        weights: Literal["optimal", "equal"] = "optimal",
    ) -> "Backtest":
        """Return this backtest with an extra model, "pool", which mixes the others' forecasts.

        Its VaR and expected shortfall are those of the mixture. On a date that a member failed to
        forecast, its weight is shared among the other members.

        Parameters
        ----------
        models
            The names of the pool's members; by default all the models.
        weights
            "optimal" uses, on each date, the weights that maximise the log score of the earlier
            dates, shrunk slightly towards "equal" weights. `forecasts["weight"]` holds them.
        """
        positions, tails = self._members(models)
        is_optimal = one_of("weights", weights, ("optimal", "equal")) == "optimal"
        forecasts, shares = with_pool(self.forecasts, tails, positions, is_optimal, self.horizon)
        members = self.forecasts["model"].values[positions].tolist()
        row = self._row_of_pool(members, np.nanmean(shares, axis=1))
        windows = pd.concat([self.windows, row])
        return replace(self, forecasts=forecasts, windows=windows, _tails=None)

    def _members(self, models: Sequence[str] | None) -> tuple[list[int], Floats]:
        """Return the positions of the pool's members, and the cdf tables of all the models."""
        names = self.forecasts["model"].values.tolist()
        if POOL in names or self._tails is None:
            raise SpecificationError(
                f"Pool the result of bv.backtest itself, with no model named {POOL!r}."
            )
        ran = self._is_scored.any("target").to_pandas()
        chosen = list(ran.index[ran]) if models is None else list(dict.fromkeys(np.ravel(models)))
        for name in chosen:
            one_of("models", str(name), list(ran.index[ran]))
        if len(chosen) < 2:
            raise SpecificationError("A pool needs two or more models that could be fitted.")
        return [names.index(name) for name in chosen], self._tails

    def _row_of_pool(self, members: list[str], shares: Floats) -> pd.DataFrame:
        """Return the pool's row of `windows`.

        Its Monte Carlo error is approximated from the members' errors, weighted by their shares.
        """
        row = {
            "fitted": 0,
            "forecast": self.forecasts.sizes["target"],
            "converged": all(map(self.has_converged, members)),
            "effective_draws": np.nan,
            "mc_error": float(np.linalg.norm(shares * [self._mc_error(name) for name in members])),
            "warnings": "",
            "error": "",
            "carried": 0,
        }
        key = pd.MultiIndex.from_tuples([(POOL, self.data.index[0])], names=["model", "origin"])
        return pd.DataFrame([row], key)

    def _gains(self, score: str) -> pd.DataFrame:
        """Return the scores (higher is better) by date, for each of two or more models."""
        common = self.common
        if one_of("score", score, _SCORES) == "log_score":
            gains = common["log_score"]
        elif score == "qlike":
            gains = -common["qlike"].mean("series").dropna("target", how="all")
        else:
            level = float(common["level"].max())
            loss = losses.quantile_losses if score == "quantile" else losses.fz0_losses
            gains = -self._losses(loss).sel(level=level, drop=True)
            accuracy.check_enough_exceedances(gains.sizes["target"], level, self.horizon)
        if gains.sizes["model"] < 2:
            raise SpecificationError("The test compares models. Pass two or more to bv.backtest.")
        return gains.to_pandas().T

    def _display(self) -> Display:
        summary = self.summary()
        shown = ["exceedances", "expected", *validation.EXACT_P_VALUES.values(), "shortfall_p"]
        tables = [summary, self._risk_tests()[shown].round(3)]
        notes = [
            "A higher log score is better. A p-value below 0.05 rejects a model, or the equal "
            "accuracy of two models. The p-values are not adjusted for multiple testing, so about "
            "one test in twenty rejects by chance."
        ]
        notes += self.remarks
        if len(summary) < 2:
            return Display(self.heading(), tables=tables, notes=notes)
        if reason := self.why_not_compared:
            notes.append(reason)
        else:
            tables.append(self.diebold_mariano())
        verdict = f"{summary.index[0]} has the best log score."
        return Display(self.heading(), verdict=verdict, tables=tables, notes=notes)

    @property
    def _is_scored(self) -> xr.DataArray:
        return self.forecasts["log_score"].notnull()

    @property
    def common(self) -> xr.Dataset:
        """The forecasts of the models that ran, on the dates that all of them scored."""
        known = self._is_scored.values
        models = known.any(axis=1)
        if not (models.any() and known[models].all(axis=0).any()):
            raise DataError("No observation was forecast by every model. See .failures for why.")
        return self.forecasts.isel(model=models, target=known[models].all(axis=0))

    @property
    def converged(self) -> bool:
        """Whether every fit that did not fail has converged."""
        return bool(self.windows["converged"][self.windows["error"] == ""].all())

    def has_converged(self, model: str) -> bool:
        """Return whether every fit of `model` that did not fail has converged."""
        windows = self.windows.xs(model)
        return bool(windows["converged"][windows["error"] == ""].all())

    @property
    def remarks(self) -> list[str]:
        """Notes on the unit of the losses, the regressors, and forecasts from earlier fits."""
        attributes = self.forecasts.attrs
        remarks = [attributes.get("regressors")]
        if "proxy" in self.forecasts:
            remarks.append("QLIKE is measured against the proxy of the variance.")
        if attributes.get("unit") == MONEY:
            remarks.append("Profit and loss, VaR and ES are in currency units.")
        if carried := int(np.sum(self.windows.get("carried", 0))):
            remarks.append(
                f"{carried} forecasts come from the last successful fit, because a later window "
                "failed."
            )
        return [remark for remark in remarks if remark]

    def heading(self) -> str:
        dates = self.data.index
        failed = len(self.failures)
        fits = self.windows[self.windows["fitted"] > 0]
        unconverged = int((~fits["converged"].astype(bool)).sum()) - failed
        counts = {"failed": failed, "did not converge": unconverged}
        problems = " and ".join(f"{count} {what}" for what, count in counts.items() if count)
        steps = "One" if self.horizon == 1 else self.horizon
        text = (
            f"{steps}-step forecasts of {', '.join(self.data)} from {label(dates[1])} to "
            f"{label(dates[-1])}, in {counted(len(fits), 'window')}"
        )
        return f"{text}, of which {problems}" if problems else text
