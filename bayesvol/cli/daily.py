"""The daily job, which updates a saved fit's filtered state with newer prices.

Every run filters from the end of the fit's sample, as loading a state would. The state file
supplies only the returns before today's file begins, and the number that have passed the checks on
new data. No run can therefore inherit a return that today's file contradicts.
"""

import hashlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import bayesvol as bv
from bayesvol.cli import history
from bayesvol.cli.inputs import Data
from bayesvol.cli.output import say
from bayesvol.cli.positions import Positions, file_named
from bayesvol.cli.today import Tables, Today, read_today
from bayesvol.data.dates import cell_key, label
from bayesvol.data.returns import Returns
from bayesvol.exceptions import collected, warn
from bayesvol.inference.filtering.filtered import Filtered, restated
from bayesvol.library.loading import Rewound, load_rewound
from bayesvol.results.locking import locked
from bayesvol.results.naming import listing
from bayesvol.results.writing import check_writable, hidden_beside, is_same_file, protecting

_LONGEST_WAIT = 600  # seconds
_LARGE = 5  # standard deviations: `--suspect keep` also accepts returns that are only this large
_OVERLAP = 2  # old returns passed with the new, which show that no date lies between
_MOST_NAMED = 5
_RECORD = "job"  # the key of the job's own record in the attributes of the state's data


class Job(NamedTuple):
    """The saved fit and state that one run of the daily job uses.

    Attributes
    ----------
    fit
        The state at the end of the fit's sample.
    stored
        The data that earlier runs have seen, from the start of that sample.
    path
        The state's file.
    is_resumed
        Whether `stored` came from that file.
    """

    fit: Filtered
    stored: Returns
    path: Path
    is_resumed: bool

    def save(self, state: Filtered) -> None:
        """Write the state. `opened` has checked that this overwrites no input but an old state."""
        with protecting({}):
            state.save(self.path)
        say(f"Saved {self.path}")


@contextmanager
def opened(saved: Path, save: Path | None, output: Path | None) -> Iterator[Job]:
    """Load the fit and any earlier state, and lock that state for the duration of the block.

    A fit is never overwritten, because a state does not hold its posterior.
    """
    loaded = load_rewound(saved)
    if loaded is None:
        raise bv.SpecificationError(f"{saved} is a backtest. Pass a saved fit or state.")
    path = save or (saved if loaded.is_state else saved.with_suffix(".state.nc"))
    is_own_state = loaded.is_state and is_same_file(path, saved)
    check_writable(output, None if is_own_state else save)
    with ExitStack() as stack:
        lock = hidden_beside(path, "job.lock")
        try:
            stack.enter_context(locked(lock, timeout=0))
        except TimeoutError:
            say(f"Waiting for another job, which is updating {path}.")
            try:
                stack.enter_context(locked(lock, _LONGEST_WAIT))
            except TimeoutError:
                raise TimeoutError(
                    f"Another job has held {path} for {_LONGEST_WAIT} seconds. Run this one again "
                    "once that has ended."
                ) from None
        earlier = _earlier_state(path, loaded.start)
        if earlier is not None and (is_own_state or len(earlier.returns) >= len(loaded.returns)):
            yield Job(loaded.start, earlier.returns, path, True)
        else:
            yield Job(loaded.start, loaded.returns, path, False)


def brought_up_to_date(
    job: Job, data: Data, rewind: bool, positions: Positions
) -> tuple[Filtered, bool, list[str]]:
    """Filter from the fit to the last return of the files. `rewind` lets the state go back.

    The files may lack the series in which there are no `positions`.
    Return the new state, whether to save it, and the findings to report.
    """
    fit = job.fit
    stored = job.stored
    fitted = len(fit.returns)
    record = stored.frame.attrs.get(_RECORD, {})
    today = read_today(data, fit, stored, positions)
    _check_reaches_fit(today, fit, data.until)
    sample, restatement = history.restated_sample(today, stored.rows(slice(fitted)))
    if not sample.frame.equals(fit.returns.frame):
        job = job._replace(fit=restated(fit, sample))
    remembered, adjustments = history.remembered_part(today, fit, stored, record.get("closes", {}))
    y, covariates = history.joined(remembered, today, fit.origin)

    def is_behind(dates: pd.Index) -> bool:
        """Return whether the file is older than the state.

        A file with as many returns as the state is not older: it has corrected a date.
        """
        later = dates[fitted:]
        return not rewind and len(y) < len(later) and today.last_date < later[-1]

    if is_behind(asked := stored.frame.loc[: data.until].index):
        raise bv.DataError(
            f"The file ends on {label(today.last_date)}, but the state has reached "
            f"{label(asked[-1])}. If this is an old file, pass the latest. If the later rows were "
            "wrong, pass --rewind."
        )
    unchanged, revision = history.first_change(stored, fitted, y, covariates, today.rounding)
    if revision:
        say(revision := f"{revision} The state starts again from the fit.")
    passed = min(unchanged, record.get("passed", unchanged))
    # A file of returns alone may begin after the last known date, and have skipped some.
    is_detached = not today.are_prices and today.y.index[0] > fit.origin
    restart = len(remembered) if is_detached else None
    state, has_passed = _filtered(job, y, covariates, passed, restart, data.suspect)
    state.returns.frame.attrs[_RECORD] = {
        "passed": len(y) if has_passed else passed,
        "closes": today.closes_on(state.returns.index[-1]),
    }
    findings = [*today.notes, *adjustments, *_missing_quotes(today, stored, state)]
    for finding in findings:
        say(finding)
    findings += filter(None, [_explain_restatement(restatement, fit), revision])
    findings += _explain_early_origin(today, state, data.suspect)
    if job.is_resumed and is_behind(stored.index):
        say(f"{job.path} has reached {label(stored.index[-1])}, and is left as it is.")
        return state, False, findings
    if count := len(y.index.difference(stored.index)):
        say(f"Took in {count} new return(s), to {label(state.origin)}.")
    elif not (revision or restatement) and len(state.returns) == len(stored):
        say(f"Nothing is new since {label(state.origin)}.")
    return state, not (job.is_resumed and _are_equal(state.returns, stored)), findings


def inputs_of(
    job: Job, saved: str, files: list[str], positions: Positions, seed: int
) -> dict[str, Any]:
    """Return a record of a run's inputs, with the SHA-256 digest of each data file."""
    named = [*map(Path, files), *map(file_named, (positions.weights, positions.holdings))]
    paths = [path for path in [*named, positions.ahead] if path and path.is_file()]
    options = {name: x for name, x in vars(positions).items() if x is not None}
    return {
        "fit": saved,
        "model": job.fit.title,
        "fitted_to": label(job.fit.origin),
        "files": {str(path): hashlib.sha256(path.read_bytes()).hexdigest() for path in paths},
        **{name: str(x) if isinstance(x, Path) else x for name, x in options.items()},
        "seed": seed,
        "version": bv.__version__,  # type: ignore[attr-defined]
    }


def _missing_quotes(today: Today, stored: Returns, state: Filtered) -> list[str]:
    """Return a sentence on the series that have no return on the last date or on a new one."""
    new = state.data.iloc[min(len(stored), len(state.returns) - 1) :]
    missing = new[[name for name in new if name in today.values]].isna()
    cells = [
        f"{name!r} on {label(column.idxmax())}" + " and later" * bool(column.sum() > 1)
        for name, column in missing.items()
        if column.any()
    ]
    if not cells:
        return []
    if len(cells) > _MOST_NAMED:
        cells[_MOST_NAMED:] = [f"{len(cells) - _MOST_NAMED} more series"]
    sentence = f"There is no return of {listing(cells)}, so the model carries on without it."
    if today.options.span_gaps and today.are_prices:
        sentence += " The next return runs from the last price."
    elif today.are_prices and today.values.loc[stored.index[-1] :].isna().any(axis=None):
        sentence += " The move across the gap is lost; to keep it, pass --span-gaps."
    return [sentence]


def _explain_restatement(restatement: str, fit: Filtered) -> str:
    if not restatement:
        return ""
    if fit.model.family.traits.latent_paths:
        sentence = f"{restatement} The fit's latent volatility cannot follow that, so refit soon."
        warn(sentence, bv.DataWarning)
    else:
        say(sentence := f"{restatement} The volatility is recomputed, at the same parameters.")
    return sentence


def _earlier_state(path: Path, fit: Filtered) -> Rewound | None:
    """Return the state that an earlier run saved, unless it comes from another fit."""
    if not path.exists():
        return None
    try:
        earlier = load_rewound(path) if path.is_file() else None
    except bv.FormatError as error:
        raise bv.FormatError(
            f"{error} It is not overwritten. To start again from the fit, delete it."
        ) from error
    if earlier is None or not earlier.is_state:
        raise bv.SpecificationError(f"{path} is not a state, so it is not overwritten.")
    if not earlier.start.shares_fit_with(fit):
        say(f"{path} comes from another fit, so the state starts again.")
        return None
    return earlier


def _check_reaches_fit(today: Today, fit: Filtered, until: str | None) -> None:
    if today.last_date >= fit.origin:
        return
    if len(fit.returns.frame.loc[:until]) < len(fit.returns):
        raise bv.SpecificationError(
            f"The fit has seen the data up to {label(fit.origin)}, so it cannot give the risk as "
            f"of {until}. Fit the model with --until {until}."
        )
    warn(
        f"The file ends on {label(today.last_date)}, before the fit's last date, so the risk is as "
        f"of {label(fit.origin)}. Pass the latest file, or fit the model again.",
        bv.DataWarning,
    )


def _filtered(
    job: Job, y: pd.DataFrame, covariates: Tables, passed: int, restart: int | None, suspect: str
) -> tuple[Filtered, bool]:
    """Update the fit with `y`; return the state, and whether all of `y` passed the data checks.

    The first `passed` rows passed them in an earlier run. `restart` is the position of any row that
    is not known to follow the one before it directly.
    """
    state = job.fit
    has_passed = True
    accepted = {*y.attrs.get("accepted", ())}
    if suspect == "keep":
        large = (y.abs() > _LARGE * state.data.std()).stack()
        accepted |= {cell_key(name, date) for date, name in large.index[large]}
    earlier = {*job.stored.frame.attrs.get("accepted", ())}
    for begin, end in pairwise(sorted({0, passed, restart or 0, len(y)})):
        new = y.iloc[begin:end]
        tables: dict[str, Any] = {name: x.iloc[begin:end] for name, x in covariates.items()}
        if begin != restart:
            new = pd.concat([state.data.iloc[-_OVERLAP:], new])
        new.attrs = y.attrs | {"accepted": sorted(earlier if end <= passed else accepted)}
        with collected() as caught:
            state = state.update(new, **tables)
        for warning in caught:
            is_on_data = isinstance(warning, bv.DataWarning)
            if end > passed if is_on_data else end == len(y):
                warn(str(warning), type(warning))
                has_passed &= not is_on_data
    return state, has_passed or suspect == "keep"


def _explain_early_origin(today: Today, state: Filtered, suspect: str) -> list[str]:
    """Explain why the state ends before the file does, if that is so."""
    if today.last_date <= state.origin:
        return []
    later = today.values[today.values.index > state.origin].dropna(how="all")
    empty = today.values.loc[state.origin :].isna()
    partly_empty = later.isna() if later.isna().any(axis=None) else empty
    missing = [
        f"{name!r} has no value on {label(column.idxmax())}"
        for name, column in partly_empty.items()
        if column.any()
    ]
    cause = "its last return is a gap"
    sentence = (
        f"The file runs to {label(today.last_date)}, but the risk is as of {label(state.origin)}, "
        f"because {', and '.join(missing[:3]) or cause}."
    )
    if suspect == "gap" and not missing:  # the user asked for that gap
        say(sentence)
    else:
        warn(f"{sentence} Complete the file, or fit the series that have prices.", bv.DataWarning)
    return [sentence]


def _are_equal(new: Returns, old: Returns) -> bool:
    return (
        new.frame.equals(old.frame)
        and new.frame.attrs[_RECORD] == old.frame.attrs.get(_RECORD)
        and all(table.equals(old.covariates[name]) for name, table in new.covariates.items())
    )
