"""Checks of new returns against the earlier ones, effective from the first new row."""

import numpy as np
import pandas as pd

from bayesvol.data.calendars import exchanges, trading
from bayesvol.data.calendars.future import RECENT, as_written_dates, following
from bayesvol.data.dates import cell_key, label
from bayesvol.data.screening.suspects import MISSING, unaccepted, warn_of
from bayesvol.data.units import is_as_marked, typical_size, unit_of
from bayesvol.exceptions import DataError, DataWarning, warn

_RECENT_WINDOW = 20  # observations that estimate the current size of returns
_TOO_LARGE = 10  # standard deviations
_TOO_SMALL = 1 / 20  # a fraction of the typical absolute return
_FEWEST_FOR_A_PATTERN = 3


def check_marked_unit(seen: pd.DataFrame, given: pd.DataFrame) -> None:
    """Reject new returns that `bv.returns` computed in a different unit from the fitted ones."""
    old = unit_of(seen)
    new = unit_of(given)
    if old and new and old != new and is_as_marked(given):
        raise DataError(
            f"The new returns are in {new}, but the fit's are in {old}. Make them with "
            f"bv.returns(prices, percent={old == 'percent'})."
        )


def check_values(seen: pd.DataFrame, new: pd.DataFrame, overlaps: bool, near_zero: str) -> None:
    """Warn of prices, a change of unit, a repeated value, or any finding of `bv.screen`.

    Parameters
    ----------
    overlaps
        Whether the new returns came with old ones that agree, which confirms their unit.
    near_zero
        The small returns that `bv.returns` listed in the `attrs` of the new ones.
    """
    recent = pd.concat([seen.iloc[-RECENT:], new])
    accepted = new.attrs.get("accepted", ())
    recent.attrs = seen.attrs | {"accepted": accepted}
    first = len(recent) - len(new)
    suspects = [suspect for suspect in unaccepted(recent) if max(suspect.spoilt) >= first]
    suspects = [s for s in suspects if s.kind != MISSING or overlaps or s.spoilt != [first]]
    for name in new:
        old = seen[name].dropna()
        values = new[name].dropna()
        values = values[[cell_key(name, date) not in accepted for date in values.index]]
        if values.empty or len(old) < 2:
            continue
        warning = None
        if not (overlaps and any(suspect.series == name for suspect in suspects)):
            warning = _too_large(old, values) or _like_prices(old, values)
        if not overlaps:
            warning = warning or _repeated(old, values)
        if not overlaps and not is_as_marked(new):
            warning = warning or _too_small(old, values, near_zero) or _marked_otherwise(seen, new)
        if warning:
            warn(f"{name!r} {warning}", DataWarning)
            suspects = [suspect for suspect in suspects if suspect.series != name]
    warn_of(suspects)


def check_dates(seen: pd.DataFrame, new: pd.DataFrame, overlaps: bool) -> None:
    """Reject a repeated day, and warn of a skipped date.

    `overlaps` is True if the new data include the last old date, which shows that their source has
    no date between that one and the first new one.
    """
    if len(seen) < 2 or isinstance(seen.index[-1], str):
        return
    exchange = seen.attrs.get("calendar")
    last = seen.index[-1]
    first = new.index[0]
    index = seen.index.append(new.index)
    integer_dates = as_written_dates(seen.index) and as_written_dates(index)
    dates = trading.local(integer_dates[0] if integer_dates and len(new) < RECENT else index)
    if dates is None:
        skipped = None if overlaps else _skipped_number(seen.index, first)
    else:
        old = dates[: -len(new)]
        later = dates[-len(new) :]
        if not trading.is_intraday(old) and later[0].normalize() == old[-1].normalize():
            raise DataError(
                f"{label(first)} is the same day as the last that was seen, {label(last)}. Pass "
                "later days only."
            )
        skipped = None
        if exchange and trading.is_daily_or_finer(old):
            sessions = exchanges.known_sessions(exchange, old[-1], later[-1])
            skipped = next(iter(sessions.difference(dates.normalize())), None)
        if skipped is None and not overlaps:
            skipped = _skipped_date(old, later[0], exchange)
    if skipped is not None:
        advice = " If the market was closed, pass the last old return with the new."
        warn(
            f"The new data jump over {label(skipped)}, and the dates on either side are taken as "
            f"one period apart. Pass the dates between them too.{'' if exchange else advice}",
            DataWarning,
        )


def _too_large(old: pd.Series, new: pd.Series) -> str | None:
    values = pd.Series(np.concatenate([old.iloc[-_RECENT_WINDOW:], new])) - old.median()
    recent_sd = (values**2).rolling(_RECENT_WINDOW, min_periods=1).mean().shift() ** 0.5
    sds = (values.abs() / recent_sd.clip(lower=old.std())).to_numpy()[-len(new) :]
    if not (sds > _TOO_LARGE).any():
        return None
    t = int(np.argmax(sds > _TOO_LARGE))
    return (
        f"is {new.iloc[t]:.6g} on {label(new.index[t])}, which is {sds[t]:,.0f} times the size of "
        "a usual return. Check that it is not a price, a return in another unit, or an error."
    )


def _like_prices(old: pd.Series, new: pd.Series) -> str | None:
    """Return a warning if the values look like prices, or None.

    This detects prices such as exchange rates, which are no larger than returns in percent.
    """
    is_level = (old > 0).all()
    if is_level or len(new) < _FEWEST_FOR_A_PATTERN or new.min() <= 0:
        return None
    if new.diff().abs().mean() > 0.02 * new.mean():
        return None
    return (
        f"looks like prices from {label(new.index[0])} on: it is always positive and each value "
        "is close to the last. Pass bv.returns(prices)."
    )


def _too_small(old: pd.Series, new: pd.Series, near_zero: str) -> str | None:
    sizes = new[new != 0].abs()
    if sizes.empty or all(f"{size:.6g}" in near_zero.split() for size in sizes):
        return None
    usual = typical_size(old)
    ratio = sizes.median() / np.clip(typical_size(old.iloc[-_RECENT_WINDOW:]), usual, 2 * usual)
    is_in_decimals = unit_of(old) == "decimal"  # no smaller unit is in use
    if ratio >= _TOO_SMALL or (is_in_decimals and len(sizes) < _FEWEST_FOR_A_PATTERN):
        return None
    return (
        f"is {new[sizes.index[0]]:.3g} on {label(sizes.index[0])}, and its new values are about "
        f"{ratio:.2g} times the size of the old. Check their unit: are they in decimals, and the "
        "old in percent?"
    )


def _marked_otherwise(seen: pd.DataFrame, new: pd.DataFrame) -> str | None:
    old = unit_of(seen)
    marked = unit_of(new)
    if old and marked and old != marked:
        return f"was made in {marked}, but the fit's returns are in {old}. Check their unit."
    return None


def _repeated(old: pd.Series, new: pd.Series) -> str | None:
    """Return a warning if the first new value equals the last old one, or None.

    Rounded data repeat by chance, so there is no warning if the old values often repeat.
    """
    if new.iloc[0] != old.iloc[-1] or new.iloc[0] == 0 or old.duplicated().mean() > 0.1:
        return None
    return (
        f"has the same value on {label(new.index[0])} as on {label(old.index[-1])}. Check that "
        "the same date has not been passed twice."
    )


def _skipped_number(seen: pd.Index, first: object) -> object:
    expected = following(seen, 1)[0]
    is_regular = np.ptp(np.diff(seen[-RECENT:])) < 1e-9
    return expected if is_regular and first > expected + 1e-9 else None


def _skipped_date(
    old: pd.DatetimeIndex, first: pd.Timestamp, exchange: str | None
) -> pd.Timestamp | None:
    """Return the first date before `first` that the calendar of `old` implies, or None."""
    if not trading.is_daily_or_finer(old):  # a period's last trading day may come sooner
        expected = following(old, 1)[0]
        return expected if first - expected > trading.spacing(old) / 2 * trading.DAY else None
    if not trading.is_intraday(old):
        first = first.normalize()
    for date in following(old, RECENT, exchange):
        if date >= first:
            return None
        if exchange or not trading.is_usual_holiday(date.normalize(), old):
            return date
    return None
