"""Reconciliation of today's data file with the returns that a fit and its saved state hold."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

import bayesvol as bv
from bayesvol.cli.inputs import Data
from bayesvol.cli.output import say
from bayesvol.data.calendars.closures import while_open, without_closures
from bayesvol.data.calendars.periods import by_period
from bayesvol.data.covariates import COVARIATES, REGRESSORS
from bayesvol.data.dates import label
from bayesvol.data.returns import Returns
from bayesvol.exceptions import DataError, DataWarning, collected, warn

type Tables = dict[str, pd.DataFrame]

_ROUNDING = 0.03  # tolerance for rounded adjusted prices, relative to the median absolute return
_RELATIVE_TOLERANCE = 1e-6
_COMPARED = 250  # the last observations of the fit, with which the file must agree
_MOST_RESTATED = 0.05  # the share of a series' compared returns; beyond it, the data are others
# One price cannot distinguish a dividend from a correction, so only a small one is assumed.
_LARGEST_DIVIDEND = 0.015  # as a share of the price: a quarter of a high annual yield
_DEFAULT_NAME = re.compile(r"x\d*|realized( variance)?")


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
        return self.options.kind_of(self.values) == "prices"

    @property
    def closes(self) -> pd.DataFrame:
        """The prices from which the returns were computed, indexed by the returns' dates."""
        freq = self.options.freq
        closes = self.values if freq is None else by_period(self.values, freq).last()
        return closes.dropna() if self.options.drop_gaps else closes

    def closes_on(self, date: pd.Timestamp) -> dict[str, float]:
        """Return each series' price on `date`, where it has one."""
        if not self.are_prices:
            return {}
        return self.closes.reindex([date]).iloc[0].dropna().to_dict()


def read_today(data: Data, fit: "bv.Filtered", stored: Returns, not_held: list[str]) -> Today:
    """Read the files and compute their returns, which are screened later, during the update.

    A series that is `not_held` may be absent. Where the files cannot give a return, because a
    series is absent or its prices begin late, the `stored` one is used.
    """
    sample = fit.returns.frame
    data = replace(data, percent=data.percent if fit.unit is None else fit.unit == "percent")
    values, covariates = data.apart(_dated_like(sample, data.values()))
    takes_gaps = fit.model.family.traits.allows_gaps
    absent = [name for name in not_held if name not in values and takes_gaps]
    values = _named_like(sample.drop(columns=absent), values, may_rename=not absent)
    notes = [f"The file has no column {name!r}, which is not held." for name in absent]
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
    quoted = values
    if (
        takes_gaps
        and not options.drop_gaps
        and (has_returns := _has_returns(values, options)).any()
    ):
        quoted = values.loc[:, has_returns]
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
        y = _completed(y.reindex(columns=sample.columns), values, stored, options)
    tables = {name: pd.DataFrame(table) for name, table in covariates.items()}
    return Today(options, values, y, tables, max([y.index[-1], *dates[-1:]]), notes)


def restated_sample(today: Today, fitted: Returns) -> tuple[Returns, str]:
    """Return the estimation sample with the file's corrections, and a sentence on them, if any.

    A `DataError` is raised if a covariate differs, or so many returns that the data must be others.
    """
    recent = fitted.rows(slice(-_COMPARED, None))
    sentence = ""
    frame = fitted.frame.copy()
    for content, old, new in _pairs(recent, today.y, today.covariates):
        new = new.reindex(old.index)
        compared = (new.notna() & old.notna()).sum()
        new = new.fillna(old).where(old.notna())  # ignore gaps in either
        if not (revision := _first_revision(content, old, new, old)):
            continue
        differs = ~_agreement(old, new, old)
        most = np.minimum(np.maximum(_MOST_RESTATED * compared, 2), 0.75 * compared.clip(lower=3))
        if content != "return" or (differs.sum(axis=0) > most).any():
            raise DataError(f"{revision[1]} Pass the same data, or fit the model again.")
        frame.iloc[-len(old) :] = old.mask(differs, new).to_numpy()
        others = differs.sum() - 1
        sentence = revision[1] + f" {others} more of the fit's returns changed too." * bool(others)
    return replace(fitted, frame=frame), sentence


def remembered_part(
    today: Today, fit: "bv.Filtered", stored: Returns, last_closes: dict[str, float]
) -> tuple[Returns, list[str]]:
    """Return the rows of `stored` that lie after the fit and before the file's first return.

    There are none if the file reaches back to the fit. Otherwise the start of the file must agree
    with the state, because a correction there may also have changed earlier returns that the file
    lacks. A sentence is also returned for each price that seems to be adjusted for a dividend.
    """
    later = stored.rows(slice(len(fit.returns), None))
    is_short = today.values.index[0] > fit.origin
    count = int(later.index.searchsorted(today.y.index[0])) if is_short else 0
    junction = later.index[count - 1] if count else fit.origin
    if today.y.index[-1] <= junction:
        return later.rows(slice(0)), []
    if today.are_prices and junction not in today.closes.index:
        if today.closes.index[0] < junction:
            remedy = "pass a file that begins earlier" if count else "fit the model again"
            raise DataError(
                f"The file has no price for {label(junction)}, which has been seen before. Restore "
                f"that row or, if it was wrong, {remedy}."
            )
        raise DataError(
            f"The file has no price for {label(junction)}, the last date that was seen, so the "
            "next return is not known. Pass prices from that date on."
        )
    if today.are_prices and fit.unit is None and today.y.index[0] > stored.index[-1]:
        raise DataError(
            "The fit does not record its returns' unit. Pass a few more of the prices that it "
            "has seen, so that the unit can be checked."
        )
    difference = ""
    adjustments = []
    if 0 < count < len(later):
        difference = first_change(stored, len(fit.returns) + count, today.y.iloc[:1], {})[1]
    elif count:
        for name, price in today.closes_on(junction).items():
            ratio = price / last_closes.get(name, price)
            sentence = (
                f"The price of {name!r} on {label(junction)} is now {price:.7g}, but was "
                f"{price / ratio:.7g}."
            )
            if 1 - _LARGEST_DIVIDEND < ratio < 1 - _RELATIVE_TOLERANCE:
                adjustments.append(
                    f"{sentence} That is taken as an adjustment for a dividend, which changes no "
                    "earlier return. If it was a correction, pass a file that begins earlier."
                )
            elif abs(ratio - 1) > _RELATIVE_TOLERANCE:
                difference = difference or sentence
    if difference:
        raise DataError(
            f"{difference} The file begins there, so earlier returns may have changed too. Pass a "
            "file that begins earlier."
        )
    return later.rows(slice(count)), adjustments


def joined(remembered: Returns, today: Today, origin: object) -> tuple[pd.DataFrame, Tables]:
    """Return all the returns after `origin`, and their covariates."""
    y = today.y[today.y.index > origin]
    covariates = dict(today.covariates)
    if len(remembered):
        y = pd.concat([remembered.frame, y])
        y.attrs = today.y.attrs
        for name, table in today.covariates.items():
            if (old := _columns_like(table, remembered.covariates.get(name))) is not None:
                covariates[name] = table.combine_first(old)[list(table)]
    return y, {name: table.reindex(y.index) for name, table in covariates.items()}


def first_change(
    stored: Returns, first: int, y: pd.DataFrame, covariates: Tables
) -> tuple[int, str]:
    """Compare `y` with the rows of `stored` from position `first` on, as far as both go.

    Return how many rows agree, and a sentence on the first that does not, if there is one.
    """
    old = stored.rows(slice(first, first + len(y)))
    moved = np.flatnonzero(old.index != y.index[: len(old)])
    count = len(old)
    sentence = ""
    if moved.size:
        count = int(moved[0])
        before = old.index[count]
        now = y.index[count]
        sentence = (
            f"The file now has a return on {label(now)}, and had none."
            if now < before
            else f"The file no longer has a return on {label(before)}."
        )
    for content, table, new in _pairs(stored, y, covariates):
        shared = table.iloc[first : first + count]
        if revision := _first_revision(content, shared, new.reindex(shared.index), table):
            count, sentence = revision
    return count, sentence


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


def _columns_like(table: pd.DataFrame, old: pd.DataFrame | None) -> pd.DataFrame | None:
    """Return a stored covariate under the file's names, or None if they cannot be matched."""
    if old is None or set(old) <= set(table):
        return old
    is_unnamed = any(all(map(_DEFAULT_NAME.fullmatch, names)) for names in (old, table))
    if is_unnamed and old.shape[1] == table.shape[1]:
        return old.set_axis(list(table), axis="columns")
    return None


def _possible_dates(values: pd.DataFrame, options: Data) -> pd.Index:
    """Return the dates that would have a return if no value were missing up to the last one."""
    rows = without_closures(values).loc[: values.last_valid_index()]
    filled = rows.ffill().bfill() if options.kind_of(values) == "prices" else rows.fillna(0.0)
    with collected():  # the actual returns have already raised any warning
        return replace(options, drop_gaps=False, suspect="keep").converted(filled).index


def _pairs(
    old: Returns, y: pd.DataFrame, covariates: Tables
) -> list[tuple[str, pd.DataFrame, pd.DataFrame]]:
    """List what each table holds, with its stored and its new version."""
    pairs = [("return", old.frame, y)]
    for name, table in covariates.items():
        if (stored := _columns_like(table, old.covariates.get(name))) is not None:
            content = "regressor" if name in REGRESSORS else COVARIATES[name].words
            pairs.append((content, stored, table[list(stored)]))
    return pairs


def _first_revision(
    content: str, old: pd.DataFrame, new: pd.DataFrame, usual: pd.DataFrame
) -> tuple[int, str] | None:
    """Return the position of the first row in which two aligned tables differ, and a sentence."""
    if (agrees := _agreement(old, new, usual)).all():
        return None
    row, column = np.argwhere(~agrees)[0]
    return int(row), (
        f"The {content} of {old.columns[column]!r} on {label(old.index[row])} is now "
        f"{_shown(new.iat[row, column])}, but was {_shown(old.iat[row, column])}."
    )


def _agreement(old: pd.DataFrame, new: pd.DataFrame, usual: pd.DataFrame) -> np.ndarray:
    # The median is robust to the very data error that may have been corrected.
    tolerance = _ROUNDING * usual.iloc[-_COMPARED:].abs().median().fillna(0).to_numpy()
    return np.isclose(new.to_numpy(), old.to_numpy(), _RELATIVE_TOLERANCE, tolerance, True)


def _has_returns(values: pd.DataFrame, options: Data) -> pd.Series:
    return values.count() > (options.kind_of(values) == "prices")


def _completed(
    y: pd.DataFrame, values: pd.DataFrame, stored: Returns, options: Data
) -> pd.DataFrame:
    """Return `y` with the stored returns up to each series' first price, which has none itself."""
    if options.kind_of(values) != "prices":
        return y.fillna(stored.frame[[name for name in y if name not in values]])
    for name in y.columns[y.iloc[0].isna()]:
        first = values[name].first_valid_index() if name in values else None
        y[name] = y[name].fillna(stored.frame[name].loc[:first])
        if options.span_gaps and first is not None and first > stored.index[-1]:
            warn(
                f"The file has no price of {name!r} before {label(first)}, so that date's return "
                "is lost. Pass a file that begins earlier.",
                DataWarning,
            )
    return y


def _shown(value: Any) -> str:
    return "missing" if np.isnan(value) else f"{value:.4g}"
