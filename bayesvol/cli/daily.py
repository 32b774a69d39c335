"""The daily job: a saved fit and newer prices in, an up-to-date state out."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from bayesvol.cli.inputs import Data
from bayesvol.cli.output import say
from bayesvol.core.result import Result
from bayesvol.data.dates import label
from bayesvol.exceptions import DataError, SpecificationError
from bayesvol.families.loading import load
from bayesvol.forecasting.filtered import Filtered

_REVISION = 0.02  # in standard deviations: how far rounding of adjusted prices may move a return
_COMPARED = 250  # the last dates on which the file must agree with the state


def opened(saved: Path, save: Path | None) -> tuple[Filtered, Path]:
    """The state that `saved` gives, and the file in which to keep later ones.

    A fit is never written over, for a state does not hold its posterior.
    """
    result = load(saved)
    if not isinstance(result, Result):
        raise SpecificationError(f"{saved} is a backtest. Pass a saved fit or state.")
    if save is None:
        save = saved if result.state() is result else saved.with_suffix(".state.nc")
    return result.state(), save


def brought_up_to_date(start: Filtered, kept: Path, data: Data) -> tuple[Filtered, bool]:
    """The state after the files' last date, and whether it differs from the one that is `kept`."""
    values, covariates = data.apart(data.values())
    values = _like(start.data, values)
    y = _returns_like(start, values, data)
    resumed = _resumed(start, kept, y)
    state = resumed or start
    if (revised := _revision(state, y)) is not None:
        raise DataError(f"{revised} Pass the same prices, or fit the model again.")
    new = y[y.index > state.origin]
    if new.empty:
        say(f"Nothing is new since {label(state.origin)}.")
        return state, resumed is None
    are_prices = data.kind_of(values) == "prices"
    if values.index[0] <= state.origin:
        if state.unit is None and are_prices and y.index[0] > state.origin:
            raise DataError(
                "The fit does not record its returns' unit. Pass a few more of the prices that it "
                "has seen, so that the unit can be checked."
            )
        # The last old returns come too, which shows that no date lies between.
        new = pd.concat([state.data.iloc[-2:], new])
        new.attrs = y.attrs
    elif are_prices:
        raise DataError(
            f"The file has no price for {label(state.origin)}, the last date that was seen, so the "
            "next return is not known. Pass prices from that date on."
        )
    updated = state.update(new, **covariates)
    count = len(updated.returns) - len(state.returns)
    say(f"Took in {count} new return(s), to {label(updated.origin)}.")
    return updated, True


def _like(seen: pd.DataFrame, values: pd.DataFrame) -> pd.DataFrame:
    """Under the fit's names and zone. One series may have a new name, as its file may."""
    if set(seen) <= set(values):
        values = values[list(seen)]
    elif values.shape[1] == seen.shape[1] == 1:
        say(f"Took {values.columns[0]!r} as {seen.columns[0]!r}.")
        values = values.set_axis(list(seen), axis="columns")
    else:
        raise DataError(
            f"The fit is of {', '.join(map(repr, seen))}, but the file has "
            f"{', '.join(map(repr, values))}."
        )
    if not all(isinstance(frame.index, pd.DatetimeIndex) for frame in (seen, values)):
        raise DataError("To tell what is new, both the fit and the file need dates.")
    return values.tz_localize(seen.index.tz, ambiguous="NaT", nonexistent="NaT")


def _returns_like(state: Filtered, values: pd.DataFrame, data: Data) -> pd.DataFrame:
    """Made in the way that the fit's were. They are screened later, on the new dates alone."""
    made = state.data.attrs
    alike = replace(
        data,
        freq=data.freq or made.get("freq"),
        calendar=data.calendar or made.get("calendar"),
        drop_gaps=data.drop_gaps or made.get("gaps") == "drop",
        percent=data.percent if state.unit is None else state.unit == "percent",
        suspect="keep" if data.suspect == "warn" else data.suspect,
    )
    y = alike.returns(values)
    if data.suspect == "warn":
        y.attrs.pop("accepted", None)
    elif data.suspect == "keep":  # also what is only unusually large
        large = (y.abs() > 5 * state.data.std()).stack()
        y.attrs["accepted"] = [
            *y.attrs.get("accepted", ()),
            *(f"{name} {label(date)}" for date, name in large.index[large]),
        ]
    return y


def _resumed(start: Filtered, kept: Path, y: pd.DataFrame) -> Filtered | None:
    """Yesterday's state, unless it comes from another fit or from prices since corrected."""
    if not kept.exists():
        return None
    state: Filtered = load(kept)
    if not isinstance(state, Result) or state.state() is not state:
        raise SpecificationError(f"{kept} is not a state, so it is not written over.")
    if not state.shares_fit_with(start):
        say(f"{kept} comes from another fit, so the state starts again.")
        return None
    if (revised := _revision(state, y)) is not None and _revision(start, y) is None:
        say(f"{revised} The state starts again from the fit.")
        return None
    return state if len(state.returns) >= len(start.returns) else None


def _revision(state: Filtered, y: pd.DataFrame) -> str | None:
    """In words, the first recent return that the file now gives otherwise."""
    old = state.data.iloc[-_COMPARED:]
    now = y.reindex(old.index)
    # A median is not inflated by the very fault that may have been corrected.
    differs = ((now - old).abs() > _REVISION * 1.5 * old.abs().median()).stack()
    for date, name in differs.index[differs][:1]:
        return (
            f"The return of {name!r} on {label(date)} is now {now.at[date, name]:.4g}, but was "
            f"{old.at[date, name]:.4g}."
        )
    return None
