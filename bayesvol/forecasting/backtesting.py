"""Out-of-sample runs of one model or several."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import platformdirs
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from bayesvol import parallel
from bayesvol.core.result import PARTICLES
from bayesvol.data.dates import label
from bayesvol.data.frames import SeriesLike, rows_of
from bayesvol.data.series import FEWEST_OBSERVATIONS, Returns, as_returns
from bayesvol.data.variance_data import with_variance_data
from bayesvol.exceptions import SpecificationError
from bayesvol.forecasting import fitters
from bayesvol.forecasting.backtest import Backtest
from bayesvol.forecasting.backtest_file import dates_of
from bayesvol.forecasting.pooling import qlike
from bayesvol.forecasting.positions import Weights, holdings_of
from bayesvol.forecasting.risk import levels_of
from bayesvol.forecasting.windows import Outcome, Window, report_trouble, run_all, seed_at, spans
from bayesvol.kernels.jit import Floats
from bayesvol.options import whole


def backtest(
    model: Any,
    y: SeriesLike,
    *,
    x: SeriesLike = None,
    variance_x: SeriesLike = None,
    realized: SeriesLike = None,
    window: int | None = None,
    start: Any = None,
    refit: int | None = None,
    horizon: int = 1,
    level: float | Sequence[float] = (0.95, 0.99),
    weights: Weights = None,
    particles: int = PARTICLES,
    seed: int = 0,
    checkpoint: str | PathLike[str] | None = None,
    executor: parallel.Executor = None,
    progress: bool = True,
    **options: Any,
) -> Backtest:
    """Forecast each date from those before it, and score the forecasts.

    Between refits, each new return is taken in by filtering, as in `fit.update`.

    Parameters
    ----------
    model
        A model, a function such as `bv.classical.garch`, or a list or dict of these.
    y
        Returns, in any unit, with a column for each series.
    x
        Regressors of the mean, one column each, for the families that take them.
    variance_x
        Regressors of the variance, for the same families.
    realized
        A realized variance, in the square of the unit of `y`, for those models that take one.
    window
        How many dates each fit uses. By default it uses all that came before.
    start
        The first date to forecast, or its position (from the end, if negative). By default it
        follows the first window, or the first half of the data.
    refit
        The dates between fits; by default a tenth of the first fit's.
    horizon
        Each forecast is of the sum of this many returns, and is dated at the last of them. One
        is made from every date, so they overlap, and the tests allow for that.
    level, weights
        Of the VaR and the expected shortfall, as in `bv.risk`.
    particles
        How many latent states to follow between refits.
    seed
        Of the fits and the filters.
    checkpoint
        A folder in which to keep each finished window, so that the same call resumes. By default
        they are kept in the user's cache until the run ends.
    executor
        A number of cores, a `concurrent.futures` executor or a Dask client; by default every core.
    progress
        Whether to show a progress bar.
    options
        Of `model.fit`, for the Bayesian models.

    Returns
    -------
    Backtest
        Each date's forecast and scores, in the unit of `y`, with methods that test them.

    Examples
    --------
    >>> y = bv.datasets.load("sp500").loc["2017":]
    >>> run = bv.backtest(bv.classical.garch, y, start=-100, refit=50, progress=False)
    >>> run.forecasts.sizes["target"], len(run.windows)
    (100, 2)
    """
    named, returns = fitters.by_name(model, options), as_returns(y, series=None, x=x)
    returns = with_variance_data(returns, rows_of(y), variance_x, realized)
    if realized is not None:
        fitters.check_some_take_realized(named.values())
    plain = replace(returns, realized=None)
    data = {name: returns if fitters.takes_realized(f) else plain for name, f in named.items()}
    for name, fitter in named.items():
        if fitters.is_model(fitter):
            fitter.checked(returns.frame, **data[name].covariates)
    length = (
        None if window is None else whole("window", window, FEWEST_OBSERVATIONS, len(returns) - 1)
    )
    first = first_target(returns.index, length if start is None else start)
    if length is not None and first < length:
        raise SpecificationError(
            f"Only {first} dates come before start={start!r}, too few for window={length}."
        )
    every = max((length or first) // 10, 1) if refit is None else whole("refit", refit, 1)
    holdings, levels = holdings_of(weights, returns.names), levels_of(level)
    horizon = whole("horizon", horizon, 1, len(returns) - first)
    particles, seed = whole("particles", particles, 1), whole("seed", seed)
    windows = [
        Window(
            name=name,
            fitter=fitter,
            returns=data[name].rows(slice(begin, end + horizon - 1)),
            size=cut - begin,
            seed=seed_at(seed, cut),
            options=options,
            holdings=np.array(list(holdings.values())),
            levels=levels,
            particles=particles,
            horizon=horizon,
        )
        for begin, cut, end in spans(first, len(returns) - horizon + 1, every, length)
        for name, fitter in named.items()
    ]
    folder = _folder(checkpoint, named)
    results = run_all(
        windows, folder, executor, "Windows" if progress else None, checkpoint is not None
    )
    if checkpoint is None and folder is not None:
        for each in windows:
            with suppress(OSError):
                (folder / f"{each.key}.npz").unlink()
    if all(isinstance(result, Exception) for result in results):
        raise results[0]  # type: ignore[misc]
    report_trouble(windows, results)
    forecasts, tables = _forecasts(returns, first, list(named), holdings, windows, results)
    return Backtest(
        forecasts, _table(windows, results), returns.frame.iloc[first - 1 :], tables, horizon
    )


def first_target(index: pd.Index, start: Any) -> int:
    """The position of the first date to forecast."""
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
            f"{FEWEST_OBSERVATIONS} dates before it. The data have {len(index)}, from "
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
    if own := [name for name, fitter in named.items() if fitters.identity(fitter) is None]:
        raise SpecificationError(
            f"{own[0]!r} is a class or function of your own, so a kept window could not be told "
            "from one of changed code. Use functools.partial on a function of bv.classical, or no "
            "checkpoint."
        )
    with suppress(OSError):  # `run_all` says so if it cannot write there
        Path(checkpoint).mkdir(parents=True, exist_ok=True)
    return Path(checkpoint)


def _forecasts(
    returns: Returns,
    first: int,
    models: list[Any],
    holdings: dict[str, Floats],
    windows: Sequence[Window],
    results: Sequence[Outcome | Exception],
) -> tuple[xr.Dataset, Floats]:
    """Also the tables of their cdfs."""
    horizon = windows[0].horizon
    dates = dates_of(returns.frame.iloc[first - 1 :], horizon)
    done = [(w, r) for w, r in zip(windows, results, strict=True) if isinstance(r, Outcome)]
    shapes = {
        name: (len(models), len(dates["target"]), *x.shape[1:])
        for name, x in done[0][1].arrays.items()
    }
    arrays = {name: np.full(shape, np.nan) for name, shape in shapes.items()}
    for window, outcome in done:
        at = returns.index.get_loc(window.returns.index[window.size]) - first
        for name, values in outcome.arrays.items():
            arrays[name][models.index(window.name), at : at + len(values)] = values
    tables = arrays.pop("tails")
    dims = "model", "target", "series", "level"
    coords = {
        "model": list(map(str, models)),
        **dates,
        "series": list(holdings),
        "level": windows[0].levels,
    }
    found = xr.Dataset({name: (dims[: x.ndim], x) for name, x in arrays.items()}, coords)
    sums = sliding_window_view(returns.values[first:], horizon, axis=0).sum(axis=-1)
    realised = [sums[:, held != 0] @ held[held != 0] for held in holdings.values()]
    found["realised"] = dims[1:3], np.transpose(realised)
    found["qlike"] = qlike(found)
    return found, tables


def _table(windows: Sequence[Window], results: Sequence[Outcome | Exception]) -> pd.DataFrame:
    rows = [
        {
            "model": str(w.name),
            "origin": w.returns.index[w.size - 1],
            "fitted": w.size,
            "forecast": w.count,
            **(
                {"converged": False, "error": str(r) or repr(r)}
                if isinstance(r, Exception)
                else r.facts | {"error": ""}
            ),
        }
        for w, r in zip(windows, results, strict=True)
    ]
    table = pd.DataFrame(rows).set_index(["model", "origin"]).fillna({"warnings": ""})
    return table[
        ["fitted", "forecast", "converged", "effective_draws", "mc_error", "warnings", "error"]
    ]
