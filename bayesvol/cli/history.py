"""Reconciliation of today's data file with the returns that a fit and its saved state hold."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import bayesvol as bv
from bayesvol.cli.today import Tables, Today
from bayesvol.data.covariates import COVARIATES, REGRESSORS
from bayesvol.data.dates import cell_key, label
from bayesvol.data.returns import Returns
from bayesvol.exceptions import DataError

_ROUNDING = 0.03  # tolerance for rounded adjusted prices, relative to the median absolute return
_MOST_ROUNDING = 0.25  # the same, for low prices in cents
_RELATIVE_TOLERANCE = 1e-6
_COMPARED = 250  # the last observations of the fit, with which the file must agree
_MOST_RESTATED = 0.05  # the share of a series' compared returns; beyond it, the data are others
# One price cannot distinguish a dividend from a correction, so only a small one is assumed.
_LARGEST_DIVIDEND = 0.015  # as a share of the price: a quarter of a high annual yield
_DEFAULT_NAME = re.compile(r"x\d*|realized( variance)?")


def restated_sample(today: Today, fitted: Returns) -> tuple[Returns, str]:
    """Return the estimation sample with the file's corrections, and a sentence on them, if any.

    A `DataError` is raised if a covariate differs, or so many returns that the data must be others.
    """
    recent = fitted.rows(slice(-_COMPARED, None))
    sentence = ""
    frame = fitted.frame.copy()
    for content, old, new in _pairs(recent, today.y, today.covariates):
        new = new.reindex(old.index)
        is_known = new.notna() & old.notna()  # a gap in either is ignored, unless returns span it
        if content == "return" and today.are_prices and old.attrs.get("gaps") == "span":
            new, is_known = _on_fitted_dates(old, today)
        compared = is_known.sum()
        new = new.where(is_known, old)
        differs = _differences(old, new, old, today.rounding if content == "return" else 0.0)
        if not differs.any():
            continue
        _, sentence = _first_revision(content, old, new, differs)
        most = np.minimum(np.maximum(_MOST_RESTATED * compared, 2), 0.75 * compared.clip(lower=3))
        if content != "return" or (differs.sum(axis=0) > most).any():
            raise DataError(f"{sentence} Pass the same data, or fit the model again.")
        frame.iloc[-len(old) :] = old.mask(differs, new).to_numpy()
        if others := differs.sum() - 1:
            sentence += f" {others} more of the fit's returns changed too."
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
        difference = first_change(
            stored, len(fit.returns) + count, today.y.iloc[:1], {}, today.rounding
        )[1]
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
    stored: Returns, first: int, y: pd.DataFrame, covariates: Tables, rounding: np.ndarray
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
        new = new.reindex(shared.index)
        differs = _differences(shared, new, table, rounding if content == "return" else 0.0)
        if differs.any():
            count, sentence = _first_revision(content, shared, new, differs)
    return count, sentence


def _columns_like(table: pd.DataFrame, old: pd.DataFrame | None) -> pd.DataFrame | None:
    """Return a stored covariate under the file's names, or None if they cannot be matched."""
    if old is None or set(old) <= set(table):
        return old
    is_unnamed = any(all(map(_DEFAULT_NAME.fullmatch, names)) for names in (old, table))
    if is_unnamed and old.shape[1] == table.shape[1]:
        return old.set_axis(list(table), axis="columns")
    return None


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
    content: str, old: pd.DataFrame, new: pd.DataFrame, differs: np.ndarray
) -> tuple[int, str]:
    """Return the position of the first row in which two aligned tables differ, and a sentence."""
    row, column = np.argwhere(differs)[0]
    return int(row), (
        f"The {content} of {old.columns[column]!r} on {label(old.index[row])} is now "
        f"{_shown(new.iat[row, column])}, but was {_shown(old.iat[row, column])}."
    )


def _differences(
    old: pd.DataFrame, new: pd.DataFrame, usual: pd.DataFrame, slack: Any
) -> np.ndarray:
    """Return a mask of the cells in which two aligned tables differ by more than rounding."""
    # The median is robust to the very data error that may have been corrected.
    typical = usual.iloc[-_COMPARED:].abs().median().fillna(0).to_numpy()
    tolerance = np.clip(slack, _ROUNDING * typical, _MOST_ROUNDING * typical)
    return ~np.isclose(new.to_numpy(), old.to_numpy(), _RELATIVE_TOLERANCE, tolerance, True)


def _on_fitted_dates(old: pd.DataFrame, today: Today) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return today's spanned returns on the dates of `old`, and a mask of those that it determines.

    A quote that was delivered late or withdrawn moves a return to another date. The return of a
    date that `old` lacks joins the next one, and a date that has lost every quote has no move.
    """
    y = today.y.loc[old.index[0] : old.index[-1]]
    new = y.groupby(old.index[old.index.searchsorted(y.index)]).sum(min_count=1).reindex(old.index)
    is_known = pd.DataFrame(False, old.index, old.columns)
    masked = {*old.attrs.get("masked", ()), *today.y.attrs.get("masked", ())}
    for name in old:
        if name in today.values and (first := today.closes[name].first_valid_index()) is not None:
            is_masked = [cell_key(name, date) in masked for date in old.index]
            is_covered = (old.index > first) & (old.index <= today.y.index[-1])
            is_known[name] = is_covered & ~np.array(is_masked)
    is_empty = new.isna().all(axis="columns")
    new.loc[is_empty] = 0 * old.loc[is_empty]
    return new, is_known


def _shown(value: Any) -> str:
    return "missing" if np.isnan(value) else f"{value:.4g}"
