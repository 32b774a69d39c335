"""Batch fitting of several models or data sets in parallel."""

import secrets
from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from bayesvol.backend import parallel
from bayesvol.backend.batches import run_each
from bayesvol.data.frames import SeriesLike, as_frame
from bayesvol.display.display import Display, Displayed
from bayesvol.evaluation.backtesting import fitters
from bayesvol.exceptions import DataError


class ManyFits(Displayed, dict[Any, Any]):
    """A dictionary of fits, keyed by model or series name.

    Attributes
    ----------
    failures
        The exception raised by each fit that failed, by name.
    """

    failures: dict[Any, BaseException]

    def summary(self) -> pd.DataFrame:
        """Return a table of each fit's model, convergence status and point estimates."""
        rows = [
            {
                "model": fit.title,
                "converged": fit.converged,
                **fit.intervals()["estimate"],
            }
            for fit in self.values()
        ]
        return pd.DataFrame(rows, pd.Index(list(self), tupleize_cols=False))

    def _display(self) -> Display:
        unconverged = [str(name) for name, fit in self.items() if not fit.converged]
        warnings = [f"{name} could not be fitted: {error}" for name, error in self.failures.items()]
        if unconverged:
            warnings.append(f"Not converged: {', '.join(unconverged)}.")
        return Display(
            f"{len(self)} fits" if len(self) != 1 else "One fit",
            warnings,
            "" if warnings else "Every fit has converged.",
            tables=[self.summary()],
            notes=[
                "These are point estimates. bv.table(fits) shows their uncertainty beneath them."
            ],
        )


def fit_many(
    models: Any,
    y: SeriesLike | Mapping[str, SeriesLike],
    *,
    x: SeriesLike = None,
    variance_x: SeriesLike = None,
    realized: SeriesLike = None,
    seed: int | None = None,
    executor: parallel.Executor = None,
    progress: bool = True,
    **options: Any,
) -> ManyFits:
    """Fit one or more models to a data set or a panel. A failed fit does not affect the others.

    Parameters
    ----------
    models
        A model, a function such as `bv.classical.garch`, or a list or dict of these.
    y
        Returns, or a dict of data sets. A univariate model is fitted to each column of a table.
    x
        Regressors of the mean, one column each, for the families that take them.
    variance_x
        Regressors of the variance, for the families that take them.
    realized
        A realized variance, in the square of the unit of `y`, for those models that take one.
        For several series, pass a table or a dict keyed by their names.
    seed
        The random seed. Every fit uses it, so each equals `model.fit(series, seed=seed)`.
    executor
        A number of cores, a `concurrent.futures` executor or a Dask client; by default every core.
    progress
        Whether to show a progress bar.
    options
        Keyword arguments of `model.fit`, for the Bayesian models.

    Returns
    -------
    dict
        The fits, keyed by model for one data set, by series for one model, and otherwise by (model,
        series). `bv.forecast` and `bv.risk` take the whole dict.

    Examples
    --------
    >>> y = bv.datasets.load("sp500-nasdaq-weekly").loc["2006":"2011"]
    >>> fits = bv.fit_many(bv.classical.garch, y, progress=False)
    >>> list(fits)
    ['SP500', 'NASDAQ']
    """
    named_fitters = fitters.by_name(models, options)
    options["seed"] = secrets.randbits(32) if seed is None else seed
    one_model = fitters.is_model(models) or callable(models)
    if realized is not None:
        fitters.check_some_take_realized(named_fitters.values())
    jobs = {}
    for name, fitter in named_fitters.items():
        for series, data in _data_sets(fitter, y).items():
            key = name if series is None else series if one_model else (name, series)
            inputs = {"x": x, "variance_x": variance_x}
            if realized is not None and fitters.takes_realized(fitter):
                inputs["realized"] = (
                    realized if series is None else _realized_variance_of(series, realized)
                )
            covariates = {k: v for k, v in inputs.items() if v is not None}
            jobs[key] = partial(fitters.fit_with, fitter, data, covariates, options)
    results, failures = run_each(jobs, executor, "Fitting" if progress else None, "fitted")
    fits = ManyFits(results)
    fits.failures = failures
    return fits


def _data_sets(fitter: fitters.Fitter, y: Any) -> dict[Any, SeriesLike]:
    if isinstance(y, Mapping):
        if not y:
            raise DataError("The data are empty.")
        return dict(y)
    is_univariate = fitters.series_needed(fitter) == 1
    frame = as_frame(y)
    return (
        {name: frame[name] for name in frame} if is_univariate and frame.shape[1] > 1 else {None: y}
    )


def _realized_variance_of(series: Any, realized: Any) -> SeriesLike:
    if not (isinstance(realized, Mapping | pd.DataFrame) and series in realized):
        raise DataError(f"realized needs a column for each series, and has none for {series!r}.")
    return realized[series]
