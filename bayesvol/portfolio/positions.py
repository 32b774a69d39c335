"""Portfolio positions, and the conversion of returns to gains in money."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesvol.backend.jit import Floats
from bayesvol.data.calendars import trading
from bayesvol.data.dates import label
from bayesvol.data.frames import as_frame, as_text, refuse_first
from bayesvol.data.labelled import in_order, weights_of
from bayesvol.data.units import converted_unit, unit_of
from bayesvol.exceptions import DataError, DataWarning, SpecificationError, warn
from bayesvol.options import one_of, positive

type Weights = (
    Mapping[str, float] | Sequence[float] | pd.Series | pd.DataFrame | xr.DataArray | None
)
type ReturnKind = Literal["log", "simple", "log-percent", "simple-percent"]

KINDS = ("log", "simple", "log-percent", "simple-percent")
MONEY = "money"
_MONEY_FROM = 1000  # weights whose absolute values sum to at least this are amounts of money
_LARGEST_LOG_GROWTH = 50.0  # this cap keeps an explosive path finite


class Convention(NamedTuple):
    """The definition of a return: the decimal value of one unit, and whether it is simple."""

    decimals: float
    is_simple: bool

    def log_growth(self, returns: Floats) -> Floats:
        """Return the log gross return. A position cannot lose more than its whole value."""
        change = self.decimals * returns
        if not self.is_simple:
            return change
        with np.errstate(divide="ignore"):
            return np.log1p(change.clip(min=-1))

    @staticmethod
    def gain(log_growth: Floats) -> Floats:
        """Return the gain per unit of money invested."""
        capped = log_growth.clip(max=_LARGEST_LOG_GROWTH)
        return np.expm1(capped, out=capped)


class Book(NamedTuple):
    """The portfolios to be measured, by name, each as its position in every series.

    Attributes
    ----------
    convention
        The definition of a return if the positions are in money; None if they are weights.
    unit
        The unit of the losses: "money", "percent", "decimal" or "data's unit".
    by_date
        If the positions change, the only portfolio's positions at the close of each date of the
        data, with NaN before the first. `portfolios` then holds those of the last date.
    """

    portfolios: dict[str, Floats]
    convention: Convention | None
    unit: str
    by_date: pd.DataFrame | None = None

    def gains(self, returns: Floats) -> Floats:
        """Return each portfolio's gain over `returns`, which are (steps, series, paths)."""
        return np.array([self.gain_of(held, returns) for held in self.portfolios.values()])

    def gain_of(self, held: Floats, returns: Floats) -> Floats:
        """Return the gain of one portfolio. A series that it does not hold may be missing."""
        is_held = held != 0
        if self.convention is None:
            return held[is_held] @ returns[:, is_held].sum(axis=0)
        log_growth = self.convention.log_growth(returns[:, is_held]).sum(axis=0)
        return held[is_held] @ self.convention.gain(log_growth)


def book_of(
    data: pd.DataFrame,
    weights: Weights,
    value: float | None,
    holdings: Weights,
    given: ReturnKind | None,
) -> Book:
    """Return the portfolios that the arguments of `bv.risk` describe."""
    if holdings is not None and (weights is not None or value is not None):
        raise SpecificationError(
            "Pass either holdings= in money, or weights= with the portfolio's value=, not both."
        )
    one_of("given", given, (None, *KINDS))
    names = list(data)
    what = "weights" if holdings is None else "holdings"
    positions = weights if holdings is None else holdings
    by_date = _by_date(positions, data, what)
    if by_date is not None:
        portfolios = {"portfolio": by_date.iloc[-1].to_numpy()}
    elif positions is not None:
        portfolios = {"portfolio": weights_of(positions, names, what)}
    else:  # a portfolio for each series
        portfolios = dict(zip(names, np.eye(len(names)), strict=True))
    rows = np.array(list(portfolios.values()) if by_date is None else by_date)
    are_amounts = weights is not None and np.nansum(np.abs(rows), axis=1).max() >= _MONEY_FROM
    if value is not None:
        if are_amounts:
            raise SpecificationError(
                "These weights look like amounts of money. Pass them as holdings=, without value=."
            )
        portfolios = {name: positive("value", value) * x for name, x in portfolios.items()}
        by_date = None if by_date is None else value * by_date
    elif are_amounts and given is None and converted_unit(data) is None:
        warn(
            "These weights look like amounts of money, but the returns' unit is not known, so the "
            "losses are weights times returns. For money, pass holdings= and given=.",
            DataWarning,
        )
        are_amounts = False
    if value is None and holdings is None and not are_amounts:
        return Book(portfolios, None, unit_of(data) or "data's unit", by_date)
    return Book(portfolios, _convention(data, given), MONEY, by_date)


def _by_date(positions: Weights, data: pd.DataFrame, what: str) -> pd.DataFrame | None:
    """Return a table of dated positions on the dates of `data`, or None if they are not one."""
    if not isinstance(positions, pd.DataFrame):
        return None
    if len(positions) < 2 and not positions.attrs.get("dated"):  # such as a forecast's weights
        return None
    names = list(data)
    is_dated = isinstance(positions.index, pd.DatetimeIndex | pd.PeriodIndex)
    if not (is_dated or set(map(as_text, positions.columns)) & set(names)):
        return None
    table = as_frame(positions)
    in_order(dict.fromkeys(table), names, what, absent=0.0)
    refuse_first(table, table.isna(), f"has no value in {what}", "Give 0 if it is not held.")
    index = data.index
    are_dates = isinstance(index, pd.DatetimeIndex) and isinstance(table.index, pd.DatetimeIndex)
    if are_dates and not trading.is_intraday(pd.DatetimeIndex(index)):
        # A day's last row is its close, whatever the time of day and the time zone.
        index = pd.DatetimeIndex(index).tz_localize(None).normalize()
        table = table.groupby(pd.DatetimeIndex(table.index).tz_localize(None).normalize()).last()
    try:
        table = table.reindex(columns=names, fill_value=0.0).reindex(index, method="ffill")
    except (TypeError, ValueError):
        raise DataError(f"{what} must have the same kind of dates as the returns.") from None
    if table.iloc[-1].isna().any():
        raise DataError(f"{what} begins after the last return, on {label(data.index[-1])}.")
    return table.set_axis(data.index)


def _convention(data: pd.DataFrame, given: ReturnKind | None) -> Convention:
    if (data.min() > 0).any():
        raise SpecificationError(
            "Losses in money need returns, and these data are always positive, like a level."
        )
    if given is not None:
        return Convention(0.01 if given.endswith("percent") else 1.0, given.startswith("simple"))
    unit = converted_unit(data) or _guessed_unit(data)
    return Convention(0.01 if unit == "percent" else 1.0, data.attrs.get("simple", False))


def _guessed_unit(data: pd.DataFrame) -> str:
    """Infer the unit of returns that `bv.returns` did not make from their size, or raise."""
    sds = data.std()
    dates = trading.local(data.index)
    advice = "given='log', 'log-percent', 'simple' or 'simple-percent'"
    is_intraday = dates is not None and trading.is_intraday(dates)
    if sds.between(0.3, 30).all():
        unit = "percent"
    elif sds.between(0.002, 0.05).all() and not is_intraday:
        unit = "decimal"
    else:
        raise SpecificationError(
            f"Losses in money need the returns' unit, which is not known. Pass {advice}."
        )
    warn(
        f"The returns' unit is not recorded. From their size they are taken as log returns in "
        f"{unit}. To be sure, pass {advice}.",
        DataWarning,
    )
    return unit
