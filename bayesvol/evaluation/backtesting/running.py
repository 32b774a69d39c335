"""Rolling and expanding-window backtests of one or more models."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import platformdirs
import xarray as xr

from bayesvol import budgets
from bayesvol.backend import parallel
from bayesvol.backend.jit import Floats
from bayesvol.data.calendars.ragged import closed_cells
from bayesvol.data.dates import label
from bayesvol.data.frames import SeriesLike, rows_of
from bayesvol.data.returns import FEWEST_OBSERVATIONS, as_returns
from bayesvol.data.variance_data import with_variance_data
from bayesvol.evaluation.backtesting import fitters
from bayesvol.evaluation.backtesting.backtest import Backtest
from bayesvol.evaluation.backtesting.backtest_file import dates_of
from bayesvol.evaluation.backtesting.batches import in_batches
from bayesvol.evaluation.backtesting.carrying import carried_forward
from bayesvol.evaluation.backtesting.known_ahead import treatment_of
from bayesvol.evaluation.backtesting.losses import qlike, summed_proxy
from bayesvol.evaluation.backtesting.scoring import Question
from bayesvol.evaluation.backtesting.windows import (
    Outcome,
    Window,
    error_of,
    report_trouble,
    run_all,
    seed_at,
    spans,
)
from bayesvol.exceptions import DataError, SpecificationError
from bayesvol.model.checks import checked_data
from bayesvol.options import flag, whole
from bayesvol.portfolio.positions import Book, ReturnKind, Weights, book_of
from bayesvol.portfolio.risk import levels_of
from bayesvol.results.writing import expanded, make_folder


def backtest(
    model: Any,
    y: SeriesLike,
    *,
    x: SeriesLike = None,
    variance_x: SeriesLike = None,
    realized: SeriesLike = None,
    proxy: SeriesLike = None,
    window: int | None = None,
    start: Any = None,
    refit: int | None = None,
    horizon: int = 1,
    level: float | Sequence[float] = (0.95, 0.99),
    weights: Weights = None,
    value: float | None = None,
    holdings: Weights = None,
    given: ReturnKind | None = None,
    known_ahead: bool | str | Sequence[str] | None = None,
    carry_forward: bool = True,
    particles: int = budgets.FILTER_PARTICLES,
    seed: int = 0,
    checkpoint: str | PathLike[str] | None = None,
    executor: parallel.Executor = None,
    progress: bool = True,
    **options: Any,
) -> Backtest:
    """Forecast each observation from earlier ones, and score the forecasts.

    Between refits, each new return is incorporated by filtering, as in `fit.update`.

    Parameters
    ----------
    model
        A model, a function such as `bv.classical.garch`, or a list or dict of these.
    y
        Returns, in any unit, with a column for each series.
    x
        Regressors of the mean, one column each, for the families that take them.
    variance_x
        Regressors of the variance, for the families that take them.
    realized
        A realized variance, in the square of the unit of `y`, for those models that take one.
    proxy
        An estimate of each period's variance, such as a realized variance, against which QLIKE then
        scores the forecasts in place of the squared return. It is summed over the horizon. It needs
        a column for each series, or one for the portfolio. No model sees it.
    window
        The number of observations in each fit. By default the window expands to use all earlier
        observations.
    start
        The first date to forecast, or its position (from the end, if negative). By default it
        follows the first window, or the first half of the data.
    refit
        The number of observations between refits; by default a tenth of the first fit's sample.
    horizon
        The number of returns that each forecast sums. A forecast is dated at the last of them. One
        is made from every date, so multi-step forecasts overlap, and the tests allow for that.
    level, weights, value, holdings, given
        The confidence levels and the portfolio for the VaR and expected shortfall, as in `bv.risk`.
        `weights` or `holdings` may be a table by date. Each row then gives the positions at that
        date's close, which are held until the next row and over each forecast's horizon. For
        positions in money, every result except the log score refers to their profit and loss.
    known_ahead
        The names of the regressors whose later rows are known at the origin, such as calendar
        dummies; True names them all. A multi-step forecast holds every other regressor at the row
        of its first step, which must be known at the origin, as a lagged value is.
    carry_forward
        Whether the last successful fit makes the forecasts of a window that fails. If False they
        are NaN.
    particles
        The number of particles with which latent states are filtered between refits.
    seed
        The random seed of the fits and the filters.
    checkpoint
        A folder in which to save each finished window, so that repeating the call resumes the run.
        By default they are kept in the user's cache until the run ends.
    executor
        A number of cores, a `concurrent.futures` executor or a Dask client; by default every core.
        One-step backtests of classical GARCH(1,1) and GJR are quickest in this process, so they use
        it only for windows that give a warning.
    progress
        Whether to show a progress bar.
    options
        Keyword arguments of `model.fit`, for the Bayesian models.

    Returns
    -------
    Backtest
        Each date's forecast and scores, in the unit of `y` or in money, with their tests.

    Examples
    --------
    >>> y = bv.datasets.load("sp500").loc["2017":]
    >>> run = bv.backtest(bv.classical.garch, y, start=-100, refit=50, progress=False)
    >>> run.forecasts.sizes["target"], len(run.windows)
    (100, 2)
    """
    named = fitters.by_name(model, options)
    returns = as_returns(y, series=None, x=x)
    variance_data = {"variance_x": variance_x, "realized": realized}
    returns = with_variance_data(returns, rows_of(y), variance_data)
    if realized is not None:
        fitters.check_some_take_realized(named.values())
    without_realized = replace(returns, realized=None)
    data = {
        name: returns if fitters.takes_realized(f) else without_realized
        for name, f in named.items()
    }
    for name, fitter in named.items():
        fitters.check_covariates(fitter, data[name].covariates)
        if fitters.is_model(fitter):
            checked_data(fitter, returns.frame, **data[name].covariates)
    longest = len(returns) - 1
    length = None if window is None else whole("window", window, FEWEST_OBSERVATIONS, longest)
    first = first_target(returns.index, length if start is None else start)
    if length is not None and first < length:
        raise SpecificationError(
            f"Only {first} observations precede start={start!r}, which is too few for "
            f"window={length}."
        )
    refit_interval = max((length or first) // 10, 1) if refit is None else whole("refit", refit, 1)
    book = book_of(returns.frame, weights, value, holdings, given)
    horizon = whole("horizon", horizon, 1, len(returns) - first)
    is_held, treatment = treatment_of(returns, known_ahead, horizon)
    if book.by_date is not None and book.by_date.iloc[first - 1].isna().any():
        raise DataError(
            f"The positions begin on {label(book.by_date.first_valid_index())}, after the first "
            f"forecast's origin, {label(returns.index[first - 1])}. Pass a later start=."
        )
    is_closed = closed_cells(returns.frame)
    closed = pd.DataFrame(is_closed, returns.index, returns.names) if is_closed.any() else None
    question = Question(book, levels_of(level), horizon, is_held, closed)
    targets = None
    if proxy is not None:
        targets = summed_proxy(proxy, returns, rows_of(y), book, first, horizon)
    is_carried = flag("carry_forward", carry_forward)
    particles = whole("particles", particles, 1)
    seed = whole("seed", seed)
    schedule = spans(first, len(returns) - horizon + 1, refit_interval, length)
    windows = [
        Window(
            name=name,
            fitter=fitter,
            returns=data[name].rows(slice(begin, end + horizon - 1)),
            size=split - begin,
            seed=seed_at(seed, split),
            options=options,
            question=question,
            particles=particles,
        )
        for begin, split, end in schedule
        for name, fitter in named.items()
    ]
    folder = _folder(checkpoint, named)
    if executor is None and horizon == 1 and all(map(fitters.quick_model, named.values())):
        executor = 1
    title = "Windows" if progress else None
    is_kept = checkpoint is not None
    run = partial(run_all, folder=folder, executor=executor, progress=title, is_kept=is_kept)
    batched = {name: in_batches(f, data[name], schedule, question) for name, f in named.items()}
    ready = [batched[name].get(span) for span in schedule for name in named]
    results = run(windows, ready=ready)
    replacements = carried_forward(windows, results, run) if is_carried else []
    if folder is not None and not is_kept:
        unbatched = [w for w, outcome in zip(windows, ready, strict=True) if outcome is None]
        for job in unbatched + [w for _, w, _ in replacements]:
            with suppress(OSError):
                (folder / f"{job.key}.npz").unlink()
    if all(isinstance(result, Exception) for result in results):
        raise results[0]  # type: ignore[misc]
    carried = np.zeros(len(windows), int)
    done = [(w, r) for w, r in zip(windows, results, strict=True) if isinstance(r, Outcome)]
    for failed, replacement, outcome in replacements:
        carried[failed] += outcome.facts["made"]
        done.append((replacement, outcome))
    report_trouble(windows, results, int(carried.sum()))
    observed = returns.frame.iloc[first - 1 :]
    forecasts, tables = _forecasts(observed, list(named), question, done)
    if targets is not None:
        forecasts["proxy"] = ("target", "series"), targets
    forecasts["qlike"] = qlike(forecasts)
    forecasts.attrs = {"unit": book.unit, "regressors": treatment}
    table = _table(windows, results).assign(carried=carried)
    settings = {
        **_recorded_book(book, returns.names),
        "window": length,
        "refit": refit_interval,
        "seed": seed,
        "particles": particles,
        "carry_forward": is_carried,
        "options": {name: repr(option) for name, option in options.items()},
    }
    return Backtest(forecasts, table, observed, tables, horizon, settings=settings)


def _recorded_book(book: Book, names: Sequence[str]) -> dict[str, Any]:
    """Return the non-zero positions and the definition of a return, in a form that JSON keeps."""
    positions = {
        portfolio: {name: float(x) for name, x in zip(names, held, strict=True) if x}
        for portfolio, held in book.portfolios.items()
    }
    given = None
    if (convention := book.convention) is not None:
        given = "simple" if convention.is_simple else "log"
        given += "" if convention.decimals == 1 else "-percent"
    changes = {} if book.by_date is None else {"positions_change": True}
    return {"positions": positions, "given": given, **changes}


def first_target(index: pd.Index, start: Any) -> int:
    """Return the position of the first observation to forecast."""
    if start is None:
        first = len(index) // 2
    elif isinstance(start, Integral):
        first = int(start) + len(index) if int(start) < 0 else int(start)
        if first >= len(index) and index.dtype.kind in "iu":  # a date written as 202001, say
            first = int(index.searchsorted(start))
    else:
        try:
            first = index.slice_indexer(start).start if index.dtype.kind not in "iuf" else -1
        except (KeyError, TypeError, ValueError):
            first = -1
    if not FEWEST_OBSERVATIONS <= first < len(index):
        raise SpecificationError(
            f"start={start!r} must be a date or a position that leaves at least "
            f"{FEWEST_OBSERVATIONS} observations before it. The data have {len(index)}, from "
            f"{label(index[0])} to {label(index[-1])}."
        )
    return int(first)


def _folder(
    checkpoint: str | PathLike[str] | None, named: dict[Any, fitters.Fitter]
) -> Path | None:
    if checkpoint is None:
        with suppress(OSError):  # a run without a cache can still finish
            return platformdirs.user_cache_path(
                "bayesvol", appauthor=False, version="windows", ensure_exists=True
            )
        return None
    if custom := [name for name, fitter in named.items() if fitters.identity(fitter) is None]:
        raise SpecificationError(
            f"{custom[0]!r} is a class or function of your own, so a checkpoint could not detect "
            "a change in its code. Use functools.partial on a function of bv.classical, or omit "
            "checkpoint=."
        )
    with suppress(OSError):  # `run_all` warns if it cannot write there
        make_folder(checkpoint)
    return expanded(checkpoint)


def _forecasts(
    data: pd.DataFrame, models: list[Any], question: Question, done: list[tuple[Window, Outcome]]
) -> tuple[xr.Dataset, Floats]:
    """Return the forecasts, and the tables of their cdfs. Later outcomes replace earlier ones.

    The `data` begin at the first origin.
    """
    book, levels, horizon, *_ = question
    dates = dates_of(data, horizon)
    sizes = len(models), len(dates["target"])
    template = done[0][1].arrays
    arrays = {name: np.full((*sizes, *x.shape[1:]), np.nan) for name, x in template.items()}
    for window, outcome in done:
        offset = data.index.get_loc(window.returns.index[window.size + window.skipped]) - 1
        for name, values in outcome.arrays.items():
            arrays[name][models.index(window.name), offset : offset + len(values)] = values
    tables = arrays.pop("tails")
    dims = "model", "target", "series", "level"
    names = list(map(str, models))
    coords = {"model": names, **dates, "series": list(book.portfolios), "level": levels}
    forecasts = xr.Dataset({name: (dims[: x.ndim], x) for name, x in arrays.items()}, coords)
    forecasts["realised"] = dims[1:3], question.realised(data.iloc[1:])
    return forecasts, tables


def _table(windows: Sequence[Window], results: Sequence[Outcome | Exception]) -> pd.DataFrame:
    rows = [
        {
            "model": str(w.name),
            "origin": w.returns.index[w.size - 1],
            "fitted": w.size,
            "forecast": w.count,
            **(r.facts if isinstance(r, Outcome) else {"converged": False, "error": error_of(r)}),
        }
        for w, r in zip(windows, results, strict=True)
    ]
    table = pd.DataFrame(rows).set_index(["model", "origin"]).fillna({"warnings": ""})
    facts = ["converged", "effective_draws", "mc_error", "warnings", "error"]
    return table[["fitted", "forecast", *facts]]
