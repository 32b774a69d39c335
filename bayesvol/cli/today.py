"""Today's files for the daily job, read as the fit's own data were."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

import bayesvol as bv
from bayesvol.cli.inputs import Data
from bayesvol.cli.output import say
from bayesvol.cli.positions import Positions
from bayesvol.data.calendars.closures import while_open, without_closures
from bayesvol.data.calendars.periods import by_period
from bayesvol.data.dates import label
from bayesvol.data.returns import Returns
from bayesvol.exceptions import DataError, DataWarning, collected, warn
from bayesvol.results.naming import listing

type Tables = dict[str, pd.DataFrame]

_RECENT = 500  # rows
_LONGEST_HOLIDAY = pd.Timedelta(days=5)


@dataclass(frozen=True)
class Today:
    """The contents of today's files, with series named and returns computed as in the fit.

    Attributes
    ----------
    options
        The command's data options, completed from the fit.
    values
        The prices or returns, as they were read.
    y
        The returns, with any gaps at the start but none at the end.
    covariates
        The covariate tables, keyed by the argument of `update` that takes each.
    last_date
        The date that the last return would have if no price were missing.
    notes
        Sentences on any series that the files lack.
    """

    options: Data
    values: pd.DataFrame
    y: pd.DataFrame
    covariates: Tables
    last_date: pd.Timestamp
    notes: list[str]

    @property
    def are_prices(self) -> bool:
        """Whether the values are prices, and not returns."""
        return self.options.given == "prices"

    @property
    def closes(self) -> pd.DataFrame:
        """The prices from which the returns were computed, indexed by the returns' dates."""
        freq = self.options.freq
        closes = self.values if freq is None else by_period(self.values, freq).last()
        return closes.dropna() if self.options.drop_gaps else closes

    @property
    def rounding(self) -> np.ndarray:
        """By series, how far a return can change when prices are adjusted and rounded to cents."""
        prices = self.values.reindex(columns=self.y.columns).iloc[-_RECENT:]
        is_in_cents = ((prices - prices.round(2)).abs().max() < 1e-9) & self.are_prices
        unit = 100 if self.options.percent else 1
        return (0.02 * unit / prices.min()).where(is_in_cents, 0.0).to_numpy()

    def closes_on(self, date: pd.Timestamp) -> dict[str, float]:
        """Return each series' price on `date`, where it has one."""
        if not self.are_prices:
            return {}
        return self.closes.reindex([date]).iloc[0].dropna().to_dict()


def read_today(data: Data, fit: "bv.Filtered", stored: Returns, positions: Positions) -> Today:
    """Read the files and compute their returns, which are screened later, during the update.

    A series that is not held may be absent. Where the files cannot give a return, because a
    series is absent or its prices begin late, the `stored` one is used.
    """
    sample = fit.returns.frame
    data = replace(data, percent=data.percent if fit.unit is None else fit.unit == "percent")
    values, covariates = data.apart(_dated_like(sample, data.values()))
    takes_gaps = fit.model.family.traits.allows_gaps
    not_held = positions.not_held(stored.names, file_end := values.last_valid_index())
    absent = [name for name in not_held if name not in values and takes_gaps]
    values = _named_like(sample.drop(columns=absent), values, may_rename=not absent)
    notes = [f"The file has no column {name!r}, which is not held." for name in absent]
    notes += _stale_end(values, file_end)
    is_spanned = data.suited_to([fit.model]).span_gaps or sample.attrs.get("gaps") == "span"
    options = replace(
        data,
        given=data.kind_of(values),
        freq=data.freq or sample.attrs.get("freq"),
        calendar=data.calendar or sample.attrs.get("calendar"),
        drop_gaps=data.drop_gaps or sample.attrs.get("gaps") == "drop",
        span_gaps=is_spanned,
        suspect="keep" if data.suspect == "warn" else data.suspect,
    )
    if options.freq is None:
        values = while_open(sample, values)
    are_prices = options.given == "prices"
    has_returns = values.count() > are_prices
    may_be_unquoted = takes_gaps and not options.drop_gaps and has_returns.any()
    quoted = values.loc[:, has_returns] if may_be_unquoted else values
    y = options.returns(quoted)
    if data.suspect == "warn":
        y.attrs.pop("accepted", None)
    if y.isna().all(axis=None):
        raise DataError("The file has no return on the dates that were chosen.")
    y = y.loc[: y.last_valid_index()]
    may_have_gaps = values.isna().any(axis=None) or options.calendar or options.suspect == "gap"
    dates = _possible_dates(quoted, options) if may_have_gaps else y.index
    if not options.drop_gaps:
        y = y.reindex(dates[dates < y.index[0]].append(y.index))
    if len(sample.columns) > 1:
        y = _completed(y.reindex(columns=sample.columns), values, stored, are_prices)
        if options.span_gaps and are_prices and options.freq is None:
            _check_first_prices(values, stored, fit.origin, not_held)
    tables = {name: pd.DataFrame(table) for name, table in covariates.items()}
    return Today(options, values, y, tables, max([y.index[-1], *dates[-1:]]), notes)


def _dated_like(sample: pd.DataFrame, values: pd.DataFrame) -> pd.DataFrame:
    if not all(isinstance(frame.index, pd.DatetimeIndex) for frame in (sample, values)):
        raise DataError("To tell what is new, both the fit and the file need dates.")
    values = values.tz_localize(sample.index.tz, ambiguous="NaT", nonexistent="NaT")
    return values.set_axis(values.index.as_unit(sample.index.unit))


def _named_like(sample: pd.DataFrame, values: pd.DataFrame, may_rename: bool) -> pd.DataFrame:
    """Select the fit's series. A single series may be renamed, since its file may have been."""
    if set(sample) <= set(values):
        return values[list(sample)]
    if may_rename and values.shape[1] == sample.shape[1] == 1:
        say(f"Took {values.columns[0]!r} as {sample.columns[0]!r}.")
        return values.set_axis(list(sample), axis="columns")
    raise DataError(
        f"The fit is of {', '.join(map(repr, sample))}, but the file has "
        f"{', '.join(map(repr, values))}."
    )


def _possible_dates(values: pd.DataFrame, options: Data) -> pd.Index:
    """Return the dates that would have a return if no value were missing up to the last one."""
    rows = without_closures(values).loc[: values.last_valid_index()]
    filled = rows.ffill().bfill() if options.given == "prices" else rows.fillna(0.0)
    with collected():  # the actual returns have already raised any warning
        return replace(options, drop_gaps=False, suspect="keep").converted(filled).index


def _completed(
    y: pd.DataFrame, values: pd.DataFrame, stored: Returns, are_prices: bool
) -> pd.DataFrame:
    """Return `y` with the stored returns up to each series' first price, which has none itself."""
    if not are_prices:
        return y.fillna(stored.frame[[name for name in y if name not in values]])
    for name in y.columns[y.iloc[0].isna()]:
        first = values[name].first_valid_index() if name in values else None
        y[name] = y[name].fillna(stored.frame[name].loc[:first])
    return y


def _check_first_prices(
    values: pd.DataFrame, stored: Returns, origin: Any, not_held: list[str]
) -> None:
    """Refuse to lose the return to a series' first price, or warn if that series is not held."""
    for name in values:
        first = values[name].first_valid_index()
        if first is not None and first > origin and np.isnan(stored.frame[name].get(first, np.nan)):
            sentence = (
                f"The file has no price of {name!r} before {label(first)}, so that date's return "
                "is not known. Pass a file that begins earlier."
            )
            if name not in not_held:
                raise DataError(sentence)
            warn(sentence, DataWarning)


def _stale_end(values: pd.DataFrame, file_end: Any) -> list[str]:
    """Return a sentence if other series in the files go on after the last of `values`."""
    end = values.last_valid_index()
    if end is None or end >= file_end:
        return []
    names = listing(list(map(repr, values)))
    sentence = (
        f"The file runs to {label(file_end)}, but has no value of {names} after {label(end)}, so "
        "the risk is as of that date."
    )
    if file_end - end > _LONGEST_HOLIDAY:
        warn(sentence, DataWarning)
    return [sentence]
