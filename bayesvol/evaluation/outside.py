"""Validation of VaR and ES forecasts that were made elsewhere."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesvol.data.calendars import trading
from bayesvol.data.dates import label
from bayesvol.data.frames import Rows, SeriesLike, as_frame, on_rows, refuse_first, rows_of
from bayesvol.data.units import converted_unit
from bayesvol.display.display import Display
from bayesvol.evaluation.backtesting import losses, validation
from bayesvol.evaluation.backtesting.backtest import Backtest, Score
from bayesvol.evaluation.backtesting.backtest_file import dates_of
from bayesvol.exceptions import DataError, DataWarning, SpecificationError, warn
from bayesvol.options import whole
from bayesvol.portfolio.risk import levels_of

OUTSIDE = "outside"  # the key in `Backtest.settings` that marks these forecasts
_MODEL = "VaR"
_PLAUSIBLE = 0.1, 25.0  # the typical VaR, in standard deviations of the profit and loss
_ROUNDING = 1e-9
_IF_MISSING = "Complete it, or drop that date from every input."


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Backtest):
    """A `Backtest` of someone else's VaR and ES. It has no log scores, and cannot be pooled."""

    has_densities: ClassVar[bool] = False

    def summary(self) -> pd.DataFrame:
        """Return each model's number of `exceedances` and mean losses, best first."""
        forecasts = self.forecasts.isel(level=0)
        columns = {
            "dates": forecasts["VaR"].count("target").max("series"),
            "exceedances": (forecasts["VaR"] < -forecasts["realised"]).sum(["target", "series"]),
            "quantile_loss": losses.quantile_losses(forecasts).mean(["target", "series"]),
            "fz0_loss": losses.fz0_losses(forecasts).mean(["target", "series"]),
        }
        table = pd.DataFrame({name: x.to_pandas() for name, x in columns.items()})
        pits = forecasts["pit"].values
        table["pit_p_value"] = [validation.pit_p_value(x, self.horizon) for x in pits]
        return table.dropna(axis="columns", how="all").sort_values("quantile_loss")

    def diebold_mariano(self, score: Score = "quantile", lags: int | None = None) -> pd.DataFrame:
        return super().diebold_mariano(score, lags)

    def confidence_set(
        self, level: float = 0.9, score: Score = "quantile", **options: Any
    ) -> pd.DataFrame:
        return super().confidence_set(level, score, **options)

    def fz0_loss(self) -> pd.DataFrame:
        self._require("fz0")
        return super().fz0_loss()

    def heading(self) -> str:
        targets = self.data.index[self.horizon :]
        steps = "One" if self.horizon == 1 else self.horizon
        return (
            f"{steps}-step outside forecasts of {', '.join(self.data)} from {label(targets[0])} "
            f"to {label(targets[-1])}"
        )

    @property
    def _is_scored(self) -> xr.DataArray:
        return self.forecasts["VaR"].notnull().all(["series", "level"])

    def _gains(self, score: str) -> pd.DataFrame:
        self._require(score)
        return super()._gains(score)

    def _members(self, models: Sequence[str] | None) -> Any:
        raise SpecificationError("Outside forecasts have no distributions, so they have no pool.")

    def _require(self, score: str) -> None:
        if score in ("log_score", "qlike"):
            raise SpecificationError(f"Outside forecasts have no {score}. Pass score='quantile'.")
        if score == "fz0" and self.forecasts["ES"].isnull().all():
            raise SpecificationError("The FZ0 loss needs the expected shortfall. Pass it as es=.")

    def _display(self) -> Display:
        tests = ["exceedances", "expected", *validation.EXACT_P_VALUES.values(), "shortfall_p"]
        table = self._risk_tests()[[*tests, "es_ratio", "es_p"]].dropna(axis="columns", how="all")
        note = "A p-value below 0.05 rejects a model. They are not adjusted for multiple testing."
        tables = [self.summary(), table.round(3), self.traffic_light()]
        return Display(self.heading(), tables=tables, notes=[note])


def validate(
    pnl: SeriesLike,
    var: SeriesLike | Mapping[str, SeriesLike],
    es: SeriesLike | Mapping[str, SeriesLike] = None,
    level: float = 0.99,
    *,
    pit: SeriesLike | Mapping[str, SeriesLike] = None,
    horizon: int = 1,
) -> Backtest:
    """Test VaR and ES forecasts that were made elsewhere against the profit and loss.

    Every input is dated at the end of the period that it refers to, and needs a value on exactly
    the dates of `pnl`. Arrays are matched by position.

    Parameters
    ----------
    pnl
        The profit and loss or the returns, with losses negative. A table has a column for each
        portfolio, and the forecasts then need the same columns.
    var, es
        The forecasts as positive losses, in the unit of `pnl`. To compare several models, pass a
        dict by model, or for one portfolio a table with a column for each model.
    level
        The confidence level of the forecasts.
    pit
        The forecast cdf at each realised value, if known. Du and Escanciano's `shortfall` test and
        the test of uniformity need it.
    horizon
        The number of periods that each value covers, if consecutive ones overlap.

    Returns
    -------
    Backtest
        The forecasts, with `risk_tests`, `traffic_light`, `exceedances` and the loss functions. It
        can be saved, plotted and passed to `bv.report`.

    Examples
    --------
    >>> y = bv.datasets.load("sp500").loc["2016":]
    >>> var = -y.rolling(250).quantile(0.01).shift().dropna()
    >>> bv.validate(y.loc[var.index], var).traffic_light()["zone"].tolist()
    ['yellow']
    """
    if len(levels := levels_of(level)) > 1:
        raise SpecificationError("level is that of the forecasts, so it takes one number.")
    realised = as_frame(pnl, "pnl")
    horizon = whole("horizon", horizon, 1, len(realised))
    refuse_first(realised, realised.isna(), "has no value in pnl", _IF_MISSING)
    if len(realised) < 2:
        raise DataError("pnl has one observation, which is too few to test.")
    rows = rows_of(pnl)
    by_model = _forecasts("var", var, realised, rows, None)
    absent = dict.fromkeys(by_model, realised * np.nan)
    inputs = {"VaR": by_model}
    inputs["ES"] = absent if es is None else _forecasts("es", es, realised, rows, by_model)
    inputs["pit"] = absent if pit is None else _forecasts("pit", pit, realised, rows, by_model)
    for model in by_model:
        _check(realised, *(tables[model] for tables in inputs.values()))

    data = realised.reindex(_preceding(realised.index, horizon).append(realised.index))
    coords = {"model": list(by_model), **dates_of(data, horizon), "series": list(realised)}
    dims = "model", "target", "series"
    forecasts = xr.Dataset({k: (dims, list(x.values())) for k, x in inputs.items()}, coords)
    for name in ("VaR", "ES"):
        forecasts[name] = forecasts[name].expand_dims(level=levels, axis=-1)
    forecasts["realised"] = dims[1:], realised.to_numpy()
    forecasts.attrs = {"unit": converted_unit(realised) or "data's unit"}
    facts = {"fitted": 0, "forecast": len(realised), "converged": True, "warnings": "", "error": ""}
    keys = pd.MultiIndex.from_product([list(by_model), data.index[:1]], names=["model", "origin"])
    windows = pd.DataFrame(facts, keys)
    return Validation(forecasts, windows, data, None, horizon, settings={OUTSIDE: True})


def _forecasts(
    what: str, given: Any, realised: pd.DataFrame, rows: Rows, models: Mapping[str, Any] | None
) -> dict[str, pd.DataFrame]:
    """Return one argument's forecasts by model, each laid out as `realised`."""
    if isinstance(given, Mapping):
        tables = {str(name): as_frame(on_rows(x, rows, what), what) for name, x in given.items()}
    else:
        table = as_frame(on_rows(given, rows, what), what)
        is_by_model = realised.shape[1] == 1 < table.shape[1]
        name = next(iter(models)) if models and len(models) == 1 else _MODEL
        tables = {x: table[[x]] for x in table} if is_by_model else {name: table}
    if not tables:
        raise DataError(f"{what} is empty.")
    if models is not None and set(tables) != set(models):
        raise DataError(f"{what} needs the models of var: {', '.join(map(repr, models))}.")
    return {name: _aligned(what, tables[name], realised) for name in models or tables}


def _aligned(what: str, table: pd.DataFrame, realised: pd.DataFrame) -> pd.DataFrame:
    both_ways = (realised, table, "pnl", what), (table, realised, what, "pnl")
    for ours, theirs, has, lacks in both_ways:
        if len(unmatched := ours.index[~ours.index.isin(theirs.index)]):
            raise DataError(
                f"The dates do not align: {has} has {label(unmatched[0])}, and {lacks} does not "
                f"({len(unmatched)} such in all). Date each forecast at the day that it is for, "
                "not the day that it was made, and give both the same dates."
            )
    refuse_first(table, table.isna(), f"has no value in {what}", _IF_MISSING)
    is_unnamed = list(table) == [f"{what}{i + 1}" for i in range(realised.shape[1])]
    if is_unnamed and set(realised) == set(map(str, range(realised.shape[1]))):
        table = table.set_axis(sorted(realised, key=int), axis="columns")  # integer labels
    elif table.shape[1] == realised.shape[1] == 1 or is_unnamed:
        table = table.set_axis(realised.columns, axis="columns")
    if set(table) != set(realised):
        raise DataError(f"{what} needs the columns of pnl: {', '.join(map(repr, realised))}.")
    return table.loc[realised.index, realised.columns].set_axis(realised.index)


def _check(realised: pd.DataFrame, var: pd.DataFrame, es: pd.DataFrame, pit: pd.DataFrame) -> None:
    for what, table in {"var": var, "es": es}.items():
        if (is_negative := (table <= 0).mean() >= 0.5).any():
            raise DataError(
                f"{what} is mostly negative or zero for {is_negative.idxmax()!r}, so it has the "
                f"wrong sign. Pass positive losses: negate {what} if it is a quantile of returns."
            )
    is_below = es < var - _ROUNDING * var.abs()
    refuse_first(es, is_below, "has an ES below its VaR", "Check the order of var and es.")
    refuse_first(pit, (pit < 0) | (pit > 1), "has a pit of {value:g}", "It must be a probability.")
    if (negative := var < 0).any(axis=None):
        warn(
            f"var is negative on {negative.any(axis='columns').sum()} date(s), first on "
            f"{label(negative.any(axis='columns').idxmax())}, which forecasts a gain.",
            DataWarning,
        )
    for name, ratio in (var.median() / realised.std()).items():
        if not _PLAUSIBLE[0] < ratio < _PLAUSIBLE[1]:
            warn(
                f"var is typically {ratio:.3g} times the standard deviation of {name!r}. Check "
                "that they are in the same unit.",
                DataWarning,
            )


def _preceding(index: pd.Index, count: int) -> pd.Index:
    """Return labels for the origins that come before the first date, which the data do not give."""
    steps = range(count, 0, -1)
    if isinstance(index, pd.DatetimeIndex):
        step: Any = (index[1:] - index[:-1]).median()
        if step == trading.DAY and not (index.day_of_week >= 5).any():
            step = pd.offsets.BDay()
        return pd.DatetimeIndex([index[0] - k * step for k in steps]).as_unit(index.unit)
    if isinstance(index[0], str):
        return pd.Index([f"{k} before {index[0]}" for k in steps])
    return pd.Index([index[0] - k for k in steps])
