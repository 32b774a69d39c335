"""What a backtest shows."""

from dataclasses import dataclass
from html import escape
from itertools import combinations
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from bayesvol.data.dates import label
from bayesvol.exceptions import DataError, SpecificationError
from bayesvol.forecasting import scores
from bayesvol.options import one_of, whole


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """One-step forecasts and their scores. Tests use the dates that every model forecast.

    Attributes
    ----------
    forecasts
        By model and target date, with the `origin` beside it: the `log_score` of all the series
        together; by series, the `realised` return, `mean`, `variance`, `pit` and `qlike`; and by
        level, `VaR` and `ES` as positive losses. They are NaN where a window failed.
    windows
        A row for each fit: how many dates it `fitted` and `forecast`, whether it `converged`, the
        `effective_draws` left at its end, the `mc_error` of its summed log score, its `warnings`,
        and the `error` that made it fail, if any.
    data
        The series, from the first origin on.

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

    @property
    def failures(self) -> pd.Series:
        """The error of each window that failed."""
        return self.windows["error"][self.windows["error"] != ""]

    def to_frame(self) -> pd.DataFrame:
        """The forecasts by (model, series, origin, target), with columns such as `VaR 99%`."""
        flat, dates = self.forecasts.drop_dims("level").drop_vars("origin"), self.data.index
        for level in self.forecasts["level"].values:
            for name in ("VaR", "ES"):
                flat[f"{name} {100 * level:g}%"] = (
                    self.forecasts[name].sel(level=level, drop=True).drop_vars("origin")
                )
        table = flat.to_dataframe(["model", "series", "target"]).droplevel("target")
        at = np.resize(np.arange(len(dates) - 1), len(table))
        table = table.set_index(
            [dates[at].rename("origin"), dates[at + 1].rename("target")], append=True
        )
        return table[["realised", *table.columns.drop("realised")]]

    def summary(self) -> pd.DataFrame:
        """A row for each model, best first.

        It has the summed `log_score` and its `mc_error`, the mean `qlike` (lower is better), and
        the least `pit_p_value` of any series, by Kolmogorov and Smirnov.
        """
        common, rows = self.common, {}
        for name in common["model"].values.tolist():
            own, windows = common.sel(model=name), self.windows.xs(name)
            pits = [x[~np.isnan(x)] for x in own["pit"].values.T]
            rows[name] = {
                "dates": common.sizes["target"],
                "log_score": float(own["log_score"].sum()),
                "mc_error": (windows["mc_error"] ** 2).sum() ** 0.5,
                "qlike": float(own["qlike"].mean()),
                "pit_p_value": min(stats.kstest(x, "uniform").pvalue for x in pits if x.size),
                "converged": self.has_converged(name),
            }
        return (
            pd.DataFrame.from_dict(rows, orient="index")
            .rename_axis("model")
            .sort_values("log_score", ascending=False)
        )

    def risk_tests(self) -> pd.DataFrame:
        """By (model, series, level): the VaR's `exceedances`, the number `expected`, and tests.

        `kupiec` tests their number, `independence` (Christoffersen) their clustering, `coverage`
        both, and `shortfall` (Du and Escanciano) how far into the tail they reach.
        Each has a p-value, such as `kupiec_p`.
        """
        common, rows = self.common, {}
        keys = pd.MultiIndex.from_product([common.indexes[d] for d in ("model", "series", "level")])
        for model, series, level in keys:
            own, tail = (
                common.sel(model=model, series=series, level=level).dropna("target"),
                1 - level,
            )
            hits = (own["realised"] < -own["VaR"]).values
            tests = {
                "kupiec": scores.kupiec(hits, tail),
                "independence": scores.independence(hits),
                "coverage": scores.conditional_coverage(hits, tail),
                "shortfall": scores.shortfall(own["pit"].values, tail),
            }
            row = rows[model, series, level] = {
                "exceedances": hits.sum(),
                "expected": tail * hits.size,
            }
            for name, (statistic, p_value) in tests.items():
                row |= {name: statistic, f"{name}_p": p_value}
        return pd.DataFrame(list(rows.values()), keys)

    def diebold_mariano(
        self, score: Literal["log_score", "qlike"] = "log_score", lags: int | None = None
    ) -> pd.DataFrame:
        """For each pair, the better first: its mean `advantage` a date, and the test of it.

        `lags` is that of the Newey-West variance; by default 4 (n / 100)^(2/9).
        """
        common = self.common
        gains = (
            common["log_score"]
            if one_of("score", score, ("log_score", "qlike")) == "log_score"
            else -common["qlike"].mean("series")
        )
        if gains.sizes["model"] < 2:
            raise SpecificationError("The test compares models. Pass two or more to bv.backtest.")
        table, n = gains.to_pandas().T, gains.sizes["target"]
        lags = (
            min(int(4 * (n / 100) ** (2 / 9)), n - 1)
            if lags is None
            else whole("lags", lags, 0, n - 1)
        )
        rows = {}
        for pair in combinations(table.mean().sort_values(ascending=False).index, 2):
            with np.errstate(invalid="ignore"):
                gaps = (table[pair[0]] - table[pair[1]]).to_numpy()
                rows[pair] = gaps.mean(), *scores.diebold_mariano(gaps, lags)
        index = pd.MultiIndex.from_tuples(rows, names=["better", "worse"])
        return pd.DataFrame(list(rows.values()), index, ["advantage", "statistic", "p_value"])

    def __repr__(self) -> str:
        tables = [table.to_string(float_format="{:.5g}".format) for table in self._shown()]
        return "\n\n".join([self.heading(), *tables])

    def _repr_html_(self) -> str:
        tables = [table.to_html(float_format="{:.5g}".format) for table in self._shown()]
        return f"<p>{escape(self.heading())}</p>{''.join(tables)}"

    @property
    def common(self) -> xr.Dataset:
        """Without the models that never ran, on the dates that the rest all scored."""
        known = self.forecasts["log_score"].notnull().values
        models = known.any(axis=1)
        if not (models.any() and known[models].all(axis=0).any()):
            raise DataError("No date was forecast by every model. See .failures.")
        return self.forecasts.isel(model=models, target=known[models].all(axis=0))

    def has_converged(self, model: str) -> bool:
        """Whether each fit of the model that could be made has converged."""
        windows = self.windows.xs(model)
        return bool(windows["converged"][windows["error"] == ""].all())

    def _shown(self) -> list[pd.DataFrame]:
        summary, tests = self.summary(), self.risk_tests().filter(regex="^ex|_p$").round(3)
        return [summary, tests, *([self.diebold_mariano()] if len(summary) > 1 else [])]

    def heading(self) -> str:
        dates, failed = self.data.index, len(self.failures)
        doubtful = int((~self.windows["converged"].astype(bool)).sum()) - failed
        counts = {"failed": failed, "did not converge": doubtful}
        troubles = " and ".join(f"{count} {what}" for what, count in counts.items() if count)
        text = (
            f"One-step forecasts of {', '.join(self.data)} from {label(dates[1])} to "
            f"{label(dates[-1])}, in {len(self.windows)} windows"
        )
        return f"{text}, of which {troubles}" if troubles else text
