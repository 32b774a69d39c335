"""Continuation of a fitted sample: new observations and covariates, validated against it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesvol.data.calendars.closures import while_open
from bayesvol.data.calendars.future import following
from bayesvol.data.calendars.ragged import refuse_moved_close
from bayesvol.data.covariates import REGRESSORS, Covariates
from bayesvol.data.dates import label
from bayesvol.data.frames import Rows, SeriesLike, as_frame, default_names, on_rows, rows_of
from bayesvol.data.returns import IF_MISSING, Returns, aligned
from bayesvol.data.screening import arrivals
from bayesvol.data.screening.covariates import (
    check_realized,
    check_regressors,
    refuse_restated,
    warn_if_mostly_missing,
)
from bayesvol.data.variance_data import measure_on
from bayesvol.exceptions import DataError, DataWarning, SpecificationError, warn


def with_regressors(
    frame: pd.DataFrame,
    seen: Returns,
    covariates: Covariates,
    rows: Rows | None,
    if_missing: str = IF_MISSING,
) -> Returns:
    """Return `frame` with its mean and variance regressors, in the columns of the fitted model.

    `rows` are the dates in the order in which the user passed them, if that differs from `frame`.
    `if_missing` is the advice to give if a regressor is missing on one of those dates.
    """
    rows = rows or Rows(frame.index, None)
    tables = {}
    for name, kind in REGRESSORS.items():
        x = covariates.get(name)
        if (fitted := seen.covariates.get(name)) is None:
            if x is not None:
                raise SpecificationError(
                    f"The model was fitted without {kind.words}, so it takes no {name}=."
                )
            continue
        if x is None:
            raise SpecificationError(
                f"The model has {kind.words} ({', '.join(fitted)}). Pass their values for the "
                f"{len(frame)} new observations as {name}=."
            )
        x, x_rows = _on_new_dates(x, frame, rows)
        supplied = _renamed(as_frame(on_rows(x, x_rows, name), "x"), list(fitted), "x")
        tables[kind.field] = aligned(supplied, frame, x_rows, name, if_missing)
        refuse_restated(fitted, supplied)
        check_regressors(fitted, tables[kind.field])
    return Returns(frame, **tables)


def _on_new_dates(x: SeriesLike, frame: pd.DataFrame, rows: Rows) -> tuple[SeriesLike, Rows]:
    """Return `x` and its rows, which are either all of `rows` or only the new dates of `frame`."""
    if len(x) != len(rows.dates):
        rows = rows.among(frame.index)
    has_default_index = hasattr(x, "iloc") and x.index.equals(pd.RangeIndex(len(rows.dates)))
    if has_default_index and rows.numbers is None and 0 not in rows.dates:
        x = x.set_axis(rows.dates)  # new dates are never numbered from zero
    return x, rows


def continuation(past: Returns, y: SeriesLike, **covariates: SeriesLike) -> Returns:
    """Return the observations of `y` that follow `past`. Any that overlap must agree with it."""
    old = past.frame
    supplied = _renamed(as_frame(y), list(old), "y")
    rows = rows_of(y)
    has_default_index = supplied.index.equals(pd.RangeIndex(len(supplied)))
    if has_default_index and (old.index.dtype.kind not in "iu" or not hasattr(y, "iloc")):
        supplied = _dated(supplied, old)
        rows = Rows(supplied.index, None)
    elif _kind(supplied.index) != _kind(old.index):
        raise DataError(
            f"The new data are indexed by {_kind(supplied.index)}, but the fit by "
            f"{_kind(old.index)}. Give both the same kind of index."
        )
    if getattr(old.index, "tz", None) is not None:
        supplied = supplied.tz_convert(old.index.tz)
        rows = rows._replace(dates=rows.dates.tz_convert(old.index.tz))
    arrivals.check_marked_unit(old, supplied)
    refuse_restated(old, supplied)
    refuse_moved_close(old, supplied)
    is_shared = supplied.index.isin(old.index)
    shared = supplied[is_shared]
    later = ~is_shared if _kind(old.index) == "labels" else supplied.index > old.index[-1]
    new = while_open(old, supplied[later])
    if len(new):
        overlaps = bool((shared.fillna(0) != 0).any(axis=None))
        arrivals.check_dates(old, new, overlaps=old.index[-1] in shared.index)
        arrivals.check_values(old, new, overlaps, getattr(y, "attrs", {}).get("near_zero", ""))
    elif not later.any() and len(supplied) < len(old):
        warn(
            f"No date is new: the last that was seen is {label(old.index[-1])}, and these end on "
            f"{label(supplied.index[-1])}. Nothing has changed.",
            DataWarning,
        )
    new_returns = with_regressors(new, past, covariates, rows)
    realized = covariates.get("realized")
    if past.realized is None:
        if realized is not None:
            raise SpecificationError("The model has no realized measure, so it takes no realized=.")
        return new_returns
    if realized is None:
        raise SpecificationError(
            f"Pass the realized variance of the {len(new)} new observations as realized=."
        )
    realized, rows = _on_new_dates(realized, new, rows)
    measure = measure_on(new, realized, rows)
    warn_if_mostly_missing(measure, new)
    repeated = as_frame(on_rows(realized, rows, "realized"), "realized")
    refuse_restated(past.realized, repeated.set_axis(past.realized.columns, axis="columns"))
    measures, returns = (pd.concat(x).iloc[:, 0] for x in ([past.realized, measure], [old, new]))
    check_realized(measures, returns, first=len(past))
    return replace(new_returns, realized=measure)


def _kind(index: pd.Index) -> str:
    if isinstance(index, pd.DatetimeIndex):
        return "dates" if index.tz is None else "dates with a time zone"
    if isinstance(index, pd.PeriodIndex):
        return f"periods of {index.freqstr}"
    return "numbers" if index.dtype.kind in "iuf" else "labels"


def _dated(given: pd.DataFrame, seen: pd.DataFrame) -> pd.DataFrame:
    """Assign dates to undated values, which either start with the whole sample or are all new."""
    rows = given.to_numpy()
    first = int(np.argmax(~np.isnan(rows).all(axis=1)))
    head = rows[first : first + len(seen)]
    exchange = seen.attrs.get("calendar")
    if head.shape == seen.shape and np.allclose(head, seen, atol=0, equal_nan=True):
        later = following(seen.index, len(rows) - first - len(seen), exchange)
        return given.iloc[first:].set_axis(seen.index.append(later))
    return given.set_axis(following(seen.index, len(rows), exchange))


def _renamed(frame: pd.DataFrame, names: list[str], stem: str) -> pd.DataFrame:
    """Return the columns `names`, matched by name, or by position if the columns are unnamed."""
    if set(names) <= set(frame):
        return frame[names]
    unnamed = default_names(stem, len(names))
    numbered = [str(i) for i in range(len(names))]
    if names == unnamed and set(frame) == set(numbered):  # the same columns, in another order
        return frame[numbered].set_axis(names, axis="columns")
    if list(frame) == unnamed and set(names) == set(numbered):
        return frame.set_axis(numbered, axis="columns")[names]
    if frame.shape[1] == len(names) and unnamed in (list(frame), names):
        return frame.set_axis(names, axis="columns")
    raise DataError(
        f"{stem} has the columns {', '.join(map(repr, frame))}, but the model was fitted to "
        f"{', '.join(map(repr, names))}."
    )
